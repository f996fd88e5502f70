"""The HPFC's model in time: at rest, under its controls, at start-up and in faults."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp, trapezoid
from support.dynamics import at_rest, settled, traces, with_machines
from support.hpfc_dynamics import feeder, kundur, ring, with_second_device
from support.thorough import thorough

import acdc_cosim as ac
from acdc_cosim.dynamics.device import Follower
from acdc_cosim.dynamics.hpfc.model import HpfcModel
from acdc_cosim.dynamics.simulation import Simulation
from acdc_cosim.network.elements import HpfcMode
from acdc_cosim.network.equivalents import Span
from acdc_cosim.network.model import with_columns
from acdc_cosim.network.state import HpfcLimit, HpfcStage
from acdc_cosim.runtime.quantities import QUANTITIES, Role, merged
from acdc_cosim.studies.set_points import set_points

PQQ = {"mode_set": "pqq", "p_set_mw": 120, "q1_set_mvar": -17, "q2_set_mvar": 15}


def own(values):
    """The first device's signals, by their last name."""
    return {key[5:]: each[..., 0] for key, each in values.items() if key.startswith("hpfc.")}


def told(time_s, **device):
    return {time_s: {f"hpfc.1.{key}": value for key, value in device.items()}}


def fault(bus, start_s=0.02, end_s=0.1):
    return {start_s: {f"bus.{bus}.faulted": True}, end_s: {f"bus.{bus}.faulted": False}}


def assert_same(found, expected, tolerance_pu):
    for key, values in expected.items():
        if key == "bus.vm_pu" or (key.startswith("hpfc.") and not key.endswith("_deg")):
            unit = 100 if key.endswith(("_mw", "_mvar", "_pct")) else 1
            assert abs(found[key] - values).max() < tolerance_pu * unit, key


RESTING = {
    "pvv with a share": (lambda: kundur(100, bank_steps=0), HpfcMode.PVV),
    "pvv on a bank": (lambda: kundur(160), HpfcMode.PVV),
    "a shunt near zero": (lambda: kundur(bank_steps=0), HpfcMode.PVV),
    "an open shunt": (kundur, HpfcMode.PQQ),
    "pqq": (lambda: kundur(100, **PQQ), HpfcMode.PQQ),
    "at the voltage limit": (lambda: kundur(220), HpfcMode.PQQ),
    "at the current limit": (lambda: kundur(100, i_max_pu=1.2), HpfcMode.PQQ),
    "v": (lambda: kundur(100, mode_set="v", bank_steps=0), HpfcMode.V),
    "v by its limits": (lambda: kundur(100, i_max_pu=0.8), HpfcMode.V),
    "z": (lambda: kundur(100, mode_set="z"), HpfcMode.Z),
    "off": (lambda: kundur(in_service=False), HpfcMode.OFF),
    "a dead terminal": (lambda: kundur(0, {"bus.13.in_service": False}), HpfcMode.OFF),
    "the only path": (lambda: kundur(0, {"branch.11.in_service": False}), HpfcMode.V),
    "large converters": (feeder, HpfcMode.PVV),
    "two devices": (lambda: with_second_device(ring(p_set_mw=80)), HpfcMode.PVV),
}


@pytest.mark.parametrize("name", RESTING)
def test_it_rests_at_a_power_flow(name):
    make, mode = RESTING[name]
    solved = ac.PowerFlow(network := make(), limits=True).solve().columns()
    assert solved["hpfc.mode"][0] == mode
    assert_same(settled(Simulation(network, solved), 2), solved, 1e-6)


def test_it_rests_at_an_optimum_and_beyond_its_limits():
    network = kundur(240)
    optimum = ac.OptimalPowerFlow(network).solve()
    overloaded = ac.PowerFlow(kundur(100)).solve()
    assert (optimum.hpfcs.is_pu[0], overloaded.hpfcs.vx_pu[0]) == approx((2, 0.147), abs=1e-3)
    dispatched = with_columns(network, set_points(network, optimum))
    for case, state in (dispatched, optimum), (kundur(100), overloaded):
        assert_same(settled(Simulation(case, state.columns()), 2), state.columns(), 1e-6)


