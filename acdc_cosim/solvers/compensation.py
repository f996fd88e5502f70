"""Solving many systems that each differ a little from one, on the factors of that one's Jacobian.

The difference is of low rank, and is compensated for in each step. Broyden's updates then make up
for the distance from the first solution. The mismatch is the true one, so no accuracy is lost.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .lu import analyse
from .newton import TOLERANCE
from .system import Floats, Ints, Pattern, System

_MAX_ITERATIONS = 30


class Addition(NamedTuple):
    """What a few `variables` add to a few equations' `rows`, and its `slopes` at the origin."""

    rows: Ints
    variables: Ints
    slopes: Floats
    values: Callable[[Floats], Sequence[float]]


class Compensation:
    """The origin is the system as it stands. Raises `SingularError` if its Jacobian is."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._is_equation, self._is_unknown = system.row_lower == system.row_upper, ~system.fixed
        self._equations, self._unknowns = map(np.flatnonzero, (self._is_equation, self._is_unknown))
        self._place, self._weights = np.cumsum(self._is_equation) - 1, system.max_step**-2.0
        self._entries, self._slopes = system.jacobian_entries(), system.jacobian(system.x).copy()
        pattern = Pattern(self._entries, self._is_equation, self._is_unknown)
        self._factors = analyse(len(self._unknowns), pattern.rows, pattern.columns)
        self._factors.factor(pattern.gather(self._slopes))

    def solve(self, additions: Sequence[Addition]) -> list[Floats | None]:
        """Per addition, the solution near `system.x` under the present masks, if it finds one.

        They share only the passes through the factors, so none shows in another's digits.
        """
        system, equations = self._system, self._equations
        found: list[Floats | None] = [None] * len(additions)
        is_equation = system.row_lower == system.row_upper
        if (is_equation > self._is_equation).any():
            return found
        targets, dropped = system.row_lower[equations], np.flatnonzero(~is_equation[equations])

        def mismatch_at(x: Floats) -> Floats:
            mismatch = targets - system.values(x)[equations]
            mismatch[dropped] = 0
            return mismatch

        [shared] = self._steps([mismatch_at(system.x)])
        searches = enumerate(self._searches(additions, dropped))
        going = {number: search for number, search in searches if search.begin(shared)}
        for _ in range(_MAX_ITERATIONS):
            unsolved = {}
            for number, search in going.items():
                mismatch = mismatch_at(search.x)
                mismatch[search.places] -= search.addition.values(search.x)
                if not abs(mismatch).max() < TOLERANCE:
                    unsolved[number] = mismatch
                elif (abs(search.x - system.x) < system.max_step).all():
                    found[number] = search.x
            if not unsolved:
                break
            steps = zip(unsolved, self._steps(list(unsolved.values())), strict=True)
            going = {number: going[number] for number, step in steps if going[number].advance(step)}
        return found

    def _searches(self, additions: Sequence[Addition], dropped: Ints) -> list["_Search"]:
        system, size = self._system, len(self._equations)
        switched = np.flatnonzero(system.fixed == self._is_unknown)
        held, freed = switched[system.fixed[switched]], switched[~system.fixed[switched]]
        searches = []
        for addition in additions:
            places = self._place[addition.rows]
            pushed = np.append(places, dropped)
            pushes = np.zeros((len(pushed) + len(freed), size))
            pushes[range(len(pushed)), pushed] = 1
            for push, variable in zip(pushes[len(pushed) :], freed, strict=True):
                push -= self._column(variable)
            responses = self._steps(pushes)
            responses[range(len(pushed), len(pushes)), freed] = 1
            searches.append(
                _Search(system.x.copy(), addition, places, responses, held, self._weights)
            )
        return searches

    def _column(self, variable: int) -> Floats:
        own = np.flatnonzero(self._entries[1] == variable)
        column = np.bincount(self._entries[0][own], self._slopes[own], len(self._place))
        return column[self._equations].astype(float)

    def _steps(self, mismatches: ArrayLike) -> Floats:
        solved = self._factors.solve(np.asarray(mismatches))
        steps = np.zeros((len(solved), len(self._is_unknown)))
        for step, moves in zip(steps, solved, strict=True):
            step[self._unknowns] = moves
        return steps


class _Search:
    """`responses` are the origin's to the addition's rows, to dropped rows and to freed variables.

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
        weights: Floats,
    ) -> None:
        self.x, self.addition, self.places = x, addition, places
        self._responses, self._held, self._weights = responses, held, weights
        self._watched = np.append(addition.variables, held)
        count, width = addition.slopes.shape
        conditions = np.eye(count + len(held), len(self._watched), width - count)
        conditions[:count] = 0
        conditions[:count, :width] = addition.slopes
        coupling = conditions @ responses[:, self._watched].T
        coupling[range(count), range(count)] += 1
        try:
            self._gains = np.linalg.solve(coupling, conditions)
        except np.linalg.LinAlgError:
            self._gains = np.full((len(responses), len(self._watched)), np.nan)
        self._steps: list[Floats] = []
        self._duals: list[Floats] = []  # each tells how much of its step another one holds
        self._lengths = [np.inf] * 2

    def begin(self, shared: Floats) -> bool:
        """From the origin's step for the mismatch that there is without the addition."""
        own = np.dot(self.addition.values(self.x), self._responses[: len(self.places)])
        return self.advance(shared - own)

    def advance(self, step: Floats) -> bool:
        """From the origin's step. It refuses if the steps stop shrinking, lest it wander off."""
        step -= (self._gains @ step[self._watched]) @ self._responses
        step[self._held] = 0
        for dual, following in zip(self._duals, self._steps[1:], strict=False):
            step += dual @ step * following
        if self._duals:
            step *= 1 / (1 - self._duals[-1] @ step)
        weighted = step * self._weights
        if not (length := float(weighted @ step)) < max(self._lengths[-2:]):
            return False
        self._steps.append(step)
        self._duals.append(weighted * (1 / (length or 1)))
        self._lengths.append(length)
        self.x += step
        return True
