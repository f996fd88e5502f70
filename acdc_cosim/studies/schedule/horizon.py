"""One dispatch of a rolling horizon. The future is a forecast, and must never fail the present."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...devices.storage import drawn_mw
from ...errors import NoSolutionError, listing
from ...network.limits import violations
from ...network.model import with_columns
from ..batch.workers import Workers
from ..progress import quietly
from ..security.task import Rules
from .linked import solve_periods
from .period import Period
from .ramps import TOLERANCE_MW, Ramps
from .results import ScheduledPeriod
from .storage import TOLERANCE_MWH, Storage


class Outlook(NamedTuple):
    """`concessions` say in words what was given up."""

    periods: list[ScheduledPeriod]
    concessions: list[str]


def look_ahead(periods: Sequence[Period], ramps: Ramps, storage: Storage, rules: Rules) -> Outlook:
    """The future's limits give way first, then the future itself, and then the present's ramps.

    Raises `NoSolutionError` only if the present has no dispatch even so.
    """

    def outlook(chosen: Sequence[Period], soft_from: int, stores: Storage, *notes: str) -> Outlook:
        links = replace(ramps, soft_from=soft_from), replace(stores, soft=True)
        found = solve_periods(chosen, *links, rules, Workers(1), quietly)
        return Outlook(found, [*notes, *_concessions(chosen, found, *links)])

    present, *future = _with_energy(periods)
    notes = []
    if future:
        try:
            return outlook([present, *(each._replace(elastic=True) for each in future)], 1, storage)
        except NoSolutionError:
            notes.append("the horizon has no solution, so the present is dispatched alone")
            # With nothing to plan for, the stores keep what they have.
            storage = replace(storage, final_mwh=storage.table.energy_mwh)
    try:
        return outlook([present], 1, storage, *notes)
    except NoSolutionError:
        if not np.isfinite(ramps.start_mw + ramps.mw_per_s).any():
            raise
    return outlook([present], 0, storage, *notes)


def _with_energy(periods: Sequence[Period]) -> Iterator[Period]:
    """A store that follows its own set-point stops once it is empty or full."""
    energy_mwh = periods[0].network.statcoms.energy_mwh
    for each in periods:
        network = with_columns(each.network, {"statcom.energy_mwh": energy_mwh})
        yield each._replace(network=network)
        table = network.statcoms
        energy_mwh = energy_mwh - drawn_mw(table, table.scheduled_mw) * each.length_s / 3600
        energy_mwh = energy_mwh.clip(0, table.capacity_mwh)


def _concessions(
    periods: Sequence[Period], found: Sequence[ScheduledPeriod], ramps: Ramps, storage: Storage
) -> Iterator[str]:
    """What is wrong with the present, besides its ramps, is for the run to tell."""
    excess_mw = ramps.excess_mw(periods, [each.state.generators.p_mw for each in found])
    now = violations(found[0].network, found[0].state.columns())
    for period, result, beyond_mw in zip(periods, found, excess_mw, strict=True):
        rows = np.flatnonzero(result.network.generators.in_service & (beyond_mw > TOLERANCE_MW))
        if len(rows):
            ids, by = listing(rows + 1), listing(f"{beyond_mw[row]:.3g}" for row in rows)
            yield f"in {period.name}, generator {ids} passes its ramp limit by {by} MW"
        for each in violations(result.network, result.state.columns()):
            if each.signal not in [known.signal for known in now]:
                yield f"in {period.name}, {each}"
    short_mwh = storage.final_mwh - found[-1].energy_mwh
    running = found[-1].state.statcoms.ec_pu > 0
    for row in np.flatnonzero(storage.free & running & (short_mwh > TOLERANCE_MWH)):
        yield f"statcom {row + 1} ends {periods[-1].name} {short_mwh[row]:.3g} MWh short"
