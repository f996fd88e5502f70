"""From the dispatcher's optimum to what the hpfc federate makes of it."""

import pytest
from pytest import approx
from support.stepping import Stepper, write_scenario

from acdc_cosim.network.elements import HpfcMode
from acdc_cosim.solvers import ipopt

WIDE = "changes.hpfc.1.b_max_mvar = 400\nchanges.hpfc.1.bank_steps = 5\n"


def stepper(folder, changes="", margin=0.25):
    body = f"{changes}[dispatch]\nperiod_s = 300\nhpfc_margin = {margin}\n"
    return Stepper(write_scenario(folder, body, case="two-area", steps=8))


def as_dispatched(run, holds=None, mode=HpfcMode.PVV, **command):
    step = run.step(holds, **command)
    assert run.failure is None and "dispatch" in run.events
    assert (step["hpfc.mode"][0], step["hpfc.bank_step"][0]) == (
        mode,
        step["hpfc.bank_step_set"][0],
    )
    assert step["generator.p_mw"] == approx(step["generator.p_set_mw"], abs=1e-3)
    for name in "p_{}mw", "share_{}pct", "q1_{}mvar", "q2_{}mvar":
        found, asked = (step[f"hpfc.{name.format(part)}"] for part in ("", "set_"))
        assert found == approx(asked, abs=1e-3), name
    return step


@pytest.mark.parametrize("margin", [0, 0.25])
@pytest.mark.parametrize("control", ["p", "share"])
def test_every_step_of_the_bank_is_held_in_pvv(tmp_path, control, margin):
    run = stepper(tmp_path, f"changes.hpfc.1.active_control = '{control}'\n", margin)
    assert as_dispatched(run)["hpfc.b_mvar"][0] == approx(80)
    for step in range(4):
        assert as_dispatched(run, {"hpfc.1.bank_step_set": step})["hpfc.b_mvar"][0] == approx(
            20 * step
        )


@pytest.mark.parametrize("mode", [HpfcMode.PVV, HpfcMode.PQQ, HpfcMode.V])
def test_a_step_inside_the_range(tmp_path, mode):
    changes = f"{WIDE}changes.hpfc.1.mode_set = '{mode.name.lower()}'\n"
    step = as_dispatched(stepper(tmp_path, changes), mode=mode)
    assert 0 < step["hpfc.bank_step"][0] < 5
    assert step["hpfc.b_mvar"] == approx(80 * step["hpfc.bank_step"])


def test_a_continuous_shunt_gets_no_step(tmp_path):
    step = as_dispatched(stepper(tmp_path, "changes.hpfc.1.bank_steps = 0\n"))
    assert step["hpfc.bank_step_set"][0] == -1


def test_the_dispatcher_waits_for_the_dwell_time(tmp_path):
    run = stepper(tmp_path, "changes.hpfc.1.dwell_s = 900\n")
    steps = [as_dispatched(run), as_dispatched(run, {"hpfc.1.v2_set_pu": 0.95})]
    steps.append(as_dispatched(run, release=["hpfc.1.v2_set_pu"]))
    steps += [as_dispatched(run) for _ in range(2)]
    assert [step["hpfc.bank_step"][0] for step in steps] == [4, 1, 1, 1, 4]


def test_held_shares_and_reactive_powers(tmp_path):
    run = stepper(tmp_path, "changes.hpfc.1.active_control = 'p'\n")
    assert as_dispatched(run, {"hpfc.1.share_set_pct": 26})["hpfc.share_pct"][0] == approx(26)
    step = as_dispatched(run, {"hpfc.1.mode_set": "pqq", "hpfc.1.q2_set_mvar": 15}, HpfcMode.PQQ)
    assert (step["hpfc.share_pct"][0], step["hpfc.q2_mvar"][0]) == approx((26, 15))


def test_several_starts_are_spent_only_on_a_new_task(tmp_path, monkeypatch):
    made, solve, counts = [], ipopt._run, []
    monkeypatch.setattr(ipopt, "_run", lambda *given: made.append(None) or solve(*given))
    run = stepper(tmp_path, "changes.hpfc.1.bank_steps = 0\n")
    for command in {}, {}, {"dispatch": True}, {"objective": "losses"}, {}:
        as_dispatched(run, **command)
        counts.append(len(made))
        made.clear()
    assert counts == [5, 0, 0, 5, 0]  # from the last optimum, Ipopt is not needed
