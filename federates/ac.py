"""The AC network. It knows terminals, not converters, and decides when a step has converged."""

from collections.abc import Mapping
from itertools import accumulate, pairwise

import numpy as np

from acdc_cosim.errors import NoSolutionError
from acdc_cosim.formats.scenario import Scenario
from acdc_cosim.network.table import Columns, Floats
from acdc_cosim.network.terminals import Conditions, Measurements
from acdc_cosim.runtime.federate import Action, Devices, Grid, Reply, Request
from acdc_cosim.solvers.anderson import Anderson
from acdc_cosim.studies.ac_flow import AcFlow

_NUMBERS = ("p_mw", "q_mvar", "b_mvar", "vm_pu", "va_deg")
_AGREEMENT_PU = 1e-7
_MAX_PASSES = 60  # in one set of modes


class AcFederate(Grid):
    owns = ("ac",)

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
                replies = self._agree(flow, devices, replies)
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
            replies = devices.exchange(_requests(replies, measured))
            for name, reply in replies.items():
                if reply.failure:
                    raise NoSolutionError(f"{name}: {reply.failure}")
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


def _conditions(replies: Mapping[str, Reply]) -> Conditions:
    return Conditions.join([reply.conditions for reply in replies.values()])


def _rows(replies: Mapping[str, Reply]) -> dict[str, slice]:
    """Where each federate's terminals stand among all."""
    ends = accumulate((len(reply.conditions) for reply in replies.values()), initial=0)
    return {name: slice(*span) for name, span in zip(replies, pairwise(ends), strict=True)}


def _requests(replies: Mapping[str, Reply], measured: Measurements) -> dict[str, Request]:
    return {n: Request(Action.MEASURE, measured.take(rows)) for n, rows in _rows(replies).items()}
