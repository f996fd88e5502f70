"""Controllers in the loop, over real sockets.

A test that steps a paused run and answers in between decides the order of everything. Deadlines are
either far too long to be met, or met by a controller that says nothing.
"""

import math
import subprocess
import sys
from queue import SimpleQueue

import grpc
import numpy as np
import pytest
from pytest import approx
from support.processes import eventually
from support.stepping import write_scenario

import acdc_cosim as ac
from acdc_cosim.control import control_stream
from acdc_cosim.control.mailbox import Mailbox
from acdc_cosim.control.v1 import control_pb2 as pb
from acdc_cosim.control.v1.control_pb2_grpc import SimulationServiceStub
from acdc_cosim.runtime.commands import Command
from acdc_cosim.runtime.run_file import Recording

V, Q, Q_SET, LOAD = "bus.5.vm_pu", "converter.3.q_mvar", "converter.3.q_set_mvar", "load.1.p_set_mw"
CASE_MVAR = 6.16
NEVER_S = 3000


@pytest.fixture
def start(acdc_federation, tmp_path):
    def start(steps=20, **options):
        scenario = write_scenario(tmp_path, case="stagg5-mtdc", steps=steps, step_s=1)
        return acdc_federation(scenario, monolithic=True, **options)

    return start


@pytest.fixture
def grid(start):
    return start()


def join(grid, name="test", **terms):
    return grid.control(name, **{"reads": [V, Q], "writes": [Q_SET], "deadline_s": NEVER_S} | terms)


def turn(grid, loop):
    grid.step()
    return next(loop)


def stored(grid, name=Q):
    return ac.RunFile(grid.status().run_file).read(name)[name]


def story(grid):
    events = ac.RunFile(grid.status().run_file).events()
    return [(e.step, e.kind.split("_")[1]) for e in events if e.kind.startswith("controller_")]


class Raw:
    """The stream, without the Python client's help."""

    def __init__(self, grid, first):
        small_window = [("grpc.http2.bdp_probe", 0), ("grpc.http2.lookahead_bytes", 1024)]
        self.channel = grpc.insecure_channel(grid.address, small_window)
        self.requests = SimpleQueue()
        if first:
            self.requests.put(first)
        stub = SimulationServiceStub(self.channel)
        self.responses = stub.Control(iter(self.requests.get, None), timeout=120)

    def answer(self, step, values=None):
        self.requests.put(pb.ControlRequest(answer=pb.Answer(step=step, set=values)))

    def ending(self):
        with pytest.raises(grpc.RpcError) as raised:
            list(self.responses)
        return raised.value.code().name, raised.value.details()


@pytest.fixture
def raw():
    streams = []

    def open_stream(grid, first=True, **terms):
        terms = {"name": "raw", "writes": [Q_SET], "deadline_s": NEVER_S} | terms
        first = pb.ControlRequest(controller=pb.Controller(**terms)) if first is True else first
        streams.append(Raw(grid, first))
        return streams[-1]

    yield open_stream
    for stream in streams:
        stream.requests.put(None)
        stream.channel.close()


def test_in_lockstep_each_answer_lands_in_the_next_step(grid):
    with join(grid) as loop:
        grid.resume()
        samples = []
        for sample in loop:
            samples.append(sample)
            if sample.step % 5 != 4:  # no answer changes nothing
                loop.answer({Q_SET: sample.step})
    assert grid.status().state == "finished"
    asked = [CASE_MVAR, *(step - (step % 5 == 4) for step in range(19))]
    assert stored(grid) == approx(asked, abs=1e-6)
    assert [sample[V] for sample in samples] == stored(grid, V).tolist()
    assert [event.kind for event in samples[0].events] == ["controller_joined"]
    assert Recording(grid.status().run_file).commands()[0][:2] == (1, "controller:test")
    with pytest.raises(ac.CommandError, match="ended"):
        join(grid)


@pytest.mark.parametrize(
    ("fallback", "holds"),
    [("release", {}), ("keep", {Q_SET: 20, LOAD: 30}), ({Q_SET: -10}, {Q_SET: -10})],
)
def test_leaving_brings_the_fallback_after_the_last_answer(grid, fallback, holds):
    with join(grid, writes=[Q_SET, LOAD], fallback=fallback) as loop:
        turn(grid, loop)
        loop.answer({Q_SET: 20, LOAD: 30})
    assert grid.step(3).holds == holds
    after = holds.get(Q_SET, CASE_MVAR)
    assert stored(grid) == approx([CASE_MVAR, 20, after, after], abs=1e-6)
    assert story(grid) == [(0, "joined"), (2, "left")]


