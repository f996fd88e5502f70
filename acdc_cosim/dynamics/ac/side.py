"""The AC side in time: the trapezoidal rule on its states, with the network solved at each pass."""

from copy import copy
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from typing import Self

import numpy as np

from ...errors import NoSolutionError
from ...network.equivalents import Nortons
from ...network.model import Network
from ...network.regulated import branches_at
from ...network.table import Columns, Complexes, Floats, Ints
from ...network.topology import DEAD
from ...solvers.anderson import Anderson
from ..reference import Reference
from .circuit import Circuit
from .machines import SPEED, Machines
from .sources import CURRENT, Sources

_TOLERANCE_PU = 1e-9
_PLAIN_PASSES, _MAX_PASSES = 6, 200


@dataclass(frozen=True, eq=False)
class Moment:
    """The AC side's states, the terminals' source currents, and what follows from them."""

    machines: Floats
    sources: Complexes
    terminals: Complexes
    emf: Complexes
    voltages: Complexes  # at the ports


class AcSide:
    """The equations between two switchings. It never changes: `switched` gives the next one.

    The network is solved at its ports: the buses of the machines, of the sources, those that the
    sources watch, and the terminals. `solved` are the results of the first power flow.
    """

    def __init__(self, network: Network, solved: Columns, terminal_buses: Ints) -> None:
        buses = network.buses
        voltages = solved_voltages(solved)
        self.machines = Machines(network, solved, voltages)
        self.sources = Sources(network, solved, voltages)
        self.terminals = buses.rows_of(terminal_buses)
        self.first_voltages = voltages
        parts = self.machines.at, self.sources.at, self.sources.watched, self.terminals
        self.ports = np.concatenate(parts)
        spans = pairwise(accumulate(map(len, parts), initial=0))
        self.of_machines, self.of_sources, watched, self.of_terminals = (slice(*s) for s in spans)
        self._around_sources = slice(self.of_sources.start, watched.stop)
        self.has_sources = bool(len(self.sources.at))
        self.load_at = buses.rows_of(network.loads.bus)
        self._load_vm = np.where(voltages != 0, abs(voltages), 1)[self.load_at]
        taps, shifters = network.tap_changers, network.phase_shifters
        self._ratios = Reference(solved["tap_changer.ratio"], taps.ratio_set, taps.control)
        self._shifts = Reference(
            solved["phase_shifter.shift_deg"], shifters.shift_set_deg, shifters.control
        )
        self.ratios, self.shifts_deg = (
            solved["tap_changer.ratio"],
            solved["phase_shifter.shift_deg"],
        )
        self._wiring = self._loading = b""

    def started(self, network: Network, nortons: Nortons) -> tuple[Self, Moment]:
        unfaulted = replace(network, buses=network.buses.changed(faulted=False))
        side = self._under(unfaulted, nortons, tune=True)
        moment = side.moment(side.machines.first, side.sources.first, nortons.current)
        return side.switched(moment, network, nortons)

    def switched(self, moment: Moment, network: Network, nortons: Nortons) -> tuple[Self, Moment]:
        """The states keep their values, and the network is solved anew."""
        if network is self.network and _admittances(nortons) == _admittances(self.nortons):
            if np.array_equal(nortons.current, moment.terminals):
                return self, moment
            return self, self.moment(moment.machines, moment.sources, nortons.current)
        staying = network.generators.in_service & self.network.generators.in_service
        if (staying == network.generators.in_service).all():
            return self._switched(moment, network, nortons)
        # Generators come last, so that they are synchronised to what the other switches leave.
        without = replace(network, generators=network.generators.changed(in_service=staying))
        side, moment = self._switched(moment, without, nortons)
        return side._switched(moment, network, nortons)

    def _switched(self, moment: Moment, network: Network, nortons: Nortons) -> tuple[Self, Moment]:
        side, own = self._under(network, nortons), self.of_machines
        seen = moment.voltages[..., own], self.speeds(moment.machines)[..., own]
        machines = side.machines.switched(moment.machines, self.machines, *seen)
        if not np.array_equal(self.islands, side.islands):
            machines = side.machines.rejoined(machines, self.islands, side.islands)
        sources = side.sources.switched(moment.sources) if self.has_sources else moment.sources
        return side, side.moment(machines, sources, nortons.current)

    @property
    def islands(self) -> Ints:
        """Of the machines. One that is out is in none."""
        return np.where(self.machines.running, self.circuit.island[self.machines.at], DEAD)

    def moment(self, machines: Floats, sources: Complexes, terminals: Complexes) -> Moment:
        emf = self.machines.phasors(machines)
        voltages = self.circuit.voltages(self.currents(emf, sources, terminals))
        return Moment(machines, sources, terminals, emf, voltages)

    def currents(self, emf: Complexes, sources: Complexes, terminals: Complexes) -> Complexes:
        """Into each port."""
        currents = emf * self.machines.admittance
        if self.of_machines.stop == len(self.ports):
            return currents
        return np.concatenate([currents, sources[CURRENT], 0 * sources[CURRENT], terminals])

    def speeds(self, machines: Floats, *, everywhere: bool = False) -> Floats:
        """Frequency less the nominal one, in rad/s: at the ports, or at every bus."""
        fed = np.zeros((*machines.shape[1:-1], len(self.ports)))
        fed[..., self.of_machines] = machines[SPEED] * abs(self.machines.admittance)
        response = self.circuit.speeds
        return response.everywhere(fed) if everywhere else response(fed)

    def stepped(
        self,
        start: Moment,
        step_s: float | Floats,
        terminals: Complexes,
        guess: Moment | None = None,
        tolerance_pu: float = _TOLERANCE_PU,
    ) -> Moment:
        """The moment one step on, at which the terminals have these source currents.

        Cases that run side by side can each have their own step, in a column.
        """
        machines, sources, half_s = self.machines, self.sources, step_s / 2
        rates = machines.rates(start.machines, start.emf, start.voltages[..., self.of_machines])
        known, known_sources = start.machines + half_s * rates, start.sources
        if self.has_sources:
            known_sources = start.sources + half_s * sources.rates(
                start.sources, *self._seen(start)
            )
        x = guess.machines if guess else machines.predicted(start.machines, rates, step_s)
        y = (guess or start).sources
        last, anderson = self.moment(x, y, terminals), Anderson()
        for count in range(_MAX_PASSES):
            x = machines.corrected(known, x, last.emf, last.voltages[..., self.of_machines], half_s)
            if self.has_sources:
                y = sources.corrected(known_sources, y, *self._seen(last), half_s)
            moment = self.moment(x, y, terminals)
            change = abs(moment.emf - last.emf).max()
            if self.has_sources:
                change = max(change, abs(y - last.sources).max())
            if change < tolerance_pu:
                return moment
            if count >= _PLAIN_PASSES and np.isfinite(change):
                both = anderson.next(_flat(last), _flat(moment))
                x, y = (
                    both[: x.size].reshape(x.shape),
                    both[x.size :].view(complex).reshape(y.shape),
                )
                moment = self.moment(x, y, terminals)
            last = moment
        raise NoSolutionError(
            f"a step of {np.max(step_s):g} s does not converge; try a shorter one"
        )

    def _seen(self, moment: Moment) -> tuple[Complexes, Floats]:
        return moment.voltages[self._around_sources], self.speeds(moment.machines)[self.of_sources]

    network: Network
    nortons: Nortons
    circuit: Circuit
    load_admittances: Complexes
    terminal_impedances: Complexes

    def _under(self, network: Network, nortons: Nortons, *, tune: bool = False) -> Self:
        side = copy(self)
        side.network, side.nortons = network, nortons
        if tune or any(network.table(k) is not self.network.table(k) for k in ("generator", "bus")):
            side.machines = self.machines.under(network)
        taps, shifters, loads = network.tap_changers, network.phase_shifters, network.loads
        if len(taps) or len(shifters):
            side.ratios = _given(self._ratios(taps.ratio_set, taps.control), self.ratios)
            shifts_deg = self._shifts(shifters.shift_set_deg, shifters.control)
            side.shifts_deg = _given(shifts_deg, self.shifts_deg)
        demand = (loads.p_set_mw - 1j * loads.q_set_mvar) * loads.in_service / network.base_mva
        side.load_admittances = demand / self._load_vm**2
        side._connect()
        if self.has_sources:
            if tune:
                own = np.arange(len(self.ports))[self.of_sources]
                reach = side.circuit.voltages.to_unit_currents(own)[
                    np.arange(len(own)), own + len(own)
                ]
                side.sources.tune(network, abs(reach))
            side.sources = side.sources.under(network, side.circuit.live)
        return side

    def _connect(self) -> None:
        """Factorise the network, unless it is as before."""
        network, nortons, machines = self.network, self.nortons, self.machines
        buses = network.buses
        switches = buses.in_service, buses.faulted, buses.fault_r_pu, buses.fault_x_pu
        parts = machines.admittance, self.ratios, self.shifts_deg, network.branches.in_service
        wiring = b"".join(part.tobytes() for part in (*parts, *switches)) + _admittances(nortons)
        loading = self.load_admittances.tobytes()
        if (wiring, loading) == (self._wiring, self._loading):
            return
        admittances = np.concatenate([self.load_admittances, machines.admittance, nortons.shunt])
        shunts, sources = np.zeros(len(buses), complex), np.zeros(len(buses))
        np.add.at(shunts, np.concatenate([self.load_at, machines.at, self.terminals]), admittances)
        if wiring == self._wiring:
            self.circuit = self.circuit.with_shunts(shunts)
        else:
            np.add.at(sources, machines.at, abs(machines.admittance))
            np.add.at(sources, self.terminals, abs(nortons.shunt) * nortons.forms)
            branches = branches_at(network, self.ratios, self.shifts_deg)
            self.circuit = Circuit(
                network, branches, shunts, sources, self.terminals, nortons, self.ports
            )
        self._wiring, self._loading = wiring, loading
        own = np.arange(len(self.ports))[self.of_terminals]
        self.terminal_impedances = self.circuit.voltages.to_unit_currents(own)[:, own].T


def solved_voltages(solved: Columns) -> Complexes:
    return solved["bus.vm_pu"] * np.exp(1j * np.radians(solved["bus.va_deg"]))


def _admittances(nortons: Nortons) -> bytes:
    return nortons.shunt.tobytes() + nortons.series.tobytes() + nortons.forms.tobytes()


def _given(positions: Floats, otherwise: Floats) -> Floats:
    return np.where(np.isnan(positions), otherwise, positions)


def _flat(moment: Moment) -> Floats:
    return np.concatenate([moment.machines.ravel(), moment.sources.ravel().view(float)])
