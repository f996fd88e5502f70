"""The example on the 9,241-bus PEGASE grid, over HELICS."""

import shutil

import numpy as np
from pytest import approx
from support import ROOT
from support.processes import cli_json
from sweeps.matpower_cases import FOLDER

import acdc_cosim as ac
from acdc_cosim.network.elements import HpfcMode


def test_it_relieves_the_line_with_the_parallel_circuit_in_and_out(tmp_path):
    for path in ROOT / "examples/hpfc-pegase9241.toml", FOLDER / "case9241pegase.m":
        shutil.copy(path, tmp_path)
    result = cli_json("run", "hpfc-pegase9241.toml", cwd=tmp_path)
    assert (result["steps"], result["failed_steps"]) == (4, 0)
    file = ac.RunFile(tmp_path / result["run_file"])
    values = file.read("hpfc.1.*", "branch.12609.*", "branch.12610.*")
    assert list(values["branch.12609.in_service"]) == [1, 1, 0, 0]
    assert [HpfcMode(mode).name for mode in values["hpfc.1.mode"]] == ["OFF", "PVV", "PQQ", "OFF"]
    assert values["branch.12610.loading_pct"] == approx([103.6, 99.3, 99.8, 146.0], abs=0.05)
    assert values["branch.12610.p_from_mw"] == approx(values["hpfc.1.p_mw"], abs=1e-4)
    assert max(values["hpfc.1.vx_pu"].max(), values["hpfc.1.vy_pu"].max()) <= 0.06
    assert values["hpfc.1.loading_pct"].max() <= 100
    overloaded = [
        set(np.flatnonzero(step.values > 100) + 1) for step in file.steps("branch.*.loading_pct")
    ]
    assert overloaded[1] == overloaded[2] == overloaded[0] - {12610}
