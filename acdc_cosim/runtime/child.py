"""A federate's process, as the supervisor sees it."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Sequence

from . import worker
from .environment import ONE_THREAD
from .helics_config import Config

# Long enough for one sparse factorisation of a very large grid, which holds Python's lock.
SILENCE_LIMIT_S = 20.0


class Child:
    def __init__(self, name: str, connection: Config, direct: Sequence[str]) -> None:
        self.name = name
        self._process = subprocess.Popen(
            # -P: a file in the working folder must not stand in for one of our modules.
            [sys.executable, "-P", "-m", worker.__name__, name, json.dumps(connection), *direct],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            bufsize=0,
            env=os.environ | ONE_THREAD,
            start_new_session=True,  # Ctrl-C is the supervisor's to handle
        )
        self.pid = self._process.pid
        self._output, self._silent_s, self._checked_at = b"", 0.0, time.monotonic()
        self._listener = threading.Thread(target=self._listen, daemon=True)
        self._listener.start()

    def fault(self) -> str | None:
        """What has gone wrong with it, if anything."""
        now = time.monotonic()
        # Time in which the supervisor itself was suspended is not the child's silence.
        self._silent_s += min(now - self._checked_at, 1.0)
        self._checked_at = now
        who, code = f"federate '{self.name}' (pid {self.pid})", self._process.poll()
        if code is None:
            silent = self._silent_s > SILENCE_LIMIT_S
            return f"{who} has shown no sign of life for {SILENCE_LIMIT_S:g} s" if silent else None
        if code < 0:
            return f"{who} was ended by signal {-code} ({signal.strsignal(-code)})"
        self._listener.join(0.5)
        last_words = self._output.decode(errors="replace").strip().rpartition("\n")[2]
        if code == worker.TOLD_WHY:
            return last_words
        return f"{who} exited with code {code}" + (f": {last_words}" if last_words else "")

    def end(self, grace_s: float = 0) -> None:
        try:
            self._process.wait(grace_s)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()

    def _listen(self) -> None:
        assert self._process.stdout
        with self._process.stdout as pipe:
            while data := pipe.read(4096):
                self._silent_s = 0.0
                self._output = (self._output + data.replace(worker.HEARTBEAT, b""))[-4096:]
