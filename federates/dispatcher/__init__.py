"""The dispatcher: when it solves, on what the others announce, and what it tells them."""

from collections.abc import Mapping
from dataclasses import fields, replace

import numpy as np

from acdc_cosim.formats.scenario import Scenario
from acdc_cosim.network.objective import OBJECTIVES
from acdc_cosim.network.table import Columns, Floats
from acdc_cosim.runtime.commands import Orders
from acdc_cosim.runtime.federate import Dispatcher, Federate
from acdc_cosim.runtime.quantities import QUANTITIES
from acdc_cosim.solvers.ipopt import Optimum

from .background import Background
from .planner import ARMING, held_rows
from .solver import PRICES, Answer, Question, Solver

_SWITCHES = [q for q in QUANTITIES.values() if q.name in ("in_service", "mode_set")]
_POWERS = "generator.p_set_mw"


class DispatcherFederate(Dispatcher):
    """Solves on its period, after a change of topology, and when it is told to.

    After an outage it may wait, and then solves only when it is told to.
    """

    owns = ("dispatcher",)

    @classmethod
    def for_run(cls, scenario: Scenario) -> Federate:
        return (PacedDispatcher if scenario.settings.realtime else cls)(scenario)

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        assert scenario.settings.dispatch
        self._keys = scenario.settings.dispatch
        self._period_steps = scenario.first_step_at(self._keys.period_s)
        self._solver = Solver(scenario)
        self._set_points: Columns = {}
        self._prices = self._no_prices()
        self._task = np.zeros(0)  # the topology and the objective of the last solve
        self._due: int | None = None  # the step that it waits for
        self._is_owed = False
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
            self._due, self._is_owed = step + self._steps_to_wait(), False
        is_due = (
            is_new or step % self._period_steps == 0 if self._due is None else step >= self._due
        )
        self._is_owed |= is_due or self.orders.dispatch
        if self._finish_last(is_outdated=is_new) and self._is_owed:
            self._task, self._due, self._is_owed = task, None, False
            now = self.orders, self.network, self.holds, self.forecast_mw
            self._ask(Question(*now, self._last_mw, self._last_step, afresh=is_new))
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

    def _finish_last(self, *, is_outdated: bool) -> bool:
        """Whether it is free for another question."""
        return True

    def _ask(self, question: Question) -> None:
        self._adopt(question, self._solver(question))

    def _adopt(self, question: Question, answer: Answer) -> None:
        self.events += answer.events
        self._prices = answer.prices or self._no_prices()
        if answer.set_points is not None:
            self._set_points, self.schemes = answer.set_points, answer.schemes
            self._last_step = question.orders.step

    def results(self) -> Columns:
        return self._prices | {"system.dispatched_from": np.array([self._last_step], float)}

    def save(self) -> Columns:
        optimum = self._solver.last_optimum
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
        self._prices = {key: rest.pop(key) for key in PRICES}
        if "x" in rest:
            self._solver.last_optimum = Optimum(*(rest.pop(each.name) for each in fields(Optimum)))
        self._set_points = rest

    def _no_prices(self) -> Columns:
        table = self.scenario.network.table
        return {key: np.full(len(table(QUANTITIES[key].kind)), np.nan) for key in PRICES}


class PacedDispatcher(DispatcherFederate):
    """After step 0 the run goes on while it solves, and the answer lands when it is there."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._background = Background(scenario)
        self._recorded: Mapping[str, str] | None = None

    def expect(self, events: Mapping[str, str]) -> None:
        self._recorded = events

    def save(self) -> Columns:
        """A solve that is under way is not saved, but owed."""
        is_owed = self._is_owed or self._background.question is not None
        return super().save() | {"owed": np.array([is_owed], float)}

    def restore(self, saved: Columns) -> None:
        self._is_owed = bool((rest := dict(saved)).pop("owed")[0])
        super().restore(rest)

    def close(self) -> None:
        self._background.close()

    def _ask(self, question: Question) -> None:
        self._background.ask(question)
        if question.orders.step:
            self.events.append(("dispatch_started", "the run goes on while it is solved"))
        elif answer := self._background.answer(waiting=True):
            self._adopt(question, answer)

    def _finish_last(self, *, is_outdated: bool) -> bool:
        if (question := self._background.question) is None:
            return True
        if (answer := self._landing()) is None:
            return False
        begun = f"begun at step {question.orders.step}"
        if is_outdated or _aim(question.orders) != _aim(self.orders):
            text = f"the one {begun} was for another topology or task; the last set-points stay"
            self.events.append(("dispatch_discarded", text))
        else:
            (kind, text), *rest = answer.events
            self._adopt(question, replace(answer, events=[(kind, f"{text}; {begun}"), *rest]))
        return True

    def _landing(self) -> Answer | None:
        """A replay takes an answer in the step in which the recorded run had it."""
        if (recorded := self._recorded) is None:
            return self._background.answer(waiting=False)
        if not recorded.keys() & {"dispatch", "dispatch_failed", "dispatch_discarded"}:
            return None
        answer = self._background.answer(waiting=True)
        if cause := recorded.get("dispatch_failed"):  # its process may have been killed
            return Answer([("dispatch_failed", cause)])
        return answer


def _aim(orders: Orders) -> object:
    return orders.mode, orders.outages, orders.moves, orders.horizon_s
