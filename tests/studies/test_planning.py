"""The comparison of designs, and the sweep of the DC voltage."""

from functools import cache

import numpy as np
import pytest
from pytest import approx
from scipy.stats import norm
from support import ROOT
from support.physics import assert_balanced
from support.processes import cli, cli_json

import acdc_cosim as ac
from acdc_cosim.network.edits import table_from_rows
from acdc_cosim.network.limits import violations
from acdc_cosim.network.model import with_columns, with_rows
from acdc_cosim.studies.planning.trade_off import Dispatch, TradeOff, non_dominated

read = cache(ac.read_case)
DESIGNS = "hamzah30-ac", "hamzah30", "hamzah30-4vsc"


@pytest.fixture(scope="module")
def workers():
    with ac.Workers(1) as one:
        yield one


@pytest.fixture(scope="module")
def plan(workers):
    networks = [read(name) for name in DESIGNS]
    return ac.compare_designs(networks, converter_mw=50, points=7, workers=workers)


@pytest.fixture
def compare(workers):
    return lambda *networks, **options: ac.compare_designs(networks, workers=workers, **options)


@pytest.fixture
def sweep(workers):
    return lambda *given, **options: ac.sweep_dc_voltage(*given, workers=workers, **options)


def plane(front):
    return np.array([(each.generation_per_h, each.severity_index) for each in front]).T


def test_the_total_at_least_cost_and_minimised(plan):
    design = plan.designs[0]
    assert design.least_cost.thesis_total == approx(5113.54, abs=0.05)
    assert design.least_total.thesis_total == approx(4682.36, abs=0.01)
    assert plan.best is design and not plan.warnings
    for design, name in zip(plan.designs, DESIGNS, strict=True):
        least_cost = ac.OptimalPowerFlow(read(name)).solve().objective
        assert design.least_cost.generation_per_h == approx(least_cost)
        assert design.least_total.total_per_h < min(each.total_per_h for each in design.front)


def test_cutting_off_load_does_not_make_a_design_the_best(compare):
    whole = read("hamzah30-ac")
    cut = with_columns(whole, {"branch.in_service": whole.branches.ids != 34})  # to bus 26
    found = compare(cut, whole, points=2)
    cheaper, dearer = found.designs
    assert cheaper.least_total.total_per_h < dearer.least_total.total_per_h
    assert found.best is dearer
    assert ["3.5 MW of load has no supply" in each for each in found.warnings] == [True]


def test_a_name_is_no_design_and_a_number_no_workers():
    with pytest.raises(ac.InputError, match="as from read_case, not 'hamzah30'"):
        ac.compare_designs(["hamzah30"])
    with pytest.raises(ac.InputError, match=r"as in Workers\(2\), not 2"):
        ac.compare_designs([read("hamzah30")], workers=2)


def test_the_hourly_cost_of_converters_pays_off_their_present_cost(plan):
    design = plan.designs[2]
    assert (design.converters, design.installed_mw) == (4, 200)
    debt = 200 * 10_000
    for _ in range(25):
        debt = 1.09 * debt + 0.75 * 200 * 10_000 - 8760 * design.converter_per_h
    assert debt == approx(0, abs=1e-3)
    found = design.least_total
    hourly = found.generation_per_h + 1000 * found.severity_index
    assert found.total_per_h == approx(hourly + design.converter_per_h)
    assert found.thesis_total == approx(hourly + 4 * 543_487.94, abs=0.05)


def test_prices_decide_the_best_design(compare):
    prices = {"price_per_mw": 876, "opex_share": 0.1, "discount_rate": 0, "years": 10}
    tripped = ac.with_changes(read("hamzah30-4vsc"), {"converter.4.in_service": False})
    found = compare(read("hamzah30-ac"), tripped, congestion_price=0, points=2, **prices)
    assert found.best is found.designs[1]
    assert found.best.converter_per_h == approx(300 * 0.1 * (0.1 + 0.1))
    assert found.best.least_total.total_per_h == approx(472.38 + 6, abs=0.05)


def test_fronts_are_feasible_and_evenly_spread(plan):
    for design, name in zip(plan.designs, DESIGNS, strict=True):
        cost, index = plane(design.front)
        assert (np.diff(cost) > 0).all() and (np.diff(index) < 0).all()
        lengths = np.diff(cost) / np.ptp(cost) - np.diff(index) / np.ptp(index)
        assert lengths == approx([2 / 6] * 6, abs=1e-4)
        for each in design.front:
            assert violations(read(name), each.state.columns()) == []
            assert_balanced(read(name), each.state.columns())


def test_no_price_of_congestion_finds_a_point_below_the_front(plan):
    cost, index = plane(plan.designs[1].front)
    for left, price in enumerate(-np.diff(cost) / np.diff(index)):
        found = TradeOff(read("hamzah30")).priced(price)
        assert cost[left] < found.generation_per_h < cost[left + 1]
        assert index[left] > found.severity_index > index[left + 1]
    assert TradeOff(read("hamzah30")).priced(1e7).severity_index == approx(index[-1], abs=1e-5)


