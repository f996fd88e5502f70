"""Newton's method on the equations and free variables of a system."""

import numpy as np

from ..errors import NoSolutionError
from .lu import SingularError, analyse
from .system import Bools, Floats, Ints, Pattern, System

TOLERANCE = 1e-8
_MAX_ITERATIONS = 30
_KEPT_STRUCTURES = 8
# Old factors serve for as long as each step shrinks the mismatch by this much.
_GOOD_CONTRACTION = 0.03
# A solve that starts this close may begin with the factors of the last one.
_NEAR = 0.01


class DivergenceError(NoSolutionError):
    """`closest` is the smallest mismatch that the iteration reached."""

    def __init__(self, message: str, closest: float) -> None:
        super().__init__(message)
        self.closest = closest


class _Jacobian:
    """One choice of equations and unknowns, with the last factors of its Jacobian."""

    def __init__(self, system: System, equations: Bools, unknowns: Bools) -> None:
        size = int(unknowns.sum())
        if equations.sum() != size:
            raise NoSolutionError(
                f"the controls conflict: {equations.sum()} equations for {size} unknowns"
            )
        self._pattern = pattern = Pattern(system.jacobian_entries(), equations, unknowns)
        self._lu = analyse(size, pattern.rows, pattern.columns)
        self.factored = False

    def factor(self, values: Floats) -> None:
        factor, self.factored = self._lu.refactor if self.factored else self._lu.factor, False
        factor(self._pattern.gather(values))
        self.factored = True

    def solve(self, right_side: Floats) -> Floats:
        return self._lu.solve(right_side)


class Newton:
    def __init__(self, system: System) -> None:
        self._system = system
        self._jacobians: dict[tuple[int, bytes, bytes], _Jacobian] = {}

    def solve(self) -> None:
        """Move `system.x` to a solution. If there is none, it is left as it was."""
        system = self._system
        equations, unknowns = system.row_lower == system.row_upper, ~system.fixed
        jacobian = self._jacobian(equations, unknowns)
        targets, max_step = system.row_lower[equations], system.max_step[unknowns]
        x = system.x.copy()
        previous = _NEAR / _GOOD_CONTRACTION if jacobian.factored else 0.0
        best, best_mismatch = np.inf, np.zeros(len(targets))
        with np.errstate(all="ignore"):
            for _ in range(_MAX_ITERATIONS):
                mismatch = system.values(x)[equations] - targets
                worst = abs(mismatch).max(initial=0)
                if worst < TOLERANCE:
                    system.x[:] = x
                    return
                if not np.isfinite(worst):
                    break
                if worst < best:
                    best, best_mismatch = worst, mismatch
                if worst > _GOOD_CONTRACTION * previous:
                    try:
                        jacobian.factor(system.jacobian(x))
                    except SingularError:
                        break
                previous = worst
                step = jacobian.solve(mismatch)
                x[unknowns] -= step / max(1, (abs(step) / max_step).max())
        raise DivergenceError(self._explain(equations, best_mismatch), best)

    def forget_factors(self) -> None:
        for jacobian in self._jacobians.values():
            jacobian.factored = False

    def tangents(self, variables: Ints, equations: Bools, unknowns: Bools) -> Floats:
        """A row per fixed variable: how `system.x` moves with it while the equations stay solved.

        A variable that is among the unknowns moves nothing.
        """
        system = self._system
        values, (rows, columns) = system.jacobian(system.x), system.jacobian_entries()
        jacobian = self._factored(values, equations, unknowns)
        tangents = np.zeros((len(variables), len(system.x)))
        for tangent, variable in zip(tangents, variables, strict=True):
            if not unknowns[variable]:
                own = columns == variable
                push = np.bincount(rows[own], values[own], len(equations))[equations]
                tangent[unknowns], tangent[variable] = -jacobian.solve(push.astype(float)), 1
        return tangents

    def response(self, rises: Floats) -> Floats:
        """How `system.x` moves as the target of each row's equation rises by that much."""
        system = self._system
        equations, unknowns = system.row_lower == system.row_upper, ~system.fixed
        jacobian = self._factored(system.jacobian(system.x), equations, unknowns)
        moves = np.zeros(len(system.x))
        moves[unknowns] = jacobian.solve(rises[equations])
        return moves

    def _factored(self, values: Floats, equations: Bools, unknowns: Bools) -> _Jacobian:
        jacobian = self._jacobian(equations, unknowns)
        try:
            jacobian.factor(values)
        except SingularError:
            raise NoSolutionError("the solution is a singular point") from None
        return jacobian

    def _jacobian(self, equations: Bools, unknowns: Bools) -> _Jacobian:
        key = self._system.revision, equations.tobytes(), unknowns.tobytes()
        jacobian = self._jacobians.pop(key, None) or _Jacobian(self._system, equations, unknowns)
        self._jacobians[key] = jacobian
        if len(self._jacobians) > _KEPT_STRUCTURES:
            del self._jacobians[next(iter(self._jacobians))]
        return jacobian

    def _explain(self, equations: Bools, mismatch: Floats) -> str:
        rows = np.flatnonzero(equations)
        worst = ", ".join(
            f"{self._system.describe(rows[at])} ({abs(mismatch[at]):.3g} p.u.)"
            for at in np.argsort(-abs(mismatch))[:3]
        )
        return f"Newton's method did not converge; the largest mismatches are in {worst}"
