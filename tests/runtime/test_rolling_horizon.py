import json
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from pytest import approx
from support import DATA, ROOT
from support.playing import Played
from support.processes import cli, cli_json
from support.stepping import Stepper, write_scenario

import acdc_cosim as ac
from acdc_cosim.formats.scenario_file import read_scenario
from acdc_cosim.runtime.commands import Orders
from acdc_cosim.runtime.federate import FORECAST, federate_class
from acdc_cosim.runtime.messages import Message

BUNDLED = (ROOT / "cases/scenarios/look-ahead.toml").read_text()
# The cheap unit moves by 20 MW in a period of two steps. The wind falls from 60 MW to none.
SLOW = "changes.generator.1.ramp_mw_per_h = 20\n"
STORE = "changes.statcom.1.capacity_mwh = 50\n"
FALLING = """[[wind]]
farm = 1
times_s = [0, 7200]
values = [60, 0]
interpolation = "hold"
forecast = "simulated"
forecast_error = 0
"""


def dispatch(horizon_s):
    return f"[dispatch]\nperiod_s = 3600\nhorizon_s = {horizon_s}\n"


@pytest.fixture
def write(tmp_path):
    def write(*parts, case=DATA / "two-bus-store.toml", steps=6):
        return write_scenario(tmp_path, "".join(parts), case, steps, step_s=1800)

    return write


def series(stepper, key, count=6):
    return [stepper.step()[key][0] for _ in range(count)]


def bundled(folder, old="", new=""):
    assert old in BUNDLED
    (folder / "changed.toml").write_text(BUNDLED.replace(old, new))
    return folder / "changed.toml"


def federated(scenario, folder):
    result = cli_json("run", scenario, cwd=folder)
    assert (result["failed_steps"], result["failed_dispatches"]) == (0, 0)
    assert len({each["pid"] for each in result["federates"]}) == 4
    file = ac.RunFile(folder / result["run_file"])
    assert not [each for each in file.events() if each.kind == "violation"]
    values = file.read()
    pc_mw, energy_mwh = values["statcom.1.pc_mw"], values["statcom.1.energy_mwh"]
    assert pc_mw == approx(values["statcom.1.p_set_mw"], abs=1e-2)  # never cut short
    drawn_mwh = np.maximum(pc_mw / 0.95, pc_mw * 0.95) / 6
    assert energy_mwh[1:] == approx((energy_mwh - drawn_mwh)[:-1], abs=1e-6)
    assert abs(pc_mw).max() <= 20 + 1e-6 and 15 < energy_mwh.max() <= 30
    return result, values


def fastest_pct_per_h(values):
    ratings_mw = ac.read_case("hamzah30").generators.p_max_mw
    moves_mw = [abs(np.diff(values[f"generator.{unit}.p_set_mw"])).max() for unit in range(1, 7)]
    return max(200 * np.array(moves_mw) / ratings_mw)


def test_a_federation_keeps_its_ramps_and_beats_the_myopic_dispatch(tmp_path):
    result, values = federated("look-ahead", tmp_path)
    assert result["degraded_dispatches"] == 0
    assert fastest_pct_per_h(values) == approx(8, abs=1e-4)
    assert values["statcom.1.energy_mwh"][-1] - values["statcom.1.pc_mw"][-1] / 0.95 / 6 > 4.999
    myopic = Played(bundled(tmp_path, "horizon_s = 10800", "horizon_s = 1800"), tmp_path)
    assert fastest_pct_per_h(myopic.values) == approx(8, abs=1e-4)
    assert sum(values["system.1.cost_per_h"]) < 0.85 * sum(myopic["system.1.cost_per_h"])
    for name, monolithic in (
        Played("look-ahead", tmp_path, steps=7).file.read("*_pu", "*_mw").items()
    ):
        assert values[name][:7] == approx(monolithic, abs=1e-6 if "_pu" in name else 1e-3), name


def test_a_federation_lives_with_a_bad_forecast_and_no_fast_unit(tmp_path):
    path = bundled(tmp_path, '"simulated"', '"simulated"\nforecast_error = 1')
    path.write_text(path.read_text().replace("cost_per_mwh = 12", "in_service = false"))
    result, _ = federated(path, tmp_path)
    assert (result["steps"], result["dispatches"]) == (24, 8)
    assert result["degraded_dispatches"] > 0


