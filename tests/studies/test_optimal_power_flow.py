import numpy as np
import pytest
from pytest import approx
from support import DATA
from support.physics import assert_balanced

import acdc_cosim as ac
from acdc_cosim.network.limits import violations
from acdc_cosim.network.model import with_columns
from acdc_cosim.studies.set_points import set_points


def demo(changes=None):
    return ac.with_changes(ac.read_case("two-area-mtdc"), changes or {})


@pytest.mark.parametrize("objective", ["cost", "losses"])
@pytest.mark.parametrize("case", ["two-area-mtdc", "small.m", "case67.m", "case24_7_jb.m"])
def test_the_power_flow_arrives_at_the_optimum(pglib, case, objective):
    path = next((p for p in (DATA / case, pglib / "hvdc" / case) if p.exists()), case)
    network = ac.read_case(path)
    optimum = ac.OptimalPowerFlow(network, objective).solve()
    assert violations(network, optimum.columns()) == []
    assert_balanced(network, optimum.columns())
    dispatched = with_columns(network, set_points(network, optimum))
    replay = ac.PowerFlow(dispatched, limits=True, shared_slack=True).solve()
    assert replay.buses.vm_pu == approx(optimum.buses.vm_pu, abs=1e-6)
    assert replay.buses.va_deg == approx(optimum.buses.va_deg, abs=1e-4)
    assert replay.dc_buses.v_pu == approx(optimum.dc_buses.v_pu, abs=1e-6)
    assert replay.generators.p_mw == approx(optimum.generators.p_mw, abs=1e-3)
    assert list(replay.hpfcs.mode) == list(optimum.hpfcs.mode)


def test_each_objective_wins_on_its_own_measure():
    network = ac.read_case(DATA / "small.m")
    cheapest, leanest = (ac.OptimalPowerFlow(network, goal).solve() for goal in ("cost", "losses"))
    units = network.generators

    def cost_per_h(p_mw):
        return (units.cost_per_h + units.cost_per_mwh * p_mw + units.cost_per_mw2h * p_mw**2).sum()

    assert cheapest.objective == approx(cost_per_h(cheapest.generators.p_mw))
    assert cheapest.objective < cost_per_h(leanest.generators.p_mw) - 1
    assert leanest.objective == approx(leanest.losses_mw)
    assert leanest.losses_mw < cheapest.losses_mw - 0.01
    assert np.isnan(leanest.buses.price_per_mwh).all()


@pytest.mark.parametrize(
    ("demand", "now_mw", "table", "row"),
    [
        ("load.1.p_set_mw", 967, "buses", 6),
        ("load.2.p_set_mw", 1767, "buses", 8),
        ("dc_bus.4.load_mw", 0, "dc_buses", 3),
    ],
)
def test_a_price_is_the_cost_of_one_more_megawatt(demand, now_mw, table, row):
    study = ac.OptimalPowerFlow(demo())
    price = getattr(study.solve(), table).price_per_mwh[row]
    less, more = (study.solve(demo({demand: now_mw + change})).objective for change in (-0.1, 0.1))
    assert price == approx((more - less) / 0.2, rel=1e-4)


def test_wind_is_used_in_full_until_its_way_out_is_full():
    assert ac.OptimalPowerFlow(demo()).solve().wind_farms.p_mw == approx([280, 210], abs=1e-4)
    optimum = ac.OptimalPowerFlow(demo({"converter.4.i_max_pu": 2})).solve()
    assert optimum.wind_farms.p_mw[0] == approx(
        200 * 1.06, abs=1
    )  # the current limit at top voltage
    assert optimum.converters.loading_pct[3] == approx(100)
    assert optimum.buses.price_per_mwh[14] == approx(0, abs=1e-4)


def test_curtailed_wind_counts_as_lost():
    optimum = ac.OptimalPowerFlow(demo({"converter.4.i_max_pu": 2}), "losses").solve()
    assert optimum.wind_farms.p_mw[1] == approx(210, abs=1e-4)
    assert optimum.objective == approx(optimum.losses_mw + 490 - optimum.wind_farms.p_mw.sum())


@pytest.mark.parametrize(
    ("changes", "measure", "limit"),
    [
        ({"dc_line.2.rating_mw": 20}, lambda s: s.dc_lines.loading_pct[1], 100),
        ({"branch.1.rating_mva": 500}, lambda s: s.branches.loading_pct[0], 100),
        ({"branch.9.angle_max_deg": 8}, lambda s: s.buses.va_deg[6] - s.buses.va_deg[11], 8),
        ({"converter.2.pc_max_mw": 150}, lambda s: s.converters.pc_mw[1], 150),
        (
            {"converter.2.modulation_max": 0.95},
            lambda s: s.converters.ec_pu[1] / s.dc_buses.v_pu[1],
            0.95,
        ),
    ],
)
def test_limits_bind(changes, measure, limit):
    assert measure(ac.OptimalPowerFlow(demo(changes)).solve()) == approx(limit, abs=1e-4)


def test_an_impossible_case_says_so_and_the_study_stays_usable():
    study = ac.OptimalPowerFlow(demo())
    before = study.solve().objective
    with pytest.raises(ac.NoSolutionError, match="no point meets every limit"):
        study.solve(load_scale=3)
    assert study.solve().objective == approx(before)


def test_a_dc_grid_lives_on_generators_behind_grid_forming_converters():
    network = ac.read_case(DATA / "small.m")
    formed = ac.with_changes(
        network, {"bus.10.slack": False, "converter.1.active_control": "grid_forming"}
    )
    costs = [ac.OptimalPowerFlow(each).solve().objective for each in (network, formed)]
    assert costs[0] == approx(costs[1])


def test_missing_costs_are_named():
    with pytest.raises(ac.InputError, match="no cost is given for generator 1, 2"):
        ac.OptimalPowerFlow(ac.read_case("stagg5-mtdc")).solve()
