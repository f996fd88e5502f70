"""Multi-period optimal power flow, plain or secure."""

from collections import Counter
from collections.abc import Iterable, Sequence
from math import nan
from numbers import Real
from warnings import warn

import numpy as np

from ...errors import InputError, InputWarning
from ...network.model import Network
from ...network.scaling import Scaling
from ...network.table import Floats
from ..batch.workers import Workers, using
from ..progress import Progress, quietly
from ..security.moves import USUAL_MOVES, Moves
from ..security.study import checked_rules
from .linked import solve_periods
from .period import Period
from .ramps import Ramps, rates_mw_per_s
from .results import Schedule
from .storage import Storage, final_mwh

_YEAR_S = 366 * 86400


def schedule_dispatch(
    network: Network,
    periods: Iterable[Scaling],
    outages: Iterable[str] | None = (),
    *,
    period_s: float = 3600,
    ramp_pct_per_h: float | None = None,
    start_mw: Sequence[float] | Floats | None = None,
    final_energy_pct: float | None = None,
    mode: str = "preventive",
    moves: Moves = USUAL_MOVES,
    droop_range: Sequence[float] | None = None,
    objective: str = "cost",
    shared_slack: bool = False,
    workers: Workers | None = None,
    progress: Progress = quietly,
) -> Schedule:
    """The best dispatch of generators and stores over the periods, each of which lasts `period_s`.

    A generator without a ramp limit of its own gets `ramp_pct_per_h` of its rating. `start_mw` is
    what each gave in the period before the first. A store ends with at least `final_energy_pct` of
    its capacity, or by default with what it started with. Each period withstands the `outages`,
    as in `secure_dispatch`. Raises `NoSolutionError` if even the intact grid has no schedule.
    """
    rules = checked_rules(network, outages, mode, moves, droop_range, objective, shared_slack)
    _require("the length of a period", period_s, 1, _YEAR_S, "s")
    if ramp_pct_per_h is not None:
        _require("the ramp limit", ramp_pct_per_h, 0.001, 1e6, "% per hour")
    if final_energy_pct is not None:
        _require("the final energy", final_energy_pct, 0, 100, "%")
    scaled = [Period(f"period {p.name}", p.applied_to(network), period_s) for p in _listed(periods)]
    rates, table = rates_mw_per_s(network.generators, ramp_pct_per_h), network.statcoms
    ramps = Ramps(rates, _start(network, start_mw), period_s)
    storage = Storage(table, table.capacity_mwh > 0, final_mwh(table, final_energy_pct))
    if np.isinf(rates).all() and (start_mw is not None or ramp_pct_per_h is not None):
        warn("no generator has a ramp limit, or a p_max_mw to take one from", InputWarning, 2)
    if final_energy_pct is not None and not storage.free.any():
        warn("the final energy has no effect, as no STATCOM has a capacity_mwh", InputWarning, 2)
    with using(workers) as pool:
        return Schedule(solve_periods(scaled, ramps, storage, rules, pool, progress), period_s)


def _listed(periods: Iterable[Scaling]) -> list[Scaling]:
    listed = list(periods) if isinstance(periods, Iterable) else []
    if not listed or not all(isinstance(each, Scaling) for each in listed):
        raise InputError("the periods must be a list of one Scaling or more")
    name, count = Counter(each.name for each in listed).most_common(1)[0]
    if count > 1:
        raise InputError(f"{count} periods are named '{name}'")
    if len({each.weight for each in listed}) > 1:
        warn("the weights are ignored, as all periods last equally long", InputWarning, 3)
    return listed


def _start(network: Network, start_mw: Sequence[float] | Floats | None) -> Floats:
    units = network.generators
    if start_mw is None:
        return np.full(len(units), nan)
    given = list(start_mw) if isinstance(start_mw, Iterable) else [start_mw]
    if len(given) != len(units):
        raise InputError(
            f"the start needs a power for each of the {len(units)} generators, not {len(given)}"
        )
    for id_, p_mw in zip(units.ids, given, strict=True):
        _require(f"the start of generator {id_}", p_mw, -1e6, 1e6, "MW")
    return np.where(units.in_service, given, nan)


def _require(what: str, value: float, low: float, high: float, unit: str) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= value <= high:
        raise InputError(f"{what} must be from {low:.10g} to {high:.10g} {unit}, not {value!r}")
