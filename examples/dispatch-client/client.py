"""Dispatches the demo's grid for an hour, and hands it back: python client.py [HOST:PORT]"""

import sys
from queue import SimpleQueue

import control_pb2 as pb
import control_pb2_grpc
import grpc

HAND_BACK_S = 3600
READS = ["generator.*.p_mw", "load.1.p_mw"]


def dispatch(measured):
    """Fixed shares, whatever they cost. Generator 3 is left to keep the balance."""
    total_mw = sum(measured[f"generator.{number}.p_mw"] for number in (1, 2, 3, 4))
    export_mw = 0.6 * total_mw - measured["load.1.p_mw"]  # of area 1
    return {
        "generator.1.p_set_mw": 0.3 * total_mw,
        "generator.2.p_set_mw": 0.3 * total_mw,
        "generator.4.p_set_mw": 0.2 * total_mw,
        "converter.1.p_set_mw": -0.5 * export_mw,
    }


def take_over(service):
    writes = ["generator.[124].p_set_mw", "converter.1.p_set_mw"]
    # Whether this program leaves or dies, the dispatcher gets its set-points back.
    terms = pb.Controller(name="shares", reads=READS, writes=writes, fallback=pb.FALLBACK_RELEASE)
    requests = SimpleQueue()
    requests.put(pb.ControlRequest(controller=terms))
    responses = service.Control(iter(requests.get, None), wait_for_ready=True, timeout=600)
    names = next(responses).reads
    service.Resume(pb.ResumeRequest(), timeout=10)
    for response in responses:
        sample = response.sample
        if sample.time_s >= HAND_BACK_S:
            requests.put(None)  # closes this side of the stream, and the server then ends it
            continue
        values = {} if sample.failure else dispatch(dict(zip(names, sample.values, strict=True)))
        requests.put(pb.ControlRequest(answer=pb.Answer(step=sample.step, set=values)))
        print(f"{sample.time_s:4.0f} s ", *(f"{value:8.1f}" for value in values.values()))


with grpc.insecure_channel(sys.argv[1] if sys.argv[1:] else "127.0.0.1:50051") as channel:
    take_over(control_pb2_grpc.SimulationServiceStub(channel))
