"""`replay`."""

import sys
from argparse import Namespace
from dataclasses import asdict

from ..errors import InputError
from ..report.console import clock, json_text
from ..runtime.replay import TOLERANCE_PU, Replay
from ..runtime.run_file import Recording


def replay(arguments: Namespace) -> bool:
    file = Recording(arguments.run)
    again, largest, steps = Replay(file), None, 0
    for name in again.stand_ins:
        print(f"warning: our federate '{name}' stands in for the outside one", file=sys.stderr)
    for found in again.differences():
        steps += 1
        largest = found if largest is None or found.size_pu > largest.size_pu else largest
        if found.size_pu > TOLERANCE_PU:
            break
    if largest is None:
        raise InputError(f"{file.path}: the run has no step")
    is_same = largest.size_pu <= TOLERANCE_PU
    if arguments.json:
        result = {"status": "same" if is_same else "different", "steps": steps}
        print(json_text(result | {"largest": asdict(largest) if largest.size_pu else None}))
    elif is_same:
        how = f"within {largest.size_pu:.1e} p.u." if largest.size_pu else "to the last bit"
        print(f"{steps} steps of {len(again.names)} signals are the same, {how}")
    if not is_same:
        when = clock(file.scenario().time_s(largest.step))
        print(
            f"error: the replay differs from step {largest.step} ({when}) on: {largest.signal} is "
            f"{largest.replayed:.9g}, and was {largest.recorded:.9g}",
            file=sys.stderr,
        )
    return is_same
