"""Secure dispatch. Each answer is replayed, outage by outage, in the power flow."""

import numpy as np
import pytest
from pytest import approx
from support.security import assert_secure, dispatch, replayed
from support.solving import broken, case
from sweeps.matpower_cases import pypower_flow

import acdc_cosim as ac
from acdc_cosim.network.model import with_columns
from acdc_cosim.studies.security.view import View

MOVES = ac.Moves()


def branches(*ids):
    return [f"branch.{each}" for each in ids]


def signals(violations):
    return [each.signal for each in violations]


@pytest.fixture(scope="module")
def pjm(pglib):
    return ac.read_case(pglib / "opf/pglib_opf_case5_pjm.m")


@pytest.fixture(scope="module")
def epri(pglib):
    return ac.read_case(pglib / "opf/pglib_opf_case39_epri.m")


def assert_ordered(network, outages, **options):
    preventive = dispatch(network, outages, **options)
    corrective = dispatch(network, outages, mode="corrective", **options)
    assert_secure(preventive, options.get("shared_slack", False))
    assert_secure(corrective, options.get("shared_slack", False), MOVES)
    plain = ac.OptimalPowerFlow(network, options.get("objective", "cost")).solve().objective
    assert preventive.opf_objective == corrective.opf_objective == approx(plain, rel=1e-8)
    assert plain * (1 - 1e-8) <= corrective.objective < preventive.objective
    return preventive


@pytest.mark.parametrize(
    ("name", "outages", "plain", "secure"),
    [("pjm", ["branch"], 17551.89, 22917.13), ("epri", branches(3, 13, 28), 138415.56, 141266.21)],
)
def test_reference_costs(request, tmp_path, name, outages, plain, secure):
    found = assert_ordered(request.getfixturevalue(name), outages)
    assert (found.opf_objective, found.objective) == approx((plain, secure), abs=0.005)
    for result in found.outages:  # PYPOWER holds every voltage, whatever the reactive power
        ac.write_case(found.network_after(result.outage), tmp_path / "after.m", overwrite=True)
        theirs = pypower_flow(tmp_path / "after.m")
        bus, gen, branch = theirs["bus"], theirs["gen"], theirs["branch"]
        ends = (np.hypot(branch[:, p], branch[:, p + 1]) for p in (13, 15))
        assert (np.maximum(*ends) / branch[:, 5]).max() * 100 == approx(
            result.loading_pct, abs=1e-3
        )
        assert (bus[:, 7] < bus[:, 11] + 1e-6).all() and (bus[:, 7] > bus[:, 12] - 1e-6).all()
        assert (gen[:, 2] < gen[:, 3] + 1e-3).all() and (gen[:, 2] > gen[:, 4] - 1e-3).all()


def test_outages_that_conflict_are_named_with_their_limits(epri):
    found = dispatch(epri, branches(1, 23, 35))
    assert not found.secure and found.objective > found.opf_objective
    assert np.isnan(found.state.buses.price_per_mwh).all()
    for result in found.outages:
        assert result.cause == "conflict"
        assert signals(result.violations) == broken(*replayed(found, result)) != []
        assert signals(result.least_violations) == signals(result.violations)
        assert_secure(dispatch(epri, [str(result.outage)]))
    # No dispatch that secures one of them breaks the others' limits less.
    other = dispatch(epri, branches(23)).network
    flows = (
        ac.PowerFlow(other).solve(ac.with_changes(other, {f"branch.{n}.in_service": 0}))
        for n in (1, 35)
    )
    excess = sum((each.branches.loading_pct - 100).clip(0).sum() for each in flows)
    assert sum(v.value - v.limit for each in found.outages for v in each.violations) < excess


