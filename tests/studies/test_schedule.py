import numpy as np
import pytest
from pytest import approx
from support import DATA, ROOT
from support.processes import cli, cli_json
from support.solving import broken, case, flow

import acdc_cosim as ac
from acdc_cosim import InputError, InputWarning, NoSolutionError, Scaling
from acdc_cosim.devices.storage import Stores
from acdc_cosim.formats.scalings import read_scalings
from acdc_cosim.network.model import with_columns

TWO_BUS = DATA / "two-bus-store.toml"
DAY, WITH_STORE = ROOT / "examples/hamzah30-day.csv", ROOT / "examples/hamzah30-store.toml"
QUADRATIC = {
    "generator.1": {"cost_per_mwh": 0, "cost_per_mw2h": 0.1},
    "generator.2": {"in_service": False},
}


def demands(*factors):
    return [Scaling(str(number), factor) for number, factor in enumerate(factors, 1)]


def schedule(network, periods, outages=(), **options):
    """One that a run would follow: each period's power flow, with the stores' own count."""
    found = ac.schedule_dispatch(network, periods, outages, workers=ac.Workers(1), **options)
    stores = Stores(network, found.period_s)
    for period in found.periods:
        assert period.network.statcoms.energy_mwh == approx(stores.energy_mwh, abs=1e-3)
        replayed = flow(with_columns(period.network, stores.columns()), limits=False)
        assert broken(period.network, replayed) == []
        assert replayed.buses.vm_pu == approx(period.state.buses.vm_pu, abs=1e-5)
        assert replayed.generators.p_mw == approx(period.state.generators.p_mw, abs=2e-3)
        assert replayed.statcoms.pc_mw == approx(period.state.statcoms.pc_mw, abs=2e-3)
        stores.advance(replayed.statcoms.pc_mw)
        assert period.energy_mwh == approx(stores.energy_mwh, abs=1e-3)
    return found


def generated(found):
    return np.array([each.state.generators.p_mw for each in found.periods]).T


def stored(found):
    return [each.state.statcoms.pc_mw[0] for each in found.periods]


@pytest.mark.parametrize(
    ("name", "objective"), [("hamzah30", "cost"), ("stagg5-mtdc", "losses"), ("two-area", "cost")]
)
def test_without_ramps_or_stores_it_is_the_separate_optima(name, objective):
    network = ac.read_case(name)
    periods = [Scaling("a", 0.8, 1.5), Scaling("b", zones={1: 0.9}), Scaling("c", 0.95, 0)]
    found = schedule(network, periods, period_s=1800, objective=objective)
    alone = [ac.OptimalPowerFlow(p.applied_to(network), objective).solve() for p in periods]
    assert found.objective == approx(sum(each.objective for each in alone) / 2, rel=1e-6)
    for period, optimum in zip(found.periods, alone, strict=True):
        assert period.state.generators.p_mw == approx(optimum.generators.p_mw, abs=1e-2)
        prices = optimum.buses.price_per_mwh
        assert period.state.buses.price_per_mwh == approx(prices, rel=1e-4, nan_ok=True)


class TestRamps:
    def test_the_dear_unit_fills_in_for_the_slow_one(self):
        network = case({"generator.1": {"ramp_mw_per_h": 40}}, TWO_BUS)
        found = schedule(network, demands(0.5, 1, 0.6), period_s=1800)
        assert generated(found) == approx(np.array([[50, 70, 60], [0, 30, 0]]), abs=1e-4)
        assert found.objective == approx((180 * 10 + 30 * 30) / 2)
        assert [each.binding_ramps for each in found.periods] == [[], [1], []]
        # A further MW in the first period lets a cheap one replace a dear one in the second.
        prices = [each.state.buses.price_per_mwh[1] for each in found.periods]
        assert prices == approx([10 - 20, 30, 10], abs=1e-4)

    def test_a_percentage_is_for_units_without_a_limit_and_counts_from_the_start(self):
        network = case({"generator.2": {"ramp_mw_per_h": 25}}, TWO_BUS)
        found = schedule(network, demands(1, 1), ramp_pct_per_h=15, start_mw=[20, 80])
        assert generated(found) == approx(np.array([[45, 70], [55, 30]]), abs=1e-4)
        found = schedule(network, demands(1, 1), ramp_pct_per_h=10, start_mw=[20, 80])
        assert generated(found)[0] == approx([40, 60], abs=1e-4)

    def test_one_that_cannot_be_met_is_named(self):
        network = case({"generator.2": {"in_service": False}}, TWO_BUS)
        periods = [Scaling("dawn", 0.5), Scaling("{noon}", 0.6), Scaling("dusk", 1)]
        with pytest.raises(NoSolutionError, match=r"ramp limit of generator 1 into period dusk$"):
            schedule(network, periods, ramp_pct_per_h=10)
        with pytest.raises(NoSolutionError, match=r"ramp limit of generator 1 into period dawn$"):
            schedule(network, periods, ramp_pct_per_h=25, start_mw=[150, 0])


