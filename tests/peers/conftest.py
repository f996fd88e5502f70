import json
import subprocess
import sys

import pytest
from support import ROOT
from support.processes import DEADLINE_S
from support.stepping import write_scenario

from acdc_cosim.control.launch import prepare_run
from acdc_cosim.formats.scenario_file import read_scenario
from acdc_cosim.runtime.recorder import new_run_file
from acdc_cosim.runtime.run_file import Recording


class Coupled:
    """A monolithic run in this process, with steps of 10 s, and its peers as processes."""

    def __init__(self, folder, launch):
        self._folder, self._launch = folder, launch
        self.run, self.peers = None, {}

    def start(self, body, *, keys="listen = 0", steps=4, case="stagg5-mtdc", step_s=10, **options):
        path = write_scenario(self._folder, f"{body}\n[peers]\n{keys}\n", case, steps, step_s)
        self.run = prepare_run(read_scenario(path), **{"monolithic": True, **options})
        self.run.start(new_run_file(self._folder, "run"))
        if "broker" not in keys:
            status = self.run.wait(lambda status: "peers" in status.listeners, DEADLINE_S)
            self.port = int(status.listeners.get("peers", ":0").split(":")[1])

    def join(self, name, times=(0, 10, 20, 30, 40), sends=None, reads=None, **options):
        order = {"name": name, "port": self.port, "times": list(times), **options}
        order |= {"sends": sends or {}, "reads": reads or {}}
        script = ROOT / "tests/support/scripted_peer.py"
        self.peers[name] = self._launch(sys.executable, "-P", script, json.dumps(order))

    def end(self, state="finished"):
        status = self.run.wait(lambda _: False, DEADLINE_S)
        assert status.state == state, status.error
        self.file = Recording(status.run_file)
        return status

    def seen_by(self, name):
        printed, errors = self.peers[name].communicate(timeout=DEADLINE_S)
        assert self.peers[name].returncode == 0, errors
        return json.loads(printed.splitlines()[-1])

    def __getitem__(self, signal):
        return self.file.read(signal)[signal].tolist()

    def events(self):
        return [(e.step, e.kind, e.text) for e in self.file.events() if e.kind.startswith("peer")]


@pytest.fixture
def launch(tmp_path):
    """Starts programs, and ends those that a test leaves."""
    started = []

    def start(*command):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        started.append(subprocess.Popen([*map(str, command)], cwd=tmp_path, **pipes))
        return started[-1]

    yield start
    for process in started:
        with process:
            process.kill()


@pytest.fixture
def coupled(tmp_path, launch):
    yield (coupled := Coupled(tmp_path, launch))
    if coupled.run:
        coupled.run.abort("the test has ended")
        coupled.run.wait(lambda _: False, DEADLINE_S)
