"""DC buses and lines, with the loads and the wind at them."""

import numpy as np

from ..network.model import Network
from ..network.state import DcBusState, DcLineState
from ..network.table import Bools
from ..solvers.kernel import KernelTerm, Scalar
from ..solvers.system import System
from .ac_grid import VOLTAGE_WEIGHT
from .wind_farm import WindFarms


def dc_line(v_from: Scalar, v_to: Scalar, *, conductance: Scalar) -> dict[str, Scalar]:
    current = conductance * (v_from - v_to)
    p_from, p_to = v_from * current, -v_to * current
    return {"p_from": p_from, "p_to": p_to, "rated_from": p_from, "rated_to": p_to}


class DcGrid:
    """A balance row is the power that leaves its bus, and must equal minus the load."""

    def __init__(self, system: System, network: Network) -> None:
        buses, lines = network.dc_buses, network.dc_lines
        self.system = system
        start_pu = np.where(buses.v_pu > 0, buses.v_pu, 1)
        self.v = system.new_variables(len(buses), start_pu, max_step=0.1)
        system.name(self.v, "the voltage limit of DC bus {}", buses.id, weight=VOLTAGE_WEIGHT)
        self.balance = system.new_rows("the balance of DC bus {}", buses.id)
        self.wind = WindFarms(system, network, "dc_bus", p=self.balance)
        self._from, to = buses.rows_of(lines.from_bus), buses.rows_of(lines.to_bus)
        self._ratings = [system.new_rows("the rating of DC line {}", lines.ids) for _ in range(2)]
        self._lines = system.add(
            KernelTerm(
                dc_line,
                [self.v[self._from], self.v[to]],
                p_from=self.balance[self._from],
                p_to=self.balance[to],
                rated_from=self._ratings[0],
                rated_to=self._ratings[1],
            )
        )

    def load(self, network: Network, live: Bools) -> None:
        system, buses, lines = self.system, network.dc_buses, network.dc_lines
        self.live = live
        self._closed = closed = lines.in_service & live[self._from]
        system.free(self.v)
        system.fix(self.v[~live], 1)
        system.bound(self.v, buses.v_min_pu, buses.v_max_pu)
        self._lines.set(conductance=closed * lines.poles / np.where(closed, lines.r_pu, 1))
        # The sending end carries the most, so an upper limit on each end covers both directions.
        for rows in self._ratings:
            system.limit(rows, -np.inf, lines.rating_mw / network.base_mva, where=closed)
        self.feed(network)

    def feed(self, network: Network) -> None:
        """Take the loads and the wind alone."""
        self._network, load_pu = network, network.dc_buses.load_mw / network.base_mva
        self.system.require(self.balance, -load_pu, where=self.live)
        self.wind.load(network, self.live)

    def bus_state(self) -> DcBusState:
        ids = self._network.dc_buses.id
        return DcBusState.build(len(ids), id=ids, v_pu=self.system.x[self.v] * self.live)

    def line_state(self) -> DcLineState:
        lines, flows = self._network.dc_lines, self._lines.evaluate(self.system.x)
        p_from_mw, p_to_mw = (flows[end] * self._network.base_mva for end in ("p_from", "p_to"))
        rating_mw = np.where(self._closed, lines.rating_mw, np.inf)
        return DcLineState.build(
            len(lines),
            from_bus=lines.from_bus,
            to_bus=lines.to_bus,
            p_from_mw=p_from_mw,
            p_to_mw=p_to_mw,
            loading_pct=100 * np.maximum(p_from_mw, p_to_mw) / rating_mw,
        )
