import json

import pytest
from pytest import approx
from support import DATA
from support.stepping import Stepper, write_scenario

from acdc_cosim import InputError
from acdc_cosim.formats.scenario import Scenario
from acdc_cosim.formats.scenario_file import read_scenario
from acdc_cosim.runtime.supervisor import Run


def test_format_1_keeps_its_meaning():
    stepper = Stepper(DATA / "v1/scenario.toml")
    steps = [stepper.step() for _ in range(stepper.scenario.steps)]

    def series(key, row):
        return [step[key][row] for step in steps]

    assert series("load.p_mw", 0) == approx([967 * share for share in (0.8, 0.8, 0.9, 0.8)])
    assert series("load.p_mw", 1) == approx([1767 * 0.9] * 4)
    assert series("load.p_mw", 2) == approx([25] * 4)
    assert series("wind.available_mw", 0) == approx([153.75, 202.5, 301.25, 400])
    assert series("wind.available_mw", 1) == approx([48, 108, 201, 300])
    assert series("wind.speed_m_s", 3) == approx([17.7836, 15.0359, 15.0380, 12.8837], abs=1e-4)
    assert series("converter.p_mw", 0)[1:3] == approx([-100, -100])
    assert series("hpfc.mode_set", 0) == [1, 3, 3, 3]
    assert stepper.orders.objective == "cost"


def test_a_scenario_is_whole_without_its_files():
    document = read_scenario(DATA / "v1/scenario.toml").to_document()
    assert "wind.csv" not in json.dumps(document)
    assert Scenario.from_document(json.loads(json.dumps(document))).to_document() == document


def test_steps_replace_the_duration():
    assert read_scenario("demo").steps == 288
    assert read_scenario("demo", steps=1000).steps == 1000


def test_a_repeated_profile_leads_back_to_its_first_value(tmp_path):
    body = "[[load]]\ntimes_s = [0, 600]\nvalues = [0.5, 1]\nrepeat_s = 1200"
    scenario = read_scenario(write_scenario(tmp_path, body))
    shares = [scenario.loads_at(time_s)["load.p_set_mw"][0] / 967 for time_s in range(0, 1800, 300)]
    assert shares == approx([0.5, 0.75, 1, 0.75, 0.5, 0.75])


def test_dotted_and_quoted_names_mean_the_same(tmp_path):
    body = (
        "[changes]\nbus.7.vm_max_pu = 1.2\n[[event]]\ntime_s = 1\nset.branch.9.in_service = false"
    )
    stepper = Stepper(write_scenario(tmp_path, body))
    assert stepper.scenario.network.buses.vm_max_pu[6] == 1.2
    assert [stepper.step()["branch.in_service"][8] for _ in range(2)] == [True, False]


