"""The federates' processes, as the supervisor sees them."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import IO, Any

from . import forker, worker
from .environment import child_environment
from .helics_config import Config
from .silence import Silence, no_sign_of_life

# Windows cannot fork, and the system libraries of macOS do not survive it.
CAN_FORK = sys.platform == "linux"
_POLL_S = 0.005
_FORKER_GRACE_S = 2.0


class Child:
    """One process, by its output and its exit code, which is None while it runs."""

    def __init__(self, who: str, pid: int, pipe: IO[bytes], code: Callable[[], int | None]) -> None:
        self.pid, self.code, self._who = pid, code, f"{who} (pid {pid})"
        self._output, self._silence = b"", Silence(pid)
        self.has_progressed = False
        self._listener = threading.Thread(target=self._listen, args=[pipe], daemon=True)
        self._listener.start()

    def fault(self) -> str | None:
        """What has gone wrong with it, if anything."""
        who, code = self._who, self.code()
        if code is None:
            return no_sign_of_life(who) if self._silence.is_too_long() else None
        if code < 0:
            return f"{who} was ended by signal {-code} ({signal.strsignal(-code)})"
        self._listener.join(0.5)
        last_words = self._output.decode(errors="replace").strip().rpartition("\n")[2]
        if code == worker.TOLD_WHY:
            return last_words
        return f"{who} exited with code {code}" + (f": {last_words}" if last_words else "")

    def _listen(self, pipe: IO[bytes]) -> None:
        with pipe:
            while data := pipe.read(4096):
                self._silence.end()
                self.has_progressed |= worker.PROGRESS in data
                words = data.translate(None, worker.HEARTBEAT + worker.PROGRESS)
                self._output = (self._output + words)[-4096:]


class Children:
    """Each federate in an interpreter that loads its libraries by itself."""

    def __init__(self) -> None:
        self._federates: dict[str, Child] = {}
        self._processes: list[subprocess.Popen[bytes]] = []

    def start(self, connections: Mapping[str, Config], direct: Sequence[str]) -> None:
        for name, connection in connections.items():
            arguments = worker.__name__, name, json.dumps(connection), *direct
            self._federates[name] = self._run(_federate(name), arguments, stdin=subprocess.DEVNULL)

    @property
    def pids(self) -> dict[str, int]:
        return {name: child.pid for name, child in self._current().items()}

    def fault(self) -> str | None:
        return next(filter(None, map(Child.fault, self._current().values())), None)

    def have_progressed(self) -> bool:
        """Whether the solver of any has, since the last call."""
        solving = [child for child in self._federates.values() if child.has_progressed]
        for child in solving:
            child.has_progressed = False
        return bool(solving)

    def end(self, grace_s: float) -> None:
        """No process is left when this returns."""
        deadline = time.monotonic() + grace_s
        while (
            any(c.code() is None for c in self._current().values()) and time.monotonic() < deadline
        ):
            time.sleep(_POLL_S)
        for process in self._processes:
            self._end(process)
            process.wait()

    def _current(self) -> Mapping[str, Child]:
        return self._federates

    def _end(self, process: subprocess.Popen[bytes]) -> None:
        process.kill()

    def _run(self, who: str, arguments: Sequence[str], **options: Any) -> Child:
        process = subprocess.Popen(
            # -P: a file in the working folder must not stand in for one of our modules.
            [sys.executable, "-P", "-m", *arguments],
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            bufsize=0,
            env=child_environment(),
            start_new_session=True,  # Ctrl-C is the supervisor's to handle
            **options,
        )
        self._processes.append(process)
        assert process.stdout
        return Child(who, process.pid, process.stdout, process.poll)


class ForkedChildren(Children):
    """The federates as forks of one process, which loads the libraries once for them all."""

    def __init__(self) -> None:
        super().__init__()
        self._forker: Child | None = None
        self._pipes: dict[str, IO[bytes]] = {}  # that no `Child` listens to
        self._codes: dict[str, int | None] = {}

    def start(self, connections: Mapping[str, Config], direct: Sequence[str]) -> None:
        if not connections:
            return
        self._codes = dict.fromkeys(connections)
        pipes = {name: os.pipe() for name in (*connections, forker.NEWS)}
        os.set_blocking(pipes[forker.NEWS][0], False)
        self._pipes = {name: os.fdopen(ends[0], "rb", 0) for name, ends in pipes.items()}
        theirs = {name: ends[1] for name, ends in pipes.items()}
        try:
            self._forker = self._run(
                "the federates' parent",
                [forker.__name__, json.dumps(theirs), json.dumps(connections), *direct],
                stdin=subprocess.PIPE,
                pass_fds=list(theirs.values()),
            )
        finally:
            for end in theirs.values():
                os.close(end)

    def fault(self) -> str | None:
        return super().fault() or (self._forker.fault() if self._forker else None)

    def end(self, grace_s: float) -> None:
        super().end(grace_s)
        while self._pipes:
            self._pipes.popitem()[1].close()

    def _current(self) -> Mapping[str, Child]:
        news = self._pipes[forker.NEWS].read() if self._pipes else None
        for name, pid, code in map(json.loads, (news or b"").splitlines()):
            self._codes[name] = code
            if pipe := self._pipes.pop(name, None):
                latest_code = partial(self._codes.get, name)
                self._federates[name] = Child(_federate(name), pid, pipe, latest_code)
        # In the order given, whichever spoke first.
        return {name: self._federates[name] for name in self._codes if name in self._federates}

    def _end(self, process: subprocess.Popen[bytes]) -> None:
        assert process.stdin
        with suppress(BrokenPipeError, subprocess.TimeoutExpired), process.stdin:
            process.stdin.write(b"\n")
            process.wait(_FORKER_GRACE_S if self._federates else 0)
        if process.returncode != 0:  # it has not ended them, or not forked them yet
            process.kill()
            for orphan in (each for each in self._current().values() if each.code() is None):
                with suppress(ProcessLookupError):
                    os.kill(orphan.pid, signal.SIGKILL)


def _federate(name: str) -> str:
    return f"federate '{name}'"
