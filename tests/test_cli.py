import re
import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing

import psutil
import pytest
from pytest import approx
from support import DATA
from support.processes import cli, cli_json, eventually


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=60)


def test_help_loads_no_heavy_library():
    heavy = {"numpy", "scipy", "casadi", "cyipopt", "helics", "grpc", "pydantic", "plotly"}
    heavy |= {"rich", "distributed", "sqlite3"}
    loaded = python(
        "import sys, acdc_cosim.cli as c; c.parser().format_help(); print(*sys.modules)"
    )
    assert "acdc_cosim.cli" in loaded.stdout.split()
    assert not heavy & set(loaded.stdout.split())


def test_helics_before_casadi_gives_the_right_answer_or_says_what_to_do():
    code = "from acdc_cosim import *; print(PowerFlow(read_case('stagg5-mtdc')).solve().losses_mw)"
    assert python(f"import casadi, helics; {code}").stdout.startswith("4.13")
    done = python(f"import helics; {code}")
    assert done.stdout.startswith("4.13") or "put 'import casadi' before" in done.stderr


@pytest.mark.parametrize("command", ["pf", "opf"])
def test_json_has_the_promised_keys_in_file_order(command):
    result = cli_json(command, DATA / "small.m")
    assert result["status"] == "solved" and result["losses_mw"] > 0
    assert ("objective" in result) == (command == "opf")
    assert [bus["id"] for bus in result["buses"]] == [10, 30, 20, 40]
    for table, keys in {
        "buses": {"id", "vm_pu", "va_deg", "price_per_mwh"},
        "generators": {"id", "bus", "p_mw", "q_mvar"},
        "dc_buses": {"id", "v_pu", "price_per_mwh"},
        "converters": {"id", "p_mw", "q_mvar"},
    }.items():
        assert keys <= result[table][0].keys()


def test_pf_reports_limits_and_enforces_them_when_asked(tmp_path):
    case = tmp_path / "tight.toml"
    case.write_text("case_version = 1\nextends = 'stagg5-mtdc'\nchanges.generator.2.q_max_mvar = 5")
    assert re.search(r"generator\.2\.q_mvar is 1\d.*, above 5", cli("pf", case).stdout)
    result = cli_json("pf", case, "--limits")
    assert result["generators"][1]["q_mvar"] == approx(5)
    assert result["violations"] == []


def test_opf_prints_tables():
    printed = cli("opf", "stagg5-mtdc", "--objective", "losses").stdout
    assert "-37.90" in printed and "4.14 MW" in printed


@pytest.mark.parametrize("command", ["pf", "opf"])
def test_no_solution_is_exit_code_1(tmp_path, command):
    case = tmp_path / "heavy.toml"
    case.write_text("case_version = 1\nextends = 'two-area-mtdc'\nchanges.load.2.p_set_mw = 9000")
    assert cli_json(command, case, code=1)["status"] == "no_solution"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["pf", "none.m"], "none.m: there is no such file"),
        (["pf", DATA / "wind.csv"], "a case must be"),
        (["pf", DATA], "this is a folder"),
        (["run", "dmeo"], "did you mean 'demo'"),
        (["run", DATA / "small.m"], "this is a case"),
        (["run", "--steps", "0"], "positive whole number"),
        (["run", "--paused"], "--paused needs --listen"),
        (["run", "--out", DATA / "wind.csv" / "x"], "Not a directory"),
        (["export", DATA / "wind.csv"], "not a readable run file"),
        (["export", DATA / "v1/run.sqlite", "bus.7.vm"], "did you mean 'bus.7.vm_pu'"),
        (["serve", "--data", "none"], "no such folder"),
    ],
)
def test_bad_input_is_exit_code_2(tmp_path, words, message):
    assert message in cli(*words, cwd=tmp_path, code=2).stderr
    assert not list(tmp_path.iterdir())


def test_a_wrong_option_is_json_too():
    result = cli_json("loadability", "two-area", "--bus", "x", code=2)
    assert result["status"] == "bad_input" and "--bus" in result["error"]


def test_a_file_is_overwritten_only_when_asked(tmp_path):
    (path := tmp_path / "run.sqlite").write_text("precious")
    words = "run", "--monolithic", "--steps", "2", "--out", path
    assert "--overwrite" in cli(*words, code=2).stderr
    assert path.read_text() == "precious"
    summary = cli(*words, "--overwrite").stdout
    assert "demo, finished" in summary and "2 of 2" in summary


def test_a_run_file_from_a_later_release_is_refused(tmp_path):
    path = shutil.copy(DATA / "v1/run.sqlite", tmp_path)
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA user_version = 2")
    assert "has version 2" in cli("export", path, code=2).stderr


def test_export_lists_events():
    lines = cli("export", DATA / "v1/run.sqlite", "--events").stdout.splitlines()
    assert lines[0] == "time_s,kind,text" and lines[2].startswith("300,command,")


def test_tables_fit_a_terminal():
    assert max(map(len, cli("opf", "two-area-mtdc").stdout.splitlines())) <= 80


def test_ctrl_c_ends_an_optimisation(spawn, pglib):
    study = spawn("opf", pglib / "hvdc/nem_2000bus_hvdc.m", "--json")
    eventually(lambda: sum(psutil.Process(study.process.pid).cpu_times()[:2]) > 2)
    study.process.send_signal(signal.SIGINT)
    assert study.wait(10) == 1
    assert study.result() == {"status": "failed", "error": "interrupted"}


def test_options_of_the_studies():
    case = DATA / "facts.toml"
    result = cli_json("pf", case, "--limits", "--set", "converter.2.in_service=false")
    assert "converter 1 has taken over the DC voltage" in result["saturations"]
    assert result["wind_farms"][0] | {"p_mw": 0} == {
        "id": 1,
        "bus": None,
        "dc_bus": 4,
        "p_mw": 0,
        "q_mvar": 0,
    }
    assert "has taken over" in cli("pf", case, "--set", "converter.2.in_service=off").stdout
    assert (
        "did you mean 'svc.1.pinned'" in cli("pf", case, "--set", "svc.1.pin=true", code=2).stderr
    )
    rated = "opf", case, "--set", "branch.2.rating_mva=35"
    by_mva, by_current = (
        cli_json(*rated, "--branch-limit", k)["objective"] for k in ("mva", "current")
    )
    assert by_current < by_mva - 0.01
    free, pinned = (
        cli_json("opf", case, "--set-points", s)["objective"] for s in ("free", "pinned")
    )
    assert pinned > free + 1


def test_the_ac_equivalent_and_its_export(tmp_path):
    solve = "opf", "two-area-hvdc", "--export", "ac.m"
    assert "add --method" in cli(*solve, cwd=tmp_path, code=2).stderr
    result = cli_json(*solve, "--method", "ac-equivalent", cwd=tmp_path)
    assert result["objective"] == pytest.approx(cli_json("opf", "two-area-hvdc")["objective"])
    assert result["outer_iterations"] > 1
    assert "mpc.A = " in (tmp_path / "ac.m").read_text()
    assert "exists" in cli(*solve, "--method", "ac-equivalent", cwd=tmp_path, code=2).stderr


def test_validate():
    assert "17808.08" in cli("validate", "pizano").stdout
    assert "did you mean 'renedo'" in cli("validate", "renado", code=2).stderr
