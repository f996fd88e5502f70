"""A dispatch from question to answer. Both can travel to another process."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from acdc_cosim.errors import InputError, NoSolutionError, listing
from acdc_cosim.formats.scenario import Scenario
from acdc_cosim.network.holds import Holds
from acdc_cosim.network.model import Network
from acdc_cosim.network.settable import is_dispatched
from acdc_cosim.network.table import Columns, Floats
from acdc_cosim.runtime.commands import Orders
from acdc_cosim.runtime.quantities import QUANTITIES
from acdc_cosim.solvers.ipopt import Optimum
from acdc_cosim.studies.dispatch_problem import DispatchProblem

from .planner import STORES, Plan, Planner

PRICES = ("bus.price_per_mwh", "dc_bus.price_per_mwh")
_DISPATCHED = [q for q in QUANTITIES.values() if is_dispatched(q.key)]


@dataclass(frozen=True, eq=False)
class Question:
    """The grid in the step of these `orders`. Ramps start from `last_mw`, of `last_step`."""

    orders: Orders
    network: Network
    holds: Holds
    forecast_mw: Floats
    last_mw: Floats
    last_step: int
    afresh: bool


@dataclass(frozen=True, eq=False)
class Answer:
    """One that failed has only its event."""

    events: list[tuple[str, str]]
    set_points: Columns | None = None
    prices: Columns = field(default_factory=dict)
    schemes: Mapping[str, Mapping[str, float]] = field(default_factory=dict)


def failed(cause: object) -> Answer:
    return Answer([("dispatch_failed", f"{cause}; the last set-points stay")])


class Solver:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self.last_optimum: Optimum | None = None  # where the next solve starts

    @cached_property
    def _problem(self) -> DispatchProblem:
        """Built where it is first used, as it cannot travel."""
        return DispatchProblem(self._scenario.network)

    def __call__(self, asked: Question) -> Answer:
        try:
            planner = Planner(self._scenario, asked.orders, asked.network, asked.holds)
            if asked.orders.horizon_s:
                plan = planner.looking_ahead(asked.forecast_mw, asked.last_mw, asked.last_step)
            else:
                plan = self._for_now(planner, asked.afresh)
        except (NoSolutionError, InputError) as error:
            return failed(error)
        columns = {q.key: plan.network.table(q.kind)[q.name] for q in _DISPATCHED}
        if asked.orders.horizon_s:
            columns[STORES] = plan.network.statcoms.p_set_mw
        return Answer(
            _events(plan, asked.orders.objective),
            {key: values for key, values in columns.items() if len(values)},
            {key: plan.optimum.columns()[key] for key in PRICES},
            plan.schemes,
        )

    def _for_now(self, planner: Planner, afresh: bool) -> Plan:
        self._problem.last_optimum = self.last_optimum
        try:
            return planner.for_now(self._problem, afresh=afresh)
        finally:
            self.last_optimum = self._problem.last_optimum


def _events(plan: Plan, objective: str) -> list[tuple[str, str]]:
    unit = "$/h" if objective == "cost" else "MW"
    events = [("dispatch", f"{objective} {plan.optimum.objective:.6g} {unit}{plan.remark}")]
    if plan.at_fault:
        text = f"not secure: {plan.at_fault}; the least violating dispatch is used"
        events.append(("dispatch_insecure", text))
    if plan.concessions:
        events.append(("dispatch_degraded", listing(plan.concessions, 4, "; ")))
    return events