class TestStores:
    @pytest.mark.parametrize(
        ("store", "taken_mw"),
        [
            # The least of (50 + c)² + (150 - 0.81 c)².
            ({}, (0.81 * 150 - 50) / (1 + 0.81**2)),
            ({"capacity_mwh": 28}, 18 / 0.9 / 2),
            ({"charge_max_mw": 30}, 30),
            ({"discharge_max_mw": 20}, 20 / 0.81),
            ({"charge_max_mw": 0}, 0),
            ({"in_service": False}, 0),
        ],
    )
    def test_arbitrage(self, store, taken_mw):
        store = {"capacity_mwh": 200, "energy_mwh": 10, "p_set_mw": 5} | store
        found = schedule(
            case(QUADRATIC | {"statcom.1": store}, TWO_BUS), demands(0.5, 1.5), period_s=7200
        )
        assert stored(found) == approx([-taken_mw, 0.81 * taken_mw], abs=2e-3)
        assert found.periods[-1].energy_mwh == approx([10], abs=1e-3)

    def test_the_current_limit_leaves_the_room_that_a_run_does(self):
        store = {"capacity_mwh": 200, "i_max_pu": 0.2}
        found = schedule(case(QUADRATIC | {"statcom.1": store}, TWO_BUS), demands(0.5, 1.5))
        assert stored(found)[0] == approx(-0.98 * 20 * 1.1, abs=1e-3)

    @pytest.mark.parametrize(("pct", "left_mwh"), [(None, 30), (0, 0), (100, 50)])
    def test_the_final_energy(self, pct, left_mwh):
        network = case({"statcom.1": {"capacity_mwh": 50, "energy_mwh": 30}}, TWO_BUS)
        found = schedule(network, demands(1, 1), final_energy_pct=pct)
        assert found.periods[-1].energy_mwh == approx([left_mwh], abs=1e-3)
        bought_mwh = 200 + max((left_mwh - 30) / 0.9, (left_mwh - 30) * 0.9)
        assert found.objective == approx(10 * bought_mwh)

    def test_a_final_energy_out_of_reach_is_named(self):
        network = case({"statcom.1": {"capacity_mwh": 50, "charge_max_mw": 10}}, TWO_BUS)
        with pytest.raises(NoSolutionError, match=r"final energy.* of statcom 1 after period 2"):
            schedule(network, demands(1, 1), final_energy_pct=90)

    @pytest.mark.parametrize("price", [0, -20])
    def test_no_energy_is_burnt_when_power_is_free_or_paid_for(self, price):
        changes = {
            "statcom.1": {"capacity_mwh": 45, "charge_max_mw": 40, "discharge_max_mw": 40},
            "wind.1": {"available_mw": 200, "cost_per_mwh": price},
        }
        found = schedule(case(changes, TWO_BUS), [*demands(1, 1, 1), Scaling("calm", wind=0)])
        assert found.periods[2].energy_mwh == approx([45], abs=1e-3)
        assert sum(stored(found)[:3]) == approx(-50, abs=2e-3)
        assert found.objective == approx(350 * price + 60 * 10, abs=0.05)

    def test_a_surplus_that_only_burning_would_take_has_no_schedule(self):
        changes = {"statcom.1": {"capacity_mwh": 5}, "generator.1": {"p_min_mw": 105}}
        with pytest.raises(NoSolutionError, match="no point meets every limit"):
            schedule(case(changes, TWO_BUS), demands(1, 1))


