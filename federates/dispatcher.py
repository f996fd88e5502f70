"""The dispatcher: an optimal power flow on what the others announce."""

from dataclasses import fields

import numpy as np

from acdc_cosim.errors import InputError, NoSolutionError
from acdc_cosim.formats.scenario import Scenario
from acdc_cosim.network.objective import OBJECTIVES
from acdc_cosim.network.table import Columns
from acdc_cosim.runtime.federate import Dispatcher
from acdc_cosim.runtime.quantities import QUANTITIES
from acdc_cosim.solvers.ipopt import Optimum
from acdc_cosim.studies.dispatch_problem import DispatchProblem
from acdc_cosim.studies.set_points import set_points, with_reserves

_SWITCHES = [q for q in QUANTITIES.values() if q.name in ("in_service", "mode_set")]
_PRICES = ("bus.price_per_mwh", "dc_bus.price_per_mwh")


class DispatcherFederate(Dispatcher):
    """Solves on its period, after a change of topology, and when it is told to."""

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

    def dispatch(self) -> Columns:
        switches = [self.network.table(q.kind)[q.name] for q in _SWITCHES]
        task = np.concatenate([*switches, [self.orders.objective == each for each in OBJECTIVES]])
        is_new = not np.array_equal(task, self._task)
        on_period = self.orders.step % self._period_steps == 0
        if on_period or self.orders.dispatch or is_new:
            self._task = task
            self._solve(afresh=is_new)
        return self._set_points

    def _solve(self, *, afresh: bool) -> None:
        keys, network, objective = self._keys, self.network, self.orders.objective
        narrowed = with_reserves(
            network, keys.voltage_margin_pu, keys.loading_margin, keys.hpfc_margin
        )
        # As in the power flow, a DC grid whose voltage nothing holds is dead.
        feeders = network.converters.regulates_dc
        try:
            optimum = self._problem.solve(narrowed, objective, self.holds, feeders, afresh=afresh)
        except (NoSolutionError, InputError) as error:
            self._prices = self._no_prices()
            self.events.append(("dispatch_failed", f"{error}; the last set-points stay"))
            return
        self._set_points = {k: v for k, v in set_points(network, optimum).items() if len(v)}
        self._prices = {key: optimum.columns()[key] for key in _PRICES}
        unit = "$/h" if objective == "cost" else "MW"
        self.events.append(("dispatch", f"{objective} {optimum.objective:.6g} {unit}"))

    def results(self) -> Columns:
        return self._prices

    def save(self) -> Columns:
        optimum = self._problem.last_optimum
        start = vars(optimum) if optimum else {}
        return {"topology": self._task, **start, **self._prices, **self._set_points}

    def restore(self, saved: Columns) -> None:
        rest = dict(saved)
        self._task = rest.pop("topology")
        self._prices = {key: rest.pop(key) for key in _PRICES}
        if "x" in rest:
            self._problem.last_optimum = Optimum(*(rest.pop(each.name) for each in fields(Optimum)))
        self._set_points = rest

    def _no_prices(self) -> Columns:
        table = self.scenario.network.table
        return {key: np.full(len(table(QUANTITIES[key].kind)), np.nan) for key in _PRICES}
