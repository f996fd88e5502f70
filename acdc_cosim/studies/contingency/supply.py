"""What is energised, and how much an outage takes away from that."""

from copy import copy

import numpy as np

from ...network.model import Network
from ...network.outages import Outage
from ...network.state import State
from ...network.table import NONE, Bools, Floats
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
        self._at = {t.kind: rows_of(t.bus) for t in (network.generators, network.loads)}
        for kind, at in self._at.items():
            self.live[kind] = network.table(kind)["in_service"] & islands.live[at]

    def without(self, buses: Bools) -> "Supply":
        """Where nothing goes but these buses, with their loads and generators."""
        if not buses.any():
            return self
        after, gone = copy(self), {"bus": buses} | {k: buses[at] for k, at in self._at.items()}
        after.live = self.live | {kind: self.live[kind] & ~gone[kind] for kind in gone}
        return after

    def is_split_in(self, after: "Supply") -> bool:
        if after is self:
            return False
        dead = any((self.live[kind] & ~after.live[kind]).any() for kind in ("bus", "dc_bus"))
        return dead or after.islands > self.islands or after.dc_grids > self.dc_grids

    def disconnected_in(self, after: "Supply", outage: Outage | None) -> list[str]:
        """What goes with the outage."""
        if after is self:
            return []
        names = (
            f"{kind}.{each}"
            for kind, live in self.live.items()
            for each in self._network.table(kind).ids[live & ~after.live[kind]]
        )
        return [name for name in names if name != str(outage)]

    def lost_mw_in(self, after: "Supply", before: State) -> tuple[float, float]:
        """Load and generation. A negative load counts as generation."""
        if after is self:
            return 0.0, 0.0

        def lost(kind: str, mw: Floats) -> Floats:
            return mw[self.live[kind] & ~after.live[kind]]

        drawn = np.append(
            lost("load", before.loads.p_mw), lost("dc_bus", self._network.dc_buses.load_mw)
        )
        given = np.append(
            lost("generator", before.generators.p_mw), lost("wind", before.wind_farms.p_mw)
        )
        return float(drawn[drawn > 0].sum()), float(given.sum() - drawn[drawn < 0].sum())
