"""The commands that make and read runs."""

from pathlib import Path
from typing import Any

from .common import add_command
from .federation import NAMES, broker_options
from .service import PATTERNS, listen_options, scenario_options


def add_commands(commands: Any) -> None:
    run = add_command(commands, "run", "run.run", "run a scenario")
    scenario_options(run)
    run.set_defaults(scenario=None)
    run.add_argument(
        "--out", type=Path, metavar="FILE", help="run file (default: a new one in runs/)"
    )
    about = "go on with this run file from its last step, in place of a scenario"
    run.add_argument("--resume", type=Path, metavar="RUN", help=about)
    about = "an .html page with the run's main signals and events"
    run.add_argument("--plot", type=Path, metavar="FILE", help=about)
    run.add_argument("--overwrite", action="store_true", help="replace these files if they exist")
    run.add_argument("--without", choices=["schemes"], help="arm no remedial action scheme")
    listen_options(run, None)
    about = "a federate that you start yourself. Give it again for more"
    run.add_argument("--outside", action="append", choices=NAMES, metavar="NAME", help=about)
    broker_options(run, required=False)

    about = "solve a stored run again, and confirm its values"
    replay = add_command(commands, "replay", "replay.replay", about)
    replay.add_argument("run", type=Path, metavar="RUN", help="a run file")

    export = add_command(commands, "export", "export.export", "write a run as CSV", json=False)
    export.add_argument("run", type=Path, metavar="RUN", help="a run file")
    export.add_argument("--events", action="store_true", help="list the events, not the signals")
    export.add_argument("patterns", nargs="*", default=[], metavar="SIGNAL", help=PATTERNS)
