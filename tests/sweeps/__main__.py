"""Prints a row per case, and fails if any misses its reference."""

import os
import sys
import time
import warnings
from argparse import ArgumentParser
from fnmatch import fnmatch

from acdc_cosim import Error, InputWarning
from acdc_cosim.runtime.environment import ONE_THREAD

from . import Outcome


def main():
    os.environ.update(ONE_THREAD)  # before numpy loads
    from . import matpower_cases, pglib_cases

    sweeps = {
        "matpower": (matpower_cases.names, matpower_cases.check),
        "hvdc": (lambda: pglib_cases.HVDC_COSTS_PER_H, pglib_cases.check_hvdc),
        "opf": (pglib_cases.baseline_costs_per_h, pglib_cases.check_opf),
    }
    parser = ArgumentParser(prog="sweeps", description=__doc__)
    parser.add_argument("sweeps", nargs="*", metavar="SWEEP", help=", ".join(sweeps))
    parser.add_argument("--only", default="*", metavar="PATTERN", help="as in 'case3*'")
    arguments = parser.parse_args()
    if wrong := set(arguments.sweeps) - set(sweeps):
        parser.error(f"there is no sweep {min(wrong)}; there are {', '.join(sweeps)}")
    warnings.simplefilter("ignore", InputWarning)
    passed = []
    for sweep in arguments.sweeps or sweeps:
        names, check = sweeps[sweep]
        passed += [run(sweep, name, check) for name in names() if fnmatch(name, arguments.only)]
    print(f"{sum(passed)} of {len(passed)} cases pass")
    return 0 if passed and all(passed) else 1


def run(sweep, name, check):
    start_s = time.perf_counter()
    try:
        outcome = check(name)
    except Error as error:
        outcome = Outcome(False, str(error))
    verdict, took_s = "ok" if outcome.passed else "MISS", time.perf_counter() - start_s
    print(f"{sweep:9}{name:28}{verdict:5}{took_s:6.1f} s  {outcome.detail}", flush=True)
    return outcome.passed


sys.exit(main())
