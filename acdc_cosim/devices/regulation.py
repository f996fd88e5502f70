"""All regulators together: who holds which voltage, who is at a limit, and what is optimised."""

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

import casadi
import numpy as np

from ..errors import NoSolutionError
from ..network.groups import among, first_in_group
from ..network.model import Network
from ..network.state import Saturation
from ..network.table import Floats, Ints, Table
from ..network.topology import NO_ROWS
from ..solvers.kernel import KernelTerm, Scalar
from .branch_flows import TappedBranches
from .regulator import UNLIMITED, Regulators
from .statcom import Statcoms
from .svc import Svcs
from .tap import PhaseShifters, TapChangers

_TOLERANCE = 1e-7
_MISSED = 1e-6
# One that has left a limit this often in one solve stays there, which ends any cycle.
_MAX_RELEASES = 3


class _Mode(IntEnum):
    BELOW = -1
    CLOSED = 0  # on its own loop, or on the one that follows
    ABOVE = 1
    OPEN = 2  # fixed at its set value


def following(
    setting: Scalar, leader: Scalar, *, way: Scalar, set_value: Scalar, leader_set: Scalar
) -> dict[str, Scalar]:
    """The set value, times the factor by which a leader has moved or its inverse, if any."""
    factor = casadi.if_else(way > 0, leader / leader_set, leader_set / leader)
    return {"loop": set_value * casadi.if_else(way != 0, factor, 1) - setting}


class Staying(NamedTuple):
    """The `loops` that keep their error, and the other `settings`, with what `following` takes."""

    loops: Ints
    settings: Ints
    leaders: Ints
    ways: Floats


