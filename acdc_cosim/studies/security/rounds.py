"""Screen, solve, repeat: only the outages that need it join the optimisation."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...network.limits import violations
from ...network.model import Network, with_columns
from ...network.state import State
from ...network.table import Floats
from ..batch.workers import Workers
from ..progress import Progress
from ..set_points import set_points
from .blame import Blame
from .coupled import CoupledProblem, Solution
from .results import Cause, OutageResult, SecureDispatch
from .screening import Replay, Screening, Trial
from .task import Contingency, Coupling, Intact, Rules
from .view import View

# Per intact state, in the first round. Those that join first often mend the others.
_MOST_JOINING, _CHOOSY_ROUNDS = 8, 2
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
        self._blame = Blame(self._problem)
        self._round = 1

    def run(self) -> list[SecureDispatch]:
        self._progress("Dispatching with no outage", None)
        self._adopt(unsecured := self._problem.solve_intact())
        # Load that the case itself leaves without supply is no outage's fault.
        self._unserved = [
            {each.signal for each in violations(network, state.columns())}
            for network, state in zip(self._networks, unsecured.states, strict=True)
        ]
        while True:
            replays = self._screen([each for each in self._all if each not in self._views])
            joining = self._worst(replays)
            replays |= self._replay_joined(search=False)
            changed = [*self._revise(replays), *joining]
            if not changed:
                break
            self._views |= {each: View.first(replays[each].given_way) for each in joining}
            self._round += 1
            if solution := self._blame.solve(changed, self._tell):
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
            with_dispatch(each.network, state, solution.gains)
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
        """Those that the optimisation should see otherwise, or not at all."""
        blame, revised, hopeless = self._blame, {}, []
        for each, view in self._views.items():
            replay, blamed = replays[each], each in blame.causes
            if (blamed or replay.is_mendable) and (new := replay.revise(view, blamed=blamed)):
                revised[each] = new
            elif replay.failure and blame.causes.get(each) == Cause.UNSECURABLE:
                hopeless.append(each)
        hopeless = [each for each in hopeless if each not in blame.hopeless]
        self._views |= revised
        blame.forgive(list(revised))
        blame.hopeless.update(hopeless)
        return [*revised, *hopeless]

    def _replays(self, trials: Sequence[Trial], progress: Progress) -> dict[Contingency, Replay]:
        job = Screening(self._networks, self._solution.x, self._rules)
        replays = self._workers.map(job, trials, progress)
        return {trial.contingency: replay for trial, replay in zip(trials, replays, strict=True)}

    def _tell(self, doing: str) -> None:
        self._progress(f"Round {self._round}: {doing}", None)

    def _told(self, doing: str, before: float = 0, part: float = 1) -> Progress:
        task = f"Round {self._round}: {doing}"
        return lambda _, done: self._progress(task, before + part * (done or 0))

    def _worst(self, replays: Mapping[Contingency, Replay]) -> list[Contingency]:
        """The most strained. At first, only one for each signal that is most to blame."""
        chosen: list[dict[str, Contingency]] = [{} for _ in self._states]
        for each, replay in sorted(replays.items(), key=lambda item: -item[1].strain):
            if replay.strain and len(chosen[each.state]) < _MOST_JOINING * self._round:
                signal = replay.worst * (self._round <= _CHOOSY_ROUNDS)
                chosen[each.state].setdefault(signal or str(each.outage), each)
        return [each for of_state in chosen for each in of_state.values()]

    def _result(self, contingency: Contingency, replay: Replay) -> OutageResult:
        cause, unserved = None, self._unserved[contingency.state]
        if replay.is_mendable:
            # Blame under limits that were drawn in proves nothing.
            causes = {} if self._views[contingency].has_margins else self._blame.causes
            cause = causes.get(contingency, Cause.UNCONFIRMED)
        elif any(each.signal not in unserved for each in replay.violations):
            cause = Cause.LOST_LOAD
        evidence = self._blame.evidence if cause == Cause.UNSECURABLE else self._solution.violations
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


def with_dispatch(network: Network, optimum: State, gains: Floats) -> Network:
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