def test_it_prepares_for_the_forecast_and_never_reads_the_wind_itself(write):
    dear = "changes.generator.2.cost_per_mwh = 40\n"
    blind = Stepper(write(SLOW, dear, dispatch(10800), FALLING))
    settings = blind.scenario.settings.model_copy(update={"wind": []})
    windless = replace(blind.scenario, settings=settings)
    blind.engine.federates["dispatcher"] = federate_class("dispatcher")(windless)
    # Each MW of wind that is curtailed for an hour or two costs 10 $ or 20 $, and saves 30 $ later.
    assert series(blind, "generator.p_set_mw")[::2] == approx([60, 80, 100], abs=1e-3)
    surprised = write(SLOW, dear, dispatch(10800), FALLING.replace("simulated", "persistence"))
    assert series(Stepper(surprised), "generator.p_set_mw")[::2] == approx([40, 40, 60], abs=1e-3)


def test_a_surprise_that_no_ramp_can_follow_is_told(write, tmp_path):
    alone = "changes.generator.2.in_service = false\n"
    path = write(SLOW, alone, dispatch(7200), FALLING.replace("simulated", "persistence"))
    run = Played(path, tmp_path)
    assert run["generator.1.p_set_mw"] == approx([40] * 4 + [100] * 2, abs=1e-3)
    assert run.texts("dispatch_degraded") == [
        "in the period from 7200 s, generator 1 passes its ramp limit by 40 MW"
    ]
    assert (run.status.degraded_dispatches, run.status.failed_dispatches) == (1, 0)


def test_the_forecast_has_a_value_for_each_later_period_and_errs_more_with_the_lead(write):
    noisy = "[[wind]]\nfarm = 1\ntimes_s = [0]\nvalues = [100]\nforecast = 'simulated'\n"
    scenario = read_scenario(write(dispatch(0), noisy, "forecast_lead_s = 1800\n", steps=8))
    wind = federate_class("wind")(scenario)
    assert FORECAST not in wind.begin(Orders(0, {}, "cost"))
    errors_mw = wind.begin(Orders(1, {}, "cost", horizon_s=36000))[FORECAST] - 100
    assert errors_mw[0] == approx(wind.results()["wind.forecast_mw"][0] - 100)
    spread = np.sqrt(1 - np.exp(-np.array([1, 3, 5]) / 12))
    assert errors_mw / errors_mw[0] == approx(spread / spread[0])


def test_without_a_horizon_ramps_and_stores_are_left_alone(write):
    charging = "changes.statcom.1.p_set_mw = -5\n"
    stepper = Stepper(write(SLOW, STORE, charging, dispatch(0), FALLING, steps=8))
    assert series(stepper, "generator.p_set_mw") == approx([45] * 4 + [105] * 2, abs=1e-3)
    assert stepper.step(horizon_s=3600)["statcom.p_set_mw"] == approx([15 * 0.9 * 0.9], abs=1e-3)
    assert stepper.step(horizon_s=0)["statcom.p_set_mw"] == [-5]


def test_a_ramp_counts_from_the_last_set_point_and_the_time_since(write):
    stepper = Stepper(write(SLOW, "changes.generator.1.p_min_mw = 10\n", dispatch(7200), steps=8))
    power, switch = "generator.1.p_set_mw", "generator.1.in_service"
    commands = [
        *({"holds": {power: 30}}, {"holds": {power: 40}}),  # the second brings no dispatch
        *({"release": [power]}, {"dispatch": True}, {}),
        *({"holds": {switch: 0}}, {"release": [switch]}),
    ]
    found = [stepper.step(**each)["generator.p_mw"][0] for each in commands]
    assert found[2:] == approx([60, 70, 80, 0, 20], abs=1e-3)


def test_a_held_store_is_dispatched_around_and_taken_back_at_once(write):
    stepper = Stepper(write(SLOW, STORE, dispatch(10800), FALLING))
    assert stepper.step()["statcom.pc_mw"] < -1
    held = stepper.step({"statcom.1.p_set_mw": -2})
    assert "dispatch" in stepper.events and held["statcom.pc_mw"] == approx([-2])
    assert held["generator.p_mw"] == approx(held["generator.p_set_mw"], abs=1e-3)
    stepper.step()
    assert stepper.step(release=["statcom.1.p_set_mw"])["statcom.pc_mw"] < -3


