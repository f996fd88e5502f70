"""The federates' parent: `python -m acdc_cosim.runtime.forker PIPES CONNECTIONS [DIRECT ...]`.

Loading the libraries is most of a run's start, so this does it once, and then forks each federate.
PIPES has a file descriptor for the output of each, and one for news: a line with a federate's name,
pid and exit code when it starts, and again when it ends. Any input, or its end, kills them all.
"""

import gc
import json
import os
import signal
import sys
import threading
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from . import worker

NEWS = "news"


def main(pipes_text: str, connections_text: str, *direct: str) -> None:
    pipes, connections = json.loads(pipes_text), json.loads(connections_text)
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)  # if it came ignored, no exit code would be kept
    _load(connections)
    pids = {}
    for name, connection in connections.items():
        has_threads = len(list(Path("/proc/self/task").glob("*"))) != 1
        pids[name] = os.fork() or _become(pipes, has_threads, name, json.dumps(connection), *direct)
        os.close(pipes.pop(name))
    worker.start_heartbeat()
    for name, pid in pids.items():
        threading.Thread(target=_tell_of_end, args=[pipes[NEWS], name, pid], daemon=True).start()
    os.read(sys.stdin.fileno(), 1)
    for pid in pids.values():
        os.kill(pid, signal.SIGKILL)
    for pid in pids.values():
        os.waitpid(pid, 0)
    os._exit(0)


def _load(names: Iterable[str]) -> None:
    gc.disable()  # imports leave little garbage
    with suppress(Exception):  # the federate meets it again, and says what is wrong
        from . import protocol  # noqa: F401
        from .federate import federate_class

        for name in names:
            federate_class(name)
    gc.freeze()  # a collection would write to every page that the forks share
    gc.enable()


def _become(pipes: dict[str, int], has_threads: bool, name: str, *arguments: str) -> NoReturn:
    os.setsid()  # Linux may share the cores among sessions first
    _tell(pipes[NEWS], name, os.getpid(), None)
    for stream in sys.stdout, sys.stderr:
        os.dup2(pipes[name], stream.fileno())
    for pipe in pipes.values():
        os.close(pipe)
    if has_threads:  # none of our libraries starts one, but another's may hold a lock for ever
        os.execv(sys.executable, [sys.executable, "-P", "-m", worker.__name__, name, *arguments])
    with suppress(OSError):
        Path("/proc/self/comm").write_text(f"acdc-{name}")  # for ps and top
    worker.main(name, *arguments)


def _tell_of_end(news: int, name: str, pid: int) -> None:
    with suppress(ChildProcessError):
        # It stays a zombie, so that its pid is no other process's when that is killed.
        end = os.waitid(os.P_PID, pid, os.WEXITED | os.WNOWAIT)
        assert end
        _tell(news, name, pid, end.si_status if end.si_code == os.CLD_EXITED else -end.si_status)


def _tell(news: int, name: str, pid: int, code: int | None) -> None:
    with suppress(BrokenPipeError):
        os.write(news, f"{json.dumps([name, pid, code])}\n".encode())


if __name__ == "__main__":
    main(*sys.argv[1:])
