"""The point that breaks a system's limits least, for saying why it has no optimum.

Every range may be left at a price far above the objective's. Equations and unnamed bounds hold.
"""

from dataclasses import dataclass

import numpy as np

from .ipopt import minimise
from .kernel import KernelTerm, Scalar
from .system import OBJECTIVE, Floats, System

# The price of leaving a range by one unit, over the objective's steepest slope.
_PRICE = 1e4
_BROKEN = 1e-6
# A limit that would save this share of that price is part of the conflict.
_BINDING = 0.02


@dataclass(frozen=True, eq=False)
class Compromise:
    x: Floats
    broken: str  # in words; empty if no limit is
    binding: str  # the limits that keep those from being met, strongest first


def identity(variable: Scalar) -> dict[str, Scalar]:
    return {"value": variable}


def stretch(excess: Scalar, *, side: Scalar, price: Scalar) -> dict[str, Scalar]:
    return {"value": -side * excess, "cost": price * excess}


def least_violation(system: System) -> Compromise:
    """Raises `NoSolutionError` if the equations alone have no solution that Ipopt finds."""
    elastic = system.copy()
    weights = np.ones(len(system.row_lower))
    for variables, label, ids, weight in system.named:
        free = ~system.fixed[variables]
        rows = elastic.new_rows(label, ids[free])
        elastic.add(KernelTerm(identity, [variables[free]], value=rows))
        elastic.limit(
            rows, system.lower[variables[free]], system.upper[variables[free]], where=True
        )
        elastic.bound(variables, -np.inf, np.inf)
        weights = np.append(weights, np.full(len(rows), weight))
    ranged = (elastic.row_lower < elastic.row_upper) | (
        np.arange(len(weights)) >= len(system.row_lower)
    )
    ends = [np.flatnonzero(ranged & np.isfinite(e)) for e in (elastic.row_lower, elastic.row_upper)]
    rows, sides = np.concatenate(ends), np.repeat([-1, 1], [len(end) for end in ends])
    excess = elastic.new_variables(len(rows))
    elastic.free(excess)
    elastic.bound(excess, 0, np.inf)
    in_objective = system.jacobian_entries()[0] == OBJECTIVE
    price = _PRICE * abs(system.jacobian(system.x)[in_objective]).max(initial=1)
    term = KernelTerm(stretch, [excess], value=rows, cost=np.full(len(rows), OBJECTIVE))
    elastic.add(term).set(side=sides, price=price * weights[rows])
    optimum = minimise(elastic)

    strain = optimum.x[excess] * weights[rows]
    pull = abs(optimum.multipliers[rows]) / weights[rows] / price
    pull[np.isin(rows, rows[strain > _BROKEN])] = 0

    def strongest(strengths: Floats, least: float) -> str:
        order = np.argsort(-strengths, kind="stable")
        return elastic.describe(*rows[order[strengths[order] > least]])

    x = optimum.x[: len(system.x)]
    return Compromise(x, strongest(strain, _BROKEN), strongest(pull, _BINDING))
