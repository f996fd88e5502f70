"""What is energised, and how much an outage takes away from that."""

import numpy as np

from ...network.model import Network
from ...network.outages import Outage
from ...network.state import State
from ...network.table import NONE, Floats
from ...network.topology import dc_grids, energise


class Supply:
    def __init__(self, network: Network) -> None:
        islands, dc_live, running = energise(network, network.converters.regulates_dc)
        self._network, self.references = network, islands.reference_generators
        self.islands = len(np.unique(islands.label[islands.live]))
        self.dc_grids = len(np.unique(dc_grids(network)[dc_live]))
        rows_of, farms = network.buses.rows_of, network.wind_farms
        on_dc, wind = farms.dc_bus != NONE, farms.in_service.copy()
        wind[on_dc] &= dc_live[network.dc_buses.rows_of(farms.dc_bus[on_dc])]
        wind[~on_dc] &= islands.live[rows_of(farms.bus[~on_dc])]
        self.live = {"bus": islands.live, "dc_bus": dc_live, "converter": running, "wind": wind}
        for table in network.generators, network.loads:
            self.live[table.kind] = table.in_service & islands.live[rows_of(table.bus)]

    def is_split_in(self, after: "Supply") -> bool:
        dead = any((self.live[kind] & ~after.live[kind]).any() for kind in ("bus", "dc_bus"))
        return dead or after.islands > self.islands or after.dc_grids > self.dc_grids

    def disconnected_in(self, after: "Supply", outage: Outage | None) -> list[str]:
        """What goes with the outage."""
        names = (
            f"{kind}.{each}"
            for kind, live in self.live.items()
            for each in self._network.table(kind).ids[live & ~after.live[kind]]
        )
        return [name for name in names if name != str(outage)]

    def lost_mw_in(self, after: "Supply", before: State) -> tuple[float, float]:
        """Load and generation. A negative load counts as generation."""

        def lost(kind: str, mw: Floats) -> Floats:
            return mw[self.live[kind] & ~after.live[kind]]

        drawn = np.append(
            lost("load", before.loads.p_mw), lost("dc_bus", self._network.dc_buses.load_mw)
        )
        given = np.append(
            lost("generator", before.generators.p_mw), lost("wind", before.wind_farms.p_mw)
        )
        return float(drawn[drawn > 0].sum()), float(given.sum() - drawn[drawn < 0].sum())
