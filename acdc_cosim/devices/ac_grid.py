"""AC buses with their loads and shunts, and the power balance that everything else adds to."""

import numpy as np

from ..network.model import Network
from ..network.state import BusState, LoadState
from ..network.table import Bools, Complexes, Floats, Ints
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
        system.pair(self.p_balance, self.va)
        system.pair(self.q_balance, self.vm)
        # The same as slices, which numpy reads without a copy.
        self.va_span, self.vm_span = _span(self.va), _span(self.vm)
        self._balances = _span(self.p_balance), _span(self.q_balance)
        self.rows_of = buses.rows_of
        self.live = np.zeros(len(buses), bool)
        self._load_at = buses.rows_of(network.loads.bus)

    def load(self, network: Network, islands: Islands) -> None:
        """Free every live voltage. Dead buses are parked at 1 p.u., out of all equations."""
        system, buses = self.system, network.buses
        self._islands, self.live = islands, islands.live
        self._dead = np.flatnonzero(~self.live)
        system.bound(self.vm, buses.vm_min_pu, buses.vm_max_pu)
        system.fixed[self.va_span] = system.fixed[self.vm_span] = ~self.live
        self.serve(network)

    def serve(self, network: Network) -> None:
        """Take other loads, in the islands as they are."""
        system, loads, dead = self.system, network.loads, self._dead
        self._network, served = network, loads.in_service & self.live[self._load_at]
        self._demands = loads.p_set_mw * served, loads.q_set_mvar * served
        for rows, demand in zip(self._balances, self._demands, strict=True):
            total = np.bincount(self._load_at, demand, len(self.live))
            system.row_lower[rows] = system.row_upper[rows] = total / -network.base_mva
        if len(dead):
            system.require(np.append(self.p_balance[dead], self.q_balance[dead]), 0, where=False)
            system.x[self.va[dead]], system.x[self.vm[dead]] = 0, 1

    def hold_angles(self, at: Ints, va_deg: Floats) -> None:
        """Fix one angle per island, and turn the rest of the island along with it."""
        x, label, held, va = self.system.x, self._islands.label, self.va[at], np.radians(va_deg)
        if x[held].tobytes() != va.tobytes():
            turn = np.zeros(len(label))
            turn[label[at]] = va - x[held]
            x[self.va_span] += turn[label] * self.live
        self.system.fix(held, va)

    def phasors(self, x: Floats) -> Complexes:
        """Through the half angle's tangent, which numpy finds several times as fast as a sine."""
        tangent, vm = np.tan(0.5 * x[self.va_span]), x[self.vm_span]
        scale, v = vm / (0.5 + 0.5 * tangent * tangent), np.empty(len(vm), complex)
        np.subtract(scale, vm, out=v.real)
        np.multiply(scale, tangent, out=v.imag)
        return v

    def voltages(self) -> Complexes:
        v = self.phasors(self.system.x)
        v[self._dead] = 0
        return v

    def bus_state(self) -> BusState:
        x, buses = self.system.x, self._network.buses
        vm_pu, va_deg = x[self.vm_span] * self.live, np.degrees(x[self.va_span])
        return BusState.build(len(buses), id=buses.id, vm_pu=vm_pu, va_deg=va_deg)

    def load_state(self) -> LoadState:
        loads, (p_mw, q_mvar) = self._network.loads, self._demands
        return LoadState.build(len(loads), bus=loads.bus, p_mw=p_mw, q_mvar=q_mvar)


def _span(indices: Ints) -> slice:
    return slice(int(indices[0]), int(indices[-1]) + 1)


def injection(p: Scalar, q: Scalar) -> dict[str, Scalar]:
    return {"p": -p, "q": -q}


class InjectionTerm(KernelTerm):
    """The kernel at both balances, by a shorter way."""

    def __init__(self, variables: list[Ints], **balances: Ints) -> None:
        super().__init__(injection, variables, **balances)
        self._flat = self.variables.ravel()
        self._slopes = -np.ones(len(self._flat))

    def values(self, x: Floats) -> Floats:
        return -x[self._flat]

    def jacobian(self, x: Floats) -> Floats:
        return self._slopes


class Injections:
    """Active and reactive power into buses, as variables."""

    def __init__(self, grid: AcGrid, bus_ids: Ints) -> None:
        self.grid, self.system = grid, grid.system
        self.at = grid.rows_of(bus_ids)
        self.p = self.system.new_variables(len(bus_ids))
        self.q = self.system.new_variables(len(bus_ids))
        balances = {"p": grid.p_balance[self.at], "q": grid.q_balance[self.at]}
        self.system.add(InjectionTerm([self.p, self.q], **balances))

    def inject(self, p: Floats, q: Floats, running: Bools) -> None:
        self.system.fix(self.p, np.where(running, p, 0))
        self.system.fix(self.q, np.where(running, q, 0))
