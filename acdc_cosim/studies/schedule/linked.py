"""Periods as one problem, linked by ramps and stores."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ...network.model import Network, with_columns
from ...network.table import Floats
from ...solvers.elastic import steepest_slope
from ..batch.workers import Workers
from ..progress import Progress
from ..security.origin import Origin
from ..security.rounds import secure_states
from ..security.task import Intact, Rules
from .period import Period
from .ramps import TOLERANCE_MW, Ramps
from .results import ScheduledPeriod
from .storage import Storage


def solve_periods(
    periods: Sequence[Period],
    ramps: Ramps,
    storage: Storage,
    rules: Rules,
    workers: Workers,
    progress: Progress,
) -> list[ScheduledPeriod]:
    """The first period must not be elastic. Raises `NoSolutionError`, naming what conflicts."""
    longest_s = max(each.length_s for each in periods)
    states = [
        Intact(storage.opened(network), f"in {name}", length_s / longest_s, elastic)
        for name, network, length_s, elastic in periods
    ]
    while True:
        couple = partial(_link, periods, ramps, storage)
        found = secure_states(states, rules, couple, workers, progress)
        pc_mw = [each.state.statcoms.pc_mw for each in found]
        if not (directed := storage.directed(periods, pc_mw)):
            break
        storage = directed
    table = storage.table
    energy_mwh = [table.energy_mwh, *storage.energy_mwh(periods, pc_mw).clip(0, table.capacity_mwh)]
    excess_mw = ramps.excess_mw(periods, [each.state.generators.p_mw for each in found])
    return [
        ScheduledPeriod(
            **vars(replace(each, network=_holding(each.network, energy_mwh[index]))),
            name=periods[index].name.removeprefix("period "),
            energy_mwh=energy_mwh[index + 1],
            binding_ramps=(np.flatnonzero(excess_mw[index] > -TOLERANCE_MW) + 1).tolist(),
        )
        for index, each in enumerate(found)
    ]


def _holding(network: Network, energy_mwh: Floats) -> Network:
    return with_columns(network, {"statcom.energy_mwh": energy_mwh})


def _link(
    periods: Sequence[Period], ramps: Ramps, storage: Storage, origins: Sequence[Origin]
) -> None:
    price = steepest_slope(origins[0].model.system)
    ramps.link(origins, periods, price)
    storage.link(origins, periods, price)
