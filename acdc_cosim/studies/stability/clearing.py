"""The critical clearing time: the shortest one that loses synchronism.

A longer fault can be survived where a shorter one is not, so bisection may find any of several
limits. This scans upwards from zero, and then ever more finely below the first loss.
"""

from dataclasses import dataclass
from itertools import groupby

import numpy as np

from ...errors import NoSolutionError
from ...network.faults import Fault
from ...network.model import Network
from ...network.state import State
from ...network.table import Floats
from ..batch.workers import Workers
from ..progress import Progress, quietly
from .swing import STEP_S, require_times
from .trials import Trials

HORIZON_S = 5.0
LONGEST_S = 1.0
# Of the scan and its refinements, if the cases run side by side and if they run one by one.
_FINE_SPACINGS_S, _COARSE_SPACINGS_S = (0.001, 0.0001), (0.02, 0.005, 0.001)
# So many cases go to the workers at once. It is fixed, so that results do not depend on them.
_ROUND = 4


@dataclass(frozen=True)
class Clearing:
    """`critical_s` is the shortest clearing time tried that loses synchronism within `horizon_s`.

    It is None if all hold, or if a simulation fails first, as `failure` then tells. Every time
    tried up to `stable_s` holds, which is None if not even zero does. The scan went in steps of
    `scan_s`, and `resolution_s` is the most that lies between the two. `stable_windows_s` has the
    first and last time of each stretch that was found to hold above the critical time.
    """

    critical_s: float | None
    stable_s: float | None
    stable_windows_s: tuple[tuple[float, float], ...]
    scan_s: float
    resolution_s: float
    horizon_s: float
    failure: str | None = None


def critical_clearing(
    network: Network,
    state: State,
    fault: Fault,
    horizon_s: float = HORIZON_S,
    step_s: float = STEP_S,
    *,
    longest_s: float = LONGEST_S,
    workers: Workers | None = None,
    progress: Progress = quietly,
) -> Clearing:
    """The fault's own clearing time is among those scanned, so the two verdicts never conflict.

    The scan ends at that or at `longest_s`, which leaves at least half of the horizon.
    """
    require_times(fault, horizon_s, step_s)
    trials = Trials(network, state, fault, horizon_s, step_s)
    spacings_s = _FINE_SPACINGS_S if trials.only_machines else _COARSE_SPACINGS_S
    outcomes: dict[float, bool | NoSolutionError] = {}
    top_s = max(min(longest_s, horizon_s / 2), fault.clear_s)
    times_s = np.union1d(_multiples(spacings_s[0], 0, top_s), [0, fault.clear_s, top_s])
    for finer_s in (*spacings_s[1:], None):
        outcomes |= _tried(trials, times_s, workers, progress)
        end_s = min((each for each, held in outcomes.items() if held is not True), default=None)
        stable_s = max((each for each in outcomes if end_s is None or each < end_s), default=None)
        if finer_s is None or end_s is None or stable_s is None:
            break
        times_s = _multiples(finer_s, stable_s, end_s)
    above = sorted(each for each in outcomes if end_s is not None and each > end_s)
    runs = [list(run) for held, run in groupby(above, lambda t: outcomes[t] is True) if held]
    ending = None if end_s is None else outcomes[end_s]
    return Clearing(
        critical_s=None if ending else end_s,
        stable_s=stable_s,
        stable_windows_s=tuple((run[0], run[-1]) for run in runs),
        scan_s=spacings_s[0],
        resolution_s=spacings_s[-1],
        horizon_s=horizon_s,
        failure=str(ending) if ending else None,
    )


def _multiples(spacing_s: float, above_s: float, below_s: float) -> Floats:
    times_s: Floats = np.round(np.arange(0.0, below_s, spacing_s), 9)
    return times_s[(times_s > above_s) & (times_s < below_s)]


def _tried(
    trials: Trials, times_s: Floats, workers: Workers | None, progress: Progress
) -> dict[float, bool | NoSolutionError]:
    """At least up to the first that does not hold."""
    times: list[float] = times_s.tolist()
    if times and trials.only_machines:
        held = trials.side_by_side(times_s, lambda done: progress(_task(times), done))
        return dict(zip(times, held.tolist(), strict=True))
    outcomes: dict[float, bool | NoSolutionError] = {}
    for start in range(0, len(times), _ROUND):
        some = times[start : start + _ROUND]
        if workers:
            outcomes |= zip(some, workers.map(trials, some, progress, _task(some)), strict=True)
        for done, each in enumerate(() if workers else some):
            progress(_task(some), done / len(some))
            outcomes[each] = trials(each)
        if any(outcomes[each] is not True for each in some):
            break
    return outcomes


def _task(times_s: list[float]) -> str:
    return f"clearing times of {1000 * times_s[0]:g} to {1000 * times_s[-1]:g} ms"
