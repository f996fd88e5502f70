"""Runs a script as a process forked from one that has loaded the slow libraries.

Those take most of a short command's time. The script still imports the package itself, and with it
CasADi, HELICS, Ipopt and gRPC, whose order matters. It exits as any other process does.
"""

import atexit
import gc
import json
import os
import runpy
import signal
import subprocess
import sys
from functools import cache
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory

_LOADED = "scipy.sparse.linalg", "scipy.optimize", "pydantic.main", "rich.progress", "asyncio"


def run_script(command, cwd, deadline_s):
    """As `subprocess.run` with the output captured as text, for one caller at a time."""
    if sys.platform != "linux":  # forking is unsafe or missing
        return subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=deadline_s)
    parent = _parent()
    with TemporaryDirectory() as folder:
        outputs = [f"{folder}/out", f"{folder}/err"]
        order = command, str(Path(cwd or ".").resolve()), dict(os.environ), outputs, deadline_s
        try:
            print(json.dumps(order), file=parent.stdin, flush=True)
            code = int(parent.stdout.readline())
        except BaseException:  # or the next caller would get this one's answer
            os.killpg(parent.pid, signal.SIGKILL)
            _parent.cache_clear()
            raise
        stdout, stderr = (Path(path).read_text() for path in outputs)
    if code == -signal.SIGALRM:
        raise subprocess.TimeoutExpired(command, deadline_s, stdout, stderr)
    return subprocess.CompletedProcess(command, code, stdout, stderr)


@cache
def _parent():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    parent = subprocess.Popen([sys.executable, "-P", __file__], start_new_session=True, **pipes)
    atexit.register(parent.__exit__, None, None, None)
    return parent


def _serve():
    for name in _LOADED:
        import_module(name)
    gc.freeze()
    for line in sys.stdin:
        if not (pid := os.fork()):
            return _become(*json.loads(line))
        print(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]), flush=True)
    return None


def _become(command, cwd, environment, outputs, deadline_s):
    signal.alarm(deadline_s)
    for number, path in enumerate([os.devnull, *outputs]):
        with Path(path).open("w" if number else "r") as file:
            os.dup2(file.fileno(), number)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    sys.argv = command
    runpy.run_path(command[0], run_name="__main__")


if __name__ == "__main__":
    _serve()
