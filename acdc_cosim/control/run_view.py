"""A live or past run, as those see it who only read."""

import sqlite3
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import cached_property, lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Protocol

import numpy as np

from ..errors import CommandError, InputError, RunError
from ..runtime.run_file import RunFile, Step
from ..runtime.signals import select
from ..runtime.status import Event, RunState, Status
from . import limits
from .v1 import control_pb2 as pb
from .wire import LimitError, sample_message

_POLL_S = 0.25
_RECENT_STEPS, _RECENT_VALUES = 64, 2**19

_Stored = tuple[Step, list[Event]]


class Watched(Protocol):
    def status(self) -> Status: ...
    def wait(self, until: Callable[[Status], bool], timeout_s: float) -> Status: ...


class RunView:
    """Steps come from the run file, so the run never waits for a reader."""

    def __init__(self, run: Watched) -> None:
        self.status, self._lookout = run.status, _Lookout(run)

    @cached_property
    def _steps(self) -> "_Steps":
        return _Steps(RunFile(self.status().run_file))

    def signals(self, patterns: Sequence[str]) -> list[str]:
        if max(map(len, patterns), default=0) > limits.PATTERN_CHARACTERS:
            raise InputError(f"a pattern has up to {limits.PATTERN_CHARACTERS} characters")
        positions = self._steps.positions
        # Each of these is compared with every name.
        if sum(map(_has_wildcard, patterns)) > limits.WILDCARD_PATTERNS:
            raise LimitError(f"a call takes up to {limits.WILDCARD_PATTERNS} wildcard patterns")
        return select(positions, patterns)

    def last(self, names: Sequence[str]) -> pb.Sample:
        if not (steps := self.status().steps):
            raise CommandError("no step is stored yet")
        return self._sampler(names)(self._steps.recent(steps - 1))

    def follow(
        self, names: Sequence[str], due: int, is_wanted: Callable[[], bool]
    ) -> Iterator[pb.Sample]:
        """Every step from `due` on, until the run ends."""
        sample = self._sampler(names)
        while is_wanted():
            status = self._lookout.await_step(due)
            if status.steps > due:
                yield from map(sample, self._steps.between(due, status.steps))
                due = status.steps
            if status.state is RunState.FAILED:
                raise RunError(f"the run failed: {status.error}")
            if status.state.has_ended:
                return

    @contextmanager
    def copy(self) -> Iterator[Path]:
        """The run file as it is at one moment, with its log folded in."""
        address = f"{Path(self.status().run_file).resolve().as_uri()}?mode=ro"
        with TemporaryDirectory(prefix="acdc-") as folder:
            path = Path(folder, "run.sqlite")
            try:
                with (
                    closing(sqlite3.connect(address, uri=True)) as source,
                    closing(sqlite3.connect(path)) as target,
                ):
                    source.backup(target)
                    target.execute("PRAGMA journal_mode = DELETE")
            except sqlite3.Error as error:
                raise RunError(f"the server cannot copy the run file: {error}") from None
            yield path

    def _sampler(self, names: Sequence[str]) -> Callable[[_Stored], pb.Sample]:
        positions = np.array([self._steps.positions[name] for name in names])

        def sample(stored: _Stored) -> pb.Sample:
            step, events = stored
            return sample_message(replace(step, values=step.values[positions]), events)

        return sample


class _Lookout:
    """One stream waits on the run for all, or they would crowd the lock that its steps need."""

    def __init__(self, run: Watched) -> None:
        self._run, self._seen = run, run.status()
        self._turn, self._back = threading.Lock(), threading.Condition()

    def await_step(self, step: int) -> Status:
        """Returns after a short while in any case."""
        with self._back:
            if (seen := self._seen).steps > step or seen.state.has_ended:
                return seen
            if not self._turn.acquire(blocking=False):
                self._back.wait()
                return self._seen
        try:
            self._seen = self._run.wait(lambda status: status.steps > seen.steps, _POLL_S)
        finally:
            with self._back:
                self._turn.release()
                self._back.notify_all()
        return self._seen


class _Steps:
    """The newest steps are read once, however many clients want them."""

    def __init__(self, file: RunFile) -> None:
        self._file, self._lock = file, threading.Lock()
        self.positions = {name: at for at, name in enumerate(file.signals())}
        self._kept = min(_RECENT_STEPS, 1 + _RECENT_VALUES // len(self.positions))
        self._cached = lru_cache(self._kept)(lambda step: next(_read(file, step, step + 1)))

    def recent(self, step: int) -> _Stored:
        with self._lock:  # all streams ask at the same moment
            return self._cached(step)

    def between(self, first: int, end: int) -> Iterator[_Stored]:
        if end - first > self._kept:
            return _read(self._file, first, end)
        return map(self.recent, range(first, end))


def _read(file: RunFile, first: int, end: int) -> Iterator[_Stored]:
    steps = file.steps(first=first)
    for number in range(first, end):
        if (step := next(steps, None)) is None or step.step != number:
            raise RunError(f"the run file has lost step {number}")
        yield step, file.events(number)


def _has_wildcard(pattern: str) -> bool:
    return "*" in pattern or "?" in pattern or "[" in pattern
