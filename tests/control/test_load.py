"""Repeated calls, broken connections, limits and load."""

import json
import math
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import islice

import grpc
import pytest
from support import ROOT
from support.calls import code_of
from support.processes import DEADLINE_S, Background, eventually
from support.relay import Relay
from support.stepping import write_scenario

import acdc_cosim as ac
from acdc_cosim.control import limits
from acdc_cosim.control.answers import Answers
from acdc_cosim.control.runs import Runs
from acdc_cosim.control.server import Server
from acdc_cosim.control.v1 import control_pb2 as pb
from acdc_cosim.control.v1.control_pb2_grpc import SimulationServiceStub
from acdc_cosim.runtime.run_file import Recording

LOAD = "load.1.p_set_mw"
DISPATCH = "[dispatch]\nperiod_s = 300000\nobjective = 'losses'"


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    folder = tmp_path_factory.mktemp("data")
    write_scenario(folder, case="stagg5", steps=100_000).rename(folder / "plain.toml")
    write_scenario(folder, DISPATCH, case="stagg5", steps=1000)
    return folder


@pytest.fixture(scope="module")
def server(data):
    server = Background(["serve", "--listen", "0"], data)
    yield server
    server.end()


@pytest.fixture
def stub(server):
    with grpc.insecure_channel(server.address) as channel:
        yield SimulationServiceStub(channel)


@pytest.fixture
def grid(server):
    with server.client() as client:
        yield client
        for run in client.runs():
            client.run_id = run.run_id
            client.stop()


def start_slow(grid):
    """Commands then wait for a step that is five minutes away, or for a pause."""
    grid.start("plain.toml", monolithic=True, speed=1)
    eventually(lambda: grid.status().steps)


def commands_of(grid):
    return Recording(grid.status().run_file).commands()


def test_each_change_takes_effect_once(stub, grid, data):
    before = len(list(grid.runs()))
    requests = {
        "StartRun": {"scenario": "scenario.toml", "paused": True, "monolithic": True},
        "Step": {"count": 2},
        "Apply": {"set": {LOAD: 21, "load.2.p_set_mw": 40}},
        "SetObjective": {"objective": pb.OBJECTIVE_LOSSES},
        "SetMode": {"mode": pb.MODE_OPF},
        "SetHorizon": {"horizon_s": 0},
        "Dispatch": {},
        "Resume": {},
        "Pause": {},
        "Stop": {},
        "UploadFile": {"name": "once.m", "size_bytes": 1, "data": b"a"},
    }
    methods = pb.DESCRIPTOR.services_by_name["SimulationService"].methods
    assert set(requests) == {m.name for m in methods if "request_id" in m.input_type.fields_by_name}

    def send(name, **others):
        request = getattr(pb, f"{name}Request")(**{"request_id": name, **requests[name], **others})
        return getattr(stub, name)(iter([request]) if name == "UploadFile" else request, timeout=60)

    answers = {name: send(name) for name in requests}
    ended = grid.status()
    assert {name: send(name) for name in requests} == answers
    assert (grid.status(), len(commands_of(grid))) == (ended, 5)
    assert len(list(grid.runs())) == before + 1
    for name, others in (
        ("Step", {"count": 3}),
        ("Pause", {"request_id": "Resume"}),
        ("UploadFile", {"data": b"b"}),
    ):
        with pytest.raises(grpc.RpcError, match=r"INVALID_ARGUMENT(?s:.*)used for another request"):
            send(name, **others)
    assert (data / "uploads/once.m").read_bytes() == b"a"


def test_waiting_commands_share_an_answer_and_starve_nothing(stub, grid):
    start_slow(grid)
    request = pb.ApplyRequest(set={LOAD: 21}, request_id="in flight")
    calls = [stub.Apply.future(request, timeout=60) for _ in range(limits.PLACES["Apply"] + 1)]
    [refused] = eventually(lambda: [call for call in calls if call.done()])
    assert refused.code().name == "RESOURCE_EXHAUSTED"
    eventually(lambda: grid.status().holds)
    assert grid.get(LOAD).step == 0 and grid.pause().state == "paused"
    assert {call.result().receipt.step for call in calls if call is not refused} == {1}
    assert len(commands_of(grid)) == 1


def test_only_the_newest_answers_are_kept_and_no_refusal(monkeypatch):
    monkeypatch.setattr(limits, "REMEMBERED_BYTES", 25_000)
    answers = Answers()
    for request_id in "abc":
        answers.once(request_id, b"", lambda: bytes(10_000))
    with pytest.raises(ZeroDivisionError):
        answers.once("d", b"", lambda: 1 / 0)
    assert [request_id for request_id in "abcd" if request_id in answers] == ["b", "c"]


