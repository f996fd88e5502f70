"""What tap changers, phase shifters, SVCs and STATCOMs share: one setting, and a loop on it."""

from abc import ABC, abstractmethod

import numpy as np

from ..network.model import Network
from ..network.table import Bools, Floats, Ints, Table
from ..solvers.kernel import KernelTerm, Scalar
from .ac_grid import AcGrid

UNLIMITED = 1e6


def beyond_range(setting: Scalar, *, low: Scalar, high: Scalar) -> dict[str, Scalar]:
    return {"above": setting - high, "below": low - setting}


class Regulators(ABC):
    """The devices of one kind.

    A `loop` row is zero where the set-point is met, and positive where that takes a higher setting.
    The rows `above` and `below` are positive beyond the limits. `watched` are rows of buses.
    """

    running: Bools
    automatic: Bools  # those whose loop is closed
    stiff: Bools  # those that hold their watched bus's voltage with no droop
    set_value: Floats  # the setting while the loop is open
    rigid: Bools  # those with no range to move in
    # The way in which a device moves to share the work of another; 0 if it does not.
    follows: Floats

    def __init__(self, grid: AcGrid, table: Table, setting: Ints, loop: Ints, watched: Ints):
        self.system, self.grid, self.kind = grid.system, grid, table.kind
        self.setting, self.loop, self.watched = setting, loop, watched
        label = f"the limit of {table.kind} {{}}"
        self.above, self.below = (grid.system.new_rows(label, table.ids) for _ in range(2))
        self.follows = np.zeros(len(table))

    @abstractmethod
    def load(self, network: Network) -> None: ...

    @abstractmethod
    def keep_within_limits(self, where: Bools) -> None:
        """For an optimiser."""

    def allowed(self) -> Floats:
        """The set values, cut to the limits that are known before a solve."""
        return self.set_value

    @abstractmethod
    def state(self) -> Table: ...


class RangedRegulators(Regulators):
    """Those whose limits are a plain range of the setting."""

    def __init__(self, grid: AcGrid, table: Table, setting: Ints, loop: Ints, watched: Ints):
        super().__init__(grid, table, setting, loop, watched)
        term = KernelTerm(beyond_range, [setting], above=self.above, below=self.below)
        self._range = grid.system.add(term)

    def _set_range(self, low: Floats, high: Floats) -> None:
        self._range.set(low=low.clip(-UNLIMITED), high=high.clip(max=UNLIMITED))
        self._low, self._high, self.rigid = low, high, low == high

    def allowed(self) -> Floats:
        return self.set_value.clip(self._low, self._high)

    def keep_within_limits(self, where: Bools) -> None:
        for rows in self.above, self.below:
            self.system.limit(rows, -np.inf, 0, where=where & ~self.system.fixed[self.setting])
