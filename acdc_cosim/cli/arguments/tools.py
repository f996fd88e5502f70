"""`validate` and `convert`."""

from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from ...formats.dialects import DIALECTS
from .common import add_command, case_options


def add_commands(commands: Any) -> None:
    about = "recompute published results, and compare"
    validate = add_command(commands, "validate", "validate.validate", about)
    validate.add_argument("sources", nargs="*", metavar="SOURCE", help="only these (default: all)")
    validate.add_argument("--all", action="store_true", help="show every figure")

    about = "write a case in another format"
    _convert_options(add_command(commands, "convert", "convert.convert", about, json=False))


def _convert_options(command: ArgumentParser) -> None:
    case_options(command, "IN")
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
