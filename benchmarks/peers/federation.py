"""The steps of `demo` that have no dispatch, against empty federates making the same exchanges.

Each side runs the whole day in six processes on a broker of its own, by the wall clock. Our step
lasts from its orders until it is stored.
"""

import json
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from acdc_cosim.formats.scenario_file import read_scenario
from acdc_cosim.runtime import helics_config as wiring
from acdc_cosim.runtime.broker import QUIET, Broker
from acdc_cosim.runtime.coupling import Coupling
from acdc_cosim.runtime.run_file import RunFile, Step
from acdc_cosim.runtime.signals import federates_of
from acdc_cosim.runtime.supervisor import Run

from .comparison import Comparison

CASES = ("demo",)
DEADLINE_S = 300
TICKS_PER_STEP = 1000
SENT_ANYWAY = 3  # by `ac`: its inputs, its last word and its report


class Stopwatch(Coupling):
    def __init__(self) -> None:
        self.times_s: list[float] = []

    def before_step(self, step: int) -> None:
        self._start_s = time.perf_counter()

    def after_step(self, step: Step) -> None:
        self.times_s.append(time.perf_counter() - self._start_s)


class Day:
    """`clock` gains the median step of each run."""

    def __init__(self, name: str) -> None:
        self._scenario, self._clock_s = read_scenario(name), 0.0
        self._members = federates_of(self._scenario)
        self._exchanges = self.ours(0)

    def clock(self) -> float:
        return self._clock_s

    def ours(self, _: int) -> list[int]:
        with TemporaryDirectory() as folder:
            (path := Path(folder, "run.sqlite")).touch()
            run = Run(self._scenario)
            run.attach(stopwatch := Stopwatch())
            run.start(path)
            status = run.wait(lambda _: False, DEADLINE_S)
            assert status.steps == self._scenario.steps and not status.failed_steps, status
            stored = RunFile(path)
            exchanges = [step.exchanges for step in stored.steps()]
            self._dispatched = {each.step for each in stored.events() if each.kind == "dispatch"}
        self._count(stopwatch.times_s)
        return exchanges

    def empty(self, *, by_commands: bool) -> list[int]:
        names = [wiring.SUPERVISOR, *self._members]
        # HELICS's fastest way to grant times. It hangs in long runs, so the product does without.
        broker, processes = Broker(len(names), options="--globaltime"), []
        with TemporaryDirectory() as folder:
            try:
                for name, port in zip(names, broker.core_ports, strict=True):
                    connection = wiring.connection(broker.host, broker.port, own_port=port)
                    plan = self._plan(name, connection, by_commands)
                    (path := Path(folder, name)).write_text(json.dumps(plan))
                    command = sys.executable, Path(__file__).with_name("empty_federate.py"), path
                    processes.append(subprocess.Popen(command, stdout=subprocess.PIPE))
                printed = [each.communicate(timeout=DEADLINE_S)[0] for each in processes]
            finally:
                for each in processes:
                    each.kill()
                broker.close()
        told = dict(zip(names, map(json.loads, printed), strict=True))
        self._count(told[wiring.SUPERVISOR]["times_s"])
        return [sent - SENT_ANYWAY for sent in told["ac"]["sent"]]

    def _count(self, times_s: list[float]) -> None:
        self._clock_s += median(t for step, t in enumerate(times_s) if step not in self._dispatched)

    def _plan(self, name: str, connection: wiring.Config, by_commands: bool) -> dict:
        members, is_supervisor = self._members, name == wiring.SUPERVISOR
        config = (
            wiring.supervisor_config(members) if is_supervisor else wiring.federate_config(name)
        )
        config |= connection | {
            "log_level": "no_print",
            "core_init_string": f"--federates=1 {QUIET}",
        }
        for each in config["publications"]:
            each["type"] = "double"
        keys = [each["key"] for each in config["publications"]]
        readers = {key: wiring.readers(key.removeprefix(wiring.PREFIX), members) for key in keys}
        steps = [
            [
                (verb, step * TICKS_PER_STEP + what if verb == "wait" else wiring.PREFIX + what)
                for verb, what in _turns(name, members, exchanges)
            ]
            for step, exchanges in enumerate(self._exchanges)
        ]
        return {"config": config, "readers": by_commands and readers, "steps": steps}


def _turns(name: str, members: list[str], exchanges: int) -> Iterator[tuple]:
    """A step as docs/protocol.md has it."""
    if name == wiring.SUPERVISOR:
        yield from [("send", "supervisor/orders"), ("wait", TICKS_PER_STEP - 1)]
        yield from (("read", f"{each}/report") for each in members)
        return
    yield from [("wait", 2 if name == "dispatcher" else 1), ("read", "supervisor/orders")]
    if name != "dispatcher":
        yield "send", f"{name}/inputs"
    if name in ("ac", *wiring.DEVICES):
        yield "wait", 3
    yield from (("read", key) for key in wiring.SOURCES[name])
    if name == "dispatcher":
        yield "send", "dispatcher/set_points"
    for exchange in range(exchanges + 1):
        if name in wiring.DEVICES:
            yield from [
                ("send", f"{name}/reply"),
                ("wait", 5 + 2 * exchange),
                ("read", "ac/request"),
            ]
        elif name == "ac":
            yield "wait", 4 + 2 * exchange
            yield from (("read", f"{each}/reply") for each in wiring.DEVICES)
            yield "send", "ac/request"
    yield "send", f"{name}/report"


def comparisons(case: str) -> Iterator[Comparison]:
    day = Day(case)
    for by_commands, peer in (False, "on sub-ticks"), (True, "sending commands"):
        yield Comparison(
            "A federated step without dispatch",
            case,
            f"empty federates {peer}",
            target=2.5,
            ours=day.ours,
            theirs=lambda _, by_commands=by_commands: day.empty(by_commands=by_commands),
            tolerance=0,
            rounds=3,
            warm_up=0,
            clock=day.clock,
        )
