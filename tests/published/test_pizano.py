"""The operating points that Pizano Martínez's thesis passes through, simulated.

`validate` has the optima that they start from.
"""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import least_squares
from support.thorough import thorough

import acdc_cosim as ac
from acdc_cosim.network.model import with_columns
from acdc_cosim.studies.stability.clearing import critical_clearing
from acdc_cosim.studies.stability.sime import assess
from acdc_cosim.studies.stability.swing import simulate

FAULTS = {
    "A": ac.Fault(7, 0.25, "5-7"),
    "B": ac.Fault(7, 0.35, "5-7"),
    "C": ac.Fault(29, 0.1, "28-29"),
    "D": ac.Fault(29, 0.1, "26-29"),
}
# By table: the study, MW, Mvar, and what is published of the fault there.
POINTS = {
    "5.4": (
        "A",
        "85.87 130.83 102.21",
        "2.53 16.74 -7.06",
        {"tu": 0.71, "eta": -0.004, "cct": 249},
    ),
    "5.5": ("A", "86.42 128.07 104.30", "23.45 3.86 -18.50", {}),
    "5.12": ("B", "121.55 99.79 96.57", "17.07 4.00 -15.66", {"cct": 350.1}),
    "5.7": (
        "C",
        "249.51 580.70 657.30 646.60 520.37 665.94 572.81 547.90 728.87 1006.42",
        "-92.41 438.57 183.21 98.28 150.54 165.60 118.48 23.98 -4.35 66.46",
        {"tr": 0.59, "angle": 93.593, "cct": 121},
    ),
    "5.8": (
        "C",
        "247.25 575.75 652.19 641.89 516.91 661.30 568.52 543.99 776.52 993.46",
        "-99.93 437.67 181.52 84.07 163.26 163.41 117.75 31.00 6.83 71.09",
        {"tu": 0.71, "eta": -0.132, "cct": 95},
    ),
    "5.9": (
        "C",
        "247.89 576.89 653.41 643.31 517.81 662.66 569.79 545.22 765.65 994.87",
        "-90.02 437.71 181.18 94.52 152.89 163.84 117.93 22.53 4.18 69.87",
        {"cct": 101},
    ),
    "5.20": (
        "D",
        "242.68 568.51 644.43 631.19 509.27 651.94 559.73 535.96 809.18 984.31",
        "-82.06 429.97 200.66 111.34 132.51 161.17 116.36 38.05 15.44 38.23",
        {"eta": -0.229},
    ),
    "5.21": (
        "D",
        "243.24 570.24 646.14 632.38 510.29 653.15 560.84 536.88 792.43 991.00",
        "-73.17 429.4 197.11 116.41 129.89 163.66 116.81 40.81 10.63 28.49",
        {"cct": 100.5},
    ),
}
# Tables 5.15 to 5.17 print no Mvar. These voltages are the cheapest that give the printed angle.
STEPS_OF_B = {
    1: ([109.97, 110.50, 97.65], [1.04813, 1.05, 1.04014], 6.40),
    2: ([115.48, 107.05, 95.60], [1.02584, 1.05, 1.04492], 4.79),
    3: ([116.41, 106.50, 95.29], [1.01050, 1.05, 1.04820], 4.20),
    4: ([117.07, 106.10, 95.08], [1.00414, 1.05, 1.04956], 3.90),
    5: ([117.38, 105.91, 94.96], [1.00276, 1.05, 1.04986], 3.80),
    6: ([117.62, 105.78, 94.90], [0.99708, 1.05, 1.05], 3.61),
}


def case(study):
    network = ac.read_case({"A": "wscc9-a", "B": "wscc9-b"}.get(study, "new-england"))
    if study != "C":
        return network
    # A fit: the thesis says 680 MW, under which none of its tables is a power flow.
    loads = network.loads
    return with_columns(
        network, {"load.p_set_mw": np.where(loads.bus == 20, 669.6, loads.p_set_mw)}
    )


def dispatched(network, p_mw, vm_pu):
    return with_columns(network, {"generator.p_set_mw": p_mw, "generator.vm_set_pu": vm_pu})


