"""One row of the table: the same work done by us and by a peer, in turns."""

import gc
import time
from collections.abc import Callable
from dataclasses import dataclass
from statistics import median

import numpy as np
from numpy.typing import ArrayLike

# Does the work once, given the number of the round, and returns what the two must agree on.
Contender = Callable[[int], ArrayLike]


@dataclass(frozen=True)
class Comparison:
    work: str
    case: str
    peer: str
    target: float  # the most that our time over theirs should be
    ours: Contender
    theirs: Contender
    tolerance: float  # on the largest difference between the answers
    rounds: int
    warm_up: int = 1  # rounds before those, which are checked but not timed
    clock: Callable[[], float] = time.process_time


@dataclass(frozen=True)
class Outcome:
    ours_s: float
    theirs_s: float
    ratio: float  # the median of the rounds' ratios, which a drifting host moves least
    difference: float


def measure(comparison: Comparison) -> Outcome:
    times_s, differences = [], []
    for number in range(comparison.warm_up + comparison.rounds):
        gc.collect()
        # Whoever goes second finds the caches full of the other's data, so they swap.
        order = 1 if number % 2 else -1
        turns = (comparison.ours, comparison.theirs)[::order]
        timed = [_timed(each, number, comparison.clock) for each in turns][::order]
        (ours_s, ours), (theirs_s, theirs) = timed
        differences.append(abs(ours - theirs).max() if ours.shape == theirs.shape else np.nan)
        times_s.append((ours_s, theirs_s))
    times_s = times_s[comparison.warm_up :]
    ours_s, theirs_s = map(median, zip(*times_s, strict=True))
    return Outcome(ours_s, theirs_s, median(a / b for a, b in times_s), float(np.max(differences)))


def _timed(work: Contender, number: int, clock: Callable[[], float]) -> tuple[float, np.ndarray]:
    start_s = clock()
    answer = work(number)
    return clock() - start_s, np.array(answer)
