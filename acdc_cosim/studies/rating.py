"""Which converter size of an HPFC pays best, against a load-duration curve."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from math import ceil, floor, inf
from pathlib import Path

import numpy as np

from ..errors import InputError, NoSolutionError, listing
from ..formats.load_duration import HOURS_PER_YEAR, LoadDuration, read_load_duration
from ..network.costs import require_costs
from ..network.edits import with_changes
from ..network.elements.facts import CONVERTING
from ..network.model import Network
from ..network.table import Floats
from .checks import require_positive, row_in_service
from .loadability.by_optimum import largest_load
from .loadability.growth import Growth, round_step
from .optimal_power_flow import OptimalPowerFlow
from .progress import Progress, quietly

_SIZES_PU = tuple(hundredths / 100 for hundredths in range(1, 11))
_LEAST_STEPS, _MOST_STEPS = 6, 1000


@dataclass(frozen=True, eq=False)
class Size:
    """Money is in $. `saving_per_h` is NaN at a level that lacks one of its two optima."""

    v_series_max_pu: float
    converter_mva: float
    installed_cost: float
    yearly_saving: float
    net: float
    payback_years: float
    unsolved_mw: list[float]
    saving_per_h: Floats = field(repr=False)


@dataclass(frozen=True, eq=False)
class Rating:
    """`hours` and `cost_per_h`, which is without the device, are per level of `added_mw`.

    `best` is None if every size fails at a level that the case serves without the device.
    """

    hpfc: int
    bus: int
    years: float
    sizes: list[Size]
    best: Size | None
    added_mw: Floats
    hours: Floats
    cost_per_h: Floats
    duration: LoadDuration = field(repr=False)
    warnings: list[str]


def rate_hpfc(
    network: Network,
    bus: int,
    *,
    hpfc: int | None = None,
    sizes_pu: Sequence[float] = _SIZES_PU,
    peak_mw: float | None = None,
    step_mw: float | None = None,
    mvar_per_mw: float = 0.0,
    duration: str | Path | None = None,
    columns: Sequence[str] = (),
    price_per_mva: float = 50_000,
    price_per_mvar: float = 10_000,
    installation_factor: float = 2,
    years: float = 1,
    progress: Progress = quietly,
) -> Rating:
    """Weigh each converter size's installed cost against `years` of the dispatch cost it saves.

    Over a year, the load added at `bus` runs from nothing to `peak_mw` as the load in the
    `duration` file runs from its lowest to its highest; without one, all steps last equally long.
    """
    hpfc, sizes_pu = _device(network, hpfc), sorted(set(sizes_pu))
    if not sizes_pu:
        raise InputError("give at least one size")
    for size_pu in sizes_pu:
        require_positive("a size", size_pu)
    require_positive("the peak", peak_mw)
    require_positive("the step", step_mw)
    require_positive("the installation factor", installation_factor)
    require_positive("the number of years", years)
    if not (0 <= price_per_mva < inf and 0 <= price_per_mvar < inf):
        raise InputError(f"prices must be zero or more, not {price_per_mva:g}, {price_per_mvar:g}")
    if columns and duration is None:
        raise InputError("a column is named, but no load-duration file")
    require_costs(network)
    curve = None if duration is None else read_load_duration(Path(duration), columns)

    def growth(key: str, value: float) -> Growth:
        return Growth(with_changes(network, {f"hpfc.{hpfc}.{key}": value}), bus, None, mvar_per_mw)

    bare = growth("in_service", False)
    levels_mw = _levels_mw(bare, peak_mw, step_mw)
    curve, hours = _weighted(levels_mw, curve)
    variants = [bare, *(growth("v_series_max_pu", size_pu) for size_pu in sizes_pu)]
    bare_per_h, *costs_per_h = _costs_per_h(variants, levels_mw, progress)
    table, sizes, serving = network.hpfcs, [], []
    for size_pu, cost_per_h in zip(sizes_pu, costs_per_h, strict=True):
        mva = float(size_pu * table.i_max_pu[hpfc - 1] * network.base_mva)
        hardware = 2 * mva * price_per_mva + float(table.b_max_mvar[hpfc - 1]) * price_per_mvar
        cost, saving_per_h = installation_factor * hardware, bare_per_h - cost_per_h
        saving = float(np.nansum(hours * saving_per_h))
        payback, unsolved = cost / saving if saving > 0 else inf, levels_mw[np.isnan(cost_per_h)]
        net = years * saving - cost
        sizes.append(
            Size(size_pu, mva, cost, saving, net, payback, unsolved.tolist(), saving_per_h)
        )
        if not (np.isnan(cost_per_h) & ~np.isnan(bare_per_h) & (hours > 0)).any():
            serving.append(sizes[-1])
    best = max(serving, key=lambda size: size.net, default=None)
    warnings = list(_gaps(levels_mw, hours, bare_per_h, sizes))
    return Rating(hpfc, bus, years, sizes, best, levels_mw, hours, bare_per_h, curve, warnings)


def _device(network: Network, hpfc: int | None) -> int:
    table = network.hpfcs
    if hpfc is None:
        if not len(running := table.ids[table.in_service].tolist()):
            raise InputError(f"{network.name}: the case has no HPFC in service to rate")
        if len(running) > 1:
            raise InputError(f"{network.name}: choose one of HPFCs {listing(running)} with --hpfc")
        hpfc = int(running[0])
    if table.mode_set[row_in_service(network, table, hpfc)] not in CONVERTING:
        raise InputError(f"{network.name}: hpfc {hpfc} has its converters bypassed by mode_set")
    return hpfc


def _levels_mw(bare: Growth, peak_mw: float | None, step_mw: float | None) -> Floats:
    try:
        most_mw = peak_mw or largest_load(bare)[0].added_mw
    except NoSolutionError as error:
        raise NoSolutionError(f"without the device, {error}") from None
    step_mw = step_mw or round_step(max(most_mw / _LEAST_STEPS, 1e-3))
    if most_mw > _MOST_STEPS * step_mw:
        raise InputError(f"the step is too small: {most_mw:.6g} MW takes over {_MOST_STEPS} steps")
    if not (peak_mw := peak_mw or floor(most_mw / step_mw) * step_mw):
        raise InputError(f"the step is too large: without the device, {most_mw:.6g} MW is the most")
    below = step_mw * np.arange(ceil(peak_mw / step_mw * (1 - 1e-9)))
    return np.array([float(f"{level_mw:.12g}") for level_mw in (*below, peak_mw)])


def _weighted(levels_mw: Floats, curve: LoadDuration | None) -> tuple[LoadDuration, Floats]:
    """The curve in added MW, and its hours at each level. Those between two levels are split."""
    if curve is None:
        hours = np.full(len(levels_mw), HOURS_PER_YEAR / len(levels_mw))
        return LoadDuration(levels_mw, hours, "none given, so all levels last equally long"), hours
    added_mw = (curve.loads - curve.loads.min()) / np.ptp(curve.loads) * levels_mw[-1]
    parts = (np.interp(added_mw, levels_mw, is_level) for is_level in np.eye(len(levels_mw)))
    hours = np.array([curve.hours @ part for part in parts])
    return LoadDuration(added_mw, curve.hours, curve.source), hours


def _costs_per_h(variants: Sequence[Growth], levels_mw: Floats, progress: Progress) -> Floats:
    """A row per variant, the first without the device. NaN where there is no optimum."""
    costs, failure = np.full((len(variants), len(levels_mw)), np.nan), None
    for row, growth in enumerate(variants):
        study = OptimalPowerFlow(growth.network)
        for column, added_mw in enumerate(levels_mw):
            task = f"size {row} of {len(variants) - 1}" if row else "without the device"
            progress(f"{task}, at {added_mw:g} MW", (row * len(levels_mw) + column) / costs.size)
            try:
                costs[row, column] = study.solve(growth.at(added_mw)).objective
            except NoSolutionError as error:
                failure = failure or error
        if np.isnan(costs[0]).all():
            raise NoSolutionError(f"without the device, no level has an optimum: {failure}")
    return costs


def _gaps(
    levels_mw: Floats, hours: Floats, bare_per_h: Floats, sizes: Sequence[Size]
) -> Iterator[str]:
    lacking: dict[tuple[float, ...], list[str]] = {}
    for size in sizes:
        lacking.setdefault(tuple(size.unsolved_mw), []).append(f"{size.v_series_max_pu:g}")
    subjects = [("without the device", tuple(levels_mw[np.isnan(bare_per_h)]))]
    subjects += [(f"with size {listing(names, 10)}", at) for at, names in lacking.items()]
    for subject, at_mw in subjects:
        if at_mw:
            yield (
                f"{subject}, there is no optimum at {listing(f'{mw:g}' for mw in at_mw)} MW added; "
                f"those {hours[np.isin(levels_mw, at_mw)].sum():.0f} h a year count no saving"
            )
