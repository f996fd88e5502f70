"""The dispatcher: a plain or secure optimal power flow on what the others announce."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields

import numpy as np

from acdc_cosim.errors import InputError, NoSolutionError, listing
from acdc_cosim.formats.scenario import Scenario
from acdc_cosim.network.model import Network, with_columns
from acdc_cosim.network.objective import OBJECTIVES
from acdc_cosim.network.outages import KINDS
from acdc_cosim.network.settable import is_dispatched
from acdc_cosim.network.state import State
from acdc_cosim.network.table import Columns, Floats
from acdc_cosim.runtime.federate import Dispatcher
from acdc_cosim.runtime.quantities import QUANTITIES
from acdc_cosim.solvers.ipopt import Optimum
from acdc_cosim.studies.batch.workers import Workers
from acdc_cosim.studies.dispatch_problem import DispatchProblem
from acdc_cosim.studies.security.moves import Moves
from acdc_cosim.studies.security.study import secure_dispatch
from acdc_cosim.studies.set_points import set_points, with_reserves

_SWITCHES = [q for q in QUANTITIES.values() if q.name in ("in_service", "mode_set")]
_PRICES = ("bus.price_per_mwh", "dc_bus.price_per_mwh")
_DISPATCHED = [q for q in QUANTITIES.values() if is_dispatched(q.key)]


@dataclass(frozen=True, eq=False)
class _Plan:
    """What any mode finds. `network` has the set-points that lead to the optimum."""

    optimum: State
    network: Network
    schemes: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    remark: str = ""
    at_fault: str = ""  # what keeps it from being secure


class DispatcherFederate(Dispatcher):
    """Solves on its period, after a change of topology, and when it is told to.

    After an outage it may wait, and then solves only when it is told to.
    """

    owns = ("dispatcher",)

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        assert scenario.settings.dispatch
        self._keys = scenario.settings.dispatch
        self._period_steps = scenario.first_step_at(self._keys.period_s)
        self._problem = DispatchProblem(scenario.network)
        self._set_points: Columns = {}
        self._prices = self._no_prices()
        self._task = np.zeros(0)  # the topology and the objective of the last solve
        self._due: int | None = None  # the step that it waits for
        sizes = [len(scenario.network.table(q.kind)) for q in _SWITCHES]
        self._services = np.flatnonzero(
            np.repeat([q.name == "in_service" for q in _SWITCHES], sizes)
        )

    def dispatch(self) -> Columns:
        switches = [self.network.table(q.kind)[q.name] for q in _SWITCHES]
        task = np.concatenate([*switches, [self.orders.objective == each for each in OBJECTIVES]])
        is_new = not np.array_equal(task, self._task)
        step = self.orders.step
        if is_new and self._due is None and self._has_lost_an_element(task):
            self._due = step + self._steps_to_wait()
        is_due = (
            is_new or step % self._period_steps == 0 if self._due is None else step >= self._due
        )
        if is_due or self.orders.dispatch:
            self._task, self._due = task, None
            self._solve(afresh=is_new)
        return self._set_points

    def _has_lost_an_element(self, task: Floats) -> bool:
        return bool(len(self._task) and (task < self._task)[self._services].any())

    def _steps_to_wait(self) -> int:
        """Its own schemes act for one step at least, or they would never be seen."""
        steps = self.scenario.first_step_at
        for_schemes = (
            steps(self._keys.scheme_delay_s) + 1 if self.orders.mode == "corrective" else 0
        )
        return max(steps(self._keys.delay_s), for_schemes)

    def _solve(self, *, afresh: bool) -> None:
        keys, objective = self._keys, self.orders.objective
        narrowed = with_reserves(
            self.network, keys.voltage_margin_pu, keys.loading_margin, keys.hpfc_margin
        )
        try:
            plan = (
                self._optimal(narrowed, afresh)
                if self.orders.mode == "opf"
                else self._secure(narrowed)
            )
        except (NoSolutionError, InputError) as error:
            self._prices = self._no_prices()
            self.events.append(("dispatch_failed", f"{error}; the last set-points stay"))
            return
        columns = {q.key: plan.network.table(q.kind)[q.name] for q in _DISPATCHED}
        self._set_points = {key: values for key, values in columns.items() if len(values)}
        self._prices = {key: plan.optimum.columns()[key] for key in _PRICES}
        self.schemes = plan.schemes
        unit = "$/h" if objective == "cost" else "MW"
        text = f"{objective} {plan.optimum.objective:.6g} {unit}{plan.remark}"
        self.events.append(("dispatch", text))
        if plan.at_fault:
            text = f"not secure: {plan.at_fault}; the least violating dispatch is used"
            self.events.append(("dispatch_insecure", text))

    def _optimal(self, network: Network, afresh: bool) -> _Plan:
        # As in the power flow, a DC grid whose voltage nothing holds is dead.
        feeders, objective = network.converters.regulates_dc, self.orders.objective
        optimum = self._problem.solve(network, objective, self.holds, feeders, afresh=afresh)
        return _Plan(optimum, with_columns(self.network, set_points(self.network, optimum)))

    def _secure(self, network: Network) -> _Plan:
        orders, converters = self.orders, network.converters
        slope_held = any(cell.quantity == "droop_pu_per_mw" for cell in self.holds)
        chooses_slopes = (converters.droops & ~converters.pin_active).any() and not slope_held
        found = secure_dispatch(
            network,
            [name for name in orders.outages or KINDS if self._can_fail(name)],
            mode=orders.mode,
            moves=Moves(**orders.moves),
            droop_range=self._keys.droop_range if chooses_slopes else None,
            objective=orders.objective,
            shared_slack=True,
            held=self.holds,
            workers=Workers(1),
        )
        schemes = {str(each.outage): dict(each.action) for each in found.outages if each.action}
        failing = [f"{each.outage} ({each.cause})" for each in found.outages if not each.secure]
        secured = len(found.outages) - len(failing)
        remark = f"; {orders.mode}, secure against {secured} of {len(found.outages)} outages"
        at_fault = "" if found.secure else listing(failing) or "the intact grid"
        return _Plan(found.state, found.network, schemes, remark, at_fault)

    def _can_fail(self, name: str) -> bool:
        """Whether it names a kind, or an element that is still in service."""
        if name.removesuffix(".*") in KINDS:
            return True
        cell = self._find(f"{name}.in_service")
        return bool(self.network.table(cell.kind)["in_service"][cell.row])

    def results(self) -> Columns:
        return self._prices

    def save(self) -> Columns:
        optimum = self._problem.last_optimum
        start = vars(optimum) if optimum else {}
        due = {} if self._due is None else {"due": np.array([self._due])}
        return {"topology": self._task, **due, **start, **self._prices, **self._set_points}

    def restore(self, saved: Columns) -> None:
        rest = dict(saved)
        self._task = rest.pop("topology")
        self._due = int(rest.pop("due")[0]) if "due" in rest else None
        self._prices = {key: rest.pop(key) for key in _PRICES}
        if "x" in rest:
            self._problem.last_optimum = Optimum(*(rest.pop(each.name) for each in fields(Optimum)))
        self._set_points = rest

    def _no_prices(self) -> Columns:
        table = self.scenario.network.table
        return {key: np.full(len(table(QUANTITIES[key].kind)), np.nan) for key in _PRICES}