def test_an_unsecurable_outage_leaves_the_others_secure():
    outages = [*branches(38, 15, 34), "generator.6", "generator.2"]
    found = dispatch(ac.read_case("hamzah30"), outages, mode="corrective")
    causes = {str(each.outage): each.cause for each in found.outages if not each.secure}
    assert causes == {"branch.34": "lost_load", "generator.6": "unsecurable"}
    for result in found.outages:
        assert broken(*replayed(found, result)) == signals(result.violations)
    assert signals(found.outages[2].violations) == ["load.18.p_mw"]
    assert "branch.10.loading_pct" in signals(found.outages[3].least_violations)
    with pytest.raises(ac.NoSolutionError):  # even with every set-point free after it
        ac.OptimalPowerFlow(found.network_after("generator.6")).solve()


def test_an_outage_with_no_solution_does_not_sway_the_dispatch():
    network = case({"hpfc.1": {"in_service": False}}, "two-area")
    found = dispatch(network, ["branch.8"])
    (result,) = found.outages
    assert (result.cause, result.optimised) == ("no_solution", False)
    assert "did not converge" in result.failure
    assert found.objective == approx(found.opf_objective) and not found.secure


def test_load_that_the_case_leaves_dark_is_no_outages_fault():
    found = dispatch(case({"branch.34": {"in_service": False}}, "hamzah30"), branches(31))
    assert (found.secure, found.outages[0].secure) == (False, True)
    assert signals(found.violations) == ["load.18.p_mw"]


def test_only_outages_that_need_it_are_optimised():
    found = dispatch(ac.read_case("stagg5"), None)
    assert_secure(found)
    assert (found.rounds, len(found.outages), found.objective) == (1, 9, found.opf_objective)
    assert not any(each.optimised for each in found.outages)


@pytest.mark.parametrize(
    ("name", "outages", "options"),
    [
        ("hamzah30", [*branches(38, 15, 31), "generator.2", "converter", "dc_line"], {}),
        ("hamzah30", [*branches(15), "generator.2"], {"shared_slack": True}),
        ("stagg5-mtdc", ["branch", "converter", "dc_line"], {"objective": "losses"}),
        (
            "two-area-mtdc",
            ["branch.11", "dc_line.1", "converter.4", "hpfc"],
            {"shared_slack": True},
        ),
    ],
)
def test_hybrid_grids(name, outages, options):
    assert_ordered(ac.read_case(name), outages, **options)


@pytest.mark.parametrize("mode", ["preventive", "corrective"])
def test_prices_include_the_cost_of_security(pjm, mode):
    found, load = dispatch(pjm, branches(2, 3, 6), mode=mode), pjm.loads.rows()[0]
    more = ac.with_changes(pjm, {"load.1.p_set_mw": load["p_set_mw"] + 0.01})
    slope = (dispatch(more, branches(2, 3, 6), mode=mode).objective - found.objective) / 0.01
    assert found.state.buses.price_per_mwh[load["bus"] - 1] == approx(slope, abs=0.01)


def test_units_that_share_the_slack_need_no_room_beyond_their_limits(pglib):
    network = ac.read_case(pglib / "opf/pglib_opf_case24_ieee_rts.m")
    found = dispatch(network, ["generator.23"], shared_slack=True)
    assert_secure(found, True)
    # An OPF with these limits is secure too, so it cannot be cheaper.
    other = ac.with_changes(network, {"branch.11.rating_mva": 40, "bus.10.vm_max_pu": 1.045})
    assert found.opf_objective < found.objective < ac.OptimalPowerFlow(other).solve().objective


def test_an_answer_that_the_power_flow_refutes_is_not_secure(monkeypatch):
    network = ac.read_case("hamzah30")
    roomier = lambda _, case: with_columns(case, {"branch.rating_mva": np.inf})  # noqa: E731
    monkeypatch.setattr(View, "applied_to", roomier)
    found = dispatch(network, branches(15))
    assert (found.secure, found.outages[0].cause) == (False, "unconfirmed")
    assert broken(*replayed(found, found.outages[0]))


def test_wind_runs_back_within_its_move():
    moves, network = ac.Moves(0, 0, 0, wind_pct=10), ac.read_case("two-area-mtdc")
    found = dispatch(network, ["dc_line.1"], mode="corrective", moves=moves, shared_slack=True)
    assert_secure(found, True, moves)
    less_mw = (
        found.state.wind_farms.p_mw - replayed(found, found.outages[0], True)[1].wind_farms.p_mw
    )
    assert less_mw.max() > 0.01 and (less_mw <= 0.1 * network.wind_farms.rating_mw + 1e-4).all()