@pytest.mark.parametrize(("mode", "sent_mw"), [("opf", 80), ("preventive", 70), ("corrective", 80)])
def test_it_combines_with_each_mode(write, tmp_path, mode, sent_mw):
    """The cheap unit is at the far end of two lines of 70 MVA, and prepares for the calm."""
    grid = "changes.branch.1.rating_mva = 70\nchanges.generator.2.bus = 2\n"
    second = "[[add.branch]]\nfrom_bus = 1\nto_bus = 2\nx_pu = 0.05\nrating_mva = 70\n"
    secure = f"mode = '{mode}'\noutages = ['branch']\nmoves.generator_pct = 50\ndelay_s = 3600\n"
    trip = "[[event]]\ntime_s = 1800\nset.branch.1.in_service = false\n"
    wind = FALLING.replace("7200", "3600").replace("60, 0", "25, 0")
    run = Played(write(SLOW, grid, second, dispatch(7200), secure, wind, trip), tmp_path, steps=2)
    assert run["generator.1.p_mw"][0] == approx(sent_mw, abs=0.1)
    assert bool(run.steps_of("violation")) == (mode == "opf")
    assert bool(run.steps_of("scheme_fired")) == (mode == "corrective")


def test_format_1_keeps_its_meaning_and_goes_on_from_saved_state():
    unbroken, resumed = (Stepper(DATA / "v1/horizon.toml") for _ in range(2))
    steps = [unbroken.step() for _ in range(3)]
    for name, report in unbroken.reports.items():
        stored = Message(columns=report.saved).encode()
        resumed.engine.federates[name].restore(Message.decode(stored).columns)
    resumed.orders = unbroken.orders
    for _ in range(5):
        steps.append(unbroken.step())
        found = resumed.step()
        assert resumed.events == unbroken.events
        for key in "generator.p_set_mw", "statcom.pc_mw", "statcom.energy_mwh":
            assert found[key] == approx(steps[-1][key], abs=1e-4), key
    assert unbroken.orders.horizon_s == 5400
    case = ac.read_case("hamzah30-ac")
    assert steps[0]["load.p_mw"].sum() == approx(case.loads.p_set_mw.sum() - 30 / 2)
    moves_mw = steps[4]["generator.p_set_mw"] - steps[3]["generator.p_set_mw"]
    assert max(moves_mw / case.generators.p_max_mw) == approx(0.1 / 4, abs=1e-6)
    assert steps[7]["statcom.energy_mwh"] - steps[7]["statcom.pc_mw"] / 4 == approx([5], abs=0.05)


def test_a_run_that_is_cut_short_reads_its_files_as_far_as_it_looks(write, tmp_path):
    (tmp_path / "load.csv").write_text("time_s,load\n0,1\n3600,1\n7200,1.5\n10800,1\n")
    path = write(dispatch(10800), "[[load]]\nfile = 'load.csv'\ncolumn = 'load'\n", steps=8)
    scenario = read_scenario(path, steps=1)
    assert scenario.horizon_steps(0, 10800) == [0, 2, 4, 6]
    assert scenario.loads_at(7200)["load.p_set_mw"] == [150]
    assert read_scenario(path).horizon_steps(5, 10800) == [5, 6, 8]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            dispatch(1800),
            r"line 7, dispatch.horizon_s: .*whole dispatch periods of 3600 s, not 1800",
        ),
        (dispatch(3600 * 289), "from 1 to 288"),
        (dispatch(-1), "horizon_s: expected greater than or equal to 0"),
        (dispatch(0) + "final_energy_pct = 120", "less than or equal to 100"),
        ("[[event]]\ntime_s = 0\nhorizon_s = 3600", "no dispatcher"),
        ("[[load]]\nzone = 4\ntimes_s = [0]\nvalues = [1]", "no zone 4; its loads are in zone 1"),
        ("[[load]]\nzone = 1\narea = 1\ntimes_s = [0]\nvalues = [1]", "only one of area, zone"),
    ],
)
def test_wrong_scenarios(write, text, message):
    with pytest.raises(ac.InputError, match=message):
        Stepper(write(text))


def test_a_client_sets_the_horizon(spawn, write):
    run = spawn("run", write(SLOW, STORE, dispatch(0), FALLING), "--paused", "--listen", "0")
    ctl = partial(cli, "ctl", "--address", run.address)
    with run.client() as client:
        assert client.step().horizon_s == 0
        for wrong in -3600, 100, float("nan"), float("inf"), "long":
            with pytest.raises(ac.InputError, match="horizon"):
                client.set_horizon(wrong)
        assert client.set_horizon(10800).step == 1
        assert client.step().horizon_s == 10800
        assert client.get("statcom.1.pc_mw").values["statcom.1.pc_mw"] < -1
        assert json.loads(ctl("horizon", 0, "--json").stdout)["step"] == 2
        assert client.step().horizon_s == 0
        assert client.get("statcom.1.pc_mw").values["statcom.1.pc_mw"] == approx(0)
        client.resume()
    assert run.wait() == 0
