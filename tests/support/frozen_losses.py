"""MATPOWER-FUBM's way to an optimum, which is not quite the true one."""

import numpy as np
import pytest

import acdc_cosim as ac
from acdc_cosim.network.model import with_columns


def optimum_with_frozen_losses(network):
    """As MATPOWER-FUBM finds it: to the optimiser, each loss is a constant conductance."""
    table, study = network.converters, ac.OptimalPowerFlow(network)
    parts = "a_mw", "c_rectifying_pu", "c_inverting_pu"
    lossless = with_columns(network, {f"converter.loss_{part}": 0 for part in parts})
    g_pu = np.zeros(len(table))
    for _ in range(20):
        state = study.solve(with_columns(lossless, {"converter.loss_g_pu": g_pu}))
        found, v_dc = state.converters, state.dc_buses.v_pu[network.dc_buses.rows_of(table.dc_bus)]
        i_pu = np.hypot(found.pc_mw, found.qc_mvar) / network.base_mva / found.ec_pu
        loss_pu = table.loss_a_mw / network.base_mva + table.loss_c_inverting_pu * i_pu**2
        before, g_pu = g_pu, loss_pu / v_dc**2
        if abs(g_pu - before).max() < 1e-10:
            return state
    pytest.fail("the conductances do not settle")
