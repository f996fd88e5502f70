"""`acdc-cosim federate`: what it serves, how it ends, and what it refuses."""

import json
import os
import signal
import sys
import time

import pytest
from support.federating import ONE_FARM, assert_same_signals
from support.processes import cli
from support.stepping import write_scenario

import acdc_cosim as ac
from acdc_cosim.formats.scenario_file import read_scenario
from acdc_cosim.runtime.broker import free_ports
from acdc_cosim.runtime.commands import Command
from acdc_cosim.runtime.helics_config import federate_config
from acdc_cosim.runtime.joining import read_connection
from acdc_cosim.runtime.recorder import new_run_file
from acdc_cosim.runtime.supervisor import Run
from acdc_cosim.runtime.watch import SILENCE_LIMIT_S

pytestmark = pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals")


@pytest.fixture
def led(tmp_path, spawn):
    """A paused run of ours, and its `ac` as a guest that has done one step."""
    path = write_scenario(tmp_path, "[federation]\noutside = ['ac']\nlisten = '0'", "stagg5")
    run = Run(read_scenario(path), paused=True)
    run.start(new_run_file(tmp_path, "run"))
    address = run.wait(lambda status: status.listeners, 60).listeners["broker"]
    guest = spawn("federate", "ac", "--broker", address, "--listen", "0", "--out", "ac.sqlite")
    assert run.step(1).steps == 1
    yield run, guest
    run.abort("the test is over")
    run.wait(lambda status: False, 30)


def test_one_that_is_led_can_be_read_but_not_steered(led, tmp_path):
    run, guest = led
    with guest.client() as client:
        for command in client.pause, client.stop, lambda: client.set({"load.1.p_set_mw": 1}):
            with pytest.raises(ac.CommandError, match="a supervisor leads federate 'ac'"):
                command()
        run.submit(Command({"load.1.p_set_mw": 50}))
        run.step(1)
        assert client.get("load.1.p_mw")["load.1.p_mw"] == pytest.approx(50)
        assert client.status().holds == {"load.1.p_set_mw": 50}
    status = run.stop()
    assert guest.wait() == 0 and "stopped after 2 steps" in guest.stdout[0]
    assert_same_signals(tmp_path / "ac.sqlite", status.run_file)


def test_ctrl_c_ends_it_and_tells_the_supervisor(led):
    run, guest = led
    guest.process.send_signal(signal.SIGINT)
    assert guest.wait(30) == 1 and "interrupted by Ctrl-C" in guest.stderr[-1]
    error = run.wait(lambda status: False, 30).error
    assert error == "the federation was ended: federate 'ac' failed: interrupted by Ctrl-C"


@pytest.mark.thorough
def test_it_is_told_why_the_run_has_failed(led):
    run, guest = led
    run.abort("the disk is full")
    assert guest.wait(30) == 1 and "the disk is full" in guest.stderr[-1]


def assert_ends_without(guest, host):
    host.kill()
    assert guest.wait(60) == 1 and "has shown no sign of life for 10 s" in guest.stderr[-1]


def test_it_ends_when_its_supervisor_is_killed(tmp_path, spawn):
    port = free_ports(2)
    path = write_scenario(tmp_path, f"[federation]\nlisten = '{port}'", "stagg5")
    run = spawn("run", path, "--outside", "ac", "--paused", "--listen", "0")
    guest = spawn("federate", "ac", "--broker", port)
    with run.client() as client:
        client.step(1)
    assert_ends_without(guest, run.process)


@pytest.mark.thorough
def test_one_alone_ends_when_its_broker_is_killed(tmp_path, spawn, start):
    port, path = free_ports(2), write_scenario(tmp_path, "", "stagg5")
    code = f"from acdc_cosim.runtime.broker import Broker; kept = Broker(1, port={port})"
    host = start(sys.executable, "-c", f"{code}; import time; time.sleep(200)")
    guest = spawn("federate", "ac", path, "--broker", port, "--paused", "--listen", "0")
    with guest.client() as client:
        client.step(1)
    assert_ends_without(guest, host)


