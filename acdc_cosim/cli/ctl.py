"""`ctl`: the Python client on the command line."""

from argparse import Namespace
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict
from itertools import islice
from pathlib import Path
from signal import SIGINT, default_int_handler
from signal import signal as on_signal

from ..control.client import Client, Signal
from ..control.tokens import PREFIX
from ..control.wire import Sample
from ..errors import InputError, printable
from ..formats.text import read_text
from ..report.console import clock, facts, json_text, number, show, status_facts, table
from ..runtime.status import Receipt, RunState, Status
from .arguments.common import given_moves
from .ctl_files import fetch, list_runs, upload
from .values import assignments


def ctl(arguments: Namespace) -> bool:
    values = assignments(arguments.values) if arguments.action == "set" else {}
    with _client(arguments) as client:
        answer: Status | Receipt
        match arguments.action:
            case "runs":
                return list_runs(client, arguments)
            case "upload":
                return upload(client, arguments)
            case "fetch":
                return fetch(client, arguments)
            case "signals":
                return _list(client.signals(*arguments.patterns), arguments.json)
            case "get":
                return _get(client, arguments)
            case "watch":
                return _watch(client, arguments)
            case "start":
                options = {
                    name: getattr(arguments, name) for name in ("paused", "steps", "monolithic")
                }
                speed = 1 if arguments.realtime and arguments.speed is None else arguments.speed
                answer = client.start(arguments.scenario, speed=speed, **options)
            case "step":
                answer = _step(client, arguments)
            case "set":
                answer = client.set(values, release=arguments.release)
            case "release":
                answer = client.release(*arguments.names)
            case "objective":
                answer = client.set_objective(arguments.objective)
            case "mode":
                moves = given_moves(arguments)
                answer = client.set_mode(arguments.mode, outages=arguments.outage, moves=moves)
            case "horizon":
                answer = client.set_horizon(arguments.horizon_s)
            case action:  # status, pause, resume, stop and dispatch take nothing
                answer = getattr(client, action)()
    if arguments.json:
        print(json_text(asdict(answer)))
    elif isinstance(answer, Receipt):
        print(f"in effect from step {answer.step}, at {answer.time_s:g} s ({clock(answer.time_s)})")
    else:
        held = "\n".join(f"{name} = {value:g}" for name, value in answer.holds.items())
        served = "\n".join(f"{what} on {address}" for what, address in answer.listeners.items())
        more = [
            ("Real time", _pace(answer)),
            ("Listening", "" if answer.state.has_ended else served),
            ("Held", held),
            ("Error", answer.error),
            ("Run id", answer.run_id),
            ("Run file", answer.run_file),
        ]
        show(facts([*status_facts(answer), *(row for row in more if row[1])]))
    return isinstance(answer, Receipt) or answer.state is not RunState.FAILED


def _client(arguments: Namespace) -> Client:
    return Client(
        arguments.address,
        run_id=arguments.run,
        timeout_s=None,
        connect_timeout_s=5,
        token=_token(arguments.token_file) if arguments.token_file else None,
        tls_ca=arguments.tls_ca,
        tls_cert=arguments.tls_cert,
        tls_key=arguments.tls_key,
    )


def _token(path: Path) -> str:
    if str(path).startswith(PREFIX) and not path.exists():  # the usual message would repeat it
        raise InputError("--token-file takes the file that holds a token, not the token")
    if not (token := read_text(path).strip()):
        raise InputError(f"{path}: there is no token in it")
    return token


def _pace(status: Status) -> str:
    if not status.speed:
        return ""
    late = f"{1000 * status.lateness_s:.2f} ms, at worst {1000 * status.worst_lateness_s:.2f} ms"
    return f"speed {status.speed:g}; {status.overruns} overran; lateness {late}"


def _list(signals: list[Signal], as_json: bool) -> bool:
    if as_json:
        print(json_text({"signals": [asdict(signal) for signal in signals]}))
        return True
    rows = []
    for signal in signals:
        choices = ", ".join(f"{code} {label}" for code, label in signal.choices.items())
        meaning = f"{signal.description}: {choices}" if choices else signal.description
        rows.append((signal.name, signal.unit, "yes" if signal.writable else "", meaning))
    show(table(None, ["signal", "unit", "settable", "meaning"], rows, left=4))
    return True


def _get(client: Client, arguments: Namespace) -> bool:
    sample = client.get(*arguments.patterns)
    if arguments.json:
        print(json_text(asdict(sample)))
    else:
        shown = _shown(sample, client.signals(*arguments.patterns))
        failure = [("no solution", sample.failure)] if sample.failure else []
        when = ("time", f"{clock(sample.time_s)} (step {sample.step})")
        show(facts([when, *failure, *shown.items()]))
    return sample.failure is None


def _step(client: Client, arguments: Namespace) -> Status:
    """Also shows what happened in those steps."""
    if arguments.json:
        return client.step(arguments.count)
    first = client.status().steps
    # Opened first: after its last step, a run's own server stays only for streams that are open.
    samples = client.stream("system.*", from_step=first)
    status = client.step(arguments.count)
    for sample in islice(samples, status.steps - first):
        _print_events(sample)
    return status


def _watch(client: Client, arguments: Namespace) -> bool:
    """A line per step until the run ends, or until Ctrl-C."""
    patterns = arguments.patterns or ["system.*"]
    signals = client.signals(*patterns)
    samples = client.stream(*patterns, from_step=arguments.from_step)
    headers = [signal.name.rsplit(".", 1) for signal in signals]  # the element, then the quantity
    widths = [8, *(max(9, *map(len, header)) for header in headers)]

    def print_row(*cells: str) -> None:
        print(*map(str.rjust, cells, widths), sep="  ", flush=True)

    if not arguments.json:
        for time, names in zip(("", "time"), zip(*headers, strict=True), strict=True):
            print_row(time, *names)
    on_signal(SIGINT, default_int_handler)
    with suppress(KeyboardInterrupt):
        for sample in samples:
            if arguments.json:
                print(json_text(asdict(sample)), flush=True)
            else:
                _print_events(sample)
                print_row(clock(sample.time_s), *_shown(sample, signals).values())
    return True


def _print_events(sample: Sample) -> None:
    for event in sample.events:
        print(f"{clock(sample.time_s)}  {event.kind}: {printable(event.text)}")


def _shown(sample: Sample, signals: list[Signal]) -> Mapping[str, str]:
    def text(signal: Signal) -> str:
        value = sample[signal.name]
        labels = (label for code, label in signal.choices.items() if code == value)
        return next(labels, number(signal.name, value))

    return {signal.name: text(signal) for signal in signals}
