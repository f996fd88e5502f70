import numpy as np
import pytest
from pytest import approx
from support import DATA
from support.physics import assert_balanced

import acdc_cosim as ac
from acdc_cosim.formats.matlab.script import read_variables
from acdc_cosim.network.limits import violations
from acdc_cosim.network.state import ConverterLimit


def solve(case, changes=None, load_scale=1.0, **options):
    network = ac.with_changes(ac.read_case(case), changes or {})
    state = ac.PowerFlow(network, **options).solve(load_scale=load_scale)
    assert_balanced(network, state.columns())
    return state


def broken(case, changes, state):
    network = ac.with_changes(ac.read_case(case), changes)
    return {each.signal for each in violations(network, state.columns())}


@pytest.mark.parametrize(
    "name", ["case14_ieee", "case24_ieee_rts", "case89_pegase", "case118_ieee"]
)
def test_agrees_with_pypower(pglib, name, each_lu):
    from pypower.api import ppoption, runpf

    path = pglib / f"opf/pglib_opf_{name}.m"
    found = read_variables(path)
    case = {key: found[key].matrix(1) for key in ("bus", "gen", "branch")}
    options = ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-10)
    theirs, converged = runpf(case | {"version": "2", "baseMVA": 100.0}, options)
    assert converged
    ours = solve(path)
    assert ours.buses.vm_pu == approx(theirs["bus"][:, 7], abs=1e-8)
    assert ours.buses.va_deg == approx(theirs["bus"][:, 8], abs=1e-6)
    assert ours.generators.p_mw == approx(theirs["gen"][:, 1], abs=1e-5)
    assert ours.branches.q_to_mvar == approx(theirs["branch"][:, 16], abs=1e-5)


def test_a_warm_solve_equals_a_cold_one(each_lu):
    network = ac.read_case("two-area-mtdc")
    flow = ac.PowerFlow(network)
    flow.solve(load_scale=0.9)
    tripped = ac.with_changes(network, {"dc_line.1.in_service": False})
    warm, cold = flow.solve(tripped, load_scale=1.01), ac.PowerFlow(tripped).solve(load_scale=1.01)
    assert warm.buses.vm_pu == approx(cold.buses.vm_pu, abs=1e-8)
    assert warm.loads.p_mw == approx([967 * 1.01, 1767 * 1.01])
    assert warm.dc_lines.p_from_mw[0] == 0


def test_a_study_refuses_a_network_with_other_connections():
    network = ac.read_case("stagg5-mtdc")
    with pytest.raises(ac.InputError, match="new study"):
        ac.PowerFlow(network).solve(ac.with_changes(network, {"branch.1.to_bus": 4}))


def test_no_solution_names_the_worst_buses_and_the_flow_stays_usable(each_lu):
    flow = ac.PowerFlow(ac.read_case("stagg5-mtdc"))
    before = flow.solve()
    with pytest.raises(ac.NoSolutionError, match=r"balance of bus \d"):
        flow.solve(load_scale=10)
    assert flow.solve().buses.vm_pu == approx(before.buses.vm_pu, abs=1e-8)


