"""The point that breaks a system's limits least, for saying why it has no optimum.

Every range may be left at a price far above the objective's, and so may the pins: fixed variables
and equations that are someone's choice. Other equations and unnamed bounds hold.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .ipopt import Optimum, minimise
from .kernel import KernelTerm, Scalar
from .system import Floats, Ints, Named, System

# The price of leaving a range by one unit, over the objective's steepest slope.
_PRICE = 1e4
_BROKEN = 1e-6
# A limit that would save this share of the price paid is part of the conflict.
_BINDING = 0.02


@dataclass(frozen=True, eq=False)
class Compromise:
    """Each list is in words, strongest first, and may be empty."""

    x: Floats
    broken: str
    unmet_pins: str
    binding: str  # the limits that keep those from being met


def identity(variable: Scalar) -> dict[str, Scalar]:
    return {"value": variable}


def stretch(excess: Scalar, *, side: Scalar, price: Scalar) -> dict[str, Scalar]:
    return {"value": -side * excess, "cost": price * excess}


def least_violation(
    system: System, pinned: Sequence[Named], pinned_rows: Ints, pin_weight: float
) -> Compromise:
    """Raises `NoSolutionError` if the equations alone have no solution that Ipopt finds."""
    elastic = system.copy()
    ranged = (system.row_lower < system.row_upper).astype(float)
    weights = np.append(ranged, _bounds_as_rows(elastic))
    for variables, label, ids, _ in pinned:
        rows = _as_rows(elastic, variables, label, ids)
        elastic.require(rows, system.x[variables], where=True)
        pinned_rows, weights = np.append(pinned_rows, rows), np.append(weights, np.ones(len(rows)))
    weights[pinned_rows] = pin_weight

    price = _PRICE * steepest_slope(system)
    rows, excess = _stretch(elastic, price * weights)
    optimum = minimise(elastic)

    strain, is_pin = optimum.x[excess], np.isin(rows, pinned_rows)
    left = np.isin(rows, rows[strain > _BROKEN])
    paid = price * weights[rows[left]].max(initial=0)
    pull = abs(optimum.multipliers[rows]) / weights[rows] * (~left & ~is_pin)

    def strongest(strengths: Floats, least: float) -> str:
        order = np.argsort(-strengths, kind="stable")
        return elastic.describe(*rows[order[strengths[order] > least]])

    return Compromise(
        optimum.x[: len(system.x)],
        broken=strongest(strain * ~is_pin, _BROKEN),
        unmet_pins=strongest(strain * is_pin, _BROKEN),
        binding=strongest(pull, _BINDING * paid),
    )


def soften(system: System, price: float) -> None:
    """Let each range be left, at this price for its own size."""
    ranged = system.row_lower < system.row_upper
    size = np.minimum(abs(system.row_lower), abs(system.row_upper))
    weights = ranged / np.where(np.isfinite(size) & (size > 0), size, 1)
    _stretch(system, price * np.append(weights, _bounds_as_rows(system)))


def loosen(system: System, equations: Ints, price: float) -> Ints:
    """Let these be missed, at this price for each unit. Gives the variables of the misses."""
    prices = np.zeros(len(system.row_lower))
    prices[equations] = price
    return _stretch(system, prices)[1]


def binding_limits(system: System, optimum: Optimum) -> str:
    """In words, the ranges and named bounds that cost an optimum most, the dearest first."""
    named, ranged = system.copy(), system.row_lower < system.row_upper
    free = [each.variables[~system.fixed[each.variables]] for each in system.named]
    on_bounds = (optimum.lower_multipliers + optimum.upper_multipliers)[np.concatenate(free)]
    pull = np.append(abs(optimum.multipliers) * ranged, on_bounds / _bounds_as_rows(named))
    pull = np.nan_to_num(pull)
    order = np.argsort(-pull, kind="stable")
    return named.describe(*order[pull[order] > _BINDING * pull.max()])


def steepest_slope(system: System) -> float:
    in_objective = system.jacobian_entries()[0] == system.objective
    return float(abs(system.jacobian(system.x)[in_objective]).max(initial=1))


def _bounds_as_rows(system: System) -> Floats:
    """The named bounds become new rows, whose weights it gives."""
    weights = [np.zeros(0)]
    for variables, label, ids, weight in system.named:
        free = ~system.fixed[variables]
        bounds = system.lower[variables[free]], system.upper[variables[free]]
        system.limit(_as_rows(system, variables[free], label, ids[free]), *bounds, where=True)
        weights.append(np.full(free.sum(), weight))
    return np.concatenate(weights)


def _stretch(system: System, prices: Floats) -> tuple[Ints, Ints]:
    """A variable for each end of each row that has a price."""
    limits = system.row_lower, system.row_upper
    ends = [np.flatnonzero((prices > 0) & np.isfinite(limit)) for limit in limits]
    rows, sides = np.concatenate(ends), np.repeat([-1, 1], [len(end) for end in ends])
    excess = system.new_variables(len(rows))
    system.free(excess)
    system.bound(excess, 0, np.inf)
    term = KernelTerm(stretch, [excess], value=rows, cost=np.full(len(rows), system.objective))
    system.add(term).set(side=sides, price=prices[rows])
    system.excesses.append((rows, excess))
    return rows, excess


def _as_rows(system: System, variables: Ints, label: str, ids: Ints) -> Ints:
    """Free variables of their bounds and fixed values, and give each a row."""
    rows = system.new_rows(label, ids)
    system.add(KernelTerm(identity, [variables], value=rows))
    system.free(variables)
    system.bound(variables, -np.inf, np.inf)
    return rows