@pytest.mark.thorough
def test_ctrl_c_ends_the_wait_for_a_broker(spawn):
    guest = spawn("federate", "wind", "--broker", free_ports(2), "--listen", "0")
    assert guest.address
    guest.process.send_signal(signal.SIGINT)
    assert guest.wait(15) == 1 and "interrupted" in guest.stderr[-1]


@pytest.mark.thorough
def test_it_gives_up_on_a_broker_that_never_comes():
    port = free_ports(2)
    assert f"127.0.0.1:{port}" in cli("federate", "wind", "--broker", port, code=1).stderr


@pytest.mark.thorough
def test_a_taken_port_of_its_own_is_named(broker):
    port = broker(1).port
    done = cli("federate", "wind", "--broker", port, "--port", port, code=1)
    assert f"'wind' cannot listen on 127.0.0.1:{port}" in done.stderr


@pytest.mark.thorough
def test_a_long_pause_is_no_fault(led):
    run, guest = led
    time.sleep(SILENCE_LIMIT_S + 2)
    run.resume()
    assert (run.wait(lambda status: False, 60).state, guest.wait()) == ("finished", 0)


@pytest.mark.thorough
def test_one_alone_names_the_partner_that_it_lacks(tmp_path, broker):
    path = write_scenario(tmp_path, ONE_FARM, "stagg5")
    done = cli("federate", "ac", path, "--broker", broker(1).address, code=1)
    assert "begun without federate 'wind'" in done.stderr


@pytest.mark.thorough
def test_one_alone_keeps_its_own_pace(tmp_path, spawn, broker):
    path = write_scenario(tmp_path, f"[realtime]\nspeed = 1000\n{ONE_FARM}", "stagg5")
    guest = spawn("federate", "wind", path, "--broker", broker(1).address, "--out", "wind.sqlite")
    assert guest.wait() == 0
    values = ac.RunFile(tmp_path / "wind.sqlite").read()
    assert list(values["wind.1.available_mw"]) == [20] * 4
    assert (values["system.1.response_s"][1:] > 0).all()


@pytest.mark.thorough
def test_one_with_a_scenario_refuses_a_supervisor(tmp_path, spawn):
    port = free_ports(2)
    path = write_scenario(tmp_path, f"[federation]\noutside = ['ac']\nlisten = '{port}'", "stagg5")
    run, guest = spawn("run", path), spawn("federate", "ac", path, "--broker", port)
    assert (run.wait(), guest.wait()) == (1, 1)
    assert "leave the scenario out" in run.stderr[-1]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("{\n'a'", r"ac\.json:2: this is not JSON"),
        ("[]", "expected a JSON object"),
        ('{"name": "mtdc"}', "'name' is not what the protocol fixes for 'ac'"),
        ('{"broker_address": 5}', "must be texts"),
        ('{"broker_address": "nowhere"}', "'nowhere' is not an address"),
        ('{"localport": "any"}', "localport must be a port, not 'any'"),
        ('{"local_interface": "0.0.0.0"}', "--insecure"),
    ],
)
def test_a_bad_configuration_is_refused(tmp_path, content, cause):
    (path := tmp_path / "ac.json").write_text(content)
    with pytest.raises(ac.InputError, match=cause):
        read_connection(path, federate_config("ac"), insecure=False)


def test_a_configuration_passes_its_own_keys_on(tmp_path):
    given = {"core_type": "tcp", "broker_address": "127.0.0.1:24500", "log_level": "debug"}
    (path := tmp_path / "ac.json").write_text(json.dumps(federate_config("ac") | given))
    found = read_connection(path, federate_config("ac"), 24600, insecure=False)
    assert found == given | {"local_interface": "127.0.0.1", "localport": "24600"}
