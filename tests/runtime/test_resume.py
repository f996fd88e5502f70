"""Runs that go on from their file, and runs that are solved again from it."""

import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from support import DATA
from support.federating import ALL_FIVE, assert_close_runs
from support.processes import cli, cli_json
from support.stepping import write_scenario

import acdc_cosim as ac
from acdc_cosim.formats.scenario_file import read_scenario
from acdc_cosim.runtime.commands import Command
from acdc_cosim.runtime.history import stored_status
from acdc_cosim.runtime.recorder import new_run_file
from acdc_cosim.runtime.replay import Replay
from acdc_cosim.runtime.run_file import Recording
from acdc_cosim.runtime.supervisor import Run

HELD = "converter.1.p_set_mw"


def started(scenario, folder, **options):
    run = Run(scenario, **{"monolithic": True, "paused": True} | options)
    run.start(new_run_file(folder, "run"))
    return run


def taken_up(status, **options):
    file = Recording(status.run_file)
    run = Run(file.scenario(), monolithic=file.about("monolithic"), **options)
    run.take_up(file)
    return run


def finished(run):
    run.resume()
    status = run.wait(lambda status: False, 120)
    assert status.state == "finished", status.error
    return status


def largest_pu(path):
    return max(each.size_pu for each in Replay(Recording(path)).differences())


@pytest.mark.parametrize(
    ("name", "steps"), [("wind-trip", 12), ("look-ahead", 5), ("hpfc-ramp", 12)]
)
def test_broken_off_after_every_step_it_is_the_unbroken_run(tmp_path, name, steps):
    scenario = read_scenario(name, steps)
    whole, run = finished(started(scenario, tmp_path)), started(scenario, tmp_path)
    for _ in range(steps - 1):
        run.step(1)
        run = taken_up(run.stop(), paused=True)
    status = finished(run)
    assert_close_runs(status.run_file, whole.run_file)
    assert (status.steps, status.dispatches) == (steps, whole.dispatches)
    assert largest_pu(status.run_file) == 0


def test_accepted_commands_act_once_at_their_steps(tmp_path):
    scenario = read_scenario(write_scenario(tmp_path, ALL_FIVE))
    run = started(scenario, tmp_path)
    run.step(1)
    assert run.submit(Command({HELD: -50})).step == 1
    path = run.stop().run_file
    with closing(sqlite3.connect(path)) as file, file:
        # What a kill in step 1 leaves: its scenario's command, and one that came during it.
        rows = [
            (1, "scenario", '{"set": {"branch.9.in_service": 0}}'),
            (2, "client", f'{{"release": ["{HELD}"]}}'),
        ]
        file.executemany("INSERT INTO commands VALUES (NULL, ?, ?, ?)", rows)
    run = taken_up(run.status(), paused=True)
    assert run.status().holds == {HELD: -50}
    finished(run)
    file = Recording(path)
    sources = [(1, "scenario"), (1, "client"), (2, "client")]
    assert [each[:2] for each in file.commands()] == sources
    assert [each.step for each in file.events() if each.kind == "command"] == [1, 1, 2]
    assert (file.read(HELD)[HELD] == -50).tolist() == [False, True, False, False]


def test_the_scenario_can_stop_at_a_step_without_a_solution(tmp_path):
    body = "on_failed_step = 'stop'\n[[load]]\ntimes_s = [0, 300, 600]\nvalues = [1, 5, 1]"
    scenario, path = write_scenario(tmp_path, body), tmp_path / "run.sqlite"
    result = cli_json("run", scenario, "--monolithic", "--out", path, code=1)
    assert (result["status"], result["steps"], result["failed_steps"]) == ("failed", 2, 1)
    assert "step 1 has no solution" in result["error"] and "did not converge" in result["error"]
    result = cli_json("run", "--resume", path, code=1)
    assert (result["status"], result["steps"], result["failed_steps"]) == ("finished", 4, 1)
    assert largest_pu(path) == 0


def test_a_file_has_one_writer(tmp_path):
    scenario = write_scenario(tmp_path, case="stagg5")
    run = started(read_scenario(scenario), tmp_path)
    path = run.step(1).run_file
    assert stored_status(tmp_path / path).state == "running"
    for arguments in ["--resume", path], [scenario, "--out", path, "--overwrite"]:
        assert "another run is still writing it" in cli("run", *arguments, code=2).stderr
    assert finished(run).steps == 4
    assert sorted(each.suffix for each in tmp_path.iterdir()) == [".sqlite", ".toml"]


def test_what_cannot_be_resumed_is_left_as_it_is(tmp_path):
    (path := tmp_path / "run.sqlite").touch()
    assert "is empty" in cli("run", "--resume", path, code=2).stderr
    path.write_text("notes")
    assert "takes no --steps" in cli("run", "--resume", path, "--steps=9", code=2).stderr
    with pytest.raises(ac.InputError, match="not a readable run file"):
        Recording(path)
    assert path.read_text() == "notes"


def test_a_run_of_the_first_release_goes_on(tmp_path):
    path = shutil.copy(DATA / "v1/unfinished.sqlite", tmp_path)
    stored = Recording(path)
    whole = finished(started(stored.scenario(), tmp_path))
    result = cli_json("run", "--resume", path)
    assert (result["steps"], len(result["federates"])) == (4, 5)
    assert_close_runs(path, whole.run_file)


def test_a_replay_finds_a_value_that_was_changed(tmp_path):
    path = tmp_path / "run.sqlite"
    cli("run", write_scenario(tmp_path, ALL_FIVE), "--out", path)
    assert cli_json("replay", path) == {"status": "same", "steps": 4, "largest": None}
    file = ac.RunFile(path)
    values = next(file.steps(first=2)).values
    values[file.signals().index("bus.7.vm_pu")] += 2e-6
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("UPDATE steps SET signal_values = ? WHERE step = 2", [values.tobytes()])
    assert "from step 2 (00:10:00) on: bus.7.vm_pu" in cli("replay", path, code=1).stderr


def test_a_paced_run_is_replayed_with_its_dispatches_where_they_landed(tmp_path):
    scenario = read_scenario(write_scenario(tmp_path, ALL_FIVE, steps=10_000, step_s=10))
    run = started(scenario.paced(1000), tmp_path)
    run.step(2)
    run.submit(Command({HELD: -50}))
    run.step(1)
    run = taken_up(run.stop())  # while the dispatch that the hold asked for is under way
    run.wait(lambda status: status.dispatches >= 3, 120)
    file = Recording(run.stop().run_file)
    assert [each.step for each in file.events() if each.kind == "dispatch_started"][:2] == [2, 3]
    begun = file.read("system.1.dispatched_from")["system.1.dispatched_from"]
    landed = np.flatnonzero(np.diff(begun)) + 1
    assert (landed - begun[landed]).max() > 1
    assert largest_pu(file.path) == 0
