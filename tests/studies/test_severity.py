import numpy as np
import pytest
from pytest import approx

import acdc_cosim as ac
from acdc_cosim.network.model import with_columns
from acdc_cosim.network.severity import severities, severity_index


@pytest.fixture(scope="module")
def network():
    return ac.read_case("hamzah30")


@pytest.mark.parametrize(
    ("limits", "rating_mw"),
    [
        ({}, np.inf),
        ({"i_max_pu": 0.5}, 50),
        ({"sc_max_mva": 40}, 40),
        ({"pc_min_mw": -30, "pc_max_mw": 60}, 60),
        ({"pc_min_mw": 0}, np.inf),
        ({"i_max_pu": 0.5, "rating_mva": 80}, 50),
        ({"i_max_pu": 0.5, "pc_min_mw": 0, "pc_max_mw": 0}, 50),
    ],
)
def test_a_converter_is_rated_by_its_tightest_limit(network, limits, rating_mw):
    limits = {"rating_mva": np.inf} | limits
    network = ac.with_changes(network, {f"converter.2.{key}": v for key, v in limits.items()})
    found = severities(network, ac.PowerFlow(network).solve())
    assert found["converter"][1] == approx((25 / rating_mw) ** 2)


def test_what_is_unrated_or_out_of_service_counts_nothing(network):
    changes = {"branch.1.rating_mva": np.inf}
    for name in "branch.15.rating_mva", "dc_line.3.rating_mw", "converter.3.rating_mva":
        changes |= {name: 0, f"{name.rpartition('.')[0]}.in_service": False}
    network = ac.with_changes(network, changes)
    found = severities(network, ac.PowerFlow(network).solve())
    idle = {kind: (np.flatnonzero(~(each > 1e-12)) + 1).tolist() for kind, each in found.items()}
    # Branch 13 leads to a bus without load, and branch 44 to the stopped converter.
    assert idle == {"branch": [1, 13, 15, 44], "dc_line": [3], "converter": [3]}
    assert all(np.isfinite(each).all() for each in found.values())


def test_a_fubm_file_counts_each_of_its_branches_once(network, tmp_path):
    fixed = {"wind.in_service": False, "dc_bus.load_mw": [0, 0, 0, -8, -10, -15]}
    network = with_columns(network, fixed)
    ac.write_case(network, tmp_path / "grid.m", dialect="fubm", lossy=True)
    fubm = ac.read_case(tmp_path / "grid.m", fubm_loss="linear")
    state = ac.PowerFlow(fubm).solve()
    branches = fubm.branches
    ratings = np.select(
        [branches.converter > 0, branches.dc_line > 0], [100, 200], branches.rating_mva
    )
    assert len(branches) == 53
    assert severity_index(fubm, state) == approx(((state.branches.p_from_mw / ratings) ** 2).sum())