def test_dominated_points_and_twins_are_dropped():
    points = [(3, 1), (1, 5), (2, 6), (1 + 1e-9, 4), (3 + 1e-9, 1), (4, 1), (2, 2)]
    front = non_dominated(Dispatch(*point, None) for point in points)
    assert approx(np.array([(1, 4), (2, 2), (3, 1)])) == plane(front).T


def with_every_kind_of_term():
    """Regulated and dead branches, a dead DC grid, and costs beyond the quadratic."""
    network = read("hamzah30-4vsc")
    for kind, rows in {
        "tap_changer": [{"branch": 36}],
        "phase_shifter": [{"branch": 15}],
        "cost_point": [
            {"generator": 1, "output": mw, "cost_per_h": cost}
            for mw, cost in ((0, 0), (30, 3), (80, 50))
        ],
        "cost_term": [{"converter": 1, "power": "q", "degree": 2, "coefficient": 0.01}],
    }.items():
        network = with_rows(network, table_from_rows(kind, rows))
    cut = {f"{name}.in_service": False for name in ("branch.45", "dc_line.4", "branch.13")}
    return ac.with_changes(network, cut | {"wind.2.cost_per_mwh": 1, "branch.11.ratio": 1.01})


@pytest.mark.parametrize(
    "network", [with_every_kind_of_term, lambda: read("two-area-mtdc")], ids=["terms", "hpfc"]
)
def test_the_optimiser_sees_the_reported_cost_and_index(compare, network):
    design = compare(network := network(), points=4).designs[0]
    cost, index = plane(design.front)
    assert cost[0] == approx(ac.OptimalPowerFlow(network).solve().objective, rel=1e-7)
    # The points lie on their rays only if both agree.
    lengths = np.diff(cost) / np.ptp(cost) - np.diff(index) / np.ptp(index)
    assert lengths == approx([2 / 3] * 3, abs=1e-4)


def test_free_set_points_do_better(compare, plan):
    free = compare(read("hamzah30"), converter_mw=50, points=2, set_points="free").best
    assert free.least_total.total_per_h < plan.designs[1].least_total.total_per_h - 10


def test_a_design_without_an_optimum_or_without_ratings(compare):
    short = ac.with_changes(read("hamzah30"), {"generator.6.in_service": False})
    found = compare(short, read("stagg5"))
    failed, unrated = found.designs
    assert (failed.least_cost, failed.least_total, failed.front) == (None, None, [])
    assert "branch.10.loading_pct" in failed.error
    assert found.best is unrated and len(unrated.front) == 1
    assert found.warnings == ["stagg5: nothing has a rating, so its severity index is 0"]


@pytest.mark.parametrize(
    ("case", "options", "message"),
    [
        ("stagg5-mtdc", {}, "no cost is given for generator 1, 2; set cost_per_mwh$"),
        ("back-to-back", {}, "converter 1, 2 has no rating"),
        ("hamzah30", {"points": 1}, "2 to 1000 points"),
        ("hamzah30", {"discount_rate": 9}, "as 0.09 is for 9 %"),
        ("hamzah30", {"congestion_price": np.nan}, "must be from 0 to"),
        ("hamzah30", {"converter_mw": 0}, "positive"),
        ("hamzah30", {"years": 0}, "1 or more"),
        ("hamzah30", {"set_points": "fre"}, "did you mean 'free'"),
    ],
)
def test_wrong_plans(compare, case, options, message):
    with pytest.raises(ac.InputError, match=message):
        compare(read(case), **options)


def test_a_sweep_is_the_optimum_at_each_voltage(sweep):
    found = sweep(read("hamzah30"), [1, 1.2, 0.98, 1], bands_pu=[(0.98, 1.02)])
    low, base, high = found.points
    assert [low.objective, base.objective] == approx([470.2921, 472.3795], abs=1e-3)
    assert (found.best, found.converters, low.v_dc_pu) == (low, [1], [0.98])
    assert high.state is None and np.isnan(high.objective) and "no point meets" in high.error
    v_pu = np.concatenate([low.state.buses.vm_pu, low.state.dc_buses.v_pu])
    spread, (mean, std) = low.voltages, norm.fit(v_pu)
    std *= np.sqrt(39 / 38)
    assert (spread.count, spread.mean_pu, spread.std_pu) == approx((39, mean, std))
    for name, value in (spread.min_at, v_pu.min()), (spread.max_at, v_pu.max()):
        assert low.state.buses.vm_pu[int(name.removeprefix("bus.")) - 101] == value
    assert spread.bands[0].share == sum(0.98 <= v <= 1.02 for v in v_pu) / 39
    assert spread.bands[0].probability == approx(np.diff(norm.cdf([0.98, 1.02], mean, std))[0])


