"""Every figure that `acdc-cosim validate` checks, and each of its optima by another route."""

import pytest
from pytest import approx
from support.physics import assert_balanced

import acdc_cosim as ac
from acdc_cosim.network.limits import violations
from acdc_cosim.network.model import with_columns
from acdc_cosim.published import SOURCES
from acdc_cosim.published.comparison import Verdict, compare_study
from acdc_cosim.studies.set_points import set_points

every_study = pytest.mark.parametrize(
    ("source", "study"),
    [
        pytest.param(source, study, id=study.title)
        for source in SOURCES.values()
        for study in source.studies
    ],
)


@every_study
def test_figures(source, study):
    comparisons = compare_study(source, study)
    assert comparisons
    for each in comparisons:
        assert each.verdict is not Verdict.FAILED, (each.figure, each.ours, each.error)
        # A reason must not outlive the difference that it explains.
        assert (each.verdict is Verdict.DIFFERS) == bool(each.figure.why_not), each.figure


@every_study
def test_the_optimum_is_a_power_flow_within_limits(source, study):
    network = study.network()
    optimum = ac.OptimalPowerFlow(network, study.objective).solve()
    assert violations(network, optimum.columns()) == []
    assert_balanced(network, optimum.columns())
    replay = ac.PowerFlow(with_columns(network, set_points(network, optimum))).solve()
    assert replay.buses.vm_pu == approx(optimum.buses.vm_pu, abs=1e-6)
    assert replay.dc_buses.v_pu == approx(optimum.dc_buses.v_pu, abs=1e-6)
    assert replay.generators.p_mw == approx(optimum.generators.p_mw, abs=1e-3)
