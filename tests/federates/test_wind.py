import pickle

import numpy as np
import pytest
from acdc_cosim.federates.wind import WindFederate
from pytest import approx
from support.stepping import write_scenario

from acdc_cosim.devices.wind_resource import SyntheticSpeed
from acdc_cosim.formats.scenario_file import read_scenario
from acdc_cosim.runtime.commands import Orders


def run(tmp_path, keys, steps, step_s=300):
    path = write_scenario(tmp_path, f"[[wind]]\nfarm = 1\n{keys}", steps=steps, step_s=step_s)
    federate, reports = WindFederate(read_scenario(path)), []
    for step in range(steps):
        federate.begin(Orders(step, {}, ""))
        reports.append(federate.report().columns)
    return {key: np.array([report[key] for report in reports]) for key in reports[0]}


def test_the_power_curve_with_cut_in_and_cut_out(tmp_path):
    speeds = [2.9, 3, 8, 12, 24.9, 25]
    keys = f"quantity = 'speed'\ntimes_s = {list(range(0, 1800, 300))}\nvalues = {speeds}"
    available_mw = run(tmp_path, keys, 6)["wind.available_mw"]
    assert available_mw[:, 0] == approx([0, 0, 400 * (512 - 27) / (1728 - 27), 400, 400, 0])
    assert available_mw[:, 1] == approx([210] * 6)


def test_power_stays_within_the_rating(tmp_path):
    available_mw = run(tmp_path, "times_s = [0, 600]\nvalues = [-4, 404]", 3)["wind.available_mw"]
    assert available_mw[:, 0] == approx([0, 200, 400])


def test_synthetic_wind_depends_on_its_seed_alone(tmp_path):
    fine, coarse = run(tmp_path, "seed = 5", 30, 100), run(tmp_path, "seed = 5", 5, 300)
    assert list(fine["wind.speed_m_s"][:15:3, 0]) == list(coarse["wind.speed_m_s"][:, 0])
    assert run(tmp_path, "seed = 6", 1)["wind.speed_m_s"][0, 0] != fine["wind.speed_m_s"][0, 0]


def test_synthetic_wind_has_the_stated_statistics():
    wind = SyntheticSpeed(seed=0, mean_m_s=9, correlation_s=1800)
    speeds = np.array([wind.at(600 * sample) for sample in range(20_000)])
    assert speeds.mean() == approx(9, rel=0.02)
    assert speeds.std() == approx(9 * np.sqrt(4 / np.pi - 1), rel=0.03)  # Rayleigh
    assert np.corrcoef(speeds[:-3], speeds[3:])[0, 1] == approx(np.exp(-1), abs=0.03)


def test_synthetic_wind_takes_no_more_memory_as_time_passes():
    keeping, forgetting = (SyntheticSpeed(seed=0, mean_m_s=9, correlation_s=1800) for _ in "ab")
    for time_s in range(0, 400_000, 1000):
        forgetting.forget_before(time_s)
        for lead_s in 3600, 0, 45:
            assert forgetting.at(time_s + lead_s) == keeping.at(time_s + lead_s)
    assert len(pickle.dumps(forgetting)) < 2000 < len(pickle.dumps(keeping))


def test_the_default_forecast_beats_plain_persistence(tmp_path):
    found = run(tmp_path, "seed = 1\ncorrelation_s = 3600\nforecast_lead_s = 3600", 2000, 1800)
    actual, forecast = found["wind.available_mw"][:, 0], found["wind.forecast_mw"][:, 0]
    assert (forecast[:-2] - actual[2:]).std() < 0.9 * (actual[:-2] - actual[2:]).std()


@pytest.mark.parametrize("error", [0, 0.02])
def test_a_simulated_forecast_has_the_stated_error(tmp_path, error):
    keys = "times_s = [0, 300000]\nvalues = [100, 300]\n"
    keys += f"forecast = 'simulated'\nforecast_error = {error}"
    found = run(tmp_path, keys, 1000)
    miss_mw = found["wind.forecast_mw"][:-3, 0] - found["wind.available_mw"][3:, 0]
    assert np.sqrt((miss_mw**2).mean()) == approx(400 * error, rel=0.1, abs=1e-9)
