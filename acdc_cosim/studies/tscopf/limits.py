"""The one kind of stability constraint, of which each method makes its own use."""

from dataclasses import dataclass

import numpy as np

from ...dynamics.simulation import SAME_TIME_S
from ...network.faults import Fault
from ...network.table import Bools, Floats
from ..stability.swing import Swing


@dataclass(frozen=True, eq=False)
class AngleLimit:
    """Each row of `weights`, times the machines' angles, stays below a bound.

    That holds from the fault's clearing up to `until_s`, or if that is 0, before the fault.
    """

    fault: Fault
    weights: Floats
    until_s: float
    bound_rad: float

    def covers(self, time_s: Floats) -> Bools:
        """If these instants end too early, the last one."""
        first_s = min(self.fault.clear_s, self.until_s, time_s[-1])
        covered = (time_s > first_s - SAME_TIME_S) & (time_s < self.until_s + SAME_TIME_S)
        return covered & (np.diff(time_s, prepend=-1) > 0)

    def reach(self, swing: Swing) -> float:
        return float((swing.angle[self.covers(swing.time_s)] @ self.weights.T).max())

    def is_like(self, other: "AngleLimit") -> bool:
        return self.fault == other.fault and np.array_equal(self.weights, other.weights)
