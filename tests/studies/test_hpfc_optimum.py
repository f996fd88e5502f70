"""The HPFC in the optimal power flow. Reference values are from a separate Ipopt model."""

from itertools import product

import numpy as np
import pytest
from pytest import approx
from support.physics import assert_balanced
from support.solving import case

import acdc_cosim as ac
from acdc_cosim.devices.hpfc.optimised import series_voltages
from acdc_cosim.network.elements import HpfcMode
from acdc_cosim.network.holds import with_holds
from acdc_cosim.network.limits import violations
from acdc_cosim.network.model import Cell, with_columns
from acdc_cosim.network.state import HpfcLimit
from acdc_cosim.solvers import ipopt
from acdc_cosim.solvers.kernel import KernelTerm
from acdc_cosim.studies.dispatch_problem import STARTS, DispatchProblem
from acdc_cosim.studies.set_points import set_points, with_reserves

ADDED_MW = range(0, 421, 60)
COSTS_PER_H = [89624.3, 92441.8, 95287.9, 98192.7, 101280.9, 104499.5, 107891.2, 111544.8]
SAVINGS_PER_H = {
    0.01: [437.2, 460.7, 487.0, 542.5, 729.9, 965.5, 1133.8, 1340.3],
    0.04: [472.4, 494.6, 519.3, 573.8, 760.8, 984.9, 1194.3, 1477.6],
    0.06: [483.0, 505.3, 530.2, 584.9, 772.2, 997.7, 1211.9, 1504.5],
    0.10: [501.9, 524.6, 549.9, 605.3, 793.4, 1022.8, 1253.0, 1545.0],
}
# A bank whose best susceptance lies between two steps.
WIDE = {"b_max_mvar": 240, "bank_steps": 3}


def two_area(added_mw=0, **hpfc):
    return case({"load.2": {"p_set_mw": 1767 + added_mw}, "hpfc.1": hpfc}, "two-area")


def two_devices():
    """The second is at bus 12, in the upper corridor."""
    second = {"from_bus": 12, "to_bus": 14, "i_max_pu": 6, "v_series_max_pu": 0.04}
    return case(
        {"branch.10": {"from_bus": 14}, "hpfc.1": {"b_max_mvar": 240, "bank_steps": 2}},
        "two-area",
        bus=[{"id": 14}],
        hpfc=[second | {"b_max_mvar": 750, "bank_steps": 3}],
    )


def checked(network, state):
    """Within limits, true to the device's circuit, and where its set-points lead."""
    assert_balanced(network, state.columns())
    assert violations(network, state.columns()) == []
    found, table = state.hpfcs, network.hpfcs
    v = state.buses.vm_pu * np.exp(1j * np.radians(state.buses.va_deg))
    v1, v2 = (v[network.buses.rows_of(table[end])] for end in ("from_bus", "to_bus"))
    v_shunt = found.v_shunt_pu * np.exp(1j * np.radians(found.v_shunt_deg))
    into, out = (found.p_mw + 1j * found.q1_mvar) / v1, (found.p_mw + 1j * found.q2_mvar) / v2
    assert np.conj(into - out) == approx(1j * found.b_mvar * v_shunt, abs=1e-5)
    assert (abs(abs(v1 - v_shunt) - abs(v2 - v_shunt)) <= table.v_series_gap_pu + 1e-7).all()
    replay = ac.PowerFlow(with_columns(network, set_points(network, state)), limits=True).solve()
    assert replay.buses.vm_pu == approx(state.buses.vm_pu, abs=1e-6)
    assert replay.generators.p_mw == approx(state.generators.p_mw, abs=1e-3)
    assert list(replay.hpfcs.mode) == list(found.mode)
    assert list(replay.hpfcs.bank_step) == list(found.bank_step)
    assert violations(network, replay.columns()) == []
    return state


def best(network, objective="cost", **options):
    return checked(network, ac.OptimalPowerFlow(network, objective, **options).solve())


def holding(network, starts=STARTS, **values):
    holds = {Cell("hpfc", 0, name): value for name, value in values.items()}
    network = with_holds(network, holds)
    return checked(network, DispatchProblem(network, starts).solve(network, "cost", holds))


@pytest.fixture
def runs(monkeypatch):
    """Grows by one for each run of Ipopt."""
    made, run = [], ipopt._run
    monkeypatch.setattr(ipopt, "_run", lambda *given: made.append(None) or run(*given))
    return made


