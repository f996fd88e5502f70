"""`ras`."""

from pathlib import Path
from typing import Any

from .common import add_command, batch_options, move_options, study_options


def add_commands(commands: Any) -> None:
    ras = add_command(commands, "ras", "ras.ras", "check or compute remedial action schemes")
    study_options(ras)
    about = "the schemes to check (default: compute them by corrective SCOPF)"
    ras.add_argument("--schemes", type=Path, metavar="FILE", help=about)
    about = "check them from the optimal dispatch, not from the case's set-points"
    ras.add_argument("--opf", action="store_true", help=about)
    about = "what the dispatch minimises (default: cost)"
    ras.add_argument("--objective", choices=["cost", "losses"], default="cost", help=about)
    about = (
        "an outage to compute a scheme for, or to try thresholds with: an element, as in branch.3, "
        "or a whole kind. Give it again for more (default: all)"
    )
    ras.add_argument("--outage", action="append", metavar="NAME", help=about)
    move_options(ras)
    about = "save the computed schemes, with the set-points that they hold for"
    ras.add_argument("--out", type=Path, metavar="FILE", help=about)
    ras.add_argument("--overwrite", action="store_true", help="replace that file if it exists")
    batch_options(ras)
