"""How generators close a power flow: they hold voltages and share each island's imbalance."""

import numpy as np

from ..network.groups import among, first_by_rank, first_in_group
from ..network.model import Network
from ..network.table import Bools, Floats, Ints
from ..network.topology import Islands
from ..solvers.kernel import KernelTerm, Scalar
from .generator import Generators

# Wider than the solvers' noise, so that a unit dispatched onto its limit does not switch.
_TOLERANCE = 1e-7
# A bus that has left its reactive limit this often in one solve stays there, which ends any cycle.
_MAX_RELEASES = 3
_STUCK_PU = 0.01
_UNLIMITED_PU = 1e4


def sharing(p: Scalar, imbalance: Scalar, *, share: Scalar) -> dict[str, Scalar]:
    return {"scheduled": p - share * imbalance}


class GeneratorControl:
    """A unit's side is +1 at its upper limit, -1 at its lower one and 0 in between.

    Each solve starts from the reactive sides in `first_sides`, which a continuation carries along.
    """

    def __init__(self, generators: Generators, *, limits: bool, shared_slack: bool) -> None:
        self._generators, self._system = generators, generators.system
        self._limits, self._shared_slack = limits, shared_slack
        count = len(generators.p)
        # Each island uses the imbalance variable of its reference generator.
        self._imbalance = self._system.new_variables(count)
        self._schedule = self._system.new_rows("the output of generator {}", range(1, count + 1))
        self._sharing: KernelTerm | None = None
        self._reference_of = np.full(count, -1)
        self.first_sides = np.zeros(count, int)

    def load(self, network: Network, islands: Islands, regulating: Bools, supported: Ints) -> None:
        """`supported` are the islands in which something else holds a voltage too."""
        generators, system = self._generators, self._system
        self._network, self._regulating = network, regulating
        self._island = islands.label[generators.at]
        self._self_reliant = ~among(self._island, supported)
        # One unit per bus carries the reactive power of all; `reactive_power` splits it.
        self._lead = first_in_group(generators.at, regulating)
        self._q_min, self._q_max = system.lower[generators.q], system.upper[generators.q]
        self._bus_q_min, self._bus_q_max = self._bus_sum(self._q_min), self._bus_sum(self._q_max)
        self.restart()
        self._p_set = system.x[generators.p]
        self._p_min = np.minimum(system.lower[generators.p], self._p_set)
        self._p_max = np.maximum(system.upper[generators.p], self._p_set)
        self._share_out(islands)

    def restart(self) -> None:
        """Forget the limits that were met in this solve."""
        rigid = self._lead & self._limits & (self._bus_q_min == self._bus_q_max)
        self._q_side = np.where(rigid, 1, self.first_sides * self._lead)
        self._releases = rigid * _MAX_RELEASES
        self._p_side = np.zeros(len(rigid), int)
        self._may_release_absorbing = True

    def close(self) -> None:
        generators, system = self._generators, self._system
        sharing = self._share > 0
        moving = self._off_limits(sharing, self._p_side, self._share, True)
        stopped = sharing & ~moving
        system.require(self._schedule, self._p_set, where=moving)
        system.free(generators.p[moving])
        limit = np.where(self._p_side > 0, self._p_max, self._p_min)
        system.fix(generators.p[stopped], limit[stopped])

        size = self._bus_q_max - self._bus_q_min
        holding = self._off_limits(self._lead, self._q_side, size, self._self_reliant)
        stopped, vm = self._lead & ~holding, generators.grid.vm[generators.at]
        system.fix(generators.q[self._regulating & ~self._lead], 0)
        system.free(generators.q[holding])
        system.fix(vm[holding], self._network.generators.vm_set_pu[holding])
        limit = np.where(self._q_side > 0, self._bus_q_max, self._bus_q_min)
        system.fix(generators.q[stopped], limit[stopped])
        system.free(vm[stopped])

    def adjust(self) -> bool:
        """Move units onto and off their limits after a solve. Says whether any moved."""
        return self._adjust_active() | self._adjust_reactive()

    def release_absorbing(self) -> bool:
        """After a failed solve, and only once. Says whether any unit left its lower limit.

        When others run out of Mvar, the grid may have no solution to tell such a unit to help.
        """
        free_to = (self._releases < _MAX_RELEASES) & self._may_release_absorbing
        short = among(self._island, self._island[free_to & (self._q_side > 0)])
        released = free_to & short & (self._q_side < 0)
        self._q_side, self._may_release_absorbing = self._q_side * ~released, False
        return bool(released.any())

    def reactive_power(self) -> Floats:
        """Units at one bus stand at the same point of their reactive ranges, as in MATPOWER."""
        q = self._system.x[self._generators.q]
        low, high = self._q_min.clip(-_UNLIMITED_PU), self._q_max.clip(max=_UNLIMITED_PU)
        weight = np.where(self._bus_sum(high - low) > 0, high - low, 1)
        share = weight / np.where(self._regulating, self._bus_sum(weight), 1)
        split = low + share * (self._bus_sum(q) - self._bus_sum(low))
        return np.where(self._regulating & (self._bus_sum(np.ones(len(q))) > 1), split, q)

    @property
    def is_stuck(self) -> bool:
        """Whether a unit that kept leaving its limit is held there, far from where it belongs."""
        spent = self._releases >= _MAX_RELEASES
        return bool(spent.any() and (self.reactive_margins()[0, spent] < -_STUCK_PU).any())

    def reactive_sides(self) -> Ints:
        """At a solution, of the units that regulate and have a range to do it with."""
        stopped = self._system.fixed[self._generators.q] & (self._bus_q_min < self._bus_q_max)
        return self._bus_sum(self._q_side * stopped).astype(int) * self._regulating

    def reactive_margins(self) -> Floats:
        """Two rows, in p.u.: how far each unit is from changing its side, in either direction.

        One is negative if the unit is overloaded, or on a limit that its voltage does not call for.
        """
        generators, x, side = self._generators, self._system.x, self.reactive_sides()
        q, vm = self._bus_sum(x[generators.q]), x[generators.grid.vm[generators.at]]
        sag = side * (self._bus_sum(self._network.generators.vm_set_pu * self._lead) - vm)
        margins = np.where(side == 0, [self._bus_q_max - q, q - self._bus_q_min], sag)
        able = self._regulating & (self._bus_q_min < self._bus_q_max)
        return np.where(able, margins, np.inf).clip(max=_UNLIMITED_PU)

    def _share_out(self, islands: Islands) -> None:
        generators, system, references = (
            self._generators,
            self._system,
            islands.reference_generators,
        )
        weights = self._network.generators.weights * self._shared_slack
        self._share, reference_of = generators.shares(islands, weights)
        if self._sharing is None or (reference_of != self._reference_of).any():
            variables = [generators.p, self._imbalance[reference_of]]
            term = KernelTerm(sharing, variables, scheduled=self._schedule)
            self._sharing = system.add(term, replacing=self._sharing)
            self._reference_of = reference_of
        self._sharing.set(share=self._share)
        system.fix(self._imbalance, 0)
        system.free(self._imbalance[references])

    def _off_limits(self, able: Bools, side: Ints, size: Floats, needed: Bools | bool) -> Bools:
        """Units between their limits. An island that has none left overloads its largest."""
        free = able & (side == 0)
        stranded = able & needed & ~among(self._island, self._island[free])
        if stranded.any():
            free |= first_by_rank(self._island, stranded, -size)
        return free

    def _adjust_active(self) -> bool:
        if not self._shared_slack:
            return False
        imbalance = self._system.x[self._imbalance[self._reference_of]]
        wanted, old = self._p_set + self._share * imbalance, self._p_side
        slack = _TOLERANCE * (old == 0)
        side = (wanted > self._p_max + slack).astype(int) - (wanted < self._p_min - slack)
        # While the last unit is overloaded, its imbalance says nothing of the others' room.
        overloaded = (old != 0) & (side == old) & ~self._system.fixed[self._generators.p]
        side = np.where(among(self._island, self._island[overloaded]), old, side)
        # From no unit on a limit the search is monotonic, so start over if the sign has turned.
        side[among(self._island, self._island[old * imbalance < 0])] = 0
        self._p_side = side
        return bool((side != old).any())

    def _adjust_reactive(self) -> bool:
        generators, x, old = self._generators, self._system.x, self._q_side
        q, vm = x[generators.q], x[generators.grid.vm[generators.at]]
        beyond = (q > self._bus_q_max + _TOLERANCE).astype(int) - (q < self._bus_q_min - _TOLERANCE)
        recovered = old * (vm - self._network.generators.vm_set_pu) > _TOLERANCE
        released = recovered & (self._releases < _MAX_RELEASES)
        self._releases = self._releases + released
        self._q_side = np.where(old == 0, beyond * self._lead, old * ~released)
        return bool((self._q_side != old).any())

    def _bus_sum(self, values: Floats) -> Floats:
        """For each unit, the total over the regulating units at its bus."""
        at = self._generators.at
        return np.bincount(at, np.where(self._regulating, values, 0))[at].astype(float)
