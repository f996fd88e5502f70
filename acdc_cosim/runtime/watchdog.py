"""Watches the supervisor: `python -m acdc_cosim.runtime.watchdog PID [RUN_FILE]`.

It kills a supervisor that is frozen, which ends its federates and frees its ports. Whether that
one froze or died, it then says so, on standard error and in the run file.
"""

import json
import os
import select
import signal
import sqlite3
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from .environment import child_environment
from .run_lock import RunLock
from .silence import HEARTBEAT_S, Silence, no_sign_of_life

_BEAT, _SUSPENDED, _CONTINUED = b".", b"z", b"c"


@contextmanager
def watched(run_file: Path | None = None) -> Iterator[None]:
    """For the command line's main thread. A program that embeds a run is not ours to kill."""
    if os.name != "posix":
        yield
        return
    command = [sys.executable, "-P", "-m", __name__, str(os.getpid()), str(run_file or "")]
    dog = subprocess.Popen(
        command,
        0,
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        start_new_session=True,
        env=child_environment(),
    )
    pipe = dog.stdin
    assert pipe
    os.set_blocking(pipe.fileno(), False)
    done = threading.Event()

    def tell(word: bytes) -> None:
        with suppress(OSError):  # the run does not need it
            pipe.write(word)

    def beat() -> None:
        while not done.wait(HEARTBEAT_S):
            tell(_BEAT)

    def suspend(*_: object) -> None:
        """Ctrl-Z is meant, and no hang."""
        tell(_SUSPENDED)
        signal.raise_signal(signal.SIGSTOP)
        tell(_CONTINUED)

    previous = signal.signal(signal.SIGTSTP, suspend)
    (heart := threading.Thread(target=beat, name="heartbeat", daemon=True)).start()
    try:
        yield
    finally:
        signal.signal(signal.SIGTSTP, previous)
        done.set()
        heart.join()
        dog.kill()
        dog.wait()
        pipe.close()


def main(pid: int, run_file: str) -> None:
    cause = _await_end(pid)
    if run_file:
        _mark_failed(Path(run_file), cause)
        cause += f"; 'acdc-cosim run --resume {run_file}' goes on from its last step"
    with suppress(OSError):
        print(f"error: {cause}", file=sys.stderr, flush=True)


def _await_end(pid: int) -> str:
    who, silence, is_suspended = f"the supervisor (pid {pid})", Silence(pid), False
    cause = f"{who} was killed, or has crashed"
    while True:
        if select.select([sys.stdin], [], [], HEARTBEAT_S)[0]:
            if not (words := os.read(sys.stdin.fileno(), 4096)):
                return cause
            if told := words.replace(_BEAT, b""):
                is_suspended = told.endswith(_SUSPENDED)
            silence.end()
        elif not is_suspended and silence.is_too_long() and os.getppid() == pid:
            cause = f"{no_sign_of_life(who)}, and was ended"
            os.kill(pid, signal.SIGKILL)


def _mark_failed(run_file: Path, cause: str) -> None:
    """Unless it was closed, or another run has taken it up already."""
    address = f"{run_file.resolve().as_uri()}?mode=rw"
    with (
        suppress(OSError, sqlite3.Error),
        closing(RunLock(run_file)),
        closing(sqlite3.connect(address, 0, uri=True)) as database,
    ):
        with database:
            status = database.execute("SELECT value FROM run WHERE key = 'status'").fetchone()
            if json.loads(status[0]) == "running":
                rows = (json.dumps("failed"), "status"), (json.dumps(cause), "error")
                database.executemany("UPDATE run SET value = ? WHERE key = ?", rows)
        database.execute("PRAGMA journal_mode = DELETE")


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2])
