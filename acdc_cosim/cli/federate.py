"""`federate`."""

import sys
import time
from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from ..control.runs import Runs
from ..errors import Error, InputError, RunError
from ..formats.scenario import Scenario
from ..formats.scenario_file import read_scenario
from ..report.console import json_text
from ..runtime.guest import Guest
from ..runtime.guest_run import GuestRun
from ..runtime.helics_config import federate_config
from ..runtime.placement import why_no_member
from ..runtime.recorder import claim_run_file
from ..runtime.status import RunState
from .run import POLL_S, announce, connection_of, interruptions

# Its state, its steps, and how many of those have no solution.
_Outcome = tuple[RunState, int, int]


def federate(arguments: Namespace) -> bool:
    name, scenario = arguments.name, _own_scenario(arguments)
    connection = connection_of(arguments, federate_config(name))
    assert connection
    with interruptions() as received, ExitStack() as stack:

        def interrupt() -> None:
            if received:
                raise RunError(received[0])

        guest, runs, server = Guest(name, connection, scenario, interrupt), Runs(), None
        run = GuestRun(guest, scenario, paused=arguments.paused) if scenario else None
        if arguments.listen:
            from ..control.server import Server

            server = stack.enter_context(
                Server(runs, arguments.listen, insecure=arguments.insecure)
            )
        if arguments.out:
            file = claim_run_file(arguments.out, overwrite=arguments.overwrite)
        elif run or server:  # streams read their steps from a file
            folder = Path(stack.enter_context(TemporaryDirectory(prefix="acdc-")))
            file = claim_run_file(folder / f"{name}.sqlite", overwrite=False)
        else:
            file = None
        try:
            if run and file:
                run.start(file)
                runs.add(run)
            if server:
                announce(server.start())
            if file and not run:
                run = GuestRun(guest, guest.join())
                run.start(file)
                runs.add(run)
            state, steps, failed = _await(run, received) if run else _follow(guest)
        except BaseException as error:
            guest.close(str(error) if isinstance(error, Error) else repr(error))
            if file and not run:
                file.unlink()
            raise
        guest.close(None)
        if arguments.json:
            result = {"status": state.value, "federate": name, "steps": steps}
            kept = str(arguments.out) if arguments.out else None
            print(json_text(result | {"failed_steps": failed, "run_file": kept}), flush=True)
        else:
            print(f"federate '{name}' has {state} after {steps} steps", flush=True)
        while server and server.is_streaming and not received:
            time.sleep(POLL_S)
    if failed:
        print(f"error: {failed} of {steps} steps have no solution", file=sys.stderr)
    # Where a supervisor leads, those are its to judge.
    return not failed or guest.is_led


def _own_scenario(arguments: Namespace) -> Scenario | None:
    if not arguments.scenario:
        if arguments.steps or arguments.paused:
            raise InputError("--steps and --paused need a SCENARIO; without, a supervisor leads")
        return None
    if arguments.paused and not arguments.listen:
        raise InputError("--paused needs --listen, or nothing could resume the run")
    scenario = read_scenario(arguments.scenario, arguments.steps)
    if cause := why_no_member(scenario, arguments.name):
        raise InputError(f"{arguments.scenario}: {cause}")
    for key in "scheme", "peer", "modbus":
        if getattr(scenario.settings, key) and (key != "scheme" or scenario.settings.arm_schemes):
            raise scenario.error((key,), "this needs a supervisor, and a federate alone has none")
    return scenario


def _await(run: GuestRun, received: list[str]) -> _Outcome:
    while not (status := run.wait(lambda _: False, POLL_S)).state.has_ended:
        if received:
            run.abort(received[0])
    if status.error:
        raise RunError(status.error)
    return status.state, status.steps, status.failed_steps


def _follow(guest: Guest) -> _Outcome:
    """When nobody wants the signals, nothing is stored."""
    scenario, steps, failed = guest.join(), 0, 0
    while done := guest.follow():
        steps, failed = steps + 1, failed + (done[1].failure is not None)
    return RunState.FINISHED if steps == scenario.steps else RunState.STOPPED, steps, failed