class TestGenerators:
    def test_reactive_limits_hold_only_when_asked(self):
        tight = {"generator.2.q_max_mvar": 5}
        free, held = solve("stagg5-mtdc", tight), solve("stagg5-mtdc", tight, limits=True)
        assert free.buses.vm_pu[1] == approx(1.006)
        assert "generator.2.q_mvar" in broken("stagg5-mtdc", tight, free)
        assert held.generators.q_mvar[1] == approx(5)
        assert held.buses.vm_pu[1] < 1.006

    @pytest.mark.parametrize("name", ["case118_ieee", "case24_ieee_rts"])
    def test_each_unit_holds_its_voltage_or_pushes_at_its_limit(self, pglib, name):
        path = pglib / f"opf/pglib_opf_{name}.m"
        network, state = ac.read_case(path), solve(path, limits=True, shared_slack=True)
        units, q_mvar = network.generators, state.generators.q_mvar
        error_pu = state.buses.vm_pu[network.buses.rows_of(units.bus)] - units.vm_set_pu
        assert (q_mvar <= units.q_max_mvar + 1e-4).all() and (
            q_mvar >= units.q_min_mvar - 1e-4
        ).all()
        assert q_mvar[error_pu < -1e-6] == approx(units.q_max_mvar[error_pu < -1e-6])
        assert q_mvar[error_pu > 1e-6] == approx(units.q_min_mvar[error_pu > 1e-6])
        assert (abs(error_pu) > 1e-6).any()

    def test_the_last_unit_to_hold_a_voltage_overloads_and_is_reported(self):
        tight = {"generator.1.q_max_mvar": -50, "generator.2.q_max_mvar": 0}
        state = solve("stagg5-mtdc", tight, limits=True)
        assert state.buses.vm_pu[0] == approx(1.02)
        assert "generator.1.q_mvar" in broken("stagg5-mtdc", tight, state)

    def test_a_unit_leaves_its_lower_limit_when_the_others_run_out(self):
        changes = {"branch.11.in_service": False}
        before, after = (
            solve("ieee30-mtdc", changes, scale, limits=True) for scale in (1.39, 1.43)
        )
        assert before.generators.q_mvar[0] == approx(0) and before.generators.q_mvar[1] < 50
        assert after.generators.q_mvar[0] > 0 and after.generators.q_mvar[1] == approx(50)
        assert after.buses.vm_pu[0] == approx(ac.read_case("ieee30-mtdc").generators.vm_set_pu[0])

    def test_slack_is_shared_by_participation(self):
        shares = {
            f"generator.{unit}.participation": share for unit, share in enumerate([1, 3, 4, 0], 1)
        }
        state = solve("two-area-mtdc", shares, load_scale=0.9, shared_slack=True)
        moved_mw = state.generators.p_mw - [700, 700, 250, 700]
        assert moved_mw / moved_mw.sum() == approx([1 / 8, 3 / 8, 4 / 8, 0])

    def test_a_unit_at_its_maximum_takes_no_more(self):
        state = solve("two-area-mtdc", load_scale=1.02, shared_slack=True, limits=True)
        moved_mw = state.generators.p_mw - [700, 700, 250, 700]
        assert moved_mw[0] > 1
        assert moved_mw == approx([moved_mw[0]] * 3 + [0])

    def test_one_unit_overloads_when_all_together_fall_short(self):
        changes = {"generator.1.in_service": False}
        state = solve("kazemtabrizi30", changes, shared_slack=True, limits=True)
        beyond_mw = state.generators.p_mw - ac.read_case("kazemtabrizi30").generators.p_max_mw
        assert beyond_mw[1] > 1
        assert beyond_mw[2:] == approx(0, abs=1e-6)


