"""Commands and their options."""

import sys
from argparse import SUPPRESS, Action, ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any, NoReturn

from ..control.address import DEFAULT_ADDRESS
from ..errors import InputError
from ..formats.dialects import DIALECTS

_PATTERNS = "signal names, or patterns like 'bus.*.vm_pu' (default: all)"
_CASE = "a MATPOWER .m or .mat file, a PSS/E .raw file, a .toml case, or a bundled name"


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

    run = _command(commands, "run", "run.run", "run a scenario")
    _scenario_options(run)
    run.add_argument(
        "--out", type=Path, metavar="FILE", help="run file (default: a new one in runs/)"
    )
    run.add_argument("--overwrite", action="store_true", help="replace the run file if it exists")
    _listen_options(run, None)

    serve = _command(commands, "serve", "run.serve", "serve gRPC; clients start runs", json=False)
    _listen_options(serve, DEFAULT_ADDRESS)
    serve.add_argument(
        "--data",
        type=Path,
        default=Path(),
        metavar="FOLDER",
        help="the only folder from which clients can run scenarios; run files go to its runs/ "
        "(default: this folder)",
    )

    about = "steer a run over gRPC"
    _ctl_commands(commands.add_parser("ctl", help=about, description=about, allow_abbrev=False))

    export = _command(commands, "export", "export.export", "write a run as CSV", json=False)
    export.add_argument("run", type=Path, metavar="RUN", help="a run file")
    export.add_argument("--events", action="store_true", help="list the events, not the signals")
    export.add_argument("patterns", nargs="*", default=[], metavar="SIGNAL", help=_PATTERNS)

    pf = _command(commands, "pf", "studies.power_flow", "solve a power flow")
    pf.add_argument(
        "--limits", action="store_true", help="enforce generator, converter and FACTS limits"
    )
    pf.add_argument(
        "--shared-slack", action="store_true", help="share the imbalance among generators"
    )
    opf = _command(commands, "opf", "studies.optimal_power_flow", "solve an optimal power flow")
    _opf_options(opf)
    about = "find how much load can be added at a bus"
    loadability = _command(commands, "loadability", "loadability.loadability", about)
    _loadability_options(loadability)
    about = "weigh an HPFC's converter sizes against what they save"
    rating = _command(commands, "rating", "rating.rating", about)
    _rating_options(rating)
    for study in pf, opf, loadability, rating:
        _study_options(study)
    for study in pf, opf, loadability:
        study.add_argument(
            "--without", choices=["hpfc"], help="take all HPFCs out, and join each one's buses"
        )
        study.add_argument("--all", action="store_true", help="show long tables, and every column")

    about = "recompute published results, and compare"
    validate = _command(commands, "validate", "validate.validate", about)
    validate.add_argument("sources", nargs="*", metavar="SOURCE", help="only these (default: all)")
    validate.add_argument("--all", action="store_true", help="show every figure")

    about = "write a case in another format"
    _convert_options(_command(commands, "convert", "convert.convert", about, json=False))
    return top


def _study_options(command: ArgumentParser) -> None:
    _case_options(command, "CASE")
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
    _plot_options(command, "the P-V curve, with and without HPFCs, and their modes")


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
        type=_numbers,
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
    _plot_options(command, "cost, saving and net against size")


def _added_load_options(command: ArgumentParser) -> None:
    command.add_argument("--bus", type=int, required=True, metavar="N", help="where load is added")
    about = "between points (default: to suit the case)"
    command.add_argument("--step", type=float, metavar="MW", help=about)
    about = "the added load's reactive part; 0.33 is a power factor of 0.95 (default: 0)"
    command.add_argument("--mvar-per-mw", type=float, default=0.0, metavar="X", help=about)


def _plot_options(command: ArgumentParser, what: str) -> None:
    command.add_argument("--plot", type=Path, metavar="FILE", help=f"an .html page with {what}")
    command.add_argument("--overwrite", action="store_true", help="replace that file if it exists")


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
        choices=["direct", "ac-equivalent"],
        default="direct",
        help="one AC/DC problem (default), or a series of AC-only ones",
    )
    about = "with an HPFC's converters active, keep the best of N starts (default: 4)"
    command.add_argument("--starts", type=_count, metavar="N", help=about)
    command.add_argument(
        "--export",
        type=Path,
        metavar="FILE",
        help="write the AC-only equivalent as a MATPOWER .m or .mat case",
    )
    command.add_argument("--overwrite", action="store_true", help="replace that file if it exists")


