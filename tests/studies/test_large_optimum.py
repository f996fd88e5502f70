"""The short cuts that large problems take lead to the optimum that the plain way finds."""

import numpy as np
import pytest
from pytest import approx

import acdc_cosim as ac
from acdc_cosim.network.limits import violations
from acdc_cosim.network.model import with_columns
from acdc_cosim.solvers import callbacks, ipopt
from acdc_cosim.solvers.ipopt_backends import CHOICE, NAMES
from acdc_cosim.solvers.kernel import KernelTerm
from acdc_cosim.solvers.system import OBJECTIVE, System
from acdc_cosim.studies.level_start import level_voltages
from acdc_cosim.studies.state_model import StateModel


@pytest.fixture
def rows_seen(monkeypatch):
    """How many rows each run of Ipopt was given."""
    counts, run = [], ipopt._run

    def counted(system, given, *rest):
        counts.append(given.rows.sum())
        return run(system, given, *rest)

    monkeypatch.setattr(ipopt, "_run", counted)
    return counts


def loaded(model, network):
    model.load(network, "cost")
    list(model.pins.stages())
    return model.system


@pytest.mark.parametrize("backend", NAMES)
def test_cost_and_prices_equal_those_of_the_plain_way(pglib, monkeypatch, rows_seen, backend):
    monkeypatch.setenv(CHOICE, backend)
    network = ac.read_case(pglib / "opf/pglib_opf_case588_sdet.m")
    heavier = with_columns(network, {"load.p_set_mw": 1.01 * network.loads.p_set_mw})
    model = StateModel(network)
    cold = ipopt.minimise(loaded(model, network))
    assert model.optimum(cold.multipliers).objective == approx(3.1314e5, rel=2e-5)  # PGLib's
    warm = model.optimum(ipopt.resume(loaded(model, heavier), cold).multipliers)
    monkeypatch.setattr(ipopt, "_LARGE", np.inf)
    plain = model.optimum(ipopt.minimise(loaded(model, heavier)).multipliers)
    assert len(rows_seen) == 3 and rows_seen[1] < rows_seen[0] < rows_seen[2]
    assert violations(heavier, warm.columns()) == []
    assert warm.objective == approx(plain.objective, rel=1e-8)
    assert warm.buses.price_per_mwh == approx(plain.buses.price_per_mwh, abs=1e-3)


def _distance(x, *, target):
    return {"cost": (x - target) ** 2, "value": x}


def capped_at_one():
    system = System()
    x, row = system.new_variables(1), system.new_rows("the cap", [0])
    system.free(x)
    system.limit(row, -np.inf, 1, where=True)
    return system, system.add(KernelTerm(_distance, [x], cost=np.array([OBJECTIVE]), value=row))


@pytest.mark.parametrize("warm", [False, True])
@pytest.mark.parametrize(
    ("target", "x", "multiplier", "runs"), [(0.9, 0.9, 0, [0]), (3, 1, 4, [0, 1])]
)
def test_a_row_left_out_comes_back_if_it_is_broken(
    monkeypatch, rows_seen, warm, target, x, multiplier, runs
):
    system, term = capped_at_one()
    near = ipopt.minimise(system)
    monkeypatch.setattr(ipopt, "_LARGE", 1)
    system.implied[1] = not warm
    term.set(target=target)
    found = ipopt.resume(system, near) if warm else ipopt.minimise(system)
    assert (found.x[0], found.multipliers[1]) == approx((x, multiplier), abs=1e-6)
    assert rows_seen[1:] == runs


def test_patterns_are_kept_until_the_structure_changes():
    system, term = capped_at_one()
    term.set(target=3)
    assert ipopt.minimise(system).x == approx([1])
    patterns = callbacks._LAST_PATTERNS[system]
    system.limit(np.array([1]), -np.inf, 2, where=True)
    assert ipopt.minimise(system).x == approx([2])
    assert callbacks._LAST_PATTERNS[system] is patterns
    system.limit(np.array([1]), -np.inf, 2, where=False)
    assert ipopt.minimise(system).x == approx([3])
    system.add(KernelTerm(_distance, [np.array([0])], cost=np.array([OBJECTIVE]))).set(target=5)
    assert ipopt.minimise(system).x == approx([4])


def test_the_level_start_drives_little_through_transformers(pglib):
    network = ac.read_case(pglib / "opf/pglib_opf_case1888_rte.m")
    model = StateModel(network)
    system, grid = loaded(model, network), model.grid
    assert system.x[grid.vm] == approx(level_voltages(network)[0])
    level = abs(system.values(system.x)[model.balances]).max()
    system.x[grid.vm], system.x[grid.va] = 1, 0
    assert level < abs(system.values(system.x)[model.balances]).max() / 50
