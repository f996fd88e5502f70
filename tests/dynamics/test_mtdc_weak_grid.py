"""A converter whose own current makes most of its voltage in a fault."""

import numpy as np
import pytest
from support.dynamics import at_rest, settled, traces

import acdc_cosim as ac


def test_its_pll_coasts_through_the_fault_and_the_link_recovers():
    network, fault = ac.read_case("two-area-hvdc"), ac.Fault(7, 0.1, "branch.7")
    simulation = at_rest(network)
    simulation.switch(fault.during(network))
    during = traces(simulation, 0.1)
    assert during["bus.vm_pu"][-1, 7] > 0.4
    assert np.ptp(during["bus.va_deg"][5:, 7]) < 1
    simulation.switch(fault.after(network))
    after = settled(simulation, 0.6)
    assert after["dc_bus.v_pu"] == pytest.approx(1, abs=0.01)
    assert after["converter.p_mw"][1] == pytest.approx(450, rel=0.01)
