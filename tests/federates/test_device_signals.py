"""The devices in a run: their set-points as signals, their events, and what carries over."""

import pytest
from pytest import approx
from support import DATA
from support.processes import cli_json
from support.stepping import Stepper, write_scenario

import acdc_cosim as ac
from acdc_cosim.runtime.federate import federate_class

FACTS = DATA / "facts.toml"
DISPATCH = "[dispatch]\nperiod_s = 900\n"


@pytest.mark.parametrize("dispatch", ["", DISPATCH], ids=["alone", "dispatched"])
@pytest.mark.parametrize(
    ("name", "value", "result", "row"),
    [
        ("tap_changer.1.ratio_set", 0.97, "tap_changer.ratio", 0),
        ("tap_changer.1.vm_set_pu", 1.03, "bus.vm_pu", 5),
        ("tap_changer.1.q_set_mvar", -4, "branch.q_to_mvar", 7),
        ("phase_shifter.1.p_set_mw", 42, "branch.p_from_mw", 5),
        ("phase_shifter.1.shift_set_deg", 2, "phase_shifter.shift_deg", 0),
        ("svc.1.vm_set_pu", 0.98, "bus.vm_pu", 6),
        ("svc.1.b_set_mvar", 3, "svc.b_mvar", 0),
        ("statcom.1.q_set_mvar", -5, "statcom.q_mvar", 0),
        ("statcom.1.p_set_mw", 6, "statcom.pc_mw", 0),
        ("converter.3.p_dc_set_mw", 12, "converter.p_dc_mw", 2),
        ("converter.3.modulation_set", 1.0, "converter.modulation", 2),
        ("converter.3.b_set_mvar", 4, "converter.b_mvar", 2),
        ("converter.2.p_set_mw", 7, "converter.p_mw", 1),  # which its backup allows
        ("wind.1.p_set_mw", 5, "wind.p_mw", 0),
    ],
)
def test_a_held_set_point_is_met_and_given_back(tmp_path, dispatch, name, value, result, row):
    run = Stepper(write_scenario(tmp_path, dispatch, case=FACTS))
    before = run.step()[result][row]
    assert run.step({name: value})[result][row] == approx(value, abs=1e-5) != before
    assert "dispatch_failed" not in run.events
    assert run.step(release=[name])[result][row] == approx(before, abs=1e-2)


def test_the_run_arrives_at_the_optimum_and_its_cost(tmp_path):
    step = Stepper(write_scenario(tmp_path, DISPATCH, case=FACTS)).step()
    best = ac.OptimalPowerFlow(ac.read_case(FACTS)).solve()
    assert step["system.cost_per_h"][0] == approx(best.objective, abs=1e-3)
    assert step["tap_changer.ratio"] == approx(best.tap_changers.ratio, abs=1e-5)
    assert step["system.ac_losses_mw"] + step["system.dc_losses_mw"] == approx(best.losses_mw)


@pytest.mark.parametrize("monolithic", [False, True])
def test_a_store_empties_and_fills_with_its_losses(tmp_path, monolithic):
    run = Stepper(write_scenario(tmp_path, case=FACTS, step_s=900), monolithic=monolithic)
    steps = [run.step({"statcom.1.p_set_mw": p_mw}) for p_mw in (9, 9, 9, -25, -25, -25)]
    assert [s["statcom.energy_mwh"][0] for s in steps] == approx(
        [4, 1.5, 0, 0, 5.625, 10], abs=1e-6
    )
    assert [s["statcom.pc_mw"][0] for s in steps] == approx([9, 5.4, 0, -25, -175 / 9, 0], abs=1e-5)
    name = "monolith" if monolithic else "ac"
    run.engine.federates[name] = fresh = federate_class(name)(run.scenario)
    fresh.restore(run.reports[name].saved)
    assert run.step()["statcom.energy_mwh"][0] == approx(10)


@pytest.mark.parametrize(
    ("holds", "message"),
    [
        ({"tap_changer.1.ratio_set": 1.2}, "between 0.9 and 1.1"),
        ({"svc.1.b_set_mvar": 1, "svc.1.vm_set_pu": 1}, "exclude each other"),
        ({"converter.3.shift_set_deg": 1}, "only angle control uses it"),
        ({"converter.3.modulation_set": 1.1}, "between 0.5 and 1.04"),
        ({"wind.1.q_set_mvar": 1}, "at a DC bus"),
        ({"statcom.1.energy_mwh": 1}, "is a result"),
    ],
)
def test_holds_that_cannot_work_are_refused(tmp_path, holds, message):
    with pytest.raises(ac.Error, match=message):
        Stepper(write_scenario(tmp_path, case=FACTS)).step(holds)


