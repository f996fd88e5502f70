"""`plan` and `sweep`."""

from argparse import ArgumentParser
from typing import Any

from .common import add_command, batch_options, count, numbers, plot_options, study_options


def add_commands(commands: Any) -> None:
    about = "compare designs by generation, congestion and converter cost"
    _plan_options(add_command(commands, "plan", "planning.plan", about))
    about = "solve an optimal power flow at each of several DC voltages"
    _sweep_options(add_command(commands, "sweep", "planning.sweep", about))


def _plan_options(command: ArgumentParser) -> None:
    study_options(command)
    about = "the other designs; every option applies to each"
    command.add_argument("others", nargs="*", default=[], metavar="CASE", help=about)
    for name, unit, about in [
        ("--congestion-price", "PRICE", "in $/h per unit of the severity index (default: 1000)"),
        ("--converter-price", "PRICE", "in $ per MW (default: 10000)"),
        ("--converter-mw", "MW", "price every converter at this size (default: its rating)"),
        ("--opex-share", "X", "a converter's yearly running cost over its price (default: 0.75)"),
        ("--discount-rate", "X", "per year (default: 0.09)"),
        ("--years", "N", "the converters' lifetime (default: 25)"),
    ]:
        command.add_argument(name, type=float, metavar=unit, help=about)
    about = "on each cost-congestion front, with its ends (default: 11)"
    command.add_argument("--points", type=count, metavar="N", help=about)
    command.add_argument(
        "--set-points",
        choices=["case", "pinned", "free"],
        help="keep or optimise those of converters and FACTS devices (default: as each case says)",
    )
    plot_options(command, "the fronts and the parts of each total")
    batch_options(command)


def _sweep_options(command: ArgumentParser) -> None:
    study_options(command)
    about = "the DC reference voltages (default: 13 from 0.9555 to 1.06)"
    command.add_argument("--voltages", type=numbers, metavar="PU,PU,...", help=about)
    about = "the reference of a DC grid; give it again for more (default: one in every DC grid)"
    command.add_argument("--converter", type=int, action="append", metavar="N", help=about)
    about = "voltages whose share of the buses to give; give it again for more (default: five)"
    command.add_argument("--band", type=numbers, action="append", metavar="PU,PU", help=about)
    about = "what to minimise (default: cost, if the case has costs)"
    command.add_argument("--objective", choices=["cost", "losses"], help=about)
    plot_options(command, "the results and the spread of voltages against the reference")
    batch_options(command)