def test_dead_buses_and_stand_ins_are_not_counted(sweep):
    dead = ac.with_changes(read("hamzah30"), {"dc_line.4.in_service": False})
    point = sweep(dead, [1]).best
    assert point.voltages.count == 38 and point.voltages.min_pu > 0.9
    assert point.curtailed_mw == approx(8, abs=1e-4)
    fubm = read(ROOT / "tests/data/fubm.m")
    assert len(fubm.dc_buses) and sweep(fubm, [1]).best.voltages.count == len(fubm.buses)


def test_each_dc_grid_has_a_reference_unless_one_is_named(sweep):
    network = read("ieee30-mtdc")
    both, one = sweep(network, [0.97]), sweep(network, [0.97], converters=[5])
    assert (both.converters, one.converters) == ([1, 4], [5])
    assert both.best.state.dc_buses.v_pu[[0, 3]] == approx([0.97, 0.97])
    assert one.best.state.dc_buses.v_pu[4] == approx(0.97)
    assert one.best.state.dc_buses.v_pu[0] > 1


@pytest.mark.parametrize("pinned", [False, True])
def test_droops(sweep, pinned):
    set_pu, set_mw = np.array([1.002, 1, 0.997]), np.array([-7, 25, 15])
    columns = {"droop_pu_per_mw": 0.002, "v_dc_set_pu": set_pu, "p_dc_set_mw": set_mw}
    columns |= {"pin_active": pinned}
    network = with_columns(read("hamzah30"), {f"converter.{k}": v for k, v in columns.items()})
    network = ac.with_changes(
        network, {f"converter.{n}.active_control": "droop" for n in (1, 2, 3)}
    )
    point = sweep(network, [1.03]).best
    v_pu, p_mw = point.state.dc_buses.v_pu[:3], point.state.converters.p_dc_mw
    assert point.v_dc_pu == [v_pu[0]]
    assert (v_pu[0] == approx(1.03)) != pinned
    assert (p_mw == approx(set_mw + (v_pu - (set_pu + 0.028)) / 0.002, abs=1e-4)) == pinned


def test_a_case_without_costs_is_swept_for_losses(sweep):
    found = sweep(read("stagg5-mtdc"), [1, 1.01])
    assert (found.minimised, found.best.v_dc_set_pu) == ("losses", 1.01)
    assert found.best.objective == approx(4.1377, abs=1e-4)


@pytest.mark.parametrize(
    ("case", "options", "message"),
    [
        ("hamzah30-ac", {}, "no energised DC grid"),
        ("hamzah30", {"voltages_pu": []}, "at least one voltage"),
        ("hamzah30", {"voltages_pu": [np.nan]}, "positive"),
        ("hamzah30", {"bands_pu": [(1.02, 0.98)]}, "a lower and a higher"),
        ("hamzah30", {"converters": [2]}, "pinned to a power"),
        ("hamzah30", {"converters": [9]}, "has no converter 9"),
        ("ieee30-mtdc", {"converters": [1, 2]}, "only one converter of each"),
        ("stagg5-mtdc", {"objective": "cost"}, "no cost is given"),
    ],
)
def test_wrong_sweeps(sweep, case, options, message):
    with pytest.raises(ac.InputError, match=message):
        sweep(read(case), **options)


def assert_documented(value, page):
    if isinstance(value, dict):
        assert [key for key in value if f"`{key}`" not in page] == []
    if isinstance(value, dict | list):
        for each in value.values() if isinstance(value, dict) else value:
            assert_documented(each, page)


def test_the_commands(tmp_path):
    page = (ROOT / "docs/planning.md").read_text()
    planned = "plan", *DESIGNS[:2], "--points", 3, "--checkpoint", "plan.db"
    swept = "sweep", "hamzah30", "--voltages", "0.98,1.2", "--checkpoint", "sweep.db"
    for command, best, figure in (planned, "best", "4682.36"), (swept, "best_pu", "470.292"):
        result = cli_json(*command, "--workers", 2, cwd=tmp_path)
        assert (result["status"], result[best]) == ("solved", 1 if best == "best" else 0.98)
        assert_documented(result, page)
        text = cli(*command, "--plot", f"{best}.html", cwd=tmp_path).stdout
        assert figure in text and max(map(len, text.splitlines())) <= 80
        assert figure in (tmp_path / f"{best}.html").read_text()
        assert "exists" in cli(*command, "--plot", f"{best}.html", cwd=tmp_path, code=2).stderr


def test_commands_that_find_nothing():
    for command in "plan", "sweep":
        few = ("--voltages", "1") * (command == "sweep")
        options = command, "hamzah30", "--set", "generator.6.in_service=false", *few
        assert cli_json(*options, code=1)["status"] == "no_solution"
    failed = cli("plan", *DESIGNS[1::-1], "--set", "converter.1.v_dc_set_pu=0.98", code=2)
    assert "hamzah30-ac: converter.1.v_dc_set_pu: the case has no converter 1" in failed.stderr
