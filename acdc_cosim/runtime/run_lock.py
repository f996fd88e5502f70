"""Whether a process is writing a run file. The lock ends with that process, however it ends.

It is on an empty database beside the file, since SQLite's locks work on every platform, and also
between the threads of one process.
"""

import sqlite3
from contextlib import closing, suppress
from pathlib import Path

_PATIENCE_S = 1.0  # for someone who only looks


class RunLock:
    """Raises `BlockingIOError` if another has it, and `sqlite3.Error` if it cannot be made."""

    def __init__(self, run_file: Path) -> None:
        self._path = _beside(run_file)
        self._database = sqlite3.connect(self._path, _PATIENCE_S, check_same_thread=False)
        try:
            self._database.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
        except sqlite3.Error as error:
            self._database.close()
            raise BlockingIOError if _is_busy(error) else error from None

    def close(self) -> None:
        self._database.close()
        with suppress(OSError):
            self._path.unlink()


def is_being_written(run_file: Path) -> bool:
    try:
        address = f"{_beside(run_file).as_uri()}?mode=ro"
        with closing(sqlite3.connect(address, 0, uri=True)) as database:
            database.execute("PRAGMA user_version")
    except sqlite3.Error as error:
        return _is_busy(error)
    return False


def _beside(run_file: Path) -> Path:
    return Path(f"{run_file.resolve()}-lock")


def _is_busy(error: sqlite3.Error) -> bool:
    return error.sqlite_errorcode == sqlite3.SQLITE_BUSY
