"""The HPFC in a run: what clients can ask of it, its dwell time, and its place in a line."""

import numpy as np
import pytest
from pytest import approx
from support import DATA
from support.hpfcs import assert_hpfcs_controlled
from support.physics import assert_balanced
from support.stepping import Stepper, write_scenario

import acdc_cosim as ac
from acdc_cosim.formats.scenario_file import read_scenario
from acdc_cosim.network.elements import HpfcMode
from acdc_cosim.network.state import HpfcLimit
from acdc_cosim.runtime.federate import federate_class

PVV, PQQ, V, Z = (HpfcMode[name] for name in ("PVV", "PQQ", "V", "Z"))
ONE_SLACK = "[changes]\n" + "".join(f'"generator.{n}.participation" = 0\n' for n in (1, 2, 4))


def two_area(folder, *, monolithic=False, step_s=60, **device):
    body = ONE_SLACK + "".join(f'"hpfc.1.{key}" = {value!r}\n' for key, value in device.items())
    path = write_scenario(folder, body, case="two-area", steps=1000, step_s=step_s)
    return Stepper(path, monolithic=monolithic)


def loaded(run, added_mw, holds=None, **command):
    """The device's signals after a step with this much added at generator 2 and at bus 9."""
    transfer = {"load.2.p_set_mw": 1767.0 + added_mw, "generator.2.p_set_mw": 700.0 + added_mw}
    step = run.step(transfer | (holds or {}), **command)
    assert run.failure is None
    return {key[5:]: values[0] for key, values in step.items() if key.startswith("hpfc.")}


def test_a_client_sets_a_power_or_a_share(tmp_path):
    run = two_area(tmp_path, bank_steps=0)
    assert loaded(run, 100)["share_pct"] == approx(25)
    assert loaded(run, 100, {"hpfc.1.p_set_mw": 125})["p_mw"] == approx(125)
    with pytest.raises(ac.CommandError, match="p_set_mw and share_set_pct exclude each other"):
        run.step({"hpfc.1.share_set_pct": 26})
    got = loaded(run, 100, {"hpfc.1.share_set_pct": 26}, release=["hpfc.1.p_set_mw"])
    assert (got["mode"], got["share_pct"]) == (PVV, approx(26))
    assert loaded(run, 140)["share_pct"] == approx(26)


def test_a_client_forces_each_mode_and_bypasses_it(tmp_path):
    run = two_area(tmp_path)
    asked = {"mode_set": "pqq", "p_set_mw": 120, "q1_set_mvar": -17, "q2_set_mvar": 15}
    got = loaded(run, 100, {f"hpfc.1.{key}": value for key, value in asked.items()})
    assert [got[key] for key in ("mode", "p_mw", "q1_mvar", "q2_mvar")] == approx([2, 120, -17, 15])
    # Each acts at once, although the dwell time has not passed.
    for mode, b_mvar in ("z", 80), ("v", 40), ("off", 0), ("z", 80):
        got = loaded(run, 100, {"hpfc.1.mode_set": mode})
        assert (got["mode"], got["b_mvar"], got["vx_pu"]) == (HpfcMode[mode.upper()], b_mvar, 0)
    got = loaded(run, 100, {"hpfc.1.in_service": 0})
    assert (got["mode"], got["b_mvar"], got["v1_pu"]) == (0, 0, approx(got["v2_pu"]))


def test_a_client_locks_the_bank(tmp_path):
    run = two_area(tmp_path)
    assert loaded(run, 115)["bank_step"] == 2
    for step in 1, 3:
        got = loaded(run, 115, {"hpfc.1.bank_step_set": step})
        assert (got["mode"], got["bank_step"], got["bank_step_locked"]) == (PQQ, step, step)


@pytest.mark.parametrize(
    ("case", "name", "value", "message"),
    [
        ("two-area", "hpfc.1.bank_step_set", 5, "between 0 and 4"),
        ("two-area", "hpfc.1.bank_step_set", 1.5, "whole number"),
        ("two-area", "hpfc.1.share_set_pct", 101, "between 0 and 100"),
        ("two-area", "hpfc.1.bank_step_locked", 1, "cannot be set"),
        ("two-area-mtdc", "hpfc.1.bank_step_set", 1, "its shunt is continuous"),
        (DATA / "v1/case.toml", "hpfc.2.share_set_pct", 10, "it has no corridor"),
    ],
)
def test_what_cannot_be_held_is_refused(tmp_path, case, name, value, message):
    with pytest.raises(ac.Error, match=message):
        Stepper(write_scenario(tmp_path, case=case)).step({name: value})


def changes(series):
    """The steps at which a value differs from the one before."""
    return np.flatnonzero(np.diff(series)) + 1


