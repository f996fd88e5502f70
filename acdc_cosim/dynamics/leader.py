"""The AC side's part in a time step: it leads, and the device federates follow.

It predicts the end of a span, and sends each federate the network's Thevenin equivalent at both
ends. The federate integrates against that in sub-steps of its own, so its fast loops see the
network's true impedance. It answers with its Norton equivalent, and the AC side corrects.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from ..errors import NoSolutionError
from ..network.corridors import corridor_flows
from ..network.elements import HpfcActiveControl
from ..network.equivalents import Nortons, Span, Thevenin
from ..network.model import Network, changes_between, with_packed_changes
from ..network.table import Columns, Floats
from ..solvers.anderson import Anderson
from .ac import readings
from .ac.side import AcSide, Moment
from .device import Answer

Exchange = Callable[[Mapping[str, Span]], Mapping[str, Answer]]

_AGREEMENT_PU = 1e-8
_GUESS_PU = 1e-6  # for a prediction, whose terminal currents are further off than that
# A step that its given exchanges leave further off than this gets more.
_ROUGH_PU = 1e-2
_MAX_EXCHANGES = 40


class Leader:
    """`rows` says where each federate's terminals stand among all.

    With a number of `exchanges`, a span ends after those. Otherwise it ends when both sides agree.
    """

    def __init__(
        self,
        side: AcSide,
        moment: Moment,
        rows: Mapping[str, slice],
        time_s: float = 0.0,
        exchanges: int | None = None,
    ) -> None:
        self.side, self.moment, self.time_s = side, moment, time_s
        self._rows, self._exchanges = rows, exchanges
        self.mismatch_pu = 0.0  # of the voltages that the devices last integrated against
        self._seen: tuple[AcSide | None, Moment | None, dict[str, Thevenin]] = None, None, {}

    def advance(
        self, end_s: float, network_after: Callable[[], Network], exchange: Exchange
    ) -> None:
        """Step to `end_s`, and switch there. `network_after` is not asked for until then."""
        side, start, step_s = self.side, self.moment, end_s - self.time_s
        if self._rows:
            moment, after = self._agree(end_s, exchange)
        else:
            moment, after = side.stepped(start, step_s, start.terminals), side.nortons
        self.side, self.moment = side.switched(moment, network_after(), after)
        self.time_s = end_s

    def _agree(self, end_s: float, exchange: Exchange) -> tuple[Moment, Nortons]:
        side, start, step_s = self.side, self.moment, end_s - self.time_s
        first, anderson = self.seen(), Anderson()
        sharing = bool((side.network.hpfcs.active_control == HpfcActiveControl.SHARE).any())
        turn = side.speeds(start.machines)[side.of_terminals] * step_s
        moment = side.stepped(start, step_s, start.terminals * np.exp(1j * turn), None, _GUESS_PU)
        sent = self._seen_at(moment, metered=sharing)
        for count in range(1, _MAX_EXCHANGES + 1):
            answers = exchange({n: Span(self.time_s, end_s, first[n], sent[n]) for n in sent})
            currents = np.concatenate([answers[name].before.current for name in self._rows])
            used, moment = moment.terminals, side.stepped(start, step_s, currents, moment)
            due = self._seen_at(moment, metered=sharing)
            self.mismatch_pu = max(
                abs(due[n].voltage - sent[n].voltage).max(initial=0) for n in sent
            )
            is_last = self._exchanges is not None and count >= self._exchanges
            if self.mismatch_pu < (_ROUGH_PU if is_last else _AGREEMENT_PU):
                return moment, Nortons.join([answers[name].after for name in self._rows])
            if count > 2:
                currents = anderson.next(used.view(float), currents.view(float)).view(complex)
                moment = side.stepped(start, step_s, currents, moment)
                due = self._seen_at(moment, metered=sharing)
            sent = due
        raise NoSolutionError(
            f"the network and its devices do not agree at {end_s:g} s; try a shorter step"
        )

    def seen(self) -> dict[str, Thevenin]:
        """The network as each federate sees it now."""
        if self._seen[:2] != (self.side, self.moment):
            self._seen = self.side, self.moment, self._seen_at(self.moment, metered=True)
        return self._seen[2]

    def _seen_at(self, moment: Moment, *, metered: bool) -> dict[str, Thevenin]:
        side = self.side
        voltages, island = moment.voltages[side.of_terminals], side.circuit.island[side.terminals]
        speeds = side.speeds(moment.machines)[side.of_terminals]
        metered_mw = self._metered(moment) if metered else np.zeros((2, len(island)))
        seen = {}
        for name, rows in self._rows.items():
            impedance = side.terminal_impedances[rows, rows]
            unfed = voltages[rows] - impedance @ moment.terminals[rows]
            own_mw, corridor_mw = metered_mw[:, rows]
            seen[name] = Thevenin(unfed, impedance, speeds[rows], island[rows], own_mw, corridor_mw)
        return seen

    def _metered(self, moment: Moment) -> Floats:
        side, network = self.side, self.side.network
        metered_mw = np.zeros((2, len(side.terminals)))
        if len(network.corridors):
            voltages = moment.voltages[side.of_terminals]
            currents = replace(side.nortons, current=moment.terminals).into_buses(voltages)
            first = len(voltages) - 2 * len(network.hpfcs)
            passed_mw = (voltages * currents.conj()).real[first + 1 :: 2] * network.base_mva
            flows = readings.branches(side, readings.bus_voltages(side, moment))
            metered_mw[:, first::2] = corridor_flows(network, flows, passed_mw)
        return metered_mw

    def save(self, case: Network) -> Columns:
        moment, nortons = self.moment, replace(self.side.nortons, current=self.moment.terminals)
        return nortons.columns() | {
            "time_s": np.array([self.time_s]),
            "network": changes_between(case, self.side.network),
            "machines": moment.machines.ravel(),
            "sources": moment.sources.ravel().view(float),
        }

    def restore(self, case: Network, saved: Columns) -> None:
        """Into one that was started from the same power flow."""
        network, nortons = with_packed_changes(case, saved["network"]), Nortons.from_columns(saved)
        self.side = side = self.side.switched(self.moment, network, nortons)[0]
        machines = saved["machines"].reshape(self.moment.machines.shape)
        sources = saved["sources"].view(complex).reshape(self.moment.sources.shape)
        self.moment = side.moment(machines, sources, nortons.current)
        self.time_s = float(saved["time_s"][0])

    def results(self) -> Columns:
        mismatch = {"system.mismatch_pu": np.array([self.mismatch_pu])}
        return readings.results(self.side, self.moment) | mismatch
