"""Newton's method on the equations and free variables of a system."""

from contextlib import suppress
from math import inf

import numpy as np

from ..errors import NoSolutionError
from .lu import SingularError, analyse
from .recent import Recent
from .system import Bools, Floats, Ints, Pattern, System

TOLERANCE = 1e-8
_MAX_ITERATIONS = 30
_KEPT_STRUCTURES = 8
# Old factors serve while their steps are short, in units of the longest that is allowed,
_NEAR = 0.5
# and while each is this much shorter than the last. On a large system new ones cost more steps.
_GOOD_CONTRACTION, _GOOD_ON_LARGE, _LARGE_SIZE = 0.03, 0.1, 1000


class DivergenceError(NoSolutionError):
    """`closest` is the smallest mismatch that the iteration reached."""

    def __init__(self, message: str, closest: float) -> None:
        super().__init__(message)
        self.closest = closest


class Jacobian:
    """One choice of equations and unknowns, with the last factors of its Jacobian."""

    def __init__(self, system: System, equations: Bools, unknowns: Bools) -> None:
        size = int(unknowns.sum())
        if equations.sum() != size:
            raise NoSolutionError(
                f"the controls conflict: {equations.sum()} equations for {size} unknowns"
            )
        rows, variables = system.pairs
        paired = equations[rows] & unknowns[variables]
        row_order = _in_front(rows[paired], equations)
        column_order = _in_front(variables[paired], unknowns)
        self.rows, self.unknowns = row_order[:size], column_order[:size]
        self.system = system.reaching(equations)
        rows, columns = self.entries = self.system.jacobian_entries()
        self._pattern = pattern = Pattern(
            (_places(row_order)[rows], _places(column_order)[columns]),
            equations[row_order],
            unknowns[column_order],
        )
        self._lu = analyse(size, pattern.rows, pattern.columns, scaled=True)
        self._per_max_step = 1 / system.max_step[self.unknowns]
        self.factored = False

    def factor(self, values: Floats) -> None:
        factor, self.factored = self._lu.refactor if self.factored else self._lu.factor, False
        factor(self._pattern.gather(values))
        self.factored = True

    def solve(self, right_side: Floats) -> Floats:
        return self._lu.solve(right_side)

    def step(self, mismatch: Floats) -> tuple[Floats, float]:
        """With its length, in units of the longest step that is allowed."""
        step = self._lu.solve(mismatch)
        return step, largest(step * self._per_max_step)


def largest(values: Floats) -> float:
    """Of the sizes, or NaN if there is one. `max` takes several times as long on few values."""
    sizes = abs(values)
    return sizes.item(sizes.argmax()) if len(sizes) else 0.0


def _in_front(first: Ints, kept: Bools) -> Ints:
    """An order of all: the `first`, then the others that are `kept`, then the rest."""
    others = kept.copy()
    others[first] = False
    return np.concatenate([first, np.flatnonzero(others), np.flatnonzero(~kept)])


def _places(order: Ints) -> Ints:
    places = np.empty_like(order)
    places[order] = np.arange(len(order))
    return places


class Newton:
    def __init__(self, system: System) -> None:
        self._system = system
        self._jacobians: Recent[Jacobian] = Recent(_KEPT_STRUCTURES)

    def solve(self, *, from_last: bool = True) -> None:
        """Move `system.x` to a solution. If there is none, it is left as it was.

        A solve that starts `from_last`, or near it, tries the factors of that one first.
        """
        system = self._system
        jacobian = self._jacobian(system.row_lower == system.row_upper, ~system.fixed)
        rows, unknowns = jacobian.rows, jacobian.unknowns
        x, free, targets = system.x.copy(), system.x[unknowns], system.row_lower[rows]
        allowed = _NEAR if from_last and jacobian.factored else 0.0
        is_small = len(rows) < _LARGE_SIZE
        contraction = _GOOD_CONTRACTION if is_small else _GOOD_ON_LARGE
        best, best_mismatch = inf, np.zeros(len(rows))
        with np.errstate(all="ignore"), suppress(SingularError):
            for _ in range(_MAX_ITERATIONS):
                mismatch = jacobian.system.values(x)[rows] - targets
                worst = largest(mismatch)
                if worst < TOLERANCE:
                    if is_small and allowed:
                        # Old factors stop just within the tolerance, and more digits are cheap.
                        step, length = jacobian.step(mismatch)
                        if length < allowed:
                            x[unknowns] -= step
                    system.x[:] = x
                    return
                if not worst < inf:
                    break
                if worst < best:
                    best, best_mismatch = worst, mismatch
                if allowed:
                    step, length = jacobian.step(mismatch)
                if not (allowed and length < allowed):
                    jacobian.factor(jacobian.system.jacobian(x))
                    step, length = jacobian.step(mismatch)
                free -= step / length if length > 1 else step
                x[unknowns] = free
                allowed = contraction * length if length < _NEAR else 0.0
        jacobian.factored = False
        raise DivergenceError(self._explain(rows, best_mismatch), best)

    def forget_factors(self) -> None:
        for jacobian in self._jacobians.kept.values():
            jacobian.factored = False

    def tangents(self, variables: Ints, equations: Bools, unknowns: Bools) -> Floats:
        """A row per fixed variable: how `system.x` moves with it while the equations stay solved.

        A variable that is among the unknowns moves nothing.
        """
        jacobian, values = self._factored(equations, unknowns)
        (rows, columns), count = jacobian.entries, len(variables)
        which, own = np.nonzero((columns == variables[:, np.newaxis]) & ~unknowns[columns])
        pushes, tangents = np.zeros((count, len(equations))), np.zeros((count, len(unknowns)))
        np.subtract.at(pushes, (which, rows[own]), values[own])
        tangents[np.arange(count), variables] = 1
        tangents[:, jacobian.unknowns] = jacobian.solve(pushes[:, jacobian.rows])
        return tangents

    def response(self, rises: Floats) -> Floats:
        """How `system.x` moves as the target of each row's equation rises by that much."""
        system = self._system
        jacobian, _ = self._factored(system.row_lower == system.row_upper, ~system.fixed)
        moves = np.zeros(len(system.x))
        moves[jacobian.unknowns] = jacobian.solve(rises[jacobian.rows])
        return moves

    def _factored(self, equations: Bools, unknowns: Bools) -> tuple[Jacobian, Floats]:
        jacobian = self._jacobian(equations, unknowns)
        try:
            jacobian.factor(values := jacobian.system.jacobian(self._system.x))
        except SingularError:
            raise NoSolutionError("the solution is a singular point") from None
        return jacobian, values

    def _jacobian(self, equations: Bools, unknowns: Bools) -> Jacobian:
        key = self._system.revision, equations.tobytes(), unknowns.tobytes()
        return self._jacobians.get(key, lambda: Jacobian(self._system, equations, unknowns))

    def _explain(self, rows: Ints, mismatch: Floats) -> str:
        worst = ", ".join(
            f"{self._system.describe(rows[at])} ({abs(mismatch[at]):.3g} p.u.)"
            for at in np.argsort(-abs(mismatch))[:3]
        )
        return f"Newton's method did not converge; the largest mismatches are in {worst}"
