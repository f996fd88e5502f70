"""The AC-only equivalent against the direct solve, published optima and PYPOWER."""

import re
import warnings

import numpy as np
import pytest
from pypower.api import ppoption
from pypower.opf_execute import opf_execute
from pypower.opf_setup import opf_setup
from pytest import approx
from scipy.io import loadmat
from scipy.sparse import coo_matrix, csr_matrix
from support.physics import assert_balanced

import acdc_cosim as ac
from acdc_cosim.network.edits import table_from_rows
from acdc_cosim.network.limits import violations
from acdc_cosim.network.model import with_columns, with_tables
from acdc_cosim.studies import dispatch_problem
from acdc_cosim.studies.ac_equivalent import iteration
from acdc_cosim.studies.set_points import set_points

# A hundredth of the 1e-5 that is promised: a tangent with a wrong slope would pass at 1e-5.
AGREEMENT = 1e-7


def equivalent(network, objective="cost", **options):
    return ac.OptimalPowerFlow(network, objective, method="ac-equivalent", **options)


def stagg(changes=None, **converters):
    """With costs. `converters` are columns of all three."""
    costs = {"generator.1.cost_per_mwh": 20, "generator.2.cost_per_mwh": 30}
    network = ac.with_changes(ac.read_case("stagg5-mtdc"), costs | (changes or {}))
    return with_tables(network, network.converters.changed(**converters))


def with_rows(network, **rows):
    return with_tables(network, *(table_from_rows(kind, each) for kind, each in rows.items()))


def agreed(network, objective="cost", *, circuit_check=True, **options):
    """The equivalent's optimum and the direct one, after the checks that every case must pass."""
    found = equivalent(network, objective, **options).solve()
    direct = ac.OptimalPowerFlow(network, objective, **options).solve()
    assert found.objective == approx(direct.objective, rel=AGREEMENT)
    assert violations(network, found.columns()) == []
    if circuit_check:
        assert_balanced(network, found.columns())
    return found, direct


def assert_same_state(found, direct):
    for key, values in direct.columns().items():
        tolerance = 1e-4 if key.endswith(("_pu", "modulation", "ratio")) else 0.02
        assert found.columns()[key] == approx(values, abs=tolerance, nan_ok=True), key
    assert found.losses_mw == approx(direct.losses_mw, abs=1e-3)


def test_renedos_five_bus_optimum():
    found, direct = agreed(ac.read_case("stagg5-mtdc"), "losses")
    assert found.objective == approx(4.14, abs=0.005)
    assert found.converters.p_mw == approx([-37.90, 12.54, 24.86], abs=0.005)
    assert found.converters.q_mvar == approx([0, 9.07, 6.16], abs=0.006)
    assert_same_state(found, direct)


def test_renedos_thirty_bus_optimum():
    assert agreed(ac.read_case("ieee30-mtdc"))[0].objective == approx(5833.15, abs=0.005)


@pytest.mark.parametrize(
    ("case", "cost_per_h"),
    [
        ("case5_acdc", 194.1388),
        ("case5_2grids", 397.3669),
        ("case39_acdc", 41968.8838),
        ("case5_b2bdc", 193.0192),
        ("case5_dcgrid", 55.2914),
    ],
)
def test_power_models_acdc_cases(reference_data, case, cost_per_h):
    found, _ = agreed(ac.read_case(reference_data / "powermodelsacdc" / f"{case}.m"))
    assert found.objective == approx(cost_per_h, rel=1e-6)


@pytest.mark.parametrize("case", ["case5_3_he", "case24_7_jb", "case39_10_he", "case67"])
def test_pglib_cases(pglib, case):
    agreed(ac.read_case(pglib / "hvdc" / f"{case}.m"))