@pytest.mark.parametrize(
    ("signal", "around_mw", "device"),
    [
        ("bank_step", 89, {}),
        ("mode", 108, {}),
        ("mode", 202, {"i_max_pu": 1.3}),
        ("mode", 175, {"i_max_pu": 1.45, "bank_steps": 0}),
    ],
    ids=["bank", "pvv-pqq", "v-z", "pqq-v"],
)
def test_noise_makes_neither_the_bank_nor_the_mode_chatter(tmp_path, signal, around_mw, device):
    loads_mw = around_mw + 8 * (-1) ** np.arange(16)
    runs = (two_area(tmp_path, dwell_s=dwell_s, **device) for dwell_s in (0, 300))
    restless, calm = (np.array([loaded(run, mw)[signal] for mw in loads_mw]) for run in runs)
    assert len(changes(restless)) == 15
    at = changes(calm)
    assert 2 <= len(at) <= 6
    # Only a fall to a lesser mode, which a limit forces, may come sooner.
    waited = np.diff(at) >= 5
    assert (waited | (signal == "mode") & (calm[at[1:]] > calm[at[1:] - 1])).all()


def test_it_recovers_when_the_dwell_time_ends(tmp_path):
    run = two_area(tmp_path, bank_steps=0, i_max_pu=1.45, dwell_s=180)
    found = [loaded(run, mw) for mw in (100, 190, 100, 100, 100)]
    assert [(got["mode"], got["limit"]) for got in found] == [
        (PVV, HpfcLimit.NONE),
        (V, HpfcLimit.CURRENT),
        *[(V, HpfcLimit.DWELL)] * 2,
        (PVV, HpfcLimit.NONE),
    ]


def test_a_clients_restless_set_points_do_not_end_the_wait(tmp_path):
    run = two_area(tmp_path, bank_steps=0)
    modes = [loaded(run, 100, {"hpfc.1.p_set_mw": mw})["mode"] for mw in (121, 140) * 3]
    assert modes == [PVV, *[PQQ] * 5]


def test_a_dispatch_does_not_end_the_wait_in_a_bypass(tmp_path):
    ripple = "[[load]]\nbus = 9\ntimes_s = [0, 60]\nvalues = [1.03, 1.04]\nrepeat_s = 120"
    body = "[dispatch]\nperiod_s = 120\n" + ripple
    run = Stepper(write_scenario(tmp_path, body, case="two-area", steps=6, step_s=60))
    steps = [run.step() for _ in range(6)]
    assert [step["hpfc.mode"][0] >= V for step in steps] == [False, *[True] * 5]
    assert steps[1]["hpfc.limit"][0] == HpfcLimit.CURRENT


def test_a_continuous_shunt_leaves_z_when_its_voltage_calls_for_it(tmp_path):
    run = two_area(tmp_path, bank_steps=0, mode_set="v")
    found = [loaded(run, mw) for mw in (100, 210, 198, 50)]
    assert [got["mode"] for got in found] == [V, Z, Z, V]
    assert (found[-1]["v1_pu"], found[-1]["limit"]) == (approx(0.9557), HpfcLimit.NONE)


def test_a_locked_bank_moves_before_a_terminal_leaves_its_voltage_limits(tmp_path):
    run = two_area(tmp_path)
    assert [loaded(run, mw)["bank_step"] for mw in (115, 157)] == [2, 3]
    got = loaded(run, -100, {"branch.12.in_service": 0})
    assert (got["bank_step_locked"], got["bank_step"]) == (3, 0)
    assert got["v1_pu"] < 1.1


def test_only_a_step_of_its_own_locks_the_bank(tmp_path):
    run, lines = two_area(tmp_path), ["branch.11.in_service", "branch.12.in_service"]
    assert loaded(run, 63)["bank_step"] == 1
    assert loaded(run, 63, {"hpfc.1.bank_step_set": 2})["bank_step"] == 2
    assert loaded(run, 115, release=["hpfc.1.bank_step_set"])["bank_step_locked"] == -1
    assert loaded(run, -100, dict.fromkeys(lines, 0))["mode"] == HpfcMode.OFF
    assert loaded(run, 63, release=lines)["mode"] == PVV


@pytest.mark.parametrize(("mode", "around_mw"), [("pvv", 90), ("v", 93)])
def test_a_ripple_does_not_move_the_bank_however_long_the_steps(tmp_path, mode, around_mw):
    loads_mw = around_mw + 2 * (-1) ** np.arange(4)
    fresh = [loaded(two_area(tmp_path, mode_set=mode), mw)["bank_step"] for mw in loads_mw[:2]]
    assert fresh == [2, 1]
    run = two_area(tmp_path, step_s=3600, mode_set=mode)
    assert [loaded(run, mw)["bank_step"] for mw in loads_mw] == [2] * 4


@pytest.mark.parametrize("dispatch", ["", "[dispatch]\nperiod_s = 300\n"])
def test_in_series_with_a_shifter_that_holds_the_flow_it_is_bypassed(tmp_path, dispatch):
    path = write_scenario(tmp_path, INSERTED + "branch = 8\n" + dispatch, case="stagg5-compound")
    ours, whole = (Stepper(path, monolithic=monolithic).step() for monolithic in (False, True))
    assert ours["hpfc.limit"][0] == HpfcLimit.ONLY_PATH
    assert abs(ours["hpfc.p_mw"][0]) == approx(40, abs=0.5)
    assert ours["bus.va_deg"] == approx(whole["bus.va_deg"], abs=1e-5)


