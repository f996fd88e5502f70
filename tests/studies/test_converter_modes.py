"""Converters' controls, limits and takeovers. `flow` checks each against its law."""

import numpy as np
import pytest
from pytest import approx
from support.controls import assert_controlled
from support.solving import broken, case, flow, notes, optimum

import acdc_cosim as ac
from acdc_cosim.network.elements import ActiveControl
from acdc_cosim.network.state import ConverterLimit, LimitCause

DROOP = {"active_control": "droop", "droop_pu_per_mw": 0.001, "p_dc_set_mw": 20}
BALANCING = {"converter.1": {"active_control": "angle"}}
NO_BACKUP = {"backup": -1}
V = {"reactive_control": "v"}

# The FUBM's modes 1 to 7 at converter 3, or at converter 2 where it is the one that holds Vdc.
MODES = {
    1: {"converter.3": {"active_control": "angle", "shift_set_deg": -1} | V},
    2: {"converter.3": {"active_control": "p_dc", "p_dc_set_mw": 20, "reactive_control": "q"}},
    3: {"converter.3": {"active_control": "p_dc", "p_dc_set_mw": 20} | V},
    4: {"converter.2": {"reactive_control": "q"}},
    5: {"converter.2": V},
    6: {"converter.3": DROOP | {"reactive_control": "q"}},
    7: {"converter.3": DROOP | V},
    "modulation": {"converter.3": {"reactive_control": "modulation", "modulation_set": 1.02}},
    "b": {"converter.3": {"reactive_control": "b", "b_set_mvar": 9, "b_at_dc": True}},
    "p_dc_and_v_dc": BALANCING
    | {"converter.2": {"active_control": "p_dc_and_v_dc", "p_dc_set_mw": 9}},
    "droop_and_b": BALANCING
    | {
        "converter.2": DROOP
        | NO_BACKUP
        | {"active_control": "droop_and_b", "reactive_control": "modulation", "b_set_mvar": 3}
    },
}


@pytest.mark.parametrize("mode", MODES)
def test_each_mode_in_a_power_flow_and_in_an_optimum(mode):
    roomy = {"converter.2": {"rating_mva": 100}, "converter.3": {"modulation_max": 1.2}}
    network = case(
        {name: roomy.get(name, {}) | MODES[mode].get(name, {}) for name in roomy | MODES[mode]}
    )
    state = flow(network)
    assert notes(network, state) == []
    assert list(state.converters.control) == list(network.converters.active_control)
    # With the generators where the power flow has them, pinned set-points leave that one point.
    vm_pu, p_mw = state.buses.vm_pu, state.generators.p_mw[1]
    changes = {"generator.2.p_min_mw": p_mw, "generator.2.p_max_mw": p_mw}
    changes |= {f"bus.{n}.vm_{end}_pu": vm_pu[n - 1] for n in (1, 2) for end in ("min", "max")}
    changes |= {"wind.1.cost_per_mwh": -1000}
    pinned = optimum(ac.with_changes(network, changes), set_points="pinned")
    assert pinned.converters.p_mw == approx(state.converters.p_mw, abs=1e-4)
    assert pinned.converters.q_mvar == approx(state.converters.q_mvar, abs=1e-4)
    assert optimum(network).objective == approx(optimum(case(roomy)).objective, rel=1e-7)


@pytest.mark.parametrize("generator", [[], [{"bus": 8, "p_set_mw": 4, "cost_per_mwh": 90}]])
def test_angle_control_carries_the_reference_into_an_island(generator):
    station = {"bus": 8, "dc_bus": 4, "active_control": "angle", "reactor_x_pu": 0.1}
    station |= {"reactive_control": "modulation", "shift_set_deg": 3}
    island = {"bus": [{"id": 8}], "load": [{"bus": 8, "p_set_mw": 12}], "generator": generator}
    network = case(converter=[station], **island)
    for state in flow(network), optimum(network), optimum(network, set_points="pinned"):
        found = state.converters
        assert found.p_mw[3] == approx(12 - state.generators.p_mw[2:].sum())
        assert found.ec_deg[3] == approx(found.ec_deg[1] - 3)
    assert flow(network).generators.p_mw[2:] == approx([4] * len(generator))


