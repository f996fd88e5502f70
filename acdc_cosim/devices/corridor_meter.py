"""The flows in the HPFCs' corridors, without those of all other branches."""

import numpy as np

from ..network.corridors import corridor_weights
from ..network.elements import End
from ..network.model import Network
from ..network.table import Floats
from .ac_grid import AcGrid
from .branch_flows import TwoPort


class CorridorMeter:
    def __init__(self, grid: AcGrid, network: Network) -> None:
        self._system, self._rows = grid.system, network.corridors.branch - 1
        self._at_from = network.corridors.end == End.FROM
        ends = [grid.rows_of(network.branches[end][self._rows]) for end in ("from_bus", "to_bus")]
        near_and_far = np.where(self._at_from, ends, ends[::-1])
        self._variables = np.concatenate([grid.vm[near_and_far], grid.va[near_and_far]])
        self._weights = corridor_weights(network) * network.base_mva
        self._y: TwoPort | None = None

    def flows_mw(self, y: TwoPort, passed_pu: Floats) -> Floats:
        """As `corridor_flows` gives them, at the system's present voltages."""
        if y is not self._y:
            self._y, rows = y, self._rows
            self._own_g = np.where(self._at_from, y.ff[rows], y.tt[rows]).real
            mutual = np.where(self._at_from, y.ft[rows], y.tf[rows])
            self._size, self._angle = abs(mutual), np.angle(mutual)
        vm, vm_far, va, va_far = self._system.x[self._variables]
        p = vm * (self._own_g * vm + self._size * vm_far * np.cos(va - va_far - self._angle))
        return self._weights @ np.concatenate([p, passed_pu])
