"""`tscopf`."""

from pathlib import Path
from typing import Any

from .common import add_command, plot_options, study_options
from .faults import fault_options


def add_commands(commands: Any) -> None:
    about = "find the best dispatch that stays in synchronism after faults"
    command = add_command(commands, "tscopf", "tscopf.tscopf", about)
    study_options(command)
    fault_options(command)
    command.add_argument(
        "--method",
        choices=["auto", "global", "trajectory", "sensitivity"],
        default="auto",
        help="the conventional global form, approach I (a reference trajectory) or approach II "
        "(the margin's sensitivity); auto goes on to the next if one stalls (default)",
    )
    command.add_argument("--objective", choices=["cost", "losses"], default="cost")
    about = "try no clearing times beyond the fault's own, which is slow with power electronics"
    command.add_argument("--no-cct", action="store_true", help=about)
    about = "save the case with the dispatch's set-points, as .toml"
    command.add_argument("--out", type=Path, metavar="FILE", help=about)
    plot_options(command, "the swings from the plain optimum and from this dispatch")
    command.add_argument("--all", action="store_true", help="show every table")
