"""The start of a simulated swing, and the network that the machines see along it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...devices.terminal import terminal_layout
from ...dynamics.ac.circuit import Circuit
from ...dynamics.ac.machines import ANGLE, EMF, machine_constants
from ...dynamics.ac.readings import bus_voltages
from ...dynamics.simulation import SAME_TIME_S, Simulation
from ...network.dynamic_data import OUT_OF_STEP_RAD, has_machine
from ...network.elements import Branches
from ...network.elements.facts import CONVERTING
from ...network.equivalents import Nortons
from ...network.faults import Fault
from ...network.model import Network
from ...network.regulated import branches_at
from ...network.state import HpfcLimit, State
from ...network.table import NONE, Bools, Complexes, Floats, Ints, one_of
from ...network.topology import converter_grids, dc_grids
from ..stability.swing import STEP_S, instants

# The optimiser takes one step for this many of the simulator.
_STRIDE = 3
_BYPASS_PU = -1e4j


@dataclass(frozen=True, eq=False)
class Motion:
    """A row per instant, from the fault's start on. Its clearing has two, before and after."""

    time_s: Floats
    cleared: Bools
    machines: Floats  # by state, instant and machine
    currents: Complexes  # of the machines, each in the frame of its emf
    voltages: Complexes  # of the buses
    tied: Bools  # the HPFCs whose flow the network decides, as they are bypassed or saturated


def recorded(network: Network, flow: State, fault: Fault, ends_s: Sequence[float]) -> Motion:
    """Up to the last of `ends_s`, which are all among its instants, or to a loss of synchronism."""
    simulation, rows = Simulation(network, flow.columns()), []
    for now_s in instants(simulation, network, fault, max(ends_s), STEP_S):
        side, moment = simulation.leader.side, simulation.leader.moment
        currents = (moment.emf - moment.voltages[side.of_machines]) * side.machines.admittance
        currents *= np.exp(-1j * moment.machines[ANGLE])
        voltages = bus_voltages(side, moment)
        rows.append((now_s, moment.machines, currents, voltages, _tied(simulation)))
        if simulation.rotors().spread() > OUT_OF_STEP_RAD:
            break
    time_s, machines, currents, voltages, tied = map(np.array, zip(*rows[1:], strict=True))
    switched = np.diff(time_s, prepend=-1) == 0
    kept = (np.arange(len(time_s)) % _STRIDE == 0) | switched | np.append(switched[1:], True)
    kept |= (abs(time_s[:, np.newaxis] - ends_s) < SAME_TIME_S).any(axis=1)
    cleared = np.cumsum(switched) > 0
    machines = machines[kept].swapaxes(0, 1)
    return Motion(time_s[kept], cleared[kept], machines, currents[kept], voltages[kept], tied[kept])


def _tied(simulation: Simulation) -> Bools:
    if "hpfc" not in simulation.followers:
        return np.zeros(0, bool)
    results = simulation.followers["hpfc"].results(simulation.leader.seen()["hpfc"])
    saturated = results["hpfc.limit"] == HpfcLimit.SERIES_VOLTAGE
    return saturated | ~one_of(results["hpfc.mode"], CONVERTING)


