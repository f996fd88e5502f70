"""The short way to the power flows after branch outages, from the intact grid's factors.

It goes through the same rounds of generator limits as the general way, and leaves an outage to that
if anything else changes: an island's reference, a converter's mode, or the voltages by a long way.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from ...errors import NoSolutionError
from ...network.model import Network
from ...network.outages import cut_off_from_demand
from ...network.state import State
from ...network.table import Bools, Floats, Table
from ...network.terminals import Measurements
from ...network.topology import NO_ROWS, Islands, energise
from ...solvers.compensation import Addition, Compensation
from ...solvers.lu import SingularError
from ..ac_flow import SUSPECT_PU
from ..power_flow import WholeFlow
from .cuts import cuts
from .flow import Solution
from .openings import Openings

_MAX_LIMIT_ROUNDS = 10
_OWN_CONTROLS = "hpfc", "tap_changer", "phase_shifter", "svc", "statcom"
_UNMEASURED = Measurements.build(0)
T = TypeVar("T", bound=Table)


class Nearby(NamedTuple):
    row: int
    dead: Bools  # the buses that go with the branch in that row
    solution: Solution


def nearby_flow(network: Network, flow: WholeFlow) -> "NearbyFlow | None":
    """It takes the flow over. None where outages have more to settle than generators' limits."""
    islands, _, running = energise(network, network.converters.regulates_dc)
    idle = cut_off_from_demand(network, islands, running) & network.generators.in_service
    if idle.any() or any(len(network.table(kind)) for kind in _OWN_CONTROLS):
        return None
    try:
        flow.solve(network)
        limited = flow.state().converters.limit.any()
        return None if limited else NearbyFlow(network, flow, islands, running)
    except (NoSolutionError, SingularError):
        return None


class NearbyFlow:
    """Buses that die with a branch stay in the equations, and draw through it at their end only.

    So nothing that they do reaches the others, and the equations stay those of the intact grid.
    """

    def __init__(self, network: Network, flow: WholeFlow, islands: Islands, running: Bools) -> None:
        self._network, self._flow = network, flow
        self._system, self._control = flow.ac.system, flow.ac.generator_control
        self._x, grid = self._system.x.copy(), flow.ac.terminals.grid
        self._restart()
        self._compensation = Compensation(
            self._system, slice(grid.va_span.start, grid.vm_span.stop)
        )
        self._openings = Openings(grid, network)
        self._cuts = cuts(network, islands, self._openings.closed, running)
        self._island, self._grid = islands.label, grid
        self._generator_at = grid.rows_of(network.generators.bus)
        self._load_at = grid.rows_of(network.loads.bus)

    def solve(self, rows: Sequence[int]) -> Iterator[Nearby]:
        """Without the branch in each row, in turn. Those left out are for the general way."""
        trials = []
        for row in rows:
            if self._openings.closed[row] and (cut := self._cuts.get(row, NO_ROWS)) is not None:
                dead = np.zeros(len(self._island), bool)
                dead[cut] = True
                trials.append((row, dead, self._openings.of(row, dead)))
        self._restart()
        first_round = self._compensation.solve([opening for _, _, opening in trials])
        for (row, dead, opening), x in zip(trials, first_round, strict=True):
            if self._moved:
                self._restart()
            if self._settle(x, dead, opening):
                sides = self._control.reactive_sides() * ~dead[self._generator_at]
                yield Nearby(row, dead, Solution(self._state(row, dead), sides))

    def _restart(self) -> None:
        self._system.x[:], self._moved = self._x, False
        self._control.restart()
        self._control.close()

    def _settle(self, x: Floats | None, dead: Bools, opening: Addition) -> bool:
        for _ in range(_MAX_LIMIT_ROUNDS):
            if x is None or x[self._grid.vm_span].min() <= SUSPECT_PU or self._leans_on(dead):
                return False
            self._system.x[:] = x
            if not self._control.adjust():
                return self._converters_are_content()
            self._moved = True
            self._control.close()
            [x] = self._compensation.solve([opening])
        return False

    def _converters_are_content(self) -> bool:
        if not len(self._network.converters):
            return True
        self._flow.converter_control.observe(_UNMEASURED)
        return not self._flow.converter_control.unsettled

    def _leans_on(self, dead: Bools) -> bool:
        """Whether generators die, and leave none that holds a voltage in their island."""
        at = self._generator_at
        if not dead[at].any():
            return False
        holding = self._system.fixed[self._grid.vm[at]] & self._network.generators.in_service
        return self._island[dead][0] not in self._island[at[holding & ~dead[at]]]

    def _state(self, row: int, dead: Bools) -> State:
        state, opened = self._flow.state(), np.array([row])
        if dead.any():
            f, t = self._openings.ends
            opened = np.flatnonzero(dead[f] | dead[t])
            state = replace(
                state,
                buses=_zeroed(state.buses, dead, "vm_pu", "va_deg"),
                loads=_zeroed(state.loads, dead[self._load_at], "p_mw", "q_mvar"),
                generators=_zeroed(state.generators, dead[self._generator_at], "p_mw", "q_mvar"),
            )
        branches = state.branches
        saved_mw = float((branches.p_from_mw[opened] + branches.p_to_mw[opened]).sum())
        flows = "p_from_mw", "q_from_mvar", "p_to_mw", "q_to_mvar", "loading_pct"
        branches = _zeroed(branches, opened, *flows)
        return replace(state, branches=branches, losses_mw=state.losses_mw - saved_mw)


def _zeroed(table: T, rows: np.ndarray, *names: str) -> T:
    columns = np.array([table[name] for name in names])
    columns[:, rows] = 0
    return table.changed(**dict(zip(names, columns, strict=True)))
