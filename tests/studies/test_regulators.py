"""Tap changers, phase shifters, SVCs and STATCOMs. `flow` checks each against its law."""

import numpy as np
import pytest
from pytest import approx
from support.solving import broken, case, flow, notes, optimum

import acdc_cosim as ac
from acdc_cosim.network.state import Saturation

ONE_TAP = {"tap_changer.2": {"control": "fixed"}}


class TestTaps:
    def test_the_setting_found_gives_the_same_flow_as_a_fixed_branch(self):
        moved = flow(case())
        fixed = {f"tap_changer.{n}": {"control": "fixed"} for n in (1, 2)}
        fixed["phase_shifter.1"] = {"control": "fixed"}
        fixed["branch.8"], fixed["branch.9"] = ({"ratio": r} for r in moved.tap_changers.ratio)
        fixed["branch.6"] = {"shift_deg": moved.phase_shifters.shift_deg[0]}
        assert flow(case(fixed)).buses.vm_pu == approx(moved.buses.vm_pu, abs=1e-8)

    def test_parallel_taps_move_together(self):
        state = flow(case())
        assert state.buses.vm_pu[5] == approx(1.01)
        assert state.tap_changers.ratio[0] < 0.98
        assert state.tap_changers.ratio.prod() == approx(1)  # they face opposite ways

    @pytest.mark.parametrize("end", ["from", "to"])
    @pytest.mark.parametrize(("q_set_mvar", "at_limit"), [(3, False), (90, True), (-90, True)])
    def test_reactive_flow(self, end, q_set_mvar, at_limit):
        asks = {"control": "q", "end": end, "q_set_mvar": q_set_mvar}
        state = flow(case(ONE_TAP | {"tap_changer.1": asks}))
        assert (state.branches[f"q_{end}_mvar"][7] != approx(q_set_mvar)) == at_limit
        assert (state.tap_changers.limit[0] != Saturation.NONE) == at_limit

    def test_a_bus_further_on(self):
        further = {"bus": [{"id": 8}], "load": [{"bus": 8, "p_set_mw": 5, "q_set_mvar": 5}]}
        further["branch"] = [{"from_bus": 6, "to_bus": 8, "x_pu": 0.2}]
        network = case(
            ONE_TAP | {"tap_changer.1": {"regulated_bus": 8, "vm_set_pu": 0.98}}, **further
        )
        assert flow(network, limits=False).buses.vm_pu[7] == approx(0.98)

    def test_limits_hold_only_when_asked(self):
        network = case(ONE_TAP | {"tap_changer.1": {"vm_set_pu": 1.06}})
        free, held = flow(network, limits=False), flow(network)
        assert free.buses.vm_pu[5] == approx(1.06)
        assert "tap_changer.1.ratio" in broken(network, free)
        assert held.tap_changers.ratio[0] == approx(0.9)
        assert "tap_changer 1 is at its lower limit" in notes(network, held)

    def test_a_generator_outranks_a_tap(self):
        network = case(tap_changer=[{"branch": 1, "vm_set_pu": 1.05}])
        state = flow(network)
        assert (state.buses.vm_pu[1], state.tap_changers.ratio[2]) == approx((1, 1))
        assert notes(network, state) == ["tap_changer 3 cannot act on its set-point"]

    def test_a_tap_on_an_open_branch_leaves_the_bus_to_the_other(self):
        state = flow(case({"branch.8": {"in_service": False}}))
        assert (state.buses.vm_pu[5], state.tap_changers.ratio[0]) == approx((1.01, 1))

    def test_a_follower_goes_on_when_its_leader_stops(self):
        state = flow(case({"tap_changer.1": {"ratio_min": 0.99}}))
        assert (state.tap_changers.ratio[0], state.buses.vm_pu[5]) == approx((0.99, 1.01))

    def test_a_follower_says_when_it_wants_another_voltage(self):
        network = case({"tap_changer.2": {"vm_set_pu": 1.05}})
        assert notes(network, flow(network)) == ["tap_changer 2 cannot act on its set-point"]


class TestPhaseShifters:
    @pytest.mark.parametrize(("end", "p_set_mw"), [("from", 20), ("to", -45)])
    def test_flow(self, end, p_set_mw):
        state = flow(case({"phase_shifter.1": {"end": end, "p_set_mw": p_set_mw}}))
        assert state.branches[f"p_{end}_mw"][5] == approx(p_set_mw)

    @pytest.mark.parametrize(("p_set_mw", "shift_deg"), [(90, -6), (-60, 6), (5000, -6)])
    def test_a_flow_out_of_reach_ends_at_the_limit(self, p_set_mw, shift_deg):
        state = flow(case({"phase_shifter.1": {"p_set_mw": p_set_mw}}))
        assert state.phase_shifters.shift_deg[0] == approx(shift_deg)

    def test_the_only_path_to_a_load_cannot_steer_it(self):
        network = case(phase_shifter=[{"branch": 10, "p_set_mw": 3}])
        with pytest.raises(ac.NoSolutionError):
            flow(network, limits=False)
        state = flow(network)
        assert state.branches.p_from_mw[5] == approx(30)  # the other one goes on working
        assert notes(network, state) == ["phase_shifter 2 is at its upper limit"]
        endless = ac.with_changes(network, {"phase_shifter.2.shift_max_deg": np.inf})
        assert notes(endless, flow(endless)) == ["phase_shifter 2 cannot act on its set-point"]


