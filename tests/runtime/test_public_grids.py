"""Runs on public cases and profiles."""

import csv
import shutil

import numpy as np
import pytest
from pytest import approx
from support import DATA, ROOT
from support.processes import cli_json
from support.stepping import write_scenario

import acdc_cosim as ac
from acdc_cosim.runtime.run_file import Recording


def column(path, name):
    with path.open() as file:
        return np.array([float(row[name]) for row in csv.DictReader(file)])


def run(scenario, *how):
    path = scenario.with_name(f"run{len(how)}.sqlite")
    result = cli_json("run", scenario, "--out", path, *how)
    assert (result["status"], result["failed_steps"], result["failed_dispatches"]) == (
        "finished",
        0,
        0,
    )
    file = ac.RunFile(path)
    return result, file.read()


def assert_same_voltages(ours, whole):
    for name in ours:
        if name.endswith("_pu"):
            assert abs(ours[name] - whole[name]).max() < 1e-6, name


def test_the_case67_example_on_1_january(tmp_path, reference_data, pglib):
    wind, load = (
        reference_data / "rts-gmlc" / n
        for n in ("REAL_TIME_wind.csv", "DAY_AHEAD_regional_Load.csv")
    )
    for path in ROOT / "examples/case67.toml", pglib / "hvdc/case67.m", wind, load:
        shutil.copy(path, tmp_path)
    result, values = run(tmp_path / "case67.toml")
    assert (result["steps"], result["dispatches"]) == (288, 96)
    assert [federate["name"] for federate in result["federates"]] == [
        "ac",
        "mtdc",
        "wind",
        "dispatcher",
    ]
    assert np.median([step.exchanges for step in ac.RunFile(result["run_file"]).steps()]) <= 4
    farm_mw = column(wind, "303_WIND_1")
    assert values["wind.1.available_mw"] == approx(800 * farm_mw[:288] / farm_mw.max())
    assert values["converter.9.p_mw"] == approx(-values["wind.1.p_mw"], abs=1e-4)
    network = ac.read_case(pglib / "hvdc/case67.m")
    for area, bus, peak_mw in ("1", 6, 191), ("2", 26, 395), ("3", 51, 430):
        number, region_mw = list(network.loads.bus).index(bus) + 1, column(load, area)
        assert values[f"load.{number}.p_mw"][::12] == approx(
            peak_mw * region_mw[:24] / region_mw.max()
        )
    assert_same_voltages(values, run(tmp_path / "case67.toml", "--monolithic")[1])


@pytest.mark.timeout(400)
def test_an_hour_of_the_2000_bus_grid(tmp_path, pglib):
    body = "[dispatch]\nperiod_s = 900\n[[load]]\ntimes_s = [0, 3600]\nvalues = [1, 0.98]"
    result, values = run(
        write_scenario(tmp_path, body, pglib / "hvdc/nem_2000bus_hvdc.m", steps=12)
    )
    assert (result["steps"], result["dispatches"]) == (12, 4)
    assert values["system.1.cost_per_h"][0] == approx(725.3618, rel=1e-6)


def test_an_ac_grid_needs_one_federate(tmp_path, pglib):
    case = pglib / "opf/pglib_opf_case14_ieee.m"
    result, values = run(write_scenario(tmp_path, "limits = false", case, steps=3, step_s=0.001))
    assert [federate["name"] for federate in result["federates"]] == ["ac"]
    assert list(values["time_s"]) == [0, 0.001, 0.002]
    expected = ac.PowerFlow(ac.read_case(case), shared_slack=True).solve()
    assert values["bus.14.vm_pu"] == approx(expected.buses.vm_pu[13], abs=1e-8)


@pytest.mark.parametrize("step_s", [86400, 10_000_000])
def test_sub_ticks_keep_their_order_over_years(tmp_path, step_s):
    assert (
        run(write_scenario(tmp_path, case="stagg5-mtdc", steps=100, step_s=step_s))[0]["steps"]
        == 100
    )


def test_a_run_file_of_format_1_opens_whole_and_is_reproduced(tmp_path):
    shutil.copytree(DATA, tmp_path, dirs_exist_ok=True)
    file = Recording(tmp_path / "v1/run.sqlite")
    stored = file.read()
    assert (file.status, file.scenario().steps) == ("finished", 4)
    assert [step for step, _, _ in file.commands()] == [1, 3]
    assert file.events(1)[0].text == "set converter.1.p_set_mw = -100, set hpfc.1.mode_set = v"
    assert len(file.saved()) == 5
    values = run(tmp_path / "v1/scenario.toml")[1]
    for name, series in stored.items():
        # Under minimum losses, the cost is as loose as 0.01 MW moved between units makes it.
        tolerance = 1e-5 if name.endswith("_pu") else 0.05 if name.endswith("_per_h") else 0.01
        assert values[name] == approx(series, abs=tolerance, nan_ok=True), name
