"""Wind farms: what the wind gives, or less if curtailed, at a set reactive power."""

from ..network.model import Network
from ..network.state import WindState
from .ac_grid import AcGrid, Injections
from .generator import cost_term


class WindFarms(Injections):
    def __init__(self, grid: AcGrid, network: Network) -> None:
        super().__init__(grid, network.wind_farms.bus)
        self.cost = cost_term(self)

    def load(self, network: Network) -> None:
        farms, base = network.wind_farms, network.base_mva
        self._network = network
        self.running = farms.in_service & self.grid.live[self.at]
        self.inject(farms.scheduled_mw / base, farms.q_set_mvar / base, self.running)
        self.system.bound(self.p, 0, farms.usable_mw / base)
        self.cost.set(c1=farms.cost_per_mwh * base)

    def release(self) -> None:
        self.system.free(self.p[self.running & (self._network.wind_farms.usable_mw > 0)])

    def state(self) -> WindState:
        x, base = self.system.x, self._network.base_mva
        bus = self._network.wind_farms.bus
        return WindState.build(len(bus), bus=bus, p_mw=x[self.p] * base, q_mvar=x[self.q] * base)
