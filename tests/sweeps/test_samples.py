"""A quick sample of each sweep."""

import subprocess
import sys

import pytest
from pytest import approx
from support import ROOT

import acdc_cosim as ac
from sweeps import matpower_cases, pglib_cases


def test_the_sweeps_cover_their_libraries():
    assert len(matpower_cases.names()) == 78
    assert {path.stem for path in (pglib_cases.FOLDER / "hvdc").glob("*.m")} == set(
        pglib_cases.HVDC_COSTS_PER_H
    )
    assert {"case3_lmbd", "case2869_pegase"} < set(pglib_cases.baseline_costs_per_h())
    assert "case3012wp_k" not in pglib_cases.baseline_costs_per_h()


@pytest.mark.parametrize(
    "name", ["case4_dist", "case33bw", "case141", "case300", "case533mt_hi", "case_RTS_GMLC"]
)
def test_matpower_cases_agree_with_pypower(name):
    passed, detail = matpower_cases.check(name)
    assert passed and "within" in detail, detail


def test_case33bw_loses_what_baran_and_wu_found():
    state = ac.PowerFlow(ac.read_case(matpower_cases.FOLDER / "case33bw.m")).solve()
    assert state.losses_mw * 1e3 == approx(202.7, abs=0.05)


@pytest.mark.parametrize("name", ["case3_lmbd", "case30_ieee", "case89_pegase"])
def test_pglib_costs(name):
    passed, detail = pglib_cases.check_opf(name)
    assert passed, detail


def test_a_wrong_cost_is_a_miss():
    assert not pglib_cases.check_cost(pglib_cases.FOLDER / "hvdc/case5_3_he.m", 15694, 1e-5).passed


def test_the_command_prints_a_row_per_case():
    command = [sys.executable, "-m", "sweeps", "hvdc", "opf", "--only", "case5_*"]
    done = subprocess.run(command, cwd=ROOT / "tests", capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stdout + done.stderr
    assert [line.split()[:3] for line in done.stdout.splitlines()] == [
        ["hvdc", "case5_3_he", "ok"],
        ["opf", "case5_pjm", "ok"],
        ["2", "of", "2"],
    ]
