import numpy as np
import pytest
from pytest import approx
from support import DATA
from support.files import with_code

import acdc_cosim as ac
from acdc_cosim.formats.matpower.columns import FUBM_BRANCH

COLUMNS = "".join(f"{name} = {at}; " for at, name in enumerate(FUBM_BRANCH.split(), 1))


def read(tmp_path, code):
    return ac.read_case(with_code(tmp_path, "fubm.m", COLUMNS + code))


def has(row, **expected):
    return {key: row[key] for key in expected} == approx(expected)


def test_buses_and_branches_keep_their_rows():
    network = ac.read_case(DATA / "fubm.m")
    assert list(network.buses.id) == [1, 11, 2, 3, 4, 5, 12, 13, 14]
    assert list(network.buses.id[~network.buses.in_service]) == [11, 12, 13, 14]
    assert list(network.dc_buses.id) == [11, 12, 13, 14]
    assert list(network.dc_buses.load_mw) == [0, 0, 0, -20]
    assert list(network.loads.bus) == [2, 3, 4, 5]
    assert list(network.branches.converter) == [-1, 1, -1, -1, -1, -1, 2, 3, -1, -1, -1]
    assert list(network.branches.dc_line[-4:]) == [-1, 1, 2, 3]
    assert has(network.dc_lines.rows()[0], from_bus=11, r_pu=0.05, poles=1, rating_mw=200)


def test_converters():
    slack, held, drooping = ac.read_case(DATA / "fubm.m").converters.rows()
    assert has(slack, active_control="v_dc", reactive_control="modulation", v_dc_set_pu=1.02)
    assert has(slack, loss_a_mw=0.1, loss_b_pu=0, loss_c_inverting_pu=0.11, modulation_max=np.inf)
    assert has(held, active_control="p_dc", p_dc_set_mw=15, reactive_control="q", q_set_mvar=6)
    assert has(held, loss_g_pu=0.003, shift_max_deg=50, rating_mva=80, b_min_mvar=-50)
    assert has(drooping, active_control="droop", droop_pu_per_mw=0.005, reactive_control="v")
    assert has(drooping, modulation_set=1 / 0.99, modulation_max=1 / 0.72, loss_g_pu=0)


@pytest.mark.parametrize("loss", ["squared", "linear"])
def test_the_power_flow_satisfies_fubms_own_equations(loss):
    state = ac.PowerFlow(ac.read_case(DATA / "fubm.m", fubm_loss=loss)).solve()
    buses, vsc, flows = state.buses, state.converters, state.branches
    v = (buses.vm_pu * np.exp(1j * np.radians(buses.va_deg)))[[0, 2, 3, 4, 5]]  # buses 1 to 5
    series = 1 / (0.01 + 0.08j)
    first = (0.002 + series + 0.01j + 0.01j) * v[0] - series * v[1]
    assert complex(flows.p_from_mw[0], flows.q_from_mvar[0]) == approx(100 * v[0] * first.conj())
    v_dc, current = state.dc_buses.v_pu, abs(vsc.p_mw + 1j * vsc.q_mvar) / 100 / abs(v[1:4])
    losses = 0.001 + 0.01 * current ** (2 if loss == "squared" else 1) + 0.1 * current**2
    losses[1] = 0.003 * v_dc[1] ** 2
    assert (vsc.p_dc_mw - vsc.p_mw) / 100 == approx(losses + 0.001 * current**2, abs=1e-7)
    assert vsc.p_dc_mw[1:] == approx([15, 10 + 100 * 2 * (v_dc[2] - 1)])
    assert (v_dc[0], vsc.ec_pu[0], vsc.q_mvar[1]) == approx((1.02, 1.02, 6))
    assert (*abs(v[3:]), flows.p_from_mw[3]) == approx((1, 1.01, 25))


def test_the_linear_loss():
    first = ac.read_case(DATA / "fubm.m", fubm_loss="linear").converters.rows()[0]
    assert has(first, loss_b_pu=0.01, loss_c_rectifying_pu=0.1)
    with pytest.raises(ac.InputError, match="no FUBM case"):
        ac.read_case(DATA / "small.m", fubm_loss="linear")
    with pytest.raises(ac.InputError, match="did you mean 'linear'"):
        ac.read_case(DATA / "fubm.m", fubm_loss="lineal")


