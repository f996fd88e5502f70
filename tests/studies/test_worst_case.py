"""One schedule for several scenarios."""

import numpy as np
import pytest
from pytest import approx
from support.security import assert_secure, dispatch
from support.solving import broken

import acdc_cosim as ac

SCENARIOS = [
    ac.Scaling("windy night", demand=0.85, wind=1.6, weight=3),
    ac.Scaling("calm peak", demand=1.0, wind=0.3, weight=1),
]
OUTAGES = ["branch.38", "branch.15"]


def worst_case(scenarios=SCENARIOS, outages=OUTAGES, **options):
    network = ac.read_case("hamzah30")
    return ac.worst_case_dispatch(network, scenarios, outages, workers=ac.Workers(1), **options)


def test_with_moves_to_spare_the_scenarios_are_independent():
    found = worst_case(moves=ac.Moves(generator_pct=100, voltage_pu=0.2))
    alone = [dispatch(each.applied_to(ac.read_case("hamzah30")), OUTAGES) for each in SCENARIOS]
    assert [d.objective for d in found.dispatches] == approx([d.objective for d in alone], abs=0.01)
    assert found.objective == approx((3 * alone[0].objective + alone[1].objective) / 4, abs=0.01)


@pytest.mark.parametrize("mode", ["preventive", "corrective"])
def test_each_scenario_is_secure_and_near_the_schedule(mode):
    found = worst_case(mode=mode)
    schedule, units = found.schedule.network, found.schedule.network.generators
    for scenario, each in zip(SCENARIOS, found.dispatches, strict=True):
        assert_secure(each, moves=ac.Moves() if mode == "corrective" else None)
        assert each.state.loads.p_mw.sum() == approx(189.2 * scenario.demand)
        moved_mw = abs(each.network.generators.p_set_mw - units.p_set_mw)
        assert (moved_mw[1:] <= 0.1 * units.p_max_mw[1:] + 1e-5).all()
        assert each.network.generators.vm_set_pu == approx(units.vm_set_pu, abs=1e-7)
        assert each.state.converters.p_dc_mw[1:] == approx(schedule.converters.p_dc_set_mw[1:])
    assert found.secure


def test_a_weight_favours_its_scenario():
    def costs(*weights):
        scenarios = [
            ac.Scaling(s.name, s.demand, s.wind, weight=w)
            for s, w in zip(SCENARIOS, weights, strict=True)
        ]
        return np.array(
            [d.objective for d in worst_case(scenarios, [], moves=ac.Moves(2)).dispatches]
        )

    assert (np.sign(costs(9, 1) - costs(1, 9)) == [-1, 1]).all()


def test_a_scenario_that_cannot_be_met_is_marked():
    found = worst_case([SCENARIOS[0], ac.Scaling("too much", demand=1.2)], [])
    assert [each.secure for each in (found, found.schedule, *found.dispatches)] == [
        False,
        True,
        True,
        False,
    ]
    last = found.dispatches[1]
    assert "branch.10.loading_pct" in broken(last.network, ac.PowerFlow(last.network).solve())


def test_a_hard_scenario_is_blamed_alone(pglib):
    network = ac.read_case(pglib / "opf/pglib_opf_case5_pjm.m")
    scenarios = [ac.Scaling("hard", demand=1.2, weight=0), ac.Scaling("easy")]
    found = ac.worst_case_dispatch(network, scenarios, ["branch.1"], workers=ac.Workers(1))
    assert [each.secure for each in (found.schedule, *found.dispatches)] == [True, False, True]


def test_scenarios_need_a_weight():
    with pytest.raises(ac.InputError, match="needs a weight above 0"):
        worst_case([ac.Scaling("none", weight=0)])
