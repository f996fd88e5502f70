"""The commands for federates that others start."""

from argparse import ArgumentParser, ArgumentTypeError
from pathlib import Path
from typing import Any

from .common import add_command, count
from .service import listen_options

NAMES = "ac", "mtdc", "hpfc", "wind", "dispatcher"


def add_commands(commands: Any) -> None:
    about = "run one federate on a HELICS broker"
    federate = add_command(commands, "federate", "federate.federate", about)
    federate.add_argument("name", choices=NAMES, metavar="NAME", help=", ".join(NAMES))
    about = "to run alone, with no supervisor (default: the supervisor sends its own)"
    federate.add_argument("scenario", nargs="?", metavar="SCENARIO", help=about)
    broker_options(federate, required=True)
    about = "instead of the scenario's duration"
    federate.add_argument("--steps", type=count, metavar="N", help=about)
    about = "wait for a client before the first step"
    federate.add_argument("--paused", action="store_true", help=about)
    about = "keep the signals that it owns in this run file"
    federate.add_argument("--out", type=Path, metavar="FILE", help=about)
    federate.add_argument("--overwrite", action="store_true", help="replace that file if it exists")
    listen_options(federate, None)

    about = "write the files from which 'helics run' starts a scenario"
    export = add_command(
        commands, "export-helics", "export_helics.export_helics", about, json=False
    )
    export.add_argument("scenario", metavar="SCENARIO", help="a .toml file or a bundled name")
    export.add_argument("folder", type=Path, metavar="FOLDER", help="where the files go")
    about = "where the broker is to listen (default: the scenario's, or 127.0.0.1:23404)"
    export.add_argument("--broker", metavar="ADDR", help=about)
    about = "instead of the scenario's duration"
    export.add_argument("--steps", type=count, metavar="N", help=about)
    export.add_argument("--overwrite", action="store_true", help="replace files that exist")
    about = "allow addresses that are not loopback"
    export.add_argument("--insecure", action="store_true", help=about)


def broker_options(command: ArgumentParser, *, required: bool) -> None:
    where = command.add_mutually_exclusive_group(required=required)
    where.add_argument("--broker", metavar="ADDR", help="join the HELICS broker at HOST:PORT")
    about = "join the broker that this HELICS configuration file names"
    where.add_argument("--config", type=Path, metavar="FILE", help=about)
    about = "the port to which that broker connects back (default: a free one)"
    command.add_argument("--port", type=_port, default=0, metavar="N", help=about)


def _port(text: str) -> int:
    if not (text.isascii() and text.isdigit() and len(text) < 6 and int(text) < 2**16):
        raise ArgumentTypeError(f"'{text}' is not a port")
    return int(text)
