"""Terminals: where converters and series devices meet the AC network."""

from typing import NamedTuple, Protocol

import casadi
import numpy as np

from ..network.groups import among, first_in_group, spanning
from ..network.model import Network
from ..network.table import NONE, Bools, Floats, Ints
from ..network.terminals import Conditions, Measurements, Reactive, Sensitivities
from ..network.topology import Islands
from ..solvers.kernel import KernelTerm, Scalar
from .ac_grid import AcGrid, Injections
from .branch import Branches
from .generator import Generators
from .phasor import Phasor


class TerminalControl(Protocol):
    """The controls of one kind of device, as the AC network sees them.

    Modes change only in `adjust` and `fall_back`, which are called on settled or failed solves. So
    a federation and the monolithic solve go through the same modes in the same order.
    """

    def begin(self, network: Network) -> None:
        """Start a solve with no limit in force."""

    def conditions(self) -> Conditions: ...

    def observe(self, measured: Measurements) -> None:
        """Check the limits at a solution of the network."""

    @property
    def unsettled(self) -> bool:
        """Whether the last solution calls for other modes."""

    def adjust(self, sensitivities: Sensitivities) -> None:
        """Take those modes. The sensitivities are those of its sensed terminals."""

    @property
    def can_fall_back(self) -> bool:
        """Whether there is an easier mode to try when the network has no solution."""

    def fall_back(self) -> None: ...


def shunt_power(
    q: Scalar, q_partner: Scalar, b: Scalar, vm: Scalar, *, merged: Scalar
) -> dict[str, Scalar]:
    return {"beyond_susceptance": q + merged * q_partner - b * vm**2}


def inner_source(
    vm: Scalar, va: Scalar, p: Scalar, q: Scalar, *, r: Scalar, x: Scalar
) -> dict[str, Scalar]:
    source = Phasor(vm) + Phasor(r, x) * Phasor(p / vm, -q / vm)
    return {
        "magnitude": casadi.sqrt(source.squared_magnitude()),
        "angle": va + casadi.atan2(source.imag, source.real),
    }


def series_link(
    p_1: Scalar, p_2: Scalar, vm_1: Scalar, vm_2: Scalar, va_1: Scalar, va_2: Scalar
) -> dict[str, Scalar]:
    return {"power": p_1 + p_2, "magnitude": vm_1 - vm_2, "angle": va_1 - va_2}


class Holding(NamedTuple):
    """How conditions of one form are met. The first three cover P, Q and B of all terminals."""

    fixed: Bools
    held: Ints  # those that are fixed, among them
    asked: Bools  # whether each of those takes the value that is asked for, or else zero
    active: Bools  # per row
    merged: Bools
    by_q: Bools
    voltages: Ints
    has_sources: bool


