"""Machines and current sources on the linear network."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support.dynamics import at_rest, settled, traces, with_machines
from support.physics import assert_balanced

import acdc_cosim as ac
from acdc_cosim.dynamics.ac import circuit
from acdc_cosim.network.elements import WindFarms
from acdc_cosim.network.faults import Fault
from acdc_cosim.network.model import with_columns, with_rows, with_tables
from acdc_cosim.network.regulated import regulated_rows

REGULATED = {"governor_droop_pu": 0.05, "exciter_gain": 50, "damping_pu": 10}
FAULT = Fault(7, 0.083, "5-7", x_pu=0.02)


def regulated(case, **columns):
    network = ac.read_case(case)
    if not len(network.machines):
        network = with_machines(network)
    return with_tables(network, network.machines.changed(**REGULATED | columns))


def changed(simulation, **changes):
    names = {name.replace("__", "."): value for name, value in changes.items()}
    simulation.switch(ac.with_changes(simulation.leader.side.network, names))
    return simulation


def through_fault(network, step_s, duration_s=1.0):
    simulation = at_rest(network)
    simulation.switch(FAULT.during(network))
    for time_s in sorted({*(step_s * np.arange(1, round(duration_s / step_s) + 1)), FAULT.clear_s}):
        simulation.advance(time_s, FAULT.after(network) if time_s == FAULT.clear_s else None)
    return simulation


@pytest.mark.parametrize("limits", [False, True])
@pytest.mark.parametrize(
    "case", ["new-england", "compound-transformer", "kazemtabrizi8-svc", "kazemtabrizi8-statcom"]
)
def test_it_starts_at_the_power_flow_and_stays(case, limits):
    network = regulated(case)
    network = with_rows(network, WindFarms.build(1, bus=3, rating_mw=20, q_set_mvar=3))
    flow = ac.PowerFlow(network, limits=limits, shared_slack=True).solve()
    found = traces(at_rest(network, limits=limits, shared_slack=True), 0.4, 0.02)
    for key, values in flow.columns().items():
        if key in found and len(values):
            assert found[key] == pytest.approx(np.tile(values, (21, 1)), abs=2e-5), key
    assert found["bus.frequency_hz"] == pytest.approx(60, abs=1e-7)


def reference_angles(network):
    """The same fault by another route: dense Kron reduction, and an adaptive Runge-Kutta."""
    flow, table, speed = ac.PowerFlow(network).solve(), network.machines, 120 * np.pi
    v = flow.buses.vm_pu * np.exp(1j * np.radians(flow.buses.va_deg))
    z = table.r_pu + 1j * table.xd_transient_pu
    current = ((flow.generators.p_mw + 1j * flow.generators.q_mvar) / 100 / v[:3]).conj()
    emf = v[:3] + z * current
    p_ref = (emf * current.conj()).real

    def terminal_matrix(faulted):
        y = np.diag(np.append(1 / z, np.zeros(6)))
        for load in network.loads.rows():
            at = load["bus"] - 1
            y[at, at] += (load["p_set_mw"] - 1j * load["q_set_mvar"]) / 100 / abs(v[at]) ** 2
        for line in network.branches.rows():
            ends = [line["from_bus"] - 1, line["to_bus"] - 1]
            if faulted or ends != [4, 6]:
                series = 1 / (line["r_pu"] + 1j * line["x_pu"])
                y[np.ix_(ends, ends)] += (
                    series * (2 * np.eye(2) - 1) + np.eye(2) * 0.5j * line["b_pu"]
                )
        y[6, 6] += faulted / 0.02j
        return np.linalg.inv(y)[:3, :3] / z

    def rates(_, x, matrix):
        angle, slip, p_m, e = x.reshape(4, 3)
        inner = e * np.exp(1j * angle)
        p_e = (inner * ((inner - matrix @ inner) / z).conj()).real
        wanted = abs(emf) + table.exciter_gain * (abs(v[:3]) - abs(matrix @ inner))
        return np.concatenate(
            [
                speed * slip,
                (p_m - p_e - table.damping_pu * slip) / (2 * table.inertia_s),
                (p_ref - slip / table.governor_droop_pu - p_m) / table.governor_time_s,
                (wanted - e) / table.exciter_time_s,
            ]
        )

    x = np.concatenate([np.angle(emf), np.zeros(3), p_ref, abs(emf)])
    for span, faulted in ((0, FAULT.clear_s), True), ((FAULT.clear_s, 1), False):
        x = solve_ivp(rates, span, x, args=[terminal_matrix(faulted)], rtol=1e-11, atol=1e-12).y[
            :, -1
        ]
    return x[:3]


def test_halving_the_step_quarters_the_error():
    network = regulated("wscc9-b", r_pu=0.003)
    exact = reference_angles(network)
    errors = [
        abs(through_fault(network, h).rotors().angle - exact).max() for h in (0.02, 0.01, 0.005)
    ]
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx(2, abs=0.1)
    assert np.degrees(errors[1]) < 0.1


def test_sparse_factors_give_what_the_dense_matrix_gives(monkeypatch):
    network = with_rows(regulated("wscc9-b"), WindFarms.build(1, bus=8, rating_mw=20))
    dense = through_fault(network, 0.01, 0.2).rotors().angle
    monkeypatch.setattr(circuit, "_MOST_DENSE_PORTS", 0)
    assert through_fault(network, 0.01, 0.2).rotors().angle == pytest.approx(dense, abs=1e-9)


def test_power_balances_in_a_swing():
    network = with_rows(regulated("wscc9-b"), WindFarms.build(1, bus=8, rating_mw=20))
    simulation = through_fault(network, 0.01, 0.2)
    results = simulation.results()[0]
    assert abs(results["generator.p_mw"] - results["generator.p_mechanical_mw"]).max() > 20
    assert_balanced(FAULT.after(network), results)


@pytest.mark.parametrize("hertz", [50, 60])
def test_one_machine_rings_at_its_natural_frequency(tmp_path, hertz):
    (tmp_path / "one.toml").write_text(
        f"""case_version = 1
        frequency_hz = {hertz}
        bus = [{{ id = 1 }}, {{ id = 2, slack = true }}]
        branch = [{{ from_bus = 1, to_bus = 2, x_pu = 0.35 }}]
        generator = [{{ bus = 1 }}, {{ bus = 2 }}]
        machine = [
            {{ generator = 1, rating_mva = 200, inertia_s = 4, xd_transient_pu = 0.2 }},
            {{ generator = 2, rating_mva = 100, inertia_s = inf, xd_transient_pu = 0.05 }},
        ]"""
    )
    simulation = changed(at_rest(ac.read_case(tmp_path / "one.toml")), generator__1__p_set_mw=1)
    found = traces(simulation, 0.5, 0.002)
    natural_rad_s = np.sqrt(2 * np.pi * hertz / (2 * 4 * 2) / 0.5)
    expected_rad = 0.01 * 0.5 * (1 - np.cos(natural_rad_s * np.linspace(0, 0.5, 251)))
    assert np.radians(found["generator.angle_deg"][:, 0]) == pytest.approx(expected_rad, abs=2e-6)
    # The bus at the machine is a fifth of the way, by reactance, to the infinite bus.
    slips = found["bus.frequency_hz"][:, 0] - hertz, found["generator.frequency_hz"][:, 0] - hertz
    assert slips[0] == pytest.approx(0.8 * slips[1], abs=1e-9)


def test_governors_share_a_lost_load_by_droop_and_exciters_hold_the_voltage():
    network = regulated("wscc9-b", damping_pu=0, governor_time_s=0.1, exciter_time_s=0.02)
    before = at_rest(network).results()[0]
    after = settled(changed(at_rest(network), load__1__p_set_mw=100), 25)
    slip = after["system.frequency_hz"][0] / 60 - 1
    assert slip > 0.002
    assert after["bus.frequency_hz"] == pytest.approx(60 * (1 + slip), abs=1e-4)
    given_up_mw = before["generator.p_mw"] - after["generator.p_mw"]
    assert given_up_mw == pytest.approx(100 * slip / 0.05, abs=0.02)
    sag_pu = before["bus.vm_pu"][:3] - after["bus.vm_pu"][:3]
    assert after["generator.emf_pu"] - before["generator.emf_pu"] == pytest.approx(
        50 * sag_pu, abs=1e-5
    )


def test_governors_and_exciters_stop_at_their_limits():
    network = regulated("wscc9-b", emf_max_pu=1.09)
    found = traces(
        changed(at_rest(network), load__1__p_set_mw=200, load__1__q_set_mvar=150), 3, 0.02
    )
    assert found["generator.p_mechanical_mw"][:, 2].max() == pytest.approx(100)
    assert found["generator.emf_pu"].max() == pytest.approx(1.09)


def test_a_tripped_generator_returns_in_step_and_at_no_load():
    simulation = changed(at_rest(regulated("wscc9-b")), generator__3__in_service=False)
    out = settled(simulation, 2)
    assert (out["generator.p_mw"][2], out["generator.frequency_hz"][2]) == (0, 0)
    assert out["system.frequency_hz"][0] < 59.5
    back = traces(changed(simulation, generator__3__in_service=True), 3, 0.02)
    assert back["generator.p_mw"][0, 2] == pytest.approx(0, abs=1e-6)
    assert back["generator.p_mw"][-1, 2] > 90
    assert back["system.angle_spread_deg"].max() < 30


def test_an_island_without_a_machine_is_dead_until_it_is_joined_again():
    network = with_rows(regulated("wscc9-b"), WindFarms.build(1, bus=8, rating_mw=20))
    opened, closed = ({f"branch.{n}.in_service": state for n in (3, 4)} for state in (False, True))
    found = traces(at_rest(network), 0.5, 0.01, {0.1: opened, 0.2: closed})
    for key, row in ("bus.vm_pu", 7), ("bus.frequency_hz", 7), ("load.p_mw", 2), ("wind.p_mw", 0):
        assert not found[key][10:20, row].any(), key
        assert found[key][-1, row] == pytest.approx(found[key][0, row], rel=0.05), key


@pytest.mark.parametrize("kind", ["svc", "statcom"])
def test_a_compensator_follows_its_set_point_and_rides_through_a_fault(kind):
    network = with_machines(ac.read_case(f"kazemtabrizi8-{kind}"), damping_pu=50)
    table = network.table(kind)
    row, wanted_pu = regulated_rows(network, kind)[0], table.vm_set_pu[0] - 0.01
    simulation = changed(at_rest(network), **{f"{kind}__1__vm_set_pu": wanted_pu})
    assert settled(simulation, 1.5)["bus.vm_pu"][row] == pytest.approx(wanted_pu, abs=1e-4)
    cleared = simulation.leader.side.network
    simulation.switch(Fault(int(table.bus[0]), 0.1).during(cleared))
    assert settled(simulation, 0.1)[f"{kind}.limit"][0] == 2
    simulation.switch(cleared)
    assert settled(simulation, 3)["bus.vm_pu"][row] == pytest.approx(wanted_pu, abs=1e-3)


def test_a_farm_keeps_to_its_current_limit_and_to_its_power_off_the_nominal_frequency():
    network = with_rows(regulated("wscc9-b"), WindFarms.build(1, bus=8, rating_mw=50))
    simulation = at_rest(network)
    simulation.switch(Fault(8, 0.2, x_pu=0.1).during(network))
    found = settled(simulation, 0.2)
    assert 0.3 < (vm_pu := found["bus.vm_pu"][7]) < 0.7
    assert found["wind.p_mw"][0] == pytest.approx(55 * vm_pu**2 / 0.7, rel=0.03)
    simulation.switch(with_columns(network, {"load.in_service": [False, True, True]}))
    found = settled(simulation, 8)
    assert found["system.frequency_hz"][0] > 60.5
    assert (found["wind.p_mw"][0], found["wind.q_mvar"][0]) == pytest.approx((50, 0), abs=0.05)


def test_a_tap_keeps_its_position_until_it_is_set():
    network = regulated("compound-transformer")
    simulation = at_rest(network)
    ratio = simulation.results()[0]["tap_changer.ratio"]
    assert settled(changed(simulation, load__1__q_set_mvar=0), 0.1)["tap_changer.ratio"] == ratio
    moved = changed(simulation, tap_changer__1__control="fixed", tap_changer__1__ratio_set=1.04)
    assert moved.results()[0]["tap_changer.ratio"] == 1.04


def test_what_is_out_at_the_start_takes_up_its_set_point():
    farm = WindFarms.build(1, bus=8, rating_mw=50, available_mw=40, q_set_mvar=5, in_service=False)
    network = with_tables(ac.read_case("wscc9-b"), farm)
    simulation = at_rest(ac.with_changes(network, {"generator.3.in_service": False}))
    simulation.switch(ac.with_changes(network, {"wind.1.in_service": True}))
    found = settled(simulation, 0.3)
    assert found["generator.p_mechanical_mw"][2] == pytest.approx(network.generators.p_set_mw[2])
    assert [*found["wind.p_mw"], *found["wind.q_mvar"]] == pytest.approx([40, 5], abs=0.5)


def test_islands_that_drifted_whole_turns_apart_are_joined_in_step():
    simulation = changed(at_rest(regulated("wscc9-b")), branch__9__in_service=False)
    settled(simulation, 1.5)
    while abs(np.angle(np.exp(1j * np.ptp(simulation.rotors().angle[[0, 2]])))) > 0.3:
        settled(simulation, 0.02)
    apart = simulation.rotors()
    joined = changed(simulation, branch__9__in_service=True).rotors()
    assert np.ptp(apart.angle) > 10
    assert joined.spread() < 0.5
    assert np.exp(1j * joined.angle) == pytest.approx(np.exp(1j * apart.angle))


def test_a_generator_that_returns_with_its_transformer_is_synchronised():
    simulation = at_rest(regulated("wscc9-b"))
    settled(changed(simulation, generator__3__in_service=False, branch__9__in_service=False), 2)
    found = settled(
        changed(simulation, generator__3__in_service=True, branch__9__in_service=True), 0
    )
    assert found["generator.p_mw"][2] == pytest.approx(0, abs=1e-6)
    assert found["generator.frequency_hz"][2] == pytest.approx(
        found["system.frequency_hz"], abs=0.1
    )
    assert found["system.frequency_hz"] < 59.5
    assert found["system.angle_spread_deg"] < 30


def test_a_generator_that_returns_into_a_fault_is_excited():
    simulation = changed(at_rest(ac.read_case("wscc9-b")), generator__1__in_service=False)
    simulation.switch(Fault(1, 0).during(ac.read_case("wscc9-b")))
    assert settled(simulation, 0)["generator.emf_pu"][0] == pytest.approx(1.05)
