"""A system's objective, constraints and their derivatives, as an optimiser asks for them."""

import numpy as np

from .kernel import KernelTerm
from .system import Bools, Entries, Floats, Pattern, System, joined


class Callbacks:
    """The system without its fixed variables and switched-off rows, as cyipopt wants it."""

    def __init__(self, system: System) -> None:
        self._system, self._x = system, system.x.copy()
        self._terms = [term for term in system.terms if isinstance(term, KernelTerm)]
        assert len(self._terms) == len(system.terms), "every term needs second derivatives"
        self.unknowns = ~system.fixed
        self.rows = rows_in_force(system)
        entries = system.jacobian_entries()
        only_objective = np.arange(len(self.rows)) == system.objective
        self._gradient = Pattern(entries, only_objective, self.unknowns)
        self._jacobian = Pattern(entries, self.rows, self.unknowns)
        second = joined([term.hessian_entries() for term in self._terms])
        self._hessian = Pattern(second, self.unknowns, self.unknowns)
        self._values: Floats | None = None
        self._slopes: Floats | None = None

    def objective(self, x: Floats) -> float:
        return float(self._values_at(x)[self._system.objective])

    def constraints(self, x: Floats) -> Floats:
        return self._values_at(x)[self.rows]

    def gradient(self, x: Floats) -> Floats:
        gradient = np.zeros(len(x))
        gradient[self._gradient.columns] = self._gradient.gather(self._slopes_at(x))
        return gradient

    def jacobianstructure(self) -> Entries:
        return self._jacobian.rows, self._jacobian.columns

    def jacobian(self, x: Floats) -> Floats:
        return self._jacobian.gather(self._slopes_at(x))

    def hessianstructure(self) -> Entries:
        return self._hessian.rows, self._hessian.columns

    def hessian(self, x: Floats, multipliers: Floats, objective_factor: float) -> Floats:
        self._move_to(x)
        weights = np.zeros(len(self.rows))
        weights[self.rows], weights[self._system.objective] = multipliers, objective_factor
        parts = [term.hessian(self._x, weights) for term in self._terms]
        return self._hessian.gather(np.concatenate(parts))

    def _move_to(self, x: Floats) -> None:
        if not np.array_equal(x, self._x[self.unknowns]):
            self._x[self.unknowns] = x
            self._values = self._slopes = None

    def _values_at(self, x: Floats) -> Floats:
        self._move_to(x)
        if self._values is None:
            self._values = self._system.values(self._x)
        return self._values

    def _slopes_at(self, x: Floats) -> Floats:
        self._move_to(x)
        if self._slopes is None:
            self._slopes = self._system.jacobian(self._x)
        return self._slopes


def rows_in_force(system: System) -> Bools:
    return np.isfinite(system.row_lower) | np.isfinite(system.row_upper)
