import json
import os
import re
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing

import numpy as np
import psutil
import pytest
from support.processes import COMMAND, alive, cli, cli_json, eventually
from support.stepping import write_scenario
from support.thorough import thorough

import acdc_cosim as ac
from acdc_cosim.formats.scenario_file import read_scenario
from acdc_cosim.runtime import child, silence
from acdc_cosim.runtime.broker import Broker
from acdc_cosim.runtime.helics_config import connection, interfaces
from acdc_cosim.runtime.helics_link import Link
from acdc_cosim.runtime.history import stored_status
from acdc_cosim.runtime.messages import Message
from acdc_cosim.runtime.recorder import new_run_file
from acdc_cosim.runtime.supervisor import Run

pytestmark = pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals")
PROMISED_S = 5


def under_way(spawn, paused=False):
    run = spawn("run", "--steps=100000", "--listen=0", "--out=run.sqlite", "--json")
    with run.client() as client:
        eventually(lambda: client.status().steps >= 5)
        return run, client.pause() if paused else client.status()


def assert_ends_cleanly(run, status, folder, cause):
    assert run.wait(PROMISED_S) == 1
    assert cause in run.stderr[-1]
    assert not alive(status.federates.values())
    result = run.result()
    assert result["status"] == "failed" and result["steps"] >= status.steps
    file = ac.RunFile(folder / "run.sqlite")
    voltages = file.read("bus.7.vm_pu")["bus.7.vm_pu"]
    assert file.status == "failed"
    assert len(voltages) == result["steps"] and np.isfinite(voltages).all()


@pytest.mark.parametrize("name", ["ac", "mtdc", "dispatcher", *thorough("hpfc", "wind")])
def test_a_killed_federate_ends_the_run(spawn, tmp_path, name):
    run, status = under_way(spawn)
    os.kill(status.federates[name], signal.SIGKILL)
    assert_ends_cleanly(run, status, tmp_path, f"federate '{name}'")


def test_also_in_a_pause(spawn, tmp_path):
    run, status = under_way(spawn, paused=True)
    os.kill(status.federates["wind"], signal.SIGTERM)
    assert_ends_cleanly(run, status, tmp_path, "federate 'wind'")


def test_also_before_it_has_joined(spawn):
    run = spawn("run")
    supervisor = psutil.Process(run.process.pid)
    [parent] = eventually(
        lambda: [c for c in supervisor.children() if "forker" in str(c.cmdline())]
    )
    children = supervisor.children()
    parent.kill()
    assert run.wait(PROMISED_S) == 1
    assert f"(pid {parent.pid})" in run.stderr[-1]
    assert not alive(each.pid for each in children)


def paused_run(folder):
    run = Run(read_scenario("demo"), paused=True)
    run.start(new_run_file(folder, "run"))
    return run, run.step(1).federates


@pytest.mark.skipif(not child.CAN_FORK, reason="the federates have no common parent")
def test_also_when_their_parent_is_killed(tmp_path):
    run, pids = paused_run(tmp_path)
    [parent] = {psutil.Process(pid).parent() for pid in pids.values()}
    # Only a federate that was forked, and not started anew, has this name.
    assert [psutil.Process(pid).name() for pid in pids.values()] == [f"acdc-{n}" for n in pids]
    parent.kill()
    status = run.wait(lambda status: False, PROMISED_S)
    assert f"parent (pid {parent.pid}) was ended by signal 9" in status.error
    eventually(lambda: not alive(pids.values()), PROMISED_S)


