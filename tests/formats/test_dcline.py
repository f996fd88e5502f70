import numpy as np
import pytest
from pytest import approx
from support import DATA
from support.files import with_code
from sweeps import matpower_cases

import acdc_cosim as ac
from acdc_cosim.network.model import with_tables


def test_a_link_is_two_converters_on_a_dc_bus():
    network = ac.read_case(DATA / "links.m")
    ends = network.converters
    assert list(ends.bus) == [1, 3, 2, 4, 2, 4]
    assert list(ends.dc_bus) == [1, 1, 2, 2, 3, 3]
    assert list(ends.in_service) == [True, True, False, False, True, True]
    assert list(ends.p_set_mw[::2]) == [-40, -10, 15]
    assert (ends.loss_a_mw[1], ends.loss_dc_pu[1]) == (0.5, 0.02)
    assert list(ends.pc_min_mw[[0, 1, 4, 5]]) == [-60, -np.inf, -30, -25]
    assert list(ends.pc_max_mw[[0, 1, 4, 5]]) == [-5, np.inf, np.inf, np.inf]
    assert list(ends.qc_max_mvar[:2]) == [30, 40]


def test_costs_are_of_the_power_into_the_from_bus():
    network = ac.read_case(DATA / "links.m")
    terms, points = network.cost_terms, network.cost_points.take(slice(3, None))
    assert list(terms.converter) == [1, 1, 1]
    assert sum(terms.coefficient * (-40.0) ** terms.degree) == approx(0.01 * 40**2 + 2 * 40 + 1)
    assert list(points.converter) == [5, 5, 5]
    assert list(zip(points.output, points.cost_per_h, strict=True)) == [(-30, 15), (0, 0), (25, 50)]


def test_power_flow_is_pypowers_with_generators_for_the_links():
    passed, detail = matpower_cases.check_file(DATA / "links.m")
    assert passed and "within" in detail, detail


def test_the_optimum_of_matpowers_test_case():
    """From an independent solve, which with the capability curves gives MATPOWER's stored flows."""
    network = ac.read_case(matpower_cases.FOLDER.parent / "lib/t/t_case9_dcline.m")
    free = with_tables(network, network.cost_terms.take(network.cost_terms.converter < 0))
    optimum = ac.OptimalPowerFlow(free).solve()
    assert optimum.objective == approx(6444.0674, abs=1e-3)
    assert optimum.converters.p_mw == approx([-10, 8.9, -2, 2, 0, 0, -10, 9.5], abs=1e-4)


def test_the_optimum_pays_for_the_links():
    optimum = ac.OptimalPowerFlow(ac.read_case(DATA / "links.m")).solve()
    (first_mw, second_mw), flows_mw = optimum.generators.p_mw, -optimum.converters.p_mw[::2]
    costs_per_h = [
        0.01 * first_mw**2 + 10 * first_mw,
        np.interp(second_mw, [0, 50, 100], [0, 1000, 3000]),
        np.polyval([0.01, 2, 1], flows_mw[0]),
        np.interp(flows_mw[2], [-25, 0, 30], [50, 0, 15]),
    ]
    assert optimum.objective == approx(sum(costs_per_h), abs=1e-3)


def test_a_file_may_switch_its_links_on(tmp_path):
    path = with_code(tmp_path, "links.m", "mpc = toggle_dcline(mpc, 'on');")
    assert len(ac.read_case(path).converters) == 6


def test_links_come_after_the_dc_tables(tmp_path):
    code = "mpc.dcline = [10 30 1 5 0 0 0 1.02 1.01 0 9 0 0 0 0 0 0]; mpc.dclinecost = [2 0 0 1 4];"
    network = ac.read_case(with_code(tmp_path, "small.m", code))
    assert list(network.converters.dc_bus) == [1, 2, 3, 3]
    assert list(network.cost_terms.converter) == [3]


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("mpc.dcline(3, 2) = 9;", "line 36: converter 6: bus is 9, but the case has no such bus"),
        ("mpc.dcline(1, 10) = 70;", "line 34: Pmin is above Pmax"),
        ("mpc.dclinecost = [2 0 0 1 4];", "dclinecost has 1 rows for 3"),
        ("mpc = toggle_dcline(mpc, 'off');", "cannot apply"),
    ],
)
def test_refusals(tmp_path, code, message):
    with pytest.raises(ac.InputError, match=message):
        ac.read_case(with_code(tmp_path, "links.m", code))


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("mpc.dcline(3, 17) = 0.01;", "dcline 3: loss1 is a loss in both directions"),
        ("mpc.dcline(1, 8) = 1;", "dcline 1: a generator at one of its ends holds Vg"),
    ],
)
def test_departures_from_matpower_are_warned_of(tmp_path, code, message):
    with pytest.warns(ac.InputWarning, match=message):
        ac.read_case(with_code(tmp_path, "links.m", code))