@pytest.mark.parametrize("case", ["fubm_caseHVDC_vt", "fubm_case_30_2MTDC_ctrls_vt2_pf_dp"])
def test_fubm_cases_fill_their_stand_in_rows(reference_data, case):
    network = ac.read_case(reference_data / "fubm" / f"{case}.m")
    assert_same_state(*agreed(network, circuit_check=False))


@pytest.mark.parametrize("objective", ["cost", "losses"])
def test_wind_islands_and_an_hpfc_map_back_and_replay(objective):
    network = ac.with_changes(ac.read_case("two-area-mtdc"), {"converter.4.i_max_pu": 2})
    found, direct = agreed(network, objective)
    assert found.wind_farms.p_mw[0] < 279
    assert found.buses.va_deg == approx(direct.buses.va_deg, abs=0.01)
    assert found.dc_buses.price_per_mwh == approx(direct.dc_buses.price_per_mwh, 1e-4, nan_ok=True)
    dispatched = with_columns(network, set_points(network, found))
    replay = ac.PowerFlow(dispatched, limits=True, shared_slack=True).solve()
    assert replay.buses.vm_pu == approx(found.buses.vm_pu, abs=1e-6)
    assert replay.converters.p_dc_mw == approx(found.converters.p_dc_mw, abs=1e-3)


def test_no_problem_with_a_dc_part_is_built(monkeypatch):
    built, build = [], dispatch_problem.DispatchProblem.__init__

    def watched(self, network, starts):
        built.append(network)
        build(self, network, starts)

    monkeypatch.setattr(dispatch_problem.DispatchProblem, "__init__", watched)
    equivalent(stagg()).solve()
    (network,) = built
    assert len(network.dc_buses) == len(network.converters) == 0
    assert len(network.generators) == 2 + 2 * 3


LOSSY = {"loss_a_mw": 0.2, "loss_b_pu": 0.002}
LADDER = {"transformer_r_pu": 0.002, "transformer_x_pu": 0.1, "filter_b_pu": 0.08}
NO_REACTOR = {"reactor_r_pu": 0, "reactor_x_pu": 0}


@pytest.mark.parametrize("objective", ["cost", "losses"])
@pytest.mark.parametrize(
    "columns",
    [
        LADDER | {"transformer_ratio": 1.03},
        LADDER | NO_REACTOR,
        NO_REACTOR | {"filter_b_pu": 0.08, "ec_max_pu": 1.0},
        NO_REACTOR | {"transformer_ratio": 0.97},
        {"loss_c_rectifying_pu": 0.03, "loss_c_inverting_pu": 0.005},
        {"loss_b_pu": 0, "loss_c_rectifying_pu": 0, "loss_c_inverting_pu": 0},
        {"loss_g_pu": 0.01},
        {"loss_dc_pu": 0.003},
        {"loss_dc_pu": 0.003, "loss_g_pu": 0.002, "rating_mva": 25},
        {"in_service": [True, False, True]},
        {"in_service": False},
    ],
    ids=str,
)
def test_kinds_of_station(columns, objective):
    unchecked = {"loss_g_pu", "loss_dc_pu"} & set(columns)
    network = stagg(**LOSSY | columns)
    assert_same_state(*agreed(network, objective, circuit_check=not unchecked))


