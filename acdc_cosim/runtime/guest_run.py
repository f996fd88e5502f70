"""A run as one federate sees it: only the signals that it owns."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..errors import CommandError
from ..formats.scenario import Scenario
from ..network.model import STANDS_IN_FOR, stands_in
from .commands import Command, Orders
from .federate import Report, Start
from .guest import Guest
from .quantities import QUANTITIES, merged
from .run_file import Step
from .schemes import Schemes
from .signals import Signals, quantity_of
from .status import Event, Status
from .step_record import StepRecords
from .supervisor import Engine, Run, Stopped


class GuestRun(Run):
    """A guest that is led has joined already, and can only be read."""

    def __init__(self, guest: Guest, scenario: Scenario, *, paused: bool = False) -> None:
        # The broker is not ours, and the supervisor keeps the pace.
        left_out = {"federation": None} | ({"realtime": None} if guest.is_led else {})
        scenario = replace(scenario, settings=scenario.settings.model_copy(update=left_out))
        super().__init__(scenario, paused=paused)
        self._guest, self._steps = guest, _GuestEngine(guest)
        self._schemes = Schemes(scenario.without_schemes(), self.signals, self._rules)
        self._orders = replace(self._orders, step=guest.first_step)
        self.signals = Signals(scenario, only=guest.name)
        self._records = _OwnRecords(scenario, self.signals)

    def status(self) -> Status:
        status, orders = super().status(), self._steps.orders
        return status.under(orders) if orders and self._guest.is_led else status

    def stop(self) -> Status:
        self._require_lead()
        return super().stop()

    def _go_until(self, step: float) -> Status:
        self._require_lead()
        return super()._go_until(step)

    def _accept(self, command: Command, source: str) -> Command:
        self._require_lead()
        for name in (*command.set, *command.release):
            self._rules.require_writable(name)
        owners = {quantity_of(name).owner for name in (*command.set, *command.release)}
        owners |= {"dispatcher"} if command.is_for_dispatcher else set()
        if others := sorted(owners - {self._guest.name}):
            raise CommandError(f"that is for federate '{others[0]}'; this is '{self._guest.name}'")
        return super()._accept(command, source)

    def _require_lead(self) -> None:
        if self._guest.is_led:
            raise CommandError(
                f"a supervisor leads federate '{self._guest.name}'; give commands to that"
            )

    def _new_engine(self) -> Engine:
        return self._steps


class _GuestEngine:
    def __init__(self, guest: Guest) -> None:
        self._guest, self.pids = guest, dict[str, int]()
        self.orders: Orders | None = None

    def start(self, start: Start) -> None:
        if not self._guest.is_led:
            self._guest.join()

    def step(self, orders: Orders) -> dict[str, Report]:
        guest = self._guest
        if not (done := guest.follow() if guest.is_led else guest.step(orders)):
            raise Stopped
        self.orders, report = done
        return {guest.name: replace(report, schemes=None)}  # only a supervisor fires them

    def check(self) -> None:
        self._guest.check()

    def close(self, *, orderly: bool) -> None:
        """The guest is its maker's to close."""


class _OwnRecords(StepRecords):
    """Limits and lost supply are judged on the whole grid, which no one federate knows."""

    def make(self, orders: Orders, reports: Mapping[str, Report]) -> tuple[Step, list[Event]]:
        report, step = next(iter(reports.values())), orders.step  # after it, the pacer's
        columns = merged(each.columns for each in reports.values())
        for key, values in columns.items():
            if (kind := QUANTITIES[key].kind) in STANDS_IN_FOR:  # those rows show mtdc's results
                columns[key] = np.where(
                    stands_in(self._scenario.network.table(kind)), np.nan, values
                )
        values = self._signals.pack(columns, solved=report.failure is None)
        record = Step(
            step, self._scenario.time_s(step), report.failure, report.exchanges, 0, values
        )
        happened = report.events + ([("step_failed", report.failure)] if report.failure else [])
        return record, [Event(step, kind, text) for kind, text in happened]
