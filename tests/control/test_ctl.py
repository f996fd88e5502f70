import json
import socket

from pytest import approx
from support.processes import cli, eventually
from support.stepping import write_scenario


def test_a_session(spawn):
    run = spawn("run", "--paused", "--monolithic", "--listen", "0")

    def ctl(*words, code=0):
        return cli("ctl", "--address", run.address, *words, code=code)

    assert "2 of 288" in ctl("step", "2").stdout
    answer = ctl(
        "set", "converter.1.p_set_mw=-120", "dc_line.1.in_service=false", "hpfc.1.mode_set", "v"
    )
    assert "from step 2, at 600 s" in answer.stdout
    assert "00:10:00  command: set converter.1.p_set_mw = -120" in ctl("step").stdout
    sample = json.loads(ctl("get", "converter.1.p_mw", "dc_line.1.p_to_mw", "--json").stdout)
    assert sample["values"] == approx({"converter.1.p_mw": -120, "dc_line.1.p_to_mw": 0})
    assert ctl("get", "hpfc.1.mode_set").stdout.split()[-2:] == ["hpfc.1.mode_set", "v"]
    assert "1 pvv" in ctl("signals", "hpfc.*").stdout
    assert "did you mean 'bus.7.vm_pu'" in ctl("get", "bus.7.vm", code=2).stderr
    assert "NAME=VALUE" in ctl("set", "converter.1.p_set_mw", code=2).stderr
    assert "expected a number" in ctl("set", "converter.1.p_set_mw=much", code=2).stderr
    assert "forms the grid" in ctl("set", "converter.4.p_set_mw=0", code=1).stderr

    watch = spawn("ctl", "watch", "converter.1.p_mw", "--from-step", "2", "--address", run.address)
    for words in ["release", "converter.1.p_set_mw"], ["objective", "losses"], ["dispatch"]:
        assert "from step 3" in ctl(*words).stdout
    eventually(lambda: len(watch.stdout) > 2)
    assert "running" in ctl("resume").stdout
    assert json.loads(ctl("pause", "--json").stdout)["state"] == "paused"
    steps = json.loads(ctl("stop", "--json").stdout)["steps"]
    assert (run.wait(), watch.wait()) == (0, 0)
    rows = [line.split() for line in watch.stdout[2:] if ": " not in line]
    assert rows[0] == ["00:10:00", "-120.00"]
    assert len(rows) == steps - 2
    assert "demo, stopped" in "".join(run.stdout)


def test_stepping_to_the_end_of_a_run_that_serves_itself(spawn):
    run = spawn("run", "--paused", "--monolithic", "--steps", "2", "--listen", "0")
    printed = cli("ctl", "--address", run.address, "step", "2").stdout
    assert "00:00:00  dispatch:" in printed and "demo, finished" in printed
    assert run.wait() == 0


def test_status_shows_the_pace_and_the_listeners(acdc_federation, tmp_path):
    register = "{ address = 0, status = 'step', type = 'uint16' }"
    modbus = f"[modbus]\nlisten = '0'\ninput_register = [{register}]"
    scenario = write_scenario(tmp_path, modbus, case="stagg5", step_s=0.001)
    grid = acdc_federation(scenario, monolithic=True, speed=1000)
    status = grid.step(3)
    printed = " ".join(cli("ctl", "status", "--address", grid.address).stdout.split())
    assert f"speed 1000; 2 overran; lateness {1000 * status.lateness_s:.2f} ms, at worst" in printed
    assert f"modbus on {status.listeners['modbus']}" in printed
    assert "modbus on" not in cli("ctl", "stop", "--address", grid.address).stdout


def test_no_server():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        done = cli("ctl", "status", "--address", reserved.getsockname()[1], code=1)
    assert "no server answers" in done.stderr
