"""The DC side rests at a power flow, and after a change settles on the next one."""

import numpy as np
import pytest
from support.dynamics import at_rest, settled, traces
from support.mtdc_dynamics import damped, drift_pu, flow_beside, gap_pu, on_every
from support.thorough import thorough

import acdc_cosim as ac
from acdc_cosim.dynamics.simulation import Simulation
from acdc_cosim.network.dynamic_data import require_dynamic_data
from acdc_cosim.network.elements import ActiveControl, Buses, Converters, Loads
from acdc_cosim.network.model import with_columns, with_rows
from acdc_cosim.network.state import ConverterLimit, LimitCause
from acdc_cosim.runtime.quantities import QUANTITIES
from acdc_cosim.studies.set_points import set_points

BUNDLED = [
    *("two-area-mtdc", "stagg5-mtdc", "three-terminal-hvdc"),
    *thorough("two-area-hvdc", "back-to-back", "dc-load", "hamzah30", "hamzah30-4vsc"),
    *thorough("ieee30-mtdc", "kazemtabrizi46", "point-to-point", "three-terminal-back-to-back"),
]
PUBLIC = [
    "fubm/fubm_case_30_2MTDC_ctrls_vt2_pf_dp.m",  # every combined control, and angle links
    "powermodelsacdc/case5_dc.m",  # no impedance and no limits
    *thorough(
        *(f"fubm/fubm_case{n}.m" for n in ("HVDC_qt", "HVDC_vt", "_57_14_2MTDC_ctrls")),
        "fubm/fubm_case1354pegase_2MTDC_ctrls_pf_qt_dp.m",
        "fubm/t_fubm_case_57_14_MTDC_ctrls_opf.m",
        *(f"powermodelsacdc/case5_{n}.m" for n in ("2grids", "acdc", "acdc_droop", "b2bdc")),
        *(f"powermodelsacdc/case{n}.m" for n in ("5_dcgrid", "67acdc_scopf")),
        "psse/vsc-hvdc_test.raw",
    ),
]
BACKED_UP = {"converter.2.backup": 3, "converter.3.v_dc_set_pu": 1.008}

pytestmark = pytest.mark.filterwarnings("ignore::acdc_cosim.errors.InputWarning")


def assert_rests(network, limits=True):
    flow = ac.PowerFlow(network, limits=limits).solve().columns()
    traced = traces(Simulation(network, flow), 1, 0.02)
    assert drift_pu(traced) < 1e-6
    for key in flow.keys() & traced.keys():
        if key.startswith(("converter.", "dc_")) and (limits or "limit" not in key):
            assert traced[key][-1] == pytest.approx(flow[key], abs=1e-4), key


def assert_settles(simulation, changes, duration_s=3, within_pu=1e-5):
    network = ac.with_changes(simulation.leader.side.network, changes)
    simulation.switch(network)
    found = settled(simulation, duration_s)
    flow = flow_beside(network, found)
    assert gap_pu(found, flow) < within_pu
    for name in "control", "limit", "limited_by":
        assert list(found[f"converter.{name}"]) == list(flow[f"converter.{name}"]), name
    return found


@pytest.mark.parametrize("limits", [True, *thorough(False)])
@pytest.mark.parametrize("case", BUNDLED)
def test_a_bundled_case_rests_at_its_power_flow(case, limits):
    assert_rests(damped(case), limits)


@pytest.mark.parametrize("limits", [True, *thorough(False)])
@pytest.mark.parametrize("case", PUBLIC)
def test_a_public_case_rests_at_its_power_flow(reference_data, case, limits):
    assert_rests(damped(reference_data / case), limits)


@pytest.mark.parametrize("case", ["two-area-hvdc", *thorough("two-area-mtdc", "ieee30-mtdc")])
def test_rests_at_an_optimum(case):
    network = damped(case)
    optimum = ac.OptimalPowerFlow(network).solve()
    simulation = Simulation(with_columns(network, set_points(network, optimum)), optimum.columns())
    assert drift_pu(traces(simulation, 1, 0.02)) < 1e-6