def test_the_example_day():
    network = ac.read_case(WITH_STORE)
    found = schedule(network, read_scalings(DAY, network), ramp_pct_per_h=6)
    moves_pct = 100 * abs(np.diff(generated(found))).T / network.generators.p_max_mw
    assert moves_pct.max() == approx(6, abs=1e-5)
    binding = [(np.flatnonzero(each > 5.999) + 1).tolist() for each in moves_pct]
    assert [each.binding_ramps for each in found.periods[1:]] == binding
    energy_mwh = [each.energy_mwh[0] for each in found.periods]
    assert (min(energy_mwh), max(energy_mwh), energy_mwh[-1]) == approx((0, 60, 20), abs=1e-3)


@pytest.mark.parametrize("mode", ["preventive", "corrective"])
def test_each_period_withstands_each_outage(mode):
    network, outages = ac.read_case(WITH_STORE), ["branch.15", "branch.31", "generator.2"]
    periods = [Scaling("night", 0.8, 1.5), Scaling("day", 0.95), Scaling("peak", 1, 0.3)]
    options = {"ramp_pct_per_h": 20, "mode": mode, "moves": ac.Moves(1, 0)}
    found, plain = (schedule(network, periods, each, **options) for each in (outages, ()))

    def after(period, name):
        if period.outages:
            struck = period.network_after(name)
        else:
            struck = ac.with_changes(period.network, {f"{name}.in_service": False})
        return broken(struck, flow(struck))

    assert found.secure
    assert not any(after(period, name) for period in found.periods for name in outages)
    assert any(after(period, name) for period in plain.periods for name in outages)
    assert found.objective > found.opf_objective == approx(plain.objective)
    assert stored(found)[0] < -1 < 1 < stored(found)[2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"periods": []}, "one Scaling or more"),
        ({"periods": [0.9, 1]}, "one Scaling or more"),
        ({"periods": demands(1) * 2}, "2 periods are named '1'"),
        ({"period_s": 0}, "the length of a period must be from 1 to"),
        ({"ramp_pct_per_h": np.nan}, "the ramp limit must be"),
        ({"final_energy_pct": 101}, "the final energy must be from 0 to 100 %, not 101"),
        ({"start_mw": [1]}, "each of the 2 generators, not 1"),
        ({"start_mw": [1, np.inf]}, "the start of generator 2 must be"),
    ],
)
def test_wrong_input(options, message):
    with pytest.raises(InputError, match=message):
        ac.schedule_dispatch(ac.read_case(TWO_BUS), **{"periods": demands(1)} | options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"periods": [Scaling("a"), Scaling("b", weight=2)]}, "weights are ignored"),
        ({"start_mw": [0, 0]}, "no generator has a ramp limit"),
        ({"final_energy_pct": 50}, "no STATCOM has a capacity"),
    ],
)
def test_what_has_no_effect_is_told(options, message):
    with pytest.warns(InputWarning, match=message):
        schedule(ac.read_case(TWO_BUS), **{"periods": demands(1)} | options)


def test_the_pages_python(capsys):
    exec((ROOT / "docs/schedule.md").read_text().split("```python")[1].split("```")[0], {})
    assert capsys.readouterr().out.splitlines()[0].endswith(" True")


def test_the_command(tmp_path):
    (tmp_path / "day.csv").write_text("name,demand\n<b>night,0.8\npeak,1\n")
    command = "schedule", WITH_STORE, "--periods", tmp_path / "day.csv", "--workers", 1
    options = "--ramp", 40, "--start", "case", "--final-energy", 40, "--period-length", 1800
    result = cli_json(*command, *options, "--outage", "branch.31", "--plot", tmp_path / "day.html")
    night, peak = result["periods"]
    assert (result["status"], peak["name"], peak["demand_mw"]) == ("solved", "peak", approx(189.2))
    assert result["objective"] == approx((night["objective"] + peak["objective"]) / 2)
    assert peak["statcoms"][0]["final_energy_mwh"] == approx(24, abs=1e-3)
    assert night["binding_ramps"] == [4, 5, 6]
    falling_mw = [43.4 - 0.2 * 55, 20.7 - 0.2 * 30, 12.9 - 0.2 * 40]
    assert [each["p_mw"] for each in night["generators"][3:]] == approx(falling_mw, abs=1e-4)
    assert [(each["outage"], each["secure"]) for each in peak["outages"]] == [("branch.31", True)]
    assert "<b>night" not in (tmp_path / "day.html").read_text()

    printed = cli(*command, "--ramp", 5, "--outage", "branch.34", code=1).stdout
    assert printed.count("branch.34: cuts load off") == 1
    assert "NOT SECURE against branch.34" in printed
    assert max(map(len, printed.splitlines())) <= 80
