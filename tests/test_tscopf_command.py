"""`tscopf`, from the command line."""

from pytest import approx
from support.processes import cli, cli_json

import acdc_cosim as ac
from acdc_cosim.report.tscopf import dispatch_facts, stable_dispatch_document

FAULT = ("--fault-bus", "29", "--trip", "26-29", "--clear", "0.1")


def test_the_saved_dispatch_is_stable_in_the_stability_study(tmp_path):
    found = cli_json("tscopf", "new-england", *FAULT, "--out", "stable.toml", cwd=tmp_path)
    assert (found["status"], found["method"], found["notes"]) == ("solved", "global", [])
    assert {"losses_mw", "buses", "generators", "dc_buses", "converters"} <= {*found}
    assert found["opf_objective"] < found["objective"] <= 60920
    assert found["objective"] < found["rounds"][0]["objective"]  # it has backed off
    assert found["faults"][0]["opf_lost_at_s"] and found["cct_s"] > 0.1
    replayed = cli_json("stability", "stable.toml", *FAULT, cwd=tmp_path)
    assert replayed["stable"] and replayed["cct_s"] == approx(found["cct_s"])
    again = cli("tscopf", "new-england", *FAULT, "--out", "stable.toml", cwd=tmp_path, code=2)
    assert "exists" in again.stderr


def test_what_cannot_be_stabilised_says_why(tmp_path):
    command = ["tscopf", "wscc9-a", "--fault-bus", "7", "--trip", "7-8", "--clear", "0.05"]
    command += ["--set", "generator.2.p_min_mw=165", "--set", "branch.2.x_pu=0.7"]
    text = cli(*command, "--out", "no.toml", "--plot", "no.html", cwd=tmp_path, code=1).stdout
    assert max(map(len, text.splitlines())) <= 80
    for words in "NOT STABLE", "cleared at once", "active-power limit of generator 2":
        assert words in " ".join(text.split())
    assert all("NOT STABLE" in (tmp_path / name).read_text() for name in ("no.toml", "no.html"))
    found = cli_json(*command, "--method", "sensitivity", code=1)
    assert (found["status"], found["stable"], found["cct_s"]) == ("unstable", False, 0)


def test_a_stable_dispatch_tells_what_its_faults_cut_off():
    faults = ac.Fault(5, 0.02, ["4-5", "5-7"]), ac.Fault(2, 0.02, "2-7")
    found = ac.stable_dispatch(ac.read_case("wscc9-a"), faults, cct=False)
    load, machine = stable_dispatch_document(found)["faults"]
    assert (load["de_energised"], machine["islands"]) == (("bus.5",), ((1, 3), (2,)))
    told = {name.strip(): text for name, text in dispatch_facts(found, "cost")}
    assert told["Result"] == "stable, but a fault leaves buses DE-ENERGISED"
    assert told["DE-ENERGISED"] == "bus.5" and "generator 2" in told["Islands"]


def test_wrong_options():
    assert "machine data" in cli("tscopf", "stagg5", *FAULT, code=2).stderr
    assert "only a .toml" in cli("tscopf", "new-england", *FAULT, "--out", "a.m", code=2).stderr
