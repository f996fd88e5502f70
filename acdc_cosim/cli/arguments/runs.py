"""The commands that make and read runs."""

from pathlib import Path
from typing import Any

from .common import add_command
from .federation import NAMES, broker_options
from .service import PATTERNS, listen_options, scenario_options


def add_commands(commands: Any) -> None:
    run = add_command(commands, "run", "run.run", "run a scenario")
    scenario_options(run)
    run.add_argument(
        "--out", type=Path, metavar="FILE", help="run file (default: a new one in runs/)"
    )
    about = "an .html page with the run's main signals and events"
    run.add_argument("--plot", type=Path, metavar="FILE", help=about)
    run.add_argument("--overwrite", action="store_true", help="replace these files if they exist")
    run.add_argument("--without", choices=["schemes"], help="arm no remedial action scheme")
    listen_options(run, None)
    about = "a federate that you start yourself. Give it again for more"
    run.add_argument("--outside", action="append", choices=NAMES, metavar="NAME", help=about)
    broker_options(run, required=False)

    export = add_command(commands, "export", "export.export", "write a run as CSV", json=False)
    export.add_argument("run", type=Path, metavar="RUN", help="a run file")
    export.add_argument("--events", action="store_true", help="list the events, not the signals")
    export.add_argument("patterns", nargs="*", default=[], metavar="SIGNAL", help=PATTERNS)
