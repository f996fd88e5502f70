"""`serve`, and the server of any command that takes `--listen`."""

import gc
import sys
import time
from argparse import Namespace
from typing import TYPE_CHECKING

from ..errors import InputError
from ..runtime.watchdog import watched
from .interruptions import POLL_S, interruptions

if TYPE_CHECKING:  # a run that does not listen loads no gRPC
    from ..control.runs import Runs
    from ..control.server import Server


def serve(arguments: Namespace) -> bool:
    from ..control.data_folder import DataFolder
    from ..control.runs import Runs

    folder = DataFolder(arguments.data, allow_listeners=arguments.allow_listeners)
    for secret in filter(None, (arguments.tokens, arguments.tls_key)):
        folder.require_outside(secret)
    runs = Runs(folder, insecure=arguments.insecure)
    with (
        interruptions() as received,
        open_server(runs, arguments) as server,
        watched(),
    ):
        gc.freeze()  # the libraries' objects would make each collection a pause for live runs
        announce(server.start())
        live: set[str] = set()
        while not received:
            live = _sweep(runs, live)
            time.sleep(POLL_S)
        runs.close(f"the server was {received[0]}")
        _sweep(runs, live)
    return True


def _sweep(runs: "Runs", known: set[str]) -> set[str]:
    """Tells of runs that have begun or ended, and returns the live ones."""
    statuses = runs.sweep()
    for status in statuses:
        news = ["started"] if status.run_id not in known else []
        news += [f"{status.state} {status.error}".strip()] if status.state.has_ended else []
        for each in news:
            print(f"run {status.run_id}: {each}", file=sys.stderr, flush=True)
    live = {status.run_id for status in statuses if not status.state.has_ended}
    if len(live) < len(statuses):
        gc.collect()  # a run's parts refer to each other, and an idle server would never collect
    return live


def require_listening(arguments: Namespace) -> None:
    """Without a server, these would guard nothing while they seem to."""
    for name in "tls_cert", "tls_key", "tls_client_ca", "tokens":
        if getattr(arguments, name) and not arguments.listen:
            raise InputError(f"--{name.replace('_', '-')} is for gRPC, and needs --listen")


def open_server(runs: "Runs", arguments: Namespace) -> "Server":
    from ..control.server import Server
    from ..control.tls import server_credentials
    from ..control.tokens import Tokens

    tls = server_credentials(arguments.tls_cert, arguments.tls_key, arguments.tls_client_ca)
    tokens = Tokens(arguments.tokens) if arguments.tokens else None
    return Server(runs, arguments.listen, tls=tls, tokens=tokens, insecure=arguments.insecure)


def announce(address: str) -> None:
    print(f"listening on {address}", file=sys.stderr, flush=True)
