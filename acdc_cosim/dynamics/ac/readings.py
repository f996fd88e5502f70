"""What can be read off the AC side at an instant."""

from dataclasses import dataclass

import numpy as np

from ...devices.branch import branch_state
from ...network.costs import cost_per_h
from ...network.state import BranchState, Saturation
from ...network.table import Columns, Complexes, Floats, Ints
from ...network.topology import DEAD
from .machines import ANGLE, MECHANICAL, SPEED
from .side import AcSide, Moment
from .sources import CURRENT, SETTING


@dataclass(frozen=True, eq=False)
class Rotors:
    """Per row of the machine table, in the units of `machines`. One that is out is in no island."""

    angle: Floats
    speed: Floats
    mechanical: Floats
    electrical: Floats
    inertia: Floats
    island: Ints

    def centres(self, values: Floats) -> Floats:
        """For each machine, its island's mean of these values, weighted by inertia."""
        islands, own = np.unique(self.island, return_inverse=True)
        weights = (islands[:, np.newaxis] == self.island) * self.inertia
        return (values @ weights.T / weights.sum(axis=1))[..., own]

    def spread(self) -> Floats:
        """The widest angle between two machines of one island."""
        widest = np.zeros(self.angle.shape[:-1])
        for island in set(self.island.tolist()) - {DEAD}:
            angles = self.angle[..., self.island == island]
            widest = np.maximum(widest, angles.max(axis=-1) - angles.min(axis=-1))
        return widest


def rotors(side: AcSide, moment: Moment) -> Rotors:
    machines, x = side.machines, moment.machines
    electrical = machines.electrical(moment.emf, moment.voltages[..., side.of_machines])
    return Rotors(x[ANGLE], x[SPEED], x[MECHANICAL], electrical, machines.inertia, side.islands)


def bus_voltages(side: AcSide, moment: Moment) -> Complexes:
    currents = side.currents(moment.emf, moment.sources, moment.terminals)
    return side.circuit.voltages.everywhere(currents)


def branches(side: AcSide, voltages: Complexes) -> BranchState:
    circuit = side.circuit
    ends = (voltages[end] for end in circuit.ends)
    return branch_state(side.network, circuit.y, circuit.closed, *ends)


def results(side: AcSide, moment: Moment) -> Columns:
    """Every signal of the `ac` federate that cannot be set."""
    network, live, voltages = side.network, side.circuit.live, bus_voltages(side, moment)
    flows, farms, vm_pu = branches(side, voltages), network.wind_farms, abs(voltages)
    demand = side.load_admittances.conj() * vm_pu[side.load_at] ** 2 * network.base_mva
    speeds = side.speeds(moment.machines, everywhere=True)
    columns = _of_injections(side, moment) | _of_rotors(side, moment)
    units, powers = network.generators, (columns["generator.p_mw"], columns["generator.q_mvar"])
    running = units.in_service & live[network.buses.rows_of(units.bus)]
    cost = (
        cost_per_h(network, "generator", *powers, running)
        + farms.cost_per_mwh @ columns["wind.p_mw"]
    )
    losses_mw = (flows.p_from_mw + flows.p_to_mw).sum()
    losses_mw += (columns["statcom.pc_mw"] - columns["statcom.p_mw"]).sum()
    return (
        columns
        | flows.columns()
        | {
            "bus.vm_pu": vm_pu,
            "bus.va_deg": np.angle(voltages, deg=True) * live,
            "bus.frequency_hz": (network.frequency_hz + speeds / (2 * np.pi)) * live,
            "load.p_mw": demand.real,
            "load.q_mvar": demand.imag,
            "tap_changer.ratio": side.ratios,
            "tap_changer.limit": np.full(len(side.ratios), Saturation.NONE),
            "phase_shifter.shift_deg": side.shifts_deg,
            "phase_shifter.limit": np.full(len(side.shifts_deg), Saturation.NONE),
            "system.load_mw": np.array([demand.real.sum()]),
            "system.ac_losses_mw": np.array([losses_mw]),
            "system.cost_per_h": np.array([cost]),
        }
    )


def _of_rotors(side: AcSide, moment: Moment) -> Columns:
    network, turning = side.network, rotors(side, moment)
    running, hertz = turning.island != DEAD, network.frequency_hz + turning.speed / (2 * np.pi)
    by_machine = {
        "generator.angle_deg": np.degrees(turning.angle - turning.centres(turning.angle)),
        "generator.frequency_hz": hertz,
        "generator.p_mechanical_mw": turning.mechanical * network.base_mva,
        "generator.emf_pu": abs(moment.emf),
    }
    columns = {key: np.full(len(network.generators), np.nan) for key in by_machine}
    for key, values in by_machine.items():
        columns[key][side.machines.units] = values * running
    weights = turning.inertia * running
    return columns | {
        "system.frequency_hz": np.array([hertz @ weights / weights.sum() if weights.any() else 0]),
        "system.angle_spread_deg": np.degrees(turning.spread()[np.newaxis]),
    }


def _of_injections(side: AcSide, moment: Moment) -> Columns:
    network, machines, sources = side.network, side.machines, side.sources
    base, columns = network.base_mva, Columns()
    voltage, current = moment.voltages[side.of_sources], moment.sources[CURRENT]
    for kind, places in sources.places.items():
        power = np.zeros(len(network.table(kind)), complex)
        power[sources.rows[kind]] = (voltage * current.conj())[places]
        if kind == "generator":
            at_bus = moment.voltages[side.of_machines]
            power[machines.units] = at_bus * ((moment.emf - at_bus) * machines.admittance).conj()
        columns |= {f"{kind}.p_mw": power.real * base, f"{kind}.q_mvar": power.imag * base}
    table, svcs, own = network.statcoms, sources.places["svc"], sources.places["statcom"]
    limits = sources.limits(moment.sources) if side.has_sources else np.zeros(0, int)
    running = table.in_service & (voltage[own] != 0)
    inner = (voltage[own] + (table.r_pu + 1j * table.x_pu) * current[own]) * running
    return columns | {
        "svc.b_mvar": moment.sources[SETTING, svcs].real * base,
        "svc.limit": limits[svcs],
        "statcom.pc_mw": (inner * current[own].conj()).real * base,
        "statcom.qc_mvar": (inner * current[own].conj()).imag * base,
        "statcom.ec_pu": abs(inner),
        "statcom.loading_pct": 100 * abs(current[own]) / np.where(running, table.i_max_pu, np.inf),
        "statcom.limit": limits[own],
    }