@pytest.mark.parametrize("why", ["platform", *thorough("threads")])
def test_also_where_they_cannot_be_forked(tmp_path, monkeypatch, why):
    if why == "platform":
        monkeypatch.setattr(child, "CAN_FORK", False)
    else:
        idle = "import threading as t; t.Thread(target=t.Event().wait, daemon=True).start()"
        (tmp_path / "sitecustomize.py").write_text(idle)
        monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    run, pids = paused_run(tmp_path)
    assert len(pids) == 5 and run.status().steps == 1
    assert "acdc_cosim.runtime.worker" in psutil.Process(pids["wind"]).cmdline()
    os.kill(pids["wind"], signal.SIGKILL)
    assert "federate 'wind'" in run.wait(lambda status: False, PROMISED_S).error
    assert not alive(pids.values())


@pytest.mark.parametrize(
    ("number", "paused"), [(signal.SIGINT, False), (signal.SIGINT, True), (signal.SIGTERM, False)]
)
def test_ctrl_c_ends_the_run(spawn, tmp_path, number, paused):
    run, status = under_way(spawn, paused)
    os.killpg(run.process.pid, number)  # as a terminal does
    assert_ends_cleanly(run, status, tmp_path, "interrupted")


def test_federates_do_not_outlive_a_killed_supervisor(spawn, tmp_path):
    run, status = under_way(spawn)
    run.process.kill()
    eventually(lambda: not alive(status.federates.values()), PROMISED_S)
    run.wait()
    assert f"the supervisor (pid {run.process.pid}) was killed" in run.stderr[-1]
    exported = cli("export", tmp_path / "run.sqlite", "bus.7.vm_pu")
    assert len(exported.stdout.splitlines()) > status.steps
    assert "not complete" in exported.stderr


@pytest.mark.parametrize(
    ("silence_s", "timeout_s", "cause"),
    [(3, 100, "'mtdc' .* no sign of life"), (100, 3, "made no progress for 3 s")],
)
def test_a_frozen_federate_ends_the_run(tmp_path, monkeypatch, silence_s, timeout_s, cause):
    scenario = read_scenario(write_scenario(tmp_path, f"step_timeout_s = {timeout_s}"))
    run = Run(scenario, paused=True)
    run.start(new_run_file(tmp_path, "run"))
    pids = run.wait(lambda status: status.state == "paused", 60).federates
    monkeypatch.setattr(silence, "LIMIT_S", silence_s)
    os.kill(pids["mtdc"], signal.SIGSTOP)
    run.resume()
    status = run.wait(lambda status: False, 30)
    assert status.state == "failed"
    assert re.search(cause, status.error)
    assert not alive(pids.values())


def test_a_dispatch_that_outlasts_the_time_limit_is_no_fault(tmp_path, pglib):
    """This one takes over a minute."""
    body = "step_timeout_s = 4\n[dispatch]\nperiod_s = 300\nmode = 'preventive'"
    run = Run(read_scenario(write_scenario(tmp_path, body, pglib / "hvdc/case67.m")))
    run.start(new_run_file(tmp_path, "run"))
    run.wait(lambda status: status.state == "running", 60)
    status = run.wait(lambda status: False, 6)
    run.abort("the test is over")
    assert run.wait(lambda status: False, PROMISED_S).error == "the test is over"
    assert (status.state, status.steps) == ("running", 0)


@pytest.mark.skipif(sys.platform != "linux", reason="only there is processor time read")
@pytest.mark.parametrize(("work", "is_frozen"), [("while 1: pass", False), ("input()", True)])
def test_one_that_computes_in_silence_is_not_frozen(monkeypatch, work, is_frozen):
    monkeypatch.setattr(silence, "LIMIT_S", 1.2)
    with subprocess.Popen([sys.executable, "-S", "-c", work], stdin=subprocess.PIPE) as process:
        watch = silence.Silence(process.pid)
        verdicts = [time.sleep(0.1) or watch.is_too_long() for _ in range(15)]
        process.kill()
    assert any(verdicts) == is_frozen


