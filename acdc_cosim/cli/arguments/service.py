"""The commands that serve and steer runs."""

from argparse import SUPPRESS, ArgumentParser
from pathlib import Path
from typing import Any

from ...formats.address import DEFAULT_ADDRESS
from .common import add_command, count, move_options

PATTERNS = "signal names, or patterns like 'bus.*.vm_pu' (default: all)"
# A client's, each in a file.
_CREDENTIALS = {
    "token_file": "holds the token (default: the variable ACDC_COSIM_TOKEN)",
    "tls_ca": "use TLS, and trust the certificates in this PEM file",
    "tls_cert": "the client's certificate, for mutual TLS",
    "tls_key": "its private key",
}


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
        help="the only folder from which clients can run scenarios; run files go to its runs/, "
        "and uploads to its uploads/ (default: this folder)",
    )
    about = "let scenarios that are no uploads have [modbus], peers or [federation]"
    serve.add_argument("--allow-listeners", action="store_true", help=about)

    about = "print a new token, and add its digest to a server's file of tokens"
    token = add_command(commands, "token", "token.token", about, json=False)
    token.add_argument("name", metavar="NAME", help="whose it is")
    about = "an observer can only read"
    token.add_argument("--role", choices=["observer", "operator"], required=True, help=about)
    about = "the server's file, which is made if it is missing"
    token.add_argument("--tokens", type=Path, required=True, metavar="FILE", help=about)

    about = "steer a run over gRPC"
    _ctl_commands(commands.add_parser("ctl", help=about, description=about, allow_abbrev=False))


def _ctl_commands(ctl: ArgumentParser) -> None:
    _connection_options(ctl)
    ctl.set_defaults(address=DEFAULT_ADDRESS, run="", json=False, **dict.fromkeys(_CREDENTIALS))
    actions = ctl.add_subparsers(required=True, metavar="ACTION")

    def action(name: str, about: str) -> ArgumentParser:
        added = add_command(actions, name, "ctl.ctl", about, json=False)
        added.set_defaults(action=name)
        _connection_options(added)
        return added

    scenario_options(action("start", "start a run on a server"))
    action("runs", "list the server's live and past runs")
    upload = action("upload", "send scenarios, cases and profiles to the server's uploads/")
    about = "a file, or a folder to send with all such files in it"
    upload.add_argument("paths", nargs="+", type=Path, metavar="PATH", help=about)
    fetch = action("fetch", "copy the run file from the server")
    about = "where to (default: RUN_ID.sqlite)"
    fetch.add_argument("path", nargs="?", type=Path, metavar="FILE", help=about)
    for sender in upload, fetch:
        sender.add_argument("--overwrite", action="store_true", help="replace a file that exists")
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
    for option, about in (
        ("--tls-cert", "serve gRPC over TLS, with the certificate in this PEM file"),
        ("--tls-key", "its private key"),
        ("--tls-client-ca", "take only clients with a certificate that this one has signed"),
        ("--tokens", "take only clients with a token from this file; see 'acdc-cosim token'"),
    ):
        command.add_argument(option, type=Path, metavar="FILE", help=about)
    about = "allow addresses that are not loopback: for HELICS, for Modbus, and for gRPC without "
    command.add_argument("--insecure", action="store_true", help=f"{about}TLS and tokens")


def _connection_options(command: ArgumentParser) -> None:
    """Taken before or after the action, so the action's parser must set no defaults."""
    about = f"the server (default: {DEFAULT_ADDRESS})"
    command.add_argument("--address", default=SUPPRESS, metavar="ADDR", help=about)
    command.add_argument(
        "--run", default=SUPPRESS, metavar="ID", help="the run (default: the newest)"
    )
    command.add_argument("--json", action="store_true", default=SUPPRESS, help="print JSON")
    for name, about in _CREDENTIALS.items():
        option = f"--{name.replace('_', '-')}"
        command.add_argument(option, type=Path, default=SUPPRESS, metavar="FILE", help=about)
