"""`ras`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from .common import add_command, batch_options, study_options

_MOVES = {
    "generator_pct": "of each generator's highest output",
    "converter_pct": "of each converter's rating",
    "hpfc_pct": "of each HPFC's rating",
    "wind_pct": "of each wind farm's rating, downwards",
    "voltage_pu": "of the AC and DC voltage set-points",
}


def add_commands(commands: Any) -> None:
    ras = add_command(commands, "ras", "ras.ras", "check or compute remedial action schemes")
    study_options(ras)
    about = "the schemes to check (default: compute them by corrective SCOPF)"
    ras.add_argument("--schemes", type=Path, metavar="FILE", help=about)
    about = "check them from the optimal dispatch, not from the case's set-points"
    ras.add_argument("--opf", action="store_true", help=about)
    about = "what the dispatch minimises (default: cost)"
    ras.add_argument("--objective", choices=["cost", "losses"], default="cost", help=about)
    about = (
        "an outage to compute a scheme for, or to try thresholds with: an element, as in branch.3, "
        "or a whole kind. Give it again for more (default: all)"
    )
    ras.add_argument("--outage", action="append", metavar="NAME", help=about)
    move_options(ras)
    about = "save the computed schemes, with the set-points that they hold for"
    ras.add_argument("--out", type=Path, metavar="FILE", help=about)
    ras.add_argument("--overwrite", action="store_true", help="replace that file if it exists")
    batch_options(ras)


def move_options(command: ArgumentParser) -> None:
    group = command.add_argument_group("how far an action may move set-points")
    for name, about in _MOVES.items():
        what, unit = name.split("_")
        group.add_argument(
            f"--{what}-move", dest=name, type=float, metavar=unit.upper(), help=about
        )


def given_moves(arguments: Namespace) -> dict[str, float]:
    return {name: value for name in _MOVES if (value := getattr(arguments, name)) is not None}