@pytest.mark.thorough
def test_ctrl_z_is_no_fault(spawn):
    run, status = under_way(spawn)
    run.process.send_signal(signal.SIGTSTP)
    time.sleep(silence.LIMIT_S + 3)
    assert psutil.Process(run.process.pid).status() == psutil.STATUS_STOPPED
    run.process.send_signal(signal.SIGCONT)
    with run.client() as client:
        eventually(lambda: client.status().steps > status.steps + 20)


def test_a_full_disk_ends_the_run_and_loses_nothing(tmp_path):
    """On a small file system that only this test sees."""
    if subprocess.run("unshare --mount true", shell=True, capture_output=True).returncode:
        pytest.skip("a file system of its own needs root")
    (tmp_path / "small").mkdir()
    script = f"""
        mount -t tmpfs -o size=400k none small
        {COMMAND} run --steps 40 --out small/run.sqlite --json >first.json
        echo $?
        cp small/* .
    """
    command = ["unshare", "--mount", "sh", "-c", script]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert done.stdout == "1\n" and "Traceback" not in done.stderr
    assert "run.sqlite cannot be written: database or disk is full" in done.stderr
    first = json.loads((tmp_path / "first.json").read_text())
    assert not alive(each["pid"] for each in first["federates"])
    status = stored_status(tmp_path / "run.sqlite")
    assert status.state == "failed" and 0 < first["steps"] == status.steps < 40
    assert cli_json("run", "--resume", tmp_path / "run.sqlite")["steps"] == 40


def test_a_long_pause_is_no_fault(tmp_path, monkeypatch):
    run = Run(read_scenario(write_scenario(tmp_path, "step_timeout_s = 3")), paused=True)
    run.start(new_run_file(tmp_path, "run"))
    run.wait(lambda status: status.state == "paused", 60)
    monkeypatch.setattr(silence, "LIMIT_S", 3)
    time.sleep(4)
    run.resume()
    assert run.wait(lambda status: False, 30).state == "finished"


@pytest.mark.parametrize("how", [[], ["--monolithic"]])
def test_a_step_without_a_solution_is_marked_and_the_run_goes_on(tmp_path, how):
    overload = "[[load]]\ntimes_s = [0, 300, 600]\nvalues = [1, 5, 1]"
    path = tmp_path / "run.sqlite"
    result = cli_json("run", write_scenario(tmp_path, overload), "--out", path, *how, code=1)
    assert (result["status"], result["steps"], result["failed_steps"]) == ("finished", 4, 1)
    file = ac.RunFile(path)
    assert ["did not converge" in (step.failure or "") for step in file.steps()] == [0, 1, 0, 0]
    values = file.read()
    for name in "bus.7.vm_pu", "dc_bus.1.v_pu", "hpfc.1.mode":
        assert np.isnan(values[name][1])
        assert values[name][2] == pytest.approx(values[name][0], abs=1e-7)
    assert values["load.1.p_set_mw"][1] == 5 * 967
    assert "no solution at 300 s" in cli("export", path).stderr


def test_a_run_file_that_cannot_be_written_ends_the_run(tmp_path):
    run = Run(read_scenario("demo"), paused=True)
    run.start(path := new_run_file(tmp_path, "run"))
    pids = run.step(1).federates
    with closing(sqlite3.connect(path)) as other:
        other.execute("DROP TABLE steps")
    status = run.step(1)
    assert (status.state, status.steps) == ("failed", 1)
    assert "cannot be written" in status.error
    assert not alive(pids.values())


def test_a_stale_message_is_refused():
    broker = Broker(1)
    link = Link(interfaces("echo", ["out"], ["echo/out"]) | connection(broker.host, broker.port))
    try:
        link.join()
        link.send("out", (0, 0), Message({"word": "old"}))
        link.wait_until(1)
        assert link.read("echo/out", (0, 0)).fields == {"word": "old"}
        with pytest.raises(ac.RunError, match=r"for step 1: .* \[0, 0\] where \[1, 0\] is due"):
            link.read("echo/out", (1, 0))
    finally:
        link.leave()
        broker.close()