@pytest.fixture(scope="module")
def costs_without():
    return [best(two_area(mw, in_service=False)).objective for mw in ADDED_MW]


def test_the_costs_without_the_device(costs_without):
    assert costs_without == approx(COSTS_PER_H, abs=0.1)


@pytest.mark.parametrize("rating_pu", SAVINGS_PER_H)
def test_the_savings_of_each_rating(costs_without, rating_pu):
    costs = [best(two_area(mw, bank_steps=0, v_series_max_pu=rating_pu)) for mw in ADDED_MW]
    savings = np.subtract(costs_without, [each.objective for each in costs])
    assert savings == approx(SAVINGS_PER_H[rating_pu], abs=0.1)


def test_the_point_at_240_mw():
    state = best(two_area(240, bank_steps=0))
    found = next(iter(state.hpfcs.rows()))
    assert state.objective == approx(100520.17, abs=0.1)
    assert state.generators.p_mw == approx([747.68, 1036.23, 630.63, 700], abs=0.1)
    powers = [found[name] for name in ("p_mw", "q1_mvar", "q2_mvar", "b_mvar")]
    assert powers == approx([193.73, -50.76, 23.98, 80], abs=0.1)
    magnitudes = [found[f"{name}_pu"] for name in ("v1", "v2", "is", "ir", "vx", "vy")]
    assert magnitudes == approx([1.0014, 1.0036, 2, 1.9451, 0.04, 0.04], abs=1e-3)
    assert state.hpfcs.limit[0] == HpfcLimit.CURRENT


def test_the_smooth_gap_allows_what_the_plain_one_does():
    x, y = np.random.default_rng(0).uniform(0, 1, (2, 4000)) ** 4 * 0.04
    x[0] = y[0] = 0
    zeros = np.zeros(len(x))
    values = np.array([zeros + 1, zeros + 1, zeros, zeros, x, zeros, zeros, y])
    term = KernelTerm(series_voltages, np.arange(values.size).reshape(values.shape))
    term.set(most_gap=0.001)
    gap = term.evaluate(values.ravel())["gap"]
    assert list(abs(gap) <= 0.001) == list(abs(x - y) <= 0.001)


def test_equal_loading_has_a_price_where_it_binds():
    gaps_pu = 1e-6, 0.001, 0.01, np.inf
    hpfc = {"bank_step_locked": 2, "v_series_max_pu": 0.3}
    found = [best(two_area(**hpfc, v_series_gap_pu=gap_pu)) for gap_pu in gaps_pu]
    assert (np.diff([each.objective for each in found]) < -0.01).all()
    differences = [abs(each.hpfcs.vx_pu[0] - each.hpfcs.vy_pu[0]) for each in found]
    assert differences[:3] == approx(gaps_pu[:3], abs=1e-7)


@pytest.mark.parametrize("rating_pu", [1e-4, 5e-4, 1e-3, 2e-3])
def test_series_voltages_near_zero(rating_pu):
    state = best(two_area(bank_steps=0, v_series_max_pu=rating_pu, i_max_pu=5))
    bypassed = best(two_area(bank_steps=0, mode_set="v"))
    assert 0 < bypassed.objective - state.objective < 1e4 * rating_pu


def test_further_starts_leave_a_local_optimum():
    network = two_area(bank_steps=0, v_series_max_pu=0.1, i_max_pu=1)
    one, several = (holding(network, n, v1_set_pu=1.03, v2_set_pu=0.96) for n in (1, STARTS))
    assert one.objective > several.objective + 400


def test_a_solve_does_not_depend_on_the_one_before():
    study = ac.OptimalPowerFlow(two_area(120))
    first = study.solve()
    study.solve(load_scale=0.7)
    assert list(study.solve().buses.va_deg) == list(first.buses.va_deg)


@pytest.mark.parametrize(
    ("hpfc", "count"),
    [({}, 7), ({"v_series_gap_pu": np.inf}, 6), ({"mode_set": "v"}, 1), ({"in_service": False}, 1)],
)
def test_only_active_converters_cost_further_starts(runs, hpfc, count):
    """With equal loading, the first start takes two runs."""
    ac.OptimalPowerFlow(two_area(bank_steps=0, **hpfc), starts=6).solve()
    assert len(runs) == count


def test_a_dispatch_from_the_last_optimum_needs_no_ipopt(runs):
    problem = DispatchProblem(two_area())
    problem.solve(two_area(), "cost")
    runs.clear()
    for network in two_area(10), two_area(20, bank_step_locked=3):
        checked(network, problem.solve(network, "cost"))
    assert not runs


