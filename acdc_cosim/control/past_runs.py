"""The runs that a server knows only by their files."""

import re
import threading
import time
from collections import OrderedDict
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from ..errors import Error, InputError
from ..runtime.history import stored_status
from ..runtime.status import Status
from .run_view import RunView

_SUFFIX = ".sqlite"
_KEPT_STATUSES, _KEPT_VIEWS = 1000, 4


class PastRuns:
    def __init__(self, folder: Path) -> None:
        self._folder, self._lock = folder, threading.Lock()
        # By id and stamp, so that a file that has changed is read anew.
        self._statuses = OrderedDict[object, Status]()
        self._views = lru_cache(_KEPT_VIEWS)(lambda run_id, _: RunView(_PastRun(self, run_id)))

    def ids(self) -> list[str]:
        """Some may turn out to be no run files."""
        with suppress(OSError):
            return [path.stem for path in self._folder.iterdir() if self.has(path.stem)]
        return []

    def has(self, run_id: str) -> bool:
        path = self._path(run_id)
        with suppress(OSError):
            is_plain = run_id.isprintable() and path.stem == run_id
            return is_plain and path.is_file() and not path.is_symlink()
        return False

    def view(self, run_id: str) -> RunView:
        return self._views(run_id, self._stamp(run_id))

    def status(self, run_id: str) -> Status:
        if status := self._statuses.get((run_id, stamp := self._stamp(run_id))):
            return status
        try:
            status = stored_status(self._path(run_id))
        except Error:
            raise
        except Exception:  # damage can show as any error
            raise InputError(f"the file of run '{run_id}' is damaged") from None
        if status.state.has_ended:
            self._keep((run_id, stamp), status)
        return status

    def add(self, status: Status) -> None:
        """A run knows more of its end than its file does, if that could not be written."""
        self._keep((status.run_id, self._stamp(status.run_id)), status)

    def _keep(self, key: object, status: Status) -> None:
        with self._lock:
            self._statuses[key] = status
            if len(self._statuses) > _KEPT_STATUSES:
                self._statuses.popitem(last=False)

    def _path(self, run_id: str) -> Path:
        return self._folder / f"{run_id}{_SUFFIX}"

    def _stamp(self, run_id: str) -> object:
        stamp = []
        for name in self._path(run_id), f"{self._path(run_id)}-wal":
            with suppress(OSError):
                found = Path(name).stat()
                stamp.append((found.st_ino, found.st_mtime_ns, found.st_size))
        return tuple(stamp)


class _PastRun:
    def __init__(self, runs: PastRuns, run_id: str) -> None:
        self._runs, self._run_id = runs, run_id

    def status(self) -> Status:
        return self._runs.status(self._run_id)

    def wait(self, until: Callable[[Status], bool], timeout_s: float) -> Status:
        """Only for one that another process is writing, and that tells nobody of its steps."""
        time.sleep(timeout_s)
        return self.status()


def start_order(run_id: str) -> tuple[str, int, str]:
    """By the time in the id. A file that was named otherwise counts as the oldest."""
    found = re.search(r"-(\d{8}-\d{6})(?:-(\d{1,9}))?$", run_id)
    return (found[1], int(found[2] or 1), run_id) if found else ("", 0, run_id)
