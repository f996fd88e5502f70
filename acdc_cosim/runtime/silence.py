"""Telling a process that is frozen from one that is only busy."""

import os
import sys
import time
from contextlib import suppress
from pathlib import Path

# A large factorisation holds Python's lock, and so stops the heartbeat. Only on Linux do we see
# that such a process is computing.
LIMIT_S = 10.0 if sys.platform == "linux" else 60.0
HEARTBEAT_S = 0.25
_COMPUTING_SHARE = 0.05  # of a core


class Stopwatch:
    """To be read several times a second. Time in which we were suspended ourselves is left out."""

    def __init__(self) -> None:
        self._elapsed_s, self._read_at = 0.0, time.monotonic()

    def reset(self) -> None:
        self._elapsed_s = 0.0

    def read_s(self) -> float:
        now = time.monotonic()
        self._elapsed_s += min(now - self._read_at, 1.0)
        self._read_at = now
        return self._elapsed_s


class Silence:
    def __init__(self, pid: int) -> None:
        self._pid, self._stopwatch = pid, Stopwatch()
        self.end()

    def end(self) -> None:
        self._stopwatch.reset()
        self._computed_s: float | None = None

    def is_too_long(self) -> bool:
        """To be asked several times a second."""
        silent_s, before_s = self._stopwatch.read_s(), self._computed_s
        if before_s is None:
            if silent_s > 2 * HEARTBEAT_S:
                self._computed_s = _processor_time_s(self._pid)
        elif silent_s > LIMIT_S:
            if _processor_time_s(self._pid) - before_s < _COMPUTING_SHARE * LIMIT_S:
                return True
            self.end()
        return False


def no_sign_of_life(who: str) -> str:
    return f"{who} has shown no sign of life for {LIMIT_S:g} s"


def _processor_time_s(pid: int) -> float:
    with suppress(OSError):
        user, system = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()[11:13]
        return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")
    return 0.0
