"""Power flows on the upper half of the P-V curve, each with the direction in which it goes on."""

from dataclasses import dataclass

import numpy as np

from ...errors import NoSolutionError, listing
from ...network.elements.facts import CONVERTING, HpfcMode
from ...network.limits import saturations
from ...network.model import Network, with_columns
from ...network.state import Saturation
from ...network.table import Floats, Ints, one_of
from ...network.topology import require_dc_regulation
from ...solvers.newton import Newton
from .carried_flow import CarriedFlow, Memory
from .growth import Growth
from .results import Point

_MISPLACED_PU = 1e-6
# A unit switches only once it is a little beyond its limit.
_SWITCHING_PU = 2e-7
_JUMP_PU = 0.05
_NUDGE = 1e-6
# In judging how fast the grid moves, a radian counts as this much voltage.
_PU_PER_RAD = 0.25


class DeviceLimitError(NoSolutionError):
    """A converter or a regulator meets a limit, which leaves the grid beyond a nose."""


@dataclass(frozen=True, eq=False)
class Foothold(Point):
    memory: Memory
    slopes: Floats  # of all voltages and angles, in p.u. per MW
    to_switch_mw: Floats  # per generator: how much further it keeps that side, along the tangent

    @property
    def sides(self) -> Ints:
        return self.memory.generator_sides

    @property
    def speed(self) -> float:
        """In p.u. per MW, of whatever moves fastest. It is infinite at a nose."""
        return float(abs(self.slopes).max())

    @property
    def hpfc_settings(self) -> tuple[int, ...]:
        return (*self.state.hpfcs.mode, *self.state.hpfcs.bank_step)

    def has_controls_of(self, other: "Foothold") -> bool:
        same_sides = np.array_equal(self.sides, other.sides)
        return same_sides and self.hpfc_settings == other.hpfc_settings

    def given_up_since(self, before: "Foothold") -> list[str]:
        """Regulators whose loop the power flow has opened. An HPFC can take one's voltage over."""
        if self.hpfc_settings != before.hpfc_settings:
            return []
        return [name for name in self._blocked() if name not in before._blocked()]

    def _blocked(self) -> list[str]:
        state = self.state
        tables = state.tap_changers, state.phase_shifters, state.svcs, state.statcoms
        return [
            f"{table.kind} {row + 1}"
            for table in tables
            for row in np.flatnonzero(table.limit == Saturation.BLOCKED)
        ]

    def follows(self, before: "Foothold") -> bool:
        """Past a nose, more load leads back the way that we came. Only an HPFC can jump."""
        turned = self.slopes @ before.slopes < -_NUDGE * self.speed * before.speed
        jumped = abs(self.state.buses.vm_pu - before.state.buses.vm_pu).max() > _JUMP_PU
        return not (turned or (jumped and self.hpfc_settings == before.hpfc_settings))


class Footholds:
    """The power flow with limits, less the solutions that no grid could rest at."""

    def __init__(self, growth: Growth) -> None:
        require_dc_regulation(growth.network)
        self._growth = growth
        self._flow = CarriedFlow(growth.network)
        self._system, self._grid = self._flow.ac.system, self._flow.ac.terminals.grid
        self._newton = Newton(self._system)

    def solve(
        self, added_mw: float, near: Foothold | None = None, afresh: bool = False
    ) -> Foothold:
        network = self._growth.at(added_mw)
        while True:  # each pass bypasses at least one more HPFC
            if near:
                self._flow.recall(near.memory, afresh)
            self._flow.solve(network)
            try:
                return self._checked(network, added_mw, near)
            except NoSolutionError:
                # A device that holds its powers can take the grid past a nose that a bypass avoids.
                if not (converting := one_of(self._flow.state().hpfcs.mode, CONVERTING)).any():
                    raise
                modes = np.where(converting, HpfcMode.V, network.hpfcs.mode_set)
                network = with_columns(network, {"hpfc.mode_set": modes})

    def _checked(self, network: Network, added_mw: float, near: Foothold | None) -> Foothold:
        margins = self._flow.generators.reactive_margins()
        if (misplaced := margins.min(axis=0) < -_MISPLACED_PU).any():
            units = listing(np.flatnonzero(misplaced) + 1)
            raise NoSolutionError(f"generator {units} cannot keep within its reactive limits")
        found = self._foothold(added_mw, margins)
        if near and not found.follows(near):
            before, after = (saturations(network, each.state.columns()) for each in (near, found))
            if met := [note for note in after if note not in before and "limit" in note]:
                raise DeviceLimitError(listing(met))
            raise NoSolutionError("the only solution found is on another branch of the curve")
        return found

    def _foothold(self, added_mw: float, margins: Floats) -> Foothold:
        system, grid, state = self._system, self._grid, self._flow.state()
        memory, tangent = self._flow.memory(), self._tangent()
        nudge_mw = _NUDGE / max(abs(tangent).max(), _NUDGE)
        system.x += nudge_mw * tangent
        closing = (margins - self._flow.generators.reactive_margins()) / nudge_mw
        system.x[:] = memory.x
        to_switch_mw = np.full(margins.shape, np.inf)
        np.divide(margins.clip(0) + _SWITCHING_PU, closing, out=to_switch_mw, where=closing > 0)
        return Foothold(
            added_mw,
            self._growth.voltage_pu(state),
            state,
            memory,
            slopes=np.concatenate([tangent[grid.vm], _PU_PER_RAD * tangent[grid.va]]),
            to_switch_mw=to_switch_mw.min(axis=0),
        )

    def _tangent(self) -> Floats:
        """Of all variables, per MW, with every control in its present mode."""
        grid, growth = self._grid, self._growth
        injected = np.zeros(len(self._system.row_lower))
        injected[grid.p_balance[growth.bus_row]] = -1
        injected[grid.q_balance[growth.bus_row]] = -growth.mvar_per_mw
        if growth.source_row is not None:
            injected[grid.p_balance[growth.source_row]] += 1
        return self._newton.response(injected) / growth.network.base_mva
