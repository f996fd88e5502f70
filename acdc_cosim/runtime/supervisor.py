"""A run: owns the federates and the run file, and takes commands from any thread."""

import threading
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial, reduce
from math import inf
from pathlib import Path
from typing import Any, Protocol

from ..errors import CommandError, Error, InputError, RunError
from ..formats.scenario import Scenario
from .commands import Command, Orders, Rules
from .coupling import Coupling
from .federate import Report, Start
from .helics_config import Config
from .history import orders_after, stored_status
from .pacing import Pacer
from .placement import placement
from .recorder import Recorder
from .run_file import Recording, Step
from .schemes import Schemes
from .signals import Signals
from .single_process import SingleProcess
from .status import Event, Receipt, RunState, Status
from .step_record import StepRecords

_POLL_S = 0.1
_TIMINGS = "overruns", "lateness_s", "worst_lateness_s"


class Stopped(Exception):
    """A client has stopped the run."""


class Engine(Protocol):
    """Whatever solves the steps."""

    @property
    def pids(self) -> Mapping[str, int]: ...
    def start(self, start: Start) -> None: ...
    def step(self, orders: Orders) -> dict[str, Report]: ...
    def check(self) -> None: ...
    def close(self, *, orderly: bool) -> None: ...


class Run:
    """Checks its scenario when it is made, and touches nothing until `start`.

    With `insecure`, the scenario may have it listen on other addresses than loopback.
    With a `connection`, it joins that HELICS broker instead of starting one.
    """

    def __init__(
        self,
        scenario: Scenario,
        *,
        monolithic: bool = False,
        paused: bool = False,
        insecure: bool = False,
        connection: Config | None = None,
    ) -> None:
        self.scenario, self.signals = scenario, Signals(scenario)
        self._rules, self._monolithic = Rules(scenario, self.signals), monolithic
        self._records = StepRecords(scenario, self.signals)
        self._schemes = Schemes(scenario, self.signals, self._rules)
        self.insecure, realtime = insecure, scenario.settings.realtime
        self._pacer = Pacer(realtime, scenario.settings.step_s) if realtime else None
        self._placement = placement(scenario, connection, monolithic=monolithic, insecure=insecure)
        self._engine: Engine | None = None
        self.last_events: list[Event] = []  # of the last stored step, for couplings
        # Guards everything below, and wakes whoever waits for any of it.
        self._changed = threading.Condition()
        self._orders = self._rules.first_orders  # for the first step that has not begun
        self._queued: list[Command] = []  # clients' commands for that step
        self._coming: Orders | None = None  # the orders after those, kept so that many cost little
        self._owed: dict[int, list[Command]] = {}  # accepted before it broke off, by step
        self._start = Start()
        self._news: list[Event] = []  # events for that step
        self._couplings: tuple[Coupling, ...] = ()
        self._pause_at: float = 0 if paused else inf
        self._stopping, self._closing = False, False
        self._abort_cause: str | None = None

    def start(self, run_file: Path) -> None:
        """`run_file` must exist and be empty."""
        scenario, keys = self.scenario, self.scenario.settings
        about = run_file.stem, scenario.name, str(run_file), scenario.steps, keys.step_s
        self._status = Status(*about, speed=keys.realtime.speed if keys.realtime else 0)
        with self._writing(run_file) as recorder:
            recorder.begin(scenario, self.signals, self._monolithic)

    def take_up(self, file: Recording) -> None:
        """In place of `start`: go on after the last step of a file that this scenario began."""
        if file.signals() != self.signals.names:
            raise InputError(
                f"{file.path}: this cannot be resumed, as it is one federate's part of a run, "
                f"or its release {file.about('release')} had other signals"
            )
        with self._writing(file.path) as recorder:
            self._status = stored_status(file.path)
            recorder.go_on(self._status.steps)
            self._restore(file, self._status.steps)

    @contextmanager
    def _writing(self, run_file: Path) -> Iterator[Recorder]:
        """The run is under way once its file is ready."""
        self._recorder = Recorder(run_file)
        try:
            yield self._recorder
        except BaseException:
            self._recorder.let_go()
            raise
        self._thread = threading.Thread(target=self._run, name="run", daemon=True)
        self._thread.start()

    def _restore(self, file: Recording, step: int) -> None:
        status = self._status = replace(self._status, state=RunState.STARTING, error="")
        self._orders = orders_after(file, self.scenario.settings, step)
        for at, source, command in file.commands(first=step):
            self._owed.setdefault(at, []).append(command)
            self._news += [Event(at, "command", str(command))] * (source == "client")
        self._queued = self._owed.pop(step, [])
        if not step:
            return
        self._start, solved = Start(step, file.saved()), file.last_solved()
        self._schemes.restore(file.schemes(), solved.values if solved else None)
        self._records.restore(file.about("standing") or self._records.save())
        self._news.insert(0, Event(step, "resumed", "the run goes on from its file"))
        if self._pacer:
            self._pacer.overruns = status.overruns
            self._pacer.worst_lateness_s = status.worst_lateness_s

    def status(self) -> Status:
        with self._changed:
            return self._status.under(self._coming_orders())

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
            command, step = self._accept(command, "client"), self._orders.step
            self.note("command", str(command))
            status = self.wait(lambda status: status.steps > step or self._pause_at <= step)
            if status.steps <= step and status.state.has_ended:
                raise CommandError(
                    f"the run has {status.state} before the command took effect; "
                    "it does if the run is resumed"
                )
            return Receipt(step, self.scenario.time_s(step))

    def offer(self, command: Command, source: str) -> Receipt:
        """For couplings, which command at every step: it returns at once, and is no event."""
        with self._changed:
            if self._closing or self._stopping:
                raise CommandError("the run is ending")
            self._accept(command, source)
            return Receipt(self._orders.step, self.scenario.time_s(self._orders.step))

    def note(self, kind: str, text: str) -> None:
        """Add an event to the first step that has not begun."""
        with self._changed:
            self._news.append(Event(self._orders.step, kind, text))

    def attach(self, coupling: Coupling) -> None:
        with self._changed:
            if self._closing:
                raise CommandError("the run has ended")
            self._couplings = tuple(sorted((*self._couplings, coupling), key=lambda c: -c.may_wait))

    def detach(self, coupling: Coupling) -> None:
        with self._changed:
            self._couplings = tuple(each for each in self._couplings if each is not coupling)

    def listening(self, what: str, address: str) -> None:
        """Tell clients where something is served."""
        with self._changed:
            self._update(listeners={**self._status.listeners, what: address})

    def check(self) -> None:
        """Raises if the run must end. For whatever waits on the run's thread."""
        self._raise_if_aborted()
        if self._stopping:
            raise Stopped
        if self._engine:
            self._engine.check()

    def _accept(self, command: Command, source: str) -> Command:
        if self._orders.step >= self.scenario.steps:
            raise CommandError("the run has begun its last step")
        command = self._rules.checked(command, self._coming_orders())
        self._recorder.command(self._orders.step, source, command)
        self._coming = self._coming_orders().after(command)
        self._queued.append(command)
        return command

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
            status = self.wait(lambda status: False)
            raise CommandError(
                f"the run has {status.state}" + f": {status.error}" * bool(status.error)
            )

    def _coming_orders(self) -> Orders:
        return self._coming or reduce(Orders.after, self._queued, self._orders)

    def _update(self, **changes: Any) -> None:
        with self._changed:
            self._status = replace(self._status, **changes)
            self._changed.notify_all()

    def _run(self) -> None:
        error = _failure_of(self._run_steps)
        with self._changed:
            self._closing = True
        engine, orderly = self._engine, not error
        parts: list[Coupling | Engine | Pacer | None] = [
            *self._couplings[::-1],
            engine,
            self._pacer,
        ]
        for part in filter(None, parts):
            failure = _failure_of(partial(part.close, orderly=orderly))
            error = error or failure
        done = self._status.steps == self.scenario.steps
        state = RunState.FAILED if error else RunState.FINISHED if done else RunState.STOPPED
        if failure := _failure_of(partial(self._recorder.close, state, error or None)):
            state, error = RunState.FAILED, error or failure
        self._update(state=state, error=error, federates=engine.pids if engine else {})

    def _run_steps(self) -> None:
        if not (steps := range(self._orders.step, self.scenario.steps)):
            return
        for coupling in self._couplings:
            coupling.open()
        engine = self._engine = self._new_engine()
        engine.start(self._start)
        self._update(federates=engine.pids)
        for step in steps:
            orders, news = self._begin_step(step)
            reports = engine.step(orders)
            record = self._store(orders, news, reports)
            for coupling in self._couplings:
                coupling.after_step(record)
            if record.failure and self.scenario.settings.on_failed_step == "stop":
                raise RunError(
                    f"step {step} has no solution, and on_failed_step is 'stop': {record.failure}"
                )
            if self._pacer:
                self._pacer.require_on_time(step)

    def _new_engine(self) -> Engine:
        if self._monolithic:
            return SingleProcess.monolithic(self.scenario)
        from .federation import Federation  # a monolithic run loads no HELICS

        return Federation(self.scenario, self._raise_if_aborted, self.listening, self._placement)

    def _raise_if_aborted(self) -> None:
        if self._abort_cause:
            raise RunError(self._abort_cause)

    def _begin_step(self, step: int) -> tuple[Orders, list[Event]]:
        """Wait for the step's turn, then close it to further commands."""
        self._await_turn(step)
        for coupling in self._couplings:
            self._await_turn(step)  # a pause may have come during another's wait
            coupling.before_step(step)
        with self._changed:
            self._await_turn(step)  # a pause may have come meanwhile
            if self._pacer:
                self._pacer.begin()
            events = self._rules.events.get(step, [])
            for command in events:
                self._recorder.command(step, "scenario", command)
            self._queued[:0] = events  # so that clients have the last word
            self._coming = None
            orders, actions = self._schemes.act(self._coming_orders(), self._queued)
            for command in actions:
                self._recorder.command(step, "scheme", command)
            news = [Event(step, "command", str(command)) for command in events]
            news += [event for event in self._news if event.step == step]
            self._news = [event for event in self._news if event.step > step]
            self._orders, self._queued = orders.following(), self._owed.pop(step + 1, [])
            if self._status.state is not RunState.RUNNING:
                self._update(state=RunState.RUNNING)
            return orders, news

    def _await_turn(self, step: int) -> None:
        """Wait out a pause, and for the wall clock."""
        with self._changed:
            while not (self._stopping or self._abort_cause):
                if step >= self._pause_at:
                    if self._status.state is not RunState.PAUSED:
                        self._update(state=RunState.PAUSED)
                    self._changed.wait(_POLL_S)
                    if self._pacer:
                        self._pacer.resume()
                elif self._pacer and (wait_s := self._pacer.wait_s()) > 0:
                    if wait_s < _POLL_S:
                        self._changed.wait(wait_s)
                        continue
                    self._changed.wait(_POLL_S / 2)
                else:
                    return
                self.check()
            self.check()

    def _store(self, orders: Orders, news: list[Event], reports: Mapping[str, Report]) -> Step:
        step, pacer = orders.step, self._pacer
        timed = {**reports, "supervisor": pacer.end()} if pacer else reports
        record, outcomes = self._records.make(orders, timed)
        events = news + self._schemes.news(step) + outcomes
        self._schemes.observe(orders, record, reports)
        events += self._schemes.news(step)
        saved = {name: report.saved for name, report in reports.items()}
        notes = {"schemes": self._schemes.save(), "standing": self._records.save()}
        self._recorder.step(record, events, saved, **notes)
        self.last_events = events
        with self._changed:
            if events:
                self._status = self._status.counting(Counter(event.kind for event in events))
            self._update(
                steps=step + 1,
                time_s=record.time_s,
                failed_steps=self._status.failed_steps + (record.failure is not None),
                **{name: getattr(pacer, name) for name in _TIMINGS if pacer},
            )
        return record


def _failure_of(action: Callable[[], None]) -> str:
    """Empty if it went well. Nothing may escape, or clients would be left waiting."""
    try:
        action()
    except Stopped:
        pass
    except Error as failure:
        return str(failure)
    except Exception as failure:
        return f"internal error: {type(failure).__name__}: {failure}"
    return ""
