"""From the last optimum to that of a like problem, by Mehrotra's interior-point steps.

They are Ipopt's kind of step, but the analysis of the matrix is kept from solve to solve, and
there is no line search and no restoration. So they are fast, and Ipopt stands behind them.
"""

import numpy as np

from . import ipopt
from .callbacks import rows_in_force
from .ipopt import Optimum
from .kkt import SLOPE, TOLERANCE, Kkt, KktCache, Multipliers, Step
from .system import Floats, System

_MOST_STEPS = 40
# Of each limit's slack and force. At Ipopt's last value, a flat optimum is settled as by Ipopt.
_FINAL_PRODUCT = TOLERANCE / 10
_OPEN_PRODUCT = 0.03  # gives the limits room to change sides
_BLOCKED = 0.5  # the last active set is given up if it allows less than this much of a step
_SHORT, _MOST_SHORT_STEPS = 0.01, 6
_DAMPINGS = 0, 1e-4, 1e-2, 1, 1e2, 1e4, 1e6


class IpoptWithShortcut:
    """The functions of `ipopt`, but `resume` asks Ipopt only if our own steps lead nowhere."""

    minimise, attempt = staticmethod(ipopt.minimise), staticmethod(ipopt.attempt)

    def __init__(self) -> None:
        self._kkt = KktCache()

    def resume(self, system: System, near: Optimum | None) -> Optimum | None:
        if near is None or not near.fits(~system.fixed, rows_in_force(system)):
            return None
        return follow(self._kkt(system), near) or ipopt.resume(system, near)


@np.errstate(all="ignore")
def follow(kkt: Kkt, near: Optimum) -> Optimum | None:
    """Move the system to a point that is checked to be a minimum, or leave it as it was."""
    path, short_steps = _Path(kkt, kkt.begin(near)), 0
    for _ in range(_MOST_STEPS):
        share = path.advance()
        if kkt.holds(path.multipliers):
            return kkt.accept(path.multipliers) if kkt.is_minimum(path.multipliers) else None
        short_steps = 0 if share > _SHORT else short_steps + 1
        if not share > 0 or short_steps == _MOST_SHORT_STEPS:
            break
    return None


class _Path:
    def __init__(self, kkt: Kkt, multipliers: Multipliers) -> None:
        self._kkt, self.multipliers, self._slacks = kkt, multipliers, -kkt.point.excess
        self._centre(_FINAL_PRODUCT)
        self._has_room = False

    def advance(self) -> float:
        """The share of a whole step that it could take."""
        kkt, slacks, (prices, forces) = self._kkt, self._slacks, self.multipliers
        self._stiffness = 1 / (slacks / forces + 1 / kkt.stiffest)
        kkt.curve(self.multipliers)
        if not any(kkt.factor(self._stiffness, damping) for damping in _DAMPINGS):
            return 0
        _, d_slacks, d_forces = self._towards(np.zeros(len(slacks)))
        primal, dual = _reach(slacks, d_slacks), _reach(forces, d_forces)
        if min(primal, dual) < _BLOCKED and not self._has_room:
            self._centre(_OPEN_PRODUCT)
            self._has_room = True
            return self.advance()

        mean = _mean_product(slacks, forces)
        within_reach = _mean_product(slacks + primal * d_slacks, forces + dual * d_forces)
        aim = max(_FINAL_PRODUCT, mean * min(1, within_reach / mean) ** 3)
        step, d_slacks, d_forces = self._towards(aim - d_slacks * d_forces)
        most = 1 - min(max(mean, 1e-6), 1e-3)
        share = min(_reach(most * slacks, d_slacks), _reach(most * forces, d_forces))
        kkt.go_to(kkt.beyond(kkt.point, share * step.x))
        self._slacks = slacks + share * d_slacks
        self.multipliers = Multipliers(prices + share * step.multipliers, forces + share * d_forces)
        return share

    def _towards(self, products: Floats) -> tuple[Step, Floats, Floats]:
        """Newton's step to these products of slack and force, and how it changes those two."""
        kkt, slacks, (prices, forces) = self._kkt, self._slacks, self.multipliers
        pushes = self._stiffness * (kkt.point.excess + products / forces)
        step = kkt.step(kkt.gradient(Multipliers(prices, forces + pushes)), kkt.point.mismatch)
        d_forces = pushes + self._stiffness * step.excess
        return step, (products - slacks * d_forces) / forces - slacks, d_forces

    def _centre(self, product: float) -> None:
        """Give each slack and force this product, mostly by moving the smaller of the two."""
        (prices, forces), rate = self.multipliers, SLOPE / 10 / self._kkt.limit_slopes
        lead = forces - rate * self._slacks
        larger = (abs(lead) + np.sqrt(lead**2 + 4 * rate * product)) / 2
        forces = np.where(lead > 0, larger, rate * product / larger)
        self.multipliers, self._slacks = Multipliers(prices, forces), product / forces


def _mean_product(slacks: Floats, forces: Floats) -> float:
    return float(slacks @ forces) / len(slacks) if len(slacks) else _FINAL_PRODUCT


def _reach(values: Floats, changes: Floats) -> float:
    """How much of the changes the values can take and stay positive."""
    return 1 / (-changes / values).max(initial=1)