def test_the_fallback_leaves_what_someone_else_has_set_since(grid):
    line = "branch.7.in_service"
    with join(grid, writes=[Q_SET, line]) as loop:
        turn(grid, loop)
        loop.answer({Q_SET: 20, line: True})
        turn(grid, loop)
        grid.set({line: False})
    assert grid.step(2).holds == {line: 0}
    assert stored(grid, line).tolist() == [1, 1, 0, 0]


def test_an_answer_can_release(grid):
    with join(grid) as loop:
        for values, release in ({}, [Q_SET]), ({Q_SET: 20}, []), ({}, [Q_SET]):
            turn(grid, loop)
            loop.answer(values, release=release)
        grid.step()
    assert stored(grid) == approx([CASE_MVAR, CASE_MVAR, 20, CASE_MVAR], abs=1e-6)


def test_silence_brings_the_fallback_and_an_answer_ends_it(start):
    grid = start(steps=400)
    with join(grid, deadline_s=2, fallback={Q_SET: -10}) as loop:
        turn(grid, loop)
        loop.answer({Q_SET: 20})
        turn(grid, loop)
        grid.step(100)  # beyond the client's own timeout, if each step were to wait
        assert stored(grid)[1:] == approx([20] + 100 * [-10], abs=1e-6)
        loop.answer({Q_SET: 30})  # too late
        eventually(lambda: next(loop).step == 101)
        loop.answer({Q_SET: 40})
    grid.step()
    assert stored(grid)[101:] == approx([-10, 40], abs=1e-6)
    assert story(grid) == [(0, "joined"), (2, "silent"), (102, "back")]


def test_the_fallback_can_be_to_stop(grid):
    with join(grid, deadline_s=0.05, fallback="stop") as loop:
        turn(grid, loop)
        assert grid.step().state == "failed"
        with pytest.raises(ac.RunError, match=r"'test' gave no answer within 0\.05 s"):
            next(loop)
    assert len(stored(grid)) == 1


def test_a_run_that_waits_for_an_answer_can_be_stopped(grid):
    with join(grid) as loop:
        grid.resume()
        next(loop)
        assert (grid.stop().state, list(loop), len(stored(grid))) == ("stopped", [], 1)


def test_a_killed_controller_is_not_waited_for(grid):
    code = f"""if True:
        import os, acdc_cosim as ac
        grid = ac.Client("{grid.address}")
        loop = grid.control("doomed", reads="{V}", writes="{Q_SET}", deadline_s={NEVER_S})
        grid.resume()
        for sample in loop:
            if sample.step == 3:
                os._exit(9)
            loop.answer({{"{Q_SET}": 20}})
    """
    assert subprocess.run([sys.executable, "-c", code], timeout=120).returncode == 9
    eventually(lambda: grid.status().state == "finished")
    assert stored(grid)[2:6] == approx([20, 20, CASE_MVAR, CASE_MVAR], abs=1e-6)
    assert story(grid) == [(0, "joined"), (4, "left")]


def test_no_step_waits_for_a_free_running_controller(grid):
    with join(grid, free_running=True) as loop:
        assert turn(grid, loop).step == 0
        grid.step(4)
        loop.answer({Q_SET: 10})
        loop.answer({Q_SET: 20})
    grid.step()
    assert stored(grid) == approx([*5 * [CASE_MVAR], 20], abs=1e-6)


def test_a_free_running_controller_has_a_deadline_too(start):
    grid = start(steps=10_000, speed=50)
    with join(grid, free_running=True, deadline_s=0.5, fallback={Q_SET: -10}) as loop:
        grid.resume()
        eventually(lambda: grid.status().holds == {Q_SET: -10})

        def is_back():
            next(loop)
            loop.answer({Q_SET: 20})
            return grid.status().holds == {Q_SET: 20}

        eventually(is_back)
        grid.step()
    assert [kind for _, kind in story(grid)][:3] == ["joined", "silent", "back"]


