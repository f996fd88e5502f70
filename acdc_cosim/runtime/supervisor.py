"""A run: owns the federates and the run file, and takes commands from any thread."""

import threading
from collections.abc import Callable, Mapping
from dataclasses import replace
from math import inf
from pathlib import Path
from typing import Any, Protocol

from ..errors import CommandError, Error, RunError
from ..formats.scenario import Scenario
from .commands import Command, Orders, Rules
from .federate import Report
from .recorder import Recorder
from .schemes import Schemes
from .signals import Signals
from .single_process import SingleProcess
from .status import Event, Receipt, RunState, Status
from .step_record import StepRecords

_POLL_S = 0.1


class Engine(Protocol):
    """Whatever solves the steps."""

    @property
    def pids(self) -> Mapping[str, int]: ...
    def start(self) -> None: ...
    def step(self, orders: Orders) -> dict[str, Report]: ...
    def check(self) -> None: ...
    def close(self, *, orderly: bool) -> None: ...


class Run:
    """Checks its scenario when it is made, and touches nothing until `start`."""

    def __init__(self, scenario: Scenario, *, monolithic: bool = False, paused: bool = False):
        self.scenario, self.signals = scenario, Signals(scenario)
        self._rules, self._monolithic = Rules(scenario, self.signals), monolithic
        self._records = StepRecords(scenario, self.signals)
        self._schemes = Schemes(scenario, self.signals, self._rules)
        # Guards everything below, and wakes whoever waits for any of it.
        self._changed = threading.Condition()
        self._orders = self._rules.first_orders  # for the first step that has not begun
        self._queued: list[Command] = []  # clients' commands for that step
        self._pause_at: float = 0 if paused else inf
        self._stopping, self._closing = False, False
        self._abort_cause: str | None = None

    def start(self, run_file: Path) -> None:
        """`run_file` must exist and be empty."""
        scenario = self.scenario
        self._recorder = Recorder(run_file, scenario, self.signals, self._monolithic)
        self._status = Status(
            run_file.stem, scenario.name, str(run_file), scenario.steps, scenario.settings.step_s
        )
        self._thread = threading.Thread(target=self._run, name="run", daemon=True)
        self._thread.start()

    def status(self) -> Status:
        with self._changed:
            orders = self._coming_orders()
            shown = "objective", "holds", "mode", "outages", "moves", "horizon_s"
            return replace(self._status, **{name: getattr(orders, name) for name in shown})

    def wait(self, until: Callable[[Status], bool], timeout_s: float | None = None) -> Status:
        """Returns when `until` holds, the run has ended, or the time is up."""
        with self._changed:
            self._changed.wait_for(
                lambda: self._status.state.has_ended or until(self._status), timeout_s
            )
            if self._status.state.has_ended:
                # SuperLU spoils the exit code of a program that ends before a thread that used it.
                self._thread.join()
            return self.status()

    def pause(self) -> Status:
        """Returns when the step in progress is stored."""
        with self._changed:
            return self._go_until(self._orders.step)

    def step(self, count: int) -> Status:
        """Do so many more steps and pause."""
        with self._changed:
            return self._go_until(self._orders.step + count)

    def resume(self) -> Status:
        with self._changed:
            return self._go_until(inf)

    def stop(self) -> Status:
        """End after the step in progress."""
        with self._changed:
            self._stopping = True
            self._changed.notify_all()
            return self.wait(lambda status: False)

    def abort(self, cause: str) -> None:
        """End now, as a failed run."""
        with self._changed:
            self._abort_cause = cause
            self._changed.notify_all()

    def submit(self, command: Command) -> Receipt:
        """Returns when the command's step is stored, or at once if the run pauses before it."""
        with self._changed:
            self._require_live()
            step = self._orders.step
            if step >= self.scenario.steps:
                raise CommandError("the run has begun its last step")
            command = self._rules.checked(command, self._coming_orders())
            self._recorder.command(step, "client", command)
            self._queued.append(command)
            status = self.wait(lambda status: status.steps > step or self._pause_at <= step)
            if status.steps <= step and status.state.has_ended:
                raise CommandError(f"the run has {status.state} before the command took effect")
            return Receipt(step, self.scenario.time_s(step))

    def _go_until(self, step: float) -> Status:
        self._require_live()
        self._pause_at = step
        if self._status.state is RunState.PAUSED and step > self._status.steps:
            self._update(state=RunState.RUNNING)
        self._changed.notify_all()
        if step == inf:
            return self.status()
        # Another client may take over in the meantime.
        return self.wait(lambda status: status.state is RunState.PAUSED or self._pause_at != step)

    def _require_live(self) -> None:
        if self._closing or self._stopping:
            raise CommandError(f"the run has {self.wait(lambda status: False).state}")

    def _coming_orders(self) -> Orders:
        orders = self._orders
        for command in self._queued:
            orders = orders.after(command)
        return orders

    def _update(self, **changes: Any) -> None:
        with self._changed:
            self._status = replace(self._status, **changes)
            self._changed.notify_all()

    def _run(self) -> None:
        engine, error = None, ""
        try:
            engine = self._engine()
            engine.start()
            self._update(federates=engine.pids)
            while self._orders.step < self.scenario.steps and (
                next_step := self._begin_step(engine)
            ):
                orders, commands = next_step
                self._store(orders, commands, engine.step(orders))
        except Error as failure:
            error = str(failure)
        except Exception as failure:  # clients must never be left waiting
            error = f"internal error: {type(failure).__name__}: {failure}"
        with self._changed:
            self._closing = True
        done = self._status.steps == self.scenario.steps
        state = RunState.FAILED if error else RunState.FINISHED if done else RunState.STOPPED
        try:
            if engine:
                engine.close(orderly=not error)
            self._recorder.close(state, error or None)
        except Error as failure:
            state, error = RunState.FAILED, error or str(failure)
        finally:
            self._update(state=state, error=error, federates=engine.pids if engine else {})

    def _engine(self) -> Engine:
        if self._monolithic:
            return SingleProcess.monolithic(self.scenario)
        from .federation import Federation  # a monolithic run loads no HELICS

        return Federation(self.scenario, self._raise_if_aborted)

    def _raise_if_aborted(self) -> None:
        if self._abort_cause:
            raise RunError(self._abort_cause)

    def _begin_step(self, engine: Engine) -> tuple[Orders, list[Command]] | None:
        """Wait out a pause, then close the next step to further commands. None means stop."""
        with self._changed:
            step = self._orders.step
            while step >= self._pause_at and not (self._stopping or self._abort_cause):
                if self._status.state is not RunState.PAUSED:
                    self._update(state=RunState.PAUSED)
                self._changed.wait(_POLL_S)
                engine.check()
            self._raise_if_aborted()
            if self._stopping:
                return None
            events = self._rules.events.get(step, [])
            for command in events:
                self._recorder.command(step, "scenario", command)
            self._queued[:0] = events  # so that clients have the last word
            commands = self._queued
            orders, actions = self._schemes.act(self._coming_orders(), commands)
            for command in actions:
                self._recorder.command(step, "scheme", command)
            self._orders, self._queued = orders.following(), []
            self._update(state=RunState.RUNNING)
            return orders, commands

    def _store(
        self, orders: Orders, commands: list[Command], reports: Mapping[str, Report]
    ) -> None:
        step = orders.step
        events = [Event(step, "command", str(command)) for command in commands]
        record, outcomes = self._records.make(orders, reports)
        events += self._schemes.news(step) + outcomes
        self._schemes.observe(orders, record, reports)
        events += self._schemes.news(step)
        saved = {name: report.saved for name, report in reports.items()}
        self._recorder.step(record, events, saved, self._schemes.save())
        kinds, status = [event.kind for event in events], self._status
        self._update(
            steps=step + 1,
            time_s=record.time_s,
            failed_steps=status.failed_steps + (record.failure is not None),
            dispatches=status.dispatches + kinds.count("dispatch") + kinds.count("dispatch_failed"),
            failed_dispatches=status.failed_dispatches + kinds.count("dispatch_failed"),
            insecure_dispatches=status.insecure_dispatches + kinds.count("dispatch_insecure"),
            degraded_dispatches=status.degraded_dispatches + kinds.count("dispatch_degraded"),
        )
