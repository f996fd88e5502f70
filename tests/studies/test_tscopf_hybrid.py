"""Converters and HPFCs take part in keeping the machines in synchronism."""

import numpy as np
import pytest
from pytest import approx
from support.thorough import thorough

import acdc_cosim as ac
from acdc_cosim import Fault
from acdc_cosim.network.model import with_columns
from acdc_cosim.studies.dispatch_problem import DispatchProblem
from acdc_cosim.studies.pins import hpfc_set_points
from acdc_cosim.studies.progress import quietly
from acdc_cosim.studies.set_points import set_points
from acdc_cosim.studies.tscopf import points
from acdc_cosim.studies.tscopf.methods import every_machine
from acdc_cosim.studies.tscopf.problem import LimitedProblem
from acdc_cosim.studies.tscopf.study import stabilise

DEVICES = {
    "converter": """
dc_bus = [{ id = 1 }]
converter = [
    { bus = 8, dc_bus = 1, rating_mva = 80, reactor_x_pu = 0.1, loss_c_rectifying_pu = 0.02 },
    { bus = 4, dc_bus = 1, rating_mva = 80, reactor_x_pu = 0.1, active_control = "v_dc" },
]
""",
    "hpfc": """
hpfc = [{ branch = 5, end = "to", b_max_mvar = 60, i_max_pu = 2, v_series_max_pu = 0.1 }]
""",
}


@pytest.fixture(autouse=True)
def brief_simulations(monkeypatch):
    """Those with devices are slow, and these swings are decided early."""
    monkeypatch.setattr(points, "CONFIRMING_S", 1.5)
    monkeypatch.setattr(points, "_WIDE_RAD", np.inf)


@pytest.mark.parametrize("kind", ["hpfc", *thorough("converter")])
def test_free_set_points_make_stability_cheaper(kind, tmp_path):
    path = tmp_path / "case.toml"
    path.write_text(f'case_version = 1\nextends = "wscc9-a"\n{DEVICES[kind]}\n')
    network, fault = ac.read_case(path), Fault(7, 0.21, "5-7")
    plain = ac.OptimalPowerFlow(network).solve()
    # Pinned at the plain optimum, so that only stability can make the difference.
    pins = {"converter.pin_active": True, "converter.pin_reactive": True}
    kept = with_columns(network, set_points(network, plain) | pins)
    pinned = stabilise(
        DispatchProblem(kept), kept, [fault], "cost", hpfc_set_points(kept), cct=False
    )
    free = ac.stable_dispatch(network, fault, cct=False)
    assert pinned.stable and free.stable
    assert pinned.opf_objective == approx(free.opf_objective, abs=1e-6)
    premiums = [each.state.objective - plain.objective for each in (free, pinned)]
    assert 0 < premiums[0] < 0.9 * premiums[1]
    was_mw, pinned_mw, free_mw = (
        each.columns()[f"{kind}.p_mw"][0] for each in (plain, pinned.state, free.state)
    )
    assert pinned_mw == approx(was_mw, abs=1e-4) and abs(free_mw) > abs(was_mw) + 5


def test_each_island_has_its_own_centre_of_inertia():
    network, fault = ac.read_case("two-area-hvdc"), Fault(1, 0.3)
    problem = LimitedProblem(DispatchProblem(network), network, "cost")
    plain = points.Point(network, problem.unlimited(afresh=True), [fault], quietly)
    weights = every_machine([plain], fault).weights[:4]
    assert weights == approx(np.kron(np.eye(2), [[0.5, -0.5], [-0.5, 0.5]]))