@pytest.mark.parametrize("starts", [0, -1, 2.5, "4"])
def test_a_bad_number_of_starts(starts):
    with pytest.raises(ac.InputError, match="must be a whole number, 1 or more"):
        ac.OptimalPowerFlow(two_area(), starts=starts)


@pytest.mark.parametrize(
    ("network", "objective"),
    [
        pytest.param(two_area(240), "cost", id="top step"),
        pytest.param(two_area(**WIDE), "cost", id="between steps"),
        pytest.param(two_area(), "losses", id="losses"),
        pytest.param(two_area(**WIDE, b_min_mvar=30), "cost", id="fixed part"),
        pytest.param(two_area(b_max_mvar=900, bank_steps=1), "cost", id="open"),
        pytest.param(two_area(**WIDE, mode_set="v"), "cost", id="bypassed"),
        pytest.param(two_devices(), "cost", id="two devices"),
    ],
)
def test_the_step_is_the_best_of_all(network, objective):
    table, study, tried = network.hpfcs, ac.OptimalPowerFlow(network, objective, starts=2), {}
    for steps in product(*(range(count + 1) for count in table.bank_steps)):
        locked = with_columns(network, {"hpfc.bank_step_locked": np.array(steps)})
        try:
            tried[steps] = study.solve(locked).objective
        except ac.NoSolutionError:
            tried[steps] = np.inf
    state = best(network, objective)
    assert tuple(state.hpfcs.bank_step) == min(tried, key=tried.get)
    assert state.objective == approx(min(tried.values()), rel=1e-7)
    on_step_mvar = table.b_min_mvar + state.hpfcs.bank_step * table.step_mvar
    assert state.hpfcs.b_mvar == approx(on_step_mvar, abs=1e-12)


@pytest.mark.parametrize(("step", "control"), list(product([0, 1, 4], ["p", "share"])))
def test_a_locked_step_can_be_held_in_pvv(step, control):
    found = best(two_area(120, bank_step_locked=step, active_control=control)).hpfcs
    assert (found.mode[0], found.b_mvar[0]) == (HpfcMode.PVV, approx(20 * step, abs=1e-12))


def test_no_step_may_do_where_a_continuous_shunt_would():
    units = {f"generator.{n}": {"p_min_mw": 700, "p_max_mw": 700} for n in (1, 2, 4)}
    buses = {f"bus.{n}": {"vm_min_pu": 1.03, "vm_max_pu": 1.03} for n in (1, 2, 3, 4)}
    hpfc = {"mode_set": "v", "v1_set_pu": 1.02, "v2_set_pu": 1.02}
    stepped, continuous = (
        case({**units, **buses, "hpfc.1": hpfc | {"bank_steps": n}}, "two-area") for n in (1, 0)
    )
    assert 1 < best(continuous, set_points="pinned").hpfcs.b_mvar[0] < 79
    with pytest.raises(ac.NoSolutionError, match="with the bank of HPFC 1 on a step"):
        ac.OptimalPowerFlow(stepped, set_points="pinned").solve()


def test_reserves_leave_a_bank_its_steps():
    bank, continuous = (with_reserves(two_area(bank_steps=n), 0, 0, 0.5).hpfcs for n in (4, 0))
    assert (bank.b_min_mvar[0], bank.b_max_mvar[0], bank.v_series_max_pu[0]) == (0, 80, 0.02)
    assert (continuous.b_min_mvar[0], continuous.b_max_mvar[0]) == (20, 60)


@pytest.mark.parametrize(("locked", "b_mvar"), [({}, 80), ({"bank_step_locked": 1}, 20)])
def test_mode_z_is_at_the_top_of_what_is_open(locked, b_mvar):
    assert best(two_area(mode_set="z", **locked)).hpfcs.b_mvar[0] == approx(b_mvar)


def test_pqq_has_the_optimum_of_pvv_and_follows_its_own_set_points():
    in_pvv, in_pqq = two_area(bank_steps=0), two_area(bank_steps=0, mode_set="pqq")
    free = best(in_pvv).objective
    powers, voltages = {"q1_set_mvar": -30, "q2_set_mvar": 20}, {"v1_set_pu": 1, "v2_set_pu": 1}
    assert holding(in_pvv, **powers).objective == approx(free)
    assert holding(in_pqq, **voltages).objective == approx(free)
    found = holding(in_pqq, **powers).hpfcs
    assert (found.mode[0], found.q1_mvar[0], found.q2_mvar[0]) == approx((HpfcMode.PQQ, -30, 20))