LIMITED = [
    {"converter.1.i_max_pu": 0.3, "converter.1.q_set_mvar": 20},
    {"converter.2.i_max_pu": 0.11} | BACKED_UP,
    *thorough(
        {"converter.2.i_max_pu": 0.11},  # the last to hold the DC voltage overloads
        {"converter.1.i_max_pu": 0.4, "converter.1.q_set_mvar": 30, "converter.1.priority": "q"},
        {"converter.3.modulation_max": 1.0},
        {"converter.3.ec_min_pu": 1.02},
        {"converter.3.pc_max_mw": 20, "converter.3.qc_max_mvar": 4},
        {"converter.1.rating_mva": 30, "converter.3.b_max_mvar": 3},
    ),
]


@pytest.mark.parametrize("limits", [True, False])
@pytest.mark.parametrize("changes", LIMITED)
def test_rests_at_a_limit_and_beyond_it(changes, limits):
    network = damped("stagg5-mtdc", changes)
    assert ac.PowerFlow(network, limits=True).solve().converters.limit.any()
    assert_rests(network, limits)


def test_gives_every_signal_that_it_owns():
    given = at_rest(damped("stagg5-mtdc")).results()[1]
    solved = {k for k, q in QUANTITIES.items() if q.owner == "mtdc" and not q.writable}
    assert given.keys() == solved | {"wind.p_mw", "system.cost_per_h"}


def test_settles_on_the_droops_after_a_trip():
    network = damped("two-area-mtdc", governor_droop_pu=0.05, exciter_gain=50)
    simulation, trip = at_rest(network), {"converter.2.in_service": False}
    simulation.switch(after := ac.with_changes(network, trip))
    found, plain = settled(simulation, 1.5), ac.PowerFlow(after, limits=True).solve()
    assert found["dc_bus.v_pu"] == pytest.approx(plain.dc_buses.v_pu, abs=2e-6)
    assert found["converter.p_dc_mw"] == pytest.approx(plain.converters.p_dc_mw, abs=0.02)
    assert found["converter.p_dc_mw"][0] > 100


def test_a_backup_takes_over_from_a_tripped_converter_until_it_returns():
    simulation = at_rest(damped("stagg5-mtdc", BACKED_UP))
    found = assert_settles(simulation, {"converter.2.in_service": False})
    assert found["converter.control"][2] == ActiveControl.V_DC
    assert found["dc_bus.v_pu"][2] == pytest.approx(1.008)
    found = assert_settles(simulation, {"converter.2.in_service": True})
    assert found["converter.p_mw"][2] == pytest.approx(24.86)


def test_a_backup_takes_over_from_one_at_its_limit_until_it_is_relieved():
    simulation = at_rest(damped("stagg5-mtdc", BACKED_UP | {"converter.2.pc_max_mw": 20}))
    changes = {"converter.1.p_set_mw": -60, "converter.3.v_dc_set_pu": 1.012}
    found = assert_settles(simulation, changes)
    assert found["converter.control"][2] == ActiveControl.V_DC
    assert found["converter.pc_mw"][1] == pytest.approx(20)
    found = assert_settles(simulation, {"converter.1.p_set_mw": -40})
    assert found["converter.control"][2] == ActiveControl.P


@pytest.mark.parametrize(
    "priority, limit", [("p", ConverterLimit.Q), ("q", ConverterLimit.P)], ids=["p", "q"]
)
def test_the_power_without_priority_gives_way(priority, limit):
    network = damped("stagg5-mtdc", {"converter.1.i_max_pu": 0.5, "converter.1.priority": priority})
    simulation = at_rest(ac.with_changes(network, {"converter.1.p_set_mw": -5}))
    assert not assert_settles(simulation, {"converter.1.q_set_mvar": 40})["converter.limit"].any()
    found = assert_settles(simulation, {"converter.1.p_set_mw": -45})
    assert found["converter.limit"][0] == limit
    assert found["converter.limited_by"][0] == LimitCause.CURRENT
    assert found["converter.loading_pct"][0] == pytest.approx(100)


def third(**columns):
    return {f"converter.3.{name}": value for name, value in columns.items()}


