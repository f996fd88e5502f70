"""Dispatch that stays in synchronism, on grids with only machines."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import acdc_cosim as ac
from acdc_cosim import Fault
from acdc_cosim.network.limits import violations
from acdc_cosim.network.model import Cell, with_columns
from acdc_cosim.report.tscopf import dispatch_facts
from acdc_cosim.studies.dispatch_problem import DispatchProblem
from acdc_cosim.studies.progress import quietly
from acdc_cosim.studies.tscopf.methods import METHODS, every_machine
from acdc_cosim.studies.tscopf.points import Point
from acdc_cosim.studies.tscopf.problem import LimitedProblem
from acdc_cosim.studies.tscopf.study import stabilise

FAULTS = {
    "new-england": Fault(29, 0.1, "26-29"),
    "wscc9-a": Fault(7, 0.25, "5-7"),
    "wscc9-b": Fault(7, 0.35, "5-7"),
}


def assert_confirmed(found, *faults):
    """By the stability study, which knows only the set-points."""
    assert found.stable and not violations(found.network, found.state.columns())
    for fault in faults:
        assert ac.assess_stability(found.network, fault, cct=False).stable


@pytest.mark.parametrize(
    ("case", "method", "plain", "most"),
    [
        ("new-england", "trajectory", 60892.33, 60920),
        ("new-england", "sensitivity", 60892.33, 60920),
        ("wscc9-a", "auto", 11.931, 12.39),
        ("wscc9-b", "auto", 1132.18, 1136.4),
    ],
)
def test_the_published_cases(case, method, plain, most):
    found = ac.stable_dispatch(ac.read_case(case), FAULTS[case], method=method)
    assert found.opf_objective == approx(plain, abs=0.006)
    assert found.opf_objective < found.state.objective <= most
    assert found.method == method.replace("auto", "global")
    assert FAULTS[case].clear_s < found.cct_s < FAULTS[case].clear_s + 0.005
    assert_confirmed(found, FAULTS[case])


def limited_to(network, fault, degrees, until_s, solves):
    """The global form with a given limit: the last point, and the angle that it reaches."""
    problem = LimitedProblem(DispatchProblem(network), network, "cost")
    point = Point(network, problem.unlimited(afresh=True), [fault], quietly)
    limit = replace(every_machine([point], fault), until_s=until_s, bound_rad=np.radians(degrees))
    for _ in range(solves):
        point = Point(network, problem.solve([limit], point), [fault], quietly)
    return point, np.degrees(limit.reach(point.swings[fault]))


def test_the_usual_limit_costs_what_a_programme_with_every_bus_finds():
    point, reached = limited_to(ac.read_case("wscc9-b"), FAULTS["wscc9-b"], 100, 0.8, solves=2)
    assert point.objective == approx(1136.33, abs=0.05)
    assert reached == approx(100, abs=0.3)  # the peak lies between two of the programme's instants


@pytest.mark.parametrize(
    "machines",
    [
        {"governor_droop_pu": 0.05, "governor_time_s": 0.5, "r_pu": 0.02},
        {"exciter_gain": 5, "exciter_time_s": [0.5, 1, 2]},
        {"inertia_s": [np.inf, 6.4, 3.01]},
    ],
    ids=["governors", "exciters", "infinite bus"],
)
def test_one_solve_foretells_the_simulator(machines):
    """Far from the point at which the equations are exact, and cleared between two steps."""
    columns = {f"machine.{key}": values for key, values in machines.items()}
    network = with_columns(ac.read_case("wscc9-a"), columns)
    point, reached = limited_to(network, Fault(7, 0.243, "5-7"), 65, 0.4, solves=1)
    assert point.answer.state.generators.p_mw[1] < 160  # from 171.6
    assert reached == approx(65, abs=1)


@pytest.fixture
def brief_simulations(monkeypatch):
    """With the damping of wscc9-a, the first swings decide."""
    monkeypatch.setattr("acdc_cosim.studies.tscopf.points.CONFIRMING_S", 2.5)


def test_stabilising_one_fault_must_not_destabilise_another(brief_simulations):
    network, first, second = ac.read_case("wscc9-a"), FAULTS["wscc9-a"], Fault(9, 0.206, "8-9")
    alone = ac.stable_dispatch(network, first, cct=False)
    assert not ac.assess_stability(alone.network, second, cct=False).stable
    both = ac.stable_dispatch(network, [first, second])
    assert both.verdicts[1].opf_swing.stable and any(2 in each.lost for each in both.rounds)
    assert both.cct_s == min(each.cct_s for each in both.verdicts)
    assert_confirmed(both, first, second)


def test_surviving_the_fault_but_not_a_shorter_one_is_not_enough(monkeypatch):
    monkeypatch.setattr("acdc_cosim.studies.tscopf.rounds._MOST_TIGHTENINGS", 0)
    found = ac.stable_dispatch(ac.read_case("wscc9-b"), Fault(7, 0.302, "5-7"), cct=False)
    assert found.verdicts[0].swing.stable and not found.stable


@pytest.mark.thorough
def test_such_an_optimum_is_made_secure():
    found = ac.stable_dispatch(ac.read_case("wscc9-b"), Fault(7, 0.302, "5-7"))
    assert found.verdicts[0].opf_swing.stable
    assert found.stable and found.method and found.cct_s > 0.302


def test_surviving_only_by_the_steps_error_is_not_enough(monkeypatch):
    """Real cases are erratic late swings, so here the finer step is made worse by 3 ms."""
    simulated = Point.simulated

    def erring(point, fault, duration_s, step_s=0.01):
        longer = replace(fault, clear_s=fault.clear_s + 0.003 * (step_s < 0.01))
        return simulated(point, longer, min(duration_s, 2), step_s)

    monkeypatch.setattr(Point, "simulated", erring)
    found = ac.stable_dispatch(ac.read_case("wscc9-a"), Fault(7, 0.137, "5-7"), cct=False)
    assert found.verdicts[0].opf_swing.stable and found.stable and found.method
    assert ac.assess_stability(found.network, Fault(7, 0.14, "5-7"), cct=False).stable
    assert "holds for 10 s, but not" in dict(dispatch_facts(found, "cost"))["  Plain optimum"]


def test_a_stable_optimum_is_returned_as_it_is():
    network = ac.read_case("wscc9-a")
    found = ac.stable_dispatch(network, Fault(7, 0.1, "5-7"), objective="losses", cct=False)
    assert (found.stable, found.method, found.rounds, found.cct_s) == (True, None, (), None)
    assert found.state.objective == ac.OptimalPowerFlow(network, "losses").solve().objective


def test_the_default_goes_on_when_a_method_stalls(monkeypatch, brief_simulations):
    def in_vain(points, fault):
        return replace(every_machine(points, fault), bound_rad=10)

    monkeypatch.setitem(METHODS, "global", in_vain)
    found = ac.stable_dispatch(ac.read_case("wscc9-a"), FAULTS["wscc9-a"], cct=False)
    assert (found.stable, found.method) == (True, "trajectory")
    assert found.notes == ("the global method stalled: synchronism is still lost after 10 rounds",)


def test_a_held_set_point_stays(brief_simulations):
    network = ac.with_changes(ac.read_case("wscc9-a"), {"generator.3.p_set_mw": 90})
    held, tasks = [Cell.find(network, "generator.3.p_set_mw")], []
    given = DispatchProblem(network), network, [FAULTS["wscc9-a"]], "cost", held
    found = stabilise(*given, cct=False, progress=lambda task, _: tasks.append(task))
    assert found.state.generators.p_mw[2] == approx(90)
    assert "global, round 1: optimising" in tasks
    assert_confirmed(found, FAULTS["wscc9-a"])


@pytest.mark.parametrize(
    ("faults", "options", "message"),
    [
        ([], {}, "at least one fault"),
        ("7", {}, "expected a fault"),
        (Fault(70, 0.1), {}, "no bus 70"),
        (Fault(7, 100), {}, "in seconds"),
        (Fault(7, 0.1), {"method": "globl"}, "did you mean 'global'"),
        (Fault(7, 0.1), {"objective": "time"}, "unknown objective"),
    ],
)
def test_wrong_input(faults, options, message):
    with pytest.raises(ac.InputError, match=message):
        ac.stable_dispatch(ac.read_case("wscc9-a"), faults, **options)
