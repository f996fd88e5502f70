"""SIME: a swing, read as that of one machine against an infinite bus.

Angles are in radians, speeds in rad/s, powers per unit, and margins in p.u.·rad.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...network.table import Bools, Floats
from ...network.topology import DEAD
from .swing import Swing

# Machines that lead with more of their island's inertia than this are the grid, and the others fall
# behind it. So an infinite bus is never critical.
_MOST_CRITICAL_SHARE = 2 / 3
_AT_REST_RAD_S, _UNMOVED_RAD = 1e-6, 1e-5


@dataclass(frozen=True, eq=False)
class Equivalent:
    """The `critical` machines against the `others` of their island, with the swing's rows.

    Its angle is `weights` times the machines' angles, and likewise its speed.
    """

    critical: Bools
    others: Bools
    weights: Floats
    inertia: float
    angle: Floats
    speed: Floats
    mechanical: Floats
    electrical: Floats

    @classmethod
    def of(cls, swing: Swing, critical: Bools, others: Bools) -> Self:
        ahead, behind = swing.inertia @ critical, swing.inertia @ others
        signed, inertia = critical / ahead - others / behind, 1 / (1 / ahead + 1 / behind)
        weights = signed * swing.inertia
        motion = swing.angle @ weights, swing.speed @ weights
        powers = inertia * swing.mechanical @ signed, inertia * swing.electrical @ signed
        return cls(critical, others, weights, float(inertia), *motion, *powers)

    @property
    def accelerating(self) -> Floats:
        return self.mechanical - self.electrical


@dataclass(frozen=True, eq=False)
class Assessment:
    """`stable` is the simulation's verdict, and the rest is SIME's reading of it.

    `row`, `time_s` and `angle` are those of instability (tu), or if stable of the return (tr).
    `direction` is -1 if the critical machines then swing backwards, and `swing_number` counts the
    swings in that direction. There is no equivalent if no island has two machines that swing.
    """

    stable: bool
    equivalent: Equivalent | None = None
    direction: int = 1
    row: int | None = None
    time_s: float | None = None
    angle: float | None = None
    swing_number: int | None = None
    margin: float | None = None


def assess(swing: Swing, unstable: Assessment | None = None) -> Assessment:
    """Of the island that loses synchronism, or else of the one that swings most.

    A stable swing has a margin only if it can borrow its split and its unstable angle from an
    `unstable` one of the same fault, best the least unstable.
    """
    if not swing.stable:
        return _lost(swing)
    if unstable and not unstable.stable and (lent := unstable.equivalent):
        members = lent.critical | lent.others  # not an island here if it was lost during the fault
        if any(np.array_equal(each, members) for each in islands(swing)):
            split = Equivalent.of(swing, lent.critical, lent.others)
            return _held(swing, split, unstable.direction, unstable.angle)
    moved = _most_moved(swing)
    return _held(swing, *moved) if moved else Assessment(stable=True)


def islands(swing: Swing) -> list[Bools]:
    """The machines of each."""
    return [swing.island == each for each in dict.fromkeys(swing.island.tolist()) if each != DEAD]


def island_generators(swing: Swing) -> tuple[tuple[int, ...], ...]:
    return tuple(sorted(map(swing.generators, islands(swing))))


def _lost(swing: Swing) -> Assessment:
    """The first split to go unstable, of those that are then the widest gap and do run away."""
    members = max(islands(swing), key=lambda each: np.ptp(swing.angle[-1, each]))
    leading = _above_widest_gap(swing.angle, members)
    found = []
    for ahead in np.unique(leading[min(swing.cleared, len(leading) - 1) :], axis=0):
        equivalent, direction = _split(swing, ahead, members)
        is_last = np.array_equal(ahead, leading[-1])
        if is_last or direction * equivalent.angle[-1] > np.pi:
            row = _unstable_row(swing, equivalent, direction)
            margin = -equivalent.inertia * equivalent.speed[row] ** 2 / 2
            reading = _reading(swing, equivalent, direction, row, float(margin))
            is_widest = np.array_equal(ahead, leading[row])
            found.append(((not is_widest, row if is_widest else not is_last), reading))
    return min(found, key=lambda each: each[0])[1]


def _unstable_row(swing: Swing, equivalent: Equivalent, direction: int) -> int:
    """Where it stops braking in its last swing; if it never brakes, where it comes closest."""
    speed, push = direction * equivalent.speed, direction * equivalent.accelerating
    start = max(swing.cleared, np.flatnonzero(speed <= 0)[-1] + 1)
    # Further on, it meets the braking of the next pole.
    beyond = np.flatnonzero(direction * equivalent.angle[start:] > 1.5 * np.pi)
    rows = np.arange(start, start + max(beyond[0], 1) if len(beyond) else len(speed))
    if not len(rows):
        return len(speed) - 1
    hardest = rows[push[rows].argmin()]
    ends = hardest + 1 + np.flatnonzero((push[hardest:-1] < 0) & (push[hardest + 1 :] >= 0))
    return int(ends[speed[ends].argmin()] if push[hardest] < 0 and len(ends) else hardest)


def _held(
    swing: Swing, equivalent: Equivalent, direction: int, unstable_angle: float | None = None
) -> Assessment:
    onward = direction * equivalent.speed > _AT_REST_RAD_S
    returns = np.flatnonzero(onward[swing.cleared : -1] & ~onward[swing.cleared + 1 :])
    if not len(returns):
        return Assessment(True, equivalent, direction)
    row, margin = swing.cleared + 1 + int(returns[0]), None
    if unstable_angle is not None:
        left = max(direction * (unstable_angle - equivalent.angle[row]), 0)
        margin = float(abs(equivalent.accelerating[row]) * left / 2)
    return _reading(swing, equivalent, direction, row, margin)


def _most_moved(swing: Swing) -> tuple[Equivalent, int] | None:
    """The split at the widest gap between the machines' moves, when they are furthest apart."""
    moved = swing.angle - swing.angle[0]
    members = max(islands(swing), key=lambda m: np.ptp(moved[:, m], axis=1).max(), default=None)
    if members is None or (apart := np.ptp(moved[:, members], axis=1)).max() < _UNMOVED_RAD:
        return None
    ahead = _above_widest_gap(moved[[apart.argmax()]], members)[0]
    speed = Equivalent.of(swing, ahead, members & ~ahead).speed[swing.cleared :]
    # That may be on the way back, but those that lead at first are ahead.
    is_behind = (speed[abs(speed) > _AT_REST_RAD_S][:1] < 0).any()
    return _split(swing, members & ~ahead if is_behind else ahead, members)


def _above_widest_gap(angles: Floats, members: Bools) -> Bools:
    ordered = np.sort(angles[:, members], axis=1)
    below = np.take_along_axis(ordered, np.diff(ordered).argmax(axis=1, keepdims=True), axis=1)
    return members & (angles > below)


def _split(swing: Swing, ahead: Bools, members: Bools) -> tuple[Equivalent, int]:
    if swing.inertia @ ahead > _MOST_CRITICAL_SHARE * swing.inertia @ members:
        return Equivalent.of(swing, members & ~ahead, ahead), -1
    return Equivalent.of(swing, ahead, members & ~ahead), 1


def _reading(
    swing: Swing, equivalent: Equivalent, direction: int, row: int, margin: float | None
) -> Assessment:
    onward = direction * equivalent.speed[min(swing.cleared, row) : row + 1] > _AT_REST_RAD_S
    number = max(int(onward[0] + (onward[1:] & ~onward[:-1]).sum()), 1)
    time_s, angle = float(swing.time_s[row]), float(equivalent.angle[row])
    return Assessment(swing.stable, equivalent, direction, row, time_s, angle, number, margin)
