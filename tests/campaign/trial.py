"""One fault, and all that must hold after it."""

import random
import signal
import socket
import threading
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import numpy as np
import psutil
from support.federating import assert_close_runs
from support.processes import Background, alive, eventually

import acdc_cosim as ac
from acdc_cosim.runtime.run_file import Recording

from .plans import PLANS

# As docs/runs.md states them.
ENDS_WITHIN_S = {signal.SIGKILL: 5, signal.SIGSTOP: 15}
_FILE = "run.sqlite"


@dataclass(frozen=True)
class Outcome:
    victim: str
    fault: str
    steps: int  # that were stored by then
    ended_in_s: float
    difference_pu: float


def unbroken(name, folder):
    """Runs a plan, and returns its file."""
    _finish(PLANS[name], folder, *PLANS[name].arguments, f"--out={folder}/{name}.sqlite")
    return folder / f"{name}.sqlite"


def trial(name, seed, folder, reference, *, victim=None, fault=None):
    plan, chance = PLANS[name], random.Random(seed)
    fault = fault or chance.choice(list(ENDS_WITHIN_S))
    # One in five strikes while the federates start.
    after_steps = chance.randrange(1, plan.steps - 1) * (chance.random() > 0.2)
    delay_s = chance.uniform(0, 0.05 if after_steps else 1.5)
    streamed, acknowledged = [], {}
    with (
        _running(folder, *plan.arguments, f"--out={folder / _FILE}") as run,
        _in_background(run, lambda client: streamed.extend(client.stream(from_step=0))),
        _in_background(run, lambda client: plan.drive(client, acknowledged)),
    ):
        eventually(lambda: len(streamed) >= after_steps)
        time.sleep(delay_s)
        family = _family(run)
        victim, ports = victim or chance.choice(sorted(family)), _ports(family.values())
        family[victim].send_signal(fault)
        if victim == "watchdog":  # the run does without it
            eventually(lambda: len(streamed) == plan.steps - 1)
            run.process.terminate()
        struck_at = time.monotonic()
        run.wait(ENDS_WITHIN_S[fault])
        left_s = ENDS_WITHIN_S[fault] - (time.monotonic() - struck_at)
        eventually(lambda: not alive(each.pid for each in family.values()), left_s)
        ended_in_s = time.monotonic() - struck_at
        _assert_free(ports)
    file = Recording(folder / _FILE)
    if victim != "watchdog":
        named = f"(pid {family[victim].pid})"
        assert named in run.stderr[-1], run.stderr
        assert file.status == "failed" and named in file.about("error")
    steps = _assert_nothing_lost(file, streamed, acknowledged)
    _finish(plan, folder, f"--resume={folder / _FILE}")
    difference_pu = assert_close_runs(file.path, reference)
    return Outcome(victim, fault.name, steps, ended_in_s, difference_pu)


@contextmanager
def _running(folder, *arguments):
    run = Background(["run", *arguments, "--paused", "--listen=0"], folder)
    try:
        yield run
    finally:
        run.end()


@contextmanager
def _in_background(run, work):
    def attempt():
        with suppress(ac.Error):  # the run is to break off
            work(client)

    with run.client() as client:
        (thread := threading.Thread(target=attempt, daemon=True)).start()
        yield
        thread.join(60)
        assert not thread.is_alive(), "a client hangs"


def _finish(plan, folder, *arguments):
    with _running(folder, *arguments) as run:
        with run.client() as client:
            plan.drive(client, {})
            with suppress(ac.RunError):  # the server may go before it has answered
                client.resume()
        assert run.wait() == 0, run.stderr


def _family(run):
    supervisor = psutil.Process(run.process.pid)
    family = {"supervisor": supervisor}
    for each in supervisor.children(recursive=True):
        if each.name().startswith("acdc-") and each.ppid() != supervisor.pid:
            family[each.name().removeprefix("acdc-")] = each
        elif each.ppid() == supervisor.pid:
            module = " ".join(each.cmdline())
            family |= {role: each for role in ("watchdog", "forker") if f"runtime.{role}" in module}
    return family


def _ports(processes):
    ends = (each for process in processes for each in process.net_connections("tcp"))
    return {each.laddr.port for each in ends if each.status == psutil.CONN_LISTEN}


def _assert_free(ports):
    for port in ports:
        with socket.socket() as probe:
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            probe.bind(("127.0.0.1", port))


def _assert_nothing_lost(file, streamed, acknowledged):
    stored = list(file.steps())
    assert [each.step for each in streamed] == [each.step for each in stored[: len(streamed)]]
    for sample, step in zip(streamed, stored, strict=False):
        np.testing.assert_array_equal(list(sample.values.values()), step.values)
    recorded = {step: dict(command.set) for step, by, command in file.commands() if by == "client"}
    assert {step: recorded.get(step) for step in acknowledged} == acknowledged
    return len(stored)
