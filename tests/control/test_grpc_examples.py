"""The examples of controllers over gRPC, run as their pages say."""

import re
import shlex
import shutil
import subprocess
import sys

import numpy as np
from pytest import approx
from scipy.optimize import brentq
from support import ROOT
from support.processes import DEADLINE_S

import acdc_cosim as ac


def python(*arguments, cwd):
    done = subprocess.run(
        [sys.executable, *arguments], cwd=cwd, capture_output=True, text=True, timeout=DEADLINE_S
    )
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
    return done.stdout


def without_a_controller(acdc_federation, scenario, **options):
    grid = acdc_federation(scenario, monolithic=True, **options)
    return ac.RunFile(grid.step(grid.status().total_steps).run_file)


def test_a_droop_settles_on_its_law(spawn, tmp_path, acdc_federation):
    folder = ROOT / "examples/droop-grpc"
    scenario = folder / "scenario.toml"
    run = spawn("run", scenario, "--paused", "--listen", "0", "--out", "run.sqlite")
    assert len(python("controller.py", run.address, cwd=folder).splitlines()) == 50
    assert run.wait() == 0
    values = ac.RunFile(tmp_path / "run.sqlite").read()
    vm_pu, q_mvar = values["bus.5.vm_pu"][-1], values["converter.3.q_mvar"][-1]
    assert q_mvar == approx(1000 * (1 - vm_pu), abs=1e-3)

    def solved_pu(q_mvar):
        changes = {"load.4.q_set_mvar": 50, "converter.3.q_set_mvar": q_mvar}
        network = ac.with_changes(ac.read_case("stagg5-mtdc"), changes)
        return ac.PowerFlow(network).solve().buses.vm_pu[4]

    assert q_mvar == approx(brentq(lambda q: 1000 * (1 - solved_pu(q)) - q, 0, 60), abs=1e-3)
    alone_pu = without_a_controller(acdc_federation, scenario).read()["bus.5.vm_pu"][-1]
    assert (round(vm_pu, 3), round(q_mvar, 1), round(alone_pu, 3)) == (0.973, 26.6, 0.946)


def test_the_manuals_controller(acdc_federation, tmp_path):
    grid = acdc_federation(steps=3, monolithic=True)
    code = re.search(r"(?s)```python\n(.*?)```", (ROOT / "docs/controllers.md").read_text())[1]
    python("-c", code.replace("127.0.0.1:50051", grid.address), cwd=tmp_path)
    values = ac.RunFile(grid.status().run_file).read()
    asked_mvar = 500 * (1 - values["bus.7.vm_pu"][:2])
    assert values["converter.1.q_mvar"][1:] == approx(asked_mvar, abs=1e-4)


def test_a_client_of_the_contract_alone_takes_over_and_hands_back(spawn, tmp_path, acdc_federation):
    run = spawn("run", "--steps", "18", "--paused", "--listen", "0", "--out", "run.sqlite")
    shutil.copytree(ROOT / "proto", tmp_path / "proto")
    folder = tmp_path / "examples/dispatch-client"
    shutil.copytree(ROOT / "examples/dispatch-client", folder)
    (folder / "acdc_cosim.py").write_text("raise ImportError('this host does not have it')")
    generate = re.search(r"python (-m grpc_tools.*)", (folder / "README.md").read_text())[1]
    python(*shlex.split(generate), cwd=folder)
    python("client.py", run.address, cwd=folder)
    assert run.wait() == 0

    file = ac.RunFile(tmp_path / "run.sqlite")
    ours, alone = file.read(), without_a_controller(acdc_federation, "demo", steps=18).read()
    total_mw = sum(ours[f"generator.{number}.p_mw"] for number in (1, 2, 3, 4))[:12]
    export_mw = 0.6 * total_mw - ours["load.1.p_mw"][:12]
    asked = {
        "generator.1.p_mw": 0.3 * total_mw,
        "generator.2.p_mw": 0.3 * total_mw,
        "generator.4.p_mw": 0.2 * total_mw,
        "converter.1.p_mw": -0.5 * export_mw,
    }
    for name, mw in asked.items():
        assert ours[name][1:13] == approx(mw, abs=1e-3), name
        assert np.abs(mw - alone[name][1:13]).min() > 20, name
        # Both runs dispatch at step 15.
        assert ours[name][15:] == approx(alone[name][15:], abs=0.01), name
    assert [event.kind for event in file.events(13)] == ["controller_left", "dispatch"]
    assert ours["generator.2.p_mw"][13] == approx(alone["generator.2.p_mw"][13], rel=0.05)
    assert not {"dispatch_failed", "controller_silent"} & {event.kind for event in file.events()}
