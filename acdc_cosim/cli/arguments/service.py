"""The commands that serve and steer runs."""

from argparse import SUPPRESS, ArgumentParser
from pathlib import Path
from typing import Any

from ...formats.address import DEFAULT_ADDRESS
from .common import add_command, count, move_options

PATTERNS = "signal names, or patterns like 'bus.*.vm_pu' (default: all)"


def add_commands(commands: Any) -> None:
    serve = add_command(
        commands, "serve", "serve.serve", "serve gRPC; clients start runs", json=False
    )
    listen_options(serve, DEFAULT_ADDRESS)
    serve.add_argument(
        "--data",
        type=Path,
        default=Path(),
        metavar="FOLDER",
        help="the only folder from which clients can run scenarios; run files go to its runs/ "
        "(default: this folder)",
    )

    about = "steer a run over gRPC"
    _ctl_commands(commands.add_parser("ctl", help=about, description=about, allow_abbrev=False))


def _ctl_commands(ctl: ArgumentParser) -> None:
    _connection_options(ctl)
    ctl.set_defaults(address=DEFAULT_ADDRESS, run="", json=False)
    actions = ctl.add_subparsers(required=True, metavar="ACTION")

    def action(name: str, about: str) -> ArgumentParser:
        added = add_command(actions, name, "ctl.ctl", about, json=False)
        added.set_defaults(action=name)
        _connection_options(added)
        return added

    scenario_options(action("start", "start a run on a server"))
    action("status", "tell where the run stands")
    action("pause", "pause after the step in progress")
    action("step", "do some steps and pause").add_argument(
        "count", nargs="?", type=count, default=1
    )
    action("resume", "go on")
    action("stop", "end the run after the step in progress")
    listed = action("signals", "describe signals")
    get = action("get", "read signals at the last step")
    watch = action("watch", "print signals at every step")
    watch.add_argument("--from-step", type=int, metavar="N", help="start at a past step")
    for reader in listed, get, watch:
        reader.add_argument("patterns", nargs="*", metavar="SIGNAL", help=PATTERNS)
    hold = action("set", "hold set-points and switch elements, all at one step")
    hold.add_argument(
        "values", nargs="+", metavar="NAME=VALUE", help="as in branch.9.in_service=false"
    )
    hold.add_argument(
        "--release", action="append", default=[], metavar="SIGNAL", help="at the same step"
    )
    action("release", "hand held signals back").add_argument("names", nargs="+", metavar="SIGNAL")
    objective = action("objective", "change what the dispatcher minimises")
    objective.add_argument("objective", choices=["cost", "losses"])
    mode = action("mode", "change how the dispatcher guards against outages")
    mode.add_argument("mode", choices=["opf", "preventive", "corrective", "worst_case", "stable"])
    about = (
        "an element, as in branch.3, or a whole kind. Give it again for more (default: as before)"
    )
    mode.add_argument("--outage", action="append", default=[], metavar="NAME", help=about)
    move_options(mode)
    horizon = action("horizon", "change how far the dispatcher looks ahead")
    about = "a whole number of dispatch periods, the present one included; 0 for none"
    horizon.add_argument("horizon_s", type=float, metavar="SECONDS", help=about)
    action("dispatch", "ask for a dispatch at the next step")


def scenario_options(command: ArgumentParser) -> None:
    about = "a .toml file or a bundled name (default: demo)"
    command.add_argument("scenario", nargs="?", default="demo", metavar="SCENARIO", help=about)
    command.add_argument(
        "--steps", type=count, metavar="N", help="instead of the scenario's duration"
    )
    command.add_argument(
        "--monolithic", action="store_true", help="one Newton system, without HELICS"
    )
    command.add_argument(
        "--paused", action="store_true", help="wait for a client before the first step"
    )
    command.add_argument("--realtime", action="store_true", help="keep pace with the wall clock")
    command.add_argument(
        "--speed", type=float, metavar="X", help="keep pace with X times the wall clock"
    )


def listen_options(command: ArgumentParser, default: str | None) -> None:
    about = f"serve gRPC at HOST:PORT, such as {DEFAULT_ADDRESS}; port 0 takes a free one"
    command.add_argument("--listen", default=default, metavar="ADDR", help=about)
    command.add_argument(
        "--insecure", action="store_true", help="allow an address that is not loopback"
    )


def _connection_options(command: ArgumentParser) -> None:
    """Taken before or after the action, so the action's parser must set no defaults."""
    about = f"the server (default: {DEFAULT_ADDRESS})"
    command.add_argument("--address", default=SUPPRESS, metavar="ADDR", help=about)
    command.add_argument(
        "--run", default=SUPPRESS, metavar="ID", help="the run (default: the newest)"
    )
    command.add_argument("--json", action="store_true", default=SUPPRESS, help="print JSON")