EVENT = "[[event]]\ntime_s = 0\n"
POINTS = "times_s = [0]\nvalues = [1]\n"


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("duration = 5", "line 5, duration: unknown key 'duration'; did you mean 'duration_s'"),
        ("[dispatcher]", "line 5, dispatcher: .*did you mean 'dispatch'"),
        ("[dispatch]\nperiode_s = 900", "line 6, dispatch.periode_s: .*did you mean 'period_s'"),
        ("[dispatch]", "line 5, dispatch: the key 'period_s' is missing"),
        ("[dispatch]\nperiod_s = 400", "line 6.*not a whole number of steps of 300 s"),
        ("[dispatch]\nperiod_s = '15 min'", "line 6.*expected a valid number, not '15 min'"),
        ("[dispatch]\nperiod_s = nan", "line 6.*expected a finite number"),
        ("[dispatch]\nperiod_s = 300\nobjective = 'loss'", "line 7.*expected 'cost' or 'losses'"),
        ("[load]\n" + POINTS, r"line 5, load: expected a list of tables, as \[\[load\]\] makes"),
        ("[[load]]\narea = 7\n" + POINTS, r"line 5, load\[1\]: no load is there.*areas 1, 2"),
        ("[[load]]\ntimes_s = [0]\nvalues = [1200]", "line 5.*set full_scale"),
        ("[[load]]\ntimes_s = [0, 1]\nvalues = [1]", "line 5.*must have the same length"),
        ("[[load]]\nfull_scale = 'max'\n" + POINTS, "line 6.*a positive number or 'peak'"),
        ("[[load]]\nfile = 'none.csv'\ncolumn = 1", "line 5.*none.csv: there is no such file"),
        ("[[wind]]\nfarm = 3\nseed = 1", "line 5.*no wind farm 3.*from 1 to 2"),
        ("[[wind]]\nfarm = 1", "line 5.*or a seed"),
        ("[[wind]]\nfarm = 1\ntimes_s = [0]\nvalues = [4e5]", "line 5.*on a farm of 400 MW"),
        ("[[wind]]\nfarm = 1\nseed = 1\n" * 2, r"line 8, wind\[2\]: .*has a profile already"),
        ("[changes]\n'bus.7.vmax_pu' = 1", "line 6.*did you mean 'bus.7.vm_max_pu'"),
        ("[changes]\n'bus.7.vm_max_pu' = 0.5", "line 5.*vm_min_pu is 0.94, above vm_max_pu"),
        ("[[add.wind]]\nbus = 99\nrating_mw = 1", r"line 5, add.wind\[1\]: .*no such bus"),
        ("[[add.wnd]]", "line 5.*did you mean 'wind'"),
        ("[[event]]\ntime_s = 1200\ndispatch = true", "line 6.*the last step is at 900 s"),
        (
            "[[add.wind]]\nbus = 7\nrating_mw = 1\n[[wind]]\nfarm = 4\nseed = 1",
            "line 8.*no wind farm 4",
        ),
        (
            "[[wind]]\nfarm = 1\nquantity = 'speed'\ntimes_s = [0]\nvalues = [9e4]",
            "line 5.*no wind speed",
        ),
        (
            f"[[wind]]\nfarm = 1\nfile = '{DATA}/wind.csv'\ncolumn = 'speed_m_s'",
            "line 5.*read as MW",
        ),
        (EVENT + "set = {'branch.1.status' = 0}", "line 7.*did you mean 'branch.1.in_service'"),
        (EVENT + "set = {'load.*.p_set_mw' = 0}", "line 7.*not by pattern"),
        (EVENT + "release = ['branch.1.in_service']", "line 5.*is not held"),
        (EVENT, "line 5.*asks for nothing"),
        (EVENT + "dispatch = true", "line 5.*there is no dispatcher"),
        (EVENT + "set = {'converter.1.p_set' = 1}", "line 7.*did you mean 'converter.1.p_set_mw'"),
        (
            EVENT + "set = {'line.1.in_service' = false}",
            "line 7.*did you mean 'branch.1.in_service'",
        ),
        (EVENT + "set = {'branch.99.in_service' = false}", "line 7.*branch ids run from 1 to 14"),
        (EVENT + "set = {'converter.1.p_mw' = 1}", "line 7.*a result.*'converter.1.p_set_mw'"),
        (EVENT + "set = {'branch.1.in_service' = 0.5}", "line 7.*expected true or false"),
        (EVENT + "set = {'generator.1.vm_set_pu' = 230}", "line 7.*between 0.5 and 1.5"),
        (EVENT + "set = {'converter.4.p_set_mw' = 1}", "line 5.*curtail the wind instead"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_errors_name_file_place_and_cause(tmp_path, body, message):
    with pytest.raises(InputError, match=rf"scenario\.toml, {message}"):
        Run(read_scenario(write_scenario(tmp_path, body)))


def test_dispatch_by_cost_needs_costs(tmp_path):
    path = write_scenario(tmp_path, "[dispatch]\nperiod_s = 300", case="stagg5-mtdc")
    with pytest.raises(InputError, match=r"line 5, dispatch: .*no cost is given"):
        Run(read_scenario(path))
