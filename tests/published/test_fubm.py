"""MATPOWER-FUBM's stored solutions, and an independent solve of its other cases."""

import numpy as np
import pytest
from pytest import approx
from scipy.io import loadmat
from support.frozen_losses import optimum_with_frozen_losses
from support.physics import assert_balanced

import acdc_cosim as ac
from acdc_cosim.network.limits import saturations, violations
from acdc_cosim.network.model import with_columns

# From results to the stored matrices and their columns, counted from 0.
STORED = {
    "bus_soln": {"bus.id": 0, "bus.vm_pu": 7, "bus.va_deg": 8},
    "gen_soln": {"generator.bus": 0, "generator.p_mw": 1, "generator.q_mvar": 2},
    "branch_soln": {
        **{"branch.from_bus": 0, "branch.to_bus": 1},
        **{"branch.p_from_mw": 13, "branch.q_from_mvar": 14},
        **{"branch.p_to_mw": 15, "branch.q_to_mvar": 16},
    },
}
TAP, SHIFT, BEQ, PRICE = 8, 9, 26, 13
OPF_CASE = "t_fubm_case_57_14_MTDC_ctrls_opf"
PEGASE = "1354pegase_2MTDC_ctrls_pf_qt_dp"


@pytest.fixture
def read(reference_data):
    def case(name, loss="squared"):
        stem = name if name == OPF_CASE else f"fubm_case{name}"
        return ac.read_case(reference_data / f"fubm/{stem}.m", fubm_loss=loss)

    return case


def assert_as_stored(network, state, stored):
    results, branch = state.columns(), stored["branch_soln"]
    for matrix, columns in STORED.items():
        for key, column in columns.items():
            assert results[key] == approx(stored[matrix][:, column], abs=1e-6), key
    vsc = np.flatnonzero(network.branches.converter > 0)
    for ours, rows, column in [
        (1 / state.converters.modulation, vsc, TAP),
        (state.converters.shift_deg, vsc, SHIFT),
        (state.converters.b_mvar / network.base_mva, vsc, BEQ),
        (state.tap_changers.ratio, state.tap_changers.branch - 1, TAP),
        (state.phase_shifters.shift_deg, state.phase_shifters.branch - 1, SHIFT),
    ]:
        assert ours == approx(branch[rows, column], abs=1e-6)


@pytest.mark.parametrize(
    ("solution", "changes"),
    [("pf", {}), ("pf_vg", {"generator.vm_set_pu": [1.04, 1.025, 1.025, 1.035, 1.03, 1.027]})],
)
def test_stored_power_flow(read, reference_data, solution, changes):
    network = with_columns(read("_30_2MTDC_ctrls_vt2_pf"), changes)
    stored = loadmat(reference_data / f"fubm/soln30MTDC_ctrls_fubm_{solution}.mat")
    assert_as_stored(network, ac.PowerFlow(network).solve(), stored)


def test_the_stored_optimum_is_that_of_frozen_losses(read, reference_data):
    network = read(OPF_CASE)
    stored = loadmat(reference_data / "fubm/soln57-14MTDC_ctrls_fubm_opf.mat")
    state = optimum_with_frozen_losses(network)
    assert state.objective == approx(stored["f_soln"].item(), abs=1e-4)
    assert state.buses.price_per_mwh == approx(stored["bus_soln"][:, PRICE], abs=1e-6)
    assert_as_stored(network, state, stored)


def in_both_loss_forms(values_by_case):
    return pytest.mark.parametrize(
        ("name", "loss", "expected"),
        [
            (name, loss, value)
            for name, values in values_by_case.items()
            for loss, value in zip(("squared", "linear"), values, strict=True)
        ],
    )


@in_both_loss_forms(
    {
        "HVDC_qt": (3.69233, 4.06903),
        "HVDC_vt": (4.02351, 4.04583),
        "_30_2MTDC_ctrls_vt2_pf": (21.15582, 22.99260),
        "_30_2MTDC_ctrls_vt2_pf_dp": (19.75236, 21.61330),
        "_57_14_2MTDC_ctrls": (477.69593, 478.39713),
    }
)
def test_slack_mw(read, name, loss, expected):
    network = read(name, loss)
    state = ac.PowerFlow(network).solve()
    at_slack = network.buses.slack[network.buses.rows_of(network.generators.bus)]
    assert state.generators.p_mw[at_slack] == approx([expected], abs=1e-3)
    assert_balanced(network, state.columns())


@in_both_loss_forms(
    {
        OPF_CASE: (49014.020, 49032.301),
        "HVDC_qt": (8.16286, 8.19425),
        "HVDC_vt": (10.21343, 10.24365),
        "_30_2MTDC_ctrls_vt2_pf": (533.32595, 536.45751),
        "_30_2MTDC_ctrls_vt2_pf_dp": (520.85005, 524.14212),
        "_30_2MTDC_ctrls_vt2": (595.64982, 627.82661),
        "_57_14_2MTDC_ctrls": (49059.948, 49084.018),
        PEGASE: (74095.637, 74079.772),
    }
)
def test_least_cost_per_h(read, name, loss, expected):
    network = read(name, loss)
    optimum = ac.OptimalPowerFlow(network).solve()
    assert optimum.objective == approx(expected, abs=0.01)
    assert violations(network, optimum.columns()) == []
    assert_balanced(network, optimum.columns())


@pytest.mark.parametrize("loss", ["squared", "linear"])
def test_a_power_flow_that_diverges_says_so(read, loss):
    with pytest.raises(ac.NoSolutionError, match="did not converge"):
        ac.PowerFlow(read("_30_2MTDC_ctrls_vt2", loss)).solve()


def test_the_large_power_flow_says_that_it_leaves_out_a_condition(read):
    network = read(PEGASE)
    results = ac.PowerFlow(network).solve().columns()
    assert_balanced(network, results)
    assert "converter 1 has taken over the DC voltage" in saturations(network, results)


def test_droop_has_the_sign_of_the_case_files(read):
    network = read("_30_2MTDC_ctrls_vt2_pf_dp")
    state, row = ac.PowerFlow(network).solve(), 48 - 1
    v_from_pu = state.buses.vm_pu[network.buses.rows_of(network.branches.from_bus[row])]
    assert state.branches.p_from_mw[row] == approx(-2.90531, abs=1e-5)
    assert v_from_pu == approx(1.04053, abs=1e-5)
    opposite = {"converter.droop_pu_per_mw": -network.converters.droop_pu_per_mw}
    state = ac.PowerFlow(with_columns(network, opposite)).solve()
    assert state.branches.p_from_mw[row] == approx(-4.09504, abs=1e-5)
