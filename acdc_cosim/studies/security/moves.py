"""How far a corrective action may move each set-point."""

from dataclasses import dataclass, fields
from math import inf
from numbers import Real

import numpy as np

from ...errors import InputError
from ...network.model import Network
from ...network.severity import ratings_mw
from ...network.table import Columns, Floats


@dataclass(frozen=True)
class Moves:
    """Powers move by a percentage of each element's rating, and wind only downwards.

    `voltage_pu` is for the AC and DC voltages that generators, converters and HPFCs hold.
    """

    generator_pct: float = 10
    converter_pct: float = 25
    hpfc_pct: float = 25
    wind_pct: float = 0
    voltage_pu: float = 0

    def __post_init__(self) -> None:
        for name, value in ((each.name, getattr(self, each.name)) for each in fields(self)):
            if (
                isinstance(value, bool)
                or not isinstance(value, Real)
                or not 0 <= float(value) < inf
            ):
                raise InputError(f"the move {name} must be a number, 0 or more, not {value!r}")

    def reach_pu(self, network: Network) -> Columns:
        """Of the power of each element of each kind. What has no rating has no limit."""
        units, base = network.generators, network.base_mva

        def share(pct: float, rating_mw: Floats) -> Floats:
            return pct / 100 * rating_mw / base if pct else np.zeros(len(rating_mw))

        return {
            "generator": share(self.generator_pct, np.maximum(units.p_max_mw, -units.p_min_mw)),
            "converter": share(self.converter_pct, ratings_mw(network)["converter"]),
            "hpfc": share(self.hpfc_pct, network.hpfcs.i_max_pu * base),
            "wind": share(self.wind_pct, network.wind_farms.rating_mw),
        }


USUAL_MOVES, NO_MOVES = Moves(), Moves(0, 0, 0, 0, 0)