def test_a_held_share():
    flows = holding(two_area(), share_set_pct=27).branches.p_from_mw
    assert flows[10] / (flows[8] + flows[10]) == approx(0.27)


def test_a_held_share_at_the_device_beside_a_phase_shifter():
    hpfc = {"from_bus": 13, "to_bus": 8, "b_max_mvar": 80, "i_max_pu": 2, "v_series_max_pu": 0.04}
    network = case(
        {
            "hpfc.1": {"from_bus": 14, "to_bus": 12, "mode_set": "off"},
            "branch.9": {"to_bus": 14},
            "corridor.1": {"own": True},
            "corridor.2": {"own": False},
        },
        "two-area",
        bus=[{"id": 14}],
        hpfc=[hpfc],
        phase_shifter=[{"branch": 10, "control": "fixed"}],
        corridor=[{"hpfc": 2, "branch": 10}],
    )
    network = with_holds(network, holds := {Cell("hpfc", 1, "share_set_pct"): 15})
    state = checked(network, DispatchProblem(network).solve(network, "cost", holds))
    p_mw = state.hpfcs.p_mw[1]
    assert p_mw / (p_mw + state.branches.p_from_mw[9]) == approx(0.15)
    assert abs(state.phase_shifters.shift_deg[0]) > 1


def test_a_share_of_a_corridor_that_is_out_is_not_followed():
    spare = {"from_bus": 7, "to_bus": 12, "r_pu": 0.00733, "x_pu": 0.0733}
    network = case({"branch.9": {"in_service": False}}, "two-area", branch=[spare])
    assert holding(network, share_set_pct=10).objective == approx(best(network).objective)
    pinned = best(network, set_points="pinned")
    assert pinned.hpfcs.p_mw[0] == approx(100)
    assert set_points(network, pinned)["hpfc.share_set_pct"][0] == 25


def test_a_share_out_of_reach_is_blamed():
    with pytest.raises(ac.NoSolutionError, match="share_set_pct of hpfc 1 cannot be met"):
        holding(two_area(420), share_set_pct=90)


@pytest.mark.parametrize(
    ("hpfc", "expected"),
    [
        ({}, {"share_pct": 25, "v1_pu": 0.9557, "v2_pu": 0.9557}),
        ({"active_control": "p"}, {"p_mw": 100, "v1_pu": 0.9557, "v2_pu": 0.9557}),
        ({"mode_set": "pqq", "q2_set_mvar": 20}, {"share_pct": 25, "q1_mvar": 0, "q2_mvar": 20}),
        ({"mode_set": "v", "v1_set_pu": 0.98, "v2_set_pu": 1}, {"v1_pu": 0.99}),
    ],
)
def test_pinned_set_points_are_those_that_its_controls_follow(hpfc, expected):
    found = best(two_area(**hpfc), set_points="pinned").hpfcs
    assert {name: found[name][0] for name in expected} == approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("hpfc", "limit"),
    [
        ({"i_max_pu": 5}, HpfcLimit.SERIES_VOLTAGE),
        ({"mode_set": "v"}, HpfcLimit.SHUNT),
        ({"mode_set": "v", **WIDE}, HpfcLimit.NONE),
    ],
)
def test_the_limit_that_binds_is_named(hpfc, limit):
    assert best(two_area(**hpfc)).hpfcs.limit[0] == limit


@pytest.mark.parametrize("choice", ["case", "pinned"])
def test_the_ac_equivalent_finds_the_same(choice):
    network = two_area(120, **WIDE)
    found = best(network, set_points=choice, method="ac-equivalent")
    assert found.objective == approx(best(network, set_points=choice).objective, rel=1e-7)


def test_starts_and_steps_are_compared_by_the_row_that_is_minimised():
    def opposite(p):
        return {"value": -p}

    def most_mw(network):
        problem = DispatchProblem(network)
        system, rows = problem.system, problem.system.new_rows("the output of area {}", [1])
        system.add(KernelTerm(opposite, [problem.model.generators.p[:2]], value=rows.repeat(2)))
        system.objective = int(rows[0])
        return problem.solve(network, "losses").generators.p_mw[:2].sum()

    each_step_mw = [most_mw(two_area(**WIDE, bank_step_locked=step)) for step in range(3)]
    assert most_mw(two_area(**WIDE)) == approx(max(each_step_mw))