class Reduction:
    """The grid at an operating point as branches, machines and an admittance at each bus.

    That admittance draws what the other two leave over. So it stands for loads, converters, HPFCs
    and regulators alike, and for any move of a tap. It can change only at the `varying` buses.
    """

    def __init__(self, network: Network, flow: State) -> None:
        buses, generators, units = network.buses, flow.generators, network.machines.generator - 1
        self.network, self._flow, self.units = network, flow, units
        self.at = buses.rows_of(network.generators.bus[units])
        self.live = flow.buses.vm_pu > 0
        self.running = network.generators.in_service[units] & self.live[self.at]
        self.varying = _varying_buses(network, self.live)
        branches, power = flow.branches, np.zeros(len(buses), complex)
        for bus_ids, into_bus in (
            (generators.bus[units], (generators.p_mw + 1j * generators.q_mvar)[units]),
            (branches.from_bus, -branches.p_from_mw - 1j * branches.q_from_mvar),
            (branches.to_bus, -branches.p_to_mw - 1j * branches.q_to_mvar),
        ):
            np.add.at(power, buses.rows_of(bus_ids), into_bus)
        drawn = power.conj() / np.where(self.live, flow.buses.vm_pu, 1) ** 2
        self.admittances = (drawn - buses.g_mw - 1j * buses.b_mvar) / network.base_mva

    def branches(self, network: Network) -> Branches:
        return branches_at(
            network, self._flow.tap_changers.ratio, self._flow.phase_shifters.shift_deg
        )

    def currents(self, fault: Fault, motion: Motion) -> tuple[Complexes, Complexes]:
        """Each machine's current at each instant: per unit of each emf, and of each admittance.

        The first is the network, reduced to the emfs. The second is in the machine's own frame.
        """
        networks = fault.during(self.network), fault.after(self.network)
        switches = np.column_stack([motion.cleared, motion.tied])
        distinct, stage = np.unique(switches, axis=0, return_inverse=True)
        stages = [self._stage(networks[int(each[0])], each[1:]) for each in distinct]
        by_emf, by_drawn = (np.array(each)[stage] for each in zip(*stages, strict=True))
        to_own_frame = np.exp(-1j * motion.machines[ANGLE]) * (motion.machines[EMF] > 0)
        voltages = motion.voltages[:, np.newaxis, self.varying]
        return by_emf, by_drawn * voltages * to_own_frame[..., np.newaxis]

    def _stage(self, network: Network, tied: Bools) -> tuple[Complexes, Complexes]:
        """The machines' currents per unit of each emf, and of a current drawn at a varying bus."""
        buses, count = network.buses, len(self.at)
        running = self.running & network.generators.in_service[self.units]
        own, remains = running / machine_constants(network)[0], _remaining(self.network, network)
        shunts, sources = self.admittances * remains, np.zeros(len(buses))
        np.add.at(shunts, self.at, own)
        np.add.at(sources, self.at, abs(own))
        terminal_buses, is_first = terminal_layout(network)
        nortons = Nortons.open(len(is_first))
        nortons.series[is_first] = _BYPASS_PU * tied
        ports, terminals = np.append(self.at, self.varying), buses.rows_of(terminal_buses)
        circuit = Circuit(
            network, self.branches(network), shunts, sources, terminals, nortons, ports
        )
        impedances = circuit.voltages.to_unit_currents(np.arange(len(ports))).T[:count]
        drawn = own[:, np.newaxis] * impedances
        return np.diag(own) - drawn[:, :count] * own, drawn[:, count:] * remains[self.varying]


def _varying_buses(network: Network, live: Bools) -> Ints:
    tapped = np.append(network.tap_changers.branch, network.phase_shifters.branch) - 1
    bus_ids = np.concatenate(
        [
            *(network.table(kind)["bus"] for kind in ("load", "wind", "svc", "statcom")),
            *(network.branches[end][tapped] for end in ("from_bus", "to_bus")),
            network.generators.bus[~has_machine(network)],
            terminal_layout(network)[0],
        ]
    )
    rows = np.unique(network.buses.rows_of(bus_ids[bus_ids != NONE]))
    return rows[live[rows]]


def _remaining(before: Network, after: Network) -> Bools:
    """Per bus: no device there is tripped, or cut off from every other converter by a trip."""

    def tripped(kind: str) -> Bools:
        return before.table(kind)["in_service"] & ~after.table(kind)["in_service"]

    converters, grid = after.converters, converter_grids(after)
    running = converters.in_service
    partners = np.bincount(grid, running, len(dc_grids(after)))[grid] - running
    parted = (tripped("converter").any() or tripped("dc_line").any()) & (partners == 0)
    gone = [
        converters.bus[tripped("converter") | parted],
        after.generators.bus[tripped("generator") & ~has_machine(after)],
    ]
    return ~np.isin(after.buses.id, np.concatenate(gone))
