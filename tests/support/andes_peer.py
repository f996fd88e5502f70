"""ANDES in a process and a home folder of its own, where it puts the code that it generates."""

import json
import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

CASES = Path(find_spec("andes").origin).parent / "cases"
POWER_FLOW = ["Bus", "Area", "PQ", "PV", "Slack", "Shunt", "Line"]

# Left to itself, ANDES generates the code of all its models, which takes most of a minute.
_START = """
import json, pathlib, sys
import andes

models, jobs = json.loads(sys.argv[1])
code = pathlib.Path("pycode").resolve()
code.mkdir()
blank = andes.System(no_undill=True, default_config=True)
for name in models:
    blank.models[name].prepare(quick=True, pycode_path=str(code))
(code / "__init__.py").write_text(f"from . import {', '.join(models)}")

def load(path, *options, **more):
    return andes.load(
        path, setup=False, no_output=True, default_config=True, autogen_stale=False,
        pycode_path=str(code), config_option=["PFlow.tol=1e-10", *options], **more
    )
"""
_END = """
json.dump({name: solve(*job) for name, job in jobs.items()}, open("peer.json", "w"))
"""


def ask_andes(home, models, script, jobs):
    """What the script's `solve` returns for the arguments of each job. It can call `load`."""
    command = [sys.executable, "-c", _START + script + _END, json.dumps([models, jobs])]
    environment = os.environ | {"HOME": str(home), "USERPROFILE": str(home)}
    done = subprocess.run(
        command, cwd=home, env=environment, capture_output=True, text=True, timeout=170
    )
    assert done.returncode == 0, done.stderr
    return json.loads((home / "peer.json").read_text())
