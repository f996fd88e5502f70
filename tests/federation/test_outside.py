"""A replacement for one of our federates, and all that can go wrong with it."""

import json
import re
import sys

import pytest
from support import ROOT
from support.federating import ONE_FARM, assert_close_runs
from support.processes import COMMAND, alive, cli
from support.stepping import write_scenario
from support.thorough import thorough

import acdc_cosim as ac
from acdc_cosim.formats.scenario_file import read_scenario
from acdc_cosim.runtime import watch
from acdc_cosim.runtime.helics_config import connection, federate_config
from acdc_cosim.runtime.placement import placement
from acdc_cosim.runtime.recorder import claim_run_file, new_run_file
from acdc_cosim.runtime.run_file import Recording
from acdc_cosim.runtime.supervisor import Run


@pytest.fixture
def replaced(tmp_path, start):
    runs = []

    def run(fault="", top="", keys="", name="wind", paused=False):
        body = f"{top}\n{ONE_FARM}[federation]\noutside = ['wind']\nlisten = '0'\n{keys}"
        run = Run(read_scenario(write_scenario(tmp_path, body, "stagg5")), paused=paused)
        run.start(new_run_file(tmp_path, "run"))
        runs.append(run)
        host, port = run.wait(lambda status: status.listeners, 60).listeners["broker"].split(":")
        config = federate_config("wind") | connection(host, int(port)) | {"name": name}
        (path := tmp_path / "wind.json").write_text(json.dumps(config))
        script = ROOT / "tests/support/outside_wind.py"
        return run, None if fault == "absent" else start(sys.executable, "-P", script, path, fault)

    yield run
    for each in runs:
        each.abort("the test is over")
        each.wait(lambda status: False, 30)


def failure_of(run):
    status = run.wait(lambda status: False, 90)
    assert status.state == "failed"
    # It may have failed before ours was forked.
    assert set(status.federates) <= {"ac"} and not alive(status.federates.values())
    return status.steps, status.error


def test_its_values_enter_the_grid(replaced):
    run, wind = replaced()
    status = run.wait(lambda status: False, 90)
    assert (status.state, list(status.federates), wind.wait(30)) == ("finished", ["ac"], 0)
    values = ac.RunFile(status.run_file).read()
    assert values["wind.1.p_mw"] == pytest.approx([10, 20, 30, 40])
    supplied_mw = sum(values[f"generator.{n}.p_mw"] for n in (1, 2)) + values["wind.1.p_mw"]
    assert supplied_mw == pytest.approx(165 + values["system.1.ac_losses_mw"])
    assert "4 steps" in cli("replay", status.run_file).stdout


def test_one_of_ours_goes_on_with_a_resumed_run(tmp_path, start):
    body = f"{ONE_FARM}[[wind]]\nfarm = 1\nseed = 3\n[federation]\noutside = ['wind']\nlisten = '0'"
    scenario, path = read_scenario(write_scenario(tmp_path, body, "stagg5")), tmp_path / "run"
    for part in 0, 1:
        run = Run(scenario, paused=True)
        run.take_up(Recording(path)) if part else run.start(claim_run_file(path, overwrite=False))
        broker = run.wait(lambda status: status.listeners, 60).listeners["broker"]
        start(COMMAND, "federate", "wind", "--broker", broker, "--out", tmp_path / f"wind{part}")
        run.step(2)
        status = run.wait(lambda status: False) if part else run.stop()
    assert (status.state, status.steps) == ("finished", 4), status.error
    assert next(ac.RunFile(tmp_path / "wind1").steps()).step == 2
    whole = tmp_path / "whole"
    cli("run", write_scenario(tmp_path, body.partition("[fed")[0], "stagg5"), "--out", whole)
    assert_close_runs(path, whole)


@pytest.mark.thorough
@pytest.mark.timeout(900)
def test_a_long_run_outlasts_the_16_bit_counters_of_helics(tmp_path, start):
    """With four sub-ticks a step, a broker that grants times itself would hang at step 8,192."""
    body = f"step_timeout_s = 60\n{ONE_FARM}[federation]\noutside = ['wind']\nlisten = '0'"
    run = Run(read_scenario(write_scenario(tmp_path, body, "stagg5", steps=8300)))
    run.start(new_run_file(tmp_path, "run"))
    broker = run.wait(lambda status: status.listeners, 60).listeners["broker"]
    start(COMMAND, "federate", "wind", "--broker", broker)
    status = run.wait(lambda status: False)
    assert (status.state, status.steps) == ("finished", 8300), status.error


