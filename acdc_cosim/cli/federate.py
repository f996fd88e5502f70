"""`federate`."""

import sys
import time
from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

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
from .interruptions import POLL_S, interruptions
from .run import connection_of
from .serve import announce, open_server, require_listening

# Its state, its steps, and how many of those have no solution.
_Outcome = tuple[RunState, int, int]


def federate(arguments: Namespace) -> bool:
    name, scenario = arguments.name, _own_scenario(arguments)
    require_listening(arguments)
    connection = connection_of(arguments, federate_config(name))
    assert connection
    with interruptions() as received, ExitStack() as stack:

        def interrupt() -> None:
            if received:
                raise RunError(received[0])

        guest, server = Guest(name, connection, scenario, interrupt), None
        run = GuestRun(guest, scenario, paused=arguments.paused) if scenario else None
        if arguments.listen:
            from ..control.runs import Runs

            server = open_server(runs := Runs(), arguments)
        file = _run_file(arguments, stack) if run or server or arguments.out else None
        if server:
            stack.enter_context(server)  # last, so that its streams end before their file goes

        def start(run: GuestRun) -> None:
            assert file
            run.start(file)
            if server:
                runs.add(run)

        try:
            if run:
                start(run)
            if server:
                announce(server.start())
            if file and not run:
                start(run := GuestRun(guest, guest.join()))
            state, steps, failed = _await(run, received) if run else _follow(guest)
        except Exception as error:
            cause = str(error) if isinstance(error, Error) else f"internal error: {error!r}"
            guest.close(cause)
            if file and not run:
                file.unlink()
            raise RunError(cause) from None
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


def _run_file(arguments: Namespace, stack: ExitStack) -> Path:
    """Streams read their steps from a file, even if nobody wants to keep it."""
    if arguments.out:
        return claim_run_file(arguments.out, overwrite=arguments.overwrite)
    folder = Path(stack.enter_context(TemporaryDirectory(prefix="acdc-")))
    return claim_run_file(folder / f"{arguments.name}.sqlite", overwrite=False)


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
