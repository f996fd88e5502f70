"""The example that replaces `ac`, against our own."""

import ast
import re
import shlex
import shutil
import sys

import numpy as np
import pytest
from support.replacing import EXAMPLE, run_with
from support.stepping import Stepper, write_scenario

from acdc_cosim.runtime.signals import Signals

OUTSIDE = '[federation]\noutside = ["ac"]\n'
DISPATCHED = f"""{OUTSIDE}
[dispatch]
period_s = 600
objective = "losses"

[[load]]
times_s = [0, 900]
values = [0.9, 1.05]
"""
PER_UNIT = {"pu": 1, "mw": 100, "mvar": 100, "pct": 100, "deg": np.degrees(1)}


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(EXAMPLE, tmp_path / "example")


def run_example(folder, codes=(0, 0)):
    page = (folder / "README.md").read_text()
    program, *arguments, _ = shlex.split(re.findall(r"```sh\n(.*)", page)[0])
    assert program == "python"
    return run_with(folder, *arguments, codes=codes)


def differences_pu(folder, file):
    """By signal and step, against the same federates with our `ac` among them."""
    ours = Stepper(folder / "scenario.toml")
    signals, found = Signals(ours.scenario), file.read()
    due = np.array([signals.pack(ours.step(), solved=True) for _ in range(ours.scenario.steps)])
    return {
        name: np.where(found[name] == values, 0, abs(np.nan_to_num(values) - found[name]))
        / PER_UNIT.get(name.rpartition("_")[2], 1)
        for name, values in zip(signals.names, due.T, strict=True)
        if not name.endswith(("cost_per_h", "price_per_mwh", "speed_m_s"))
    }


def test_mtdc_gives_the_same_answer_with_pandapower(folder):
    file, _ = run_example(folder)
    differences = differences_pu(folder, file)
    assert {"converter.4.p_mw", "dc_bus.4.v_pu", "bus.7.vm_pu", "bus.7.va_deg"} <= {*differences}
    assert [name for name, each in differences.items() if not each.max() < 1e-6] == []
    assert {"saturation", "de_energised"} <= {event.kind for event in file.events()}
    assert len({*file.read("converter.3.p_mw")["converter.3.p_mw"].round(2)}) == 8


def test_it_imports_nothing_of_ours():
    files = [*EXAMPLE.glob("*.py")]
    nodes = [node for file in files for node in ast.walk(ast.parse(file.read_text()))]
    imported = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    imported |= {each.name for node in nodes if isinstance(node, ast.Import) for each in node.names}
    others = imported - sys.stdlib_module_names - {file.stem for file in files}
    assert others == {"helics", "numpy", "pandapower"}


@pytest.mark.thorough
def test_it_follows_a_dispatch_and_fails_a_step_that_it_would_get_wrong(folder):
    write_scenario(folder, DISPATCHED, case="ieee30-mtdc", steps=3)
    file, _ = run_example(folder, codes=(0, 1))
    [failure] = [event for event in file.events() if event.kind == "step_failed"]
    assert failure.step == 1 and "reactive limit" in failure.text
    assert np.max([each[[0, 2]] for each in differences_pu(folder, file).values()]) < 1e-6


@pytest.mark.thorough
def test_it_refuses_what_it_cannot_model(folder):
    write_scenario(folder, OUTSIDE + "[dynamics]", step_s=0.02)
    file, told = run_example(folder, codes=(1, 1))
    assert "this example does not model dynamics, hpfc" in " ".join(told.split())
    assert not [*file.steps()]
