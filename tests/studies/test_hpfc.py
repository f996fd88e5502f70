"""The HPFC on the two-area system. Expected values are from an independent solve of the thesis's
equations; the thesis itself prints only the 0.9557 p.u."""

import pytest
from pytest import approx
from support.physics import assert_balanced

import acdc_cosim as ac
from acdc_cosim.network.elements import HpfcMode
from acdc_cosim.network.limits import violations
from acdc_cosim.network.model import with_tables

PU, MW, DEG = 2e-5, 2e-3, 0.002


def two_area(added_mw=0, other=None, **device):
    changes = {"load.2.p_set_mw": 1767 + added_mw, "generator.2.p_set_mw": 700 + added_mw}
    device = {"active_control": "p", "bank_steps": 0} | device
    changes |= {f"hpfc.1.{key}": value for key, value in device.items()}
    return ac.with_changes(ac.read_case("two-area"), changes | (other or {}))


def solve(network, limits=True):
    state = ac.PowerFlow(network, limits=limits).solve()
    assert_balanced(network, state.columns())
    return state


def assert_point(state, mode, powers, b_mvar, bus_13, bus_8, bus_9):
    device = state.hpfcs.rows()[0]
    assert device["mode"] == mode
    assert [device[key] for key in ("p_mw", "q1_mvar", "q2_mvar")] == approx(powers, abs=MW)
    assert device["b_mvar"] == approx(b_mvar, abs=MW)
    for bus, (vm_pu, va_deg) in {13: bus_13, 8: bus_8, 9: bus_9}.items():
        assert state.buses.vm_pu[bus - 1] == approx(vm_pu, abs=PU)
        assert state.buses.va_deg[bus - 1] == approx(va_deg, abs=DEG)


def test_out_of_service():
    state, terminal = solve(two_area(in_service=False)), (0.95573, -18.906)
    assert_point(state, "off", [98.821, 0.806, 0.806], 0, terminal, terminal, (0.93833, -32.796))


def test_pvv():
    state = solve(two_area(160, p_set_mw=134.32, b_min_mvar=60, b_max_mvar=60))
    voltages = (0.9557, -11.684), (0.9557, -14.984), (0.90760, -34.440)
    assert_point(state, "pvv", [134.32, -27.196, 21.186], 60, *voltages)
    assert (state.hpfcs.vx_pu[0], state.hpfcs.vy_pu[0]) == approx((0.03362, 0.03824), abs=PU)
    assert state.hpfcs.loading_pct[0] == approx(100 * 1.43398 / 2, abs=1e-3)


def test_v():
    state, terminal = solve(two_area(100, mode_set="v")), (0.9557, -15.813)
    assert_point(
        state, "v", [125.056, -16.743, 12.805], 32.351, terminal, terminal, (0.92169, -33.688)
    )


@pytest.mark.parametrize("first_mode", ["pvv", "v", "z"])
def test_z_is_where_heavy_load_ends(first_mode):
    state, terminal = solve(two_area(220, mode_set=first_mode, p_set_mw=153)), (0.93893, -11.376)
    assert_point(state, "z", [158.469, -40.927, 29.600], 80, terminal, terminal, (0.88970, -35.412))


def test_a_continuous_shunt_spares_the_converters():
    device = solve(two_area(100, p_set_mw=120.92)).hpfcs.rows()[0]
    assert device["mode"] == "pvv"
    assert device["b_mvar"] == approx(33.86, abs=0.005)
    assert max(device["vx_pu"], device["vy_pu"]) == approx(0.0156, abs=5e-5)


def test_pvv_beyond_the_converters_is_reported_or_bypassed():
    network = two_area(100, p_set_mw=120.92, b_min_mvar=40, b_max_mvar=40)
    forced = solve(network, limits=False)
    assert (forced.hpfcs.vx_pu[0], forced.hpfcs.vy_pu[0]) == approx((0.14736, 0.14758), abs=PU)
    assert {"hpfc.1.vx_pu", "hpfc.1.vy_pu"} <= {
        v.signal for v in violations(network, forced.columns())
    }
    assert solve(network).hpfcs.mode[0] == HpfcMode.Z


def test_the_shunt_never_turns_inductive():
    state = solve(two_area(mode_set="v", v1_set_pu=0.92, v2_set_pu=0.92))
    assert (state.hpfcs.mode[0], state.hpfcs.b_mvar[0]) == (HpfcMode.Z, approx(0, abs=1e-6))


def test_a_power_that_the_network_cannot_carry_ends_in_bypass_and_recovers():
    network = two_area(100, p_set_mw=120.92)
    flow = ac.PowerFlow(network, limits=True)
    assert (
        flow.solve(ac.with_changes(network, {"hpfc.1.p_set_mw": 900})).hpfcs.mode[0] == HpfcMode.V
    )
    assert flow.solve().hpfcs.mode[0] == HpfcMode.PVV


def test_the_only_path_to_a_bus_is_bypassed():
    state = solve(two_area(other={"branch.12.in_service": False, "generator.1.p_set_mw": 550}))
    assert state.hpfcs.mode[0] != HpfcMode.PVV
    assert state.buses.vm_pu[7] == approx(state.buses.vm_pu[12])
    assert state.hpfcs.p_mw[0] == approx(0, abs=1e-6)


@pytest.mark.parametrize("mode", ["v", "z"])
def test_two_bypassed_devices_in_parallel_act_as_one_twice_the_size(mode):
    whole = two_area(100, mode_set=mode, b_max_mvar=40, q2_set_mvar=15)
    half = whole.hpfcs.changed(b_max_mvar=20)
    pair = with_tables(whole, half.join([half, half]))
    assert solve(pair).buses.vm_pu == approx(solve(whole).buses.vm_pu, abs=1e-7)
    costs = [ac.OptimalPowerFlow(network).solve().objective for network in (pair, whole)]
    assert costs[0] == approx(costs[1])


def test_the_optimum_without_the_device():
    optimum = ac.OptimalPowerFlow(two_area(240, in_service=False)).solve()
    assert optimum.objective == approx(101280.93, abs=0.1)
    assert optimum.generators.p_mw == approx([720.14, 1018.03, 671.14, 700], abs=0.1)


def test_the_optimum_with_the_device():
    optimum = ac.OptimalPowerFlow(two_area(240)).solve()
    assert optimum.objective == approx(100520.17, abs=0.1)
    device = optimum.hpfcs.rows()[0]
    assert [device[key] for key in ("p_mw", "q1_mvar", "q2_mvar", "b_mvar")] == approx(
        [193.73, -50.76, 23.98, 80], abs=0.1
    )
    assert (device["vx_pu"], device["vy_pu"]) == approx((0.04, 0.04), abs=1e-6)
