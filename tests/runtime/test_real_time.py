"""Runs that keep pace with the wall clock. Only what holds on any machine is asserted."""

import os
import re
import signal
import time

import numpy as np
import psutil
import pytest
from support import DATA
from support.processes import alive, cli, cli_json, eventually
from support.stepping import Stepper, write_scenario

from acdc_cosim import RunFile
from acdc_cosim.formats.scenario_file import read_scenario
from acdc_cosim.runtime.child import CAN_FORK
from acdc_cosim.runtime.coupling import Coupling
from acdc_cosim.runtime.status import RunState
from acdc_cosim.runtime.supervisor import Run

PERIOD_S = 0.05
STALL_S = 6 * PERIOD_S
DISPATCHED = """
[realtime]
[dispatch]
period_s = 3000
[[load]]
times_s = [0, 300]
values = [0.9, 0.8]
"""
POWERS = "generator.p_set_mw"


class Watch(Coupling):
    """Notes when each step is due, and holds one of them up."""

    def __init__(self, stalled=None):
        self.stalled, self.due_at = stalled, []

    def before_step(self, step):
        self.due_at.append(time.monotonic())
        if step == self.stalled:
            time.sleep(STALL_S)


def started(folder, keys="", steps=12, stalled=None, **options):
    body = f"[realtime]\nspeed = {1 / PERIOD_S}\n{keys}"
    scenario = read_scenario(write_scenario(folder, body, "wscc9-a", steps, step_s=1))
    run, watch = Run(scenario, monolithic=True, **options), Watch(stalled)
    run.attach(watch)
    (folder / "run.sqlite").touch()
    run.start(folder / "run.sqlite")
    return run, watch


def ended(run):
    status = run.wait(lambda _: False, 60)
    found = RunFile(status.run_file).read("system.1.*")
    return status, *(found[f"system.1.{n}"] for n in ("lateness_s", "response_s", "overrun"))


class TestPacing:
    def test_no_step_begins_before_it_is_due(self, tmp_path):
        run, watch = started(tmp_path)
        status, lateness_s, response_s, overrun = ended(run)
        assert status.state is RunState.FINISHED and status.speed == 1 / PERIOD_S
        assert (np.array(watch.due_at) - watch.due_at[0] >= PERIOD_S * np.arange(12)).all()
        assert (lateness_s >= 0).all() and (response_s[1:] > lateness_s[1:]).all()
        assert np.array_equal(overrun, response_s > PERIOD_S)
        assert (status.overruns, status.worst_lateness_s) == (overrun.sum(), lateness_s.max())

    def test_after_a_late_step_the_next_ones_stay_due_at_their_old_times(self, tmp_path):
        status, lateness_s, _, overrun = ended(started(tmp_path, stalled=3)[0])
        assert status.steps == 12 and overrun[3:8].all()
        assert (lateness_s[3:8] >= STALL_S - PERIOD_S * np.arange(5)).all()
        told = [each.step for each in RunFile(status.run_file).events() if each.kind == "overrun"]
        assert told == (np.flatnonzero(np.diff(overrun) > 0) + 1).tolist()

    def test_with_slip_the_lost_time_is_not_made_up(self, tmp_path):
        run, watch = started(tmp_path, "on_overrun = 'slip'", stalled=3)
        _, lateness_s, _, overrun = ended(run)
        assert overrun[3] and lateness_s[3] >= STALL_S
        assert watch.due_at[-1] - watch.due_at[3] >= STALL_S + 7 * PERIOD_S

    def test_with_stop_the_late_step_is_stored_and_ends_the_run(self, tmp_path):
        status, _, _, overrun = ended(started(tmp_path, "on_overrun = 'stop'", stalled=1)[0])
        assert status.state is RunState.FAILED and overrun.tolist() == [0, 1]
        assert status.error == "step 1 overran its 50 ms, and on_overrun is 'stop'"

    def test_a_pause_is_not_caught_up_on(self, tmp_path):
        run, watch = started(tmp_path, paused=True)
        run.step(2)
        time.sleep(10 * PERIOD_S)
        resumed_at = time.monotonic()
        run.resume()
        ended(run)
        assert watch.due_at[-1] - resumed_at >= 9 * PERIOD_S

    def test_a_stop_does_not_wait_for_a_distant_step(self, tmp_path):
        scenario = read_scenario(write_scenario(tmp_path, "[realtime]", "wscc9-a", step_s=3600))
        (tmp_path / "run.sqlite").touch()
        (run := Run(scenario, monolithic=True)).start(tmp_path / "run.sqlite")
        run.wait(lambda status: status.steps == 1, 60)
        status = run.stop()
        assert (status.state, status.steps) == (RunState.STOPPED, 1)

    def test_the_stored_sample_runs_and_its_summary_tells_of_the_pace(self, tmp_path):
        printed = cli("run", DATA / "v1/real-time.toml", "--monolithic", cwd=tmp_path).stdout
        assert re.search(r"a step every 10 ms; \d of 4 overran", printed)

    @pytest.mark.parametrize("speed", ["0", "-1", "nan", "1e12"])
    def test_a_speed_out_of_range_is_refused(self, tmp_path, speed):
        assert "the speed must be" in cli("run", f"--speed={speed}", cwd=tmp_path, code=2).stderr
        assert not list(tmp_path.iterdir())


