"""The three ways to a tighter angle limit, for a fault that a point does not survive.

Each gets the points that were tightened from so far, whose last is that one.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ...network.faults import Fault
from ...network.table import Floats
from ..stability.sime import Assessment, Equivalent, assess, islands
from ..stability.swing import STEP_S, Swing
from .limits import AngleLimit
from .points import Point

Method = Callable[[Sequence[Point], Fault], AngleLimit]

_USUAL_LIMIT_RAD = np.radians(100)
_RUNAWAY_RAD = np.radians(60)
# After the clearing. Later swings depend on the dispatch too erratically to be steered.
_LONGEST_S = 1.5
_PAST_PEAK_S = 0.15
# The least steps, of an angle in the swing and of one before the fault. They grow with each loss.
_SWING_STEP_RAD, _START_STEP_RAD, _GROWTH = np.radians(2), np.radians(0.2), 1.6
_FIRST_CUT = 0.1
_LONGEST_STEP_RAD = np.radians(20)


def every_machine(points: Sequence[Point], fault: Fault) -> AngleLimit:
    """The conventional global form: each machine within 100° of its centre of inertia.

    The window grows while the limit is broken beyond it, and after that the limit falls.
    """
    swing = points[-1].swings[fault]
    own = np.eye(len(swing.inertia))
    weights = (own - swing.centres(own)).T[np.any(islands(swing), axis=0)]
    limit = AngleLimit(fault, np.vstack([weights, -weights]), 0, _USUAL_LIMIT_RAD)
    limit = next((each for each in points[-1].answer.limits if each.is_like(limit)), limit)
    furthest = (swing.angle @ limit.weights.T).max(axis=1)
    away_s = swing.time_s[furthest > limit.bound_rad + _RUNAWAY_RAD].min(initial=np.inf)
    limit = replace(limit, until_s=max(_window_s(swing, away_s), limit.until_s))
    lowered_rad = limit.reach(swing) - _least(_SWING_STEP_RAD, points, fault)
    return replace(limit, bound_rad=min(limit.bound_rad, lowered_rad))


def reference_trajectory(points: Sequence[Point], fault: Fault) -> AngleLimit:
    """Approach I: the equivalent swings no further than it does at the critical clearing time.

    That holds up to the time of instability, or if a later swing is lost, past the first peak.
    """
    point = points[-1]
    swing, (loss, weights) = point.swings[fault], _steered(points, fault)
    end_s = loss.time_s
    if end_s is None or not _is_first_swing(swing, loss):
        early = slice(swing.row_at(fault.clear_s + _LONGEST_S) + 1)
        end_s = swing.time_s[(swing.angle[early] @ weights.T).argmax()] + _PAST_PEAK_S
    limit = AngleLimit(fault, weights, _window_s(swing, end_s), np.inf)
    horizon_s = max(point.losses[fault].time_s[-1], fault.clear_s) + _LONGEST_S
    clearing = point.scans.get(fault) or point.clearing(fault, horizon_s, 0)
    reference = point.simulated(replace(fault, clear_s=clearing.stable_s or 0), limit.until_s)
    lowered_rad = limit.reach(swing) - _least(_SWING_STEP_RAD, points, fault)
    return replace(limit, bound_rad=min(limit.reach(reference), lowered_rad))


def margin_sensitivity(points: Sequence[Point], fault: Fault) -> AngleLimit:
    """Approach II: the equivalent's angle before the fault is that at which the margin is zero.

    That comes from the last two margins if they are alike. Otherwise it is cut by a fixed share.
    """
    swing, (loss, weights) = points[-1].swings[fault], _steered(points, fault)
    limit = AngleLimit(fault, weights, 0, np.inf)
    angle = limit.reach(swing)
    step_rad = _FIRST_CUT * abs(angle)
    if earlier := [each for each in points[:-1] if fault in each.losses]:
        step_rad, before = step_rad / 2, assess(earlier[-1].losses[fault])
        alike = _is_first_swing(swing, loss) and _is_first_swing(earlier[-1].swings[fault], before)
        gained = (loss.margin or 0) - (before.margin or 0)
        if alike and np.array_equal(weights, _weights(before)) and gained > 0:
            moved = limit.reach(earlier[-1].swings[fault]) - angle
            step_rad = -(loss.margin or 0) * moved / gained
    step_rad = max(step_rad, _least(_START_STEP_RAD, points, fault))
    return replace(limit, bound_rad=angle - min(step_rad, _LONGEST_STEP_RAD))


def _steered(points: Sequence[Point], fault: Fault) -> tuple[Assessment, Floats]:
    """SIME's reading of the last loss, and the weights of the angle to bring in.

    Which machines a later swing throws out is nearly chance. So then it is the split that takes up
    most energy, among all that were lost.
    """
    losses = [assess(each.losses[fault]) for each in points if fault in each.losses]
    if _is_first_swing(swing := points[-1].swings[fault], losses[-1]):
        return losses[-1], _weights(losses[-1])
    return losses[-1], _weights(max(losses, key=lambda each: _energy(swing, each)))


def _is_first_swing(swing: Swing, loss: Assessment) -> bool:
    """Whether this swing is lost, as that tells, before it has returned."""
    is_early = (loss.time_s or 0) < swing.fault.clear_s + _LONGEST_S
    return not swing.stable and loss.swing_number == 1 and is_early


def _energy(swing: Swing, loss: Assessment) -> float:
    """The most that its equivalent has in this swing, early on and in the way that it was lost."""
    assert loss.equivalent is not None
    split = Equivalent.of(swing, loss.equivalent.critical, loss.equivalent.others)
    speed = loss.direction * split.speed[: swing.row_at(swing.fault.clear_s + _PAST_PEAK_S) + 1]
    return float(split.inertia * speed.max() ** 2 / 2)


def _weights(loss: Assessment) -> Floats:
    assert loss.equivalent is not None
    return loss.direction * loss.equivalent.weights[np.newaxis]


def _window_s(swing: Swing, end_s: float) -> float:
    """On one of the simulator's steps. A loss during the fault tells nothing of what follows it."""
    clear_s = swing.fault.clear_s
    if swing.cleared == len(swing.time_s):
        return clear_s
    end_s = np.clip(end_s, clear_s + 2 * STEP_S, clear_s + _LONGEST_S)
    return round(round(end_s / STEP_S) * STEP_S, 9)


def _least(first_rad: float, points: Sequence[Point], fault: Fault) -> float:
    return first_rad * _GROWTH ** sum(fault in each.losses for each in points[:-1])


METHODS: dict[str, Method] = {
    "global": every_machine,
    "trajectory": reference_trajectory,
    "sensitivity": margin_sensitivity,
}
