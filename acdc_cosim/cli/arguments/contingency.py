"""`contingency`."""

from pathlib import Path
from typing import Any

from .common import add_command, batch_options, outage_options, study_options


def add_commands(commands: Any) -> None:
    about = "solve a power flow after each outage, and rank the outages"
    command = add_command(commands, "contingency", "contingency.contingency", about)
    study_options(command)
    outage_options(command, "all of them")
    command.add_argument(
        "--dispatch",
        choices=["case", "opf"],
        default="case",
        help="the set-points before the outage: the case's (default), or its optimum's",
    )
    about = "what that optimum minimises (default: cost)"
    command.add_argument("--objective", choices=["cost", "losses"], help=about)
    about = "weighted wind and demand scenarios, as CSV; outages rank by their sum over these"
    command.add_argument("--scenarios", type=Path, metavar="FILE", help=about)
    command.add_argument("--all", action="store_true", help="show every outage, with its details")
    batch_options(command)
