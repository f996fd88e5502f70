"""The environment that solvers run in."""

import os

# One thread keeps results reproducible, and keeps five processes from fighting over the cores.
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")

TOKEN_VARIABLE = "ACDC_COSIM_TOKEN"


def child_environment() -> dict[str, str]:
    """Without a client's secret, which no child needs."""
    return {name: text for name, text in os.environ.items() if name != TOKEN_VARIABLE} | ONE_THREAD