class Terminals(Injections):
    """`first` and `second` are the terminals of each series device, in that order."""

    def __init__(self, grid: AcGrid, bus_ids: Ints, series: Bools) -> None:
        super().__init__(grid, bus_ids)
        system = self.system
        self.first = first = np.flatnonzero(series)
        self.second = second = first + 1
        self.vm, self.va = vm, va = grid.vm[self.at], grid.va[self.at]
        self.b = system.new_variables(len(bus_ids))
        self._reactive = system.new_rows("the reactive condition at bus {}", bus_ids)
        partner = np.arange(len(bus_ids)) + series
        variables = [self.q, self.q[partner], self.b, vm]
        self._shunt = system.add(
            KernelTerm(shunt_power, variables, beyond_susceptance=self._reactive)
        )
        self._link = {
            name: system.new_rows("the series device at bus {}", bus_ids[first])
            for name in ("power", "magnitude", "angle")
        }
        pairs = [each[ends] for each in (self.p, vm, va) for ends in (first, second)]
        system.add(KernelTerm(series_link, pairs, **self._link))
        self._inner = {
            name: system.new_rows("the source at bus {}", bus_ids)
            for name in ("magnitude", "angle")
        }
        self._source = KernelTerm(inner_source, [vm, va, self.p, self.q], **self._inner)
        self._powers = np.concatenate([self.p, self.q, self.b])
        self._rows = np.concatenate([self._reactive, *self._inner.values(), *self._link.values()])

    def of_converters(self, network: Network) -> list[Ints]:
        """The variables of the converters' terminals: magnitude, angle, P and Q."""
        return [each[: len(network.converters)] for each in (self.vm, self.va, self.p, self.q)]

    def link(self, active: Bools, bypassed: Bools) -> None:
        """Per series device: let it pass any power, or make its two buses one with a shunt."""
        system, first, second = self.system, self.first, self.second
        # Ideal bypasses in parallel leave the split of the flow open; the first one takes it all.
        merged = spanning(self.at[first], self.at[second], bypassed)
        carrying = active | merged
        system.require(self._link["power"], 0, where=carrying)
        system.require(self._link["magnitude"], 0, where=merged)
        system.require(self._link["angle"], 0, where=merged)
        for ends in first, second:
            system.free(self.p[ends[carrying]])
            system.free(self.q[ends[carrying]])
        self._shunted, self._merged = np.zeros((2, len(self.at)), bool)
        self._shunted[first[bypassed]] = self._merged[first[merged]] = True
        self._shunt.set(merged=self._merged)
        system.free(self.q[self._shunted])
        system.require(self._reactive, 0, where=self._shunted)

    def offset(self, device: int, drop_pu: float, drop_rad: float) -> None:
        """Let voltage and angle fall by this much across a bypass."""
        for name, drop in ("magnitude", drop_pu), ("angle", drop_rad):
            row = self._link[name][[device]]
            self.system.require(row, drop, where=np.isfinite(self.system.row_lower[row]))

    def voltage_holders(
        self, node: Ints, asking: Bools, generators: Generators, islands: Islands
    ) -> tuple[Bools, Bools, Ints]:
        """The terminals and the generators that hold a voltage, and the nodes at which they do.

        A node has one voltage: a grid-forming terminal's, else a generator's, else another
        terminal's, else a regulator's.
        """
        regulating, count = generators.wanting_voltage(islands), len(asking)
        forming = np.zeros(count, bool)
        forming[: len(islands.reference_formers)] = islands.reference_formers
        rows = np.concatenate([self.at, generators.at, self.at])
        chosen = first_in_group(node[rows], np.concatenate([asking & forming, regulating, asking]))
        formers, leads, others = np.split(chosen, [count, count + len(regulating)])
        regulating &= among(generators.at, generators.at[leads])
        return formers | others, regulating, node[rows[chosen]]

    def holding(self, asked: Conditions, angles: Bools, voltages: Bools) -> Holding:
        """For `hold`. `angles` and `voltages` mark who may hold theirs."""
        system, live = self.system, self.grid.live[self.at]
        by_b = asked.reactive == Reactive.SUSCEPTANCE
        susceptive = live & by_b
        magnitudes = live & (asked.reactive == Reactive.INNER_VOLTAGE)
        linked = live & (asked.angle_group != NONE)
        system.fixed[self._powers] = True
        self.link(np.zeros(len(self.first), bool), (asked.bypassed & live)[self.first])
        system.free(self.p[angles | linked])
        system.free(self.q[voltages | susceptive | magnitudes])
        system.free(self.b[self._shunted & voltages])
        fixed = system.fixed[self._powers]
        links = (system.row_lower[rows] == 0 for rows in self._link.values())
        return Holding(
            fixed,
            held=np.flatnonzero(fixed),
            asked=np.concatenate([live, live, susceptive])[fixed],
            active=np.concatenate([self._shunted | susceptive, magnitudes, linked, *links]),
            merged=self._merged,
            by_q=~by_b,
            voltages=np.flatnonzero(voltages),
            has_sources=bool((magnitudes | linked).any()),
        )

    def hold(self, asked: Conditions, base_mva: float, how: Holding) -> None:
        """Meet the conditions. Powers that the solve decides start from their last values."""
        system, count, self._how = self.system, len(self.at), how
        powers = np.concatenate([asked.p_mw, asked.q_mvar, asked.b_mvar]) / base_mva
        system.fixed[self._powers] = how.fixed
        system.x[self._powers[how.held]] = np.where(how.asked, powers[how.held], 0)
        system.fix(self.vm[how.voltages], asked.vm_pu[how.voltages])
        self._shunt.set(merged=how.merged)
        targets = np.zeros(len(self._rows))
        np.copyto(targets[:count], powers[count : 2 * count], where=how.by_q)
        if how.has_sources:
            if self._source not in system.terms:
                system.add(self._source)
            self._source.set(r=asked.r_pu, x=asked.x_pu)
            targets[count : 3 * count] = np.append(asked.vm_pu, np.radians(asked.va_deg))
        system.require(self._rows, targets, where=how.active)

    def drop_sources(self) -> None:
        """For a solve that has the devices' own equations, which the sources stand for."""
        if len(self.at) and self._how.has_sources:
            for rows in self._inner.values():
                self.system.require(rows, 0, where=False)

    def as_held(self, equations: Bools, unknowns: Bools) -> None:
        """Undo, in these masks, what such a solve has changed since `hold`."""
        equations[self._rows], unknowns[self._powers] = self._how.active, ~self._how.fixed

    def measure(self, network: Network, islands: Islands, branches: Branches) -> Measurements:
        x, base_mva = self.system.x, network.base_mva
        vm_pu, va_deg, own_mw, corridor_mw = self.sense(branches)
        return Measurements.build(
            len(self.at),
            vm_pu=vm_pu,
            va_deg=va_deg,
            p_mw=x[self.p] * base_mva,
            q_mvar=x[self.q] * base_mva,
            island=islands.label[self.at],
            own_mw=own_mw,
            corridor_mw=corridor_mw,
        )

    def sense(self, branches: Branches) -> Floats:
        """The measurements that have `Sensitivities`, as rows in the order of those columns."""
        x, found = self.system.x, np.zeros((4, len(self.at)))
        found[0], found[1] = x[self.vm] * self.grid.live[self.at], np.degrees(x[self.va])
        if len(self.first):
            found[2:, self.first] = branches.corridor_flows_mw(x[self.p[self.second]])
        return found


def terminal_layout(network: Network) -> tuple[Ints, Bools]:
    """Each terminal's bus, and whether it is the first of a pair: converters, then HPFCs."""
    pairs = np.column_stack([network.hpfcs.from_bus, network.hpfcs.to_bus]).ravel()
    series = np.concatenate(
        [np.zeros(len(network.converters), bool), np.arange(len(pairs)) % 2 == 0]
    )
    return np.concatenate([network.converters.bus, pairs]), series
