import numpy as np
import pytest
from pytest import approx
from support import DATA
from support.stepping import Stepper, write_scenario

from acdc_cosim import CommandError
from acdc_cosim.runtime.messages import Message

DISPATCH = "[dispatch]\nperiod_s = 900\nloading_margin = 0.1\n"


@pytest.fixture
def stepper(tmp_path):
    return Stepper(write_scenario(tmp_path, DISPATCH, steps=20))


def test_when_the_dispatcher_solves(stepper):
    def dispatches(*holds, **command):
        stepper.step(*holds, **command)
        return stepper.events == ["dispatch"]

    assert [dispatches() for _ in range(4)] == [True, False, False, True]
    assert dispatches({"converter.1.p_set_mw": -200})
    assert not dispatches({"converter.1.p_set_mw": -210, "load.1.p_set_mw": 950})
    assert dispatches()
    assert dispatches({"dc_line.1.in_service": 0})
    assert dispatches(release=["converter.1.p_set_mw"])
    assert dispatches()
    assert dispatches(objective="losses")
    assert not dispatches(objective="losses")
    assert dispatches()
    assert dispatches(dispatch=True)


@pytest.mark.parametrize(
    ("name", "value", "measured", "row"),
    [
        ("converter.1.p_set_mw", -150, "converter.p_mw", 0),
        ("converter.2.q_set_mvar", 40, "converter.q_mvar", 1),
        ("converter.2.vm_set_pu", 1.0, "bus.vm_pu", 8),
        ("converter.2.p_dc_set_mw", 200, "converter.p_dc_mw", 1),
        ("converter.2.v_dc_set_pu", 1.0, "dc_bus.v_pu", 1),
        ("generator.1.p_set_mw", 600, "generator.p_mw", 0),
        ("generator.2.q_set_mvar", 50, "generator.q_mvar", 1),
        ("generator.2.vm_set_pu", 1.0, "bus.vm_pu", 1),
        ("hpfc.1.p_set_mw", 110, "hpfc.p_mw", 0),
        ("hpfc.1.v2_set_pu", 1.02, "bus.vm_pu", 7),
        ("wind.1.p_set_mw", 100, "wind.p_mw", 0),
        ("wind.1.available_mw", 390, "wind.p_mw", 0),
        ("load.1.p_set_mw", 800, "load.p_mw", 0),
    ],
)
def test_the_dispatcher_works_around_a_hold_until_it_is_released(
    stepper, name, value, measured, row
):
    free = stepper.step()
    held = stepper.step({name: value}, dispatch=True)
    assert stepper.events == ["dispatch"]
    assert held[measured][row] == approx(value, abs=1e-4)
    assert held["generator.p_mw"] == approx(held["generator.p_set_mw"], abs=1e-3)
    assert stepper.step(release=[name])[measured][row] == approx(free[measured][row], abs=1e-3)


def test_between_dispatches_generators_share_what_a_held_one_does_not(stepper):
    before = stepper.step({"generator.2.p_set_mw": 800})["generator.p_mw"]
    after = stepper.step({"load.2.p_set_mw": 1700})
    moved_mw = after["generator.p_mw"] - before
    assert moved_mw[0] < -20
    assert moved_mw == approx(moved_mw[0] * np.array([1, 0, 1, 700 / 2000]), abs=1e-3)


def test_a_failed_dispatch_keeps_the_set_points_and_gives_no_prices(stepper):
    before = stepper.step()
    after = stepper.step(
        {"generator.1.vm_set_pu": 0.8, "generator.2.vm_set_pu": 1.2}, dispatch=True
    )
    assert stepper.events == ["dispatch_failed"]
    assert list(after["generator.p_set_mw"]) == list(before["generator.p_set_mw"])
    assert np.isnan(after["bus.price_per_mwh"]).all()


def test_the_last_converter_that_holds_the_dc_voltage_is_not_given_away(stepper):
    stepper.step({"converter.1.p_set_mw": -100, "converter.2.p_set_mw": 300}, dispatch=True)
    with pytest.raises(CommandError, match="no other converter would hold the voltage"):
        stepper.step({"converter.3.p_set_mw": 0})
    after_trip = stepper.step({"converter.3.in_service": 0})
    assert stepper.failure is None
    assert (after_trip["dc_bus.v_pu"] > 0.9).all()


@pytest.mark.parametrize(
    "holds", [{"hpfc.1.mode_set": "z"}, {"hpfc.1.mode_set": "v", "hpfc.1.v2_set_pu": 1.0}]
)
def test_a_bypassed_hpfc_runs_as_it_was_dispatched(stepper, holds):
    step = stepper.step(holds)
    assert stepper.events == ["dispatch"]
    assert step["generator.p_mw"] == approx(step["generator.p_set_mw"], abs=1e-3)


def test_margins_are_kept(tmp_path):
    body = "changes.converter.1.ec_max_pu = 1.1\n" + DISPATCH + "voltage_margin_pu = 0.01"
    step = Stepper(write_scenario(tmp_path, body)).step()
    assert step["converter.ec_pu"][0] == approx(1.09)
    assert (step["bus.vm_pu"].max(), step["dc_bus.v_pu"].max()) == approx((1.05, 1.04))
    assert step["branch.loading_pct"].max() == approx(90)
    assert step["hpfc.vx_pu"][0] == approx(0.03)


def test_a_stranded_unit_does_not_stop_the_dispatch(tmp_path):
    stepper = Stepper(write_scenario(tmp_path, "changes.generator.1.p_min_mw = 100\n" + DISPATCH))
    assert stepper.step({"branch.1.in_service": 0})["generator.p_mw"][0] == approx(0, abs=1e-4)
    assert stepper.events == ["dispatch"]


def test_rival_holds_are_refused(stepper):
    stepper.step({"converter.2.vm_set_pu": 1.0})
    with pytest.raises(CommandError, match="exclude each other"):
        stepper.step({"converter.2.q_set_mvar": 0})


def test_an_island_comes_back(stepper):
    before = stepper.step()
    assert stepper.step({"converter.4.in_service": 0})["bus.vm_pu"][14] == 0
    after = stepper.step(release=["converter.4.in_service"])
    assert after["bus.vm_pu"] == approx(before["bus.vm_pu"], abs=1e-5)


@pytest.mark.parametrize("monolithic", [False, True])
def test_new_federates_go_on_from_saved_state(monolithic):
    unbroken, resumed = (
        Stepper(DATA / "v1/scenario.toml", monolithic=monolithic) for _ in range(2)
    )
    unbroken.step()
    for name, report in unbroken.reports.items():
        stored = Message(columns=report.saved).encode()
        resumed.engine.federates[name].restore(Message.decode(stored).columns)
    resumed.orders = unbroken.orders
    for _ in range(3):
        expected, found = unbroken.step(), resumed.step()
        assert resumed.events == unbroken.events
        for key, values in expected.items():
            tolerance = 1e-8 if key.endswith("_pu") else 1e-5
            assert 1.0 * found[key] == approx(1.0 * values, abs=tolerance, nan_ok=True), key