def test_controlled_transformers(tmp_path):
    network = read(tmp_path, "mpc.branch(3, [QT TAP_MAX K2]) = [4 1.2 0.5];")
    by_q, by_v = network.tap_changers.rows()
    assert has(by_q, branch=3, control="q", q_set_mvar=4, ratio_min=0.5, ratio_max=0.6)
    assert has(by_v, branch=6, control="v", end="to", vm_set_pu=1.01, pinned=True)
    assert has(network.phase_shifters.rows()[0], branch=4, p_set_mw=25, shift_min_deg=-20)
    assert has(network.branches.rows()[0], g_from_pu=0.002, b_eq_pu=0.01)


@pytest.mark.parametrize(
    ("code", "modes"),
    [
        ("mpc.branch(7, PF) = 0;", ["v_dc", "angle", "droop"]),
        ("mpc.branch(8, KDP) = 0;", ["v_dc", "p_dc", "angle"]),
        (
            "mpc.branch(7, PF) = 0; mpc.branch(2, [PF SH_MAX]) = [5 40];",
            ["p_dc_and_v_dc", "angle", "droop"],
        ),
        ("mpc.branch(2, CONV) = 1; mpc.branch(8, CONV) = 4;", ["angle", "p_dc", "droop_and_b"]),
    ],
)
def test_modes(tmp_path, code, modes):
    rows = read(tmp_path, code).converters.rows()
    assert [row["active_control"] for row in rows] == modes
    slack_pu = 1 if "droop_and_b" in modes else 1.02
    assert rows[modes.index("angle")]["v_dc_set_pu"] == slack_pu


def test_an_isolated_dc_bus_takes_its_elements_out(tmp_path):
    network = read(tmp_path, "mpc.bus(9, 2) = 4;")
    assert list(network.dc_lines.in_service) == [True, True, False]
    assert not network.dc_buses.load_mw.any()


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("mpc.branch(9, x) = 0.1;", "line 35: a DC line cannot have x"),
        ("mpc.branch(9, ratio) = 1.1;", "line 35: a DC line cannot have a ratio"),
        ("mpc.branch(9, r) = 0;", "line 35: dc_line 1: r_pu is 0.0"),
        ("mpc.branch(7, b) = 0.1;", "line 33: a VSC cannot have b"),
        ("mpc.branch(7, [fbus tbus]) = [3 12];", "a VSC runs from its DC bus to its AC bus"),
        ("mpc.branch(7, tbus) = 99;", "line 33: tbus is no bus"),
        ("mpc.bus(2, 4) = 1;", "line 9: a DC bus cannot have Qd"),
        ("mpc.gen(1, 1) = 14;", "line 21: a DC bus cannot have a generator"),
        ("mpc.branch(2, CONV) = 1;", "line 28: .* exactly one slack"),
        ("mpc.branch(8, CONV) = 4;", "line 28: .* exactly one slack"),
        ("mpc.branch(9, status) = 0;", "line 33: .* exactly one slack"),
        ("mpc.branch(2, VF_SET) = 0;", "line 28: a VSC with CONV = 2 needs VF_SET"),
        ("mpc.branch(2, CONV) = 4;", "line 28: a VSC with CONV = 4 needs droop"),
        ("mpc.branch(2, [PF SH_MAX]) = [5 40];", "line 28: .* neither PF nor droop"),
        ("mpc.branch(2, CONV) = 5;", "line 28: CONV in branch must be one of"),
    ],
)
def test_refusals(tmp_path, code, message):
    with pytest.raises(ac.InputError, match=rf"fubm\.m.*{message}"):
        read(tmp_path, code)


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("mpc.branch(8, KDP) = -2;", "branch 8: .* would destabilise"),
        ("mpc.branch(:, PT) = 3;", "as in a solved case"),
    ],
)
def test_warnings(tmp_path, code, message):
    with pytest.warns(ac.InputWarning, match=message):
        read(tmp_path, code)
