"""The studies of the intact grid."""

from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from .common import add_command, count, numbers, plot_options, study_options


def add_commands(commands: Any) -> None:
    pf = add_command(commands, "pf", "studies.power_flow", "solve a power flow")
    pf.add_argument(
        "--limits", action="store_true", help="enforce generator, converter and FACTS limits"
    )
    pf.add_argument(
        "--shared-slack", action="store_true", help="share the imbalance among generators"
    )
    pf.add_argument(
        "--flat-start", action="store_true", help="start from 1 p.u., not from the case's voltages"
    )
    opf = add_command(commands, "opf", "studies.optimal_power_flow", "solve an optimal power flow")
    _opf_options(opf)
    about = "find how much load can be added at a bus"
    loadability = add_command(commands, "loadability", "loadability.loadability", about)
    _loadability_options(loadability)
    about = "weigh an HPFC's converter sizes against what they save"
    rating = add_command(commands, "rating", "rating.rating", about)
    _rating_options(rating)
    for study in pf, opf, loadability, rating:
        study_options(study)
    for study in pf, opf, loadability:
        study.add_argument(
            "--without", choices=["hpfc"], help="take all HPFCs out, and join each one's buses"
        )
        study.add_argument("--all", action="store_true", help="show long tables, and every column")


def _opf_options(command: ArgumentParser) -> None:
    command.add_argument("--objective", choices=["cost", "losses"], default="cost")
    command.add_argument(
        "--set-points",
        choices=["case", "pinned", "free"],
        default="case",
        help="keep or optimise those of converters and FACTS devices (default: as the case says)",
    )
    command.add_argument(
        "--method",
        choices=["direct", "newton", "ac-equivalent"],
        default="direct",
        help="one AC/DC problem by Ipopt (default), the same by Newton's method on the augmented "
        "Lagrangian, or a series of AC-only problems",
    )
    about = "with an HPFC's converters active, keep the best of N starts (default: 4)"
    command.add_argument("--starts", type=count, metavar="N", help=about)
    command.add_argument(
        "--export",
        type=Path,
        metavar="FILE",
        help="write the AC-only equivalent as a MATPOWER .m or .mat case",
    )
    command.add_argument("--overwrite", action="store_true", help="replace that file if it exists")


def _loadability_options(command: ArgumentParser) -> None:
    _added_load_options(command)
    about = "the generator that serves it, counted from 1 in file order (default: the slack)"
    command.add_argument("--generator", type=int, metavar="N", help=about)
    command.add_argument(
        "--method",
        choices=["pf", "opf"],
        default="pf",
        help="power flows up to the nose (default), or the best dispatch within all limits",
    )
    command.add_argument(
        "--no-q-limits", action="store_true", help="ignore the generators' reactive limits"
    )
    plot_options(command, "the P-V curve, with and without HPFCs, and their modes")


def _rating_options(command: ArgumentParser) -> None:
    _added_load_options(command)
    command.add_argument(
        "--peak",
        type=float,
        metavar="MW",
        help="the added load at the peak of the year (default: the last step that the case can "
        "serve without the device)",
    )
    command.add_argument(
        "--duration",
        type=Path,
        metavar="FILE",
        help="a load-duration curve or a load time series, as CSV (default: equal weights)",
    )
    about = "that file's load; several are added up"
    command.add_argument("--column", action="append", default=[], metavar="NAME", help=about)
    command.add_argument(
        "--sizes",
        type=numbers,
        metavar="PU,PU,...",
        help="the converters' voltage ratings (default: 0.01,0.02,...,0.10)",
    )
    command.add_argument("--hpfc", type=int, metavar="N", help="which device, if there are several")
    for name, unit, about in [
        ("--converter-price", "PRICE", "in $ per MVA (default: 50000)"),
        ("--shunt-price", "PRICE", "in $ per Mvar (default: 10000)"),
        ("--installation-factor", "X", "the installed cost over that of the hardware (default: 2)"),
        ("--years", "N", "how many years' savings count, undiscounted (default: 1)"),
    ]:
        command.add_argument(name, type=float, metavar=unit, help=about)
    plot_options(command, "cost, saving and net against size")


def _added_load_options(command: ArgumentParser) -> None:
    command.add_argument("--bus", type=int, required=True, metavar="N", help="where load is added")
    about = "between points (default: to suit the case)"
    command.add_argument("--step", type=float, metavar="MW", help=about)
    about = "the added load's reactive part; 0.33 is a power factor of 0.95 (default: 0)"
    command.add_argument("--mvar-per-mw", type=float, default=0.0, metavar="X", help=about)
