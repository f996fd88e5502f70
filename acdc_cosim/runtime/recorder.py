"""Writing a run file. Each step and each command is one transaction."""

import json
import sqlite3
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from importlib.metadata import version
from itertools import count
from pathlib import Path

from ..errors import InputError, RunError
from ..formats.scenario import Scenario
from ..network.table import Columns
from .commands import Command
from .messages import Message
from .run_file import APPLICATION_ID, SCHEMA, VERSION, Step
from .run_lock import RunLock, is_being_written
from .signals import Signals, quantity_of
from .status import Event

# With a write-ahead log, readers never block the run, and a kill loses no commit.
_LOGGED = "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;"
# Unlike a replacement, an update writes only the pages that change.
_SAVE = (
    "INSERT INTO saved VALUES (?, ?, ?) "
    "ON CONFLICT (federate) DO UPDATE SET step = excluded.step, state = excluded.state"
)


def new_run_file(folder: Path, name: str) -> Path:
    """Claim a name in `folder` that no file has."""
    stem = f"{name}-{datetime.now():%Y%m%d-%H%M%S}"
    for number in count(1):
        with suppress(FileExistsError):
            return _create(folder / f"{stem}{f'-{number}' if number > 1 else ''}.sqlite")
    raise AssertionError


def claim_run_file(path: Path, *, overwrite: bool) -> Path:
    if overwrite and path.is_file():
        if is_being_written(path):
            raise InputError(f"{path}: another run is still writing it")
        for leftover in "", "-wal", "-shm":
            with suppress(OSError):  # creating the file anew says what is wrong
                path.with_name(path.name + leftover).unlink()
    try:
        return _create(path)
    except FileExistsError:
        raise InputError(f"{path} exists already; name another file, or pass --overwrite") from None


def _create(path: Path) -> Path:
    try:
        with suppress(FileExistsError):
            path.parent.mkdir(parents=True)
        path.touch(exist_ok=False)
    except FileExistsError:
        raise
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    return path


class Recorder:
    """Is the only writer of its file until it is closed. Any thread may call it."""

    def __init__(self, path: Path) -> None:
        self._path, self._lock = path, threading.Lock()
        self._noted: Mapping[str, object] = {}
        with self._errors():
            try:
                self._claim = RunLock(path)
            except BlockingIOError:
                raise InputError(f"{path}: another run is still writing it") from None
            self._database = sqlite3.connect(path, check_same_thread=False)

    def begin(self, scenario: Scenario, signals: Signals, monolithic: bool) -> None:
        """Fill an empty file."""
        rows = [(at, name, quantity_of(name).unit) for at, name in enumerate(signals.names)]
        with self._transaction():
            self._database.executescript(
                f"{_LOGGED} BEGIN; "
                f"PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {VERSION};"
                + SCHEMA
            )
            self._database.executemany("INSERT INTO signals VALUES (?, ?, ?)", rows)
            self._note(
                status="running",
                error=None,
                started=datetime.now(UTC).isoformat(timespec="seconds"),
                release=version("acdc-cosim"),
                monolithic=monolithic,
                scenario=scenario.to_document(),
                scenario_text=scenario.source.text if scenario.source else None,
            )

    def go_on(self, step: int) -> None:
        """From the first step that is not stored. Its scenario and schemes will command anew."""
        with self._transaction():
            self._database.executescript(_LOGGED)
            self._database.execute(
                "DELETE FROM commands WHERE step >= ? AND source IN ('scenario', 'scheme')", [step]
            )
            self._note(status="running", error=None)

    def command(self, step: int, source: str, command: Command) -> None:
        with self._transaction():
            row = step, source, json.dumps(vars(command))
            self._database.execute("INSERT INTO commands VALUES (NULL, ?, ?, ?)", row)

    def step(
        self, step: Step, events: Sequence[Event], saved: Mapping[str, Columns], **notes: object
    ) -> None:
        """`saved` is the state of each federate, and `notes` are the supervisor's."""
        values = step.values.astype("<f8").tobytes()
        row = step.step, step.time_s, step.failure, step.exchanges, step.violations, values
        states = [(name, step.step, Message(columns=s).encode()) for name, s in saved.items()]
        happened = [(event.step, event.kind, event.text) for event in events]
        with self._transaction():
            self._database.execute("INSERT INTO steps VALUES (?, ?, ?, ?, ?, ?)", row)
            self._database.executemany("INSERT INTO events VALUES (NULL, ?, ?, ?)", happened)
            self._database.executemany(_SAVE, states)
            self._note(
                **{key: new for key, new in notes.items() if new != self._noted.get(key, ())}
            )
        self._noted = notes

    def close(self, status: str, error: str | None) -> None:
        try:
            with self._transaction():
                self._note(status=status, error=error)
            self._fold_log_in()
        finally:
            self.let_go()

    def let_go(self) -> None:
        self._database.close()
        self._claim.close()

    def _fold_log_in(self) -> None:
        """Make the run one file. That needs a moment in which nobody reads it."""
        self._database.execute("PRAGMA busy_timeout = 0")
        for _ in range(50):
            with suppress(sqlite3.OperationalError):
                self._database.execute("PRAGMA journal_mode = DELETE")
                return
            time.sleep(0.01)

    def _note(self, **values: object) -> None:
        rows = [(key, json.dumps(value)) for key, value in values.items()]
        self._database.executemany("INSERT OR REPLACE INTO run VALUES (?, ?)", rows)

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        with self._lock, self._errors(), self._database:
            yield

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            raise RunError(f"{self._path} cannot be written: {error}") from None
