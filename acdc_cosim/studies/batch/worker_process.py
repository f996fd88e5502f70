"""A local process that does one item of a job at a time, and ends with its parent."""

import os
import signal
import subprocess
import sys
from contextlib import suppress
from multiprocessing import Pipe
from pathlib import Path

from ...runtime.environment import ONE_THREAD
from . import child

_STDERR = 2
# Others get about ten times its share of a busy core, and it still cannot starve.
_NICENESS = 10


class Lost(Exception):
    """A worker's process has ended."""


class Unfit(Exception):
    """A worker cannot start, or cannot load the job."""


class WorkerProcess:
    def __init__(self) -> None:
        self._link, theirs = Pipe()
        self._job: bytes | None = None
        arguments = [str(theirs.fileno()), str(os.getpid())]
        path = os.pathsep.join(str(folder) or os.curdir for folder in sys.path)
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", child.__name__, *arguments],
                stdin=subprocess.DEVNULL,
                stdout=_STDERR,  # what a job prints must not get into a command's JSON
                pass_fds=[theirs.fileno()],
                env=os.environ | ONE_THREAD | {"PYTHONPATH": path, "PYTHONUNBUFFERED": "1"},
                start_new_session=True,  # Ctrl-C is the parent's to handle
            )

    def load(self, job: bytes) -> None:
        if job is not self._job and (problem := self._ask(child.JOB + job)):
            raise Unfit(problem.decode())
        self._job = job

    def do(self, item: bytes) -> bytes:
        return self._ask(child.ITEM + item)

    def give_way(self) -> None:
        """To other processes, where the system allows that."""
        with suppress(OSError, AttributeError):
            os.setpriority(os.PRIO_PROCESS, self._process.pid, _NICENESS)
            # Linux may share the cores among sessions first, and it has one of its own.
            Path(f"/proc/{self._process.pid}/autogroup").write_text(str(_NICENESS))

    def end(self) -> int:
        self._process.kill()
        return self._process.wait()

    def _ask(self, message: bytes) -> bytes:
        try:
            self._link.send_bytes(message)
            return self._link.recv_bytes()
        except (EOFError, OSError):
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(1)
            code = self.end()
            how = signal.strsignal(-code) if code < 0 else f"exit code {code}"
            raise Lost(how) from None
