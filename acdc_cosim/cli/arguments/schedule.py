"""`schedule`."""

from pathlib import Path
from typing import Any

from .common import (
    add_command,
    batch_options,
    numbers,
    outage_options,
    plot_options,
    study_options,
)
from .scopf import security_options


def add_commands(commands: Any) -> None:
    about = "find the best dispatch over several periods, with ramp limits and storage"
    command = add_command(commands, "schedule", "schedule.schedule", about)
    study_options(command)
    about = "a CSV file with a row per period, and columns such as demand, wind and zone.1"
    command.add_argument("--periods", type=Path, required=True, metavar="FILE", help=about)
    about = "how long each period lasts (default: 3600)"
    command.add_argument("--period-length", type=float, default=3600, metavar="SECONDS", help=about)
    about = "how much of its rating a generator without a ramp limit may move in an hour"
    command.add_argument("--ramp", type=float, metavar="PCT", help=about)
    about = "each generator's MW in the period before the first, or 'case' for their set-points"
    command.add_argument("--start", type=_start, metavar="MW,...", help=about)
    about = "the least share of its capacity that a store ends with (default: as it started)"
    command.add_argument("--final-energy", type=float, metavar="PCT", help=about)
    outage_options(command, "none")
    security_options(command)
    plot_options(command, "the powers, prices and stored energy")
    command.add_argument("--all", action="store_true", help="show every period's outages")
    batch_options(command)


def _start(text: str) -> str | list[float]:
    return text if text == "case" else numbers(text)
