"""Commands and their options. Nothing here imports a heavy library, so `--help` is quick."""

import sys
from argparse import Action, ArgumentParser
from typing import Any, NoReturn

from ...errors import InputError
from . import (
    contingency,
    federation,
    planning,
    ras,
    runs,
    schedule,
    scopf,
    service,
    stability,
    studies,
    tools,
    tscopf,
)


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.print_usage(sys.stderr)
        raise InputError(message)


class _Version(Action):
    def __call__(self, parser: ArgumentParser, *_: Any) -> None:
        from importlib.metadata import version

        print(parser.prog, version("acdc-cosim"))
        parser.exit()


def parser() -> ArgumentParser:
    top = _Parser(
        prog="acdc-cosim",
        description="Co-simulation of hybrid AC/DC grids over HELICS, controlled over gRPC.",
        epilog="Exit codes: 0 done, 1 no solution or a failed run, 2 bad input.",
        allow_abbrev=False,
    )
    top.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = top.add_subparsers(required=True, metavar="COMMAND")
    analyses = studies, contingency, scopf, stability, tscopf, schedule, ras, planning
    for group in runs, service, federation, *analyses, tools:
        group.add_commands(commands)
    return top