def test_it_reports_every_signal():
    due = {k for k, q in QUANTITIES.items() if q.owner == "hpfc" and q.role is Role.SOLVED}
    assert set(at_rest(ring()).results()[1]) == due


@pytest.mark.parametrize("tau_s", [0.0005, 0.002])
def test_the_current_follows_as_under_the_thesiss_pi_loop(tau_s):
    """The other route integrates the printed filter and equation 5.3, with a stiff grid."""
    network = feeder(mode_set="pqq", p_set_mw=0, current_time_s=tau_s)
    stiff = {"branch.r_pu": np.zeros(15), "branch.x_pu": network.branches.x_pu / 1000}
    simulation = at_rest(network := with_columns(network, stiff))
    simulation.switch(ac.with_changes(network, told(0, p_set_mw=1)[0]))
    found = own(traces(simulation, 4 * tau_s, tau_s / 2))
    inductance_h, resistance_ohm = 68.75e-6, 10.4e-3

    def rates(_, x):
        current, integral = x
        voltage = (inductance_h * (1 - current) + resistance_ohm * integral) / tau_s
        return (voltage - resistance_ohm * current) / inductance_h, 1 - current

    times_s = tau_s / 2 * np.arange(9)
    expected = solve_ivp(rates, times_s[[0, -1]], [0, 0], t_eval=times_s, rtol=1e-8).y[0]
    for current in "is_pu", "ir_pu":
        assert 100 * found[current] == approx(expected, abs=1e-3)
    assert found["p_mw"][[2, 8]] == approx([0.632, 0.982], abs=1e-3)


@pytest.mark.parametrize(
    "orders",
    [
        {"p_set_mw": 110, "v1_set_pu": 1.02, "v2_set_pu": 1.025},
        {"mode_set": "pqq", "p_set_mw": 94, "q1_set_mvar": -18, "q2_set_mvar": 18},
        {"active_control": "share", "share_set_pct": 28},
        {"mode_set": "v", "v1_set_pu": 1.03},
        {"mode_set": "z"},
        {"in_service": False},
    ],
    ids=str,
)
def test_it_settles_on_the_power_flow_of_new_orders(orders):
    simulation, expected = at_rest(ring()), ac.PowerFlow(ring(**orders), limits=True).solve()
    assert not expected.hpfcs.limit[0]
    simulation.switch(ring(**orders))
    assert_same(settled(simulation, 3), expected.columns(), 2e-5)


def test_two_devices_settle_together():
    simulation = at_rest(with_second_device(ring(p_set_mw=80)))
    network = with_second_device(ring(p_set_mw=76), p_set_mw=90)
    simulation.switch(network)
    assert_same(settled(simulation, 1.5), ac.PowerFlow(network).solve().columns(), 2e-5)


def test_beyond_its_reach_it_stays_near_the_power_flow_and_comes_back():
    nearest = ac.PowerFlow(ring(p_set_mw=125), limits=True).solve().hpfcs
    found = own(
        traces(at_rest(ring()), 1, 0.02, told(0.02, p_set_mw=125) | told(0.5, p_set_mw=101))
    )
    assert found["limit"][24] == nearest.limit[0] == HpfcLimit.SERIES_VOLTAGE
    assert found["p_mw"][24] == approx(nearest.p_mw[0], rel=0.02)
    assert max(found["vx_pu"].max(), found["vy_pu"].max()) == approx(0.04, abs=1e-4)
    assert (found["p_mw"][35], found["limit"][35]) == (approx(101, abs=0.01), HpfcLimit.NONE)


