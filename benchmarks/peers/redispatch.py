"""An OPF solved again after every load has changed by 1 %. The peer is built once too."""

from collections.abc import Iterator
from itertools import accumulate
from math import log
from operator import mul

from acdc_cosim import OptimalPowerFlow, read_case

from .casadi_model import CasadiModel, pglib_path, read_matrices
from .comparison import Comparison

CASES = "case1354_pegase", "case2869_pegase"
# The first round is cold and not timed. The loads then go both ways, and no level comes twice.
_CHANGES = 1, 1.01, 1.01, 1.01, 0.99, 0.99, 0.99, 0.99, 0.99, 0.99


def comparisons(case: str) -> Iterator[Comparison]:
    """The answer is the objective's logarithm, so a difference is relative."""
    path = pglib_path(case)
    ours, theirs = OptimalPowerFlow(read_case(path)), CasadiModel(read_matrices(path))
    scales = list(accumulate(_CHANGES, mul))
    yield Comparison(
        "Re-dispatch after a 1 % load change",
        case,
        "CasADi and Ipopt, from cold",
        0.2,
        ours=lambda number: log(ours.solve(load_scale=scales[number]).objective),
        theirs=lambda number: log(theirs.solve(scales[number]).objective),
        tolerance=1e-6,
        rounds=len(scales) - 1,
    )