def test_devices_that_would_all_hold_shares_of_one_corridor_are_refused(tmp_path):
    second = INSERTED + "branch = 9\n[[add.corridor]]\nhpfc = 2\nbranch = 11\n"
    with pytest.raises(ac.CommandError, match="nothing would set the total"):
        Stepper(write_scenario(tmp_path, second, case="two-area")).step(
            {"hpfc.2.share_set_pct": 75}
        )
    second = second.replace("branch = 9", "branch = 9\nactive_control = 'share'")
    with pytest.raises(ac.InputError, match="let one device hold p_set_mw"):
        read_scenario(write_scenario(tmp_path, second, case="two-area"))


@pytest.mark.parametrize("monolithic", [False, True])
def test_a_locked_bank_moves_before_a_step_fails(tmp_path, monolithic):
    run = two_area(tmp_path, monolithic=monolithic)
    assert [loaded(run, mw)["bank_step"] for mw in (63, 0, 225)] == [1, 0, 4]


@pytest.mark.parametrize("monolithic", [False, True])
def test_a_restored_federate_keeps_its_dwell_times(tmp_path, monolithic):
    run, name = two_area(tmp_path, monolithic=monolithic), "monolith" if monolithic else "hpfc"
    assert [loaded(run, mw)["bank_step"] for mw in (63, 115)] == [1, 2]
    run.engine.federates[name] = federate_class(name)(run.scenario)
    run.engine.federates[name].restore(run.reports[name].saved)
    assert loaded(run, 157)["bank_step"] == 2


INSERTED = "[[add.hpfc]]\nb_max_mvar = 30\ni_max_pu = 1\nv_series_max_pu = 0.1\n"


@pytest.mark.parametrize("end", ["from", "to"])
def test_a_scenario_puts_one_into_a_line(tmp_path, pglib, end):
    case = pglib / "opf/pglib_opf_case14_ieee.m"
    body = INSERTED + f"branch = 7\nend = '{end}'\nin_service = false\n"
    run = Stepper(write_scenario(tmp_path, body, case=case))
    plain, bypassed = Stepper(write_scenario(tmp_path, case=case)).step(), run.step()
    assert bypassed["bus.vm_pu"][:14] == approx(plain["bus.vm_pu"], abs=1e-8)
    assert bypassed["branch.p_from_mw"] == approx(plain["branch.p_from_mw"], abs=1e-5)
    sign = 1 if end == "from" else -1
    assert bypassed["hpfc.p_mw"][0] == approx(sign * plain[f"branch.p_{end}_mw"][6])

    v_pu = bypassed["hpfc.v1_pu"][0] + 0.01
    holds = {"in_service": 1, "p_set_mw": -45, "v1_set_pu": v_pu, "v2_set_pu": v_pu}
    step = run.step({f"hpfc.1.{key}": value for key, value in holds.items()})
    assert (step["hpfc.mode"][0], sign * step[f"branch.p_{end}_mw"][6]) == (PVV, approx(-45))
    assert_balanced(run.engine.federates["hpfc"].network, step)
    assert_hpfcs_controlled(run.engine.federates["hpfc"].network, step)


def test_an_inserted_one_starts_from_its_buses_voltage(tmp_path):
    body = INSERTED + "branch = 1\n" + INSERTED + "branch = 1\nv2_set_pu = 1.05\n"
    table = read_scenario(write_scenario(tmp_path, body, case="two-area")).network.hpfcs
    assert (list(table.from_bus), list(table.to_bus)) == ([13, 1, 14], [8, 14, 15])
    assert (table.v1_set_pu[1], table.v2_set_pu[1], table.v2_set_pu[2]) == (1.03, 1.03, 1.05)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("branch = 99", r"line 9, add.hpfc\[1\].branch: the case has no branch 99 .*1 to 12"),
        ("branch = '7-12'", r"line 9.*expected a number, not '7-12'"),
        ("branch = 9\nend = 'middle'", r"line 10.*expected one of from, to"),
        ("branch = 9\nto_bus = 7", r"line 10.*either branch, or from_bus and to_bus"),
        ("branch = 9\nv1_set_pu = 230", r"line 5.*must be from 0.5 to 1.5"),
        ("branch = 1\n[[add.corridor]]\nhpfc = 2\nbranch = 1", r"line 10.*give it own = true"),
        ("end = 'to'", r"line 9.*'branch', which is missing"),
        ("branch = 9\nactive_control = 'share'", r"line 5.*share control needs a corridor"),
        ("branch = 9\nbank_steps = 2\nbank_step_set = 3", r"steps run from 0 to 2"),
        ("branch = 9\nbank_step_locked = 0", r"the shunt is continuous"),
        ("branch = 9\n[[add.corridor]]\nhpfc = 3\nbranch = 1", r"line 10.*no such hpfc"),
        ("branch = 9\n[[add.corridor]]\nhpfc = 1\nbranch = 9", r"line 10.*corridor of hpfc 1"),
    ],
)
def test_a_wrong_insertion_names_its_place(tmp_path, keys, message):
    with pytest.raises(ac.InputError, match=message):
        read_scenario(write_scenario(tmp_path, INSERTED + keys, case="two-area"))
