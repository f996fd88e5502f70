"""The point that breaks a system's limits least, for saying why it has no optimum.

Every range may be left at a price far above the objective's, and so may the pins: fixed variables
and equations that are someone's choice. Other equations and unnamed bounds hold.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .ipopt import minimise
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
    weights = (system.row_lower < system.row_upper).astype(float)
    for variables, label, ids, weight in system.named:
        free = ~system.fixed[variables]
        bounds = system.lower[variables[free]], system.upper[variables[free]]
        elastic.limit(_as_rows(elastic, variables[free], label, ids[free]), *bounds, where=True)
        weights = np.append(weights, np.full(free.sum(), weight))
    for variables, label, ids, _ in pinned:
        rows = _as_rows(elastic, variables, label, ids)
        elastic.require(rows, system.x[variables], where=True)
        pinned_rows, weights = np.append(pinned_rows, rows), np.append(weights, np.ones(len(rows)))
    weights[pinned_rows] = pin_weight

    limits = elastic.row_lower, elastic.row_upper
    ends = [np.flatnonzero((weights > 0) & np.isfinite(limit)) for limit in limits]
    rows, sides = np.concatenate(ends), np.repeat([-1, 1], [len(end) for end in ends])
    excess = elastic.new_variables(len(rows))
    elastic.free(excess)
    elastic.bound(excess, 0, np.inf)
    in_objective = system.jacobian_entries()[0] == system.objective
    price = _PRICE * abs(system.jacobian(system.x)[in_objective]).max(initial=1)
    term = KernelTerm(stretch, [excess], value=rows, cost=np.full(len(rows), system.objective))
    elastic.add(term).set(side=sides, price=price * weights[rows])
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


def _as_rows(system: System, variables: Ints, label: str, ids: Ints) -> Ints:
    """Free variables of their bounds and fixed values, and give each a row."""
    rows = system.new_rows(label, ids)
    system.add(KernelTerm(identity, [variables], value=rows))
    system.free(variables)
    system.bound(variables, -np.inf, np.inf)
    return rows
