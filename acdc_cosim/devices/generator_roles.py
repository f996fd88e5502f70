"""What each generator does in a power flow, for as long as neither it nor the islands change."""

from typing import NamedTuple

import numpy as np

from ..network.groups import among, first_by_rank, first_in_group
from ..network.model import Network
from ..network.table import Bools, Floats, Ints
from ..network.topology import Islands
from .generator import Generators

UNLIMITED_PU = 1e4


class Closure(NamedTuple):
    """Who is `moving` with the imbalance and who is `holding` a voltage; the others' powers."""

    moving: Bools
    holding: Bools
    p: Floats
    q: Floats


class GeneratorRoles:
    """In p.u. `supported` are the islands in which something else holds a voltage too."""

    def __init__(
        self,
        generators: Generators,
        network: Network,
        islands: Islands,
        regulating: Bools,
        supported: Ints,
        *,
        shared_slack: bool,
    ) -> None:
        table, base, running = network.generators, network.base_mva, generators.running
        self._at, self.regulating = generators.at, regulating
        self.island, self.references = islands.label[self._at], islands.reference_generators
        self._self_reliant = ~among(self.island, supported)
        self.share, self.reference_of = generators.shares(islands, table.weights * shared_slack)
        self.p_set = np.where(running, table.p_set_mw / base, 0)
        self.p_min = np.minimum(table.p_min_mw / base, self.p_set)
        self.p_max = np.maximum(table.p_max_mw / base, self.p_set)

        # One unit per bus carries the reactive power of all, until it is `split`.
        self.lead, self.vm_set = first_in_group(self._at, regulating), table.vm_set_pu
        self._q_set = np.where(running & ~regulating, table.q_set_mvar / base, 0)
        low, high = table.q_min_mvar / base, table.q_max_mvar / base
        self.bus_q_min, self.bus_q_max = self.bus_sum(low), self.bus_sum(high)
        self._low, high = low.clip(-UNLIMITED_PU), high.clip(max=UNLIMITED_PU)
        weight = np.where(self.bus_sum(high - self._low) > 0, high - self._low, 1)
        self._q_share = weight / np.where(regulating, self.bus_sum(weight), 1)
        self._bus_low = self.bus_sum(self._low)
        self._in_company = regulating & (self.bus_sum(np.ones(len(low))) > 1)

    def closure(self, p_side: Ints, q_side: Ints) -> Closure:
        """With units on these sides of their limits."""
        sharing, size = self.share > 0, self.bus_q_max - self.bus_q_min
        p_limit = np.where(p_side > 0, self.p_max, self.p_min)
        q_limit = np.where(q_side > 0, self.bus_q_max, self.bus_q_min)
        return Closure(
            moving=self._off_limits(sharing, p_side, self.share, True),
            holding=self._off_limits(self.lead, q_side, size, self._self_reliant),
            p=np.where(sharing, p_limit, self.p_set),
            q=np.where(self.lead, q_limit, self._q_set),
        )

    def split(self, q: Floats) -> Floats:
        """Units at one bus stand at the same point of their reactive ranges, as in MATPOWER."""
        if not self._in_company.any():
            return q
        own = self._low + self._q_share * (self.bus_sum(q) - self._bus_low)
        return np.where(self._in_company, own, q)

    def bus_sum(self, values: Floats) -> Floats:
        """For each unit, the total over the regulating units at its bus."""
        return np.bincount(self._at, np.where(self.regulating, values, 0))[self._at].astype(float)

    def _off_limits(self, able: Bools, side: Ints, size: Floats, needed: Bools | bool) -> Bools:
        """Units between their limits. An island that has none left overloads its largest."""
        free = able & (side == 0)
        stranded = able & needed & ~among(self.island, self.island[free])
        if stranded.any():
            free |= first_by_rank(self.island, stranded, -size)
        return free
