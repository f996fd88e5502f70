"""The DC side through faults and switchings."""

from dataclasses import replace

import numpy as np
import pytest
from support.dynamics import at_rest, settled, traces
from support.mtdc_dynamics import current_pu, damped, drift_pu, gap_pu, on_every
from support.thorough import thorough

import acdc_cosim as ac
from acdc_cosim.dynamics.mtdc.model import MtdcModel
from acdc_cosim.network.elements import DcBuses, WindFarms
from acdc_cosim.network.equivalents import Span
from acdc_cosim.network.model import with_rows, with_tables
from acdc_cosim.network.state import LimitCause


def fault(bus, clear_s=0.16):
    return {0.02: {f"bus.{bus}.faulted": True}, clear_s: {f"bus.{bus}.faulted": False}}


def protected(*, chopper, run_back):
    """Without converter 1, a fault at bus 9 leaves the wind nowhere to go."""
    network = damped("two-area-mtdc", {"converter.1.in_service": False})
    return on_every(network, "dc_bus", chopper_max_mw=np.inf if chopper else 0, run_back=run_back)


def last(traced):
    return {key: values[-1] for key, values in traced.items()}


def assert_recovers(traced, within_pu=0.02):
    assert gap_pu(last(traced), {key: values[0] for key, values in traced.items()}) < within_pu


@pytest.mark.parametrize("chopper, run_back", [(True, False), (False, True)])
def test_a_chopper_or_run_back_holds_the_dc_voltage(chopper, run_back):
    traced = traces(at_rest(protected(chopper=chopper, run_back=run_back)), 0.8, 0.02, fault(9))
    assert 1.1 < traced["dc_bus.v_pu"].max() < 1.2
    assert (traced["dc_bus.chopper_mw"].sum(axis=1).max() > 450) == chopper
    assert (traced["wind.p_mw"].sum(axis=1).min() < 50) == (not chopper)
    assert traced["converter.p_mw"][-1] == pytest.approx(traced["converter.p_mw"][0], abs=1)


def test_without_both_the_grid_overcharges_and_blocks():
    traced = traces(at_rest(protected(chopper=False, run_back=False)), 0.3, 0.01, fault(9, 0.24))
    assert traced["dc_bus.v_pu"].max() > 1.35
    assert all(np.isfinite(traced[key]).all() for key in traced if key.startswith(("conv", "dc_")))
    for key in "dc_bus.v_pu", "converter.p_mw", "converter.ec_pu", "dc_line.p_to_mw", "wind.p_mw":
        assert not traced[key][-1].any()


def test_a_farm_at_a_dc_bus_runs_back():
    farm = WindFarms.build(1, dc_bus=1, rating_mw=200, available_mw=150, cost_per_mwh=2)
    network = with_rows(damped("two-area-hvdc", {"dc_bus.1.chopper_max_mw": 0}), farm)
    network = ac.with_changes(network, {"converter.2.p_set_mw": 0})
    traced = traces(at_rest(network), 1, 0.01, fault(8, 0.3))
    assert traced["wind.p_mw"][29] < 50 and traced["dc_bus.v_pu"].max() < 1.25
    assert traced["wind.p_mw"][-1] == 150


@pytest.mark.parametrize("bus, row", [(9, 1), (14, 3)], ids=["following", "forming"])
def test_the_current_limit_holds_in_a_fault(bus, row):
    network = damped("two-area-mtdc", {"converter.2.fault_support_gain": 4})
    traced = traces(at_rest(network), 0.7, 0.01, fault(bus))
    share = current_pu(traced) / network.converters.i_max_pu
    assert share[6:16, row] == pytest.approx(1, abs=2e-3)
    assert (traced["converter.limited_by"][6:16, row] == LimitCause.CURRENT).all()
    assert share[:, :3].max() < 1 + 1e-6
    assert abs(traced["converter.frequency_hz"][:16, row] - network.frequency_hz).max() < 0.1
    assert traced["converter.p_mw"][-1] == pytest.approx(traced["converter.p_mw"][0], abs=2)


@pytest.mark.parametrize("gain", [0, 2])
def test_reactive_current_follows_the_sag(gain):
    changes = {"converter.3.fault_support_gain": gain, "converter.3.q_set_mvar": 0}
    network = damped("stagg5-mtdc", changes | {"bus.5.fault_x_pu": 0.35})
    found = last(traces(at_rest(network), 0.5, 0.02, fault(5, 1)))
    vm_pu = found["bus.vm_pu"][4]
    assert vm_pu < 0.8
    assert found["converter.q_mvar"][2] / vm_pu == pytest.approx(100 * gain * (0.9 - vm_pu), abs=1)


def test_a_link_survives_a_fault_at_its_rectifier():
    traced = traces(at_rest(damped("two-area-hvdc")), 3, 0.02, fault(8))
    assert 0.8 < traced["dc_bus.v_pu"].min() < 0.9
    assert traced["converter.p_mw"][6, 1] < 50
    assert_recovers(traced)