def test_a_bank_steps_after_a_delay_and_then_dwells():
    higher, lower = told(0.02, v1_set_pu=1.05, v2_set_pu=1.05), told(0.8, v1_set_pu=1, v2_set_pu=1)
    wish = told(1.6, bank_step_set=1)
    simulation = at_rest(ring(bank_steps=4), limits=True)
    steps = own(traces(simulation, 1.7, 0.02, higher | lower | wish))["bank_step"]
    assert steps[[0, 25, 30, 79, 80]].tolist() == [2, 2, 4, 4, 1]


@pytest.mark.parametrize("step_s", [0.001, 0.02])
def test_it_holds_its_set_points_off_the_nominal_frequency(step_s):
    network = with_machines(ring(), rating_mva=1000, damping_pu=4, inertia_s=0.05)
    network = ac.with_changes(network, {"machine.1.xd_transient_pu": 0.01})
    simulation = at_rest(network)
    simulation.switch(ac.with_changes(network, {"generator.1.p_set_mw": 300}))
    end = settled(simulation, 0.4, step_s)
    assert end["system.frequency_hz"][0] < 59
    found = [own(end)[name] for name in ("p_mw", "v1_pu", "v2_pu", "v_dc_pu")]
    assert found == approx([100, 1, 1, 1], rel=1e-5)


@pytest.mark.parametrize(
    ("network", "diodes_pu"),
    [
        (feeder(in_service=False), 1.7 / 2.5 * 0.959),  # the printed one, at its terminal's voltage
        (ring(in_service=False, i_max_pu=1.5), 0.866 / 1.065),
    ],
    ids=["converter 1 open", "converter 1 bypassed"],
)
def test_the_start_up_has_four_stages(network, diodes_pu):
    found = own(traces(at_rest(network), 1.3, 0.005, told(0.01, in_service=True)))
    starts = np.flatnonzero(np.diff(found["stage"])) + 1
    assert found["stage"][starts].tolist() == [1, 2, 3, 4]
    assert found["v_dc_pu"][starts] == approx([0, diodes_pu, 2.7 / 2.5, 1], abs=0.01)
    rise = np.diff(found["v_dc_pu"][starts[1] : starts[2] - 1])
    assert rise == approx(0.52 / 0.13 * 0.005, rel=0.02)  # a constant current
    table = network.hpfcs
    assert found["p_mw"][-1] == approx(table.p_set_mw[0], rel=1e-4)
    assert found["v_dc_pu"][-1] == approx(1, abs=1e-5)


def test_the_link_stores_what_the_network_loses():
    """The AC side's flows into the two terminals, against the capacitor's energy."""
    simulation = at_rest(ring(in_service=False))
    simulation.switch(ring())
    settled(simulation, 0.46)
    found = traces(simulation, 0.1, 0.001)
    taken_mw = -found["branch.p_to_mw"][:, 1] - found["branch.p_from_mw"][:, 2]
    stored_mws = 0.065 * 8 * own(found)["v_dc_pu"] ** 2
    assert stored_mws[-1] - stored_mws[0] > 0.2
    assert trapezoid(taken_mw, dx=0.001) == approx(stored_mws[-1] - stored_mws[0], rel=0.015)


def test_the_pid_restores_the_link_with_its_time_constant():
    """From a link that is 1 % too high, as a double pole would."""
    simulation = at_rest(ring())
    follower = simulation.followers["hpfc"]
    state = follower.model._states(follower.x)[0]
    state.v_dc = 1.01
    follower.x[: state.size()] = state.flat()
    error = own(traces(simulation, 0.1, 0.01))["v_dc_pu"] - 1
    lags = np.arange(11) / 2
    assert error == approx(0.01 * (1 - lags) * np.exp(-lags), abs=4e-4)