CAUSES = {
    "NaN": "federate 'wind' sent a bad message on acdc/wind/inputs in step 2: "
    "value 1 of 'wind.available_mw' is NaN where a number is due",
    "forgets": "federate 'wind' sent a bad message on acdc/wind/report in step 2: "
    "it lacks the column 'signals/wind.forecast_mw'",
    "leaves": "federate 'wind' has left, or sent no inputs in time for step 2: .*",
    "gives up": "the federation was ended: the blades are off",
    "dies": "federate 'wind' has shown no sign of life for 3 s",
    "hangs": "step 2 made no progress for 8 s, .*; it waits for federate 'wind'",
}


@pytest.mark.parametrize(
    "fault", ["NaN", "dies", *thorough("forgets", "leaves", "gives up", "hangs")]
)
def test_its_fault_ends_the_run(replaced, monkeypatch, fault):
    if fault == "dies":
        monkeypatch.setattr(watch, "SILENCE_LIMIT_S", 3)
    run, _ = replaced(fault, top="step_timeout_s = 8" * (fault == "hangs"))
    steps, error = failure_of(run)
    assert steps == 2 and re.fullmatch(CAUSES[fault], error), error


@pytest.mark.thorough
def test_its_death_in_a_pause_ends_the_run(replaced):
    run, wind = replaced(paused=True)
    run.step(1)
    wind.kill()
    assert failure_of(run) == (1, "federate 'wind' has shown no sign of life for 10 s")


def test_one_that_never_joins_is_named(replaced):
    run, _ = replaced("absent", keys="join_timeout_s = 1")
    assert re.fullmatch("federates? ('ac', )?'wind' did not join within 1 s", failure_of(run)[1])


@pytest.mark.thorough
def test_one_with_another_name_does_not_pass_for_it(replaced):
    run, _ = replaced(name="gale")
    assert re.search("begun without federate 'wind'.*'gale'", failure_of(run)[1])


@pytest.mark.parametrize("listen", ["24500", "'tcp://127.0.0.1:24500'"])
def test_other_spellings_of_the_section(tmp_path, listen):
    path = write_scenario(tmp_path, f"[federation]\noutside = 'mtdc'\nlisten = {listen}")
    found = placement(read_scenario(path), None, monolithic=False, insecure=False)
    assert (found.outside, found.listen) == (["mtdc"], ("127.0.0.1", 24500))


def test_the_first_releases_section_opens():
    keys = read_scenario(ROOT / "tests/data/v1/federation.toml").settings.federation
    assert (keys.outside, keys.address) == (["mtdc", "wind"], "127.0.0.1:24500")
    assert keys.join_timeout_s == 30


@pytest.mark.parametrize(
    ("keys", "options", "cause"),
    [
        ("outside = ['wnd']", {}, "toml, line 6.*unknown federate 'wnd'; did you mean 'wind'"),
        ("outside = ['ac', 'ac']", {}, "names 'ac' twice"),
        ("outside = ['mtdc']", {}, "toml, line 6.*nothing for federate 'mtdc' to do"),
        ("outside = ['ac']", {"monolithic": True}, "a monolithic run has no broker"),
        ("listen = 'here'", {}, "'here' is not an address"),
        ("listen = 'http://127.0.0.1:24500'", {}, "is not an address"),
        ("listen = '0.0.0.0:0'", {}, "toml, line 6.*--insecure"),
    ],
)
def test_a_bad_section_is_refused(tmp_path, keys, options, cause):
    with pytest.raises(ac.InputError, match=cause):
        Run(read_scenario(write_scenario(tmp_path, f"[federation]\n{keys}", "stagg5")), **options)


@pytest.mark.thorough
def test_a_taken_port_is_named(tmp_path, broker):
    taken = broker(1).address
    path = write_scenario(tmp_path, f"[federation]\nlisten = '{taken}'", "stagg5")
    assert f"cannot listen on {taken}" in cli("run", path, cwd=tmp_path, code=1).stderr
