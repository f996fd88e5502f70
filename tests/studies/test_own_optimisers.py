"""Newton's method on the augmented Lagrangian, and the steps that re-dispatch without Ipopt."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from support.physics import assert_balanced
from support.processes import cli, cli_json

import acdc_cosim as ac
from acdc_cosim.formats.own_case import from_document
from acdc_cosim.network.limits import violations
from acdc_cosim.published import SOURCES
from acdc_cosim.solvers import interior, ipopt
from acdc_cosim.solvers.augmented import AugmentedNewton
from acdc_cosim.solvers.kernel import KernelTerm
from acdc_cosim.solvers.kkt import Kkt
from acdc_cosim.solvers.ldl import Ldl
from acdc_cosim.solvers.system import OBJECTIVE, System
from acdc_cosim.studies.dispatch_problem import DispatchProblem

both_methods = pytest.mark.parametrize("method", ["direct", "newton"])


@pytest.fixture
def without_ipopt(monkeypatch):
    def solve(study, *arguments, **options):
        with monkeypatch.context() as patch:
            patch.setattr(ipopt, "_run", lambda *_: pytest.fail("Ipopt was called"))
            return study.solve(*arguments, **options)

    return solve


def assert_same(found, expected):
    assert found.objective == approx(expected.objective, rel=1e-7)
    for name, values in expected.columns().items():
        if values.dtype.kind == "f":
            within = 1e-5 if name.endswith("_pu") else 2e-3
            assert found.columns()[name] == approx(values, abs=within, nan_ok=True), name


def papers_studies():
    """The first of each case is always run."""
    seen = set()
    for study in (each for source in SOURCES.values() for each in source.studies):
        if not study.congestion_price:
            marks = [pytest.mark.thorough] * (study.case in seen)
            yield pytest.param(study, id=study.title, marks=marks)
            seen.add(study.case)


@pytest.mark.parametrize("study", list(papers_studies()))
def test_newton_reaches_ipopts_optimum_alone(study, without_ipopt):
    network = study.network()
    newton = ac.OptimalPowerFlow(network, study.objective, method="newton")
    found = without_ipopt(newton)
    assert_same(found, ac.OptimalPowerFlow(network, study.objective).solve())
    assert_balanced(network, found.columns())
    assert violations(network, found.columns()) == []
    assert 0 < newton.newton_iterations <= (15 if study in SOURCES["kazemtabrizi"].studies else 200)


@pytest.mark.thorough
def test_newton_comes_back_from_a_negative_current(without_ipopt):
    network = ac.read_case("ieee30-mtdc")
    newton, direct = (
        ac.OptimalPowerFlow(network, "losses", set_points="pinned", method=method)
        for method in ("newton", "direct")
    )
    assert without_ipopt(newton).objective == approx(direct.solve().objective, rel=1e-6)


def test_the_command_counts_iterations_and_says_when_it_fails():
    found = cli_json("opf", "kazemtabrizi8", "--method", "newton")
    assert found["objective"] == approx(834.6291, abs=1e-3)
    assert 3 <= found["newton_iterations"] <= 15
    too_weak = "--set", "branch.1.rating_mva=1"
    error = cli("opf", "kazemtabrizi9", "--method", "newton", *too_weak, code=1).stderr
    assert "Newton's method found no optimum in" in error
    assert "furthest from being met is the rating of branch 1. The method 'direct'" in error


@both_methods
def test_a_study_goes_on_after_a_failure(method):
    network = ac.read_case("kazemtabrizi9")
    study = ac.OptimalPowerFlow(network, method=method)
    first = study.solve()
    with pytest.raises(ac.NoSolutionError):
        study.solve(load_scale=3)
    assert_same(study.solve(), first)


@both_methods
def test_solving_again_finds_the_limits_that_now_bind(method, pglib, without_ipopt):
    network = ac.read_case(pglib / "opf" / "pglib_opf_case39_epri.m")
    study = ac.OptimalPowerFlow(network, method=method)
    at_most = {tuple(study.solve().generators.p_mw > network.generators.p_max_mw - 1e-3)}
    for scale in 1.01, 0.9, 0.7:
        found = without_ipopt(study, load_scale=scale)
        assert_same(found, ac.OptimalPowerFlow(network).solve(load_scale=scale))
        at_most.add(tuple(found.generators.p_mw > network.generators.p_max_mw - 1e-3))
    assert len(at_most) > 1


def test_a_dispatch_depends_on_the_past_only_through_the_last_optimum(without_ipopt):
    def loaded(p_mw):
        return ac.with_changes(ac.read_case("two-area-mtdc"), {"load.1.p_set_mw": p_mw})

    running, restored = DispatchProblem(loaded(967), 1), DispatchProblem(loaded(967), 1)
    for p_mw in 967, 900:
        running.solve(loaded(p_mw), "cost")
    restored.last_optimum = running.last_optimum
    for problem in running, restored:
        without_ipopt(problem, loaded(940), "cost")
    np.testing.assert_equal(vars(restored.last_optimum), vars(running.last_optimum))


def two_buses(load_mw, rating_mva, cheap_mw):
    """Units at 10, 20 and 50 $/MWh. The dearest is at the load, behind two equal lines."""
    unit = {"p_min_mw": 0, "p_max_mw": 500, "q_min_mvar": -200, "q_max_mvar": 200}
    line = {"from_bus": 1, "to_bus": 2, "x_pu": 0.1, "rating_mva": rating_mva}
    document = {
        "name": "two buses",
        "base_mva": 100,
        "bus": [{"id": 1, "slack": True}, {"id": 2}],
        "load": [{"bus": 2, "p_set_mw": load_mw}],
        "generator": [
            unit | {"bus": 1, "cost_per_mwh": 10, "p_max_mw": cheap_mw},
            unit | {"bus": 1, "cost_per_mwh": 20},
            unit | {"bus": 2, "cost_per_mwh": 50},
        ],
        "branch": [line, line],
    }
    return from_document(document)


@both_methods
def test_prices_where_the_binding_limits_depend_on_each_other(method, without_ipopt):
    study = ac.OptimalPowerFlow(two_buses(90, 50, 200), method=method)
    study.solve()
    for load_mw, prices in (110, [10, 50]), (120, [10, 50]), (95, [10, 10]):
        found = without_ipopt(study, two_buses(load_mw, 50, 200))
        assert found.buses.price_per_mwh == approx(prices, abs=1e-5)


@both_methods
def test_prices_at_and_beside_a_corner_of_the_cost(method, without_ipopt):
    study = ac.OptimalPowerFlow(two_buses(90, 500, 100), method=method)
    study.solve()
    for load_mw, least, most in (100, 10, 20), (100.01, 20, 20), (100, 10, 20), (99.99, 10, 10):
        prices = without_ipopt(study, two_buses(load_mw, 500, 100)).buses.price_per_mwh
        assert prices == approx(prices.clip(least, most), abs=1e-4)


def _bowl(a, b, *, bend):
    return {"cost": bend * a**2 + (b - 2) ** 2}


def bowl():
    """Within the unit square, so the optimum is at (0, 1) while `bend` is positive."""
    system = System()
    a, b = system.new_variables(1), system.new_variables(1)
    for each in a, b:
        system.free(each)
        system.bound(each, -1, 1)
    term = system.add(KernelTerm(_bowl, [a, b], cost=np.array([OBJECTIVE])))
    term.set(bend=1)
    return system, term, AugmentedNewton().minimise(system)


def test_a_saddle_is_not_taken_for_an_optimum():
    system, term, near = bowl()
    assert near.x == approx([0, 1], abs=1e-8)
    assert interior.follow(Kkt(system), near).x == approx([0, 1], abs=1e-8)
    term.set(bend=-1)
    system.x[:] = 0, 0.5
    assert interior.follow(Kkt(system), near) is None
    assert list(system.x) == [0, 0.5]
    assert abs(AugmentedNewton().minimise(system).x) == approx([1, 1], abs=1e-8)


def test_each_optimality_condition_is_checked():
    system, _, optimum = bowl()
    kkt = Kkt(system)
    right = kkt.begin(optimum)  # the limits are a and b from below, and then from above
    assert kkt.holds(right)
    unsteady, slack_but_pushing, pulling = [0, 0, 0, 1e-6], [1e-6, 0, 1e-6, 0], [-1e-9, 0, -1e-9, 0]
    for change in unsteady, slack_but_pushing, pulling:
        assert not kkt.holds(right._replace(limits=right.limits + change))
    point = kkt.point
    for broken in (
        {"excess": point.excess * [0, 1, 1, 1] + [1e-7, 0, 0, 0]},
        {"mismatch": np.ones(1)},
    ):
        kkt.point = replace(point, **broken)
        assert not kkt.holds(right)


def test_ipopt_takes_over_where_the_steps_give_up(monkeypatch):
    network = ac.read_case("kazemtabrizi9")
    study = ac.OptimalPowerFlow(network)
    study.solve()
    monkeypatch.setattr(interior, "_MOST_STEPS", 1)
    monkeypatch.setattr(interior.IpoptWithShortcut, "minimise", lambda *_: pytest.fail("from cold"))
    found = study.solve(load_scale=1.2)
    monkeypatch.undo()
    assert_same(found, ac.OptimalPowerFlow(network).solve(load_scale=1.2))


@pytest.mark.parametrize("seed", range(5))
def test_the_factors_count_negative_eigenvalues(seed):
    random = np.random.default_rng(seed)
    half = np.tril(random.normal(size=(30, 30)) * (np.eye(30) + (random.random((30, 30)) < 0.15)))
    matrix, entries = half + np.tril(half, -1).T, half.nonzero()
    factors = Ldl(30, entries)
    assert factors.factor(half[entries]) == (np.linalg.eigvalsh(matrix) < 0).sum()
    assert matrix @ factors.solve(np.ones(30)) == approx(np.ones(30))
    assert factors.factor(half[entries] * (entries[0] != entries[1])) is None
