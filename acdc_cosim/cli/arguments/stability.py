"""`stability`."""

from pathlib import Path
from typing import Any

from .common import add_command, count, plot_options, study_options
from .faults import fault_options


def add_commands(commands: Any) -> None:
    about = "simulate a fault, and find its margin and critical clearing time"
    command = add_command(commands, "stability", "stability.stability", about)
    study_options(command)
    fault_options(command)
    start = command.add_mutually_exclusive_group()
    about = "start from the cheapest dispatch (default: from the case's power flow)"
    start.add_argument("--opf", action="store_true", help=about)
    about = "keep generators and devices within their limits in that power flow"
    start.add_argument("--limits", action="store_true", help=about)
    about = "the time step, from 0.001 to 0.02 (default: 0.01)"
    command.add_argument("--step", type=float, default=0.01, metavar="S", help=about)
    about = "for how long synchronism must hold (default: 10)"
    command.add_argument("--duration", type=float, default=10.0, metavar="S", help=about)
    about = "do not search for the critical clearing time, which is slow with power electronics"
    command.add_argument("--no-cct", action="store_true", help=about)
    about = "how many processes share that slow search (default: one per core)"
    command.add_argument("--workers", type=count, metavar="N", help=about)
    command.add_argument("--csv", type=Path, metavar="FILE", help="write the curves to this file")
    plot_options(command, "the swing curves, the power-angle curve and the DC voltages")