@pytest.mark.parametrize("band_pu", [0, 0.003, 0.1])
def test_ac_voltage_droop(band_pu):
    state = flow(case({"converter.3": {"ac_dead_band_pu": band_pu, "modulation_max": 2}}))
    sag_pu = max(1 - state.buses.vm_pu[4] - band_pu, 0)
    assert state.converters.q_mvar[2] == approx(6.16 + sag_pu / 0.001, abs=1e-4)


def test_wind_and_loads_at_a_dc_bus():
    state = flow(case())
    assert (state.wind_farms.p_mw[0], state.dc_lines.p_from_mw[3]) == approx((18, 15))
    narrow = optimum(case({"dc_line.4": {"rating_mw": 10}}))
    assert narrow.wind_farms.p_mw[0] == approx(13)
    assert narrow.dc_buses.price_per_mwh[3] == approx(1, abs=1e-4)  # the curtailed wind's cost
    network = case({"dc_line.4": {"in_service": False}})
    assert flow(network).wind_farms.p_mw[0] == 0
    assert broken(network, flow(network)) == ["dc_bus.4.v_pu"]


MORE_Q, LESS_Q = ({"reactive_control": "q", "q_set_mvar": q_mvar} for q_mvar in (40, -40))


@pytest.mark.parametrize(
    ("asks", "limit", "cause", "result", "value"),
    [
        (MORE_Q | {"modulation_max": 1.04}, "Q", "MODULATION", "modulation", 1.04),
        (V | {"vm_set_pu": 1.05, "modulation_max": 1.04}, "Q", "MODULATION", "modulation", 1.04),
        (LESS_Q | {"modulation_min": 0.93}, "Q", "MODULATION", "modulation", 0.93),
        (MORE_Q | {"ec_max_pu": 1.03}, "Q", "VOLTAGE", "ec_pu", 1.03),
        (LESS_Q | {"ec_min_pu": 0.95}, "Q", "VOLTAGE", "ec_pu", 0.95),
        (MORE_Q | {"rating_mva": 35}, "Q", "MVA", "loading_pct", 100),
        (LESS_Q | {"sc_max_mva": 35}, "Q", "MVA", "loading_pct", 100),
        (MORE_Q | {"qc_max_mvar": 12}, "Q", "POWER", "qc_mvar", 12),
        (LESS_Q | {"b_min_mvar": -12}, "Q", "SUSCEPTANCE", "b_mvar", -12),
        ({"pc_max_mw": 20}, "P", "POWER", "pc_mw", 20),
        (MORE_Q | {"rating_mva": 45, "priority": "q"}, "P", "MVA", "q_mvar", 40),
        (MORE_Q | {"i_max_pu": 0.43, "priority": "q"}, "P", "CURRENT", "q_mvar", 40),
        (MORE_Q | {"rating_mva": 30, "priority": "q"}, "P_AND_Q", "MVA", "p_mw", 6),
        (MORE_Q | {"rating_mva": 20}, "P_AND_Q", "MVA", "q_mvar", 4),
    ],
)
def test_saturation(asks, limit, cause, result, value):
    network = case({"converter.3": {"modulation_max": 2} | asks})
    state = flow(network)
    found = state.converters
    assert (found.limit[2], found.limited_by[2]) == (ConverterLimit[limit], LimitCause[cause])
    assert found[result][2] == approx(value)
    assert limit != "Q" or found.p_mw[2] == approx(24.86)
    assert any(note.startswith("converter 3 cuts back") for note in notes(network, state))
    assert not [name for name in broken(network, state) if name.startswith("converter.3")]
    assert [
        name for name in broken(network, flow(network, False)) if name.startswith("converter.3")
    ]


