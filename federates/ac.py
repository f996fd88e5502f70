"""The AC network. It knows terminals, not converters, and decides when a step has converged."""

from collections.abc import Mapping
from functools import partial
from itertools import accumulate, pairwise

import numpy as np

from acdc_cosim.dynamics.ac.side import AcSide, solved_voltages
from acdc_cosim.dynamics.device import Answer
from acdc_cosim.dynamics.leader import Leader
from acdc_cosim.errors import NoSolutionError
from acdc_cosim.formats.scenario import Scenario
from acdc_cosim.network.equivalents import Nortons, Span, Thevenin
from acdc_cosim.network.table import Columns, Floats, prefixed, under
from acdc_cosim.network.terminals import Conditions, Measurements
from acdc_cosim.runtime.federate import Action, Devices, Federate, Grid, Reply, Request
from acdc_cosim.runtime.in_time import Leading
from acdc_cosim.solvers.anderson import Anderson
from acdc_cosim.studies.ac_flow import AcFlow

_NUMBERS = ("p_mw", "q_mvar", "b_mvar", "vm_pu", "va_deg")
_AGREEMENT_PU = 1e-7
_MAX_PASSES = 60  # in one set of modes


class AcFederate(Grid):
    owns = ("ac",)

    @classmethod
    def for_run(cls, scenario: Scenario) -> Federate:
        return (DynamicAc if scenario.settings.dynamics else cls)(scenario)

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._flow: AcFlow | None = None
        self._restored: Columns = {}
        base_mva = scenario.network.base_mva
        self._units = np.array([base_mva, base_mva, base_mva, 1, np.degrees(1)])[:, np.newaxis]

    def solve(self, devices: Devices) -> None:
        replies = devices.start()
        flow = self._flow = self._flow or self._build(_conditions(replies))
        flow.begin(self.network)
        while True:  # devices have few modes to go through, and the runtime caps the exchanges
            try:
                replies = self._replies = self._agree(flow, devices, replies)
                turn = [name for name, reply in replies.items() if reply.unsettled]
                if not turn:
                    return
                sensed = np.flatnonzero(replies[turn[0]].conditions.sensed)
                sensitivities = flow.sensitivities(_rows(replies)[turn[0]].start + sensed)
                request = Request(Action.ADJUST, sensitivities=sensitivities)
            except NoSolutionError:
                request = Request(Action.FALL_BACK)
                turn = [name for name, reply in replies.items() if reply.can_fall_back]
                if not turn:
                    raise
            waiting = dict.fromkeys(replies, Request(Action.WAIT))
            replies = devices.exchange(waiting | {turn[0]: request})

    def _agree(
        self, flow: AcFlow, devices: Devices, replies: Mapping[str, Reply]
    ) -> Mapping[str, Reply]:
        """Solve and exchange until the devices ask for what the network was solved with."""
        used, anderson = _conditions(replies), Anderson()
        for _ in range(_MAX_PASSES):
            flow.hold(used)
            measured = flow.solve()
            if not replies:
                return replies
            replies = _sound(devices.exchange(_requests(replies, measured)))
            asked = _conditions(replies)
            before, after = self._per_unit(used), self._per_unit(asked)
            if asked.form != used.form:
                used, anderson = asked, Anderson()
            elif abs(after - before).max(initial=0) < _AGREEMENT_PU:
                return replies
            else:
                guess = anderson.next(before, after).reshape(len(_NUMBERS), -1) * self._units
                used = asked.changed(**dict(zip(_NUMBERS, guess, strict=True)))
        worst = int(abs(after - before).argmax()) % len(used)
        raise NoSolutionError(f"the terminal at bus {used.bus[worst]} does not settle")

    def results(self) -> Columns:
        assert self._flow
        return self._flow.results()

    def save(self) -> Columns:
        return (self._flow.save() if self._flow else self._restored) | super().save()

    def restore(self, saved: Columns) -> None:
        super().restore(saved)
        self._restored = saved

    def _build(self, conditions: Conditions) -> AcFlow:
        limits = self.scenario.settings.limits
        flow = AcFlow(
            self.scenario.network,
            conditions.bus,
            conditions.series,
            limits=limits,
            shared_slack=True,
        )
        if self._restored:
            flow.restore(self._restored)
        return flow

    def _per_unit(self, conditions: Conditions) -> Floats:
        return (np.array([conditions[name] for name in _NUMBERS]) / self._units).ravel()