@pytest.mark.parametrize(
    ("changes", "key", "row", "limit"),
    [
        ({"converter.1.i_max_pu": 0.2}, "converter.loading_pct", 0, 100),
        ({"converter.1.rating_mva": 20}, "converter.loading_pct", 0, 100),
        ({"converter.3.rating_mva": 15}, "converter.loading_pct", 2, 100),
        ({"converter.3.sc_max_mva": 15}, "converter.loading_pct", 2, 100),
        ({"converter.1.pc_min_mw": -20}, "converter.pc_mw", 0, -20),
        ({"converter.3.pc_max_mw": 10}, "converter.pc_mw", 2, 10),
        ({"converter.3.qc_min_mvar": 10}, "converter.qc_mvar", 2, 10),
        ({"converter.3.ec_max_pu": 0.95}, "converter.ec_pu", 2, 0.95),
        ({"converter.3.ec_min_pu": 1.05}, "converter.ec_pu", 2, 1.05),
        ({"converter.3.modulation_min": 1.15}, "converter.modulation", 2, 1.15),
        ({"converter.3.b_min_mvar": 10}, "converter.b_mvar", 2, 10),
        ({"converter.1.shift_max_deg": 5}, "converter.shift_deg", 0, 5),
        ({"dc_line.1.rating_mw": 10}, "dc_line.loading_pct", 0, 100),
    ],
    ids=str,
)
def test_limits_bind_where_they_are_written(changes, key, row, limit):
    found, direct = agreed(stagg(changes, **LOSSY, **LADDER))
    assert found.columns()[key][row] == approx(limit, abs=1e-3)
    assert_same_state(found, direct)


def test_a_binding_modulation_limit_raises_the_dc_voltage():
    """The shunt loss pulls that voltage down, and only the modulation limit holds it up."""
    free = agreed(stagg(loss_g_pu=0.004), circuit_check=False)[0]
    found, direct = agreed(stagg(loss_g_pu=0.004, modulation_max=1.0), circuit_check=False)
    assert found.converters.modulation.max() == approx(1, abs=1e-5)
    assert found.dc_buses.v_pu.min() > free.dc_buses.v_pu.max() + 0.03
    assert_same_state(found, direct)


def test_a_costly_power_limit_does_not_make_the_reactive_power_swing(pglib):
    network = ac.read_case(pglib / "hvdc" / "case5_3_he.m")
    most_mw = np.array([5, 100, 50])
    limits = {"converter.pc_min_mw": -most_mw, "converter.pc_max_mw": most_mw}
    assert agreed(with_columns(network, limits))[0].converters.pc_mw[2] == approx(-50, abs=1e-4)


@pytest.mark.parametrize("objective", ["cost", "losses"])
def test_a_converter_draws_a_little_power_to_get_the_lower_loss(objective):
    changes = {"converter.2.qc_min_mvar": 40, "converter.2.pc_max_mw": 0.05}
    found, direct = agreed(stagg(changes, loss_c_inverting_pu=0.03), objective)
    assert -0.5 < found.converters.pc_mw[1] < -0.1
    assert_same_state(found, direct)


def test_a_power_limit_on_a_grid_former():
    network = ac.with_changes(ac.read_case("two-area-mtdc"), {"converter.4.pc_min_mw": -150})
    found, direct = agreed(network)
    assert found.converters.pc_mw[3] == approx(-150, abs=1e-4)
    assert found.converters.qc_mvar == approx(direct.converters.qc_mvar, abs=0.05)
    assert found.buses.va_deg == approx(direct.buses.va_deg, abs=0.01)


@pytest.mark.parametrize("loss", ["loss_b_pu", "loss_dc_pu"])
def test_idle_converters_settle(loss):
    network = stagg(**{loss: 0.05}, pc_min_mw=-50, pc_max_mw=50, ec_min_pu=0.9, ec_max_pu=1.1)
    found, _ = agreed(network, circuit_check=loss == "loss_b_pu")
    assert abs(found.converters.pc_mw).max() < 0.05


@pytest.mark.parametrize(
    "columns",
    [
        {},
        {"reactive_control": [1, 2, 3], "vm_set_pu": 0.99, "droop_pu_per_mvar": 0.002},
        {"reactive_control": [1, 4, 5], "b_set_mvar": 8, "modulation_set": 1.02},
        {"active_control": [3, 4, 6], "droop_pu_per_mw": 0.001, "p_dc_set_mw": [-30, 0, 20]},
        {"active_control": [7, 2, 1], "shift_set_deg": [8, 0, 0]},
    ],
    ids=str,
)
def test_pinned_controls(columns):
    found, direct = agreed(stagg(**LOSSY, **columns), set_points="pinned")
    assert_same_state(found, direct)
    assert found.objective > equivalent(stagg(**LOSSY, **columns)).solve().objective + 0.01


