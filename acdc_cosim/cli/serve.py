"""`serve`, and the server of any command that takes `--listen`."""

import sys
import time
from argparse import Namespace
from typing import TYPE_CHECKING

from ..errors import InputError
from .interruptions import POLL_S, interruptions

if TYPE_CHECKING:  # a run that does not listen loads no gRPC
    from ..control.runs import Runs
    from ..control.server import Server


def serve(arguments: Namespace) -> bool:
    from ..control.runs import Runs

    if not arguments.data.is_dir():
        raise InputError(f"{arguments.data}: there is no such folder")
    runs = Runs(arguments.data.resolve(), insecure=arguments.insecure)
    with (
        interruptions() as received,
        open_server(runs, arguments) as server,
    ):
        announce(server.start())
        told: dict[str, bool] = {}
        while not received:
            for status in runs.statuses():
                if told.get(status.run_id) != (ended := status.state.has_ended):
                    told[status.run_id] = ended
                    news = f"{status.state} {status.error}".strip() if ended else "started"
                    print(f"run {status.run_id}: {news}", file=sys.stderr, flush=True)
            time.sleep(POLL_S)
        runs.close(f"the server was {received[0]}")
    return True


def open_server(runs: "Runs", arguments: Namespace) -> "Server":
    from ..control.server import Server

    return Server(runs, arguments.listen, insecure=arguments.insecure)


def announce(address: str) -> None:
    print(f"listening on {address}", file=sys.stderr, flush=True)
