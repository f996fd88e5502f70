"""The AC network that stands for an AC/DC one. The user's rows come first, and keep their ids."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...network.elements import (
    Branches,
    Buses,
    ConverterReactiveControl,
    Converters,
    DcBuses,
    DcLines,
    Generators,
    Loads,
    ReactiveControl,
)
from ...network.elements.costs import CostRows
from ...network.elements.dc import HOLDING_V_DC
from ...network.groups import among, first_in_group
from ...network.model import Network, with_tables
from ...network.table import NONE, Bools, Floats, Ints
from .estimate import Estimate, Point, resistance_pu
from .stations import Stations

# A rating holds at both ends of a branch. To limit the power at one place, it goes on a reactance
# so small that its ends hardly differ, and the next branch takes that reactance back.
_GAUGE_PU = -1e-4
# Without a floor, a bus with no injection balances at zero volts whatever its currents.
_LEAST_VOLTAGE_PU = 0.1


class Origin(NamedTuple):
    """The user's element that an added one belongs to, and which part of it that is."""

    kind: str
    id: int
    part: str = ""

    @property
    def element(self) -> str:
        return f"{self.kind.replace('dc_', 'DC ')} {self.id}"

    def __str__(self) -> str:
        return f"{self.element}, {self.part}" if self.part else self.element


class Meter(NamedTuple):
    """Only a generator's power can be bounded, pinned or priced, so some stations are cut open.

    The generator `unit` gives to the bus `at` what `counter` takes from its `copy`. All are rows,
    one per station; where there is no cut, the two buses are one.
    """

    where: Bools
    at: Ints
    copy: Ints
    unit: Ints
    counter: Ints


