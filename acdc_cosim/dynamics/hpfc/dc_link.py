"""The DC link: its capacitor, its regulator, and how it is charged at start-up.

Voltages are per unit of its nominal one, and powers per unit of one converter's rating.
"""

import casadi

from ...devices.phasor import Phasor
from ...network.state import HpfcStage
from ...solvers.kernel import Scalar
from ...solvers.substeps import clip
from .expressions import approach, either
from .records import Settings, State
from .surroundings import Converters, Surroundings

CHARGED_PU = 1.08  # the thesis's 2.7 kV of 2.5 kV
_CHARGING_CURRENT_PU = 0.52  # its 1 kA, for converters of 4.8 MVA
_DIODE_TIME_S, _TOPPING_TIME_S, _BLEEDING_TIME_S = 0.1, 0.002, 0.03
_DIODE_PEAK = 3**0.5 / 2  # of the link's voltage, at a modulation of 1
_FIRST_VOLTAGE_PU = 0.05  # what an empty link opposes to a current
_DERIVATIVE_GAIN = 0.25  # on the capacitor's power
_MOST_POWER_PU = 0.5


def regulated(state: State, settings: Settings, step_s: Scalar) -> tuple[Scalar, Scalar]:
    """The power that the PID asks for, and its next integral. Both poles are at 1 / dc_time_s."""
    gain = 2 * settings.dc_energy_s * (1 + _DERIVATIVE_GAIN) / settings.dc_time_s
    error = 1 - state.v_dc
    asked = 2 * gain * error + state.dc_integral - _DERIVATIVE_GAIN * state.charging
    given = clip(asked, -_MOST_POWER_PU, _MOST_POWER_PU)
    growth = gain * error * step_s / settings.dc_time_s * (asked == given)
    return given, state.dc_integral + growth


def next_voltage(state: State, settings: Settings, charging: Scalar, step_s: Scalar) -> Scalar:
    energy = state.v_dc**2 + charging * step_s / settings.dc_energy_s
    v_dc = casadi.sqrt(casadi.fmax(energy, 0))
    bled = casadi.fmax(v_dc - 1, 0) * approach(step_s, _BLEEDING_TIME_S)
    return v_dc - bled * (state.stage == int(HpfcStage.WAITING))


def starting(state: State, settings: Settings, around: Surroundings) -> Converters:
    """Converter 2 draws the charging power. Converter 1 is open, or bypassed if it is too small."""
    v_dc = casadi.fmax(state.v_dc, _FIRST_VOLTAGE_PU)
    power = _charging_current(state, settings) * v_dc * settings.rating

    # The shunt closes the circuit, and can pass only so much.
    most_power = state.b * state.v2.dot(state.v2) / 4
    across = state.v2 - state.v_shunt
    shunt = (Phasor(casadi.fmin(power, most_power)) / across).conjugate()
    drop = around.drop_for(shunt / -2, shunt)
    offset = shunt / Phasor(0, state.b) - around.mean(drop, shunt)

    # The line's own current passes the converter.
    gradient = around.power_by_drop(state.v1 - state.v2, Phasor(0, state.b) * state.v_shunt)
    most = casadi.fmin(settings.v_max * v_dc, settings.i_max / 2 / abs(around.through.by_drop))
    in_line = (Phasor(power) / gradient).conjugate().within(most)
    return Converters(
        either(settings.opens, drop, in_line), either(settings.opens, offset, in_line / 2)
    )


def _charging_current(state: State, settings: Settings) -> Scalar:
    capacitance_s = 2 * settings.dc_energy_s
    peak = _DIODE_PEAK * casadi.fmin(abs(state.v2), settings.v_max) / settings.v_switched_max
    diodes = capacitance_s * (peak - state.v_dc) / _DIODE_TIME_S
    topping = capacitance_s * (CHARGED_PU - state.v_dc) / _TOPPING_TIME_S
    first, second = (state.stage == int(each) for each in (HpfcStage.DIODES, HpfcStage.CHARGING))
    return first * casadi.fmax(diodes, 0) + second * clip(topping, 0, _CHARGING_CURRENT_PU)
