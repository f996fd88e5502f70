"""The STATCOMs' stores over the periods.

Charging and discharging are two variables, so that the losses have no corner. Doing both at once
burns energy, which pays only where a store would overflow. Such a store is given a direction for
each period, and the periods are solved again.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import inf
from typing import Self

import numpy as np

from ...devices.statcom import ACTIVE_SHARE
from ...devices.storage import drawn_mw
from ...network.elements import Statcoms
from ...network.model import Network, with_tables
from ...network.table import Bools, Floats, Ints
from ...solvers.system import OBJECTIVE
from ..security.origin import Origin
from .period import Period

TOLERANCE_MWH = 1e-3
_IDLE_MW = 1e-3
# Over the price of power. Wear and the worth of what is left only decide between equal optima: a
# store rests unless it gains, and takes wind that would be curtailed.
_WEAR_PRICE, _WORTH_LEFT, _SHORTFALL_PRICE = 1e-5, 3e-5, 30


def final_mwh(table: Statcoms, pct: float | None) -> Floats:
    """By default a store ends with what it started with."""
    return table.energy_mwh if pct is None else table.capacity_mwh * pct / 100


@dataclass(frozen=True, eq=False)
class Storage:
    """`table` has the energy at the start. Stores that are not `free` follow their `p_set_mw`.

    Each ends with `final_mwh` or more, or if that is `soft`, with as much of it as it can.
    """

    table: Statcoms
    free: Bools
    final_mwh: Floats
    soft: bool = False
    charging: dict[int, Bools] = field(default_factory=dict)  # by row, for those with directions

    def opened(self, network: Network) -> Network:
        """Neither empty nor full, a free store gives whatever an optimum or a replay asks."""
        table, free = network.statcoms, self.free
        return with_tables(
            network,
            table.changed(
                p_set_mw=np.where(free, 0, table.p_set_mw),
                energy_mwh=np.where(free, table.capacity_mwh / 2, table.energy_mwh),
            ),
        )

    def link(self, origins: Sequence[Origin], periods: Sequence[Period], price: float) -> None:
        """`price` is that of a p.u. for the longest period, which is the unit of energy here."""
        stack, first = origins[0].stack, origins[0].model
        running = np.isfinite(first.system.row_lower[first.regulation.stores])
        chosen = np.flatnonzero(self.free & running)
        if not len(chosen):
            return
        table, ids, longest_s = (
            self.table.take(chosen),
            chosen + 1,
            max(p.length_s for p in periods),
        )
        unit_mwh = first.network.base_mva * longest_s / 3600
        capacity, final = table.capacity_mwh / unit_mwh, self.final_mwh[chosen] / unit_mwh
        before = stack.new_variables(len(ids), table.energy_mwh / unit_mwh)
        for index, (origin, period) in enumerate(zip(origins, periods, strict=True)):
            given, taken = self._powers(origin, period, index, chosen)
            is_last, share = index == len(periods) - 1, period.length_s / longest_s
            least = final * is_last
            energy = stack.new_unknowns(len(ids), stack.x[before].clip(least), least, capacity)
            what = "the final energy or the capacity" if is_last else "the energy"
            stack.name(energy, period.label(f"{what} of statcom {{}} after"), ids)
            rows = stack.new_equations(period.label("the energy balance of statcom {} in"), ids)
            stack.add_multiples(rows, energy, 1)
            stack.add_multiples(rows, before, -1)
            stack.add_multiples(rows, given, share / table.efficiency)
            stack.add_multiples(rows, taken, -share * table.efficiency)
            stack.add_multiples(OBJECTIVE, np.append(given, taken), _WEAR_PRICE * share * price)
            before = energy
        stack.add_multiples(OBJECTIVE, energy, -_WORTH_LEFT * price)
        if self.soft:
            shortfall = stack.new_unknowns(len(ids), 0, 0, final)
            stack.add_multiples(rows, shortfall, -1)
            stack.add_multiples(OBJECTIVE, shortfall, _SHORTFALL_PRICE * price)

    def energy_mwh(self, periods: Sequence[Period], pc_mw: Sequence[Floats]) -> Floats:
        """At the end of each period, for stores that go one way at a time and never overflow."""
        hours = np.array([[each.length_s / 3600] for each in periods])
        return self.table.energy_mwh - np.cumsum(drawn_mw(self.table, np.array(pc_mw)) * hours, 0)

    def directed(self, periods: Sequence[Period], pc_mw: Sequence[Floats]) -> Self | None:
        """With directions for the stores that have burnt energy to make room, if any have."""
        over_mwh = self.energy_mwh(periods, pc_mw).max(axis=0) - self.table.capacity_mwh
        rows = {*np.flatnonzero(self.free & (over_mwh > TOLERANCE_MWH)).tolist()} - {*self.charging}
        # One that rested while it had too much may do better by discharging.
        charging = {row: np.array(pc_mw)[:, row] < -_IDLE_MW for row in rows}
        return replace(self, charging=self.charging | charging) if rows else None

    def _powers(self, origin: Origin, period: Period, index: int, chosen: Ints) -> list[Ints]:
        """Variables for what the stores give and take, within their limits."""
        stack, model, table, ids = origin.stack, origin.model, self.table.take(chosen), chosen + 1
        net = origin.block.values(model.regulation.stores[chosen])
        stack.bound(net, -inf, inf)
        split = stack.new_equations(period.label("the power of statcom {} in"), ids)
        stack.add_multiples(split, net, -1)
        vm = origin.block.variables(model.grid.vm[model.grid.rows_of(table.bus)])
        rated, powers = np.isfinite(table.i_max_pu), []
        for sign, what, most_mw in (
            (1, "discharging", table.discharge_max_mw),
            (-1, "charging", table.charge_max_mw),
        ):
            barred = [r in self.charging and self.charging[r][index] == (sign > 0) for r in chosen]
            allowed = (most_mw > 0) & ~np.array(barred)
            powers.append(power := stack.new_unknowns(len(ids), 0, 0, np.where(allowed, inf, 0)))
            stack.add_multiples(split, power, sign)
            rows = stack.new_rows(period.label(f"the {what} limit of statcom {{}} in"), ids)
            stack.limit(rows, -inf, most_mw / model.network.base_mva, where=allowed)
            stack.add_multiples(rows, power, 1)
            rows = stack.new_rows(period.label("the current limit of statcom {} in"), ids[rated])
            stack.limit(rows, -inf, 0, where=allowed[rated])
            stack.add_multiples(rows, power[rated], 1)
            stack.add_multiples(rows, vm[rated], -ACTIVE_SHARE * table.i_max_pu[rated])
        return powers
