"""Prints a row per fault, and fails if any run hangs, leaves or loses something, or differs."""

import sys
import traceback
from argparse import ArgumentParser
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

from .plans import PLANS
from .trial import trial, unbroken


def main():
    parser = ArgumentParser(prog="campaign", description=__doc__)
    parser.add_argument("--faults", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--at-once", type=int, default=2, help="runs side by side")
    arguments = parser.parse_args()
    with TemporaryDirectory() as top, ThreadPoolExecutor(arguments.at_once) as pool:
        references = dict(
            zip(PLANS, pool.map(unbroken, PLANS, [Path(top)] * len(PLANS)), strict=True)
        )

        def attempt(seed):
            name = list(PLANS)[seed % len(PLANS)]
            (folder := Path(top, str(seed))).mkdir()
            try:
                found = trial(name, seed, folder, references[name])
            except Exception:
                print(f"{seed:4} {name:11} FAILED\n{traceback.format_exc()}", flush=True)
                return None
            print(
                f"{seed:4} {name:11} {found.fault} {found.victim:11} after {found.steps:3} steps, "
                f"ended in {found.ended_in_s:4.1f} s, resumed to {found.difference_pu:.0e} p.u.",
                flush=True,
            )
            return found

        seeds = range(arguments.first_seed, arguments.first_seed + arguments.faults)
        passed = list(filter(None, pool.map(attempt, seeds)))
    print(f"{len(passed)} of {len(seeds)} faults were survived")
    return int(len(passed) < len(seeds))


sys.exit(main())
