"""The bundled studies of the CIGRE feeder, and the sag index."""

from functools import cache

import numpy as np
import pytest
from pytest import approx
from support import ROOT
from support.hpfc_dynamics import feeder
from support.playing import Played
from support.processes import cli_json
from support.thorough import thorough

import acdc_cosim as ac
from acdc_cosim.report.run_summary import print_summary, run_document


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return cache(lambda name, steps=None: Played(name, tmp_path_factory.mktemp("run"), steps=steps))


@pytest.mark.parametrize(
    ("solar_mw", "tie_mw", "v5_pu"), [(2.8, 0.9441, 0.96885), (0, 0.4991, 0.95249)]
)
def test_the_closed_tie_carries_what_an_independent_solve_gives(solar_mw, tie_mw, v5_pu):
    network = ac.with_changes(feeder(in_service=False), {"wind.1.available_mw": solar_mw})
    flow = ac.PowerFlow(network).solve()
    assert flow.branches.p_from_mw[14] == approx(tie_mw, abs=5e-5)
    assert flow.buses.vm_pu[4] == approx(v5_pu, abs=5e-6)


def test_the_start_up_ends_when_the_thesiss_does(run):
    values = run("feeder-start-up").values
    starts = np.flatnonzero(np.diff(values["hpfc.1.stage"])) + 1
    assert values["time_s"][starts] - 0.1 == approx([0, 0.5, 0.61, 0.76])
    assert values["hpfc.1.loading_pct"].max() < 100
    assert values["hpfc.1.p_mw"][-1] == approx(0.94)


def index_ms(played):
    return 1000 * run_document(played.status)["sag_energy_index_s"]


def test_only_the_hpfc_lessens_the_sag(run):
    found = [index_ms(run(f"feeder-sag-{tie}", 160)) for tie in ("open", "closed", "hpfc")]
    assert found[1] == approx(found[0], rel=0.05)
    assert found[2] < 0.75 * found[0]
    row = "| 5, as bundled | {:.1f} | {:.1f} | {:.1f} |".format(*found)
    assert row in (ROOT / "docs/dynamics-hpfc.md").read_text(encoding="utf-8")


def test_the_index_is_that_of_a_power_flow_with_the_fault_as_a_load(run, capsys):
    network = ac.with_changes(
        feeder(in_service=False), {"wind.1.in_service": False, "branch.15.in_service": False}
    )
    changes, before = {}, ac.PowerFlow(network).solve().buses.vm_pu
    for load in network.loads.rows():
        bus, squared = load["bus"], before[load["bus"] - 1] ** 2
        changes[f"load.{bus}.in_service"] = False
        changes[f"bus.{bus}.g_mw"] = load["p_set_mw"] / squared + (bus == 6) * 12.7**2 / 5
        changes[f"bus.{bus}.b_mvar"] = -load["q_set_mvar"] / squared
    vm_pu = ac.PowerFlow(ac.with_changes(network, changes)).solve().buses.vm_pu[:14]
    played = run("feeder-sag-open", 160)
    assert index_ms(played) == approx(50 * (1 - vm_pu[vm_pu < 0.9] ** 2).sum(), rel=1e-3)
    sags = run_document(played.status)["sags"]
    assert [each["bus"] for each in sags] == list(range(2, 12))
    assert [each["lowest_pu"] for each in sags] == approx(vm_pu[1:11], abs=1e-4)
    assert [each["duration_s"] for each in sags] == approx([0.05] * 10)
    print_summary(played.status, 1)
    assert f"Sag energy index  {index_ms(played):.1f} ms" in capsys.readouterr().out


def test_a_bus_that_starts_low_or_is_disconnected_has_no_sag(tmp_path):
    (tmp_path / "low.toml").write_text(
        'scenario_version = 1\ncase = "cigre-feeder"\nstep_s = 0.01\nduration_s = 0.05\n'
        '[dynamics]\n[changes]\n"generator.2.vm_set_pu" = 0.85\n'
        '[[event]]\ntime_s = 0.02\nset = { "branch.5.in_service" = false }\n'
    )
    played = Played(tmp_path / "low.toml", tmp_path)
    assert (played["bus.6.vm_pu"][-1], played["bus.12.vm_pu"][-1]) == approx((0, 0.85))
    assert "sags" not in run_document(played.status)


def test_only_the_hpfc_holds_the_tie_under_a_cloud(run):
    values = run("feeder-solar", 450).values
    tie_mw, solar_mw = values["branch.15.p_from_mw"], values["wind.1.p_mw"]
    assert solar_mw[[0, 150, 350, 449]] == approx([2.8, 0, 2.8, 0], abs=1e-3)
    assert tie_mw[:300] == approx(0.94, abs=1e-3)
    assert tie_mw[[350, 449]] == approx([0.944, 0.488], abs=1e-3)


@pytest.mark.parametrize("name", ["feeder-sag-hpfc", *thorough("feeder-start-up", "feeder-solar")])
def test_a_federation_gives_the_same(run, tmp_path, name):
    result = cli_json("run", name, "--steps", "160", cwd=tmp_path)
    found, expected = ac.RunFile(tmp_path / result["run_file"]).read(), run(name, 160)
    for signal in "bus.5.vm_pu", "hpfc.1.p_mw", "hpfc.1.v_dc_pu":
        assert found[signal] == approx(expected[signal], abs=1e-6)
    assert result.get("sags") == run_document(expected.status).get("sags")