class TestConverters:
    def test_a_converter_forms_the_grid_of_an_island_without_slack(self):
        with pytest.warns(ac.InputWarning, match="converter 2 feeds an AC island with no slack"):
            state = solve(DATA / "small.m", {"generator.3.p_set_mw": 42})
        assert (state.buses.vm_pu[3], state.buses.va_deg[3]) == (1, 0)
        assert state.converters.p_mw[1] == approx(-42)
        assert state.dc_buses.v_pu[0] == approx(1.02)

    def test_several_islands_and_dc_grids(self, pglib):
        state = solve(pglib / "hvdc/case24_7_jb.m")
        assert state.dc_buses.v_pu[[0, 3]] == approx([1, 1])
        assert state.converters.p_mw[[1, 2, 4, 5, 6]] == approx([75.3, -141.9, -61.7, -123.4, 50])
        assert (state.buses.va_deg == 0).sum() == 3

    def test_a_dc_grid_with_no_voltage_control_is_named(self, pglib):
        with pytest.raises(ac.InputError, match="DC grid with DC buses 1, 2, 3"):
            ac.PowerFlow(ac.read_case(pglib / "hvdc/case39_10_he.m"))

    @pytest.mark.parametrize(("control", "power"), [("droop", "p_dc_mw"), ("droop_ac", "p_mw")])
    @pytest.mark.parametrize("band_pu", [0, 0.002, 0.2])
    def test_droop(self, control, power, band_pu):
        settings = {
            "active_control": control,
            "p_set_mw": 30,
            "p_dc_set_mw": 30,
            "v_dc_set_pu": 0.99,
        }
        settings |= {"droop_pu_per_mw": 0.001, "dead_band_pu": band_pu}
        state = solve(
            "stagg5-mtdc", {f"converter.3.{key}": value for key, value in settings.items()}
        )
        error_pu = max(state.dc_buses.v_pu[2] - 0.99 - band_pu, 0)
        assert state.converters[power][2] == approx(30 + error_pu / 0.001, abs=1e-4)

    def test_a_generator_outranks_a_converter_at_its_bus(self):
        asks = {"reactive_control": "v", "vm_set_pu": 1.05, "q_set_mvar": 7}
        state = solve("stagg5-mtdc", {f"converter.1.{key}": value for key, value in asks.items()})
        assert (state.buses.vm_pu[1], state.converters.q_mvar[0]) == approx((1.006, 7))

    @pytest.mark.parametrize(
        ("asks", "limit", "kept"),
        [
            ({"p_set_mw": 24, "q_set_mvar": 30}, ConverterLimit.Q, {"p_mw": 24}),
            (
                {"p_set_mw": 24, "reactive_control": "v", "vm_set_pu": 1.1},
                ConverterLimit.Q,
                {"p_mw": 24},
            ),
            ({"p_set_mw": -50, "q_set_mvar": 2}, ConverterLimit.P, {"q_mvar": 2}),
            ({"p_set_mw": 5000, "q_set_mvar": -5000}, ConverterLimit.P_AND_Q, {}),
        ],
    )
    @pytest.mark.parametrize("filter_b_pu", [0, 0.03])
    def test_current_limit(self, asks, limit, kept, filter_b_pu):
        asks = asks | {"i_max_pu": 0.3, "filter_b_pu": filter_b_pu}
        changes = {f"converter.3.{key}": value for key, value in asks.items()}
        converters = solve("stagg5-mtdc", changes, limits=True).converters
        assert converters.loading_pct[2] == approx(100)
        assert converters.limit[2] == limit
        assert {key: converters[key][2] for key in kept} == approx(kept)
        if limit is ConverterLimit.P_AND_Q and not filter_b_pu:
            assert -converters.q_mvar[2] / np.hypot(
                converters.p_mw[2], converters.q_mvar[2]
            ) == approx(0.2)

    def test_a_droop_converter_at_its_limit_leaves_the_rest_to_the_others(self):
        changes = {"converter.2.i_max_pu": 2}
        free, held = solve("two-area-mtdc", changes), solve("two-area-mtdc", changes, limits=True)
        assert "converter.2.loading_pct" in broken("two-area-mtdc", changes, free)
        assert held.converters.loading_pct[1] == approx(100)
        assert (held.converters.p_mw[[0, 2]] > free.converters.p_mw[[0, 2]]).all()

    def test_the_only_dc_voltage_holder_overloads_and_is_reported(self):
        changes = {"converter.2.i_max_pu": 0.1}
        state = solve("stagg5-mtdc", changes, limits=True)
        assert state.dc_buses.v_pu[1] == approx(1.01)
        assert "converter.2.loading_pct" in broken("stagg5-mtdc", changes, state)


class TestIslands:
    @staticmethod
    def after(*outages):
        network = ac.read_case("two-area-mtdc")
        changed = ac.with_changes(network, {f"{name}.in_service": False for name in outages})
        state = ac.PowerFlow(network, limits=True, shared_slack=True).solve(changed)
        assert_balanced(changed, state.columns())
        return state

    def test_an_offshore_island_dies_with_its_converter(self):
        state = self.after("converter.4")
        assert list(state.buses.id[state.buses.vm_pu == 0]) == [14, 15]
        assert state.wind_farms.p_mw == approx([0, 210])

    def test_and_with_its_dc_lines(self):
        state = self.after("dc_line.3", "dc_line.4")
        assert list(state.dc_buses.id[state.dc_buses.v_pu == 0]) == [4]
        assert list(state.buses.id[state.buses.vm_pu == 0]) == [14, 15]

    def test_a_part_with_a_generator_lives_on(self):
        state = self.after("branch.1")
        assert state.buses.vm_pu[0] == approx(1.03)
        assert state.generators.p_mw[0] == approx(0, abs=1e-6)

    def test_a_load_that_is_cut_off_is_reported(self):
        changes = {f"branch.{row}.in_service": False for row in (4, 6, 7)}
        state = solve("stagg5-mtdc", changes)
        assert state.loads.p_mw[2] == 0
        assert "load.3.p_mw" in broken("stagg5-mtdc", changes, state)