class TestTakeover:
    @pytest.mark.parametrize("trouble", [{"in_service": False}, {"rating_mva": 10}])
    def test_the_backup_holds_its_own_voltage(self, trouble):
        network = case({"converter.2": trouble, "converter.1": {"v_dc_set_pu": 0.98}})
        state = flow(network)
        assert state.dc_buses.v_pu[0] == approx(0.98)
        assert state.converters.control[0] == ActiveControl.V_DC
        assert "converter 1 has taken over the DC voltage" in notes(network, state)
        assert broken(network, state) == []

    def test_a_chain_of_backups_goes_in_its_order(self):
        chain = {"converter.2": {"backup": 3, "in_service": False}, "converter.3": {"backup": 1}}
        assert list(flow(case(chain)).converters.control[[0, 2]]) == [1, 2]
        chain["converter.3"]["in_service"] = False
        assert flow(case(chain)).converters.control[0] == ActiveControl.V_DC

    def test_a_backup_that_is_cut_off_holds_its_own_part(self):
        state = flow(case({f"dc_line.{n}": {"in_service": False} for n in (1, 3)}))
        assert state.dc_buses.v_pu[:2] == approx([1, 1.01])

    @pytest.mark.parametrize("trouble", [{"in_service": False}, {"rating_mva": 10}])
    def test_droop_leaves_its_dead_band(self, trouble):
        waiting = DROOP | {"p_dc_set_mw": -25, "dead_band_pu": 0.03}
        assert flow(case({"converter.1": waiting})).converters.p_dc_mw[0] == approx(-25, abs=1e-4)
        state = flow(case({"converter.1": waiting, "converter.2": NO_BACKUP | trouble}))
        assert state.dc_buses.v_pu[0] > 1.03
        assert state.converters.p_dc_mw[0] > -24

    def test_angle_control_takes_over_unnamed(self):
        network = case(BALANCING | {"converter.2": NO_BACKUP | {"in_service": False}})
        assert flow(network).dc_buses.v_pu[0] == approx(1)

    def test_when_the_backup_is_at_its_limit_too_the_holder_overloads(self):
        changes = {"converter.1": {"pc_max_mw": -22}, "converter.2": {"rating_mva": 10}}
        state = flow(network := case(changes))
        assert (state.dc_buses.v_pu[1], state.converters.pc_mw[0]) == approx((1.01, -22))
        assert broken(network, state) == ["converter.2.loading_pct"]


def test_converters_that_idle_end_cleanly_with_every_kink_in_their_losses():
    costly = {"loss_b_pu": 0.2, "loss_dc_pu": 0.2, "loss_c_rectifying_pu": 0.05}
    changes = {f"converter.{n}": costly for n in (1, 2, 3)}
    state = optimum(case(changes, name="stagg5-mtdc"), "losses")
    assert np.hypot(state.converters.p_mw, state.converters.q_mvar).max() < 0.05


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"converter.1": {"backup": 3}, "converter.2": NO_BACKUP}, "converter 1: only a converter"),
        ({"converter.2": {"backup": 2}}, "its own backup"),
        ({"converter.2": {"backup": 9}}, "no such converter"),
        ({"converter.3": {"droop_pu_per_mvar": 0}}, "positive droop_pu_per_mvar"),
        (
            {"converter.1": {"active_control": "angle", "reactor_r_pu": 0, "reactor_x_pu": 0}},
            "need a reactor or a transformer",
        ),
        ({"converter.1": {"dc_bus": 4}, "dc_line.4": {"from_bus": 3}}, "on another DC grid"),
        ({"wind.1": {"bus": 3}}, "either bus or dc_bus"),
        ({"tap_changer.2": {"branch": 8}}, "branch 8 has a tap_changer already"),
        ({"statcom.1": {"energy_mwh": 11}}, "above capacity_mwh"),
        ({"cost_point.3": {"output": 25}}, "cost_point 3: output is 25.0, but must be above"),
        ({"cost_point.3": {"generator": 1}}, "two points or more"),
    ],
)
def test_what_cannot_work_is_refused(changes, message):
    with pytest.raises(ac.InputError, match=message):
        case(changes)


