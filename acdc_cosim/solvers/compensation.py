"""Solving many systems that each differ a little from one, on the factors of that one's Jacobian.

The difference is of low rank, and is compensated for in each step. Broyden's updates then make up
for the distance from the first solution. The mismatch is the true one, so no accuracy is lost.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import chain
from math import inf
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .newton import TOLERANCE, Jacobian, largest
from .system import Floats, Ints, System

_MAX_STEPS = 30
_TINY = 1e-300  # in place of the square of a step of no length
# KLU serves this many right-hand sides in one pass. More searches would outgrow the cache.
_SIDE_BY_SIDE = 4


class Addition(NamedTuple):
    """What a few `variables` add to a few equations' `rows`, and its `slopes` at the origin."""

    rows: Ints
    variables: Ints
    slopes: Floats
    values: Callable[[Floats], Sequence[float]]


class Compensation:
    """The origin is the system as it stands. Raises `SingularError` if its Jacobian is.

    The `measured` variables give a step its length.
    """

    def __init__(self, system: System, measured: slice) -> None:
        self._system, self._measured = system, measured
        self._is_equation, self._is_unknown = system.row_lower == system.row_upper, ~system.fixed
        self._jacobian = jacobian = Jacobian(system, self._is_equation, self._is_unknown)
        self._entries, self._slopes = jacobian.entries, jacobian.system.jacobian(system.x).copy()
        jacobian.factor(self._slopes)
        self._rows, self._place = self._jacobian.rows, np.zeros(len(self._is_equation), int)
        self._place[self._rows] = np.arange(len(self._rows))

    def solve(self, additions: Sequence[Addition]) -> list[Floats | None]:
        """Per addition, the solution near `system.x` under the present masks, if it finds one.

        They share only the passes through the factors, so none shows in another's digits.
        """
        system, rows = self._system, self._rows
        found: list[Floats | None] = [None] * len(additions)
        is_equation = system.row_lower == system.row_upper
        if (is_equation > self._is_equation).any():
            return found
        targets, dropped = system.row_lower[rows], np.flatnonzero(~is_equation[rows])

        def mismatch_at(x: Floats) -> Floats:
            mismatch = targets - system.values(x)[rows]
            mismatch[dropped] = 0
            return mismatch

        waiting = self._searches(additions, mismatch_at(system.x), dropped)
        going: list[tuple[int, _Search]] = []
        while True:
            unsolved, mismatches = [], []
            for number, search in chain(going, waiting):
                mismatch = mismatch_at(search.x)
                mismatch[search.places] -= search.addition.values(search.x)
                if largest(mismatch) < TOLERANCE:
                    is_near = (abs(search.x - system.x) < system.max_step).all()
                    found[number] = search.x if is_near else None
                    continue
                unsolved.append((number, search))
                mismatches.append(mismatch)
                if len(unsolved) == _SIDE_BY_SIDE:
                    break
            if not unsolved:
                return found
            steps = zip(unsolved, self._steps(mismatches), strict=True)
            going = [(number, search) for (number, search), step in steps if search.advance(step)]

    def _searches(
        self, additions: Sequence[Addition], mismatch: Floats, dropped: Ints
    ) -> Iterator[tuple[int, "_Search"]]:
        """Each after its first step, which needs no pass of its own. `mismatch` is without any."""
        system = self._system
        switched = np.flatnonzero(system.fixed == self._is_unknown)
        held, freed = switched[system.fixed[switched]], switched[~system.fixed[switched]]
        shared = self._steps([mismatch, *map(self._push, freed), *self._units(dropped)])
        shared[1 + np.arange(len(freed)), freed] = 1
        for number, addition in enumerate(additions):
            places = self._place[addition.rows]
            own = self._steps(self._units(places))
            responses = np.vstack([own, shared[1:]]) if len(held) else own
            with suppress(np.linalg.LinAlgError):
                search = _Search(system.x.copy(), addition, places, responses, held, self._measured)
                if search.advance(shared[0] - np.dot(addition.values(system.x), own)):
                    yield number, search

    def _units(self, places: Ints) -> Floats:
        units = np.zeros((len(places), len(self._rows)))
        units[np.arange(len(places)), places] = 1
        return units

    def _push(self, variable: int) -> Floats:
        own = np.flatnonzero(self._entries[1] == variable)
        column = np.bincount(self._entries[0][own], self._slopes[own], len(self._place))
        return -column[self._rows].astype(float)

    def _steps(self, mismatches: ArrayLike) -> Floats:
        solved = self._jacobian.solve(np.asarray(mismatches))
        steps = np.zeros((len(solved), len(self._is_unknown)))
        for step, moves in zip(steps, solved, strict=True):
            step[self._jacobian.unknowns] = moves
        return steps


class _Search:
    """`responses` are the origin's to the addition's rows, to freed variables and to dropped rows.

    A step is the origin's, plus as much of the first as the addition's slopes call for, and as much
    of the others as keeps the `held` variables still.
    """

    def __init__(
        self,
        x: Floats,
        addition: Addition,
        places: Ints,
        responses: Floats,
        held: Ints,
        measured: slice,
    ) -> None:
        self.x, self.addition, self.places = x, addition, places
        self._responses, self._held, self._measured = responses, held, measured
        self._watched = np.concatenate([addition.variables, held])
        count, width = addition.slopes.shape
        conditions = np.eye(count + len(held), len(self._watched), width - count)
        conditions[:count, :width] = addition.slopes
        coupling = conditions @ responses.take(self._watched, axis=1).T
        coupling[:count, :count] += np.eye(count)
        self._gains = np.linalg.solve(coupling, conditions)
        self._steps: list[Floats] = []
        self._squares: list[float] = []  # of their lengths

    def advance(self, step: Floats) -> bool:
        """From the origin's step. It refuses if the steps stop shrinking, lest it wander off."""
        steps, squares, measured = self._steps, self._squares, self._measured
        step -= self._gains.dot(step[self._watched]).dot(self._responses)
        step[self._held] = 0
        for number, earlier in enumerate(steps):  # Broyden's updates of the inverse, in their order
            share = earlier[measured].dot(step[measured]) / squares[number]
            if earlier is steps[-1]:
                step *= 1 / (1 - share)
            else:
                step += share * steps[number + 1]
        most, square = (
            max(squares[-2:]) if len(steps) > 1 else inf,
            step[measured].dot(step[measured]),
        )
        steps.append(step)
        squares.append(square or _TINY)
        self.x += step
        return square < most and len(steps) <= _MAX_STEPS
