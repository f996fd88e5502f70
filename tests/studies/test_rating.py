"""Converter sizes against a load-duration curve."""

from math import inf

import numpy as np
import pytest
from pytest import approx

import acdc_cosim as ac


def rate(changes=None, **options):
    network = ac.with_changes(ac.read_case("two-area"), {"hpfc.1.bank_steps": 0} | (changes or {}))
    return ac.rate_hpfc(network, 9, **options)


def test_equal_weights_give_the_independent_figures():
    found = rate(sizes_pu=[0.1, 0.01, 0.04, 0.06], peak_mw=420, step_mw=60)
    assert [size.net / 1e6 for size in found.sizes] == approx([4.68, 3.89, 3.22, 1.84], abs=0.005)
    assert found.best is found.sizes[0] and found.warnings == []
    assert found.hours == approx([1095] * 8) and "equally long" in found.duration.source
    size = found.sizes[2]
    assert (size.converter_mva, size.installed_cost) == approx((12, 4e6))
    assert size.payback_years == approx(4e6 / size.yearly_saving)
    hourly = [483.0, 505.3, 530.2, 584.9, 772.2, 997.7, 1211.9, 1504.5]
    assert size.saving_per_h == approx(hourly, abs=0.1)


def test_a_curve_weights_the_levels_and_prices_decide(tmp_path):
    curve = tmp_path / "blocks.csv"
    curve.write_text("load_mw,hours\n1000,4000\n1250,4000\n2000,760\n")
    prices = {"price_per_mva": 1000, "price_per_mvar": 0, "installation_factor": 1.5, "years": 3}
    found = rate(sizes_pu=[0.01, 0.06], peak_mw=240, step_mw=120, duration=curve, **prices)
    assert found.hours == approx([6000, 2000, 760])
    assert found.best is found.sizes[1]
    assert found.best.yearly_saving == approx(6000 * 483.0 + 2000 * 530.2 + 760 * 772.2, abs=500)
    assert found.best.net == approx(3 * found.best.yearly_saving - 1.5 * 24 * 1000)


def test_the_default_peak_is_the_last_step_served_without_the_device():
    assert rate(sizes_pu=[0.04], step_mw=250).added_mw.tolist() == [0, 250, 500]


@pytest.mark.parametrize(("peak_mw", "step_mw"), [(100, 1e12), (1e-12, None)])
def test_a_step_far_above_the_peak_leaves_both_ends(peak_mw, step_mw):
    found = rate(sizes_pu=[0.04], peak_mw=peak_mw, step_mw=step_mw)
    assert found.added_mw.tolist() == [0, peak_mw]


def test_a_level_that_only_the_device_serves_is_no_saving():
    found = rate(sizes_pu=[0.04], peak_mw=550, step_mw=550)
    assert np.isnan(found.cost_per_h).tolist() == [False, True]
    assert found.best.yearly_saving == approx(4380 * 472.4, abs=500)
    assert found.warnings == [
        "without the device, there is no optimum at 550 MW added; "
        "those 4380 h a year count no saving"
    ]


def test_a_size_that_fails_where_the_bare_case_does_not_is_never_best():
    found = rate({"hpfc.1.i_max_pu": 0.5}, sizes_pu=[0.04], peak_mw=500, step_mw=500)
    assert found.best is None and found.sizes[0].unsolved_mw == [500]
    assert found.sizes[0].yearly_saving == approx(4380 * found.sizes[0].saving_per_h[0])
    assert found.warnings[0].startswith("with size 0.04, there is no optimum at 500 MW")


def test_a_case_without_any_optimum():
    with pytest.raises(ac.NoSolutionError, match="without the device, no level has an optimum"):
        rate({"load.2.p_set_mw": 3000}, peak_mw=10, step_mw=10)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"hpfc.1.in_service": False}, {}, "no HPFC in service"),
        ({"hpfc.1.mode_set": "z"}, {}, "bypassed"),
        ({}, {"hpfc": 2}, "no hpfc 2"),
        ({}, {"sizes_pu": []}, "at least one size"),
        ({}, {"sizes_pu": [0.02, -0.01]}, "a size must be a positive number"),
        ({}, {"peak_mw": inf}, "the peak must be"),
        ({}, {"peak_mw": 100, "step_mw": 0.001}, "too small"),
        ({}, {"step_mw": 600}, "too large"),
        ({}, {"price_per_mva": -1}, "prices must be"),
        ({}, {"years": 0}, "years must be"),
        ({}, {"columns": ["load"]}, "no load-duration file"),
    ],
)
def test_bad_input(changes, options, message):
    with pytest.raises(ac.InputError, match=message):
        rate(changes, **options)