def test_a_controller_that_reads_nothing_delays_nothing_and_misses_samples(start, raw):
    grid = start(steps=150)
    next((stream := raw(grid, free_running=True)).responses)
    assert grid.step(150).state == "finished"
    steps = [response.sample.step for response in stream.responses]
    assert len(steps) < 150 and steps[-16:] == list(range(134, 150))


def test_a_mailbox_does_not_grow():
    mailbox = Mailbox(NEVER_S, lockstep=False)
    for step in range(1000):
        mailbox.send(pb.Sample(step=step))
        mailbox.collect(math.inf, check=pytest.fail)
        mailbox.answer(step, Command())
    assert len(mailbox._deadlines) == 1
    mailbox.close()
    assert [sample.step for sample in mailbox.samples()] == list(range(984, 1000))


def test_a_failed_step_says_so_and_has_no_numbers(grid):
    with join(grid, writes=[LOAD], measurements=ac.Impairment(noise={V: 0.01})) as loop:
        turn(grid, loop)
        loop.answer({LOAD: 1e5})
        failed = turn(grid, loop)
        assert failed.failure and math.isnan(failed[V]) and math.isnan(failed[Q])
        loop.answer({}, release=LOAD)
        assert turn(grid, loop).failure is None


def test_delays_are_whole_steps_and_add_up(grid):
    links = {"measurements": ac.Impairment(delay_s=2), "commands": ac.Impairment(delay_s=0.1)}
    with join(grid, **links) as loop:
        grid.resume()
        seen = []
        for sample in loop:
            seen.append(sample[Q])
            loop.answer({Q_SET: sample.step})
    assert stored(grid) == approx([*4 * [CASE_MVAR], *range(16)], abs=1e-6)
    assert seen == stored(grid)[:18].tolist()


def test_noise_and_dropout_have_their_sizes_and_follow_the_seed(start):
    def run(seed, steps):
        grid, seen = start(steps), {}
        flaws = {
            "measurements": ac.Impairment(noise={"bus.*": 0.01}, dropout=0.2),
            "commands": ac.Impairment(noise={Q_SET: 2}, dropout=0.5),
        }
        with join(grid, seed=seed, **flaws) as loop:
            grid.resume()
            for sample in loop:
                seen[sample.step] = sample[V], sample[Q]
                loop.answer({Q_SET: 10})
        true = np.c_[stored(grid, V), stored(grid)]
        sent = Recording(grid.status().run_file).commands()
        errors = {step: (values - true[step]).tolist() for step, values in seen.items()}
        return errors, {step: command.set[Q_SET] for step, _, command in sent}

    errors, landed = run(7, 250)
    on_v, on_q = np.array(list(errors.values())).T
    assert (len(errors), len(landed)) == approx((200, 100), abs=25)
    assert (on_v.mean(), on_v.std()) == approx((0, 0.01), abs=0.002) and not on_q.any()
    assert (np.mean([*landed.values()]), np.std([*landed.values()])) == approx((10, 2), abs=0.6)
    first = tuple({step: v for step, v in each.items() if step < 20} for each in (errors, landed))
    assert run(7, 20) == first != run(8, 20)


def test_noise_takes_no_value_out_of_its_range(grid):
    name = "generator.2.vm_set_pu"
    with join(grid, writes=[name], commands=ac.Impairment(noise={name: 1e6})) as loop:
        turn(grid, loop)
        loop.answer({name: 1})
        assert grid.step().holds[name] in (0.5, 1.5)


def test_wrong_answers_end_the_stream_and_never_reach_the_grid(grid, raw):
    wrong = [
        (0, {Q_SET: math.nan}, "nan"),
        (0, {Q_SET: math.inf}, "inf"),
        (0, {Q_SET: 1e7}, "must be between"),
        (0, {Q_SET: 1, "converter.3.q_set": 1}, "did you mean"),
        (0, {Q_SET: 1, LOAD: 1}, "not among the controller's writes"),
        (0, {V: 1}, "is a result"),
        (1, {Q_SET: 1}, "has not been sent"),
    ]
    for ahead, values, words in wrong:
        stream = raw(grid)
        assert list(next(stream.responses).writes) == [Q_SET]
        stream.answer(grid.step().steps - 1 + ahead, values)
        code, text = stream.ending()
        assert code == "INVALID_ARGUMENT" and words in text
    assert grid.step().state == "paused"
    assert Recording(grid.status().run_file).commands() == []
    assert [kind for _, kind in story(grid)].count("refused") == len(wrong)