def test_the_dc_voltage_limits_the_converters_own():
    network = damped("stagg5-mtdc", {"converter.3.modulation_max": 1.02})
    found = last(traces(at_rest(network), 1, 0.02, {0.02: {"converter.2.v_dc_set_pu": 0.95}}))
    assert found["converter.modulation"][2] == pytest.approx(1.02, abs=1e-4)
    assert found["converter.q_mvar"][2] < 0


def test_a_collapsed_grid_is_dark_until_its_converter_is_switched_on_again():
    off, on = ({"converter.1.in_service": value} for value in (False, True))
    simulation = at_rest(damped("dc-load"))
    traced = traces(simulation, 3, 0.02, fault(2) | {0.4: off, 0.5: on})
    assert not traced["dc_bus.v_pu"][8:25].any() and not traced["converter.q_mvar"][8:25].any()
    assert_recovers(traced)


def test_an_offshore_island_goes_dark_with_its_converter_and_returns():
    off, on = ({"converter.4.in_service": value} for value in (False, True))
    traced = traces(at_rest(damped("two-area-mtdc")), 0.8, 0.02, {0.02: off, 0.3: on})
    assert traced["bus.vm_pu"][10, 14] == traced["wind.p_mw"][10, 0] == 0
    assert traced["converter.p_mw"][-1] == pytest.approx(traced["converter.p_mw"][0], abs=1)


def test_a_bus_that_is_cut_off_is_dark_until_a_line_closes():
    names = "converter.3", "dc_line.2", "dc_line.3"
    off, on = ({f"{name}.in_service": value for name in names} for value in (False, True))
    network = on_every(damped("stagg5-mtdc"), "dc_line", l_over_r_s=0.002)
    traced = traces(at_rest(network), 2, 0.02, {0.02: off, 0.5: on})
    assert list(traced["dc_bus.v_pu"][10] > 0) == [True, True, False]
    assert not traced["dc_line.p_from_mw"][10, 1:].any()
    assert_recovers(traced, 1e-3)


def test_a_dc_grid_without_converters_is_dark():
    network = with_tables(ac.read_case("wscc9-a"), DcBuses.build(1, id=1, load_mw=5))
    traced = traces(at_rest(network), 0.1, 0.02)
    assert not traced["dc_bus.v_pu"].any() and drift_pu(traced) < 1e-6


@pytest.mark.parametrize("l_over_r_s", [0, 0.005])
def test_the_stored_energy_changes_by_the_net_power(l_over_r_s):
    network = on_every(damped("stagg5-mtdc"), "dc_bus", stored_energy_mj=[1, 2, 3])
    network = on_every(network, "dc_line", l_over_r_s=l_over_r_s)
    simulation, lines = at_rest(network), network.dc_lines
    simulation.switch(ac.with_changes(network, {"converter.2.in_service": False}))
    traced = traces(simulation, 0.1, 0.001)
    v = traced["dc_bus.v_pu"]
    current = traced["dc_line.p_from_mw"] / v[:, lines.from_bus - 1] / 100
    heat_mw = 100 * current**2 @ (lines.r_pu / lines.poles)
    stored_mj = v**2 @ [1, 2, 3] + heat_mw * l_over_r_s / 2
    spent_mw = (traced["converter.p_dc_mw"] + traced["dc_bus.chopper_mw"]).sum(axis=1) + heat_mw
    gained_mj = stored_mj[-1] - stored_mj[0]
    assert gained_mj > 1
    assert gained_mj == pytest.approx(-np.trapezoid(spent_mw, dx=0.001), rel=1e-4)


@pytest.mark.parametrize("r_pu", [1e-4, *thorough(0.05)])
def test_the_error_falls_with_the_square_of_the_step(r_pu):
    network = on_every(damped("stagg5-mtdc", damping_pu=2), "dc_line", r_pu=r_pu)
    simulation = at_rest(network)
    simulation.switch(ac.with_changes(network, {"converter.1.p_set_mw": -60}))
    ends = [settled(simulation.fork(), 0.2, step_s) for step_s in (0.02, 0.01, 0.005, 0.0025)]
    gaps = np.array([gap_pu(*ends[first : first + 2]) for first in range(3)])
    assert np.log2(gaps[:-1] / gaps[1:]) == pytest.approx(2, abs=0.25)


def test_the_state_vector_is_all_that_it_keeps():
    network = damped("stagg5-mtdc", {"converter.1.i_max_pu": 0.3})
    simulation = at_rest(network)
    simulation.switch(after := ac.with_changes(network, {"converter.3.in_service": False}))
    follower, seen = simulation.followers["mtdc"], simulation.leader.seen()["mtdc"]
    span, x = Span(0, 0.02, seen, seen), follower.x.copy()
    ahead = follower.model.advance(follower.x, after, span)
    follower.model.switch(follower.x, network, seen)
    assert np.array_equal(follower.x, x) and not np.array_equal(ahead, x)
    assert np.array_equal(MtdcModel(network).advance(x, replace(after), span), ahead)