@pytest.fixture
def frozen(tmp_path):
    """Starts a paced run of plain objects, and stops its solver's process after step 0."""
    steppers = []

    def start(head=""):
        before = set(psutil.Process().children())
        stepper = Stepper(write_scenario(tmp_path, head + DISPATCHED, steps=10**5, step_s=300))
        steppers.append(stepper)
        stepper.first = stepper.step()
        assert stepper.events == ["dispatch"]
        [solver] = set(psutil.Process().children()) - before
        solver.suspend()
        return stepper, solver

    yield start
    for stepper in steppers:
        stepper.engine.close(orderly=True)


def next_news(stepper):
    """Step until the dispatcher has something to say; its events, and that step's columns."""

    def step():
        columns = stepper.step()
        assert stepper.failure is None
        return (events := stepper.reports["dispatcher"].events) and (events, columns)

    return eventually(step)


class TestDispatchBesideTheRun:
    def test_the_grid_goes_on_and_the_answer_is_that_of_the_step_it_began_at(
        self, frozen, tmp_path
    ):
        stepper, solver = frozen()
        stepper.step(dispatch=True)
        assert stepper.events == ["dispatch_started"]
        for _ in range(3):
            columns = stepper.step()
            assert not stepper.events and columns["system.dispatched_from"] == 0
            assert np.array_equal(columns[POWERS], stepper.first[POWERS])
        solver.resume()
        [(kind, text), *_], landed = next_news(stepper)
        assert kind == "dispatch" and text.endswith("begun at step 1")
        assert landed["system.dispatched_from"] == 1

        unpaced = Stepper(write_scenario(tmp_path, DISPATCHED.replace("[realtime]", "")))
        unpaced.step()
        expected = unpaced.step(dispatch=True)
        assert abs(expected[POWERS] - stepper.first[POWERS]).max() > 10
        assert np.array_equal(landed[POWERS], expected[POWERS])
        stepper.engine.close(orderly=True)
        assert not alive([solver.pid])

    @pytest.mark.parametrize(
        "command",
        [
            {"holds": {"dc_line.1.in_service": 0}},
            pytest.param({"objective": "losses"}, marks=pytest.mark.thorough),
            pytest.param({"horizon_s": 6000}, marks=pytest.mark.thorough),
        ],
    )
    def test_an_answer_that_is_out_of_date_is_dropped_and_asked_for_anew(self, frozen, command):
        stepper, solver = frozen()
        stepper.step(dispatch=True)
        stepper.step(**command)
        solver.resume()
        events, columns = next_news(stepper)
        assert [kind for kind, _ in events] == ["dispatch_discarded", "dispatch_started"]
        assert np.array_equal(columns[POWERS], stepper.first[POWERS])
        begun = stepper.orders.step - 1
        events, columns = next_news(stepper)
        assert events[0][0] == "dispatch" and columns["system.dispatched_from"] == begun

    def test_a_solver_that_dies_fails_one_dispatch(self, frozen):
        stepper, solver = frozen()
        stepper.step(dispatch=True)
        solver.kill()
        [(kind, text), *_], columns = next_news(stepper)
        assert kind == "dispatch_failed" and "the solver's process has ended: Killed" in text
        assert np.array_equal(columns[POWERS], stepper.first[POWERS])
        assert np.isnan(columns["bus.price_per_mwh"]).all()
        stepper.step(dispatch=True)
        assert next_news(stepper)[0][0][0] == "dispatch"

    @pytest.mark.thorough
    def test_a_solver_that_hangs_is_ended_at_the_step_timeout(self, frozen):
        stepper, solver = frozen("step_timeout_s = 20\n")
        stepper.step(dispatch=True)
        [(kind, text), *_], _ = next_news(stepper)
        assert kind == "dispatch_failed" and text.startswith("no answer within 20 s")
        assert not alive([solver.pid])


def test_hil_has_all_five_federates_and_pacing_changes_none_of_its_values(tmp_path):
    result = cli_json("run", "hil", "--steps", 30, "--out", "paced.sqlite", cwd=tmp_path)
    assert len(result["federates"]) == 5 and not result["failed_steps"]
    paced = RunFile(tmp_path / "paced.sqlite")
    lateness_s = paced.read("system.1.lateness_s")["system.1.lateness_s"][1:]
    assert result["realtime"]["paced_steps"] == 29
    assert result["realtime"]["lateness_s"]["median"] == np.median(lateness_s)

    text = read_scenario("hil").source.text.replace("[realtime]", "")
    (tmp_path / "unpaced.toml").write_text(text)
    stepper = Stepper(tmp_path / "unpaced.toml")
    expected = [stepper.step()["bus.vm_pu"] for _ in range(30)]
    assert np.array_equal([step.values for step in paced.steps("bus.*.vm_pu")], expected)


@pytest.mark.thorough
def test_the_solver_ends_with_a_supervisor_that_is_killed(spawn):
    running = spawn("run", "hil", "--listen", "0")
    with running.client() as client:
        eventually(lambda: client.status().steps > 1)
    family = [each.pid for each in psutil.Process(running.process.pid).children(recursive=True)]
    assert len(family) == 6 + CAN_FORK
    os.kill(running.process.pid, signal.SIGKILL)
    eventually(lambda: not alive(family), 10)