def run_both_ways(folder, scenario):
    files = []
    for options in (), ("--monolithic",):
        result = cli_json("run", scenario, *options, cwd=folder)
        assert (result["failed_steps"], result["failed_dispatches"]) == (0, 0)
        files.append(ac.RunFile(folder / result["run_file"]))
    federated, whole = (file.read() for file in files)
    for name, values in federated.items():
        tolerance = 1e-6 if name.endswith("_pu") else 1e-3
        assert values == approx(whole[name], abs=tolerance, nan_ok=True), name
    return federated, files[0].events()


def test_over_helics_with_a_takeover_and_a_saturation(tmp_path):
    events = """
        [[event]]
        time_s = 300
        set = { "converter.2.in_service" = false, "dc_bus.4.load_mw" = -4 }
        [[event]]
        time_s = 600
        set = { "svc.1.vm_set_pu" = 1.06 }
        [[wind]]
        farm = 1
        times_s = [0, 900]
        values = [18, 6]
    """
    signals, happened = run_both_ways(tmp_path, write_scenario(tmp_path, events, case=FACTS))
    assert signals["wind.1.p_mw"] == approx([18, 14, 10, 6])
    assert signals["dc_line.4.p_from_mw"] == approx([15, 18, 14, 10])
    assert list(signals["converter.1.control"]) == [1, 2, 2, 2]
    told = [(event.step, event.text) for event in happened if event.kind == "saturation"]
    assert (1, "converter 1 has taken over the DC voltage") in told
    assert (2, "svc 1 is at its upper limit") in told
    assert len(told) == len({text for _, text in told})


def test_a_fubm_case_keeps_its_bus_and_branch_ids_over_helics(tmp_path, reference_data):
    path = reference_data / "fubm/fubm_case_30_2MTDC_ctrls_vt2_pf.m"
    network = ac.read_case(path)
    branch = network.branches.ids[network.branches.converter == 3][0]
    events = f"""
        [[event]]
        time_s = 300
        set = {{ "branch.{branch}.in_service" = false }}
        [[event]]
        time_s = 600
        release = ["converter.3.in_service"]
    """
    signals, _ = run_both_ways(tmp_path, write_scenario(tmp_path, events, case=path, steps=3))
    assert signals[f"branch.{branch}.p_from_mw"] == approx([-2.38, 0, -2.38])
    assert signals[f"branch.{branch}.p_to_mw"] == approx(-signals["converter.3.p_mw"])
    assert list(signals[f"branch.{branch}.in_service"]) == [1, 0, 1]
    assert signals["bus.1.vm_pu"] == approx([1.1] * 3) == signals["dc_bus.1.v_pu"]
    with pytest.raises(ac.InputError, match="this branch is converter 3; change that"):
        ac.with_changes(network, {f"branch.{branch}.x_pu": 0.2})


def test_a_backup_is_dispatched_by_the_control_that_is_in_force(tmp_path):
    run = Stepper(write_scenario(tmp_path, DISPATCH, case=FACTS))
    healthy = run.step()["dc_bus.v_pu"]
    assert run.step({"converter.1.v_dc_set_pu": 0.95})["dc_bus.v_pu"] == approx(healthy, abs=1e-5)
    run.step({"converter.1.p_set_mw": -30, "converter.3.p_set_mw": 20})
    step = run.step({"converter.2.in_service": False})
    assert run.events == ["dispatch"]
    assert (step["dc_bus.v_pu"][0], step["converter.p_mw"][2]) == approx((0.95, 20))
    with pytest.raises(ac.CommandError, match="no other converter would hold"):
        run.step({"converter.1.p_set_mw": -60})


@pytest.mark.parametrize(
    ("place", "loads_mw"), [("", [0, 0, -5, 6]), ("dc_bus = 3", [0, 0, -10, 3]), ("area = 1", None)]
)
def test_load_profiles_reach_dc_buses(tmp_path, place, loads_mw):
    body = f"[changes]\ndc_bus.3.load_mw = -5\n[[load]]\ntimes_s = [0]\nvalues = [2]\n{place}"
    run = Stepper(write_scenario(tmp_path, "limits = false\n" + body, case=FACTS))
    step = run.step()
    assert list(step["dc_bus.load_mw"]) == (loads_mw or [0, 0, -5, 3])
    assert step["dc_line.p_from_mw"][3] == approx(18 - step["dc_bus.load_mw"][3])


def test_a_dc_bus_with_nothing_at_it(tmp_path):
    step = Stepper(write_scenario(tmp_path, "[[add.dc_bus]]\nid = 1", case="stagg5")).step()
    assert (step["dc_bus.v_pu"][0], step["bus.vm_pu"].min() > 0.9) == (0, True)