class Regulation:
    """Arrays cover all kinds, in the order in which they may claim a bus's voltage."""

    def __init__(self, branches: TappedBranches, network: Network) -> None:
        self._grid, self._system = grid, system = branches.grid, branches.grid.system
        statcoms = Statcoms(grid, network)
        self._kinds: dict[str, Regulators] = {
            "statcoms": statcoms,
            "svcs": Svcs(grid, network),
            "tap_changers": TapChangers(branches, network),
            "phase_shifters": PhaseShifters(branches, network),
        }
        self._present = [kind for kind in self._kinds.values() if len(kind.setting)]
        self.stores = statcoms.stores
        self._setting, self._own_loop = self._all("setting"), self._all("loop")
        self._above, self._below = self._all("above"), self._all("below")
        self._watched = self._all("watched")
        names = [f"{k.kind} {row + 1}" for k in self._present for row in range(len(k.setting))]
        self._follow_loop = system.new_rows("the setting of {}", names)
        self._following: KernelTerm | None = None
        self.first_sides: Ints | None = None
        self._leader = np.full(len(names), -1)
        self.is_empty = not self._present
        self._no_states: dict[str, Table] = {}
        for name, kind in self._kinds.items():
            if kind not in self._present:  # most grids have none, and pay nothing per solve
                kind.load(network)
                self._no_states[name] = kind.state()
        if self.is_empty:
            self.load(network, NO_ROWS, NO_ROWS)

    def load(self, network: Network, node: Ints, held_nodes: Ints) -> None:
        """`node` labels the buses that have one voltage; others hold that of the `held_nodes`."""
        for kind in self._present:
            kind.load(network)
        self._pinned = self._joined([network.table(k.kind)["pinned"] for k in self._present], bool)
        self._node, self._held_nodes = node[self._watched], held_nodes
        self._running, self._set_value = self._all("running", bool), self._all("set_value", float)
        self._wanting = self._running & self._all("automatic", bool)
        self.restart()

    def restart(self) -> None:
        """Take every device off its limits, or to those of `first_sides`."""
        self._releases = np.zeros(len(self._running), int)
        sides = 0 if self.first_sides is None else self.first_sides * self._wanting
        self._enter(np.where(self._running, sides, _Mode.OPEN.value))

    @property
    def sides(self) -> Ints:
        """1 for a device on its upper limit, and -1 on its lower."""
        return self._mode * (abs(self._mode) == 1)

    def close(self) -> None:
        if not self._present:
            return
        system, mode = self._system, self._mode
        system.free(self._setting)
        system.fix(self._setting[mode == _Mode.OPEN], self._set_value[mode == _Mode.OPEN])
        for rows in self._own_loop, self._follow_loop:
            system.require(rows, 0, where=(mode == _Mode.CLOSED) & (rows == self._loop))
        system.require(self._above, 0, where=mode == _Mode.ABOVE)
        system.require(self._below, 0, where=mode == _Mode.BELOW)

    def adjust(self) -> bool:
        """Move devices onto and off their limits after a solve. Says whether any moved."""
        if not self._present:
            return False
        values, old = self._system.values(self._system.x), self._mode
        above, below = values[self._above], values[self._below]
        beyond = np.where(above > below, 1, -1) * (np.maximum(above, below) > _TOLERANCE)
        released = (abs(old) == 1) & (old * values[self._loop] < -_TOLERANCE)
        released &= self._releases < _MAX_RELEASES
        self._releases = self._releases + released
        self._enter(np.where(old == _Mode.CLOSED, beyond, old * ~released))
        return bool((self._mode != old).any())

    @property
    def can_open(self) -> bool:
        return bool((self._steering & (self._mode == _Mode.CLOSED)).any())

    def close_one_by_one(self, solve: Callable[[], None]) -> None:
        """After a failed solve: a set-point that no setting reaches leaves no solution to limit.

        Each loop that cannot be closed goes to the limit that it pushes for, or else stays open.
        """
        system, loops = self._system, np.flatnonzero(self._steering & (self._mode == _Mode.CLOSED))

        def solve_with(rows: Ints | int, mode: int) -> None:
            self._mode[rows] = mode
            self.close()
            solve()

        solve_with(loops, _Mode.OPEN)
        for row in loops.tolist():
            values = system.values(system.x)
            side = 1 if values[self._loop[row]] > 0 else -1
            has_limit = values[(self._above if side > 0 else self._below)[row]] > -UNLIMITED / 10
            for mode in (_Mode.CLOSED, *[side] * int(has_limit), _Mode.OPEN):
                try:
                    solve_with(row, mode)
                    break
                except NoSolutionError:
                    if mode == _Mode.OPEN:
                        raise

    def release(self) -> None:
        """Leave all but the pinned to an optimiser, within their limits."""
        system, rigid = self._system, self._all("rigid", bool)
        self._wanting = self._wanting & self._pinned
        asked, allowed = self._set_value, self._joined([k.allowed() for k in self._present], float)
        self._set_value = np.where(self._running, allowed, asked)
        self.restart()
        self._mode[~self._steering | rigid] = _Mode.OPEN
        self.close()
        system.free(self._setting[self._running & ~self._pinned & ~rigid])
        for name, running in self._by_kind(self._running).items():
            self._kinds[name].keep_within_limits(running)
        # A bound that an equation holds a voltage on leaves an interior-point method no room.
        held = self._watched[(self._mode == _Mode.CLOSED) & self._all("stiff", bool)]
        system.bound(self._grid.vm[held], -np.inf, np.inf)
        self.pinned_rows = self._loop[self._mode == _Mode.CLOSED]
        cut = self._pinned & ~self._steering & (asked != self._set_value)
        self._mode[cut] = np.sign(asked - self._set_value)[cut]

    def what_stays(self, network: Network, node: Ints, held_nodes: Ints) -> Staying:
        """Of those that are not pinned, under their own controls. It changes no equation."""
        self.load(network, node, held_nodes)
        loose = self._running & ~self._pinned
        on_own = loose & self._steering & (self._loop == self._own_loop)
        rest = loose & ~on_own & ~self._system.fixed[self._setting]
        follows, leader = self._all("follows", float), self._leader
        way = follows * follows[leader] * (leader != np.arange(len(leader)))
        settings = self._setting[rest], self._setting[leader[rest]], way[rest]
        return Staying(self._own_loop[on_own], *settings)

    def states(self) -> dict[str, Table]:
        if not self._present:
            return self._no_states
        errors = self._system.values(self._system.x)[self._own_loop]
        missed = self._wanting & (abs(errors) > _MISSED)
        limit = np.select(
            [self._mode == _Mode.BELOW, self._mode == _Mode.ABOVE, missed],
            [Saturation.MIN, Saturation.MAX, Saturation.BLOCKED],
        )
        parts = self._by_kind(limit).items()
        return self._no_states | {n: self._kinds[n].state().changed(limit=at) for n, at in parts}

    def _by_kind(self, values: np.ndarray) -> dict[str, np.ndarray]:
        ends = np.cumsum([len(kind.setting) for kind in self._kinds.values()])
        parts = zip(self._kinds, np.split(values, ends[:-1]), strict=True)
        return {name: part for name, part in parts if len(part)}

    def _enter(self, mode: Ints) -> None:
        """The first device that is off its limits holds a node's voltage.

        Tap changers behind another move along with it, and the rest keep their set values.
        """
        self._mode = mode
        if not self._present:
            self._steering, self._loop = self._running, self._own_loop
            return
        node, follows, own = self._node, self._all("follows", float), np.arange(len(mode))
        wanting = self._wanting & self._grid.live[self._watched]
        stiff = wanting & self._all("stiff", bool)
        claiming = stiff & ~among(node, self._held_nodes)
        leading = first_in_group(node, claiming & (mode == _Mode.CLOSED))
        leader_of = np.full(len(self._grid.vm), -1)
        leader_of[node[leading]] = own[leading]
        leader = np.where(claiming & (leader_of[node] >= 0), leader_of[node], own)
        way = follows * follows[leader] * (leader != own)
        on_own = wanting & ~stiff | leading | claiming & (mode != _Mode.CLOSED) & (way == 0)
        self._loop = np.where(on_own, self._own_loop, self._follow_loop)
        self._steering, leader = on_own | (way != 0), np.where(way != 0, leader, own)
        if self._following is None or (leader != self._leader).any():
            variables = [self._setting, self._setting[leader]]
            term = KernelTerm(following, variables, loop=self._follow_loop)
            self._following = self._system.add(term, replacing=self._following)
            self._leader = leader
        self._following.set(way=way, set_value=self._set_value, leader_set=self._set_value[leader])

    def _all(self, name: str, dtype: type = int) -> np.ndarray:
        return self._joined([getattr(kind, name) for kind in self._present], dtype)

    @staticmethod
    def _joined(parts: list[np.ndarray], dtype: type) -> np.ndarray:
        return np.concatenate([np.zeros(0, dtype), *parts])
