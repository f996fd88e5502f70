"""The HPFC in the power flow of the two-area system. Expected values are from an independent solve
of the thesis's equations; the thesis itself prints only the 0.9557 p.u."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize
from support.hpfcs import assert_hpfcs_controlled, two_area
from support.physics import assert_balanced
from support.solving import broken, case, notes

import acdc_cosim as ac
from acdc_cosim.network.model import with_tables

PU, MW, DEG = 2e-5, 2e-3, 0.002
POWERS = "p_mw", "q1_mvar", "q2_mvar"


def solve(network, limits=True):
    state = ac.PowerFlow(network, limits=limits).solve()
    assert_balanced(network, state.columns())
    if limits:
        assert_hpfcs_controlled(network, state.columns())
    return state


def device(network, limits=True):
    return solve(network, limits).hpfcs.rows()[0]


# Per point: the added MW, the device's settings, B with the three powers, and the phasors V1, V2,
# Vm, Vx, Vy, Is and Ir. Then the DC link's MW, buses 7, 9 and 12, the MW into lines 7-13 and 7-12
# and from generator 3, and each generator's Mvar.
WORKED = {
    "off": (
        0,
        {"in_service": False},
        [0, 98.821, 0.806, 0.806],
        [*[(0.95573, -18.906)] * 3, (0, 0), (0, 0), *[(1.03402, -19.373)] * 2],
        0,
        [(0.99671, -5.664), (0.93833, -32.796), (0.94556, -18.844)],
        [101.176, 300.491, 719.341],
        [134.713, 113.427, 222.882, 314.566],
    ),
    "pvv": (
        160,
        {"p_set_mw": 134.32, "bank_step_locked": 3},
        [60, 134.32, -27.196, 21.186],
        [
            *[(0.9557, -11.684), (0.9557, -14.984), (0.97832, -13.157)],
            *[(0.03362, 119.869), (0.03824, -140.333), (1.43398, -0.238), (1.42284, -23.948)],
        ],
        -2.418,
        [(0.96714, 7.417), (0.90760, -34.440), (0.88025, -12.846)],
        [138.906, 416.723, 750.409],
        [180.704, 245.431, 276.603, 424.352],
    ),
    "pqq": (
        100,
        {"mode_set": "pqq", "p_set_mw": 120, "q1_set_mvar": -17, "q2_set_mvar": 15},
        [40, 120, -17, 15],
        [
            *[(0.96173, -14.433), (0.96425, -16.762), (0.95730, -16.021)],
            *[(0.02696, 65.323), (0.01423, -77.165), (1.26022, -6.369), (1.25418, -23.887)],
        ],
        1.067,
        [(0.98075, 2.120), (0.92213, -33.678), (0.91025, -15.239)],
        [123.535, 374.622, 736.593],
        [159.693, 186.245, 251.331, 372.458],
    ),
    "v": (
        100,
        {"mode_set": "v", "bank_steps": 0},
        [32.351, 125.056, -16.743, 12.805],
        [*[(0.9557, -15.813)] * 3, (0, 0), (0, 0), (1.32020, -8.188), (1.31537, -21.660)],
        0,
        [(0.98055, 1.557), (0.92169, -33.688), (0.91135, -15.533)],
        [128.930, 369.218, 736.611],
        [159.984, 186.945, 251.963, 373.963],
    ),
    "z": (
        220,
        {"mode_set": "z"},
        [80, 158.469, -40.927, 29.600],
        [*[(0.93893, -11.376)] * 3, (0, 0), (0, 0), (1.74315, 3.105), (1.71696, -21.956)],
        0,
        [(0.95033, 12.318), (0.88970, -35.412), (0.84592, -10.742)],
        [165.245, 447.418, 767.490],
        [206.574, 317.143, 308.105, 488.555],
    ),
}


@pytest.mark.parametrize("mode", WORKED)
def test_worked_points(mode):
    added_mw, settings, powers, phasors, link_mw, buses, flows_mw, units_mvar = WORKED[mode]
    state = solve(two_area(added_mw, **settings))
    got = state.hpfcs.rows()[0]
    assert (got["mode"], got["limit"]) == (mode, "none")
    assert [got[key] for key in ("b_mvar", *POWERS)] == approx(powers, abs=MW)
    assert got["p_link_mw"] == approx(link_mw, abs=MW)
    at = {row["id"]: (row["vm_pu"], row["va_deg"]) for row in state.buses.rows()}
    inner = [(got[f"{name}_pu"], got[f"{name}_deg"]) for name in ("v_shunt", "vx", "vy")]
    currents = [
        (got[size], at[bus][1] - np.degrees(np.arctan2(got[q], got["p_mw"])))
        for size, bus, q in (("is_pu", 13, "q1_mvar"), ("ir_pu", 8, "q2_mvar"))
    ]
    ours = np.array([at[13], at[8], *inner, *currents, at[7], at[9], at[12]])
    assert ours[:, 0] == approx(np.array(phasors + buses)[:, 0], abs=PU)
    assert ours[:, 1] == approx(np.array(phasors + buses)[:, 1], abs=DEG)
    assert [*state.branches.p_from_mw[[10, 8]], state.generators.p_mw[2]] == approx(
        flows_mw, abs=MW
    )
    assert state.generators.q_mvar == approx(units_mvar, abs=MW)


def test_the_point_that_must_be_rejected():
    network = two_area(100, p_set_mw=120.92, bank_step_locked=2)
    forced = solve(network, limits=False)
    assert (forced.hpfcs.vx_pu[0], forced.hpfcs.vy_pu[0]) == approx((0.14736, 0.14758), abs=PU)
    assert {"hpfc.1.vx_pu", "hpfc.1.vy_pu"} <= {*broken(network, forced)}
    state = solve(network)
    assert notes(network, state) == ["hpfc 1 is in mode PQQ: its converters' voltage holds it back"]
    assert [state.hpfcs[key][0] for key in POWERS] == approx([119.73, -16.65, 14.01], abs=0.01)
    assert (state.hpfcs.vx_pu[0], state.hpfcs.vy_pu[0]) == approx((0.04, 0.04), abs=PU)


def test_a_continuous_shunt_spares_the_converters():
    got = device(two_area(100, p_set_mw=120.92, bank_steps=0))
    assert (got["mode"], got["bank_step"]) == ("pvv", -1)
    assert got["b_mvar"] == approx(33.86, abs=0.005)
    assert max(got["vx_pu"], got["vy_pu"]) == approx(0.0156, abs=5e-5)


def test_heavy_load_still_has_a_pqq_point():
    got = device(two_area(220))
    assert (got["mode"], got["bank_step"]) == ("pqq", 4)
    assert [got[key] for key in POWERS] == approx([153.24, -38.01, 28.29], abs=0.01)


@pytest.mark.parametrize(
    ("step", "first_mw", "last_mw"), [(1, 60.9, 65.5), (2, 111.2, 118.1), (3, 153.8, 160.3)]
)
def test_the_banks_pvv_windows(step, first_mw, last_mw):
    for added_mw in first_mw + 0.1, last_mw - 0.1:
        got = device(two_area(added_mw))
        assert (got["mode"], got["bank_step"]) == ("pvv", step)
        assert got["share_pct"] == approx(25, abs=1e-4)
    for added_mw in first_mw - 0.1, last_mw + 0.1:
        assert device(two_area(added_mw))["mode"] == "pqq"


def test_a_continuous_shunt_holds_pvv_up_to_180_mw():
    modes = [device(two_area(mw, bank_steps=0))["mode"] for mw in range(10, 200, 10)]
    assert modes == ["pvv"] * 18 + ["pqq"]


@pytest.mark.parametrize(("locked", "step", "v_pu"), [(-1, 2, 0.96605), (1, 1, 0.93942)])
def test_v_takes_the_nearest_step(locked, step, v_pu):
    got = device(two_area(100, mode_set="v", bank_step_locked=locked))
    assert (got["mode"], got["bank_step"]) == ("v", step)
    assert got["v1_pu"] == approx(v_pu, abs=PU)


@pytest.mark.parametrize(
    ("added_mw", "settings"),
    [(30, {}), (140, {"p_set_mw": 160}), (170, {"i_max_pu": 1.45})],
)
def test_no_other_search_finds_a_nearer_point(added_mw, settings):
    """SLSQP on the whole power flow, at each step of the bank, with Vm among its unknowns."""
    network = two_area(added_mw, **settings)
    roomy = two_area(added_mw, **settings | {"v_series_max_pu": 9, "i_max_pu": 9, "bank_steps": 0})
    target, ours = (np.array([device(n)[key] for key in POWERS]) / 100 for n in (roomy, network))
    flow, names = ac.PowerFlow(network), ("p_set_mw", "q1_set_mvar", "q2_set_mvar")

    def circuit(x):
        changes = {f"hpfc.1.{name}": 100 * pu for name, pu in zip(names, x, strict=False)}
        changes |= {"hpfc.1.mode_set": "pqq", "hpfc.1.active_control": "p"}
        buses = flow.solve(ac.with_changes(network, changes)).buses
        v = (buses.vm_pu * np.exp(1j * np.radians(buses.va_deg)))[[12, 7]]
        return v, np.conj((x[0] + 1j * x[1:3]) / v), v.mean() + x[3] + 1j * x[4]

    def room(x):
        v, currents, v_shunt = circuit(x)
        return [*(0.04**2 - abs(v - v_shunt) ** 2) / 0.04, *network.hpfcs.i_max_pu - abs(currents)]

    def nearest_at(b):
        def balance(x):
            _, (i_s, i_r), v_shunt = circuit(x)
            return np.array([i_s - i_r - 1j * b * v_shunt]).view(float)

        found = minimize(
            lambda x: ((x[:3] - target) ** 2).sum(),
            [*ours, 0, 0],
            constraints=[{"type": "ineq", "fun": room}, {"type": "eq", "fun": balance}],
            options={"ftol": 1e-10, "eps": 1e-6, "maxiter": 15},
        )
        return found.fun if found.success else np.inf, list(found.x[:3])

    b_pu = device(network)["b_mvar"] / 100
    beside = [b for b in (b_pu - 0.2, b_pu, b_pu + 0.2) if -0.01 < b < 0.81]
    assert min(map(nearest_at, beside))[1] == approx(ours, abs=1e-4)


def test_with_b_zero_it_is_a_series_compensator():
    got = device(two_area(p_set_mw=105, bank_steps=0, b_max_mvar=0))
    assert (got["mode"], got["b_mvar"]) == ("pqq", 0)
    assert got["p_mw"] > 103
    assert (got["is_pu"], got["vx_pu"]) == approx((got["ir_pu"], got["vy_pu"]), abs=1e-6)
    assert got["p_link_mw"] == approx(0, abs=1e-4)
    # Those terminal values, as set-points, are held in PVV.
    held = {"p_set_mw": got["p_mw"], "v1_set_pu": got["v1_pu"], "v2_set_pu": got["v2_pu"]}
    again = device(two_area(**held))
    assert (again["mode"], again["bank_step"]) == ("pvv", 0)


def test_a_current_beyond_the_converters_takes_it_through_every_mode():
    found = [device(two_area(mw, i_max_pu=1.45)) for mw in (157, 170, 190, 220)]
    assert [(got["mode"], got["limit"]) for got in found] == [
        ("pvv", "none"),
        ("pqq", "current"),
        ("v", "current"),
        ("z", "current"),
    ]


def test_pqq_serves_more_than_the_bypass_even_where_pvv_has_no_solution():
    with pytest.raises(ac.NoSolutionError):
        solve(two_area(240, mode_set="z"))
    assert device(two_area(240, p_set_mw=100))["mode"] == "pqq"


def test_pqq_does_not_rest_beyond_the_nose():
    """There, generators stay at their most Mvar with their voltage far above its set-point."""
    network = ac.read_case("two-area-mtdc")
    more = {"load.2.p_set_mw": network.loads.p_set_mw[1] + 320}
    more["generator.2.p_set_mw"] = network.generators.p_set_mw[1] + 320
    state = solve(ac.with_changes(network, more))
    assert (state.buses.vm_pu[:4] <= network.generators.vm_set_pu + 1e-6).all()


def test_the_shunt_never_turns_inductive():
    got = device(two_area(mode_set="v", v1_set_pu=0.92, v2_set_pu=0.92))
    assert (got["mode"], got["limit"], got["b_mvar"]) == ("z", "shunt", 0)


@pytest.mark.parametrize(
    ("p_set_mw", "at_least_mw", "at_most_mw"), [(900, 135, 150), (-900, 100, 115)]
)
def test_a_power_that_the_network_cannot_carry_saturates_and_recovers(
    p_set_mw, at_least_mw, at_most_mw
):
    network = two_area(100, p_set_mw=120.92, bank_steps=0)
    flow = ac.PowerFlow(network, limits=True)
    got = flow.solve(ac.with_changes(network, {"hpfc.1.p_set_mw": p_set_mw})).hpfcs.rows()[0]
    assert (got["mode"], got["limit"]) == ("pqq", "series_voltage")
    assert at_least_mw < got["p_mw"] < at_most_mw
    assert flow.solve().hpfcs.rows()[0]["mode"] == "pvv"


@pytest.mark.parametrize("limits", [True, False])
def test_the_only_path_to_part_of_the_grid_is_bypassed_and_says_so(limits):
    network = two_area(other={"branch.12.in_service": False, "generator.1.p_set_mw": 550})
    state = solve(network, limits)
    assert "it is the only path between its buses" in notes(network, state)[0]
    assert state.buses.vm_pu[7] == approx(state.buses.vm_pu[12])
    assert state.hpfcs.p_mw[0] == approx(0, abs=1e-6)


def in_both_corridors(**second):
    """A second device, in a new bus 14 between bus 12 and line 12-9."""
    row = {"from_bus": 12, "to_bus": 14, "b_max_mvar": 150, "i_max_pu": 5, "v_series_max_pu": 0.05}
    row |= {"p_set_mw": 300, "v1_set_pu": 0.96, "v2_set_pu": 0.96} | second
    changes = {"branch.10": {"from_bus": 14}, "hpfc.1": {"bank_steps": 0}}
    return case(changes, "two-area", bus=[{"id": 14}], hpfc=[row])


def test_of_two_that_share_the_only_paths_one_sets_its_power():
    first, second = solve(in_both_corridors()).hpfcs.rows()
    assert first["limit"] == "only_path"
    assert (second["mode"], second["p_mw"]) == ("pvv", approx(300))


def test_one_device_at_its_limit_leaves_its_neighbour_in_pvv():
    base = in_both_corridors(p_set_mw=280, v1_set_pu=0.99, v2_set_pu=0.99, v_series_max_pu=0.02)
    third_path = base.branches.take([8]).changed(to_bus=9, r_pu=0.03, x_pu=0.3, b_pu=0)
    first = {"active_control": "p", "p_set_mw": 75, "v1_set_pu": 1.03, "v2_set_pu": 1.03}
    network = ac.with_changes(
        with_tables(base, base.branches.join([base.branches, third_path])),
        {f"hpfc.1.{key}": value for key, value in first.items()},
    )
    assert {"hpfc.1.vx_pu", "hpfc.2.vx_pu"} <= {*broken(network, solve(network, limits=False))}
    assert [row["mode"] for row in solve(network).hpfcs.rows()] == ["pvv", "pqq"]


def test_a_share_of_a_corridor_with_no_parallel_branch_left_is_the_power_set_point():
    base = two_area(bank_steps=0, v_series_max_pu=0.3)
    twin = base.branches.take([8])
    network = with_tables(base, base.branches.join([base.branches, twin]))
    state = ac.PowerFlow(network).solve(ac.with_changes(network, {"branch.9.in_service": False}))
    assert state.hpfcs.p_mw[0] == approx(base.hpfcs.p_set_mw[0])


def test_a_terminal_whose_voltage_a_generator_holds_says_so():
    unit = {"bus": 13, "vm_set_pu": 0.96}
    network = case({"hpfc.1": {"bank_steps": 0, "q1_set_mvar": -15}}, "two-area", generator=[unit])
    got = device(network)
    assert (got["mode"], got["limit"]) == ("pvv", "outranked")
    assert (got["v1_pu"], got["q1_mvar"]) == approx((0.96, -15))


@pytest.mark.parametrize("mode", ["v", "z"])
def test_two_bypassed_devices_in_parallel_act_as_one_twice_the_size(mode):
    whole = two_area(100, mode_set=mode, bank_steps=0, b_max_mvar=40, q2_set_mvar=15)
    half = whole.hpfcs.changed(b_max_mvar=20)
    pair = with_tables(whole, half.join([half, half]))
    assert solve(pair).buses.vm_pu == approx(solve(whole).buses.vm_pu, abs=1e-7)
    costs = [ac.OptimalPowerFlow(network).solve().objective for network in (pair, whole)]
    assert costs[0] == approx(costs[1])
