"""The command line as real processes, each with a deadline."""

import json
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

import psutil

from acdc_cosim import Client

from .forking import run_script

COMMAND = str(Path(sys.executable).parent / "acdc-cosim")
DEADLINE_S = 150


def cli(*arguments, cwd=None, code=0):
    done = run_script([COMMAND, *map(str, arguments)], cwd, DEADLINE_S)
    assert done.returncode == code, done.stderr
    assert "Traceback" not in done.stderr
    return done


def cli_json(*arguments, **options):
    return json.loads(cli(*arguments, "--json", **options).stdout)


def eventually(condition, deadline_s=60):
    end = time.monotonic() + deadline_s
    while not (result := condition()):
        assert time.monotonic() < end, "the deadline has passed"
        time.sleep(0.02)
    return result


def alive(pids):
    def lives(pid):
        try:
            return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return [pid for pid in pids if lives(pid)]


class Background:
    def __init__(self, arguments, cwd):
        self.process = subprocess.Popen(
            [COMMAND, *map(str, arguments)],
            cwd=cwd,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )
        self.stdout, self.stderr = [], []
        pipes = (self.process.stdout, self.stdout), (self.process.stderr, self.stderr)
        self._readers = [threading.Thread(target=_collect, args=p, daemon=True) for p in pipes]
        for reader in self._readers:
            reader.start()

    @property
    def address(self):
        def announced():
            assert self.process.poll() is None, "".join(self.stderr)
            return [line.split()[-1] for line in self.stderr if line.startswith("listening on")]

        return eventually(announced)[0]

    def client(self):
        return Client(self.address, timeout_s=DEADLINE_S)

    def wait(self, deadline_s=DEADLINE_S):
        code = self.process.wait(deadline_s)
        for reader in self._readers:
            reader.join(5)
        assert "Traceback" not in "".join(self.stderr)
        return code

    def result(self):
        return json.loads("".join(self.stdout))

    def end(self):
        if self.process.poll() is None:
            for child in psutil.Process(self.process.pid).children(recursive=True):
                with suppress(psutil.NoSuchProcess):
                    child.kill()
            self.process.kill()
        self.process.wait()


def _collect(pipe, lines):
    with pipe:
        for line in pipe:
            lines.append(line)