def test_the_client_repeats_a_command_whose_answer_is_lost(server, grid):
    grid.start("plain.toml", monolithic=True, paused=True)
    with (
        ThreadPoolExecutor() as threads,
        Relay(server.address) as relay,
        ac.Client(relay.address, timeout_s=60) as far,
    ):

        def lost(steps):
            relay.is_muted = True
            answer = threads.submit(far.step, 2)
            eventually(lambda: grid.status().steps == steps)
            return answer

        answer = lost(2)
        relay.cut()
        assert answer.result(60).steps == grid.status().steps == 2

        answer = lost(4)
        with Server(Runs(), "0") as successor:
            relay.target = "127.0.0.1", int(successor.start().split(":")[1])
            relay.cut()
            with pytest.raises(ac.RunError, match="was restarted"):
                answer.result(60)


def test_a_broken_stream_continues_on_its_own_run_without_a_gap(server, grid):
    grid.start("plain.toml", monolithic=True, paused=True)
    grid.step()
    with Relay(server.address) as relay, ac.Client(relay.address) as far:
        stream = far.stream(LOAD)
        with server.client() as other:
            other.start("plain.toml", monolithic=True, steps=1)
        for first, count in (1, 3), (4, 100):  # of which the server keeps only the few in memory
            relay.is_muted = True
            grid.step(count)
            relay.cut()
            steps = [sample.step for sample in islice(stream, count)]
            assert steps == list(range(first, first + count))


def test_a_client_that_reads_nothing_does_not_hold_the_run(server, grid):
    grid.start("plain.toml", monolithic=True, paused=True, steps=400)
    with grpc.insecure_channel(server.address, [("grpc.http2.bdp_probe", 0)]) as channel:
        stream = SimulationServiceStub(channel).StreamSignals(pb.StreamSignalsRequest(), timeout=60)
        assert 400 * 8 * len(next(stream).names) > 3 * 2**16  # than the window holds
        assert grid.step(400).state == "finished"
        assert [message.sample.step for message in stream] == list(range(400))


def test_a_vanished_client_gives_up_its_place(acdc_federation, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "KEEPALIVE_S", 0.5)
    monkeypatch.setitem(limits.PLACES, "StreamSignals", 1)
    grid = acdc_federation(write_scenario(tmp_path, case="stagg5"), monolithic=True)

    def is_admitted():
        try:
            return grid.stream()
        except ac.CommandError as error:
            assert "1 calls of StreamSignals" in str(error)

    with Relay(grid.address) as relay, grpc.insecure_channel(relay.address) as channel:
        stream = SimulationServiceStub(channel).StreamSignals(pb.StreamSignalsRequest())
        assert next(stream).names and not is_admitted()
        relay.is_muted = True
        eventually(is_admitted, 15)


def test_bad_values_are_refused_and_the_run_goes_on(stub, grid):
    grid.start("scenario.toml", monolithic=True, paused=True)
    calls = [(stub.Apply, pb.ApplyRequest(set={name: 1})) for name in ("load.99.p_set_mw", "x", "")]
    calls += [(stub.ReadSignals, pb.ReadSignalsRequest(patterns=["x" * 1000]))]
    calls += [(stub.Step, pb.StepRequest(request_id="x" * 129))]
    for value in math.nan, math.inf, -math.inf, -1e300:
        calls += [
            (stub.Apply, pb.ApplyRequest(set={name: value}))
            for name in (LOAD, "branch.1.in_service", "generator.2.v_set_pu")
        ]
        calls += [
            (stub.SetHorizon, pb.SetHorizonRequest(horizon_s=value)),
            (stub.SetMode, pb.SetModeRequest(mode=pb.MODE_OPF, moves={"wind_pct": value})),
            (stub.StartRun, pb.StartRunRequest(scenario="plain.toml", speed=value)),
        ]
    assert [request for rpc, request in calls if code_of(rpc, request) != "INVALID_ARGUMENT"] == []
    status = grid.step()
    assert (status.steps, status.failed_steps, commands_of(grid)) == (1, 0, [])


def test_limits_are_resource_exhausted(stub, grid):
    start = pb.StartRunRequest(scenario="plain.toml", monolithic=True, paused=True)
    endless = pb.StartRunRequest(scenario="plain.toml", steps=2**64 - 1)
    assert code_of(stub.StartRun, endless) == "RESOURCE_EXHAUSTED"
    codes = [code_of(stub.StartRun, start) for _ in range(limits.LIVE_RUNS + 1)]
    assert codes == ["OK"] * limits.LIVE_RUNS + ["RESOURCE_EXHAUSTED"]
    grid.stop()
    assert code_of(stub.StartRun, start) == "OK"
    for patterns in ["x" * limits.MESSAGE_BYTES], ["*"] * (limits.WILDCARD_PATTERNS + 1):
        request = pb.ListSignalsRequest(patterns=patterns)
        assert code_of(stub.ListSignals, request) == "RESOURCE_EXHAUSTED"


def test_a_sample_of_the_load_loses_nothing():
    command = [sys.executable, ROOT / "benchmarks/service_load.py", "--seconds", "1"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=DEADLINE_S)
    assert done.returncode == 0, done.stdout + done.stderr
    found = json.loads(done.stdout)
    assert (found["whole_streams"], found["commands"], found["lost_commands"]) == (50, 100, 0)
