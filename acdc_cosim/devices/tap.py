"""Tap changers and phase shifters. Together on one branch they are a compound transformer."""

import numpy as np

from ..network.elements import End, ShiftControl, TapControl
from ..network.model import Network
from ..network.regulated import regulated_rows, tap_positions
from ..network.state import PhaseShifterState, TapChangerState
from ..network.table import Floats, Table
from ..solvers.kernel import KernelTerm, Scalar
from .branch_flows import TappedBranches
from .regulator import RangedRegulators


def offset(vm: Scalar, *, weight: Scalar, constant: Scalar) -> dict[str, Scalar]:
    """The part of a loop that is no flow: the branch's own kernel adds that."""
    return {"loop": weight * vm + constant}


def _flow_weights(network: Network, table: Table) -> tuple[Floats, Floats]:
    """A higher ratio or shift lowers the flow into the from end, if the reactance is positive."""
    sign = np.where(network.branches.x_pu[table["branch"] - 1] < 0, -1.0, 1.0)
    return sign * (table["end"] == End.FROM), -sign * (table["end"] == End.TO)


class TapChangers(RangedRegulators):
    def __init__(self, branches: TappedBranches, network: Network) -> None:
        table, grid = network.tap_changers, branches.grid
        self._branches, self._at = branches, branches.places(table.branch)
        setting, loop = branches.ratio[self._at], branches.ratio_loop[self._at]
        super().__init__(grid, table, setting, loop, regulated_rows(network, table.kind))
        self._offset = grid.system.add(KernelTerm(offset, [grid.vm[self.watched]], loop=loop))

    def load(self, network: Network) -> None:
        self._table = table = network.tap_changers
        self.running = self._branches.closed[self._at]
        self.automatic, self.stiff = (
            table.control != TapControl.FIXED,
            table.control == TapControl.V,
        )
        self.set_value = tap_positions(network)["tap_changer.ratio_set"]
        self._set_range(table.ratio_min, table.ratio_max)
        # A higher ratio lowers the voltage at the to end, and raises that at the from end.
        self.follows = np.where(table.end == End.TO, 1.0, -1.0)
        weight = self.follows * self.stiff
        at_from, at_to = (
            w * (table.control == TapControl.Q) for w in _flow_weights(network, table)
        )
        self._branches.watch(self._at, watch_q_from=at_from, watch_q_to=at_to)
        q_set = table.q_set_mvar / network.base_mva
        self._offset.set(
            weight=weight, constant=-weight * table.vm_set_pu - (at_from + at_to) * q_set
        )

    def state(self) -> TapChangerState:
        table = self._table
        return TapChangerState.build(
            len(table), branch=table.branch, ratio=self.system.x[self.setting]
        )


class PhaseShifters(RangedRegulators):
    def __init__(self, branches: TappedBranches, network: Network) -> None:
        table, grid = network.phase_shifters, branches.grid
        self._branches, self._at = branches, branches.places(table.branch)
        setting, loop = branches.shift[self._at], branches.shift_loop[self._at]
        at = grid.rows_of(network.branches.from_bus[table.branch - 1])
        super().__init__(grid, table, setting, loop, at)
        self._offset = grid.system.add(KernelTerm(offset, [grid.vm[at]], loop=loop))

    def load(self, network: Network) -> None:
        self._table = table = network.phase_shifters
        self.running = self._branches.closed[self._at]
        self.automatic, self.stiff = table.control == ShiftControl.P, np.zeros(len(table), bool)
        self.set_value = np.radians(tap_positions(network)["phase_shifter.shift_set_deg"])
        self._set_range(np.radians(table.shift_min_deg), np.radians(table.shift_max_deg))
        at_from, at_to = _flow_weights(network, table)
        self._branches.watch(self._at, watch_p_from=at_from, watch_p_to=at_to)
        self._offset.set(constant=-(at_from + at_to) * table.p_set_mw / network.base_mva)

    def state(self) -> PhaseShifterState:
        table, shift_deg = self._table, np.degrees(self.system.x[self.setting])
        return PhaseShifterState.build(len(table), branch=table.branch, shift_deg=shift_deg)
