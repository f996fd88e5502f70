"""Wind farms: what the wind gives, or less if curtailed, at a set reactive power."""

import numpy as np

from ..network.model import Network
from ..network.state import WindState
from ..network.table import NONE, Bools, Floats, Ints
from ..solvers.kernel import KernelTerm
from ..solvers.system import System
from .ac_grid import injection
from .costs import quadratic_cost_term


class WindFarms:
    """The farms at one `kind` of bus, whose balance rows are `p` and, at AC buses, `q`."""

    def __init__(self, system: System, network: Network, kind: str, **balances: Ints) -> None:
        self._system, bus_ids = system, network.wind_farms[kind]
        self.rows = np.flatnonzero(bus_ids != NONE)
        self._at = network.table(kind).rows_of(bus_ids[self.rows])
        self.p, self._q = (system.new_variables(len(self.rows)) for _ in "pq")
        rows = {name: balance[self._at] for name, balance in balances.items()}
        system.add(KernelTerm(injection, [self.p, self._q], **rows))
        self.cost = quadratic_cost_term(self.p)

    def load(self, network: Network, live_buses: Bools) -> None:
        self._network, base = network, network.base_mva
        self._farms = farms = network.wind_farms.take(self.rows)
        self._running = running = farms.in_service & live_buses[self._at]
        self._system.fix(self.p, running * farms.scheduled_mw / base)
        self._system.fix(self._q, running * farms.q_set_mvar / base)

    def release(self, held: Bools, *, priced: bool) -> None:
        """Let an optimiser curtail the farms that are not `held` at their caps."""
        farms, base = self._farms, self._network.base_mva
        self._system.bound(self.p, 0, farms.usable_mw / base)
        self._system.free(self.p[self._running & (farms.usable_mw > 0) & ~held[self.rows]])
        self.cost.set(c1=farms.cost_per_mwh * base * priced)

    def curtailed_mw(self) -> float:
        used_mw = self._system.x[self.p] * self._network.base_mva
        return float((self._farms.usable_mw * self._running - used_mw).sum())

    def cost_per_h(self) -> float:
        return float(self._farms.cost_per_mwh @ self._system.x[self.p] * self._network.base_mva)

    def state(self) -> WindState:
        """Farms at the other kind of bus read zero."""
        farms = self._network.wind_farms
        p_mw, q_mvar = self._spread(self.p), self._spread(self._q)
        places = {"bus": farms.bus, "dc_bus": farms.dc_bus}
        return WindState.build(len(farms), **places, p_mw=p_mw, q_mvar=q_mvar)

    def _spread(self, variables: Ints) -> Floats:
        values = np.zeros(len(self._network.wind_farms))
        values[self.rows] = self._system.x[variables] * self._network.base_mva
        return values