class TestShunts:
    def test_an_svc_at_its_limit_is_a_fixed_capacitor(self):
        state = flow(case({"svc.1": {"vm_set_pu": 1.08}}))
        as_shunt = flow(case({"svc.1": {"in_service": False}, "bus.7": {"b_mvar": 20}}))
        assert state.buses.vm_pu == approx(as_shunt.buses.vm_pu, abs=1e-8)
        assert state.svcs.q_mvar[0] == approx(20 * state.buses.vm_pu[6] ** 2)

    def test_the_next_svc_holds_the_bus_when_the_first_cannot(self):
        second = {"bus": 7, "vm_set_pu": 0.99}
        assert flow(case(svc=[second])).svcs.b_mvar[1] == 0
        state = flow(case({"svc.1": {"b_max_mvar": 5}}, svc=[second]))
        assert (state.svcs.b_mvar[0], state.buses.vm_pu[6]) == approx((5, 0.99))

    @pytest.mark.parametrize(
        ("asks", "b_mvar"),
        [
            ({"control": "b", "b_set_mvar": 40, "pinned": True}, 20),
            ({"b_min_mvar": 5, "b_max_mvar": 5}, 5),
            ({"b_min_mvar": 5, "b_max_mvar": 5, "pinned": True}, 5),
        ],
    )
    def test_the_range_holds_against_any_set_point(self, asks, b_mvar):
        network = case({"svc.1": asks})
        for state in flow(network), optimum(network):
            assert state.svcs.b_mvar[0] == approx(b_mvar)

    def test_a_statcom_stays_within_its_current_whatever_it_is_asked(self):
        outranked = {"bus": 2, "droop_pu_per_mvar": 0, "q_set_mvar": -30, "p_set_mw": 20}
        for asks in {"p_set_mw": 50}, outranked:
            assert flow(case({"statcom.1": asks})).statcoms.loading_pct[0] == approx(100)

    def test_svcs_with_droop_share_a_bus(self):
        second = {"bus": 7, "vm_set_pu": 0.99, "droop_pu_per_mvar": 0.002}
        state = flow(case({"svc.1": {"droop_pu_per_mvar": 0.001}}, svc=[second]))
        assert state.svcs.q_mvar[0] == approx(2 * state.svcs.q_mvar[1])
        assert state.svcs.q_mvar[1] > 1

    @pytest.mark.parametrize(
        ("asks", "result", "value"),
        [
            ({"control": "q", "q_set_mvar": 10}, "q_mvar", 10),
            ({"control": "qc", "q_set_mvar": 10}, "qc_mvar", 10),
            ({"control": "q", "q_set_mvar": -500}, "loading_pct", 100),
            ({"vm_set_pu": 1.08, "ec_max_pu": 1.2, "p_set_mw": 20}, "loading_pct", 100),
            ({"vm_set_pu": 1.08, "i_max_pu": 1}, "ec_pu", 1.06),
            ({"vm_set_pu": 0.9, "ec_min_pu": 0.95}, "ec_pu", 0.95),
        ],
    )
    def test_statcom(self, asks, result, value):
        state = flow(case({"statcom.1": asks}))
        found, v = state.statcoms, state.buses.vm_pu[3]
        assert found[result][0] == approx(value)
        current = (found.p_mw[0] - 1j * found.q_mvar[0]) / 100 / v
        assert found.ec_pu[0] == approx(abs(v + (0.01 + 0.2j) * current))
        assert found.p_mw[0] == approx(asks.get("p_set_mw", 0) - abs(current) ** 2)

    @pytest.mark.parametrize(
        ("store", "pc_mw"),
        [
            ({"p_set_mw": 8, "discharge_max_mw": 5}, 5),
            ({"p_set_mw": 8, "energy_mwh": 0}, 0),
            ({"p_set_mw": -8, "energy_mwh": 10}, 0),
            ({"p_set_mw": -8, "energy_mwh": 0}, -8),
        ],
    )
    def test_a_store_gives_what_it_can(self, store, pc_mw):
        for state in flow(case({"statcom.1": store})), optimum(case({"statcom.1": store})):
            assert state.statcoms.pc_mw[0] == approx(pc_mw, abs=1e-6)


class TestOptimised:
    @pytest.mark.parametrize(
        ("name", "setting", "result", "step"),
        [
            ("phase_shifter.1", "shift_set_deg", "phase_shifter.shift_deg", 0.5),
            ("tap_changer.1", "ratio_set", "tap_changer.ratio", 0.01),
            ("svc.1", "b_set_mvar", "svc.b_mvar", 2),
        ],
    )
    def test_no_setting_nearby_is_cheaper(self, name, setting, result, step):
        best = optimum(case(ONE_TAP | {"tap_changer.2": {"pinned": True, "control": "fixed"}}))
        for change in -step, 0, step:
            held = {"control": 0, "pinned": True, setting: best.columns()[result][0] + change}
            other = {"tap_changer.2": {"pinned": True, "control": "fixed"}}
            extra = optimum(case(other | {name: held})).objective - best.objective
            assert extra > 1e-3 if change else abs(extra) < 1e-4

    def test_pinned_devices_keep_their_set_points_and_cost_more(self):
        free, pinned = optimum(case()), optimum(case(), set_points="pinned")
        assert pinned.buses.vm_pu[5:] == approx([1.01, 0.99])
        assert pinned.branches.p_from_mw[5] == approx(30)
        assert pinned.converters.p_mw[[0, 2]] == approx([-25, 24.86])
        assert pinned.dc_buses.v_pu[1] == approx(1.01)
        assert pinned.objective > free.objective + 1
        one = case({"svc.1": {"pinned": True}})
        assert optimum(one).buses.vm_pu[6] == approx(0.99)
        assert optimum(one, set_points="free").objective == approx(free.objective)
