"""Swings, SIME and critical clearing times, against closed forms and against each other."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

import acdc_cosim as ac
from acdc_cosim.dynamics.simulation import Simulation
from acdc_cosim.network.elements import WindFarms
from acdc_cosim.network.model import with_rows, with_tables
from acdc_cosim.studies.stability.clearing import critical_clearing
from acdc_cosim.studies.stability.swing import simulate
from acdc_cosim.studies.stability.trials import Trials

H_S, XD_PU, LINE_PU, GRID_PU = 4.0, 0.25, 0.5, 1e-6
INERTIA = 2 * H_S / (120 * np.pi)
AT_TERMINAL = ac.Fault(1, 0.1, "branch.2")
IN_NINE_BUS = ac.Fault(7, 0.25, "5-7")


@pytest.fixture
def one_machine(tmp_path):
    """A machine at bus 1, and two lines from there to an infinite bus."""

    def build(p_mw, load_mw=0):
        (tmp_path / "one.toml").write_text(f"""
            case_version = 1
            base_mva = 100
            bus = [{{ id = 1 }}, {{ id = 2, slack = true }}]
            load = [{{ bus = 1, p_set_mw = {load_mw} }}]
            generator = [{{ bus = 1, p_set_mw = {p_mw}, p_min_mw = -200 }}, {{ bus = 2 }}]
            branch = [
                {{ from_bus = 1, to_bus = 2, x_pu = {LINE_PU} }},
                {{ from_bus = 1, to_bus = 2, x_pu = {LINE_PU} }},
            ]
            machine = [
                {{ generator = 2, rating_mva = 100, inertia_s = inf, xd_transient_pu = {GRID_PU} }},
                {{ generator = 1, rating_mva = 100, inertia_s = {H_S}, xd_transient_pu = {XD_PU} }},
            ]""")
        return ac.read_case(tmp_path / "one.toml")

    return build


class EqualAreas:
    """That machine under a solid fault at its terminal, cleared by tripping one line."""

    def __init__(self, p_pu):
        terminal = np.exp(1j * np.arcsin(p_pu * LINE_PU / 2))
        emf = terminal + XD_PU * (terminal - 1) / (LINE_PU / 2)
        self.p_pu, self.start, self.peak = p_pu, np.angle(emf), abs(emf) / (XD_PU + LINE_PU)
        self.unstable = np.pi - np.arcsin(min(p_pu / self.peak, 1))

    def at_clearing(self, clear_s):
        return self.start + self.p_pu * clear_s**2 / (2 * INERTIA)

    def surplus(self, clear_s, angle):
        """The decelerating area up to this angle, less the accelerating one."""
        braked = self.peak * (np.cos(self.at_clearing(clear_s)) - np.cos(angle))
        return braked - self.p_pu * (angle - self.start)

    @property
    def critical_s(self):
        return brentq(self.surplus, 0, 0.25, args=(self.unstable,))


@pytest.mark.parametrize("sign", [1, -1], ids=["generator", "motor"])
def test_an_unstable_swing_is_the_equal_area_criterions(one_machine, sign):
    areas, fault = EqualAreas(0.9), replace(AT_TERMINAL, clear_s=0.1837)
    found = ac.assess_stability(one_machine(sign * 90), fault, duration_s=2, step_s=0.002)
    assert not found.stable and found.islands == ((1, 2),)
    sime = found.sime
    assert (sime.critical_generators, sime.backward, sime.swing_number) == ((1,), sign < 0, 1)
    assert sime.margin_pu_rad == approx(areas.surplus(0.1837, areas.unstable), abs=1e-4)
    assert sign * sime.angle_deg == approx(np.degrees(areas.unstable), abs=0.7)
    assert found.clearing.stable_s < areas.critical_s < found.cct_s
    assert found.cct_s - found.clearing.stable_s == approx(found.clearing.resolution_s)
    assert found.clearing.stable_windows_s == ()


def test_a_stable_swing_returns_where_the_areas_are_equal(one_machine):
    areas = EqualAreas(0.9)
    found = ac.assess_stability(one_machine(90), AT_TERMINAL, duration_s=2)
    turning = brentq(lambda angle: areas.surplus(0.1, angle), np.pi / 3, areas.unstable)
    triangle = (areas.peak * np.sin(turning) - 0.9) * (areas.unstable - turning) / 2
    assert found.stable and found.lost_at_s is None and found.sime.critical_generators == (1,)
    assert found.sime.angle_deg == approx(np.degrees(turning), abs=0.1)
    assert found.sime.margin_pu_rad == approx(triangle, rel=0.01)
    alone = ac.assess_stability(one_machine(90), AT_TERMINAL, duration_s=2, cct=False)
    assert alone.sime == replace(found.sime, margin_pu_rad=None) and alone.cct_s is None


@pytest.mark.parametrize("clear_s", [0, 0.004, 0.1, 0.1037])
def test_the_fault_is_cleared_at_its_exact_time(one_machine, clear_s):
    network, areas = one_machine(90), EqualAreas(0.9)
    state = ac.PowerFlow(network).solve()
    swing = simulate(network, state, replace(AT_TERMINAL, clear_s=clear_s), 0.205)
    row, angle = swing.cleared, areas.at_clearing(clear_s)
    assert swing.time_s[[0, 1, row - 1, row, -1]].tolist() == [0, 0, clear_s, clear_s, 0.205]
    assert swing.angle[row, 1] == approx(angle, abs=1e-6)
    expected = [0.9, 0, 0, areas.peak * np.sin(angle)]
    assert swing.electrical[[0, 1, row - 1, row], 1] == approx(expected, abs=1e-5)


def test_a_fault_cleared_beyond_the_unstable_angle_has_its_energy_as_margin(one_machine):
    fault = replace(AT_TERMINAL, clear_s=0.33)
    sime = ac.assess_stability(one_machine(90), fault, cct=False).sime
    assert sime.time_s == 0.33
    assert sime.margin_pu_rad == approx(-((0.9 * 0.33) ** 2) / (2 * INERTIA), rel=1e-5)


def test_synchronism_can_be_lost_during_the_fault(one_machine):
    found = ac.assess_stability(one_machine(90), replace(AT_TERMINAL, clear_s=2), cct=False)
    assert found.lost_at_s == approx(0.53) == found.sime.time_s
    areas = EqualAreas(0.9)
    assert areas.at_clearing(0.52) < 2 * np.pi < areas.at_clearing(0.53)


def test_without_an_equilibrium_after_the_fault_no_clearing_time_is_short_enough(one_machine):
    areas, found = EqualAreas(1.7), ac.assess_stability(one_machine(170), AT_TERMINAL)
    assert areas.peak < 1.7
    assert found.sime.angle_deg == approx(90, abs=3)  # where it comes closest to braking
    expected = areas.surplus(0.1, np.radians(found.sime.angle_deg))
    assert found.sime.margin_pu_rad == approx(expected, abs=2e-3)
    assert (found.cct_s, found.clearing.stable_s) == (0, None)


def test_a_machine_without_load_survives_the_longest_fault_tried(one_machine):
    found = ac.assess_stability(one_machine(0), AT_TERMINAL, duration_s=3)
    assert found.stable and (found.cct_s, found.clearing.stable_s) == (None, 1)


def test_an_importing_machine_is_lost_on_its_way_back(one_machine):
    fault = replace(AT_TERMINAL, clear_s=0.4)
    found = ac.assess_stability(one_machine(40, load_mw=200), fault, cct=False)
    speed = found.traces["equivalent.1.speed_rad_s"]
    assert speed[found.swing.cleared] > 0 > speed[-1]
    assert (found.sime.critical_generators, found.sime.backward) == ((1,), True)
    assert found.sime.margin_pu_rad < 0 and -180 < found.sime.angle_deg < -90


def test_a_later_swing_sets_the_critical_time():
    """An independent model has 291.2 ms, and 303.0 ms for the first swing alone."""
    network = ac.read_case("wscc9-b")
    optimum = ac.OptimalPowerFlow(network).solve()

    def assessed(clear_s, cct=False):
        fault = replace(IN_NINE_BUS, clear_s=clear_s)
        return ac.assess_stability(network, fault, optimum=optimum, duration_s=5, cct=cct)

    later, first = assessed(0.2912, cct=True), assessed(0.304)
    assert later.cct_s == approx(0.2912) and later.clearing.stable_windows_s[-1][1] < 0.303
    assert later.sime.swing_number > 1 and first.sime.swing_number == 1


@pytest.mark.parametrize(
    ("trip", "islands"), [("2-7", ((1, 3), (2,))), ("generator.2", ((1, 3),))], ids=str
)
def test_a_machine_that_leaves_its_island_is_not_judged_with_it(trip, islands):
    found = ac.assess_stability(ac.read_case("wscc9-b"), ac.Fault(2, 0.1, trip), duration_s=2)
    assert found.stable and found.islands == islands
    assert np.ptp(found.swing.angle[-1]) > 2 * np.pi
    assert found.sime.critical_generators == (3,) and found.angle_spread_deg < 30
    assert np.isnan(found.traces["generator.2.angle_deg"][-1]) == (trip == "generator.2")


def test_a_trip_that_leaves_a_bus_without_supply_says_so():
    fault = ac.Fault(5, 0.05, ["4-5", "5-7"])
    found = ac.assess_stability(ac.read_case("wscc9-a"), fault, duration_s=0.2, cct=False)
    assert found.stable and found.de_energised == ("bus.5",)


def test_a_swing_without_signals_knows_of_a_collapsed_dc_link():
    network = ac.read_case("two-area-hvdc")
    swing = simulate(network, ac.PowerFlow(network).solve(), ac.Fault(7, 0.4), 0.44, 0.02)
    assert swing.stable and swing.de_energised == ("dc_bus.1",)


def test_islands_that_hvdc_joins_are_judged_apart():
    network = ac.with_changes(ac.read_case("two-area-hvdc"), {"branch.12.x_pu": 0.08})

    held, lost = (
        ac.assess_stability(network, ac.Fault(3, clear_s), duration_s=2, step_s=0.02, cct=False)
        for clear_s in (0.2, 0.8)
    )
    assert held.islands == lost.islands == ((1, 2), (3, 4))
    assert held.stable and np.ptp(held.swing.angle[-1]) > 2 * np.pi
    assert not lost.stable and lost.sime.critical_generators == held.sime.critical_generators == (
        3,
    )
    assert lost.assessment.equivalent.others.tolist() == [False, False, False, True]


def test_the_terminals_phasors_give_the_devices_powers():
    network = ac.read_case("two-area-mtdc")
    start = network, ac.PowerFlow(network).solve(), ac.Fault(9, 0.04)
    swing = simulate(*start, 0.1, signals=True, terminals=True)
    p_mw = (swing.terminal_voltages * swing.terminal_currents.conj()).real * network.base_mva
    assert np.ptp(p_mw, axis=0).max() > 100
    assert p_mw[:, :5] == approx(swing.signals["converter.p_mw"], abs=1e-3)
    assert p_mw[:, [6]] == approx(swing.signals["hpfc.p_mw"], abs=1e-3)


def test_machines_that_do_not_move_are_not_critical():
    fault = ac.Fault(7, 0.1, x_pu=1e12)
    assert ac.assess_stability(ac.read_case("wscc9-a"), fault, duration_s=1, cct=False).sime is None


def test_machines_that_are_each_alone_have_no_equivalent(one_machine):
    fault = replace(AT_TERMINAL, trip=["branch.1", "branch.2"])
    found = ac.assess_stability(one_machine(90), fault, duration_s=1, cct=False)
    assert (found.stable, found.islands, found.sime) == (True, ((1,), (2,)), None)


@pytest.mark.parametrize("controls", [{}, {"governor_droop_pu": 0.05, "exciter_gain": 50}])
def test_cases_side_by_side_end_as_they_do_alone(controls):
    network = ac.read_case("wscc9-a")
    network = with_tables(network, network.machines.changed(**controls))
    state = ac.PowerFlow(network).solve()
    found = critical_clearing(network, state, IN_NINE_BUS, 2.005, 0.02)
    times_s = [0, 0.007, 0.1, found.stable_s, found.critical_s, 0.3, 0.493, 0.9]
    trials = Trials(network, state, IN_NINE_BUS, 2.005, 0.02)
    together = trials.side_by_side(np.array(times_s), lambda _: None).tolist()
    assert together == [trials(each) for each in times_s] == [True] * 4 + [False] * 4


@pytest.fixture
def with_source():
    """A farm without wind changes nothing, but for how the clearing times are tried."""
    network = ac.read_case("wscc9-a")
    network = with_rows(network, WindFarms.build(1, bus=5, rating_mw=10, available_mw=0))
    return network, ac.PowerFlow(network).solve(), IN_NINE_BUS, 1.5, 0.02


def test_the_search_one_by_one_brackets_the_same_time(with_source):
    plain = ac.read_case("wscc9-a")
    fine = critical_clearing(plain, ac.PowerFlow(plain).solve(), *with_source[2:])
    with ac.Workers(2) as workers:
        coarse = critical_clearing(*with_source, workers=workers)
    assert (coarse.scan_s, coarse.resolution_s) == (0.02, 0.001)
    assert coarse.stable_s <= fine.stable_s < fine.critical_s <= coarse.critical_s
    assert coarse.critical_s - coarse.stable_s == approx(0.001)


def test_a_used_trial_goes_to_a_worker_without_its_models(with_source):
    trials = Trials(*with_source)
    assert not trials(0.3)
    assert b"Simulation" not in pickle.dumps(trials)


def test_a_simulation_that_fails_is_neither_stable_nor_critical(with_source, monkeypatch):
    advance = Simulation.advance

    def failing(simulation, end_s):
        if simulation.leader.side.network.buses.faulted.any() and end_s > 0.0125:
            raise ac.NoSolutionError("no")
        advance(simulation, end_s)

    monkeypatch.setattr(Simulation, "advance", failing)
    found = critical_clearing(*with_source[:3], 0.3, 0.02)
    assert (found.critical_s, found.stable_s) == (None, 0.012)
    assert "cleared at 0.013 s" in found.failure
    with pytest.raises(ac.NoSolutionError, match="the simulation fails after 0 s: no"):
        ac.assess_stability(with_source[0], IN_NINE_BUS, step_s=0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fault": (7, 0.1)}, "expected a fault"),
        ({"fault": ac.Fault(70, 0.1)}, "has no bus 70"),
        ({"fault": ac.Fault(7, 100)}, "both are in seconds"),
        ({"step_s": 0.05}, "from 0.001 to 0.02 s"),
        ({"duration_s": float("nan")}, "duration must be above 0"),
        ({"optimum": "opf"}, "must be a State"),
    ],
)
def test_wrong_arguments(options, message):
    with pytest.raises(ac.InputError, match=message):
        ac.assess_stability(ac.read_case("wscc9-a"), **{"fault": IN_NINE_BUS} | options)


def test_the_optimum_of_another_network_is_refused():
    network = ac.read_case("wscc9-a")
    for other in ac.read_case("stagg5"), ac.with_changes(network, {"load.1.p_set_mw": 100}):
        with pytest.raises(ac.InputError, match="not one of this network"):
            ac.assess_stability(network, IN_NINE_BUS, optimum=ac.OptimalPowerFlow(other).solve())