def test_a_pinned_grid_former():
    changes = {"converter.4.pin_reactive": True, "converter.4.vm_set_pu": 0.98}
    network = ac.with_changes(ac.read_case("two-area-mtdc"), changes)
    found, _ = agreed(network)
    assert (found.buses.vm_pu[13], found.buses.va_deg[13]) == approx((0.98, 0))


def test_loads_and_wind_at_dc_buses():
    wind = [{"dc_bus": 3, "rating_mw": 200, "cost_per_mwh": 1}]
    network = with_rows(stagg({"dc_bus.2.load_mw": 15}, i_max_pu=0.4), wind=wind)
    found, direct = agreed(network, circuit_check=False)
    assert 100 < found.wind_farms.p_mw[0] < 199
    assert_same_state(found, direct)


def test_a_converters_cost():
    term = {"converter": 3, "degree": 2, "coefficient": 0.05}
    found, direct = agreed(with_rows(stagg(**LOSSY), cost_term=[term]))
    assert found.converters.p_mw[2] < 10
    assert_same_state(found, direct)


def test_a_generator_that_reaches_its_load_only_by_dc_keeps_its_minimum():
    cut = {f"branch.{number}.in_service": False for number in (1, 2)}
    network = stagg(cut | {"generator.1.cost_per_mwh": 40, "generator.1.p_min_mw": 60})
    network = with_columns(
        network, {"converter.bus": [1, 3, 5], "generator.p_max_mw": 250, "generator.q_max_mvar": 99}
    )
    assert agreed(network)[0].generators.p_mw[0] == approx(60, abs=1e-4)


def test_a_study_solves_variants_and_counts_its_iterations():
    study = equivalent(stagg())
    assert study.outer_iterations is None
    study.solve()
    assert study.outer_iterations == 1  # quadratic losses are exact at once
    lossy = stagg(**LOSSY)
    direct = ac.OptimalPowerFlow(lossy).solve(load_scale=0.8)
    assert study.solve(lossy, load_scale=0.8).objective == approx(direct.objective, rel=AGREEMENT)
    assert 1 < study.outer_iterations < 20


def test_not_settling_is_an_error(monkeypatch):
    monkeypatch.setattr(iteration, "_MAX_ITERATIONS", 2)
    with pytest.raises(ac.NoSolutionError, match=r"not settle in 2 .* converter 1, 2, 3"):
        equivalent(stagg(**LOSSY)).solve()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {
                "dc_bus.3.load_mw": 30,
                "dc_line.2.rating_mw": 5,
                "dc_line.3.rating_mw": 5,
                "converter.3.in_service": False,
            },
            r"dc_line\.[23]\.loading_pct",
        ),
        (
            {"converter.3.ec_max_pu": 0.7, "converter.3.i_max_pu": 0.1},
            r"converter\.3\.(ec_pu|loading_pct)",
        ),
        ({"converter.3.modulation_max": 0.7, "converter.3.i_max_pu": 0.1}, "converter.3"),
    ],
)
def test_an_impossible_case_names_the_users_elements(changes, words):
    with pytest.raises(ac.NoSolutionError, match=words) as caught:
        equivalent(stagg(changes)).solve()
    most = {"bus": 5, "branch": 7, "generator": 2}
    for kind, numbers in re.findall(r"\b(bus|branch|generator)[ .]([\d, ]+)", str(caught.value)):
        assert max(map(int, re.findall(r"\d+", numbers))) <= most[kind]
    assert not re.search(r"(converter|DC \w+) \d+, \d", str(caught.value))


