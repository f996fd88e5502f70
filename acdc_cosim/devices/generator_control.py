"""How generators close a power flow: they hold voltages and share each island's imbalance."""

from typing import NamedTuple

import numpy as np

from ..network.groups import among
from ..network.table import Bools, Floats, Ints
from ..solvers.linear import LinearTerm
from ..solvers.recent import Recent
from .generator import Generators
from .generator_roles import UNLIMITED_PU, GeneratorRoles

# Wider than the solvers' noise, so that a unit dispatched onto its limit does not switch.
_TOLERANCE = 1e-7
# A bus that has left its reactive limit this often in one solve stays there, which ends any cycle.
_MAX_RELEASES = 3
_STUCK_PU = 0.01
_KEPT_CLOSURES = 8


class _Closed(NamedTuple):
    """A closure in the system's terms: which `variables` are `fixed`, and those that are `held`."""

    variables: Ints
    fixed: Bools
    held: Ints
    values: Floats
    schedule_lower: Floats
    schedule_upper: Floats


class GeneratorControl:
    """A unit's side is +1 at its upper limit, -1 at its lower one and 0 in between.

    Each solve starts from the reactive sides in `first_sides`, which a continuation carries along.
    """

    def __init__(self, generators: Generators, *, limits: bool, shared_slack: bool) -> None:
        self._generators, self._system = generators, generators.system
        self._limits, self._shared_slack = limits, shared_slack
        count, self._vm = len(generators.p), generators.grid.vm[generators.at]
        # Each island uses the imbalance variable of its reference generator.
        self._imbalance = self._system.new_variables(count)
        self._schedule = self._system.new_rows("the output of generator {}", range(1, count + 1))
        self._sharing: LinearTerm | None = None
        self._sharers = b""
        self._closed: Recent[_Closed] = Recent(_KEPT_CLOSURES)
        self.first_sides = np.zeros(count, int)

    def load(self, roles: GeneratorRoles) -> None:
        self._roles = roles
        rigid = roles.lead & self._limits & (roles.bus_q_min == roles.bus_q_max)
        self._rigid, self._ranging = rigid.astype(int), (roles.lead & ~rigid).astype(int)
        units = np.flatnonzero(roles.share)
        variables = np.append(self._generators.p[units], self._imbalance[roles.reference_of[units]])
        slopes = np.append(np.ones(len(units)), -roles.share[units])
        if self._sharing is None or variables.tobytes() != self._sharers:
            term = LinearTerm(np.tile(self._schedule[units], 2), variables, slopes)
            self._sharing = self._system.add(term, replacing=self._sharing)
            self._sharers = variables.tobytes()
        self._sharing.slopes = slopes

    def restart(self) -> None:
        """Forget the limits that were met in this solve."""
        self._q_side = self.first_sides * self._ranging + self._rigid
        self._releases = self._rigid * _MAX_RELEASES
        self._p_side = np.zeros(len(self._rigid), int)
        self._may_release_absorbing = True

    def close(self) -> None:
        """Powers that the solve decides start from their last values."""
        system, key = self._system, (self._roles, self._p_side.tobytes(), self._q_side.tobytes())
        closed = self._closed.get(key, self._close_anew)
        system.fixed[closed.variables], system.x[closed.held] = closed.fixed, closed.values
        system.row_lower[self._schedule] = closed.schedule_lower
        system.row_upper[self._schedule] = closed.schedule_upper

    def _close_anew(self) -> _Closed:
        generators, roles, lead = self._generators, self._roles, self._roles.lead
        moving, holding, p, q = roles.closure(self._p_side, self._q_side)
        variables = np.concatenate([generators.p, generators.q, self._imbalance, self._vm[lead]])
        fixed = np.concatenate([~moving, ~holding, ~roles.references, holding[lead]])
        values = np.concatenate([p, q, np.zeros(len(p)), roles.vm_set[lead]])
        schedule = (np.where(moving, roles.p_set, off) for off in (-np.inf, np.inf))
        return _Closed(variables, fixed, variables[fixed], values[fixed], *schedule)

    def adjust(self) -> bool:
        """Move units onto and off their limits after a solve. Says whether any moved."""
        return self._adjust_active() | self._adjust_reactive()

    def release_absorbing(self) -> bool:
        """After a failed solve, and only once. Says whether any unit left its lower limit.

        When others run out of Mvar, the grid may have no solution to tell such a unit to help.
        """
        free_to = (self._releases < _MAX_RELEASES) & self._may_release_absorbing
        island = self._roles.island
        short = among(island, island[free_to & (self._q_side > 0)])
        released = free_to & short & (self._q_side < 0)
        self._q_side, self._may_release_absorbing = self._q_side * ~released, False
        return bool(released.any())

    def reactive_power(self) -> Floats:
        return self._roles.split(self._system.x[self._generators.q])

    @property
    def is_stuck(self) -> bool:
        """Whether a unit that kept leaving its limit is held there, far from where it belongs."""
        spent = self._releases >= _MAX_RELEASES
        return bool(spent.any() and (self.reactive_margins()[0, spent] < -_STUCK_PU).any())

    def reactive_sides(self) -> Ints:
        """At a solution, of the units that regulate and have a range to do it with."""
        roles = self._roles
        stopped = self._system.fixed[self._generators.q] & (roles.bus_q_min < roles.bus_q_max)
        return roles.bus_sum(self._q_side * stopped).astype(int) * roles.regulating

    def reactive_margins(self) -> Floats:
        """Two rows, in p.u.: how far each unit is from changing its side, in either direction.

        One is negative if the unit is overloaded, or on a limit that its voltage does not call for.
        """
        roles, x, side = self._roles, self._system.x, self.reactive_sides()
        q = roles.bus_sum(x[self._generators.q])
        sag = side * (roles.bus_sum(roles.vm_set * roles.lead) - x[self._vm])
        margins = np.where(side == 0, [roles.bus_q_max - q, q - roles.bus_q_min], sag)
        able = roles.regulating & (roles.bus_q_min < roles.bus_q_max)
        return np.where(able, margins, np.inf).clip(max=UNLIMITED_PU)

    def _adjust_active(self) -> bool:
        if not self._shared_slack:
            return False
        roles, island = self._roles, self._roles.island
        imbalance = self._system.x[self._imbalance[roles.reference_of]]
        wanted, old = roles.p_set + roles.share * imbalance, self._p_side
        slack = _TOLERANCE * (old == 0)
        side = (wanted > roles.p_max + slack).astype(int) - (wanted < roles.p_min - slack)
        if old.any():
            # While the last unit is overloaded, its imbalance says nothing of the others' room.
            overloaded = (old != 0) & (side == old) & ~self._system.fixed[self._generators.p]
            side = np.where(among(island, island[overloaded]), old, side)
            # From no unit on a limit the search is monotonic, so start over if the sign has turned.
            side[among(island, island[old * imbalance < 0])] = 0
        self._p_side = side
        return side.tobytes() != old.tobytes()

    def _adjust_reactive(self) -> bool:
        roles, x, old = self._roles, self._system.x, self._q_side
        q = x[self._generators.q]
        side = (q > roles.bus_q_max + _TOLERANCE).astype(int) - (q < roles.bus_q_min - _TOLERANCE)
        side *= roles.lead
        if old.any():
            recovered = old * (x[self._vm] - roles.vm_set) > _TOLERANCE
            released = recovered & (self._releases < _MAX_RELEASES)
            self._releases = self._releases + released
            side = np.where(old == 0, side, old * ~released)
        self._q_side = side
        return side.tobytes() != old.tobytes()