def _case_options(command: ArgumentParser, name: str) -> None:
    command.add_argument("case", metavar=name, help=_CASE)
    command.add_argument("--dc", metavar="FILE", help="MatACDC's DC file for a MATPOWER case")
    command.add_argument(
        "--fubm-loss",
        choices=["squared", "linear"],
        default="squared",
        help="what ALPHA2 of a MATPOWER-FUBM case multiplies: the squared current, as in that "
        "program (default), or the current",
    )


def _convert_options(command: ArgumentParser) -> None:
    _case_options(command, "IN")
    about = f"the new file; its suffix gives the format: {', '.join(DIALECTS)}"
    command.add_argument("out", type=Path, metavar="OUT", help=about)
    command.add_argument(
        "--dialect",
        metavar="NAME",
        help=f"of .m and .mat: {', '.join(DIALECTS['.m'])} (default: by the case's DC elements; "
        f"matacdc adds a file OUT_dc). Of .raw: {', '.join(sorted(DIALECTS['.raw']))} "
        f"(default: {DIALECTS['.raw'][0]})",
    )
    command.add_argument(
        "--lossy", action="store_true", help="warn of what the format cannot hold, and write it"
    )
    command.add_argument("--overwrite", action="store_true", help="replace OUT if it exists")


def _ctl_commands(ctl: ArgumentParser) -> None:
    _connection_options(ctl)
    ctl.set_defaults(address=DEFAULT_ADDRESS, run="", json=False)
    actions = ctl.add_subparsers(required=True, metavar="ACTION")

    def action(name: str, about: str) -> ArgumentParser:
        added = _command(actions, name, "ctl.ctl", about, json=False)
        added.set_defaults(action=name)
        _connection_options(added)
        return added

    _scenario_options(action("start", "start a run on a server"))
    action("status", "tell where the run stands")
    action("pause", "pause after the step in progress")
    action("step", "do some steps and pause").add_argument(
        "count", nargs="?", type=_count, default=1
    )
    action("resume", "go on")
    action("stop", "end the run after the step in progress")
    listed = action("signals", "describe signals")
    get = action("get", "read signals at the last step")
    watch = action("watch", "print signals at every step")
    watch.add_argument("--from-step", type=int, metavar="N", help="start at a past step")
    for reader in listed, get, watch:
        reader.add_argument("patterns", nargs="*", metavar="SIGNAL", help=_PATTERNS)
    hold = action("set", "hold set-points and switch elements, all at one step")
    hold.add_argument(
        "values", nargs="+", metavar="NAME=VALUE", help="as in branch.9.in_service=false"
    )
    hold.add_argument(
        "--release", action="append", default=[], metavar="SIGNAL", help="at the same step"
    )
    action("release", "hand held signals back").add_argument("names", nargs="+", metavar="SIGNAL")
    objective = action("objective", "change what the dispatcher minimises")
    objective.add_argument("objective", choices=["cost", "losses"])
    action("dispatch", "ask for a dispatch at the next step")


def _command(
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
    return lambda arguments: getattr(import_module(f".{module}", __package__), function)(arguments)


def _scenario_options(command: ArgumentParser) -> None:
    about = "a .toml file or a bundled name (default: demo)"
    command.add_argument("scenario", nargs="?", default="demo", metavar="SCENARIO", help=about)
    command.add_argument(
        "--steps", type=_count, metavar="N", help="instead of the scenario's duration"
    )
    command.add_argument(
        "--monolithic", action="store_true", help="one Newton system, without HELICS"
    )
    command.add_argument(
        "--paused", action="store_true", help="wait for a client before the first step"
    )


def _listen_options(command: ArgumentParser, default: str | None) -> None:
    about = f"serve gRPC at HOST:PORT, such as {DEFAULT_ADDRESS}; port 0 takes a free one"
    command.add_argument("--listen", default=default, metavar="ADDR", help=about)
    command.add_argument(
        "--insecure", action="store_true", help="allow an address that is not loopback"
    )


def _connection_options(command: ArgumentParser) -> None:
    """Taken before or after the action, so the action's parser must set no defaults."""
    about = f"the server (default: {DEFAULT_ADDRESS})"
    command.add_argument("--address", default=SUPPRESS, metavar="ADDR", help=about)
    command.add_argument(
        "--run", default=SUPPRESS, metavar="ID", help="the run (default: the newest)"
    )
    command.add_argument("--json", action="store_true", default=SUPPRESS, help="print JSON")


def _count(text: str) -> int:
    if not (text.isascii() and text.isdigit() and 0 < int(text) < 2**32):
        raise ArgumentTypeError(f"expected a positive whole number, not '{text}'")
    return int(text)


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise ArgumentTypeError(f"expected numbers like 0.02,0.04, not '{text}'") from None
