"""The gRPC service, with the server in another process."""

import math
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import islice

import grpc
import psutil
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)
from pytest import approx
from support import DATA
from support.processes import Background, alive, cli, eventually
from support.stepping import write_scenario

import acdc_cosim as ac
from acdc_cosim.control.v1 import control_pb2 as pb
from acdc_cosim.control.v1.control_pb2_grpc import SimulationServiceStub
from acdc_cosim.runtime.run_file import Recording

SERVICE = "acdc_cosim.control.v1.SimulationService"


def test_a_client_steers_a_live_run(spawn, tmp_path):
    run = spawn("run", "--steps", "100", "--listen", "0", "--out", "run.sqlite", "--json")
    with run.client() as client:
        eventually(lambda: client.status().steps >= 2)
        paused = client.pause()
        assert paused.state == "paused" and paused.steps < 80
        stream = client.stream("converter.1.p_mw", "branch.10.*")
        before = client.get("converter.1.p_mw", "branch.10.p_from_mw")
        assert before["branch.10.p_from_mw"] > 100 and before["converter.1.p_mw"] < -100

        receipt = client.set({"converter.1.p_set_mw": -50, "branch.10.in_service": False})
        assert (receipt.step, receipt.time_s) == (paused.steps, paused.time_s + 300)
        assert client.status().steps == paused.steps
        assert client.step(4).steps == paused.steps + 4
        held = list(islice(stream, 4))
        assert [sample.time_s for sample in held] == [receipt.time_s + 300 * n for n in range(4)]
        for sample in held:
            assert sample["converter.1.p_mw"] == approx(-50, abs=1e-4)
            assert sample["branch.10.in_service"] == sample["branch.10.p_from_mw"] == 0
        assert [event.kind for event in held[0].events][:2] == ["command", "dispatch"]

        released = client.release("converter.1.p_set_mw")
        assert client.resume().holds == {"branch.10.in_service": 0}
        after = next(stream)
        assert after.time_s == released.time_s and after["converter.1.p_mw"] < -100
        assert [sample.step for sample in stream] == list(range(after.step + 1, 100))
    assert run.wait() == 0
    assert run.result()["status"] == "finished"
    file = Recording(tmp_path / "run.sqlite")
    recorded = [
        (step, dict(c.set), list(c.release)) for step, by, c in file.commands() if by == "client"
    ]
    assert recorded == [
        (receipt.step, {"branch.10.in_service": 0, "converter.1.p_set_mw": -50}, []),
        (released.step, {}, ["converter.1.p_set_mw"]),
    ]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("data")


@pytest.fixture(scope="module")
def server(folder):
    server = Background(["serve", "--listen", "0"], folder)
    yield server
    server.end()


@pytest.fixture
def client(server):
    """On a monolithic run after its first step, which is quick to start."""
    with server.client() as client:
        client.start(paused=True, monolithic=True)
        client.step()
        yield client
        client.stop()


def test_health_and_reflection(server):
    with grpc.insecure_channel(server.address) as channel:
        for name in "", SERVICE:
            request = health_pb2.HealthCheckRequest(service=name)
            answer = health_pb2_grpc.HealthStub(channel).Check(request, timeout=30)
            assert answer.status == answer.SERVING
        described = ProtoReflectionDescriptorDatabase(channel)
        assert SERVICE in described.get_services()
        assert "Apply" in [
            m.name for m in described.FindFileContainingSymbol(SERVICE).service[0].method
        ]


def test_signals_are_described(client):
    signals = {signal.name: signal for signal in client.signals()}
    assert list(signals) == list(client.get().values)
    power, mode = signals["converter.1.p_set_mw"], signals["hpfc.1.mode"]
    assert (power.unit, power.writable, power.owner) == ("MW", True, "mtdc")
    assert (mode.writable, mode.choices[1]) == (False, "pvv")


@pytest.mark.parametrize(
    ("wrong", "error", "message"),
    [
        ({"converter.1.pset_mw": 1}, ac.InputError, "did you mean 'converter.1.p_set_mw'"),
        ({"converter.9.p_set_mw": 1}, ac.InputError, "ids run from 1 to 5"),
        ({"bus.7.vm_pu": 1}, ac.InputError, "is a result"),
        ({"converter.1.p_set_mw": math.nan}, ac.InputError, "must be between"),
        ({"converter.1.p_set_mw": math.inf}, ac.InputError, "must be between"),
        ({"converter.1.p_set_mw": 1e5}, ac.InputError, "must be between -800 and 800"),
        ({"hpfc.1.mode_set": 5}, ac.InputError, "unknown choice"),
        ({"converter.4.p_set_mw": 1}, ac.CommandError, "forms the grid"),
    ],
)
def test_a_batch_with_one_wrong_entry_changes_nothing(client, wrong, error, message):
    with pytest.raises(error, match=message):
        client.set({"branch.9.in_service": False} | wrong)
    assert client.step().holds == {}
    assert client.get()["branch.9.in_service"] == 1


def test_a_hold_that_is_not_met_is_an_event(client):
    client.set({"hpfc.1.mode_set": "v", "hpfc.1.p_set_mw": 20})
    client.step()
    texts = [event.text for event in client.get().events if event.kind == "hold_not_met"]
    assert len(texts) == 1 and texts[0].startswith("hpfc.1.p_set_mw is held at 20, but the result")


@pytest.mark.parametrize("p_mw", [-320, 0, 320])
def test_the_demo_survives_a_large_override(client, p_mw):
    client.set({"converter.1.p_set_mw": p_mw})
    status = client.step(4)
    assert (status.failed_steps, status.failed_dispatches) == (0, 0)


