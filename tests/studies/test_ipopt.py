"""Both builds of Ipopt, against the same references."""

import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from pytest import approx

import acdc_cosim as ac
from acdc_cosim.solvers import ipopt, ipopt_backends
from acdc_cosim.solvers.callbacks import Callbacks
from acdc_cosim.solvers.ipopt_backends import CHOICE, NAMES, in_casadi
from acdc_cosim.solvers.kernel import KernelTerm
from acdc_cosim.solvers.system import OBJECTIVE, System


@pytest.fixture(params=NAMES)
def backend(request, monkeypatch):
    monkeypatch.setenv(CHOICE, request.param)


def _problem_71(a, b, c, d):
    return {
        "cost": a * d * (a + b + c) + c,
        "product": a * b * c * d,
        "norm": a**2 + b**2 + c**2 + d**2,
    }


def hock_schittkowski():
    system = System()
    x = system.new_variables(4, [1, 5, 5, 1])
    system.free(x)
    system.bound(x, 1, 5)
    product, norm = (system.new_rows(name, [0]) for name in ("the product", "the norm"))
    system.limit(product, 25, np.inf, where=True)
    system.require(norm, 40, where=True)
    rows = {"cost": np.array([OBJECTIVE]), "product": product, "norm": norm}
    system.add(KernelTerm(_problem_71, list(x[:, None]), **rows))
    return system


def test_the_optimum_and_multipliers_are_the_known_ones(backend):
    optimum = ipopt.minimise(hock_schittkowski())
    assert optimum.x == approx([1, 4.7429996, 3.8211500, 1.3794083], abs=1e-6)
    assert optimum.multipliers[1:] == approx([-0.5522937, 0.1614686], abs=1e-6)
    assert optimum.lower_multipliers == approx([1.0878712, 0, 0, 0], abs=1e-6)
    assert optimum.upper_multipliers == approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("case", "cost_per_h"),  # PGLib's baseline
    [
        ("pglib_opf_case30_ieee.m", 8.2085e3),
        ("api/pglib_opf_case24_ieee_rts__api.m", 1.6122e5),
        ("sad/pglib_opf_case14_ieee__sad.m", 2.7768e3),
    ],
)
def test_published_optima_are_reached_from_cold_and_from_warm(backend, pglib, case, cost_per_h):
    study = ac.OptimalPowerFlow(ac.read_case(pglib / "opf" / case))
    cold = study.solve().objective
    assert cold == approx(cost_per_h, rel=5e-5)
    assert study.solve(load_scale=0.99).objective < cold
    assert study.solve().objective == approx(cold, rel=1e-7)


def test_failures_are_told_apart(backend):
    system = hock_schittkowski()
    system.require(np.array([2]), 3, where=True)
    with pytest.raises(ipopt.InfeasibleError, match="furthest from being met is the"):
        ipopt.minimise(system)
    system = hock_schittkowski()
    system.x[0] = np.nan
    with pytest.raises(ac.NoSolutionError, match="is not a number"):
        ipopt.minimise(system)


def test_an_options_file_is_ignored_and_nothing_is_printed(backend, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipopt.opt").write_text("max_iter 0\nprint_level 5\n")
    assert ipopt.minimise(hock_schittkowski()).x[0] == approx(1)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", ["objective", "constraints", "gradient", "jacobian", "hessian"])
@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
def test_an_error_in_a_callback_is_raised(backend, monkeypatch, capfd, name, error):
    def fail(*_):
        raise error

    system = hock_schittkowski()
    with monkeypatch.context() as patch, pytest.raises(error):
        patch.setattr(Callbacks, name, fail)
        ipopt.minimise(system)
    assert list(system.x) == [1, 5, 5, 1]
    assert capfd.readouterr() == ("", "")
    assert ipopt.minimise(system).x[0] == approx(1)


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
def test_ctrl_c_ends_a_solve_wherever_it_strikes(backend, pglib, capfd):
    network = ac.read_case(pglib / "opf" / "pglib_opf_case118_ieee.m")
    study, before = ac.OptimalPowerFlow(network), signal.getsignal(signal.SIGINT)
    cost_per_h = study.solve().objective
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    try:
        for delay_s in np.linspace(0.01, 0.04, 6):
            timer = threading.Timer(delay_s, os.kill, [os.getpid(), signal.SIGINT])
            with pytest.raises(KeyboardInterrupt):
                timer.start()
                for _ in range(50):
                    ac.OptimalPowerFlow(network).solve()
            timer.join()
    finally:
        signal.signal(signal.SIGINT, before)
    assert capfd.readouterr() == ("", "")
    assert study.solve().objective == approx(cost_per_h)


def test_threads_may_solve_side_by_side(backend):
    with ThreadPoolExecutor(3) as pool:
        optima = list(pool.map(ipopt.minimise, [hock_schittkowski() for _ in range(6)]))
    assert [each.x[1] for each in optima] == approx([4.7429996] * 6)


def test_cyipopt_stands_in_where_casadi_has_no_ipopt(monkeypatch):
    monkeypatch.setattr(in_casadi, "_FILES", ("libnone.so",))
    monkeypatch.setattr(ipopt_backends, "_loaded", ipopt_backends._loaded.__wrapped__)
    monkeypatch.delenv(CHOICE, raising=False)
    assert ipopt_backends.chosen_backend().__module__.endswith("in_cyipopt")
    monkeypatch.setenv(CHOICE, "casadi")
    with pytest.raises(ac.InputError, match=f"{CHOICE}: CasADi's Ipopt does not load: .* libnone"):
        ipopt.minimise(hock_schittkowski())


def test_an_unknown_choice_is_refused(monkeypatch):
    monkeypatch.setenv(CHOICE, "cyipop")
    with pytest.raises(ac.InputError, match=f"{CHOICE}: .*'cyipop'.*cyipopt"):
        ipopt.minimise(hock_schittkowski())


def test_cyipopt_is_not_loaded_unless_it_is_used(monkeypatch):
    monkeypatch.delenv(CHOICE, raising=False)
    script = (
        "import sys, acdc_cosim as ac; ac.OptimalPowerFlow(ac.read_case('two-area')).solve();"
        "sys.exit('cyipopt' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True, timeout=60)
