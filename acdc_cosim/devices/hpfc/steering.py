"""The powers that HPFCs find by iteration: a share of a corridor, or the nearest feasible point.

Each move is exact on the network's sensitivities, and the network is then solved again. Where the
moves end, the point is the nearest one on the real network too.
"""

from collections.abc import Sequence
from math import inf

import numpy as np

from ...errors import NoSolutionError
from ...network.table import Floats
from ...network.terminals import Sensitivities
from .device import TOLERANCE_PU, Device, Stage
from .nearest import NearestPoint, Point

_MAX_MOVES, _MAX_RETREATS = 16, 6
# A share that this many moves have come no closer to is out of the network's reach.
_MAX_SETBACKS = 3
# A share that moves less than this with the power is not chased, as the slope is then mostly noise.
_FAINT_SLOPE = 1e-3
# After a move this small the next would be some fifty times smaller.
_SETTLED_PU = 1e-4
# Close enough to believe that no point is within the limits.
_ROUGHLY_SETTLED_PU = 1e-2
# After a move this large, the sensitivities may have led to the wrong step of a bank.
_FAR_PU, _MAX_CHOICES = 0.25, 3


class Steering:
    """Lasts for as long as no device changes its stage."""

    def __init__(self, devices: Sequence[Device], base_mva: float) -> None:
        self._devices, self._base = [each for each in devices if each.steered], base_mva
        self._moves = self._retreats = self._setbacks = 0
        self._moved_pu, self._least_error_pu, self._damping = inf, inf, 0.0
        self._point: Point | None = None

    @property
    def has_moved(self) -> bool:
        return self._moves > 0

    @property
    def unfinished(self) -> bool:
        if self._moves >= _MAX_MOVES:
            return False
        sharing, yielding = self._by_stage()
        if any(each.misses_share for each in sharing):
            return self._setbacks < _MAX_SETBACKS
        if self._point and self._point.overloaded:
            return self._moved_pu > _ROUGHLY_SETTLED_PU
        return any(each.excess > 0 or self._moved_pu > _SETTLED_PU for each in yielding)

    def move(self, sensitivities: Sensitivities) -> None:
        self._moves += 1
        sharing, yielding = self._by_stage()
        moves = np.zeros((len(self._devices), 3))
        try:
            if yielding:
                at = [self._devices.index(each) for each in yielding]
                moves[at] = self._towards_nearest(yielding, self._voltage_slopes(sensitivities, at))
            if sharing:
                at = [self._devices.index(each) for each in sharing]
                moves[at, 0] = self._towards_shares(sharing, sensitivities, at, moves)
        except NoSolutionError:
            self._moves = _MAX_MOVES
        self._before = [each.asked for each in self._devices]
        for each, move in zip(self._devices, moves, strict=True):
            each.asked = each.asked + move

    @property
    def can_retreat(self) -> bool:
        return self.has_moved and self._retreats < _MAX_RETREATS

    def retreat(self) -> None:
        """The network has no solution after the last move, so take half of it back."""
        self._retreats += 1
        self._damp()
        for each, before in zip(self._devices, self._before, strict=True):
            each.asked = (each.asked + before) / 2

    def _damp(self) -> None:
        """Care less for the target, and more for the shortest way to within the limits."""
        self._damping = min(max(10 * self._damping, 10), 1e4)

    def _by_stage(self) -> tuple[list[Device], list[Device]]:
        live = [each for each in self._devices if each.live]
        yielding = [each for each in live if each.stage is Stage.YIELDING]
        return [each for each in live if each not in yielding], yielding

    def _towards_nearest(self, devices: Sequence[Device], slopes: Floats) -> Floats:
        problem, last = NearestPoint(devices, slopes, self._damping), self._point
        doubtful = last is None or last.overloaded or self._moved_pu > _FAR_PU
        choosing = doubtful and self._moves <= _MAX_CHOICES
        if last is None or choosing:
            self._point = problem.on_steps()
        else:
            pairs = zip(devices, last.b, strict=True)
            ranges = [each.b_range if each.steps is None else (b, b) for each, b in pairs]
            self._point = problem.within(np.array(ranges))
        for each, b in zip(devices, self._point.b, strict=True):
            each.prefer(b)
        moves = self._point.powers - [each.asked for each in devices]
        moved_pu = float(abs(moves).max())
        # Moves that do not shrink are going round a kink, such as a generator's reactive limit.
        if moved_pu > self._moved_pu / 2 and not choosing:
            self._damp()
        self._moved_pu = moved_pu
        return moves

    def _towards_shares(
        self, devices: Sequence[Device], sensitivities: Sensitivities, at: list[int], moves: Floats
    ) -> Floats:
        """Newton's step, which allows for the moves of the others."""
        own, total = (self._slopes(sensitivities, n)[at, 0] for n in ("own_mw", "corridor_mw"))
        slopes = (own - np.array([[[each.share]] for each in devices]) * total) / self._base
        errors = [each.share_error for each in devices] + (slopes * moves).sum(axis=(1, 2))
        if abs(errors).max() > self._least_error_pu / 2 > TOLERANCE_PU:
            self._setbacks += 1
        self._least_error_pu = min(self._least_error_pu, abs(errors).max())
        by_own = slopes[:, at, 0]
        normal = by_own.T @ by_own + _FAINT_SLOPE**2 * np.eye(len(at))
        step = np.linalg.solve(normal, -by_own.T @ errors)
        reach = np.array([each.i_max for each in devices])
        return step.clip(-reach, reach)

    def _voltage_slopes(self, sensitivities: Sensitivities, at: list[int]) -> Floats:
        vm, va = (self._slopes(sensitivities, name)[at][:, :, at] for name in ("vm_pu", "va_deg"))
        lead = np.radians(np.diff(va, axis=1))
        return np.concatenate([vm, lead], axis=1).reshape(3 * len(at), -1)

    def _slopes(self, sensitivities: Sensitivities, name: str) -> Floats:
        """Indexed by device and terminal, and then by device and its P, Q1 or Q2 in p.u."""
        count = len(self._devices)
        by_p, by_q = sensitivities.of(name).reshape(2, count, 2, count, 2) * self._base
        return np.stack([by_p[..., 1] - by_p[..., 0], -by_q[..., 0], by_q[..., 1]], axis=-1)