def test_more_room_to_move_costs_less(pjm):
    costs = [
        dispatch(pjm, "branch", mode="corrective", moves=ac.Moves(generator_pct=pct)).objective
        for pct in (0, 5, 30)
    ]
    assert 22917.13 > costs[0] > costs[1] > costs[2]


def test_the_slack_moves_no_further_than_the_others(pjm):
    found = dispatch(pjm, "branch", mode="corrective")
    moved = []
    for result in found.outages:
        state = replayed(found, result)[1]
        more_losses_mw = abs(state.losses_mw - found.state.losses_mw)
        moved.append(abs(state.generators.p_mw - found.state.generators.p_mw)[3] - more_losses_mw)
    assert 10 < max(moved) < 20.001  # of 200 MW


def test_an_action_moves_few_set_points(epri):
    found = dispatch(epri, branches(3, 13, 28), mode="corrective", moves=ac.Moves(50))
    assert [0 < len(each.action) < 5 for each in found.outages] == [True] * 3


def test_droop_slopes_as_decisions():
    network = case(
        {f"converter.{n}": {"droop_pu_per_mw": 0.002} for n in (1, 2, 3)}, "two-area-mtdc"
    )
    fixed, chosen = (
        dispatch(network, ["converter.4"], shared_slack=True, droop_range=each)
        for each in (None, (0.05, 2))
    )
    assert_secure(fixed, True)
    assert_secure(chosen, True)
    slopes = chosen.network.converters.droop_pu_per_mw[:3]
    assert (slopes >= 0.0001 - 1e-12).all() and (slopes < 0.002).any()
    assert chosen.objective < fixed.objective - 100
    unchosen = ac.with_changes(
        chosen.network_after("converter.4"),
        {f"converter.{n}.droop_pu_per_mw": 0.002 for n in (1, 2, 3)},
    )
    assert broken(unchosen, ac.PowerFlow(unchosen, limits=True, shared_slack=True).solve())


def test_droops_with_dead_bands_and_no_dc_slack():
    changes = {f"converter.{n}": {"dead_band_pu": 0.01} for n in (1, 2, 3)}
    assert_ordered(case(changes, "two-area-mtdc"), ["converter.4", "dc_line.4"], shared_slack=True)


def test_a_phase_shifter_that_cannot_hold_its_flow_gives_way():
    found = dispatch(ac.read_case("stagg5-compound"), ["branch.6"])
    assert_secure(found)
    assert replayed(found, found.outages[0])[1].phase_shifters.limit[0]
    assert found.objective > found.opf_objective


def test_an_hpfc_with_a_bank_gives_way():
    found = dispatch(ac.read_case("two-area"), ["branch.9"], shared_slack=True)
    assert_secure(found, True)
    assert found.state.hpfcs.b_mvar[0] % 20 == approx(0, abs=1e-6)
    assert replayed(found, found.outages[0], True)[1].hpfcs.limit[0]


def test_case67_against_all_its_outages(pglib):
    network = ac.read_case(pglib / "hvdc/case67.m")
    found = ac.secure_dispatch(network, ["branch", "dc_line", "converter"], mode="corrective")
    assert len(found.outages) == 122 and found.objective >= found.opf_objective
    assert_secure(found, moves=MOVES)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mode": "curative"}, "unknown mode 'curative'"),
        ({"outages": ["branch.99"]}, "outage branch.99: the case has no branch 99"),
        ({"droop_range": (2, 1)}, "the lower one first"),
        ({"droop_range": (1, 2)}, "needs a DC droop"),
        ({"moves": {"generator_pct": 5}}, "must be a Moves"),
    ],
)
def test_wrong_input(options, message):
    with pytest.raises(ac.InputError, match=message):
        ac.secure_dispatch(ac.read_case("stagg5"), **options)
