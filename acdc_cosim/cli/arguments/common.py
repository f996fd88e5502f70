"""What several commands take."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

_CASE = "a MATPOWER .m or .mat file, a PSS/E .raw file, a .toml case, or a bundled name"
_MOVES = {
    "generator_pct": "of each generator's highest output (default: 10)",
    "converter_pct": "of each converter's rating, for P and for Q (default: 25)",
    "hpfc_pct": "of each HPFC's rating (default: 25)",
    "wind_pct": "of each wind farm's rating, downwards (default: 0)",
    "voltage_pu": "of the AC and DC voltage set-points (default: 0)",
}


def add_command(
    group: Any, name: str, target: str, about: str, *, json: bool = True
) -> ArgumentParser:
    command: ArgumentParser = group.add_parser(
        name, help=about, description=about, allow_abbrev=False
    )
    command.set_defaults(command=_loaded_when_run(target))
    if json:
        command.add_argument("--json", action="store_true", help="print one JSON object")
    return command


def _loaded_when_run(target: str) -> Callable[[Namespace], bool]:
    module, function = target.split(".")
    return lambda arguments: getattr(import_module(f"..{module}", __package__), function)(arguments)


def case_options(command: ArgumentParser, name: str) -> None:
    command.add_argument("case", metavar=name, help=_CASE)
    command.add_argument("--dc", metavar="FILE", help="MatACDC's DC file for a MATPOWER case")
    command.add_argument("--dyr", metavar="FILE", help="PSS/E's machine data for a .raw case")
    command.add_argument(
        "--fubm-loss",
        choices=["squared", "linear"],
        default="squared",
        help="what ALPHA2 of a MATPOWER-FUBM case multiplies: the squared current, as in that "
        "program (default), or the current",
    )


def study_options(command: ArgumentParser) -> None:
    case_options(command, "CASE")
    command.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="change a value of the case, as in branch.3.in_service=false",
    )
    command.add_argument(
        "--branch-limit",
        choices=["mva", "current"],
        help="what the ratings of all branches limit (default: as the case says)",
    )


def plot_options(command: ArgumentParser, what: str) -> None:
    command.add_argument("--plot", type=Path, metavar="FILE", help=f"an .html page with {what}")
    command.add_argument("--overwrite", action="store_true", help="replace that file if it exists")


def outage_options(command: ArgumentParser, default: str) -> None:
    command.add_argument(
        "--outage",
        action="append",
        metavar="NAME",
        help="an element, as in branch.3, or a whole kind: branch, generator, converter, dc_line "
        f"or hpfc. Give it again for more (default: {default})",
    )
    about = "share the imbalance among generators (default: the slack takes it)"
    command.add_argument("--shared-slack", action="store_true", help=about)


def move_options(command: ArgumentParser) -> None:
    group = command.add_argument_group("how far an action may move set-points")
    for name, about in _MOVES.items():
        what, unit = name.split("_")
        group.add_argument(
            f"--{what}-move", dest=name, type=float, metavar=unit.upper(), help=about
        )


def given_moves(arguments: Namespace) -> dict[str, float]:
    return {name: value for name in _MOVES if (value := getattr(arguments, name)) is not None}


def batch_options(command: ArgumentParser) -> None:
    about = "how many local processes share the work (default: one per core)"
    command.add_argument("--workers", type=count, metavar="N", help=about)
    about = "use the Dask cluster with this scheduler, as in tcp://HOST:8786"
    command.add_argument("--dask", metavar="ADDR", help=about)
    about = "keep finished work in this file, and skip it when the command is given again"
    command.add_argument("--checkpoint", type=Path, metavar="FILE", help=about)


def count(text: str) -> int:
    if not (text.isascii() and text.isdigit() and 0 < int(text) < 2**32):
        raise ArgumentTypeError(f"expected a positive whole number, not '{text}'")
    return int(text)


def numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise ArgumentTypeError(f"expected numbers like 0.02,0.04, not '{text}'") from None
