"""The best of several local optima, with some variables on equal steps: branch and bound."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from ..errors import NoSolutionError, listing
from . import ipopt
from .ipopt import Optimum
from .system import Floats, Ints, System

# An interior-point optimum stays a hair inside an active bound.
_ON_STEP = 2e-8
# A smaller share of the objective is Ipopt's noise, and must not decide between optima.
_TIE = 1e-7
# Per stepped variable. Rounding it both ways takes two.
_MOST_BRANCHES = 16
_FEW = 2


class Optimiser(Protocol):
    """What the module `ipopt` has."""

    def minimise(self, system: System) -> Optimum: ...
    def resume(self, system: System, near: Optimum | None) -> Optimum | None: ...
    def attempt(self, system: System, near: Optimum) -> Optimum | None: ...


class Start(NamedTuple):
    """Values for a few variables. The others start from the best optimum so far."""

    variables: Ints
    values: Floats


class Steps(NamedTuple):
    """Variables that go from their lower bound to their upper one in steps of these sizes."""

    variables: Ints
    sizes: Floats
    label: str
    ids: Ints

    @classmethod
    def join(cls, parts: Sequence["Steps"]) -> "Steps":
        variables, sizes, labels, ids = zip(*parts, strict=True)
        return cls(np.concatenate(variables), np.concatenate(sizes), labels[0], np.concatenate(ids))


class _Branch(NamedTuple):
    """A range for each stepped variable, and the optimum of the wider ranges that it came from."""

    lower: Floats
    upper: Floats
    parent: Optimum


def on_steps(system: System, relaxed: Optimum, steps: Steps) -> Optimum:
    """From an optimum between the steps. Many variables are all rounded at once, if that works."""
    search = Search(system, [], steps, steps.variables[:0])
    if len(steps.variables) > _FEW and (rounded := search.rounded(relaxed)):
        return rounded
    return search.branched(relaxed, thorough=False)


class Search:
    """For the system as it stands. With no `starts`, `steps` or `late_rows`, it is one `minimise`.

    `late_rows` are limits that slow a cold start down, so they join once the rest has an optimum.
    """

    def __init__(
        self,
        system: System,
        starts: Sequence[Start],
        steps: Steps,
        late_rows: Ints,
        optimiser: Optimiser = ipopt,
    ) -> None:
        self._optimiser = optimiser
        self._system, self._starts, self._steps, self._late_rows = system, starts, steps, late_rows
        self._range = system.lower[steps.variables], system.upper[steps.variables]

    def solve(self, near: Optimum | None, rescue: Callable[[NoSolutionError], Optimum]) -> Optimum:
        """Move `system.x` to the best optimum. The starts are spared if `near` leads to one.

        `rescue` has the last word where none is found, even between the steps.
        """
        resumed = self._optimiser.resume(self._system, near)
        try:
            relaxed = resumed or self._from_cold()
        except NoSolutionError as error:
            relaxed = self._improved(rescue(error))
        return self.branched(relaxed, thorough=resumed is None)

    def rounded(self, relaxed: Optimum) -> Optimum | None:
        system, variables = self._system, self._steps.variables
        nearest = self._stepped(relaxed.x[variables], np.rint)
        system.bound(variables, nearest, nearest)
        found = self._optimiser.attempt(system, relaxed)
        system.bound(variables, *self._range)
        return found

    def branched(self, relaxed: Optimum, *, thorough: bool) -> Optimum:
        try:
            best = self._on_steps(relaxed, thorough=thorough)
        finally:
            self._system.bound(self._steps.variables, *self._range)
        self._system.x[:] = best.x
        return best

    def _from_cold(self) -> Optimum:
        system = self._system
        if not len(self._late_rows):
            return self._improved(self._optimiser.minimise(system))
        eased = system.copy()
        eased.require(self._late_rows, 0, where=False)
        rough = self._optimiser.minimise(eased)
        if best := self._best_of_starts(rough, self._optimiser.attempt(system, rough)):
            return best
        return self._improved(self._optimiser.minimise(system))

    def _improved(self, optimum: Optimum) -> Optimum:
        return self._best_of_starts(optimum, optimum) or optimum

    def _best_of_starts(self, origin: Optimum, best: Optimum | None) -> Optimum | None:
        for variables, values in self._starts:
            near = best or origin
            x = near.x.copy()
            x[variables] = values
            if (found := self._optimiser.attempt(self._system, replace(near, x=x))) and self._beats(
                found, best
            ):
                best = found
        return best

    def _on_steps(self, relaxed: Optimum, *, thorough: bool) -> Optimum:
        """Depth first, the nearer step first. What cannot beat the best so far is left out."""
        variables, _, label, ids = self._steps
        if not (branches := self._split(_Branch(*self._range, relaxed))):
            return self._snapped(relaxed)
        best, budget = None, _MOST_BRANCHES * len(variables)
        while branches and budget:
            branch = branches.pop()
            if not self._beats(branch.parent, best):
                continue
            budget -= 1
            found = self._within(branch, thorough=thorough)
            if found and self._beats(found, best):
                further = self._split(branch._replace(parent=found))
                branches += further
                best = best if further else self._snapped(found)
        if best is None:
            named = np.unique(ids)
            raise NoSolutionError(
                f"no point was found that meets every limit with {label.format(listing(named))} "
                "on a step, though there is one between steps"
            )
        return best

    def _within(self, branch: _Branch, *, thorough: bool) -> Optimum | None:
        system = self._system
        system.bound(self._steps.variables, branch.lower, branch.upper)
        system.x[:] = branch.parent.x
        if found := self._optimiser.resume(system, branch.parent):
            could_be_better = thorough and self._beats(branch.parent, found)
            return self._improved(found) if could_be_better else found
        try:
            return self._from_cold()
        except NoSolutionError:
            return None

    def _split(self, branch: _Branch) -> list[_Branch]:
        """Either side of the variable that is furthest from a step, with the nearer side last."""
        x, sizes = branch.parent.x[self._steps.variables], self._steps.sizes
        off = x - self._stepped(x, np.rint)
        if (abs(off) <= _ON_STEP).all():
            return []
        chosen = np.arange(len(x)) == np.argmax(abs(off) / sizes * (abs(off) > _ON_STEP))
        below = branch._replace(upper=np.where(chosen, self._stepped(x, np.floor), branch.upper))
        above = branch._replace(lower=np.where(chosen, self._stepped(x, np.ceil), branch.lower))
        return [above, below] if off[chosen] > 0 else [below, above]

    def _stepped(self, x: Floats, rounding: Callable[[Floats], Floats]) -> Floats:
        (lower, upper), sizes = self._range, self._steps.sizes
        stepped = lower + rounding((x - lower) / sizes) * sizes
        # Ipopt takes a variable as fixed only if its bounds are equal to the last bit.
        return np.where(stepped > upper - sizes / 2, upper, stepped)

    def _snapped(self, optimum: Optimum) -> Optimum:
        x, variables = optimum.x.copy(), self._steps.variables
        x[variables] = self._stepped(x[variables], np.rint)
        return replace(optimum, x=x)

    def _beats(self, one: Optimum, other: Optimum | None) -> bool:
        if other is None:
            return True
        new, old = (self._system.values(each.x)[self._system.objective] for each in (one, other))
        return bool(new < old - _TIE * max(abs(old), 1))
