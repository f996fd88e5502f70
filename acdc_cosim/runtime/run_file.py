"""Reading a run file: one SQLite database with a run's scenario, commands, steps and events."""

import json
import sqlite3
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..formats.scenario import Scenario
from ..network.table import Columns, Floats
from .commands import Command
from .messages import Message
from .signals import select
from .status import Event

VERSION = 1
APPLICATION_ID = int.from_bytes(b"ACDC")
SCHEMA = """
CREATE TABLE run (key TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE signals (position INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE, unit TEXT NOT NULL);
CREATE TABLE steps (
    step INTEGER PRIMARY KEY, time_s REAL NOT NULL, failure TEXT,
    exchanges INTEGER NOT NULL, violations INTEGER NOT NULL, signal_values BLOB NOT NULL
);
CREATE TABLE commands (
    id INTEGER PRIMARY KEY, step INTEGER NOT NULL, source TEXT NOT NULL, command TEXT NOT NULL
);
CREATE TABLE events (
    id INTEGER PRIMARY KEY, step INTEGER NOT NULL, kind TEXT NOT NULL, text TEXT NOT NULL
);
CREATE INDEX events_by_step ON events (step);
CREATE TABLE saved (federate TEXT PRIMARY KEY, step INTEGER NOT NULL, state BLOB NOT NULL);
"""
_VALUES_PER_READ = 2**17


@dataclass(frozen=True, eq=False)
class Step:
    """`failure` says why the step has no solution; its results are then NaN."""

    step: int
    time_s: float
    failure: str | None
    exchanges: int
    violations: int
    values: Floats


class RunFile:
    """Reads the file of a finished, broken or still running run, and never changes it."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        if not self.path.is_file():
            cause = "this is a folder" if self.path.is_dir() else "there is no such file"
            raise InputError(f"{path}: {cause}")
        self._address = self.path.resolve().as_uri()
        self._check_format()
        self._positions = dict(self._query("SELECT name, position FROM signals ORDER BY position"))

    @property
    def status(self) -> str:
        """ "finished", "stopped" or "failed"; "running" if it is, or could not be closed."""
        return self._about("status")

    def signals(self, *patterns: str) -> list[str]:
        """The names that match patterns like `bus.*.vm_pu`; all of them without a pattern."""
        return select(self._positions, patterns)

    def read(self, *patterns: str) -> dict[str, Floats]:
        """`time_s` and each matching signal, with one value per step."""
        names = ["time_s", *self.signals(*patterns)]
        rows = (np.append(step.time_s, step.values) for step in self.steps(*patterns))
        return dict(zip(names, np.fromiter(rows, (float, (len(names),))).T, strict=True))

    def steps(self, *patterns: str, first: int = 0) -> Iterator[Step]:
        """Each stored step from `first` on, with the matching signals' values."""
        positions = np.array([self._positions[name] for name in self.signals(*patterns)])
        query = (
            "SELECT step, time_s, failure, exchanges, violations, signal_values "
            "FROM steps WHERE step >= ? ORDER BY step LIMIT ?"
        )
        count = 1 + _VALUES_PER_READ // len(self._positions)
        # In short reads, so that a slow reader holds no lock while it waits.
        while rows := self._query(query, first, count):
            for step, time_s, failure, exchanges, violations, blob in rows:
                if len(blob) != 8 * len(self._positions):
                    raise InputError(f"{self.path}: step {step} is damaged")
                values = np.frombuffer(blob, "<f8")[positions]
                yield Step(step, time_s, failure, exchanges, violations, values)
            first = rows[-1][0] + 1

    def events(self, step: int | None = None) -> list[Event]:
        """Commands, dispatches, failures and newly broken limits: of one step, or of all."""
        where, parameters = ("", ()) if step is None else ("WHERE step = ?", (step,))
        rows = self._query(f"SELECT step, kind, text FROM events {where} ORDER BY id", *parameters)
        return [Event(*row) for row in rows]

    def _about(self, key: str) -> Any:
        rows = self._query("SELECT value FROM run WHERE key = ?", key)
        return json.loads(rows[0][0]) if rows else None

    def _check_format(self) -> None:
        if self._query("PRAGMA schema_version") == [(0,)]:
            raise InputError(f"{self.path}: this file is empty; its run ended before it began")
        if self._query("PRAGMA application_id") != [(APPLICATION_ID,)]:
            raise InputError(f"{self.path}: this is not a run file")
        if (version := self._query("PRAGMA user_version")[0][0]) > VERSION:
            raise InputError(
                f"{self.path}: this run file has version {version}, "
                f"and this release reads up to version {VERSION}"
            )

    def _query(self, statement: str, *parameters: object, mode: str = "ro") -> list[Any]:
        try:
            # A connection that stayed open would keep a finished run from folding its log in.
            with closing(sqlite3.connect(f"{self._address}?mode={mode}", uri=True)) as database:
                return database.execute(statement, parameters).fetchall()
        except sqlite3.Error as error:
            # Its writer was killed while it opened or closed it, and SQLite has that to undo.
            if (
                mode == "ro"
                and getattr(error, "sqlite_errorname", "") == "SQLITE_READONLY_ROLLBACK"
            ):
                return self._query(statement, *parameters, mode="rw")
            raise InputError(f"{self.path}: this is not a readable run file ({error})") from None


class Recording(RunFile):
    """The parts of a run file that only the product itself reads."""

    def about(self, key: str) -> Any:
        """An entry of the table `run`, or None."""
        return self._about(key)

    def scenario(self) -> Scenario:
        return Scenario.from_document(self._about("scenario"))

    def extent(self) -> tuple[int, float | None, int]:
        """How many steps there are, the time of the last, and how many have failed."""
        return self._query("SELECT count(*), max(time_s), count(failure) FROM steps")[0]

    def event_counts(self) -> Counter[str]:
        return Counter(dict(self._query("SELECT kind, count(*) FROM events GROUP BY kind")))

    def commands(self, first: int = 0) -> list[tuple[int, str, Command]]:
        """Step, source and command, in the order in which they take effect."""
        rows = self._query(
            "SELECT step, source, command FROM commands WHERE step >= ? "
            "ORDER BY step, source != 'scenario', id",
            first,
        )
        return [(step, source, Command(**json.loads(text))) for step, source, text in rows]

    def last_solved(self) -> Step | None:
        [(step,)] = self._query("SELECT max(step) FROM steps WHERE failure IS NULL")
        return None if step is None else next(self.steps(first=step))

    def schemes(self) -> Any:
        """Where each scheme stood after the last step; None without schemes."""
        return self._about("schemes")

    def saved(self) -> dict[str, Columns]:
        """Each federate's state after the last step."""
        rows = self._query("SELECT federate, state FROM saved")
        return {name: Message.decode(blob).columns for name, blob in rows}
