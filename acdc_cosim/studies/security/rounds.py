"""Screen, solve, repeat: only the outages that need it join the optimisation."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from ...network.limits import Violation
from ...network.model import Network, with_columns
from ...network.state import State
from ...network.table import Floats
from ..batch.workers import Workers
from ..progress import Progress
from ..set_points import set_points
from .coupled import CoupledProblem, Solution
from .results import Cause, OutageResult, SecureDispatch
from .screening import Replay, Trial, screen
from .task import Contingency, Coupling, Intact, Rules
from .view import View

# Per intact state and round. Those that join first often mend the others.
_MOST_JOINING = 8
# How many corrections are tried before it is checked whether enough of them have failed.
_CORRECTIONS_AT_ONCE = 24


def secure_states(
    states: Sequence[Intact], rules: Rules, couple: Coupling, workers: Workers, progress: Progress
) -> list[SecureDispatch]:
    """One dispatch per intact state. Raises `NoSolutionError` if those alone have none."""
    return _Rounds(states, rules, couple, workers, progress).run()


class _Rounds:
    def __init__(
        self,
        states: Sequence[Intact],
        rules: Rules,
        couple: Coupling,
        workers: Workers,
        progress: Progress,
    ) -> None:
        self._states, self._rules, self._workers, self._progress = states, rules, workers, progress
        self._problem = CoupledProblem(states, rules, couple)
        self._all = [Contingency(k, each) for k in range(len(states)) for each in rules.outages]
        self._views = self._problem.views  # of those that have joined
        self._causes: dict[Contingency, Cause] = {}
        self._evidence: dict[Contingency, list[Violation]] = {}
        self._round = 1

    def run(self) -> list[SecureDispatch]:
        self._progress("Dispatching with no outage", None)
        self._adopt(unsecured := self._problem.solve_intact())
        while True:
            replays = self._screen([each for each in self._all if each not in self._views])
            joining = self._worst(replays)
            replays |= self._replay_joined(search=False)
            changed = [*self._revise(replays), *joining]
            if not changed:
                break
            self._views |= {each: View.first(replays[each].given_way) for each in joining}
            self._round += 1
            if solution := self._solve(changed):
                self._adopt(solution)
        if self._rules.corrective:
            replays |= self._replay_joined(search=True)
        return [
            SecureDispatch(
                state,
                self._networks[k],
                [self._result(each, replays[each]) for each in self._all if each.state == k],
                opf_objective=unsecured.states[k].objective or 0,
                rounds=self._round,
                droops_chosen=self._rules.droop_range is not None,
            )
            for k, state in enumerate(self._solution.states)
        ]

    def _adopt(self, solution: Solution) -> None:
        self._solution = solution
        self._problem.start_from(solution)
        self._networks = [
            _dispatched(each.network, state, solution.gains)
            for each, state in zip(self._states, solution.states, strict=True)
        ]

    def _screen(self, waiting: Sequence[Contingency]) -> dict[Contingency, Replay]:
        """Corrections are slow, so it ends once enough outages are known to have none."""
        replays = self._replays([Trial(each) for each in waiting], self._told("screening"))
        if not self._rules.corrective:
            return replays
        strained = [each for each in waiting if replays[each].strain]
        strained.sort(key=lambda each: -replays[each].strain)
        replays = {each: replay for each, replay in replays.items() if not replay.strain}
        size = _CORRECTIONS_AT_ONCE * len(self._states)
        for first in range(0, len(strained), size):
            some = strained[first : first + size]
            told = self._told("finding actions", first / len(strained), len(some) / len(strained))
            replays |= self._replays([Trial(each, search=True) for each in some], told)
            if len(self._worst(replays)) >= _MOST_JOINING * len(self._states) / 2:
                break
        return replays

    def _replay_joined(self, *, search: bool) -> dict[Contingency, Replay]:
        given = self._solution.actions
        trials = [Trial(each, search, given.get(each)) for each in self._views]
        return self._replays(trials, self._told("replaying"))

    def _revise(self, replays: Mapping[Contingency, Replay]) -> list[Contingency]:
        """Those that the optimisation should see otherwise, and so can be blamed no longer."""
        revised = {}
        for each, view in self._views.items():
            replay, blamed = replays[each], each in self._causes
            if (blamed or replay.is_mendable) and (new := replay.revise(view, blamed=blamed)):
                revised[each] = new
                self._causes.pop(each, None)
        self._views |= revised
        if revised:  # it may have been the other side of a conflict
            self._causes = {
                k: cause for k, cause in self._causes.items() if cause != Cause.CONFLICT
            }
        return list(revised)

    def _replays(self, trials: Sequence[Trial], progress: Progress) -> dict[Contingency, Replay]:
        job = partial(screen, self._networks, self._solution.x, self._rules)
        replays = self._workers.map(job, trials, progress)
        return {trial.contingency: replay for trial, replay in zip(trials, replays, strict=True)}

    def _told(self, doing: str, before: float = 0, part: float = 1) -> Progress:
        task = f"Round {self._round}: {doing}"
        return lambda _, done: self._progress(task, before + part * (done or 0))

    def _worst(self, replays: Mapping[Contingency, Replay]) -> list[Contingency]:
        """For each signal that is most to blame somewhere, the outage with the most strain."""
        chosen: list[dict[str, Contingency]] = [{} for _ in self._states]
        for each, replay in sorted(replays.items(), key=lambda item: -item[1].strain):
            if replay.strain and len(chosen[each.state]) < _MOST_JOINING:
                chosen[each.state].setdefault(replay.worst or str(each.outage), each)
        return [each for of_state in chosen for each in of_state.values()]

    def _solve(self, newest: Sequence[Contingency]) -> Solution | None:
        """Outages with a cause against them may break limits. The others must not."""
        problem, causes = self._problem, self._causes
        while True:
            firm = [each for each in self._views if each not in causes]
            elastic = [each for each, cause in causes.items() if cause != Cause.NO_SOLUTION]
            count = len(firm) + len(elastic)
            self._progress(f"Round {self._round}: dispatching for {count} outages", None)
            if solution := problem.solve(firm, ()):
                break
            self._progress(f"Round {self._round}: finding the outages at fault", None)
            solution = problem.solve((), firm, patient=True)
            strained = [each for each in firm if solution and solution.violations[each]]
            if solution and not strained:
                break
            suspects = strained or [each for each in newest if each in firm]
            last_resort = Cause.CONFLICT if strained else Cause.NO_SOLUTION
            if not (found := self._alone(suspects) or dict.fromkeys(suspects, last_resort)):
                return None
            causes |= found
        if not elastic:
            return solution
        problem.start_from(solution)
        return problem.solve(firm, elastic, patient=True) or solution

    def _alone(self, suspects: Sequence[Contingency]) -> dict[Contingency, Cause]:
        """Those that no dispatch secures, even with no other outage to think of."""
        causes: dict[Contingency, Cause] = {}
        for outage in dict.fromkeys(each.outage for each in suspects):
            alike = [each for each in suspects if each.outage == outage]
            if not (trial := self._problem.solve((), alike)):
                causes |= dict.fromkeys(alike, Cause.NO_SOLUTION)
            elif broken := {each: found for each, found in trial.violations.items() if found}:
                causes |= dict.fromkeys(broken, Cause.UNSECURABLE)
                self._evidence |= broken
        return causes

    def _result(self, contingency: Contingency, replay: Replay) -> OutageResult:
        cause = None
        if replay.is_mendable:
            # Blame under limits that were drawn in proves nothing.
            causes = {} if self._views[contingency].has_margins else self._causes
            cause = causes.get(contingency, Cause.UNCONFIRMED)
        elif replay.violations:
            cause = Cause.LOST_LOAD
        evidence = self._evidence if cause == Cause.UNSECURABLE else self._solution.violations
        return OutageResult(
            contingency.outage,
            cause,
            replay.action,
            replay.violations,
            evidence.get(contingency, []) if cause in (Cause.UNSECURABLE, Cause.CONFLICT) else [],
            replay.failure,
            optimised=contingency in self._solution.actions,
            binding=contingency in self._solution.binding,
            severity_index=replay.severity_index,
            loading_pct=replay.loading_pct,
        )


def _dispatched(network: Network, optimum: State, gains: Floats) -> Network:
    """With the optimum's set-points, and its voltages for a power flow to start from."""
    buses, dc_buses, live = network.buses, network.dc_buses, optimum.buses.vm_pu > 0
    stored = np.where(optimum.statcoms.ec_pu > 0, optimum.statcoms.pc_mw, 0)
    return with_columns(
        network,
        {
            **set_points(network, optimum),
            "converter.droop_pu_per_mw": network.converters.droop_pu_per_mw / gains,
            "statcom.p_set_mw": stored * (network.statcoms.capacity_mwh > 0),
            "bus.vm_pu": np.where(live, optimum.buses.vm_pu, buses.vm_pu),
            "bus.va_deg": np.where(live, optimum.buses.va_deg, buses.va_deg),
            "dc_bus.v_pu": np.where(
                optimum.dc_buses.v_pu > 0, optimum.dc_buses.v_pu, dc_buses.v_pu
            ),
        },
    )