DROOP = {"droop_pu_per_mw": 1e-4, "p_dc_set_mw": 15, "p_set_mw": 15, "v_dc_set_pu": 1.0}
CHANGES = [
    third(active_control="droop_ac", dead_band_pu=0.005, **DROOP)
    | third(reactive_control="v_droop", droop_pu_per_mvar=0.002, ac_dead_band_pu=0.002),
    third(active_control="angle", shift_set_deg=-1, reactive_control="modulation"),
    {"dc_line.1.in_service": False, "dc_bus.3.load_mw": 10} | third(reactive_control="v"),
    *thorough(
        third(active_control="droop", dead_band_pu=0.005, **DROOP),
        third(active_control="p_dc", p_dc_set_mw=-10, reactive_control="b", b_set_mvar=12),
        third(active_control="v_dc", v_dc_set_pu=1.005),
        third(active_control="grid_forming", reactive_control="v", p_set_mw=35),
        third(reactive_control="modulation", modulation_set=1.03),
        third(active_control="angle")
        | {"converter.2.active_control": "p_dc_and_v_dc", "converter.2.p_dc_set_mw": 20},
        third(q_set_mvar=90),  # more than the modulation allows
        {"converter.1.reactive_control": "v"},  # beside a generator that holds the bus
    ),
]


@pytest.mark.parametrize("changes", CHANGES)
def test_settles_on_the_power_flow_of_other_controls(changes):
    network = damped("stagg5-mtdc", third(modulation_max=1.1))
    assert_settles(at_rest(network), changes, 5, within_pu=2e-4)


LADDER = {"transformer_x_pu": 0.1, "transformer_ratio": 1.05, "filter_b_pu": 0.1}
LOSSES = {"loss_a_mw": 1, "loss_b_pu": 0.01, "loss_g_pu": 0.003, "loss_dc_pu": 0.02}
FEEDERS = [
    {"active_control": ActiveControl.GRID_FORMING, "reactor_x_pu": 0.2} | LADDER | LOSSES,
    {"active_control": ActiveControl.ANGLE, "reactor_x_pu": 0.2},
    *thorough({"active_control": ActiveControl.GRID_FORMING}),
]


@pytest.mark.parametrize("columns", FEEDERS)
def test_feeds_an_island_that_has_only_a_load(columns):
    feeder = Converters.build(1, bus=6, dc_bus=3, reactive_control=2, **columns)
    island = Buses.build(1, id=6), Loads.build(1, bus=6, p_set_mw=30, q_set_mvar=10), feeder
    simulation = at_rest(with_rows(damped("stagg5-mtdc"), *island))
    assert drift_pu(traces(simulation, 0.2, 0.02)) < 1e-6
    found = assert_settles(simulation, {"load.5.p_set_mw": 40}, within_pu=2e-4)
    assert found["converter.p_mw"][3] == pytest.approx(40, abs=0.02)


@pytest.mark.parametrize("step_s", [0.02, *thorough(0.001)])
@pytest.mark.parametrize("slope", [1e-9, *thorough(0.01)])
def test_any_droop_that_is_accepted_is_stable(slope, step_s):
    network = on_every(damped("stagg5-mtdc"), "converter", droop_pu_per_mw=slope, v_dc_set_pu=1.0)
    network = on_every(network, "converter", active_control=[1, 3, 1], p_dc_set_mw=12.5)
    require_dynamic_data(network)
    simulation = at_rest(network)
    simulation.switch(after := ac.with_changes(network, {"converter.1.p_set_mw": -42}))
    found = settled(simulation, 3, step_s)
    assert gap_pu(found, flow_beside(after, found)) < 1e-4


def test_a_droop_too_steep_to_hold_its_grid_is_refused():
    network = on_every(damped("two-area-mtdc"), "converter", droop_pu_per_mw=0.1)
    with pytest.raises(ac.InputError, match=r"converter 1, 2.*3 is too steep.* 30 MW per p\.u\."):
        require_dynamic_data(network)
    require_dynamic_data(ac.with_changes(network, {"converter.1.active_control": "v_dc"}))


def test_holds_its_powers_off_the_nominal_frequency():
    network = damped("stagg5-mtdc", damping_pu=0, governor_droop_pu=0.2, governor_time_s=0.05)
    simulation = at_rest(on_every(network, "machine", inertia_s=0.5, damping_pu=2))
    found = assert_settles(simulation, {"load.4.p_set_mw": 110}, 4, within_pu=1e-4)
    assert found["system.frequency_hz"] < network.frequency_hz - 0.4
    assert np.allclose(found["converter.frequency_hz"], found["system.frequency_hz"], atol=1e-3)
