"""The bundled ramp, over HELICS."""

from itertools import groupby

import numpy as np
import pytest
from pytest import approx
from support.processes import cli_json

import acdc_cosim as ac
from acdc_cosim.network.elements import HpfcMode


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder, files = tmp_path_factory.mktemp("ramp"), []
    for how in [], ["--monolithic"]:
        result = cli_json("run", "hpfc-ramp", *how, cwd=folder)
        assert (result["status"], result["failed_steps"]) == ("finished", 0)
        assert [each["name"] for each in result["federates"]] == ([] if how else ["ac", "hpfc"])
        files.append(ac.RunFile(folder / result["run_file"]))
    return files


def test_it_goes_through_every_mode_and_back(runs):
    values = runs[0].read()
    modes = " ".join(HpfcMode(mode).name for mode, _ in groupby(values["hpfc.1.mode"]))
    assert modes == "PQQ PVV " * 3 + "PQQ V Z V PQQ" + " PVV PQQ" * 3
    assert [step for step, _ in groupby(values["hpfc.1.bank_step"])] == [0, 1, 2, 3, 4, 3, 2, 1, 0]
    assert max(values["hpfc.1.vx_pu"].max(), values["hpfc.1.vy_pu"].max()) <= 0.04
    assert values["hpfc.1.loading_pct"].max() <= 100
    assert values["hpfc.1.share_pct"][values["hpfc.1.mode"] == HpfcMode.PVV] == approx(25, abs=1e-3)
    assert any("hpfc 1 is in mode Z" in event.text for event in runs[0].events())


def test_every_signal_equals_the_monolithic_run_at_each_step(runs):
    ours, whole = (file.read() for file in runs)
    for name, series in ours.items():
        tolerance = np.degrees(1e-6) if name.endswith("_deg") else 1e-6
        assert series == approx(whole[name], abs=tolerance), name
