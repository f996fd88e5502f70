import numpy as np
import pytest
from pytest import approx
from support import DATA
from support.solving import case

from acdc_cosim import NoSolutionError, Scaling
from acdc_cosim.studies.schedule.horizon import look_ahead
from acdc_cosim.studies.schedule.period import Period
from acdc_cosim.studies.schedule.ramps import Ramps
from acdc_cosim.studies.schedule.storage import Storage
from acdc_cosim.studies.security.task import Rules

ALONE = "the horizon has no solution, so the present is dispatched alone"


def outlook(demands, start_mw=np.nan, store=None, final_mwh=0, *, free=True, first_s=3600):
    """One unit of 200 MW that moves by 20 MW an hour, and a load of 100 MW times the `demands`."""
    changes = {"generator.2": {"in_service": False}, "statcom.1": store or {}}
    network = case(changes, DATA / "two-bus-store.toml")
    periods = [
        Period(f"hour {at}", Scaling("any", demand).applied_to(network), 3600 if at else first_s)
        for at, demand in enumerate(demands)
    ]
    ramps = Ramps(np.full(2, 20 / 3600), np.array([start_mw, np.nan]), 3600)
    storage = Storage(network.statcoms, np.array([bool(store) and free]), np.array([final_mwh]))
    found = look_ahead(periods, ramps, storage, Rules())
    return found.periods[0].state, found.concessions


@pytest.mark.parametrize(("first_s", "taken_mw"), [(3600, 20 / 1.81), (1800, 30 / 1.405)])
def test_the_present_prepares_for_the_future(first_s, taken_mw):
    now, concessions = outlook([1, 1.4], store={"capacity_mwh": 50}, first_s=first_s)
    assert now.statcoms.pc_mw == approx([-taken_mw], abs=1e-3)
    assert concessions == []


@pytest.mark.parametrize(
    ("demands", "start_mw", "told"),
    [
        ([1, 1.5], 100, ["in hour 1, generator 1 passes its ramp limit by 30 MW"]),
        ([1.9, 2.05], 190, ["in hour 1, generator.1.p_mw"]),
        ([1, 1e30], 100, [ALONE]),
        ([1, 1], 70, [ALONE, "in hour 0, generator 1 passes its ramp limit by 10 MW"]),
        ([1], 70, ["in hour 0, generator 1 passes its ramp limit by 10 MW"]),
    ],
)
def test_what_cannot_be_met_is_told_and_fails_nothing(demands, start_mw, told):
    now, concessions = outlook(demands, start_mw)
    assert now.generators.p_mw[0] == approx(100 * demands[0])
    assert len(concessions) == len(told)
    assert all(map(str.startswith, concessions, told)), concessions


def test_a_store_gives_up_its_final_energy_before_a_ramp_gives_way():
    now, concessions = outlook([1], 71, {"capacity_mwh": 50, "energy_mwh": 30}, final_mwh=30)
    assert now.generators.p_mw[0] == approx(91, abs=1e-4)
    assert concessions == ["statcom 1 ends hour 0 10 MWh short"]


def test_a_held_store_is_expected_to_run_empty():
    store = {"capacity_mwh": 50, "energy_mwh": 30, "p_set_mw": 27}
    now, concessions = outlook([1, 1], store=store, free=False)
    assert now.statcoms.pc_mw == approx([27])
    assert concessions == ["in hour 1, generator 1 passes its ramp limit by 7 MW"]


def test_only_the_present_can_fail_it():
    with pytest.raises(NoSolutionError, match="active-power limit of generator 1 in hour 0"):
        outlook([2.1, 1], 200)
