"""A system's objective, constraints and their derivatives, as an optimiser asks for them."""

from weakref import WeakKeyDictionary

import numpy as np

from .kernel import KernelTerm
from .system import Bools, Entries, Floats, Pattern, System, joined


class _Patterns:
    """Where the derivatives' entries go, while the same variables are free and rows in force."""

    def __init__(self, system: System) -> None:
        self._made_for = system.revision, system.objective
        self.terms = [term for term in system.terms if isinstance(term, KernelTerm)]
        assert len(self.terms) == len(system.terms), "every term needs second derivatives"
        self.unknowns, self.rows = ~system.fixed, rows_in_force(system)
        entries = system.jacobian_entries()
        only_objective = np.arange(len(self.rows)) == system.objective
        self.gradient = Pattern(entries, only_objective, self.unknowns)
        self.jacobian = Pattern(entries, self.rows, self.unknowns)
        second = joined([term.hessian_entries() for term in self.terms])
        self.hessian = Pattern(second, self.unknowns, self.unknowns)

    def fit(self, system: System) -> bool:
        return (
            self._made_for == (system.revision, system.objective)
            and np.array_equal(self.unknowns, ~system.fixed)
            and np.array_equal(self.rows, rows_in_force(system))
        )


_LAST_PATTERNS: WeakKeyDictionary[System, _Patterns] = WeakKeyDictionary()


class Callbacks:
    """The system without its fixed variables, its switched-off rows and the rows `left_out`."""

    def __init__(self, system: System, left_out: Bools | None = None) -> None:
        patterns = _LAST_PATTERNS.get(system)
        if patterns is None or not patterns.fit(system):
            patterns = _LAST_PATTERNS[system] = _Patterns(system)
        self._system, self._x, self._terms = system, system.x.copy(), patterns.terms
        self._gradient, self._jacobian = patterns.gradient, patterns.jacobian
        self._hessian = patterns.hessian
        self.unknowns = patterns.unknowns
        self.rows = patterns.rows if left_out is None else patterns.rows & ~left_out
        kept = self.rows[patterns.rows]
        self._kept = entries = np.flatnonzero(kept[self._jacobian.rows])
        new_rows = np.cumsum(kept) - 1
        self._entries = new_rows[self._jacobian.rows[entries]], self._jacobian.columns[entries]
        self._at = self._x[self.unknowns].tobytes()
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
        return self._entries

    def jacobian(self, x: Floats) -> Floats:
        return self._jacobian.gather(self._slopes_at(x))[self._kept]

    def hessianstructure(self) -> Entries:
        return self._hessian.rows, self._hessian.columns

    def hessian(self, x: Floats, multipliers: Floats, objective_factor: float) -> Floats:
        self._move_to(x)
        weights = np.zeros(len(self.rows))
        weights[self.rows], weights[self._system.objective] = multipliers, objective_factor
        parts = [term.hessian(self._x, weights) for term in self._terms]
        return self._hessian.gather(np.concatenate(parts))

    def _move_to(self, x: Floats) -> None:
        if (at := x.tobytes()) != self._at:
            self._x[self.unknowns], self._at = x, at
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
