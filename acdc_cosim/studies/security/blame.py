"""Solving for some outages when not all of them may be securable, and finding those at fault."""

from collections.abc import Callable, Sequence

from ...network.limits import Violation
from .coupled import CoupledProblem, Solution
from .results import Cause
from .task import Contingency
from .view import View

# What could still be secured comes before what cannot.
_WEIGHTS = {Cause.CONFLICT: 2.0, Cause.UNSECURABLE: 0.1}


class Blame:
    """Outages with one of the `causes` may break limits, at a price. The others must not."""

    def __init__(self, problem: CoupledProblem) -> None:
        self._problem, self._views = problem, problem.views
        self.causes: dict[Contingency, Cause] = {}
        self.evidence: dict[Contingency, list[Violation]] = {}  # of the unsecurable
        self.hopeless: set[Contingency] = set()  # they have no solution, and so no say
        self._securable: dict[Contingency, View] = {}

    def solve(self, newest: Sequence[Contingency], tell: Callable[[str], None]) -> Solution | None:
        problem, causes = self._problem, self.causes
        while True:
            firm = [each for each in self._views if each not in causes]
            elastic = {k: _WEIGHTS[cause] for k, cause in causes.items() if k not in self.hopeless}
            tell(f"dispatching for {len(firm) + len(elastic)} outages")
            if solution := problem.solve(firm, {}):
                break
            tell("finding the outages at fault")
            solution = problem.solve((), dict.fromkeys(firm, 1), patient=True)
            strained = solution.strained if solution else []
            if solution and not strained:
                break
            suspects = strained or [each for each in newest if each in firm]
            last_resort = Cause.CONFLICT if strained else Cause.NO_SOLUTION
            if not (found := self._alone(suspects) or dict.fromkeys(suspects, last_resort)):
                return None
            causes |= found
            self.hopeless |= {each for each in found if found[each] == Cause.NO_SOLUTION}
        if not elastic:
            return solution
        problem.start_from(solution)
        return problem.solve(firm, elastic, patient=True) or solution

    def forgive(self, revised: Sequence[Contingency]) -> None:
        """These are seen anew. One that was blamed may have been the other side of a conflict."""
        if not self.causes.keys() & revised:
            return
        conflicting = [each for each, cause in self.causes.items() if cause == Cause.CONFLICT]
        for each in [*revised, *conflicting]:
            self.causes.pop(each, None)
            self.hopeless.discard(each)

    def _alone(self, suspects: Sequence[Contingency]) -> dict[Contingency, Cause]:
        """Those that no dispatch secures, even with no other outage to think of."""
        suspects = [each for each in suspects if self._securable.get(each) != self._views[each]]
        causes: dict[Contingency, Cause] = {}
        for outage in dict.fromkeys(each.outage for each in suspects):
            alike = [each for each in suspects if each.outage == outage]
            if not (trial := self._problem.solve((), dict.fromkeys(alike, 1))):
                causes |= dict.fromkeys(alike, Cause.NO_SOLUTION)
            elif trial.strained:
                causes |= dict.fromkeys(trial.strained, Cause.UNSECURABLE)
                self.evidence |= trial.violations
        self._securable |= {each: self._views[each] for each in suspects if each not in causes}
        return causes
