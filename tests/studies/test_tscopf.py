"""Dispatch that stays in synchronism, on grids with only machines."""

import pytest
from pytest import approx

import acdc_cosim as ac
from acdc_cosim import Fault
from acdc_cosim.network.limits import violations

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