def test_a_slow_reader_gets_every_step_after_the_run_has_ended(spawn, tmp_path):
    scenario = write_scenario(tmp_path, steps=1500, step_s=1)
    run = spawn("run", scenario, "--monolithic", "--listen", "0", "--out", "run.sqlite")
    # A window of fixed, small size, so that the steps cannot all wait in buffers.
    options = [("grpc.http2.bdp_probe", 0)]
    with run.client(), grpc.insecure_channel(run.address, options) as channel:
        request = pb.StreamSignalsRequest(from_step=0)
        stream = SimulationServiceStub(channel).StreamSignals(request, timeout=150)
        assert next(stream).names
        eventually(lambda: run.stdout)
        time.sleep(3)
        assert [message.sample.step for message in stream] == list(range(1500))
    assert run.wait() == 0
    assert not list(tmp_path.glob("run.sqlite-*"))


def test_objective_and_dispatch_now(client):
    def loss_mw():
        return sum(client.get("system.1.*_losses_mw").values.values())

    by_cost = loss_mw()
    assert client.set_objective("losses").step == 1
    assert client.step().objective == "losses"
    assert loss_mw() < 0.8 * by_cost
    assert client.dispatch().time_s == 600
    assert client.step().dispatches == 3


def test_a_running_run_answers_with_the_step_that_shows_each_command(server, client):
    client.resume()

    def send(number):
        with server.client() as own:
            receipt = own.set({f"load.{number}.q_set_mvar": -10.0 * number})
            assert own.status().steps > receipt.step
            return receipt

    with ThreadPoolExecutor() as pool:
        receipts = list(pool.map(send, (1, 2)))
    for number, receipt in enumerate(receipts, 1):
        name = f"load.{number}.q_mvar"
        before, at = islice(client.stream(name, from_step=receipt.step - 1), 2)
        assert (at.time_s, at[name]) == (receipt.time_s, -10 * number)
        assert before[name] != at[name]


def test_an_ended_run_can_be_read_but_not_steered(client):
    client.step(2)
    assert client.stop().state == "stopped"
    assert [sample.step for sample in client.stream("bus.7.vm_pu", from_step=1)] == [1, 2]
    for command in client.resume, client.dispatch, client.step:
        with pytest.raises(ac.CommandError, match="has stopped"):
            command()


def test_stepping_past_the_end_finishes(server):
    with server.client() as client:
        assert client.start(paused=True, monolithic=True, steps=2).time_s is None
        with pytest.raises(ac.CommandError, match="no step is stored"):
            client.get()
        status = client.step(5)
    assert (status.state, status.steps) == ("finished", 2)


def test_status_codes(server, client):
    with grpc.insecure_channel(server.address) as channel:
        stub = SimulationServiceStub(channel)
        for rpc, request, code in [
            (stub.GetStatus, pb.GetStatusRequest(run_id="none"), "NOT_FOUND"),
            (stub.StartRun, pb.StartRunRequest(), "INVALID_ARGUMENT"),
            (stub.Apply, pb.ApplyRequest(), "INVALID_ARGUMENT"),
            (stub.SetObjective, pb.SetObjectiveRequest(), "INVALID_ARGUMENT"),
            (stub.ReadSignals, pb.ReadSignalsRequest(patterns=["x*"]), "INVALID_ARGUMENT"),
            (stub.Apply, pb.ApplyRequest(set={"converter.4.p_set_mw": 0}), "FAILED_PRECONDITION"),
        ]:
            with pytest.raises(grpc.RpcError) as caught:
                rpc(request, timeout=30)
            assert caught.value.code().name == code


def test_only_files_in_the_data_folder_are_read(server, folder, tmp_path):
    with server.client() as client:
        for scenario in (
            write_scenario(tmp_path),
            write_scenario(folder, case=DATA / "small.m").name,
        ):
            with pytest.raises(ac.InputError, match="outside the server's data folder"):
                client.start(str(scenario))
        shutil.copy(DATA / "small.m", folder)
        client.start(write_scenario(folder, case="small.m").name, monolithic=True)
        assert len(list(client.stream(from_step=0))) == 4


def test_two_federations_run_side_by_side_and_one_may_fail(server):
    with server.client() as one, server.client() as other:
        for each in one, other:
            each.start(paused=True, steps=6)
        pids = [pid for each in (one, other) for pid in each.step(2).federates.values()]
        listening = [
            connection.laddr.ip
            for pid in (server.process.pid, *pids)
            for connection in psutil.Process(pid).net_connections()
            if connection.status == "LISTEN"
        ]
        assert len(listening) > 10 and all(ip.endswith("127.0.0.1") for ip in listening)
        assert one.get().values == other.get().values
        psutil.Process(one.status().federates["ac"]).kill()
        with pytest.raises(ac.RunError, match="federate 'ac'"):
            list(one.stream("bus.7.vm_pu"))
        assert other.step(10).state == "finished"
    assert not alive(pids)


def test_a_server_ends_its_runs_when_it_is_interrupted(spawn):
    server = spawn("serve", "--listen", "0")
    with server.client() as client:
        client.start()
        pids = client.step().federates.values()
    server.process.terminate()
    assert server.wait(10) == 0
    assert not alive(pids)


def test_bad_addresses_are_refused_before_anything_starts(server, tmp_path):
    for address, cause in (
        (server.address, "in use"),
        ("0.0.0.0:0", "--insecure"),
        ("x", "not an address"),
    ):
        assert cause in cli("run", "--listen", address, cwd=tmp_path, code=2).stderr
    assert not list(tmp_path.iterdir())
