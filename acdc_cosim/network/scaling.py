"""Wind and demand as factors on a case: one scenario of several, or one period of a schedule."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from .edits import variant
from .model import Network, with_columns


@dataclass(frozen=True)
class Scaling:
    """`demand` multiplies all loads, and `wind` the available wind, up to each farm's rating.

    `zones` has further factors on the active load of the buses of a zone. `weight` is a scenario's
    share in a weighted sum.
    """

    name: str
    demand: float = 1.0
    wind: float = 1.0
    zones: Mapping[int, float] = field(default_factory=dict)
    weight: float = 1.0

    def applied_to(self, network: Network) -> Network:
        network = variant(network, None, self.demand)
        loads, farms = network.loads, network.wind_farms
        zone = network.buses.zone[network.buses.rows_of(loads.bus)]
        factors = np.array([self.zones.get(each, 1.0) for each in zone.tolist()])
        columns = {
            "load.p_set_mw": loads.p_set_mw * factors,
            "wind.available_mw": np.minimum(farms.usable_mw * self.wind, farms.rating_mw),
        }
        return with_columns(network, columns)
