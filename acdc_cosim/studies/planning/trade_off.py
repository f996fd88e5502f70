"""Dispatches that weigh generation cost against congestion."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeVar

import numpy as np

from ...devices.congestion import Congestion
from ...network.costs import cost_per_h
from ...network.model import Network
from ...network.severity import severity_index
from ...network.state import State, without_prices
from ...solvers.kernel import KernelTerm, Scalar
from ...solvers.system import OBJECTIVE
from ..optimal_power_flow import OptimalPowerFlow

# At the calm end of a front, congestion weighs this many times as much as generation.
_CALM_WEIGHT = 1e3
# A smaller share of a cost or an index is the solver's noise.
_TIE = 1e-6


@dataclass(frozen=True, eq=False)
class Dispatch:
    generation_per_h: float
    severity_index: float
    state: State = field(repr=False)


D = TypeVar("D", bound=Dispatch)


class Ray(NamedTuple):
    """A line in the plane of cost and severity, on which both rise."""

    cost_per_h: float
    severity_index: float
    cost_span_per_h: float
    index_span: float


def along_ray(step: Scalar, *, cost_span: Scalar, index_span: Scalar) -> dict[str, Scalar]:
    return {"cost": -cost_span * step, "index": -index_span * step, "goal": cost_span * step}


class TradeOff(OptimalPowerFlow):
    """For one solve of one network."""

    def __init__(self, network: Network, set_points: str = "case") -> None:
        super().__init__(network, set_points=set_points)
        assert self._problem
        self._model = model = self._problem.model
        model.load(network, "cost")

    def priced(self, price_per_h: float) -> Dispatch:
        """The least of generation cost plus this price for each unit of the severity index."""
        if price_per_h:
            self._congestion().price(price_per_h)
        return self._dispatch()

    def lowest_on(self, ray: Ray) -> Dispatch:
        """Go down the ray for as long as some dispatch is no worse in either respect.

        This is Pascoletti and Serafini's method. Unlike a price, it reaches a front's hollows too.
        """
        system, index, cost = self._model.system, self._congestion().row, np.array([OBJECTIVE])
        step, goal = system.new_variables(1), system.new_rows("the place on the front", [0])
        term = system.add(KernelTerm(along_ray, [step], cost=cost, index=index, goal=goal))
        term.set(cost_span=ray.cost_span_per_h, index_span=ray.index_span)
        system.free(step)
        system.limit(cost, -np.inf, ray.cost_per_h, where=True)
        system.limit(index, -np.inf, ray.severity_index, where=True)
        system.objective = int(goal[0])
        return self._dispatch()

    def _congestion(self) -> Congestion:
        return Congestion(self._model.branches, self._model.converters, self._network)

    def _dispatch(self) -> Dispatch:
        network, model, state = self._network, self._model, self.solve()
        total = model.wind.cost_per_h() + model.dc.wind.cost_per_h()
        for table, running in (
            (state.generators, model.generators.running),
            (state.converters, model.converters.running),
        ):
            total += cost_per_h(network, table.kind, table.p_mw, table.q_mvar, running)
        # The multipliers are those of another objective than cost.
        state = replace(without_prices(state), objective=total)
        return Dispatch(total, severity_index(network, state), state)


def calm_price(cheapest: Dispatch) -> float:
    """The price that leads to the least severity. With no weight on cost, that could cost more."""
    if not _below(0, cheapest.severity_index):
        return 0.0
    return _CALM_WEIGHT * max(abs(cheapest.generation_per_h), 1) / cheapest.severity_index


def rays_between(cheapest: Dispatch, calmest: Dispatch, count: int) -> list[Ray]:
    """Parallel rays that cut the front between its ends into equal parts; none if it is a point.

    A part's length is its share of the range of cost plus its share of the range of the index.
    """
    ends = non_dominated([cheapest, calmest])
    if len(ends) < 2:
        return []
    (cost, index), (last_cost, last_index) = ((d.generation_per_h, d.severity_index) for d in ends)
    spans = last_cost - cost, index - last_index
    shares = np.linspace(0, 1, count + 2)[1:-1].tolist()
    return [Ray(cost + share * spans[0], index - share * spans[1], *spans) for share in shares]


def non_dominated(dispatches: Iterable[D]) -> list[D]:
    """By rising cost, and so by falling severity."""
    front: list[D] = []
    for each in sorted(dispatches, key=lambda dispatch: dispatch.generation_per_h):
        if front and not _below(each.severity_index, front[-1].severity_index):
            continue
        if front and not _below(front[-1].generation_per_h, each.generation_per_h):
            front.pop()
        front.append(each)
    return front


def _below(one: float, other: float) -> bool:
    return one < other - _TIE * max(abs(other), 1)
