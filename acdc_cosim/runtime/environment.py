"""The environment that solvers run in."""

# One thread keeps results reproducible, and keeps five processes from fighting over the cores.
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
