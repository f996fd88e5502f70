"""How fast generators may move from one period to the next."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

import numpy as np

from ...network.elements import Generators
from ...network.table import Floats
from ...solvers.system import OBJECTIVE
from ..security.origin import Origin
from .period import Period

TOLERANCE_MW = 1e-3
# Of breaking a limit that may be broken, over the price of power.
_EXCESS_PRICE = 100


def rates_mw_per_s(units: Generators, pct_per_h: float | None) -> Floats:
    """A unit without a limit of its own moves by the percentage of its rating."""
    rating_mw = np.maximum(units.p_max_mw, -units.p_min_mw)
    usual = inf if pct_per_h is None else np.where(rating_mw, rating_mw, inf) * pct_per_h / 100
    return np.where(np.isinf(units.ramp_mw_per_h), usual, units.ramp_mw_per_h) / 3600


@dataclass(frozen=True, eq=False)
class Ramps:
    """The units were at `start_mw`, if not NaN, `since_s` before the first period.

    The limits into the periods from `soft_from` on give way if they must.
    """

    mw_per_s: Floats
    start_mw: Floats
    since_s: float
    soft_from: float = inf

    def link(self, origins: Sequence[Origin], periods: Sequence[Period], price: float) -> None:
        stack, network = origins[0].stack, periods[0].network
        units, base = network.generators, network.base_mva
        before = stack.new_variables(len(units), np.nan_to_num(self.start_mw) / base)
        for index, (origin, reach_mw) in enumerate(
            zip(origins, self._reach_mw(periods), strict=True)
        ):
            now = origin.block.variables(origin.model.generators.p)
            span_mw = units.p_max_mw - units.p_min_mw if index else self.start_mw + inf
            limited = ~stack.fixed[now] & (reach_mw < span_mw)
            label = periods[index].label("the ramp limit of generator {} into")
            rows, reach = stack.new_rows(label, units.ids[limited]), reach_mw[limited] / base
            stack.limit(rows, -reach, reach, where=True)
            stack.add_multiples(rows, now[limited], 1)
            stack.add_multiples(rows, before[limited], -1)
            for side in (1, -1) if index >= self.soft_from else ():
                excess = stack.new_unknowns(len(rows), lower=0)
                stack.add_multiples(rows, excess, side)
                stack.add_multiples(OBJECTIVE, excess, _EXCESS_PRICE * price)
            before = now

    def excess_mw(self, periods: Sequence[Period], p_mw: Sequence[Floats]) -> Floats:
        """Per period and unit, how far its move is beyond its limit: 0 at it, negative within."""
        moves_mw = abs(np.diff([self.start_mw, *p_mw], axis=0))
        return np.where(np.isnan(moves_mw), -inf, moves_mw - self._reach_mw(periods))

    def _reach_mw(self, periods: Sequence[Period]) -> Floats:
        return np.outer([self.since_s, *(each.length_s for each in periods[:-1])], self.mw_per_s)
