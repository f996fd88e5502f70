"""A run from the command line, with a Python program as its outside federate."""

import os
import re
import subprocess
import sys

import acdc_cosim as ac

from . import ROOT
from .processes import DEADLINE_S, Background, eventually

EXAMPLE = ROOT / "examples/pandapower"
USUAL_BROKER = "127.0.0.1:23404"


def run_with(folder, *arguments, codes=(0, 0)):
    """The folder's scenario, with a free port for `USUAL_BROKER`. The program's code is first."""
    scenario = folder / "scenario.toml"
    scenario.write_text(scenario.read_text().replace("[federation]", '[federation]\nlisten = "0"'))
    run = Background(["run", "scenario.toml", "--out", "run.sqlite"], folder)

    def announced():
        assert run.process.poll() is None, run.stderr
        return re.findall(r"broker: listening on (\S+)", "".join(run.stderr))

    try:
        broker = eventually(announced, DEADLINE_S)[0]
        outside = subprocess.run(
            [sys.executable, *(broker if each == USUAL_BROKER else each for each in arguments)],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": str(EXAMPLE)},
            capture_output=True,
            text=True,
            timeout=DEADLINE_S,
        )
        assert (outside.returncode, run.wait()) == codes, (outside.stderr, run.stderr)
        assert "Traceback" not in outside.stderr
    finally:
        run.end()
    return ac.RunFile(folder / "run.sqlite"), "".join(run.stderr)
