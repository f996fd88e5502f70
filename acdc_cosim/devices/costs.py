"""Costs as terms of the objective: quadratics, further powers, and piecewise-linear curves."""

from collections.abc import Mapping
from functools import cache

import numpy as np

from ..network.costs import curves, segments
from ..network.elements import Power
from ..network.elements.costs import CostRows
from ..network.model import Network
from ..network.table import NONE, Bools, Ints
from ..solvers.kernel import Kernel, KernelTerm, Scalar
from ..solvers.system import OBJECTIVE, System


def quadratic_cost(p: Scalar, *, c0: Scalar, c1: Scalar, c2: Scalar) -> dict[str, Scalar]:
    return {"cost": c0 + c1 * p + c2 * p**2}


def quadratic_cost_term(variables: Ints) -> KernelTerm:
    return KernelTerm(quadratic_cost, [variables], cost=np.full(len(variables), OBJECTIVE))


@cache
def monomial(degree: int) -> Kernel:
    """One kernel per degree: as a parameter, the exponent makes derivatives at zero NaN."""

    def kernel(power: Scalar, *, coefficient: Scalar) -> dict[str, Scalar]:
        return {"cost": coefficient * power**degree}

    return kernel


def above_segment(height: Scalar, power: Scalar, *, slope: Scalar) -> dict[str, Scalar]:
    return {"intercept": height - slope * power}


class FurtherCosts:
    """The network's `cost_terms` and `cost_points`.

    A convex curve is a variable that must lie above each of its segments, and that costs.
    `powers` has the variables of P and of Q for each kind of element that can have a cost.
    """

    def __init__(self, system: System, network: Network, powers: Mapping[str, list[Ints]]) -> None:
        self._system, terms, points = system, network.cost_terms, network.cost_points
        self._monomials = []
        for degree in np.unique(terms.degree):
            rows = np.flatnonzero(terms.degree == degree)
            variables, objective = _variables(terms, powers)[rows], np.full(len(rows), OBJECTIVE)
            term = KernelTerm(monomial(int(degree)), [variables], cost=objective)
            self._monomials.append((rows, system.add(term)))
        each = [np.zeros(0, int), *curves(points)]
        self._starts = np.concatenate([rows[:-1] for rows in each])
        self._ends = np.concatenate([rows[1:] for rows in each])
        self._curve = points.curve[self._starts]
        self._heights = system.new_variables(len(each) - 1)
        self._height_cost = system.add(quadratic_cost_term(self._heights))
        self._rows = system.new_rows("the cost from cost_point {}", self._starts + 1)
        variables_of_rows = [self._heights[self._curve], _variables(points, powers)[self._starts]]
        self._segments = system.add(
            KernelTerm(above_segment, variables_of_rows, intercept=self._rows)
        )

    def load(self, network: Network, priced: Mapping[str, Bools]) -> None:
        """`priced` marks, for each kind, the elements whose costs count."""
        system, base = self._system, network.base_mva
        terms, points = network.cost_terms, network.cost_points
        coefficients = terms.coefficient * float(base) ** terms.degree * _counted(terms, priced)
        for rows, term in self._monomials:
            term.set(coefficient=coefficients[rows])
        counted = _counted(points, priced)[self._starts]
        slopes, intercepts = segments(points, self._starts, self._ends)
        # In units of its steepest segment, a height is about as large as the power.
        unit = np.ones(len(self._heights))
        np.maximum.at(unit, self._curve, abs(slopes) * base)
        self._height_cost.set(c1=unit)
        self._segments.set(slope=slopes * base / unit[self._curve])
        system.limit(self._rows, intercepts / unit[self._curve], np.inf, where=counted)
        system.fix(self._heights, 0)
        system.free(self._heights[self._curve[counted]])


def _variables(rows: CostRows, powers: Mapping[str, list[Ints]]) -> Ints:
    variables = np.zeros(len(rows), int)
    for kind, (p, q) in powers.items():
        owned = rows[kind] != NONE
        at = rows[kind][owned] - 1
        variables[owned] = np.where(rows.power[owned] == Power.P, p[at], q[at])
    return variables


def _counted(rows: CostRows, priced: Mapping[str, Bools]) -> Bools:
    counted = np.zeros(len(rows), bool)
    for kind, marks in priced.items():
        owned = rows[kind] != NONE
        counted[owned] = marks[rows[kind][owned] - 1]
    return counted
