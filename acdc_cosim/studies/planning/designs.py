"""Alternative designs of a grid, compared by generation, congestion and converter cost."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from ...errors import InputError, NoSolutionError
from ...network.costs import require_costs
from ...network.model import Network
from ...network.severity import ratings_mw
from ...network.state import State
from ..batch.workers import Workers, using
from ..progress import Progress, quietly
from .prices import Prices
from .trade_off import Dispatch, Ray, TradeOff, calm_price, non_dominated, rays_between

_MOST_POINTS = 1000
_Answers = dict[int, list[Dispatch | str]]  # by design


@dataclass(frozen=True, eq=False)
class Costed(Dispatch):
    """`thesis_total` adds the converters' cost in $ to the others in $/h, as the thesis does."""

    congestion_per_h: float
    total_per_h: float
    thesis_total: float


@dataclass(frozen=True, eq=False)
class Design:
    """A dispatch without an optimum is None, and `error` then says why."""

    name: str
    converters: int
    installed_mw: float
    converter_present_cost: float
    converter_per_h: float
    least_cost: Costed | None
    least_total: Costed | None
    front: list[Costed] = field(repr=False)
    error: str | None


@dataclass(frozen=True, eq=False)
class Plan:
    """`best` has the least `total_per_h` of the designs that cut off the least load.

    It is None if no design has a total.
    """

    designs: list[Design]
    best: Design | None
    prices: Prices
    warnings: list[str]


class _Task(NamedTuple):
    """The `goal` is a price of congestion, or a ray through the front."""

    design: int
    network: Network
    goal: float | Ray


def compare_designs(
    networks: Sequence[Network],
    *,
    congestion_price: float = Prices.congestion_price,
    price_per_mw: float = Prices.price_per_mw,
    converter_mw: float | None = None,
    opex_share: float = Prices.opex_share,
    discount_rate: float = Prices.discount_rate,
    years: float = Prices.years,
    points: int = 11,
    set_points: str = "case",
    workers: Workers | None = None,
    progress: Progress = quietly,
) -> Plan:
    """Cost each network at its cheapest dispatch, and at the cheapest with congestion priced.

    Each also gets a front of up to `points` dispatches, from least cost to least severity.
    """
    prices = Prices(congestion_price, price_per_mw, converter_mw, opex_share, discount_rate, years)
    networks = [networks] if isinstance(networks, Network) else list(networks)
    if not networks:
        raise InputError("give at least one design")
    if strays := [each for each in networks if not isinstance(each, Network)]:
        raise InputError(f"a design must be a network, as from read_case, not {strays[0]!r}")
    if points not in range(2, _MOST_POINTS + 1):
        raise InputError(f"a front must have 2 to {_MOST_POINTS} points, not {points}")
    for network in networks:
        _require_costs(network)
        prices.installed_mw(network)
    with using(workers) as pool:

        def solve(name: str, goals: dict[int, Sequence[float | Ray]]) -> _Answers:
            tasks = [_Task(at, networks[at], goal) for at in goals for goal in goals[at]]
            results = iter(pool.map(partial(_solve, set_points), tasks, progress, name))
            return {at: [next(results) for _ in goals[at]] for at in goals}

        first = solve("least cost", {at: [0.0] for at in range(len(networks))})
        cheapest = {at: each for at, [each] in first.items() if isinstance(each, Dispatch)}
        weighed = solve(
            "least total and least severity",
            {at: [congestion_price, calm_price(each)] for at, each in cheapest.items()},
        )
        calmest = {at: each for at, [_, each] in weighed.items() if isinstance(each, Dispatch)}
        between = solve(
            "fronts",
            {at: rays_between(cheapest[at], each, int(points) - 2) for at, each in calmest.items()},
        )
    designs, warnings, merits = [], [], {}
    for at, network in enumerate(networks):
        total, *rest = weighed.get(at) or first[at]
        on_front = [*first[at], *rest, *between.get(at, [])]
        designs.append(design := _design(network, prices, total, on_front))
        if design.least_total:
            # Load without supply costs nothing, which must not make a design the best.
            cut_off_mw = round(_cut_off_mw(network, design.least_total.state), 6)
            merits[design] = cut_off_mw, design.least_total.total_per_h
            if cut_off_mw:
                warnings.append(
                    f"{network.name}: {cut_off_mw:g} MW of load has no supply and is in no cost, "
                    "so a design that cuts off less counts as better"
                )
        if not any(np.isfinite(each).any() for each in ratings_mw(network).values()):
            warnings.append(f"{network.name}: nothing has a rating, so its severity index is 0")
        if at in cheapest and (failures := [each for each in on_front if isinstance(each, str)]):
            lacking = f"{len(failures)} of its points" if at in calmest else "all but its first"
            warnings.append(f"{network.name}: the front lacks {lacking}: {failures[0]}")
    return Plan(designs, min(merits, key=merits.__getitem__, default=None), prices, warnings)


def _cut_off_mw(network: Network, state: State) -> float:
    loads = network.loads
    dead = loads.in_service & (state.buses.vm_pu[network.buses.rows_of(loads.bus)] == 0)
    on_dc_mw = network.dc_buses.load_mw[state.dc_buses.v_pu == 0]
    return float(np.append(loads.p_set_mw[dead], on_dc_mw).clip(0).sum())


def _require_costs(network: Network) -> None:
    try:
        require_costs(network)
    except InputError as error:
        raise InputError(str(error).removesuffix(", or minimise losses")) from None


def _solve(set_points: str, task: _Task) -> Dispatch | str:
    """The dispatch, or why there is none."""
    study, goal = TradeOff(task.network, set_points), task.goal
    try:
        return study.lowest_on(goal) if isinstance(goal, Ray) else study.priced(goal)
    except NoSolutionError as error:
        return str(error)


def _design(
    network: Network, prices: Prices, total: Dispatch | str, on_front: Sequence[Dispatch | str]
) -> Design:
    size_mw = prices.installed_mw(network)

    def costed(dispatch: Dispatch) -> Costed:
        congestion_per_h = prices.congestion_price * dispatch.severity_index
        running_per_h = dispatch.generation_per_h + congestion_per_h
        return Costed(
            **vars(dispatch),
            congestion_per_h=congestion_per_h,
            total_per_h=running_per_h + prices.cost_per_h(size_mw),
            thesis_total=running_per_h + prices.thesis_cost(size_mw),
        )

    found = [costed(each) for each in on_front if isinstance(each, Dispatch)]
    # Each optimum is local, so another solve may have come upon a better one.
    least_total = None
    if isinstance(total, Dispatch):
        least_total = min(costed(total), *found, key=lambda each: each.total_per_h)
    return Design(
        network.name,
        int(network.converters.in_service.sum()),
        size_mw,
        prices.present_cost(size_mw),
        prices.cost_per_h(size_mw),
        least_cost=min(found, key=lambda each: each.generation_per_h, default=None),
        least_total=least_total,
        front=non_dominated(found),
        error=total if isinstance(total, str) else None,
    )
