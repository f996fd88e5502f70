"""`export`."""

import csv
import re
import sys
from argparse import Namespace

from ..errors import listing, printable
from ..runtime.run_file import Recording

# Where a spreadsheet would start a formula, also one that splits lines at semicolons or tabs.
_FORMULA = re.compile(r"""(?:^|(?<=[;\t\n]))(?=[ "]*+[-+=@])""")


def export(arguments: Namespace) -> bool:
    file, writer = Recording(arguments.run), csv.writer(sys.stdout, lineterminator="\n")
    if arguments.events:
        time_s = file.scenario().time_s
        writer.writerow(["time_s", "kind", "text"])
        writer.writerows((_exact(time_s(e.step)), e.kind, _as_text(e.text)) for e in file.events())
        return True
    names, failed_s = file.signals(*arguments.patterns), []
    writer.writerow(["time_s", *names])
    for step in file.steps(*names):
        writer.writerow(map(_exact, [step.time_s, *step.values.tolist()]))
        if step.failure is not None:
            failed_s.append(_exact(step.time_s))
    if failed_s:
        print(f"warning: no solution at {listing(failed_s)} s, so results are nan", file=sys.stderr)
    if file.status != "finished":
        print(f"warning: the run is not complete; its status is {file.status}", file=sys.stderr)
    return True


def _exact(value: float) -> str:
    return repr(value + 0.0).removesuffix(".0")  # adding zero drops the sign of -0.0


def _as_text(text: str) -> str:
    return _FORMULA.sub("'", printable(text))
