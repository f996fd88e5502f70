"""The dispatcher's mode `worst_case`."""

import pytest
from pytest import approx
from support import DATA
from support.stepping import Stepper, write_scenario

import acdc_cosim as ac

SAMPLE = DATA / "v1/worst-case.toml"


def test_it_applies_the_studys_schedule():
    scenarios = [ac.Scaling("calm", wind=0.3, weight=3), ac.Scaling("windy", 0.9, 1.5)]
    options = {"mode": "corrective", "moves": ac.Moves(2), "shared_slack": True}
    study = ac.worst_case_dispatch(ac.read_case("hamzah30"), scenarios, ["branch.38"], **options)
    run = Stepper(SAMPLE)
    p_mw = run.step()["generator.p_mw"]
    assert run.events == ["dispatch"] and study.secure
    assert p_mw == approx(study.schedule.state.generators.p_mw, abs=1e-3)
    assert abs(run.step(mode="corrective")["generator.p_mw"] - p_mw).max() > 0.5


def test_it_keeps_holds_and_names_a_scenario_that_fails(tmp_path):
    body = "[dispatch]\nperiod_s = 300\noutages = ['hpfc']\nscenarios = [{}, { demand = 1.3 }]"
    run = Stepper(write_scenario(tmp_path, body, "hamzah30"))
    assert run.step({"generator.2.p_set_mw": 40}, mode="worst_case")["generator.p_mw"][1] == approx(
        40
    )
    assert "scenario 2" in dict(run.reports["dispatcher"].events)["dispatch_insecure"]


def test_a_client_chooses_it(spawn, tmp_path):
    (tmp_path / "s.toml").write_text(SAMPLE.read_text().replace('"worst_case"', '"opf"'))
    run = spawn("run", "s.toml", "--monolithic", "--paused", "--listen", "0")
    with ac.Client(run.address) as grid:
        grid.set_mode("worst_case")
        with pytest.raises(ac.CommandError, match="takes no horizon"):
            grid.set_horizon(600)
        grid.step()
        status = grid.status()
        assert (status.mode, status.dispatches, status.insecure_dispatches) == ("worst_case", 1, 0)
        grid.stop()
    assert run.wait() == 0


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("", "line 7.*needs scenarios"),
        ("scenarios = [{}]\nhorizon_s = 300", "line 7.*takes no horizon"),
        ("scenarios = [{ wnd = 2 }]", "line 8.*did you mean 'wind'"),
        ("scenarios = [{ weight = 0 }]", "needs a weight above 0"),
    ],
)
def test_wrong_keys(tmp_path, keys, message):
    path = write_scenario(tmp_path, f"[dispatch]\nperiod_s = 300\nmode = 'worst_case'\n{keys}")
    with pytest.raises(ac.InputError, match=message):
        Stepper(path)
