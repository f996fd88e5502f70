"""One method's search: tighten until every fault is survived, then back off while that pays."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...errors import NoSolutionError, listing
from ..progress import Progress
from .limits import AngleLimit
from .methods import METHODS
from .points import Point
from .problem import LimitedProblem

_MOST_TIGHTENINGS, _MOST_BACK_OFFS = 10, 6
# Backing off must promise the larger of these shares: of the objective, and of what stability adds.
_WORTH_OF_OBJECTIVE, _WORTH_OF_PREMIUM = 1e-4, 0.05
_WIDEST_RAD = np.pi


class Search:
    """`points` are all that were tried, from the plain optimum on.

    A point is scanned up to the clearing time `scan_s`, or to each fault's own if that is longer.
    """

    def __init__(
        self, problem: LimitedProblem, method: str, plain: Point, scan_s: float, progress: Progress
    ) -> None:
        self._problem, self._method, self._scan_s = problem, method, scan_s
        self.points, self._progress = [plain], progress
        self._tightened: list[Point] = []
        self._back_offs = 0

    def run(self) -> Point:
        """The cheapest point that is confirmed. Raises `NoSolutionError` if the method stalls."""
        while True:
            standing = [each for each in self.points if not each.losses]
            best = min(standing, key=lambda each: each.objective, default=None)
            if best is None:
                self._tighten()
            elif not self._back_off(best):
                best.scan(self._scan_s)
                if best.is_confirmed:
                    return best

    def _tighten(self) -> None:
        # A late scan can leave several to go on from.
        fresh = (each for each in self.points if each not in self._tightened)
        last, before = max(fresh, key=lambda each: each.objective), self._tightened[-1:]
        stuck = last.answer.unmet & before[0].answer.unmet if before else set()
        if not (faults := [each for each in last.losses if each not in stuck]):
            binding = f"; binding are {last.answer.binding}" * bool(last.answer.binding)
            named = listing(last.losses, 3, ", and for ")
            raise NoSolutionError(f"the angles cannot be brought in further for {named}{binding}")
        if len(self._tightened) == _MOST_TIGHTENINGS:
            raise NoSolutionError(f"synchronism is still lost after {_MOST_TIGHTENINGS} rounds")
        self._tightened.append(last)
        new = [METHODS[self._method](self._tightened, fault) for fault in faults]
        kept = [old for old in last.answer.limits if not any(map(old.is_like, new))]
        self._try([*kept, *new], last)

    def _back_off(self, best: Point) -> bool:
        """Move each bound that is dear half-way from what is reached to what is known to fail."""
        answer, premium = best.answer, best.objective - self.points[0].objective
        worth = max(_WORTH_OF_OBJECTIVE * abs(best.objective), _WORTH_OF_PREMIUM * premium)
        ranges = [self._range_rad(limit, best) for limit in answer.limits]
        savings = np.diff(ranges).ravel() * answer.prices_per_rad
        if self._back_offs == _MOST_BACK_OFFS or min(savings.sum(), premium) <= worth:
            return False
        self._back_offs += 1
        limits = [
            replace(limit, bound_rad=sum(ends) / 2) if saving > worth / len(savings) else limit
            for limit, ends, saving in zip(answer.limits, ranges, savings, strict=True)
        ]
        try:
            self._try(limits, best)
        except NoSolutionError:  # the best point still stands
            self._back_offs = _MOST_BACK_OFFS
        return True

    def _range_rad(self, limit: AngleLimit, best: Point) -> tuple[float, float]:
        """From the best point's angle up to the next that was reached, or asked for in vain."""
        fault = limit.fault
        low_rad, ends = limit.reach(best.swings[fault]), [_WIDEST_RAD]
        for point in (each for each in self.points if fault in each.losses or not each.losses):
            ends.append(limit.reach(point.swings[fault]))
            alike = (each for each in point.answer.limits if point.losses and each.is_like(limit))
            ends += [each.bound_rad for each in alike if each.until_s == limit.until_s]
        return low_rad, min((end for end in ends if end > low_rad), default=low_rad)

    def _try(self, limits: Sequence[AngleLimit], near: Point) -> None:
        heading = f"{self._method}, round {len(self.points)}"

        def progress(task: str, done: float | None) -> None:
            self._progress(f"{heading}: {task}", done)

        progress("optimising", None)
        answer = self._problem.solve(limits, near)
        point = Point(self._problem.network, answer, list(near.swings), progress)
        # Where fragile points are about, a late scan would waste the rounds that build on one.
        if not point.losses and any(each.is_fragile for each in self.points):
            point.scan(self._scan_s)
        self.points.append(point)
