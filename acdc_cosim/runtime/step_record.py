"""From the federates' reports to what is stored of a step."""

from collections.abc import Callable, Mapping
from functools import cache, partial
from math import degrees
from typing import Any

import numpy as np

from ..errors import listing
from ..formats.scenario import Scenario
from ..network.dynamic_data import OUT_OF_STEP_RAD, why_idle
from ..network.holds import instead_of_held, with_holds
from ..network.limits import saturations, violations
from ..network.model import Cell, Network, with_columns
from ..network.overlay import Overlay
from ..network.stand_ins import stand_in_columns
from ..network.table import Columns
from .commands import Orders
from .federate import Report
from .quantities import QUANTITIES, merged
from .run_file import Step
from .signals import Signals
from .status import Event

_WRITABLE = {key for key, quantity in QUANTITIES.items() if quantity.writable}


def step_columns(
    case: Network,
    reports: Mapping[str, Report],
    overlay: Callable[[Network, Columns], Network] = with_columns,
) -> tuple[Network, Columns]:
    """The network as it stood in a step, and all of the step's signals."""
    columns = merged(report.columns for report in reports.values())
    network = overlay(case, {key: v for key, v in columns.items() if key in _WRITABLE})
    return network, columns | stand_in_columns(network, columns)


class StepRecords:
    """A broken or reached limit, an unmet hold or a lost supply is an event when it begins."""

    def __init__(self, scenario: Scenario, signals: Signals) -> None:
        self._scenario, self._signals = scenario, signals
        self._find = cache(partial(Cell.find, scenario.network))
        self._overlay = Overlay()
        self._broken: set[str] = set()
        self._dead: set[str] = set()
        self._unmet: set[str] = set()
        self._saturated: list[str] = []
        self._out_of_step = False

    def make(self, orders: Orders, reports: Mapping[str, Report]) -> tuple[Step, list[Event]]:
        step = orders.step
        network, columns = step_columns(self._scenario.network, reports, self._overlay)
        happened = [event for report in reports.values() for event in report.events]
        failure = next((r.failure for r in reports.values() if r.failure is not None), None)
        if failure is None:
            happened += self._supply_changes(columns) + self._new_violations(network, columns)
            held = with_holds(network, {self._find(n): v for n, v in orders.holds.items()})
            happened += self._new_saturations(held, columns)
            happened += self._newly_unmet(held, orders, columns)
            if self._scenario.settings.dynamics:
                happened += self._loss_of_step(columns)
        else:
            happened.append(("step_failed", failure))
        record = Step(
            step,
            self._scenario.time_s(step),
            failure,
            exchanges=sum(report.exchanges for report in reports.values()),
            violations=len(self._broken) if failure is None else 0,
            values=self._signals.pack(columns, solved=failure is None),
        )
        return record, [Event(step, kind, text) for kind, text in happened]

    def save(self) -> dict[str, Any]:
        """What has been told of, and still holds."""
        sets = {"broken": self._broken, "dead": self._dead, "unmet": self._unmet}
        standing = {name: sorted(names) for name, names in sets.items()}
        return standing | {"saturated": self._saturated, "out_of_step": self._out_of_step}

    def restore(self, saved: Mapping[str, Any]) -> None:
        self._broken, self._dead, self._unmet = ({*saved[k]} for k in ("broken", "dead", "unmet"))
        self._saturated, self._out_of_step = saved["saturated"], saved["out_of_step"]

    def _loss_of_step(self, columns: Columns) -> list[tuple[str, str]]:
        known = self._out_of_step
        self._out_of_step = columns["system.angle_spread_deg"].item() > degrees(OUT_OF_STEP_RAD)
        if known or not self._out_of_step:
            return []
        furthest = np.nanargmax(abs(columns["generator.angle_deg"])) + 1
        return [("out_of_step", f"synchronism is lost; generator {furthest} is the furthest out")]

    def _new_saturations(self, network: Network, columns: Columns) -> list[tuple[str, str]]:
        known, self._saturated = self._saturated, saturations(network, columns)
        return [("saturation", text) for text in self._saturated if text not in known]

    def _new_violations(self, network: Network, columns: Columns) -> list[tuple[str, str]]:
        broken = violations(network, columns)
        new = [violation for violation in broken if violation.signal not in self._broken]
        self._broken = {violation.signal for violation in broken}
        return [("violation", listing(new, most=3, separator="; "))] if new else []

    def _newly_unmet(
        self, network: Network, orders: Orders, columns: Columns
    ) -> list[tuple[str, str]]:
        unmet = {}
        for name, held in orders.holds.items():
            cell = self._find(name)
            if self._scenario.settings.dynamics:  # where set-points are only ever approached
                if reason := why_idle(network, cell):
                    unmet[name] = f"{name} is held at {held:g} to no effect: {reason}"
            elif (found := instead_of_held(network, cell, held, columns)) is not None:
                unmet[name] = f"{name} is held at {held:g}, but the result is {found:.6g}"
        known, self._unmet = self._unmet, set(unmet)
        return [("hold_not_met", text) for name, text in unmet.items() if name not in known]

    def _supply_changes(self, columns: Columns) -> list[tuple[str, str]]:
        dead = [
            f"{kind} {number}"
            for kind, voltage in (("bus", "bus.vm_pu"), ("dc_bus", "dc_bus.v_pu"))
            if voltage in columns
            for number in self._scenario.network.table(kind).ids[columns[voltage] == 0]
        ]
        lost, back = [name for name in dead if name not in self._dead], self._dead - set(dead)
        self._dead = set(dead)
        changes = ("de_energised", lost), ("energised", sorted(back))
        return [(kind, listing(names)) for kind, names in changes if names]
