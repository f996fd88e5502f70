"""`run`."""

import sys
import time
from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path

from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from ..control.launch import prepare_run
from ..errors import InputError
from ..formats.scenario import Scenario
from ..formats.scenario_file import read_scenario
from ..report.console import clock, console, json_text
from ..report.page import require_page
from ..report.run_summary import print_summary, run_document
from ..runtime.helics_config import Config, supervisor_config
from ..runtime.joining import connection_to, read_connection
from ..runtime.placement import with_outside
from ..runtime.recorder import claim_run_file, new_run_file
from ..runtime.run_file import Recording, RunFile
from ..runtime.signals import federates_of
from ..runtime.status import RunState, Status
from ..runtime.supervisor import Run
from ..runtime.watchdog import watched
from .interruptions import POLL_S, interruptions
from .serve import announce, open_server, require_listening

_IN_THE_FILE = "scenario", "steps", "out", "monolithic", "realtime", "speed", "without", "outside"


def run(arguments: Namespace) -> bool:
    started = time.monotonic()
    if arguments.paused and not arguments.listen:
        raise InputError("--paused needs --listen, or nothing could resume the run")
    require_listening(arguments)
    if arguments.plot:
        require_page(arguments.plot, arguments.overwrite)
        for name in "out", "resume":
            if (path := getattr(arguments, name)) and path.resolve() == arguments.plot.resolve():
                raise InputError(f"{path}: --{name} and --plot need a file each")
    stored = _stored(arguments) if arguments.resume else None
    scenario = _scenario(arguments, stored)
    this_run = prepare_run(
        scenario,
        monolithic=stored.about("monolithic") if stored else arguments.monolithic,
        paused=arguments.paused,
        insecure=arguments.insecure,
        connection=connection_of(arguments, supervisor_config(federates_of(scenario))),
    )
    with interruptions() as received, ExitStack() as stack:
        if arguments.listen:
            from ..control.runs import Runs

            server = stack.enter_context(open_server(runs := Runs(), arguments))
        if stored:
            this_run.take_up(stored)
        elif arguments.out:
            this_run.start(claim_run_file(arguments.out, overwrite=arguments.overwrite))
        else:
            this_run.start(new_run_file(Path("runs"), scenario.name))
        stack.enter_context(watched(Path(this_run.status().run_file)))
        if arguments.listen:
            runs.add(this_run)
            announce(server.start())
        status = _follow(this_run, received)
        if arguments.plot:
            _plot(status.run_file, arguments.plot, arguments.overwrite)
        if arguments.json:
            print(json_text(run_document(status)))
        else:
            print_summary(status, time.monotonic() - started)
        sys.stdout.flush()
        # Slow clients get every step, unless the run broke off.
        while arguments.listen and server.is_streaming and not (status.error or received):
            time.sleep(POLL_S)
    if status.error:
        print(f"error: {status.error}", file=sys.stderr)
    elif status.failed_steps:
        print(
            f"error: {status.failed_steps} of {status.steps} steps have no solution",
            file=sys.stderr,
        )
    return status.state is not RunState.FAILED and not status.failed_steps


def _stored(arguments: Namespace) -> Recording:
    for name in _IN_THE_FILE:
        if getattr(arguments, name) not in (None, False):
            what = "scenario" if name == "scenario" else f"--{name}"
            raise InputError(f"--resume takes no {what}: the run goes on in its file as it began")
    return Recording(arguments.resume)


def _scenario(arguments: Namespace, stored: Recording | None) -> Scenario:
    if stored:
        return stored.scenario()
    scenario = read_scenario(
        "demo" if arguments.scenario is None else arguments.scenario, arguments.steps
    )
    if arguments.without:
        scenario = scenario.without_schemes()
    if arguments.realtime or arguments.speed is not None:
        scenario = scenario.paced(arguments.speed)
    return with_outside(scenario, arguments.outside) if arguments.outside else scenario


def connection_of(arguments: Namespace, interfaces: Config) -> Config | None:
    """To someone else's broker, if the options name one."""
    port, insecure = arguments.port, arguments.insecure
    if arguments.config:
        return read_connection(arguments.config, interfaces, port, insecure=insecure)
    if arguments.broker is not None:
        return connection_to(arguments.broker, port, insecure=insecure)
    if port:
        raise InputError("--port needs --broker or --config")
    return None


def _plot(run_file: str, path: Path, overwrite: bool) -> None:
    from ..report.run_plot import write_run_plot

    try:
        write_run_plot(RunFile(run_file), path, overwrite=overwrite)
    except InputError as error:
        raise InputError(f"no plot, but the run is kept in {run_file}: {error}") from None


def _follow(this_run: Run, received: list[str]) -> Status:
    errors = console(stderr=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn()
    with Progress(
        *columns,
        TimeRemainingColumn(),
        console=errors,
        auto_refresh=False,
        transient=True,
        disable=not errors.is_terminal,
    ) as progress:
        task = progress.add_task("starting", total=this_run.scenario.steps)
        announced: set[str] = set()
        while not (status := this_run.wait(lambda _: False, POLL_S)).state.has_ended:
            for what in sorted(status.listeners.keys() - announced):
                announced.add(what)
                print(f"{what}: listening on {status.listeners[what]}", file=sys.stderr, flush=True)
            if received:
                this_run.abort(received[0])
            label = f"{status.scenario} {clock(status.time_s or 0)} {status.state:8}"
            progress.update(task, completed=status.steps, description=label, refresh=True)
    return status