@pytest.mark.parametrize("step_s", [0.02, *thorough(0.005, 0.001)])
@pytest.mark.parametrize("bus", [8, 7, *thorough(13, 9)])
def test_it_rides_through_a_solid_fault(bus, step_s):
    network = kundur(100, bank_steps=0, p_set_mw=121)
    found = own(traces(at_rest(network), 0.3, step_s, fault(bus, end_s=0.06)))
    assert all(np.isfinite(values).all() for values in found.values())
    assert found["v_dc_pu"] == approx(1, abs=0.01)
    during, after = round(0.04 / step_s), round(0.16 / step_s)
    if bus in (8, 13):
        assert found["loading_pct"][during] == found["vx_pu"][during] == 0
        assert (found["mode"][during], found["limit"][during]) == (HpfcMode.Z, HpfcLimit.CURRENT)
        assert found["stage"][after - 1] == HpfcStage.OFF
    else:
        assert max(found["vx_pu"][during], found["vy_pu"][during]) == approx(0.04, rel=0.01)
    assert (found["stage"][-1], found["mode"][-1]) == (HpfcStage.RUNNING, HpfcMode.PVV)
    assert found["v2_pu"][-1] == approx(0.9557, abs=0.01)


@pytest.mark.parametrize("bus", [13, *thorough(8, 9)])
def test_it_rides_through_beside_a_dc_grid(bus):
    simulation = at_rest(ac.read_case("two-area-mtdc"), limits=True)
    found = own(traces(simulation, 0.4, 0.02, fault(bus)))
    assert found["v_dc_pu"] == approx(1, abs=0.02)
    assert found["stage"][-1] == HpfcStage.RUNNING


@pytest.mark.parametrize("bus", [4, 15])
def test_large_converters_hold_their_current_in_a_fault_at_a_terminal(bus):
    found = own(traces(at_rest(feeder()), 0.5, 0.02, fault(bus)))
    assert (found["stage"] == HpfcStage.RUNNING).all()
    assert found["loading_pct"][2:5].max() < 100.5
    assert found["p_mw"][-1] == approx(0.94, abs=1e-4)


def test_it_bypasses_itself_while_it_is_the_only_path_and_then_starts_again():
    switched = {t: {"branch.1.in_service": closed} for t, closed in ((0.02, False), (0.3, True))}
    found = own(traces(at_rest(with_second_device(ring(), in_service=False)), 0.1, 0.02, switched))
    assert found["stage"][-1] == HpfcStage.RUNNING  # the other's bypass is a path
    found = own(traces(at_rest(ring()), 1.4, 0.02, switched))
    assert (found["stage"][10], found["limit"][10]) == (HpfcStage.OFF, HpfcLimit.ONLY_PATH)
    assert found["p_mw"][-1] == approx(100, abs=0.01)


def test_a_new_model_goes_on_from_a_state_alone():
    """As after a restart, here from a point that only the first power flow knows."""
    simulation = at_rest(network := kundur(100), limits=True)
    first, seen = simulation.followers["hpfc"], simulation.leader.seen()["hpfc"]
    second = Follower(HpfcModel(network), network, first.x.copy())
    second.follow(Span(0, 0.02, seen, seen), network)
    expected = {k: v for k, v in merged(simulation.results()).items() if k.startswith("hpfc.")}
    assert_same(second.results(seen), expected, 1e-6)


def test_a_power_far_out_of_reach_leaves_the_shunt_its_voltage():
    simulation = at_rest(ring(v_series_max_pu=0.15))
    simulation.switch(ring(v_series_max_pu=0.15, p_set_mw=-100))
    found = own(settled(simulation, 0.5))
    assert found["limit"] == HpfcLimit.SERIES_VOLTAGE
    assert (found["v1_pu"] + found["v2_pu"]) / 2 == approx(1, abs=0.005)


def test_a_dead_feeder_comes_back_without_the_shunt():
    switched = {t: {"branch.1.in_service": closed} for t, closed in ((0.02, False), (0.06, True))}
    found = own(traces(at_rest(feeder()), 0.1, 0.02, switched))
    assert found["stage"].tolist() == [4, 0, 0, 0, 1, 1]
    assert found["v1_pu"].max() < 0.97
