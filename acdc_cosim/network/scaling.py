"""Wind and demand as factors on a case: one scenario of several, or one period of a schedule."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf
from numbers import Integral, Real

import numpy as np

from ..errors import InputError, listing
from .edits import variant
from .model import Network, with_columns
from .table import NONE, Ints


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

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(f"a Scaling needs a name first, not {self.name!r}")
        if not isinstance(self.zones, Mapping) or not all(_is(Integral, z) for z in self.zones):
            raise InputError(
                f"{self.name}: zones must map zone numbers to factors, as in {{1: 1.05}}, "
                f"not {self.zones!r}"
            )
        for key in "demand", "wind", "weight":
            object.__setattr__(self, key, self._factor(key, getattr(self, key)))
        zones = {int(zone): self._factor(f"zone.{zone}", by) for zone, by in self.zones.items()}
        object.__setattr__(self, "zones", zones)

    def applied_to(self, network: Network) -> Network:
        for zone in self.zones:
            if cause := why_no_zone(network, zone):
                raise InputError(f"{self.name}: {cause}")
        network = variant(network, None, self.demand)
        farms = network.wind_farms
        on_ac, on_dc = (
            np.array([self.zones.get(zone, 1.0) for zone in zones.tolist()])
            for zones in _zones_of_loads(network)
        )
        columns = {
            "load.p_set_mw": network.loads.p_set_mw * on_ac,
            "dc_bus.load_mw": network.dc_buses.load_mw * on_dc,
            "wind.available_mw": np.minimum(farms.usable_mw * self.wind, farms.rating_mw),
        }
        return with_columns(network, columns)

    def _factor(self, key: str, value: float) -> float:
        if not (_is(Real, value) and 0 <= value < inf):
            raise InputError(f"{self.name}: {key} must be a number of 0 or more, not {value!r}")
        return float(value)


def why_no_zone(network: Network, zone: int) -> str | None:
    """Why a factor on this zone would change nothing, if so."""
    on_ac, on_dc = _zones_of_loads(network)
    loaded = np.union1d(on_ac, on_dc[(on_dc != NONE) & (network.dc_buses.load_mw != 0)]).tolist()
    if zone in loaded:
        return None
    lack = "no load in zone" if zone in network.buses.zone else "no zone"
    others = f"; its loads are in zone{'s' * (len(loaded) > 1)} {listing(loaded)}" * bool(loaded)
    return f"the case has {lack} {zone}{others}"


def _zones_of_loads(network: Network) -> tuple[Ints, Ints]:
    """Of each AC load and each DC bus. A DC bus has a zone only through a bus that stands in."""
    buses = network.buses
    on_dc, stands_in = np.full(len(network.dc_buses), NONE), buses.dc_bus != NONE
    on_dc[network.dc_buses.rows_of(buses.dc_bus[stands_in])] = buses.zone[stands_in]
    return buses.zone[buses.rows_of(network.loads.bus)], on_dc


def _is(kind: type, value: object) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)
