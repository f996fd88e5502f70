"""The dispatcher's preventive and corrective modes."""

import json
from dataclasses import asdict
from functools import partial

import pytest
from pytest import approx
from support.playing import event, hold, played, release
from support.processes import cli
from support.stepping import write_scenario

import acdc_cosim as ac
from acdc_cosim.formats.scenario_keys import MOVES
from acdc_cosim.studies.security.moves import Moves

TRIP = hold(1, "branch.11.in_service", 0)


def dispatch(mode, *lines, outages=("branch.11", "dc_line.5")):
    keys = ["[dispatch]", "period_s = 600", f"mode = '{mode}'", f"outages = {list(outages)}"]
    return "\n".join([*keys, *lines, ""])


@pytest.fixture
def play(tmp_path):
    return partial(played, tmp_path, case="two-area-mtdc", steps=3)


def broken(run):
    return [bool(step.violations) for step in run.file.steps()]


def test_each_mode_meets_an_outage_in_its_own_way_and_at_its_own_cost(play):
    waits = "delay_s = 600", "scheme_delay_s = 10"
    runs = [play(dispatch(mode, *waits), TRIP) for mode in ("opf", "corrective", "preventive")]
    assert [broken(run) for run in runs] == [[0, 1, 1], [0, 1, 0], [0, 0, 0]]
    assert [run.steps_of("scheme_fired") for run in runs] == [[], [2], []]
    opf, corrective, preventive = (run["system.1.cost_per_h"][0] for run in runs)
    assert opf - 0.01 <= corrective < preventive - 100
    bare = play("arm_schemes = false\n", dispatch("corrective", *waits), TRIP)
    assert (broken(bare), bare.steps_of("scheme_armed")) == ([0, 1, 1], [])


def test_a_computed_action_has_its_step_before_the_next_dispatch_replaces_it(play):
    back = release(3, "branch.11.in_service")
    run = play("changes.hpfc.1.dwell_s = 0\n", dispatch("corrective"), TRIP, back, steps=4)
    assert broken(run) == [False] * 4
    assert (run.steps_of("scheme_fired"), run.steps_of("scheme_released")) == ([1], [2])
    assert run.steps_of("dispatch") == [0, 2, 3]
    assert run.texts("scheme_disarmed")[0].startswith("dispatch: for dc_line.5; the grid is not")
    assert "against 1 of 1 outages" in run.texts("dispatch")[1]
    for unit in 1, 2, 3, 4:  # the action is gone
        result, asked = (run[f"generator.{unit}.{name}"][2:] for name in ("p_mw", "p_set_mw"))
        assert result == approx(asked, abs=1e-2)


def test_two_outages_at_once_fire_no_computed_action(play):
    run = play(dispatch("corrective"), TRIP, hold(1, "dc_line.5.in_service", 0))
    assert (run.steps_of("scheme_fired"), run.steps_of("scheme_disarmed")) == ([], [1])


def test_an_element_that_the_case_has_out_is_guarded_once_it_is_in(play):
    switch = "dc_line.5.in_service"
    secure = dispatch("corrective", outages=["dc_line"])
    run = play(f"changes.{switch} = false\n", secure, hold(0, switch, 1), release(2, switch))
    assert (run.steps_of("scheme_fired"), broken(run)) == ([2], [False] * 3)


def test_holds_and_margins_apply_and_slopes_are_chosen(play):
    lines = "loading_margin = 0.1", "droop_range = [0.2, 5]", "delay_s = 600"
    secure = dispatch("preventive", *lines, outages=["converter.2"])
    trip = hold(1, "converter.2.in_service", 0)
    run = play(secure, hold(0, "generator.2.p_set_mw", 700), trip, event(2, "mode = 'opf'"))
    assert run["generator.2.p_mw"] == approx([700] * 3, abs=1e-3)
    assert run["generator.1.p_mw"][0] == approx(run["generator.1.p_set_mw"][0], abs=1e-2)
    assert max(run[name][1] for name in run.file.signals("*.loading_pct")) == approx(90, abs=0.01)
    chosen, _, own = run["converter.1.droop_pu_per_mw"]
    assert own == 1e-4 and 2e-5 - 1e-9 <= chosen <= 5e-4 + 1e-9 and chosen != approx(own, rel=0.05)


def test_a_dispatch_that_is_not_secure_is_used_and_marked(play):
    rated = "changes.branch.1.rating_mva = 80\nchanges.branch.2.rating_mva = 80\n"
    secure = dispatch("preventive", "objective = 'losses'", outages=["branch.1", "branch.6"])
    run = play(rated, secure, case="stagg5-mtdc", steps=1)
    assert run.texts("dispatch_insecure")[0].startswith("not secure: branch.1 (unsecurable); ")
    assert (run.status.insecure_dispatches, run.status.failed_dispatches) == (1, 0)
    assert run["generator.1.p_set_mw"] != [129]


def test_a_client_switches_a_federation_to_corrective_mode_and_trips_a_line(spawn, tmp_path):
    path = write_scenario(tmp_path, "[dispatch]\nperiod_s = 600", steps=4, step_s=10)
    run = spawn("run", path, "--paused", "--listen", "0")
    with run.client() as client:
        assert client.step().mode == "opf"
        for wrong in {"outages": ["branch.99"]}, {"moves": {"converter": 1}}:
            with pytest.raises(ac.InputError, match=r"no branch 99|did you mean 'converter_pct'"):
                client.set_mode("preventive", **wrong)
        assert client.set_mode("preventive", outages="branch.11").step == 1
        words = "ctl", "--address", run.address
        cli(*words, "mode", "corrective", "--converter-move", 40)
        status = json.loads(cli(*words, "status", "--json").stdout)
        assert (status["mode"], status["outages"]) == ("corrective", ["branch.11"])
        assert status["moves"] == asdict(Moves(converter_pct=40))
        stream = client.stream("branch.9.loading_pct")
        client.step()
        client.set({"branch.11.in_service": False})
        client.resume()
        armed, fired, _ = stream
    assert [each.kind for each in armed.events][-2:] == ["dispatch", "scheme_armed"]
    assert "scheme_fired" in [each.kind for each in fired.events]
    assert fired["branch.9.loading_pct"] < 100.001
    assert run.wait() == 0
    summary = "".join(run.stdout)
    assert "corrective, against outages of branch.11" in summary and "1 fired" in summary
    assert asdict(Moves()) == MOVES
