"""Ipopt on the objective, rows and bounds of a system."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ..errors import NoSolutionError
from .callbacks import Callbacks, rows_in_force
from .ipopt_backends import chosen_backend
from .ipopt_backends.interface import Iterate, Options, Ranges
from .system import Bools, Floats, System

_SOLVED, _ACCEPTABLE, _INFEASIBLE = 0, 1, 2
_CAUSES = {
    3: "its steps became too small",
    4: "its iterates diverge",
    -1: "it ran out of iterations",
    -2: "it could not get back to a feasible point",
    -3: "it could not compute a step",
    -10: "there are more equations than unknowns",
    -11: "the problem is ill-defined, as when a lower limit lies above its upper one",
    -13: "an equation or its derivative is not a number",
    -102: "it ran out of memory",
}

_OPTIONS: Options = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",  # an ipopt.opt in the working folder must not change results
    "tol": 1e-8,
    "constr_viol_tol": 1e-7,
    # An "acceptable" point may be less optimal, but must be as feasible.
    "acceptable_constr_viol_tol": 1e-7,
    # Relaxed bounds would let an answer stray past its limits.
    "bound_relax_factor": 0.0,
    "max_iter": 500,
    "mumps_pivot_order": 0,  # AMD: a third faster than the default on large grids
    # MUMPS maps its workspace anew for each factorisation. Ipopt doubles it if it is too small.
    "mumps_mem_percent": 50,
    "mumps_permuting_scaling": 0,
}

# Mehrotra's predictor and corrector take half the iterations on most large grids, but lose their
# way on a few, and gain nothing on small hybrid ones. The steps are not refined.
_BOLD_OPTIONS: Options = {
    "mu_strategy": "adaptive",
    "mu_oracle": "probing",
    "corrector_type": "affine",
    "fast_step_computation": "yes",
    "mu_max": 1.0,  # the slack of a high rating would drive the first barrier far up
    # Back to the monotone barrier as soon as two iterations bring little.
    "adaptive_mu_globalization": "kkt-error",
    "adaptive_mu_kkterror_red_iters": 2,
    "adaptive_mu_kkterror_red_fact": 0.9,
    "max_resto_iter": 0,
    "max_iter": 70,
}
_LARGE = 1000  # unknowns
# A row that the last optimum uses less of than this share is unlikely to bind in the next.
_IDLE_SHARE = 0.7

# Close to the old optimum, and given up early in favour of a cold start.
_WARM_OPTIONS: Options = {
    "warm_start_init_point": "yes",
    "mu_strategy": "adaptive",
    "warm_start_bound_push": 1e-4,
    "warm_start_slack_bound_push": 1e-4,
    "warm_start_mult_bound_push": 1e-4,
    "max_iter": 60,
}
_ATTEMPT_OPTIONS = {**_WARM_OPTIONS, "max_iter": 100}
_BOLD_WARM_OPTIONS: Options = {
    **_BOLD_OPTIONS,
    **_WARM_OPTIONS,
    "warm_start_bound_push": 1e-3,
    "warm_start_slack_bound_push": 1e-3,
    "max_iter": 40,
}
_BRIEF_OPTIONS: Options = {"max_iter": 150, "expect_infeasible_problem": "yes"}


class InfeasibleError(NoSolutionError):
    """Ipopt came to rest where the constraints are broken, and no step nearby mends them."""


@dataclass(frozen=True, eq=False)
class Optimum:
    """Arrays cover the whole system. Multipliers are NaN for what took no part."""

    x: Floats
    multipliers: Floats  # per row: what the objective gains when the row's target drops by one
    lower_multipliers: Floats
    upper_multipliers: Floats

    def fits(self, unknowns: Bools, rows: Bools) -> bool:
        took_part = ~np.isnan(self.lower_multipliers), ~np.isnan(self.multipliers)
        return np.array_equal(took_part[0], unknowns) and np.array_equal(took_part[1], rows)


def resume(system: System, near: Optimum | None) -> Optimum | None:
    """Move `system.x` to the optimum that a like problem's leads to, if it leads to one."""
    if near is None or not near.fits(~system.fixed, rows_in_force(system)):
        return None
    if _is_large(system) and (
        found := _try_without(system, _idle_rows(system, near), _BOLD_WARM_OPTIONS, near)
    ):
        return found
    with suppress(NoSolutionError):
        return _run(system, Callbacks(system), _WARM_OPTIONS, near)
    return None


