"""An AC OPF of a PGLib case, built and solved. Neither side's time includes reading the file."""

from collections.abc import Iterator
from copy import deepcopy
from functools import partial
from math import log

import numpy as np
from pypower.api import opf, ppoption

from acdc_cosim import OptimalPowerFlow, read_case

from .casadi_model import CasadiModel, Case, pglib_path, read_matrices
from .comparison import Comparison

# PYPOWER takes half a minute a round, so its row can be run, or left out, on its own.
CASES = "case1354_pegase", "case2869_pegase", "case1354_pegase+pypower"
_GEN_COLUMNS = 21  # with fewer, PYPOWER takes a case for version 1 and drops its angle limits


def comparisons(case: str) -> Iterator[Comparison]:
    """The answer is the objective's logarithm, so a difference is relative."""
    name, _, peer = case.partition("+")
    path = pglib_path(name)
    network, matrices = read_case(path), read_matrices(path)
    row = partial(
        Comparison,
        "OPF, build and solve",
        name,
        ours=lambda _: log(OptimalPowerFlow(network).solve().objective),
    )
    if peer:
        theirs = partial(_pypower, matrices)
        yield row("PYPOWER", 0.07, theirs=theirs, tolerance=1e-6, rounds=3, warm_up=0)
    else:
        theirs = partial(_casadi, matrices)
        yield row("CasADi and Ipopt", 0.7, theirs=theirs, tolerance=1e-6, rounds=5)


def _casadi(case: Case, _: int) -> float:
    return log(CasadiModel(case).solve().objective)


def _pypower(case: Case, _: int) -> float:
    case = deepcopy(case)
    case["gen"] = np.pad(case["gen"], [(0, 0), (0, _GEN_COLUMNS - case["gen"].shape[1])])
    found = opf(case, ppoption(VERBOSE=0, OUT_ALL=0))
    return log(found["f"]) if found["success"] else np.nan
