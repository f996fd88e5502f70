"""Who does what: the power flow's roles, and how each converter meets the AC network."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ...network.dc_roles import dc_roles
from ...network.dynamic_data import has_machine
from ...network.elements import ActiveControl, ConverterReactiveControl, ReactiveControl
from ...network.elements.dc import HOLDING_V_DC
from ...network.groups import among, first_by_rank, first_in_group
from ...network.model import Network
from ...network.table import NONE, Bools, Floats, Ints, one_of
from ...network.topology import components_through_hpfcs, dc_grids

LEVELLING = (*HOLDING_V_DC, ActiveControl.DROOP_AND_B)


class Kind(IntEnum):
    BLOCKED = 0
    FOLLOWING = 1  # a current source behind its PLL
    FORMING = 2  # a voltage source with an angle of its own
    LINKED = 3  # a voltage source at its DC grid's common angle


class Places:
    """Where the converters stand in the DC grids and the AC islands, with the switches as set."""

    def __init__(self, network: Network) -> None:
        buses, units, farms = network.buses, network.generators, network.wind_farms
        table, groups = network.converters, components_through_hpfcs(network)
        self.grids = dc_grids(network)
        self.at = network.dc_buses.rows_of(table.dc_bus)
        self.grid = self.grids[self.at]
        self.bus, unit_at = buses.rows_of(table.bus), buses.rows_of(units.bus)
        self.island = groups[self.bus]
        self.closed: Bools = table.in_service & buses.in_service[self.bus]

        def beside(rows: Ints) -> Bools:
            return among(self.island, groups[rows])

        turning = units.in_service & has_machine(network)
        farm_at = buses.rows_of(farms.bus[farms.in_service & (farms.bus != NONE)])
        self.beside_machine = beside(unit_at[turning])
        self.beside_slack = beside(unit_at[turning & buses.slack[unit_at]])
        self.beside_wind = beside(farm_at) | beside(unit_at[units.in_service & ~turning])
        regulating = units.in_service & (units.reactive_control == ReactiveControl.V)
        self.at_regulated_bus = among(self.bus, unit_at[regulating])

    def in_grid(self, chosen: Bools) -> Bools:
        """The converters that share a DC grid with one of these."""
        return among(self.grid, self.grid[chosen])

    def grid_sum(self, values: Floats | Bools) -> Floats:
        return np.bincount(self.grid, values, len(self.grids))[self.grid].astype(float)

    def of_first(self, chosen: Bools) -> Ints:
        """For each converter, the row of the first of these in its DC grid, or its own."""
        rows, leading = np.full(len(self.grids), NONE), first_in_group(self.grid, chosen)
        rows[self.grid[leading]] = np.flatnonzero(leading)
        return np.where(rows[self.grid] == NONE, np.arange(len(self.grid)), rows[self.grid])


@dataclass(frozen=True, eq=False)
class Roles:
    control: Ints
    kind: Ints
    tied: Bools
    levelling: Bools  # sets the level of its DC grid's voltage
    forms: Bools  # energises its AC island
    clock: Bools  # gives its island the nominal frequency


def roles(network: Network, places: Places, running: Bools, side: Floats) -> Roles:
    table = network.converters
    forming = running & table.forms_grid
    able = running & ~forming & (side == 0)
    modulating = table.reactive_control == ConverterReactiveControl.MODULATION
    found = dc_roles(table, places.grid, able, b_held=~modulating)
    linked = found.angle_group != NONE
    kind = np.select([forming, linked, running], [Kind.FORMING, Kind.LINKED, Kind.FOLLOWING])
    return Roles(
        found.control,
        kind,
        found.tied,
        levelling=able & one_of(found.control, LEVELLING),
        forms=forming | linked & ~places.beside_machine,
        clock=first_in_group(places.island, forming) & ~places.beside_slack,
    )


def reactive_controls(network: Network, places: Places, kind: Ints, voltage_rank: Floats) -> Ints:
    """A bus has one voltage. As in the power flow, whoever else asks for it follows its Mvar."""
    forming, controls = kind == Kind.FORMING, ConverterReactiveControl
    control = np.where(forming, controls.V, network.converters.reactive_control)
    asking = (control == controls.V) & (kind != Kind.BLOCKED)
    free = forming | (voltage_rank > 0) | (voltage_rank == 0) & ~places.at_regulated_bus
    holding = first_by_rank(places.bus, asking & free, ~forming)
    return np.where(asking & ~holding, controls.Q, control)
