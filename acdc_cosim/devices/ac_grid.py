"""AC buses with their loads and shunts, and the power balance that everything else adds to."""

import numpy as np

from ..network.model import Network
from ..network.state import BusState, LoadState
from ..network.table import Bools, Floats, Ints
from ..network.topology import Islands
from ..solvers.kernel import KernelTerm, Scalar
from ..solvers.system import System

# When limits conflict, 0.01 p.u. of voltage counts as much as 0.1 p.u. of power.
VOLTAGE_WEIGHT = 10


class AcGrid:
    """A balance row is the power that leaves its bus, and must equal minus the load."""

    def __init__(self, system: System, network: Network) -> None:
        buses = network.buses
        self.system = system
        start_pu = np.where(buses.vm_pu > 0, buses.vm_pu, 1)
        self.va = system.new_variables(len(buses), np.radians(buses.va_deg), max_step=1.5)
        self.vm = system.new_variables(len(buses), start_pu, max_step=0.3)
        system.name(self.vm, "the voltage limit of bus {}", buses.id, weight=VOLTAGE_WEIGHT)
        self.p_balance = system.new_rows("the active balance of bus {}", buses.id)
        self.q_balance = system.new_rows("the reactive balance of bus {}", buses.id)
        self.rows_of = buses.rows_of
        self.live = np.zeros(len(buses), bool)
        self._load_at = buses.rows_of(network.loads.bus)

    def load(self, network: Network, islands: Islands) -> None:
        """Free every live voltage. Dead buses are parked at 1 p.u., out of all equations."""
        system, buses, loads = self.system, network.buses, network.loads
        self._network, self._islands, self.live = network, islands, islands.live
        self._served = loads.in_service & self.live[self._load_at]
        for rows, demand in (self.p_balance, loads.p_set_mw), (self.q_balance, loads.q_set_mvar):
            total = np.bincount(self._load_at, demand * self._served, len(buses))
            system.require(rows, -total / network.base_mva, where=self.live)
        system.bound(self.vm, buses.vm_min_pu, buses.vm_max_pu)
        for variables, parked in (self.va, 0), (self.vm, 1):
            system.free(variables)
            system.fix(variables[~self.live], parked)

    def hold_angles(self, at: Ints, va_deg: Floats) -> None:
        """Fix one angle per island, and turn the rest of the island along with it."""
        x, label = self.system.x, self._islands.label
        turn = np.zeros(len(label))
        turn[label[at]] = np.radians(va_deg) - x[self.va[at]]
        x[self.va] += turn[label] * self.live
        self.system.fix(self.va[at], np.radians(va_deg))

    def voltages(self) -> np.ndarray:
        return self.system.x[self.vm] * np.exp(1j * self.system.x[self.va]) * self.live

    def bus_state(self) -> BusState:
        x, buses = self.system.x, self._network.buses
        vm_pu, va_deg = x[self.vm] * self.live, np.degrees(x[self.va])
        return BusState.build(len(buses), id=buses.id, vm_pu=vm_pu, va_deg=va_deg)

    def load_state(self) -> LoadState:
        loads = self._network.loads
        p_mw, q_mvar = loads.p_set_mw * self._served, loads.q_set_mvar * self._served
        return LoadState.build(len(loads), bus=loads.bus, p_mw=p_mw, q_mvar=q_mvar)


def injection(p: Scalar, q: Scalar) -> dict[str, Scalar]:
    return {"p": -p, "q": -q}


class Injections:
    """Active and reactive power into buses, as variables."""

    def __init__(self, grid: AcGrid, bus_ids: Ints) -> None:
        self.grid, self.system = grid, grid.system
        self.at = grid.rows_of(bus_ids)
        self.p = self.system.new_variables(len(bus_ids))
        self.q = self.system.new_variables(len(bus_ids))
        balances = {"p": grid.p_balance[self.at], "q": grid.q_balance[self.at]}
        self.system.add(KernelTerm(injection, [self.p, self.q], **balances))

    def inject(self, p: Floats, q: Floats, running: Bools) -> None:
        self.system.fix(self.p, np.where(running, p, 0))
        self.system.fix(self.q, np.where(running, q, 0))