def test_what_cannot_be_expressed_is_refused():
    banded = stagg(active_control=3, droop_pu_per_mw=0.001, dead_band_pu=[0, 0.01, 0])
    agreed(banded)
    with pytest.raises(ac.InputError, match=r"dead band .* converter 2; use the direct method"):
        equivalent(banded, set_points="pinned").solve()
    rivals = with_rows(stagg({"converter.3.reactive_control": "v"}), svc=[{"bus": 5}])
    with pytest.raises(ac.InputError, match=r"svc .* converter 3; use the direct method"):
        equivalent(rivals, set_points="pinned").solve()
    with pytest.raises(ac.InputError, match="did you mean 'ac-equivalent'"):
        ac.OptimalPowerFlow(banded, method="ac_equivalent")


def read_matrices(path):
    """Without the product's reader."""
    if path.suffix == ".mat":
        case = loadmat(path, simplify_cells=True)["mpc"]
        return case | {name: np.atleast_1d(case[name]) for name in "lu"}
    text = re.sub(r"%.*", "", path.read_text())
    case = {"baseMVA": float(re.search(r"baseMVA = (.*);", text)[1])}
    for name, rows in re.findall(r"mpc\.(\w+) = \[(.*?)\];", text, re.DOTALL):
        case[name] = np.array([row.split() for row in rows.split(";")[:-1]], float)
    *lists, shape = re.search(r"sparse\(\[(.*)\], \[(.*)\], \[(.*)\], (.*)\);", text).groups()
    rows, columns, values = (np.array(each.split(), float) for each in lists)
    places = rows.astype(int) - 1, columns.astype(int) - 1
    case["A"] = coo_matrix((values, places), shape=tuple(map(int, shape.split(","))))
    return case | {name: case[name].ravel() for name in "lu"}


def pypower_optimum(path):
    """PYPOWER's `opf` cannot reorder user constraints, so the case is put in its order here."""
    case = read_matrices(path)
    bus, gen, branch = case["bus"], case["gen"], case["branch"]
    live, running = bus[:, 1] != 4, gen[:, 7] > 0
    row_of = np.zeros(int(bus[:, 0].max()) + 1)
    row_of[bus[live, 0].astype(int)] = np.arange(live.sum())
    for table, ends in (bus, [0]), (gen, [0]), (branch, [0, 1]):
        table[:, ends] = row_of[table[:, ends].astype(int)]
    branch[branch[:, 5] == 0, 5] = 9900  # it fails when no branch has a rating
    gen[:, [3, 4, 8, 9]] = gen[:, [3, 4, 8, 9]].clip(-9900, 9900)
    case |= {
        "bus": np.pad(bus[live], [(0, 0), (0, 4)]),
        "gen": np.pad(gen[running], [(0, 0), (0, 4)]),
        "branch": np.pad(branch[branch[:, 10] > 0], [(0, 0), (0, 8)]),
        "gencost": case["gencost"][running],
        "A": csr_matrix(case["A"])[:, np.concatenate([live, live, running, running])],
    }
    options = ppoption(VERBOSE=0, PDIPM_COSTTOL=1e-9, PDIPM_COMPTOL=1e-9, PDIPM_FEASTOL=1e-9)
    with warnings.catch_warnings(action="ignore"):
        result, solved, _ = opf_execute(opf_setup(case, options), options)
    assert solved
    return result["f"]


def exported(network, path, objective="cost", **options):
    study = equivalent(network, objective, **options)
    optimum = study.solve()
    study.write_equivalent(path)
    return optimum


@pytest.mark.parametrize("suffix", [".m", ".mat"])
@pytest.mark.parametrize(
    ("case", "objective"), [("stagg5-mtdc", "losses"), ("ieee30-mtdc", "cost")]
)
def test_pypower_finds_the_optimum_in_the_export(tmp_path, case, objective, suffix):
    optimum = exported(ac.read_case(case), path := tmp_path / f"case{suffix}", objective)
    assert pypower_optimum(path) == approx(optimum.objective, rel=1e-6)


