"""The dispatcher: an optimal power flow on what the others announce; secure, or looking ahead."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from itertools import pairwise

import numpy as np

from acdc_cosim.errors import InputError, NoSolutionError, listing
from acdc_cosim.formats.scenario import Scenario
from acdc_cosim.network.holds import with_holds
from acdc_cosim.network.model import Network, with_columns
from acdc_cosim.network.objective import OBJECTIVES
from acdc_cosim.network.outages import KINDS
from acdc_cosim.network.scaling import Scaling
from acdc_cosim.network.settable import is_dispatched
from acdc_cosim.network.state import State
from acdc_cosim.network.table import Columns, Floats
from acdc_cosim.runtime.federate import Dispatcher
from acdc_cosim.runtime.quantities import QUANTITIES
from acdc_cosim.solvers.ipopt import Optimum
from acdc_cosim.studies.batch.workers import Workers
from acdc_cosim.studies.dispatch_problem import DispatchProblem
from acdc_cosim.studies.progress import quietly
from acdc_cosim.studies.schedule.horizon import look_ahead
from acdc_cosim.studies.schedule.period import Period
from acdc_cosim.studies.schedule.ramps import Ramps, rates_mw_per_s
from acdc_cosim.studies.schedule.storage import Storage, final_mwh
from acdc_cosim.studies.security.moves import Moves
from acdc_cosim.studies.security.results import SecureDispatch
from acdc_cosim.studies.security.rounds import secure_states
from acdc_cosim.studies.security.study import checked_rules
from acdc_cosim.studies.security.task import Intact, Rules, uncoupled
from acdc_cosim.studies.security.worst_case import secure_scenarios
from acdc_cosim.studies.set_points import set_points, with_reserves

_SWITCHES = [q for q in QUANTITIES.values() if q.name in ("in_service", "mode_set")]
_PRICES = ("bus.price_per_mwh", "dc_bus.price_per_mwh")
_DISPATCHED = [q for q in QUANTITIES.values() if is_dispatched(q.key)]
_ARMING = "corrective", "worst_case"  # the modes that come with schemes
_POWERS, _STORES = "generator.p_set_mw", "statcom.p_set_mw"


@dataclass(frozen=True, eq=False)
class _Plan:
    """What any mode finds. `network` has the set-points that lead to the optimum."""

    optimum: State
    network: Network
    schemes: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    remark: str = ""
    at_fault: str = ""  # what keeps it from being secure
    concessions: Sequence[str] = ()  # what a horizon has given up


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
            held = self._held_rows(_POWERS)
            self._last_mw[held] = units.p_set_mw[held]
        return columns

    def _held_rows(self, column: str) -> list[int]:
        return [cell.row for cell in self.holds if cell.column == column]

    def _has_lost_an_element(self, task: Floats) -> bool:
        return bool(len(self._task) and (task < self._task)[self._services].any())

    def _steps_to_wait(self) -> int:
        """Its own schemes act for one step at least, or they would never be seen."""
        steps = self.scenario.first_step_at
        for_schemes = steps(self._keys.scheme_delay_s) + 1 if self.orders.mode in _ARMING else 0
        return max(steps(self._keys.delay_s), for_schemes)

    def _solve(self, *, afresh: bool) -> None:
        objective = self.orders.objective
        try:
            if self.orders.horizon_s:
                plan = self._looking_ahead()
            elif self.orders.mode == "opf":
                plan = self._optimal(self._narrowed(self.network), afresh)
            elif self.orders.mode == "worst_case":
                plan = self._worst_case(self._narrowed(self.network))
            else:
                plan = self._secure(self._narrowed(self.network))
        except (NoSolutionError, InputError) as error:
            self._prices = self._no_prices()
            self.events.append(("dispatch_failed", f"{error}; the last set-points stay"))
            return
        columns = {q.key: plan.network.table(q.kind)[q.name] for q in _DISPATCHED}
        if self.orders.horizon_s:
            columns[_STORES] = plan.network.statcoms.p_set_mw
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

    def _optimal(self, network: Network, afresh: bool) -> _Plan:
        # As in the power flow, a DC grid whose voltage nothing holds is dead.
        feeders, objective = network.converters.regulates_dc, self.orders.objective
        optimum = self._problem.solve(network, objective, self.holds, feeders, afresh=afresh)
        return _Plan(optimum, with_columns(self.network, set_points(self.network, optimum)))

    def _secure(self, network: Network) -> _Plan:
        states = [Intact(network)]
        return self._plan(secure_states(states, self._rules(), uncoupled, Workers(1), quietly)[0])

    def _worst_case(self, network: Network) -> _Plan:
        scenarios = [
            Scaling(str(n), **vars(each)) for n, each in enumerate(self._keys.scenarios, 1)
        ]
        rules = self._rules()
        found = secure_scenarios(network, scenarios, rules, rules.moves, Workers(1), quietly)
        plan = self._plan(found.schedule)
        failing = [f"scenario {n}" for n, each in enumerate(found.dispatches, 1) if not each.secure]
        remark = (
            f"{plan.remark}, and in {len(scenarios) - len(failing)} of {len(scenarios)} scenarios"
        )
        return replace(
            plan, remark=remark, at_fault=listing(filter(None, [plan.at_fault, *failing]))
        )

    def _looking_ahead(self) -> _Plan:
        keys, case, periods = self._keys, self.scenario.network, self._periods()
        since_s = self.scenario.time_s(self.orders.step - self._last_step)
        ramps = Ramps(rates_mw_per_s(case.generators, keys.ramp_pct_per_h), self._last_mw, since_s)
        free = case.statcoms.capacity_mwh > 0
        free[self._held_rows(_STORES)] = False
        limits = periods[0].network.statcoms.changed(
            discharge_max_mw=case.statcoms.discharge_max_mw,
            charge_max_mw=case.statcoms.charge_max_mw,
        )
        storage = Storage(limits, free, final_mwh(case.statcoms, keys.final_energy_pct))
        found, concessions = look_ahead(periods, ramps, storage, self._rules())
        plan = self._plan(found[0])
        remark = f"{plan.remark}; period 1 of {len(found)}"
        return replace(plan, remark=remark, concessions=concessions)

    def _periods(self) -> list[Period]:
        """Switches and holds stay as they are. Wind is known only from the forecast."""
        scenario, stores = self.scenario, self.scenario.network.statcoms
        steps = scenario.horizon_steps(self.orders.step, self.orders.horizon_s)
        times_s = [scenario.time_s(step) for step in steps]
        forecast_mw = self.forecast_mw.reshape(len(steps) - 2, len(scenario.network.wind_farms))
        networks = [self.network]
        for time_s, wind_mw in zip(times_s[1:-1], forecast_mw, strict=True):
            expected = scenario.loads_at(time_s) | {
                "wind.available_mw": wind_mw,
                "statcom.discharge_max_mw": stores.discharge_max_mw,
                "statcom.charge_max_mw": stores.charge_max_mw,
            }
            networks.append(with_holds(with_columns(self.network, expected), self.holds))
        return [
            Period(f"the period from {start_s:.10g} s", self._narrowed(network), end_s - start_s)
            for network, (start_s, end_s) in zip(networks, pairwise(times_s), strict=True)
        ]

    def _narrowed(self, network: Network) -> Network:
        keys = self._keys
        return with_reserves(network, keys.voltage_margin_pu, keys.loading_margin, keys.hpfc_margin)

    def _rules(self) -> Rules:
        orders, converters = self.orders, self.network.converters
        if orders.mode == "opf":
            return Rules(objective=orders.objective, held=tuple(self.holds))
        slope_held = self._held_rows("converter.droop_pu_per_mw")
        chooses_slopes = (converters.droops & ~converters.pin_active).any() and not slope_held
        return checked_rules(
            self.network,
            [name for name in orders.outages or KINDS if self._can_fail(name)],
            "corrective" if orders.mode in _ARMING else orders.mode,
            Moves(**orders.moves),
            self._keys.droop_range if chooses_slopes else None,
            orders.objective,
            shared_slack=True,
            held=self.holds,
        )

    def _plan(self, found: SecureDispatch) -> _Plan:
        if (mode := self.orders.mode) == "opf":
            return _Plan(found.state, found.network)
        schemes = {str(each.outage): dict(each.action) for each in found.outages if each.action}
        failing = [f"{each.outage} ({each.cause})" for each in found.outages if not each.secure]
        secured = len(found.outages) - len(failing)
        remark = f"; {mode}, secure against {secured} of {len(found.outages)} outages"
        remark = remark if found.outages else f"; {mode}, but no listed outage is in service"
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
