"""The pytest fixture, from a user's own files and pytest process."""

import re
import subprocess
import sys

from support import ROOT
from support.processes import DEADLINE_S
from support.stepping import write_scenario

USERS_TESTS = """
import sys
import threading
from pathlib import Path

import psutil
import pytest

import acdc_cosim as ac

LOADED = set(sys.modules)
started = []


def test_nothing_heavy_is_loaded_before_it_is_used():
    assert not LOADED & {"numpy", "grpc", "helics", "casadi", "pydantic"}


def test_that_fails_in_mid_run(acdc_federation, tmp_path):
    grid = acdc_federation(Path(__file__).with_name("scenario.toml"))
    started.append((grid.address, status := grid.status()))
    assert (status.state, status.steps, list(status.federates)) == ("paused", 0, ["ac"])
    assert Path(status.run_file).parent == tmp_path and grid.address.startswith("127.0.0.1:")
    loop = grid.control("abandoned", reads=["bus.1.vm_pu"], deadline_s=3000)
    grid.resume()
    next(loop)
    raise ValueError("on purpose")


def test_nothing_is_left():
    [(address, status)] = started
    assert not psutil.pid_exists(status.federates["ac"])
    assert "run" not in [thread.name for thread in threading.enumerate()]
    assert ac.RunFile(status.run_file).status == "stopped"
    host, port = address.split(":")
    own = psutil.Process().net_connections()
    assert (host, int(port)) not in [each.laddr for each in own if each.status == "LISTEN"]


def test_wrong_arguments(acdc_federation):
    with pytest.raises(ac.InputError, match="did you mean 'demo'"):
        acdc_federation("demp")
    with pytest.raises(ac.InputError, match="steps must be"):
        acdc_federation(steps=0)
"""


def test_a_users_tests_get_a_federation_and_leave_nothing_behind(tmp_path):
    write_scenario(tmp_path, case="stagg5")
    (tmp_path / "test_a_user.py").write_text(USERS_TESTS)
    page = (ROOT / "docs/controllers.md").read_text().split("## Testing with pytest")[1]
    (tmp_path / "test_the_docs.py").write_text(re.search(r"(?s)```python\n(.*?)```", page)[1])
    command = [sys.executable, "-m", "pytest", "-q", "--basetemp", tmp_path / "temp"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=DEADLINE_S)
    assert done.returncode == 1 and "1 failed, 4 passed in" in done.stdout, done.stdout
    assert "ValueError: on purpose" in done.stdout and "Traceback" not in done.stderr