class Circuit:
    """Its structure does not depend on the estimate. The `boxed` stations are cut for their Pc.

    Per station, these are bus rows: `inner` has the converter's voltage, and `ac_source` and
    `dc_source` have the generators `ac_unit` and `dc_unit`.
    The branch `ac_loss` ends at `ac_source`.
    """

    def __init__(self, stations: Stations, estimate: Estimate, boxed: Bools) -> None:
        self.stations, self.estimate, original = stations, estimate, stations.network
        self.origins: dict[tuple[str, int], Origin] = {}
        self._buses = original.buses.changed(dc_bus=NONE)
        self._branches = original.branches.changed(converter=NONE, dc_line=NONE)
        self._generators = original.generators
        self._all = np.ones(len(stations.ids), bool)
        self.gauge_shares = gauge_shares(stations, estimate.point)
        self._add_dc_grids()
        self.bus_meter = self._cut(stations.at, stations.metered, "AC bus")
        self._add_ladders()
        limits = {"p_min_mw": stations.table.pc_min_mw, "p_max_mw": stations.table.pc_max_mw}
        self.inner_meter = self._cut(self.inner, boxed, "inner bus", **limits)
        self._add_ac_sides()
        self._add_dc_sides()
        self._pin_voltages()
        self._choose_references()
        self.network = self._assembled()
        self.added_units = np.arange(len(original.generators), len(self._generators))

    def _add_dc_grids(self) -> None:
        network = self.stations.network
        buses, lines = network.dc_buses, network.dc_lines
        self.dc_buses = self._add_buses(
            [Origin("dc_bus", number) for number in buses.id.tolist()],
            base_kv=buses.base_kv,
            vm_pu=buses.v_pu,
            vm_min_pu=buses.v_min_pu,
            vm_max_pu=buses.v_max_pu,
            in_service=self.stations.dc_live,
        )
        self.dc_lines = self._add_branches(
            [Origin("dc_line", number) for number in lines.ids.tolist()],
            *(self.dc_buses[buses.rows_of(lines[end])] for end in ("from_bus", "to_bus")),
            r_pu=lines.r_pu / lines.poles,
            x_pu=0,
            rating_mva=lines.rating_mw,
            in_service=lines.in_service,
        )

    def _cut(self, at: Ints, where: Bools, place: str, **limits: ArrayLike) -> Meter:
        copy = self._beside(at, where, f"copy of its {place}")
        unit = self._add_units(at, f"power into its {place}", where, **limits)
        counter = self._add_units(copy, "opposite of that power", where)
        return Meter(where, at, copy, unit, counter)

    def _add_ladders(self) -> None:
        table, at = self.stations.table, self.bus_meter.copy
        ratio, r_pu, x_pu = table.transformer_ratio, table.transformer_r_pu, table.transformer_x_pu
        bare = (r_pu == 0) & (x_pu == 0)
        gauged = np.isfinite(table.rating_mva) | bare & (ratio != 1)
        rating_mva = table.rating_mva * self.gauge_shares[0]
        at = self._extend(at, gauged, "MVA gauge", x_pu=_GAUGE_PU, rating_mva=rating_mva)
        x_pu = x_pu - gauged * _GAUGE_PU / ratio**2
        at = self._extend(at, gauged | ~bare, "transformer", r_pu=r_pu, x_pu=x_pu, ratio=ratio)
        self._add_shunts("b_mvar", at, table.filter_b_pu)
        r_pu, x_pu = table.reactor_r_pu, table.reactor_x_pu
        self.inner = self._extend(at, (r_pu != 0) | (x_pu != 0), "reactor", r_pu=r_pu, x_pu=x_pu)
        own = self.inner != self.stations.at
        least_pu = np.maximum(table.ec_min_pu, _LEAST_VOLTAGE_PU)
        self._set(self.inner[own], vm_min_pu=least_pu[own], vm_max_pu=table.ec_max_pu[own])

    def _add_ac_sides(self) -> None:
        table, at, base = self.stations.table, self.inner_meter.copy, self._base_mva
        gauged = np.isfinite(table.sc_max_mva)
        rating_mva = table.sc_max_mva * self.gauge_shares[1]
        at = self._extend(at, gauged, "inner MVA gauge", x_pu=_GAUGE_PU, rating_mva=rating_mva)
        self.ac_loss = len(self._branches) + np.arange(len(at))
        self.ac_source = self._extend(
            at,
            self._all,
            "loss resistor",
            r_pu=resistance_pu(self.estimate.ac),
            x_pu=-_GAUGE_PU * gauged,
            rating_mva=table.i_max_pu * base,
            rated_by_current=True,
        )
        stiffness, p_mw = self.estimate.stiffness / base**2, self.estimate.ac_source[1] * base
        self.ac_unit = self._add_units(
            self.ac_source,
            "AC side",
            self._all,
            q_min_mvar=table.qc_min_mvar,
            q_max_mvar=table.qc_max_mvar,
            cost_per_h=stiffness * p_mw**2,
            cost_per_mwh=-2 * stiffness * p_mw,
            cost_per_mw2h=stiffness,
        )

    def _add_dc_sides(self) -> None:
        stations, table = self.stations, self.stations.table
        at, lossy = self.dc_buses[stations.dc_at], table.loss_dc_pu != 0
        self._add_shunts("g_mw", at, table.loss_g_pu)
        r_pu = resistance_pu(self.estimate.dc)
        self.dc_source = self._extend(at, lossy, "DC loss resistor", r_pu=r_pu, x_pu=0)
        # Resistors take no reactive power, so one reactive balance per grid follows from the
        # others. It is left to one generator, which then gives none, and so all angles are zero.
        self._dc_leads = first_in_group(stations.grid, self._all)
        most_mvar = np.where(self._dc_leads, np.inf, 0)
        self.dc_unit = self._add_units(
            self.dc_source, "DC side", self._all, q_min_mvar=-most_mvar, q_max_mvar=most_mvar
        )

    def _pin_voltages(self) -> None:
        stations, table = self.stations, self.stations.table
        for pinned, at, v_pu in (
            (stations.pin_reactive(ConverterReactiveControl.V), stations.at, table.vm_set_pu),
            (stations.pin_active(*HOLDING_V_DC), self.dc_buses[stations.dc_at], table.v_dc_set_pu),
        ):
            self._set(at[pinned], **dict.fromkeys(["vm_min_pu", "vm_max_pu"], v_pu[pinned]))

    def _choose_references(self) -> None:
        """One slack bus per island. A station's generator has it where no other does."""
        network, islands = self.stations.network, self.stations.islands
        kept = network.buses.rows_of(network.generators.bus[islands.reference_generators])
        island = islands.label[self.stations.at]
        forming = first_in_group(island, ~among(island, islands.label[kept]))
        self._buses = self._buses.changed(slack=False)
        outer, inner = self.bus_meter, self.inner_meter
        nearest = np.select([outer.where, inner.where], [outer.at, inner.at], self.ac_source)
        rows = [kept, nearest[forming], self.dc_source[self._dc_leads]]
        rows += [meter.copy[meter.where] for meter in (outer, inner)]
        self._set(np.concatenate(rows), slack=True)

    def _assembled(self) -> Network:
        network, ids = self.stations.network, self._buses.id
        # The empty loads keep the generators of a station's island from counting as cut off.
        fed = ids[np.concatenate([self.dc_buses, self.stations.at, self.inner, self.ac_source])]
        load_mw = np.append(network.dc_buses.load_mw, np.zeros(3 * len(self.inner)))
        farms = network.wind_farms
        bus, at_dc = farms.bus.copy(), farms.dc_bus != NONE
        bus[at_dc] = ids[self.dc_buses[network.dc_buses.rows_of(farms.dc_bus[at_dc])]]
        return with_tables(
            network,
            self._buses,
            self._branches,
            self._generators,
            Loads.join([network.loads, Loads.build(len(fed), bus=fed, p_set_mw=load_mw)]),
            farms.changed(bus=bus, dc_bus=NONE),
            *(table.build(0) for table in (DcBuses, DcLines, Converters)),
            *map(self._on_meters, (network.cost_terms, network.cost_points)),
        )

    def _on_meters(self, costs: CostRows) -> CostRows:
        """A converter's costs become those of its meter."""
        owners = costs.generator.copy()
        for number, row in zip(self.stations.ids, self.bus_meter.unit, strict=True):
            owners[costs.converter == number] = row + 1
        return costs.changed(generator=owners, converter=NONE).take(owners != NONE)

    @property
    def _base_mva(self) -> float:
        return self.stations.network.base_mva

    def _extend(self, at: Ints, where: Bools, part: str, **columns: ArrayLike) -> Ints:
        """Lead a branch from some stations' buses `at` to new ones. Returns where each now ends."""
        ends = self._beside(at, where, f"behind its {part}")
        chosen = {name: np.broadcast_to(value, len(at))[where] for name, value in columns.items()}
        self._add_branches(self._parts(part, where), at[where], ends[where], **chosen)
        return ends

    def _beside(self, at: Ints, where: Bools, part: str) -> Ints:
        """The buses `at`, with new ones of the same kind in place of some."""
        ends, near = at.copy(), self._buses.take(at[where])
        ends[where] = self._add_buses(
            self._parts(part, where),
            **{name: near[name] for name in ("base_kv", "area", "zone", "vm_pu", "va_deg")},
            vm_min_pu=_LEAST_VOLTAGE_PU,
            vm_max_pu=np.inf,
        )
        return ends

    def _parts(self, part: str, where: Bools) -> list[Origin]:
        return [Origin("converter", number, part) for number in self.stations.ids[where].tolist()]

    def _add_buses(self, origins: list[Origin], **columns: ArrayLike) -> Ints:
        ids = self._buses.id.max() + 1 + np.arange(len(origins))
        self._buses = Buses.join([self._buses, Buses.build(len(ids), id=ids, **columns)])
        return self._noted(self._buses, origins)

    def _add_branches(
        self, origins: list[Origin], near: Ints, far: Ints, **columns: ArrayLike
    ) -> Ints:
        ids = self._buses.id
        added = Branches.build(len(origins), from_bus=ids[near], to_bus=ids[far], **columns)
        self._branches = Branches.join([self._branches, added])
        return self._noted(self._branches, origins)

    def _add_units(self, at: Ints, part: str, where: Bools, **columns: ArrayLike) -> Ints:
        """Returns a row per station, and NONE for those that get no generator."""
        added = Generators.build(
            len(at),
            bus=self._buses.id[at],
            reactive_control=ReactiveControl.Q,
            **{"p_min_mw": -np.inf, "cost_per_mwh": 0, **columns},
        ).take(where)
        self._generators = Generators.join([self._generators, added])
        rows = np.full(len(at), NONE)
        rows[where] = self._noted(self._generators, self._parts(part, where))
        return rows

    def _noted(self, table: Buses | Branches | Generators, origins: list[Origin]) -> Ints:
        """The last rows of a table, which have these origins."""
        rows = np.arange(len(table) - len(origins), len(table))
        keys = ((table.kind, number) for number in table.ids[rows].tolist())
        self.origins.update(zip(keys, origins, strict=True))
        return rows

    def _add_shunts(self, name: str, at: Ints, values_pu: Floats) -> None:
        added = np.bincount(at, values_pu * self._base_mva, len(self._buses))
        self._buses = self._buses.changed(**{name: self._buses[name] + added})

    def _set(self, rows: Ints, **values: ArrayLike) -> None:
        columns = {name: self._buses[name].copy() for name in values}
        for name, column in columns.items():
            column[rows] = values[name]
        self._buses = self._buses.changed(**columns)


def gauge_shares(stations: Stations, point: Point) -> Floats:
    """For both MVA limits: the power at the gauge's fuller end, over the one that is limited."""
    rated = np.isfinite([stations.table.rating_mva, stations.table.sc_max_mva])
    admittances = np.conj([point.s / point.vm**2, point.sc / point.ec**2])
    return np.maximum(abs(1 + 1j * _GAUGE_PU * admittances * rated), 1)