def test_an_export_with_wind_outages_and_a_binding_current_limit(tmp_path):
    changes = {"converter.1.i_max_pu": 0.05, "converter.2.in_service": False}
    changes |= {"converter.3.pc_max_mw": 12, "converter.3.pin_reactive": True}
    wind = [{"dc_bus": 2, "rating_mw": 5, "cost_per_mwh": 2}, {"bus": 4, "rating_mw": 8}]
    network = with_rows(stagg(changes, **LOSSY), wind=wind)
    with pytest.warns(ac.InputWarning, match="converter 1: the current limit binds"):
        optimum = exported(network, path := tmp_path / "case.m")
    assert optimum.converters.pc_mw[2] > 5
    assert pypower_optimum(path) == approx(optimum.objective, rel=1e-7)


def test_the_export_freezes_an_hpfc(tmp_path):
    hpfc = {"from_bus": 2, "to_bus": 5, "b_max_mvar": 20, "i_max_pu": 0.1, "v_series_max_pu": 0.3}
    with pytest.warns(ac.InputWarning, match="hpfc 1: frozen"):
        optimum = exported(with_rows(stagg(), hpfc=[hpfc]), path := tmp_path / "case.mat")
    assert optimum.hpfcs.p_mw[0] > 5
    assert pypower_optimum(path) == approx(optimum.objective, rel=1e-6)


@pytest.mark.parametrize(
    "rows",
    [
        {"tap_changer": [{"branch": 2}], "phase_shifter": [{"branch": 5}]},
        {"svc": [{"bus": 4}], "statcom": [{"bus": 5, "r_pu": 0.01, "x_pu": 0.1}]},
    ],
    ids=lambda rows: "-".join(rows),
)
def test_the_export_freezes_regulators(tmp_path, rows):
    with pytest.warns(ac.InputWarning) as caught:
        optimum = exported(with_rows(stagg(), **rows), path := tmp_path / "case.m", "losses")
    assert [re.search(r"(\w+) 1: frozen", str(each.message))[1] for each in caught] == list(rows)
    assert pypower_optimum(path) == approx(optimum.objective, rel=1e-6)


def test_the_header_names_what_was_added(tmp_path):
    exported(stagg(), path := tmp_path / "case.m")
    named = dict(re.findall(r"(?m)^% (\w+ \d+): (.*)", path.read_text()))
    assert named["generator 7"] == "converter 2, DC side"
    assert named[f"bus {read_matrices(path)['gen'][6, 0]:.0f}"] == "DC bus 2"
    with pytest.warns(ac.InputWarning, match="user constraints"):
        assert len(ac.read_case(path).buses) == 5 + sum(key.startswith("bus") for key in named)


def test_the_export_replaces_a_file_only_when_asked(tmp_path):
    study, path = equivalent(stagg()), tmp_path / "case.m"
    path.write_text("mine")
    with pytest.raises(ac.InputError, match="first find an optimum"):
        study.write_equivalent(path, overwrite=True)
    study.solve()
    for target, words in (
        (path, "exists"),
        (tmp_path / "case.raw", r"\.m or \.mat"),
        (tmp_path / "none" / "case.m", "there is no folder"),
    ):
        with pytest.raises(ac.InputError, match=words):
            study.write_equivalent(target)
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "mine")
    study.write_equivalent(path, overwrite=True)
    assert "mpc.A" in path.read_text()


def test_the_export_refuses_what_matpower_cannot_hold(tmp_path):
    points = [{"generator": 1, "output": mw, "cost_per_h": mw} for mw in (0, 250)]
    with pytest.raises(ac.InputError, match="generator 1 has a polynomial and a piecewise"):
        exported(with_rows(stagg(), cost_point=points), tmp_path / "case.m")
    radial = ac.with_changes(ac.read_case("two-area-mtdc"), {"branch.9.in_service": False})
    with pytest.raises(ac.InputError, match="hpfc 1 is the only path"):
        exported(radial, tmp_path / "case.m")
    assert not list(tmp_path.iterdir())
