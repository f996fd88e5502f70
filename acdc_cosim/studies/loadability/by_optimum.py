"""The largest load that any dispatch within all limits can serve, as one optimisation."""

from dataclasses import replace

import numpy as np

from ...errors import InputError, NoSolutionError, listing
from ...network.costs import require_costs
from ...network.model import Network
from ...solvers.ipopt import Optimum
from ...solvers.kernel import KernelTerm, Scalar
from ...solvers.system import System
from ..dispatch_problem import DispatchProblem
from ..optimal_power_flow import OptimalPowerFlow
from ..pins import require_pins_in_range
from ..progress import Progress
from .growth import MOST_PU, Growth, round_step
from .results import Loadability, Point

_LEAST_STEPS, _MOST_STEPS = 8, 1000
# A limit binds if loosening it by one unit would serve this much more load, in p.u.
_BINDING = 1e-4


def added_load(added: Scalar, *, mvar_per_mw: Scalar) -> dict[str, Scalar]:
    return {"p": added, "q": mvar_per_mw * added, "objective": -added}


def largest_load(growth: Growth) -> tuple[Point, list[str]]:
    """With the limits that bind there, strongest first."""
    network, at = growth.network, [growth.bus_row]
    problem = DispatchProblem(network)
    system, grid = problem.system, problem.model.grid
    added, objective = system.new_variables(1), system.new_rows("the added load", [growth.bus])
    rows = {"p": grid.p_balance[at], "q": grid.q_balance[at], "objective": objective}
    system.add(KernelTerm(added_load, [added], **rows)).set(mvar_per_mw=growth.mvar_per_mw)
    system.free(added)
    system.bound(added, 0, MOST_PU)
    system.objective = int(objective[0])
    state = problem.solve(network, "losses")
    require_pins_in_range(network, state, ("bus.vm_pu", "dc_bus.v_pu"))
    assert problem.last_optimum
    added_pu = float(problem.last_optimum.x[added[0]])
    if added_pu > MOST_PU / 2:
        raise InputError(
            f"{network.name}: nothing limits the load at bus {growth.bus}; "
            "give its generators a p_max_mw"
        )
    added_mw = added_pu * network.base_mva
    asked, served = growth.at(added_mw).loads, state.loads
    loads = served.changed(
        p_mw=np.append(served.p_mw[:-1], asked.p_set_mw[-1]),
        q_mvar=np.append(served.q_mvar[:-1], asked.q_set_mvar[-1]),
    )
    point = Point(added_mw, growth.voltage_pu(state), replace(state, loads=loads, objective=None))
    return point, _binding(system, problem.last_optimum)


def by_optimum(growth: Growth, step_mw: float | None, progress: Progress) -> Loadability:
    priced = _has_costs(growth.network)
    study = OptimalPowerFlow(growth.network, "cost" if priced else "losses")

    def optimum(added_mw: float) -> Point:
        state = study.solve(growth.at(added_mw))
        cost_per_h = state.objective if priced else None
        return Point(added_mw, growth.voltage_pu(state), state, cost_per_h=cost_per_h)

    progress("optimum with no load added", None)
    try:
        points = [optimum(0.0)]
    except NoSolutionError as error:
        raise NoSolutionError(f"with no load added, {error}") from None
    progress("the largest load", None)
    last, binding = largest_load(growth)
    step_mw = step_mw or round_step(max(last.added_mw / _LEAST_STEPS, 1e-3))
    if last.added_mw > _MOST_STEPS * step_mw:
        raise InputError(
            f"the step is too small: {last.added_mw:.6g} MW would take over {_MOST_STEPS} optima"
        )
    unsolved_mw = []
    for added_mw in np.arange(step_mw, last.added_mw, step_mw).round(9).tolist():
        progress(f"optimum at {added_mw:g} MW", added_mw / last.added_mw)
        try:
            points.append(optimum(added_mw))
        except NoSolutionError:
            unsolved_mw.append(added_mw)
    gaps = f"the curve has gaps: no optimum was found at {listing(unsolved_mw)} MW added"
    return Loadability(
        growth.bus,
        None,
        "opf",
        [*points, last],
        "limits" if binding else "nose",
        "no dispatch within the limits serves more" if binding else "the nose of the curve",
        binding=binding,
        unsolved_mw=unsolved_mw,
        warnings=[gaps] if unsolved_mw else [],
    )


def _has_costs(network: Network) -> bool:
    try:
        require_costs(network)
    except InputError:
        return False
    return True


def _binding(system: System, optimum: Optimum) -> list[str]:
    pulls: dict[str, float] = {}
    for variables, label, ids, weight in system.named:
        net = (optimum.upper_multipliers - optimum.lower_multipliers)[variables]
        for at in np.flatnonzero(abs(net) > _BINDING):
            side = "upper" if net[at] > 0 else "lower"
            pulls[f"{label.format(ids[at])} ({side})"] = abs(net[at]) / weight
    limits = system.row_lower < system.row_upper
    for row in np.flatnonzero(limits & (abs(optimum.multipliers) > _BINDING)).tolist():
        pulls[system.describe(row)] = abs(optimum.multipliers[row])
    return sorted(pulls, key=lambda name: -pulls[name])
