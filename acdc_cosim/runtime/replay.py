"""A stored run solved again, in this process, from its scenario and its recorded commands."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import degrees

import numpy as np

from ..errors import InputError
from ..formats.scenario import Scenario
from ..network.table import Floats
from .commands import Orders
from .federate import Dispatcher, Report, Start
from .history import recorded_orders
from .run_file import Recording, Step
from .signals import Signals, federates_of, quantity_of
from .single_process import SingleProcess
from .step_record import step_columns

TOLERANCE_PU = 1e-6


@dataclass(frozen=True)
class Difference:
    """The largest of a step. `size_pu` is infinite if only one of the two is a number."""

    step: int
    signal: str
    recorded: float
    replayed: float
    size_pu: float


class Replay:
    """Our federates stand in for outside ones. An outside `wind` gives what it was seen to give."""

    def __init__(self, file: Recording) -> None:
        self._file, scenario = file, file.scenario()
        self._scenario, self._signals = scenario, Signals(scenario)
        federation, stored = scenario.settings.federation, file.signals()
        self.stand_ins = list(federation.outside) if federation else []
        if {quantity_of(name).owner for name in stored} < {*federates_of(scenario)}:
            raise InputError(f"{file.path}: this is one federate's part of a run")
        self._given = file.signals("wind.*.available_mw") if "wind" in self.stand_ins else []
        # The supervisor's signals are readings of the wall clock.
        unsolved = "supervisor", *["wind"] * bool(self._given)
        self.names = [name for name in stored if quantity_of(name).owner not in unsolved]
        self._places = [self._signals.positions[name] for name in self.names]
        self._bases = np.array([_base(scenario, name) for name in self.names])

    def differences(self) -> Iterator[Difference]:
        """One for each stored step."""
        file, scenario, count = self._file, self._scenario, len(self.names)
        reports: dict[str, Report] = {}
        engine = SingleProcess(scenario, federates_of(scenario))
        engine = SingleProcess.monolithic(scenario) if file.about("monolithic") else engine
        steps = file.steps(*self.names, *self._given)
        try:
            engine.start()
            for step, orders in zip(steps, recorded_orders(file, scenario.settings), strict=False):
                events = {event.kind: event.text for event in file.events(step.step)}
                if "resumed" in events:
                    engine.close(orderly=True)
                    engine.start(Start(step.step, {n: each.saved for n, each in reports.items()}))
                if isinstance(dispatcher := engine.federates.get("dispatcher"), Dispatcher):
                    dispatcher.expect(events)
                reports = engine.step(self._with_given(orders, step.values[count:]))
                replayed = self._values(reports)[self._places]
                yield self._largest(step, step.values[:count], replayed)
        finally:
            engine.close(orderly=True)

    def _values(self, reports: dict[str, Report]) -> Floats:
        _, columns = step_columns(self._scenario.network, reports | {"supervisor": _NO_CLOCK})
        is_solved = all(report.failure is None for report in reports.values())
        return self._signals.pack(columns, solved=is_solved)

    def _with_given(self, orders: Orders, values: Floats) -> Orders:
        given = dict(zip(self._given, values.tolist(), strict=True))
        return replace(orders, holds={**orders.holds, **given})

    def _largest(self, step: Step, recorded: Floats, replayed: Floats) -> Difference:
        with np.errstate(invalid="ignore"):
            sizes_pu = abs(recorded - replayed) / np.fmax(self._bases, abs(recorded))
        is_same = (recorded == replayed) | (np.isnan(recorded) & np.isnan(replayed))
        sizes_pu = np.where(is_same, 0, np.nan_to_num(sizes_pu, nan=np.inf, posinf=np.inf))
        at = int(sizes_pu.argmax())
        found = (float(each[at]) for each in (recorded, replayed, sizes_pu))
        return Difference(step.step, self.names[at], *found)


_NO_CLOCK = Report(
    {f"system.{name}": np.zeros(1) for name in ("lateness_s", "response_s", "overrun")}, {}
)


def _base(scenario: Scenario, name: str) -> float:
    """One p.u. in the signal's unit. A value that is larger is its own base."""
    if name.endswith(("_mw", "_mvar", "_mva")):
        return scenario.network.base_mva
    return 100 if name.endswith("_pct") else degrees(1) if name.endswith("_deg") else 1
