"""`scopf`, and the options of whatever else dispatches securely."""

from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from .common import add_command, batch_options, move_options, numbers, outage_options, study_options


def add_commands(commands: Any) -> None:
    about = "find the best dispatch that withstands outages"
    command = add_command(commands, "scopf", "scopf.scopf", about)
    study_options(command)
    outage_options(command, "all elements")
    security_options(command)
    about = "weighted wind and demand scenarios, as CSV, that one schedule must be able to meet"
    command.add_argument("--scenarios", type=Path, metavar="FILE", help=about)
    about = "save the case with the dispatch's set-points, as .toml"
    command.add_argument("--out", type=Path, metavar="FILE", help=about)
    command.add_argument("--overwrite", action="store_true", help="replace that file if it exists")
    command.add_argument("--all", action="store_true", help="show every table, outage and action")
    batch_options(command)


def security_options(command: ArgumentParser) -> None:
    command.add_argument(
        "--mode",
        choices=["preventive", "corrective"],
        default="preventive",
        help="after an outage, set-points stay (default), or may change within the moves below",
    )
    command.add_argument("--objective", choices=["cost", "losses"], default="cost")
    move_options(command)
    about = "choose the slopes of the DC droops too, between these factors on the case's"
    command.add_argument("--droop-range", type=numbers, metavar="LOW,HIGH", help=about)