@pytest.mark.parametrize("seed", range(8))
def test_a_pinned_dead_band_is_exact_in_an_optimum_also_at_its_edge(seed):
    """The cheapest of the three straight pieces, each solved as a droop without a band."""
    random = np.random.default_rng(seed)
    band_pu, vm_set_pu = random.uniform(0.002, 0.01), random.uniform(0.975, 1)
    asks = {"pin_reactive": True, "q_set_mvar": random.uniform(-10, 20), "modulation_max": 2}

    def cost(low_pu, high_pu, **more):
        at_bus = {"bus.5": {"vm_min_pu": low_pu, "vm_max_pu": high_pu}}
        try:
            return optimum(case({"converter.3": asks | more} | at_bus)).objective
        except ac.NoSolutionError:
            return np.inf

    low_pu, high_pu = vm_set_pu - band_pu, vm_set_pu + band_pu
    pieces = [
        cost(0.9, low_pu, vm_set_pu=low_pu, ac_dead_band_pu=0),
        cost(low_pu, high_pu, reactive_control="q"),
        cost(high_pu, 1.1, vm_set_pu=high_pu, ac_dead_band_pu=0),
    ]
    assert np.isfinite(min(pieces))
    assert cost(0.9, 1.1, vm_set_pu=vm_set_pu, ac_dead_band_pu=band_pu) == approx(
        min(pieces), rel=1e-7
    )


def test_a_holder_is_not_left_at_its_limit_for_what_another_could_not_do():
    modest, wild = (flow(case({"converter.3": {"pc_max_mw": 20, "p_set_mw": p}})) for p in (21, 49))
    assert wild.converters.p_mw == approx(modest.converters.p_mw)
    tight = {"converter.2": {"rating_mva": 25}}
    state = flow(case(tight | {"converter.3": {"pc_max_mw": 20, "p_set_mw": 49}}))
    assert state.converters.p_mw == approx(modest.converters.p_mw)
    assert list(state.converters.limit) == [0, 0, ConverterLimit.P]


def test_a_set_point_far_beyond_a_box_still_solves():
    boxed = {"converter.1": {"i_max_pu": np.inf, "pc_min_mw": -50, "p_set_mw": -900}}
    assert flow(case(boxed, name="stagg5-mtdc")).converters.pc_mw[0] == approx(-50)


@pytest.mark.parametrize("limits", [False, True])
@pytest.mark.parametrize("p_dc_set_mw", [3, 12, 12.5, 12.6, 12.7, 13, 25])
def test_dead_bands_alone_hold_a_dc_voltage(p_dc_set_mw, limits):
    banded = {"active_control": "droop", "droop_pu_per_mw": 0.001, "v_dc_set_pu": 1}
    changes = {"converter.2": banded | {"dead_band_pu": 0.01, "p_dc_set_mw": p_dc_set_mw}}
    for other in {}, {"converter.3": banded | {"dead_band_pu": 0.015, "p_dc_set_mw": 24.95}}:
        network = case(changes | other, name="stagg5-mtdc")
        state = flow(network, limits)
        assert_controlled(network, state.columns())
        assert abs(state.dc_buses.v_pu[1] - 1) > 0.01
    optimum(network, "losses")  # and a dispatch is arrived at


def test_a_converter_says_when_a_generator_holds_its_bus_at_another_voltage():
    for vm_set_pu, told in (1.0, False), (1.03, True):
        network = case({"converter.1": V | {"vm_set_pu": vm_set_pu}})
        assert any("converter 1 follows its Q" in n for n in notes(network, flow(network))) == told


def test_load_scale_moves_dc_loads_but_not_dc_sources():
    state = ac.PowerFlow(case({"dc_bus.3": {"load_mw": -5}})).solve(load_scale=1.1)
    assert state.dc_lines.p_from_mw[3] == approx(18 - 3.3)
    assert state.converters.p_dc_mw[2] + state.dc_lines.p_to_mw[1:3].sum() == approx(5)
