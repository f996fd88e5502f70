"""What an optimum pays and keeps to, and what it says when there is none."""

from itertools import pairwise

import numpy as np
import pytest
from pytest import approx
from support.solving import case, flow, optimum

import acdc_cosim as ac
from acdc_cosim.network.costs import cost_per_h

COSTS = {"generator.1": {"cost_per_mwh": 20}, "generator.2": {"p_max_mw": 200}}


def stagg(changes=None, **added):
    return case(COSTS | (changes or {}), name="stagg5-mtdc", **added)


def curve(*points, **owner):
    return [{"output": at, "cost_per_h": cost} | owner for at, cost in points]


def test_a_cubic_cost_runs_to_where_its_slope_meets_the_price():
    state = optimum(stagg(cost_term=[{"generator": 2, "degree": 3, "coefficient": 0.002}]))
    p_mw = state.generators.p_mw
    assert 3 * 0.002 * p_mw[1] ** 2 == approx(state.buses.price_per_mwh[1])
    assert state.objective == approx(20 * p_mw[0] + 0.002 * p_mw[1] ** 3)


@pytest.mark.parametrize(("last_cost", "p_mw"), [(3000, 50), (1000, None)])
def test_a_piecewise_linear_cost_stops_at_its_corner_or_runs_past_its_end(last_cost, p_mw):
    state = optimum(stagg(cost_point=curve((0, 7), (50, 407), (100, last_cost), generator=2)))
    found = state.generators.p_mw
    assert found[1] == approx(p_mw) if p_mw else found[0] == approx(10)
    assert state.objective == approx(20 * found[0] + 407 + (found[1] - 50) * (last_cost - 407) / 50)


def test_a_fine_curve_approaches_its_quadratic():
    smooth = optimum(stagg({"generator.2": {"cost_per_mwh": 0, "cost_per_mw2h": 0.3}}))
    points = curve(*((p, 0.3 * p**2) for p in range(41)), generator=2)
    excess = optimum(stagg({"generator.2": {}}, cost_point=points)).objective - smooth.objective
    assert -1e-4 < excess < 0.3 / 4


def test_reactive_power_that_costs_is_spared():
    plain = {"generator.2": {"cost_per_mwh": 25}}
    before = optimum(stagg(plain))
    network = stagg(plain, cost_point=curve((-10, 50), (0, 0), (10, 50), generator=2, power="q"))
    after = optimum(network)
    assert abs(before.generators.q_mvar[1]) > 5 > 1e-4 > abs(after.generators.q_mvar[1])
    units = after.generators
    running = np.ones(2, bool)
    assert after.objective == approx(
        cost_per_h(network, "generator", units.p_mw, units.q_mvar, running)
    )


def test_a_converter_that_costs_is_spared():
    toll = [{"converter": 3, "degree": 2, "coefficient": 10}]
    assert abs(optimum(case()).converters.p_mw[2]) > 20 > 1
    assert abs(optimum(case(cost_term=toll)).converters.p_mw[2]) < 1


def test_losses_ignore_every_cost():
    dear = case(cost_term=[{"generator": 2, "degree": 4, "coefficient": 1}])
    assert optimum(dear, "losses").objective == approx(optimum(case(), "losses").objective)


def test_a_cost_that_is_not_convex_is_refused_but_does_not_stop_a_power_flow():
    network = case({"cost_point.3": {"cost_per_h": 310}})
    flow(network)
    with pytest.raises(ac.InputError, match="generator 2 is not convex"):
        optimum(network)


@pytest.mark.parametrize(
    ("branch", "mva"), [(2, 35), (6, 15)]
)  # a plain one, and one with a phase shifter
def test_a_rating_limits_power_or_current(branch, mva):
    by_mva = {f"branch.{branch}": {"rating_mva": mva}}
    by_current = {f"branch.{branch}": {"rating_mva": mva, "rated_by_current": True}}
    for changes, exponent in (by_mva, 0), (by_current, 1):
        state = optimum(network := case(changes))
        ends = []
        for end in "from", "to":
            s_mva = np.hypot(
                *(state.branches[f"{n}"][branch - 1] for n in (f"p_{end}_mw", f"q_{end}_mvar"))
            )
            vm_pu = state.buses.vm_pu[network.branches[f"{end}_bus"][branch - 1] - 1]
            ends.append(s_mva / vm_pu**exponent)
        assert max(ends) == approx(mva)
        assert state.branches.loading_pct[branch - 1] == approx(100)


def test_angle_limits_bind_at_a_cost():
    costs = []
    for limit_deg in 30, 4, 3.5:
        state = optimum(case({"branch.2": {"angle_max_deg": limit_deg}}))
        assert limit_deg == 30 or -state.buses.va_deg[2] == approx(limit_deg)
        costs.append(state.objective)
    assert all(looser < tighter for looser, tighter in pairwise(costs))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"branch.10": {"rating_mva": 5}},
            r"nearest, branch.10.loading_pct is 200.\d+, above 100$",
        ),
        (
            {"generator.1": {"p_max_mw": 100}},
            r"generator.2.p_mw is 8\d.\d+, above 40. Also binding: the active-power limit of "
            "generator 1",
        ),
        (
            {"branch.1": {"angle_max_deg": 0.5}},
            r"branch.1.angle_deg is .*, above 0.5|the angle limit of branch 1",
        ),
        (
            {"phase_shifter.1": {"pinned": True, "p_set_mw": -40}},
            "control of phase_shifter 1 cannot be met. Also binding: .*limit of phase_shifter 1",
        ),
        (
            {"converter.1": {"pin_active": True, "p_set_mw": -150}},
            "p_set_mw of converter 1 cannot be met. Also binding: the current limit of converter 1",
        ),
        (
            {"converter.1": {"pin_active": True}, "generator.1": {"p_max_mw": 100}},
            "limit; at the nearest, generator.2.p_mw",
        ),
        (
            {"converter.3": {"pin_reactive": True, "reactive_control": 4, "modulation_max": 0.99}},
            "with the pinned set-points, converter.3.modulation is 1, above 0.99",
        ),
        (
            {"tap_changer.1": {"pinned": True}, "bus.6": {"vm_max_pu": 1.0}},
            "with the pinned set-points, bus.6.vm_pu is 1.01, above 1",
        ),
    ],
)
def test_an_infeasible_case_names_its_limits_and_the_study_stays_usable(changes, message):
    study = ac.OptimalPowerFlow(case())
    with pytest.raises(ac.NoSolutionError, match=f"no point meets every .*({message})"):
        study.solve(case(changes))
    assert study.solve().objective == approx(optimum(case()).objective)
