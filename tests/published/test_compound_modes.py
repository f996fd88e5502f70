"""The nine modes of Kazemtabrizi's table 4.2, by what defines them. It has results for seven."""

import numpy as np
import pytest
from pytest import approx

import acdc_cosim as ac
from acdc_cosim.published.kazemtabrizi import compound_mode, slack_range

SENDING, RECEIVING = 0, 1
# The sides whose voltage and whose power are held.
MODES = {
    "1.0.0": (None, None),
    "2.1.0": (SENDING, None),
    "2.2.0": (RECEIVING, None),
    "3.1.0": (None, SENDING),
    "3.2.0": (None, RECEIVING),
    "4.1.1": (SENDING, SENDING),
    "4.1.2": (SENDING, RECEIVING),
    "4.2.1": (RECEIVING, SENDING),
    "4.2.2": (RECEIVING, RECEIVING),
}


def powers_into_the_device(v, tap):
    """By the thesis's own admittance matrix."""
    series, shunt = 1 / (0.01 + 0.1j), 0.01 + 0.5j
    matrix = [[series, -tap * series], [-tap.conjugate() * series, abs(tap) ** 2 * series + shunt]]
    return v * np.conj(matrix @ v)


@pytest.mark.parametrize("study", [ac.PowerFlow, ac.OptimalPowerFlow])
@pytest.mark.parametrize("mode", MODES)
def test_a_mode_holds_its_set_points_and_moves_nothing_else(mode, study):
    changes = compound_mode(mode) | slack_range(1.05, 1.05) | {"generator.1.vm_set_pu": 1.05}
    state = study(ac.with_changes(ac.read_case("compound-transformer"), changes)).solve()
    v = (state.buses.vm_pu * np.exp(1j * np.radians(state.buses.va_deg)))[1:3]
    tap = np.exp(-1j * np.radians(state.phase_shifters.shift_deg[0])) / state.tap_changers.ratio[0]
    power, flows = powers_into_the_device(v, tap), state.branches
    assert 100 * power[SENDING] == approx(flows.p_to_mw[3] + 1j * flows.q_to_mvar[3])
    assert 100 * power[RECEIVING] == approx(flows.p_from_mw[3] + 1j * flows.q_from_mvar[3])
    v_side, p_side = MODES[mode]
    assert abs(tap if v_side is None else v[v_side]) == approx(1)
    if p_side is None:
        assert np.angle(tap) == approx(0)
    else:
        assert power[p_side].real == approx(1 if p_side == SENDING else -1)