class DynamicAc(Leading, AcFederate):
    _leader: Leader | None = None

    @property
    def opens_early(self) -> bool:
        return self._leader is not None and bool(len(self._leader.side.terminals))

    def solve(self, devices: Devices) -> None:
        if self._leader is None:
            super().solve(devices)
            self._start(devices)
            return
        with self.stepping(self._leader):
            for time_s in self.instants_s:
                after = partial(self.network_after, time_s)
                self._leader.advance(time_s, after, partial(_advance, devices))

    def last_word(self) -> Mapping[str, Request]:
        assert self._leader
        return {name: Request(Action.READ, seen=seen) for name, seen in self._leader.seen().items()}

    def results(self) -> Columns:
        assert self._leader
        return self._leader.results()

    def save(self) -> Columns:
        own = self._leader.save(self.scenario.network) if self._leader else {}
        return super().save() | prefixed("leader", own)

    def restore(self, saved: Columns) -> None:
        super().restore(saved)
        if self.origin:
            self._leader = self._leader_at_origin(0)
            self._leader.restore(self.scenario.network, under("leader", saved))

    def _start(self, devices: Devices) -> None:
        solved, rows = super().results(), _rows(self._replies)
        buses = _conditions(self._replies).bus
        voltages = solved_voltages(solved)[self.network.buses.rows_of(buses)]
        seen = {name: Thevenin.stiff(voltages[own]) for name, own in rows.items()}
        requests = {name: Request(Action.START, seen=seen[name]) for name in rows}
        replies = _sound(devices.exchange(requests)) if requests else {}
        self.note_origin(solved)
        self.origin |= Nortons.join([reply.nortons[0] for reply in replies.values()]).columns()
        ends = {name: np.array([own.start, own.stop]) for name, own in rows.items()}
        self.origin |= prefixed("rows", ends) | {"buses": buses}
        self._leader = self._leader_at_origin(self.time_s)

    def _leader_at_origin(self, time_s: float) -> Leader:
        (network, solved), keys = self.at_origin(), self.scenario.settings.dynamics
        assert keys
        in_order = sorted(under("rows", self.origin).items(), key=lambda item: item[1].tolist())
        rows = {name: slice(*map(int, ends)) for name, ends in in_order}
        side = AcSide(network, solved, self.origin["buses"].astype(int))
        started = side.started(network, Nortons.from_columns(self.origin))
        return Leader(*started, rows, time_s, keys.exchanges)


def _advance(devices: Devices, spans: Mapping[str, Span]) -> dict[str, Answer]:
    requests = {name: Request(Action.ADVANCE, span=span) for name, span in spans.items()}
    return {
        name: Answer(*each.nortons) for name, each in _sound(devices.exchange(requests)).items()
    }


def _sound(replies: Mapping[str, Reply]) -> Mapping[str, Reply]:
    for name, reply in replies.items():
        if reply.failure:
            raise NoSolutionError(f"{name}: {reply.failure}")
    return replies


def _conditions(replies: Mapping[str, Reply]) -> Conditions:
    return Conditions.join([reply.conditions for reply in replies.values()])


def _rows(replies: Mapping[str, Reply]) -> dict[str, slice]:
    """Where each federate's terminals stand among all."""
    ends = accumulate((len(reply.conditions) for reply in replies.values()), initial=0)
    return {name: slice(*span) for name, span in zip(replies, pairwise(ends), strict=True)}


def _requests(replies: Mapping[str, Reply], measured: Measurements) -> dict[str, Request]:
    return {n: Request(Action.MEASURE, measured.take(rows)) for n, rows in _rows(replies).items()}
