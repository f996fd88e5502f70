"""The optimisation's state after an outage is the power flow's, under every kind of control."""

import numpy as np
import pytest
from pytest import approx
from support.solving import case, flow

import acdc_cosim as ac
from acdc_cosim.network.model import with_columns
from acdc_cosim.network.outages import find_outages
from acdc_cosim.studies.security.coupled import CoupledProblem
from acdc_cosim.studies.security.moves import NO_MOVES
from acdc_cosim.studies.security.rounds import with_dispatch
from acdc_cosim.studies.security.screening import after_outage
from acdc_cosim.studies.security.task import Contingency, Intact, Rules, uncoupled
from acdc_cosim.studies.security.view import View

DROOP = {"active_control": "droop", "droop_pu_per_mw": 0.001, "p_dc_set_mw": 20}
BAND, V = {"dead_band_pu": 0.004}, {"reactive_control": "v"}
ANGLE = {"converter.1": {"active_control": "angle"}}
ALL_DROOP = {f"converter.{n}": DROOP | {"backup": -1} for n in (1, 2, 3)}
CONTROLS = {
    "as it is": {},
    "angle": {"converter.3": {"active_control": "angle"} | V},
    "p_dc": {"converter.3": {"active_control": "p_dc", "reactive_control": "q"}},
    "droop on AC": {"converter.3": DROOP | {"active_control": "droop_ac"}},
    "pinned droop": {"converter.3": DROOP | BAND | {"pin_active": True, "pin_reactive": True}},
    "droops alone": ALL_DROOP,
    "modulation": {"converter.3": {"reactive_control": "modulation"}},
    "b": {"converter.3": {"reactive_control": "b", "b_at_dc": True}},
    "p_dc_and_v_dc": ANGLE | {"converter.2": {"active_control": "p_dc_and_v_dc"}},
    "fixed regulators": {
        "tap_changer.1": {"control": "fixed"},
        "tap_changer.2": {"control": "q"},
        "phase_shifter.1": {"control": "fixed"},
        "svc.1": {"control": "b"},
        "statcom.1": {"control": "qc", "p_set_mw": 2},
        "generator.2": {"reactive_control": "q"},
    },
}
MOVES = ac.Moves(wind_pct=20, voltage_pu=0.01)


def assert_as_in_the_power_flow(network, names, moves, shared_slack):
    rules = Rules(find_outages(network, names), moves, shared_slack=shared_slack)
    problem = CoupledProblem([Intact(network)], rules, uncoupled)
    problem.start_from(problem.solve_intact())
    joined = [Contingency(0, outage) for outage in rules.outages]
    problem.views |= dict.fromkeys(joined, View())
    solution = problem.solve(joined, {}, patient=True)
    dispatched = with_dispatch(network, solution.states[0], solution.gains)
    for each in joined:
        assert bool(solution.actions[each]) == (moves != NO_MOVES)
        after = after_outage(dispatched, each.outage, solution.actions[each])
        ours, theirs = problem._after[each].model.state(), flow(after, shared_slack=shared_slack)
        assert abs(ours.branches.p_from_mw - solution.states[0].branches.p_from_mw).max() > 1e-3
        assert ours.buses.vm_pu == approx(theirs.buses.vm_pu, abs=2e-6), each
        assert ours.dc_buses.v_pu == approx(theirs.dc_buses.v_pu, abs=2e-6), each
        assert ours.generators.p_mw == approx(theirs.generators.p_mw, abs=1e-3), each
        assert ours.branches.p_from_mw == approx(theirs.branches.p_from_mw, abs=1e-3), each


@pytest.mark.parametrize("moves", [NO_MOVES, MOVES], ids=["preventive", "corrective"])
@pytest.mark.parametrize("controls", CONTROLS)
def test_converters_and_regulators(controls, moves):
    roomy = {"converter.2": {"rating_mva": 100}, "converter.3": {"modulation_max": 1.2}}
    changes = {
        n: roomy.get(n, {}) | CONTROLS[controls].get(n, {}) for n in roomy | CONTROLS[controls]
    }
    network = with_columns(case(changes), {"generator.q_min_mvar": -np.inf})
    outages = ["branch.4", "converter.2", "dc_line.1", "generator.2"]
    assert_as_in_the_power_flow(network, outages, moves, shared_slack=len(controls) % 2 == 0)


@pytest.mark.parametrize("moves", [NO_MOVES, MOVES], ids=["preventive", "corrective"])
@pytest.mark.parametrize(
    "device",
    [{}, {"mode_set": "pqq"}, {"mode_set": "v"}, {"mode_set": "z"}, {"active_control": "share"}],
    ids=str,
)
def test_an_hpfc_and_grid_forming_converters(device, moves):
    network = case({"hpfc.1": device | {"v_series_max_pu": 0.1}}, "two-area-mtdc")
    assert_as_in_the_power_flow(network, ["dc_line.4", "converter.4", "hpfc.1"], moves, True)