def attempt(system: System, near: Optimum) -> Optimum | None:
    """Like `resume`, from a point that some variables or limits have been moved far from."""
    near = replace(near, multipliers=np.nan_to_num(near.multipliers))
    with suppress(NoSolutionError):
        return _run(system, Callbacks(system), _ATTEMPT_OPTIONS, near)
    return None


def try_briefly(system: System) -> Optimum | None:
    """Like `minimise`, for a problem that may well have no solution."""
    with suppress(NoSolutionError):
        return _run(system, Callbacks(system), _BRIEF_OPTIONS)
    return None


def minimise(system: System) -> Optimum:
    """Move `system.x` to a local optimum. If none is found, it is left as it was."""
    callbacks = Callbacks(system)
    if not callbacks.unknowns.any():
        raise NoSolutionError("there is nothing to optimise")
    if _is_large(system) and (found := _try_without(system, system.implied, _BOLD_OPTIONS)):
        return found
    try:
        return _run(system, callbacks, {})
    except InfeasibleError:
        raise
    except NoSolutionError:
        # The adaptive barrier takes another path, and often gets where the first did not.
        with suppress(NoSolutionError):
            return _run(system, callbacks, {"mu_strategy": "adaptive", "max_iter": 150})
        raise


def _is_large(system: System) -> bool:
    return int(np.count_nonzero(~system.fixed)) >= _LARGE


def _idle_rows(system: System, near: Optimum) -> Bools:
    lower, upper = _IDLE_SHARE * system.row_lower, _IDLE_SHARE * system.row_upper
    values = system.values(np.where(system.fixed, system.x, near.x))
    return (lower < np.minimum(values, 0)) & (np.maximum(values, 0) < upper)


def _try_without(
    system: System, rows: Bools, options: Options, near: Optimum | None = None
) -> Optimum | None:
    """An optimum that keeps within the rows left out is an optimum with them too."""
    before, left_out = system.x.copy(), rows & rows_in_force(system)
    left_out &= system.row_lower < system.row_upper
    with suppress(NoSolutionError):
        found = _run(system, Callbacks(system, left_out), options, near)
        values = system.values(found.x)
        if ((system.row_lower <= values) & (values <= system.row_upper))[left_out].all():
            return replace(found, multipliers=np.where(left_out, 0, found.multipliers))
    system.x[:] = before
    return None


def _run(
    system: System, callbacks: Callbacks, options: Options, near: Optimum | None = None
) -> Optimum:
    unknowns, rows = callbacks.unknowns, callbacks.rows
    bounds = system.lower[unknowns], system.upper[unknowns]
    ranges = Ranges(*bounds, system.row_lower[rows], system.row_upper[rows])
    if near is None:
        zeros = (np.zeros(each.sum()) for each in (rows, unknowns, unknowns))
        start = Iterate(system.x[unknowns], *zeros)
    else:
        on_bounds = near.lower_multipliers[unknowns], near.upper_multipliers[unknowns]
        start = Iterate(near.x[unknowns], near.multipliers[rows], *on_bounds)
    status, end = chosen_backend()(callbacks, ranges, start, {**_OPTIONS, **options})
    if status not in (_SOLVED, _ACCEPTABLE):
        where = _worst_row(system, callbacks, end.x)
        if status == _INFEASIBLE:
            raise InfeasibleError(f"no point meets every limit{where}")
        cause = _CAUSES.get(status, f"it ended with status {status}")
        raise NoSolutionError(f"Ipopt found no optimum: {cause}{where}")
    system.x[unknowns] = end.x
    return Optimum(
        system.x.copy(),
        _spread(end.multipliers, rows),
        _spread(end.lower_multipliers, unknowns),
        _spread(end.upper_multipliers, unknowns),
    )


def _spread(values: Floats, places: Bools) -> Floats:
    spread = np.full(len(places), np.nan)
    spread[places] = values
    return spread


def _worst_row(system: System, callbacks: Callbacks, x: Floats) -> str:
    rows, values = np.flatnonzero(callbacks.rows), callbacks.constraints(x)
    gaps = np.nan_to_num(abs(values - values.clip(system.row_lower[rows], system.row_upper[rows])))
    if gaps.max(initial=0) < 1e-6:
        return ""
    return f"; furthest from being met is {system.describe(rows[gaps.argmax()])}"
