"""A peer that is missing, miswired, dead or gone never hangs a run, and is named."""

import socket

import pytest
from support.peers import LOOP, helics_program
from support.processes import DEADLINE_S

from acdc_cosim.runtime.broker import free_ports

LOG = "[[peer]]\nname = 'log'\npublish = [{ key = 'v', signal = 'bus.5.vm_pu' }]\n"
P, V = {"p": ("double", [(0, 50.0), (10, 51.0)])}, {"v": "double"}
thorough = pytest.mark.thorough


def assert_is_told(process):
    errors = process.communicate(timeout=DEADLINE_S)[1]
    assert process.returncode and "HelicsException" in errors


def test_a_peer_that_never_joins_and_the_port_afterwards(coupled):
    coupled.start(LOOP, keys="listen = 0\njoin_timeout_s = 0.5")
    error = coupled.end("failed").error
    assert error == "the peer 'town' did not join within 0.5 s, the join_timeout_s of [peers]"
    coupled.start(LOOP, keys=f"listen = {coupled.port}")
    coupled.join("Town")
    assert coupled.end("failed").error == (
        "the federate 'Town' has joined, but no [[peer]] has that name; did you mean 'town'?"
    )
    assert_is_told(coupled.peers["Town"])


@thorough
def test_a_peer_that_never_gets_ready(coupled):
    coupled.start(LOOP + LOG, keys="listen = 0\njoin_timeout_s = 15")
    coupled.join("town", sends=P, reads=V, ends="unready")
    coupled.join("log", reads=V)
    assert coupled.end("failed").error.startswith("the peer 'town' joined, but did not get ready")
    assert_is_told(coupled.peers["log"])


def test_a_broker_that_is_not_there_and_a_port_that_is_taken(coupled):
    with socket.socket() as taken:
        taken.bind(("127.0.0.1", port := free_ports(2)))
        coupled.start(LOOP, keys=f"broker = {port}\njoin_timeout_s = 0.2")
        assert f"broker of type zmq answered at 127.0.0.1:{port} " in coupled.end("failed").error
        taken.listen()
        coupled.start(LOOP, keys=f"listen = {port}")
        assert f"cannot listen on 127.0.0.1:{port}" in coupled.end("failed").error


def test_misspelt_keys_and_a_wrong_unit_are_listed(coupled):
    coupled.start("""
        [[peer]]
        name = "town"
        publish = [{ key = "grid/voltage", signal = "bus.5.vm_pu" }]
        subscribe = [
            { key = "town/lod", signal = "load.4.p_set_mw" },
            { key = "town/other", signal = "load.3.p_set_mw" },
        ]
    """)
    sends = dict.fromkeys(["town/load", "town/other"], ("double", []))
    reads = {"grid/votlage": "double", "acdc/solved": "double"}
    coupled.join("town", sends=sends, reads=reads, units="kW")
    assert coupled.end("failed").error.splitlines() == [
        "no peer publishes 'town/lod'; did you mean 'town/load'?",
        "'town/other' is published in kW, but the scenario takes it to be in MW",
        "no peer subscribes to 'grid/voltage'; did you mean 'grid/votlage'?",
    ]
    assert_is_told(coupled.peers["town"])


@pytest.mark.parametrize(
    ("culprit", "how"),
    [
        ("town", "killed"),
        pytest.param("town", "hangs", marks=thorough),
        pytest.param("log", "killed", marks=thorough),
        ("log", "hangs"),
    ],
)
def test_a_dead_peer_is_named_and_the_other_is_told(coupled, culprit, how):
    coupled.start(LOOP + LOG, keys="listen = 0\nstep_timeout_s = 3")
    for name, sends in ("town", P), ("log", {}):
        fate = {"times": [0, 10], "ends": how} if name == culprit else {}
        coupled.join(name, sends=sends, reads=V, **fate)
    status = coupled.end("failed")
    assert status.error.startswith(f"the peer '{culprit}' did not get past 10 s within 3 s")
    assert status.steps == 1
    assert_is_told(coupled.peers["log" if culprit == "town" else "town"])


@thorough
def test_someone_elses_broker_that_dies(coupled, launch):
    coupled.port = port = free_ports(20)
    broker = launch(helics_program("helics_broker"), "--federates=2", f"--port={port}")
    coupled.start(LOOP, keys=f"broker = {port}\nstep_timeout_s = 3", paused=True)
    coupled.join("town", sends=P, reads=V)
    coupled.run.step(1)
    broker.kill()
    broker.wait(DEADLINE_S)
    coupled.run.resume()
    assert coupled.end("failed").error == f"the peers' broker at 127.0.0.1:{port} has gone"


def test_a_peers_error_ends_the_run(coupled):
    coupled.start(LOOP)
    coupled.join("town", [0, 10], P, V, ends="error")
    assert "the transformer is on fire" in coupled.end("failed").error


def test_a_python_peer_that_crashes(coupled):
    coupled.start(LOOP)
    coupled.join("town", [0, 10], P, V, ends="crashes")
    status = coupled.end("failed")
    assert status.error.startswith("the peer 'town' has left or crashed before 20 s")
    assert status.steps == 2


def test_peers_that_may_leave(coupled):
    coupled.start(f"{LOOP}may_leave = true\n{LOG}")
    coupled.join("town", [0, 10], P, V)
    coupled.join("log", [0, 10], reads=V)
    coupled.end()
    assert coupled["load.4.p_mw"] == [50, 51, 51, 51]
    assert coupled.events() == [(2, "peer_left", "town has left, and its last good values stay")]


def test_a_run_can_be_stopped_while_it_waits_for_peers(coupled):
    coupled.start(LOOP)
    assert coupled.run.stop().state == "stopped"
    with socket.socket() as probe:
        assert probe.connect_ex(("127.0.0.1", coupled.port))
