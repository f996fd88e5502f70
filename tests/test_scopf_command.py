"""`scopf`, from the command line."""

import re

from pytest import approx
from support import ROOT
from support.processes import cli, cli_json

CORRECTIVE = ("scopf", "hamzah30", "--mode", "corrective", "--outage", "branch.15")


def test_the_saved_dispatch_replays_in_pf(tmp_path):
    found = cli_json(*CORRECTIVE, "--out", "secure.toml", cwd=tmp_path)
    assert (found["status"], found["mode"]) == ("solved", "corrective")
    assert {"objective", "losses_mw", "buses", "generators", "dc_buses", "converters"} <= {*found}
    (outage,) = found["outages"]
    replay = ["pf", "secure.toml", "--limits", "--set", "branch.15.in_service=false"]
    assert cli_json(*replay, cwd=tmp_path)["violations"]
    action = [f"--set={name}={value}" for name, value in outage["action"].items()]
    after = cli_json(*replay, *action, cwd=tmp_path)
    assert after["violations"] == []
    assert max(b["loading_pct"] for b in after["branches"]) == approx(outage["loading_pct"])
    assert "exists" in cli(*CORRECTIVE, "--out", "secure.toml", cwd=tmp_path, code=2).stderr


def test_an_insecure_dispatch_says_so():
    command = ("scopf", "hamzah30", "--outage", "generator.6", "--outage", "branch.38")
    text = cli(*command, code=1).stdout
    assert "NOT SECURE against generator.6" in text and "cannot be secured, even alone" in text
    assert max(map(len, text.splitlines())) <= 80
    found = cli_json(*command, code=1)
    assert found["status"] == "insecure"
    assert [(each["secure"], each["cause"]) for each in found["outages"]] == [
        (False, "unsecurable"),
        (True, None),
    ]
    assert found["outages"][0]["least_violations"][0]["signal"] == "branch.10.loading_pct"


def test_the_manuals_scenarios(tmp_path):
    page = (ROOT / "docs/scopf.md").read_text()
    (tmp_path / "s.csv").write_text(re.search(r"```csv\n(.*?)```", page, re.DOTALL)[1])
    command = ("scopf", "hamzah30", "--outage", "branch.38", "--scenarios", "s.csv")
    found = cli_json(*command, cwd=tmp_path)
    costs, weights = ([each[key] for each in found["scenarios"]] for key in ("objective", "weight"))
    assert found["objective"] == approx(sum(map(float.__mul__, costs, weights)) / sum(weights))
    text = cli(*command, cwd=tmp_path).stdout
    assert f"{found['objective']:.2f} $/h" in text and max(map(len, text.splitlines())) <= 80


def test_wrong_options():
    assert "0 or more" in cli(*CORRECTIVE, "--generator-move", "-1", code=2).stderr
    assert "only a .toml" in cli(*CORRECTIVE, "--out", "secure.m", code=2).stderr
    assert "no effect" in cli("scopf", "stagg5", "--generator-move", "5").stderr