def test_messages_out_of_order(grid, raw, monkeypatch):
    assert "must begin with" in raw(grid, pb.ControlRequest(answer=pb.Answer())).ending()[1]
    assert raw(grid, run_id="other").ending()[0] == "NOT_FOUND"
    assert "no fallback 9" in raw(grid, fallback=9).ending()[1]
    assert "needs safe_values" in raw(grid, fallback=pb.FALLBACK_SAFE_VALUES).ending()[1]
    next((stream := raw(grid)).responses)
    grid.step()
    stream.answer(0)
    stream.answer(0)
    assert "answered already" in stream.ending()[1]
    next((stream := raw(grid)).responses)
    stream.requests.put(pb.ControlRequest())
    assert "must be an `answer`" in stream.ending()[1]
    monkeypatch.setattr(control_stream, "_OPENING_S", 0.05)
    assert "within 0.05 s" in raw(grid, None).ending()[1]


def test_a_hold_that_the_grid_rules_out_is_refused(grid):
    with join(grid, writes=[Q_SET, "converter.2.p_set_mw"]) as loop:
        turn(grid, loop)
        loop.answer({Q_SET: 20})
        turn(grid, loop)
        loop.answer({Q_SET: 30, "converter.2.p_set_mw": 10})
        with pytest.raises(ac.CommandError, match="no other converter would hold the voltage"):
            turn(grid, loop)
    assert stored(grid) == approx([CASE_MVAR, 20, CASE_MVAR], abs=1e-6)
    assert story(grid) == [(0, "joined"), (2, "refused"), (2, "left")]


def test_wrong_terms(grid):
    switch = "branch.1.in_service"
    for terms, words in [
        ({"name": "a b"}, "name has 1 to 64"),
        ({"reads": ["bus.5.vm"]}, "did you mean 'bus.5.vm_pu'"),
        ({"writes": [V]}, "is a result"),
        ({"deadline_s": 0}, "deadline_s must be above 0"),
        ({"deadline_s": math.nan}, "deadline_s must be above 0"),
        ({"fallback": "kep"}, "did you mean 'keep'"),
        ({"fallback": {LOAD: 1}}, "not among"),
        ({"fallback": {Q_SET: math.nan}}, "nan"),
        ({"seed": -1}, "seed must be from 0"),
        ({"commands": ac.Impairment(delay_s=-1)}, "commands: delay_s"),
        ({"commands": ac.Impairment(dropout=5)}, "commands: dropout"),
        ({"commands": ac.Impairment(noise={V: 1})}, "matches none of"),
        ({"commands": ac.Impairment(noise={switch: 1}), "writes": [switch]}, "whole numbers"),
        ({"measurements": ac.Impairment(noise={V: math.nan})}, "0 or more"),
        ({"measurements": ac.Impairment(noise={V: 1, "bus.*": 1})}, "twice"),
        ({"measurements": ac.Impairment(noise=0.01)}, "values by signal"),
    ]:
        with pytest.raises(ac.InputError, match=words):
            join(grid, **terms)
    grid.step()
    assert story(grid) == []


def test_two_controllers_share_a_run_but_no_signal(grid):
    with join(grid, "one") as one, join(grid, "two", writes=[LOAD]) as two:
        with pytest.raises(ac.CommandError, match="is written by controller 'one'"):
            join(grid, "three")
        with pytest.raises(ac.CommandError, match="in the loop already"):
            join(grid, "two", writes=[])
        turn(grid, one), next(two)
        one.answer({Q_SET: 20})
        two.answer({LOAD: 30})
        assert grid.step().holds == {Q_SET: 20, LOAD: 30}


def test_a_silent_controller_gives_way_to_its_namesake(grid):
    old = join(grid, deadline_s=0.05)
    grid.step(2)
    with join(grid) as new:
        turn(grid, new)
        new.answer({Q_SET: 20})
        assert grid.step().holds == {Q_SET: 20}
    with pytest.raises(ac.RunError, match="joined again"):
        list(old)