def rebuilt(network, p_mw, q_mvar):
    """The power flow that fits the printed powers best."""
    flow, powers = ac.PowerFlow(network), np.array([p_mw.split(), q_mvar.split()], float)

    def misfit(vm_pu):
        units = flow.solve(dispatched(network, powers[0], vm_pu)).generators
        return (np.array([units.p_mw, units.q_mvar]) - powers).ravel()

    fit = least_squares(misfit, network.generators.vm_set_pu, diff_step=1e-5, xtol=1e-6)
    assert abs(fit.fun).max() < 0.1  # the slack collects every rounding
    return dispatched(network, powers[0], fit.x)


@pytest.mark.parametrize(
    "table", ["5.4", "5.5", "5.20", "5.21", *thorough("5.12", "5.7", "5.8", "5.9")]
)
def test_printed_operating_points(table):
    study, p_mw, q_mvar, published = POINTS[table]
    network, fault = rebuilt(case(study), p_mw, q_mvar), FAULTS[study]
    state = ac.PowerFlow(network).solve()
    found = assess(simulate(network, state, fault, 10))
    assert found.stable == ("eta" not in published)
    ours = {"tu": found.time_s, "tr": found.time_s, "eta": found.margin}
    ours["angle"] = np.degrees(found.angle)
    if "cct" in published:
        clearing = critical_clearing(network, state, fault, longest_s=fault.clear_s + 0.03)
        ours["cct"] = 1000 * clearing.critical_s
    tolerances = {"tu": 0.01, "tr": 0.01, "eta": 0.005, "angle": 0.3, "cct": 1.5}
    for name, value in published.items():
        assert ours[name] == approx(value, abs=tolerances[name]), name


def test_study_c_under_its_fitted_load():
    network = case("C")
    optimum = ac.OptimalPowerFlow(network).solve()
    found = ac.assess_stability(network, FAULTS["C"], optimum=optimum, duration_s=5)
    assert optimum.objective == approx(61558.0, abs=0.2)
    assert found.sime.critical_generators == (9,)
    assert found.sime.time_s == approx(0.43, abs=0.01)
    assert found.sime.angle_deg == approx(113.784, abs=0.3)
    assert found.sime.margin_pu_rad == approx(-0.929, abs=0.015)
    assert found.cct_s == approx(0.062, abs=0.0015)


def step_of_b(number):
    p_mw, vm_pu, angle_deg = STEPS_OF_B[number]
    network = dispatched(case("B"), p_mw, vm_pu)
    state = ac.PowerFlow(network).solve()
    swing = simulate(network, state, FAULTS["B"], 10)
    found = assess(swing)
    assert state.generators.p_mw == approx(p_mw, abs=0.03)
    assert found.equivalent.critical.tolist() == [False, True, True]
    # The thesis's initial angles are those after the first step.
    assert np.degrees(found.equivalent.angle[swing.row_at(0.01)]) == approx(angle_deg, abs=0.001)
    return network, state, found


@pytest.mark.parametrize(("number", "margin"), [(1, -0.423), (2, -0.099), (3, -0.033), (4, -0.004)])
def test_study_b_nears_first_swing_stability(number, margin):
    found = step_of_b(number)[2]
    assert (found.stable, found.swing_number) == (False, 1)
    assert found.margin == approx(margin, abs=0.002)


def test_study_b_is_then_lost_in_the_second_swing():
    found = step_of_b(5)[2]
    assert (found.stable, found.swing_number) == (False, 2)


def test_study_b_ends_in_a_stable_window_above_its_critical_time():
    """An independent model loses it at every 2 ms from 332 to 348 ms, and at 352 ms."""
    network, state, found = step_of_b(6)
    assert found.stable
    clearing = critical_clearing(network, state, FAULTS["B"], 10, longest_s=0.4)
    assert 0.330 < clearing.critical_s <= 0.332
    first, last = clearing.stable_windows_s[-1]
    assert 0.348 < first <= 0.35 <= last < 0.352
    assert not simulate(network, state, replace(FAULTS["B"], clear_s=0.34), 10).stable
