"""A run with a server and a client of its own, in this process."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import InputError, RunError
from ..formats.scenario_file import read_scenario
from ..runtime.recorder import new_run_file
from ..runtime.status import RunState
from ..runtime.supervisor import Run
from .client import Client
from .launch import prepare_run
from .runs import Runs
from .server import Server

_STOPPING_S = 10.0


@contextmanager
def private_run(
    scenario: str | Path,
    folder: Path,
    *,
    steps: int | None = None,
    speed: float | None = None,
    monolithic: bool = False,
    timeout_s: float = 120.0,
) -> Iterator[Client]:
    """Yields once the federates have joined, with the run paused before its first step."""
    if steps is not None and steps < 1:
        raise InputError(f"steps must be 1 or more, not {steps}")
    loaded = read_scenario(scenario, steps)
    loaded = loaded if speed is None else loaded.paced(speed)
    run, runs = prepare_run(loaded, monolithic=monolithic, paused=True), Runs()
    with (
        Server(runs, "127.0.0.1:0") as server,
        Client(server.start(), timeout_s=timeout_s, token="") as client,
    ):
        run.start(new_run_file(folder, loaded.name))
        try:
            runs.add(run)
            status = run.wait(lambda status: status.state is RunState.PAUSED, timeout_s)
            if status.state is not RunState.PAUSED:
                raise RunError(status.error or f"the run has not started within {timeout_s:g} s")
            yield client
        finally:
            _end(run)


def _end(run: Run) -> None:
    """In order if that is quick, so that the run file does not tell of a failure."""
    patience = threading.Timer(_STOPPING_S, run.abort, [f"no stop within {_STOPPING_S:g} s"])
    patience.start()
    run.stop()
    patience.cancel()
