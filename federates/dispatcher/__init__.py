"""The dispatcher: when it solves, on what the others announce, and what it tells them."""

from dataclasses import fields

import numpy as np

from acdc_cosim.errors import InputError, NoSolutionError, listing
from acdc_cosim.formats.scenario import Scenario
from acdc_cosim.network.objective import OBJECTIVES
from acdc_cosim.network.settable import is_dispatched
from acdc_cosim.network.table import Columns, Floats
from acdc_cosim.runtime.federate import Dispatcher
from acdc_cosim.runtime.quantities import QUANTITIES
from acdc_cosim.solvers.ipopt import Optimum
from acdc_cosim.studies.dispatch_problem import DispatchProblem

from .planner import ARMING, STORES, Planner, held_rows

_SWITCHES = [q for q in QUANTITIES.values() if q.name in ("in_service", "mode_set")]
_PRICES = ("bus.price_per_mwh", "dc_bus.price_per_mwh")
_DISPATCHED = [q for q in QUANTITIES.values() if is_dispatched(q.key)]
_POWERS = "generator.p_set_mw"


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
        # Where ramps start from: the generators' set-points, and the step of their dispatch.
        self._last_mw, self._last_step = np.full(len(scenario.network.generators), np.nan), -1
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

    def set_points(self) -> Columns:
        columns, units = super().set_points(), self.network.generators
        if _POWERS in columns:
            # A unit that returns to service starts from its minimum.
            self._last_mw = np.where(units.in_service, columns[_POWERS], units.p_min_mw)
            held = held_rows(self.holds, _POWERS)
            self._last_mw[held] = units.p_set_mw[held]
        return columns

    def _has_lost_an_element(self, task: Floats) -> bool:
        return bool(len(self._task) and (task < self._task)[self._services].any())

    def _steps_to_wait(self) -> int:
        """Its own schemes act for one step at least, or they would never be seen."""
        steps = self.scenario.first_step_at
        for_schemes = steps(self._keys.scheme_delay_s) + 1 if self.orders.mode in ARMING else 0
        return max(steps(self._keys.delay_s), for_schemes)

    def _solve(self, *, afresh: bool) -> None:
        objective = self.orders.objective
        try:
            planner = Planner(self.scenario, self.orders, self.network, self.holds)
            if self.orders.horizon_s:
                plan = planner.looking_ahead(self.forecast_mw, self._last_mw, self._last_step)
            else:
                plan = planner.for_now(self._problem, afresh=afresh)
        except (NoSolutionError, InputError) as error:
            self._prices = self._no_prices()
            self.events.append(("dispatch_failed", f"{error}; the last set-points stay"))
            return
        columns = {q.key: plan.network.table(q.kind)[q.name] for q in _DISPATCHED}
        if self.orders.horizon_s:
            columns[STORES] = plan.network.statcoms.p_set_mw
        self._last_step = self.orders.step
        self._set_points = {key: values for key, values in columns.items() if len(values)}
        self._prices = {key: plan.optimum.columns()[key] for key in _PRICES}
        self.schemes = plan.schemes
        unit = "$/h" if objective == "cost" else "MW"
        text = f"{objective} {plan.optimum.objective:.6g} {unit}{plan.remark}"
        self.events.append(("dispatch", text))
        if plan.at_fault:
            text = f"not secure: {plan.at_fault}; the least violating dispatch is used"
            self.events.append(("dispatch_insecure", text))
        if plan.concessions:
            self.events.append(("dispatch_degraded", listing(plan.concessions, 4, "; ")))

    def results(self) -> Columns:
        return self._prices | {"system.dispatched_from": np.array([self._last_step], float)}

    def save(self) -> Columns:
        optimum = self._problem.last_optimum
        start = vars(optimum) if optimum else {}
        due = {} if self._due is None else {"due": np.array([self._due])}
        last = {"last_mw": self._last_mw, "last_step": np.array([self._last_step])}
        return {"topology": self._task, **due, **last, **start, **self._prices, **self._set_points}

    def restore(self, saved: Columns) -> None:
        rest = dict(saved)
        self._task = rest.pop("topology")
        self._due = int(rest.pop("due")[0]) if "due" in rest else None
        if "last_mw" in rest:
            self._last_mw, self._last_step = rest.pop("last_mw"), int(rest.pop("last_step")[0])
        self._prices = {key: rest.pop(key) for key in _PRICES}
        if "x" in rest:
            self._problem.last_optimum = Optimum(*(rest.pop(each.name) for each in fields(Optimum)))
        self._set_points = rest

    def _no_prices(self) -> Columns:
        table = self.scenario.network.table
        return {key: np.full(len(table(QUANTITIES[key].kind)), np.nan) for key in _PRICES}
