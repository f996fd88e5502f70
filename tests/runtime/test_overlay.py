import numpy as np

import acdc_cosim as ac
from acdc_cosim.network.overlay import Overlay


def test_a_table_is_kept_for_just_as_long_as_it_comes_out_the_same():
    case, overlay = ac.read_case("two-area-mtdc"), Overlay()
    loads_mw, wind_mw = case.loads.p_set_mw + 1, np.array([10.0, 20.0])
    columns = {"load.p_set_mw": loads_mw, "wind.available_mw": wind_mw}
    first = overlay(case, columns)
    wind_mw[0] = 11  # in place, as a federate may
    second = overlay(case, columns)
    assert second.loads is first.loads and second.buses is case.buses
    assert (first.wind_farms.available_mw[0], second.wind_farms.available_mw[0]) == (10, 11)

    third = overlay(ac.with_changes(case, {"load.1.in_service": False}), columns)
    assert not third.loads.in_service[0] and np.array_equal(third.loads.p_set_mw, loads_mw)
    assert overlay(case, {"load.q_set_mvar": loads_mw}).loads.p_set_mw is case.loads.p_set_mw
