"""The converters' voltages in normal operation: a reference within reach, and the current loops."""

import casadi

from ...devices.phasor import Phasor
from ...solvers.kernel import Scalar
from ...solvers.substeps import clip
from .expressions import ONE, approach, beside, larger_end
from .outer_loops import Demand
from .records import Settings, State
from .surroundings import Converters, Surroundings

# A shunt below this share of the rated current has no say in its own voltage.
_OPEN_SHUNT = 1e-3
# The drop charges the link only while the line drives it with more than this share of its rating.
_LEAST_DRIVE = 0.1
# And the shunt only while it has more than this voltage.
_LEAST_PU = 0.05


def within_reach(
    state: State, settings: Settings, around: Surroundings, wanted: Demand
) -> tuple[Converters, Scalar]:
    """The voltages for the wanted currents, and how much current is missed within their limit.

    The DC link gets its power from the shunt's current, and from the drop only if that falls short:
    the other way round is unstable where the device adds to the line's natural flow.
    The drop at right angles to the line's current comes first, as it steers and costs no energy.
    """
    most = settings.v_max * casadi.fmin(state.v_dc, 1)
    gradient = around.power_by_drop(state.v1 - state.v2, Phasor(0, state.b) * state.v_shunt)
    frame = gradient.direction()
    wanted_drop = around.drop_for(wanted.through, wanted.shunt)
    asked = wanted_drop * frame.conjugate()
    reactive = clip(asked.imag, -2 * most, 2 * most)
    room = beside(2 * most, reactive)
    drop = Phasor(clip(asked.real, -room, room), reactive) * frame

    lacking = wanted.charging - around.power(drop, wanted.shunt)
    shunt = wanted.shunt + _making_up(lacking, around.power_by_shunt(drop, wanted.shunt), _LEAST_PU)
    offset = _offset_for(shunt, around.mean(drop, shunt), state.b, settings)
    offset = _fitted(Converters(drop, offset), most).offset

    drawn = around.shunt_under(Converters(drop, offset), state.b)
    lacking = wanted.charging - around.power(drop, drawn)
    least = _LEAST_DRIVE * settings.v_max * abs(around.through.by_drop)
    drop += _making_up(lacking, gradient, least)
    scale = casadi.fmin(1, most / larger_end(offset, drop))
    missed = abs((drop * scale - wanted_drop) * around.through.by_drop) + abs(drawn - shunt) / 2
    return Converters(drop * scale, offset * scale), missed


def tracking(
    state: State, settings: Settings, around: Surroundings, goal: Converters, step_s: Scalar
) -> Converters:
    """One step of the current loops towards the currents of `goal`.

    With Kp = L / tau and Ki = R / tau the integrator holds R I, also when it is reset at a limit.
    So the loop closes exactly as a lag of tau, for as long as the DC link allows the voltage.
    """
    capacitor, pace = Phasor(0, state.b), approach(step_s, settings.current_time_s)
    goal_shunt = around.shunt_under(goal, state.b)
    d_through = (around.through(goal.drop, goal_shunt) - state.through) * pace
    d_v_shunt = (around.mean(goal.drop, goal_shunt) + goal.offset - state.v_shunt) * pace
    through, v_shunt = state.through + d_through, state.v_shunt + d_v_shunt
    shunt = capacitor * v_shunt + settings.leak * (v_shunt - goal.offset)
    drop = around.drop_for(through, shunt)
    offset = v_shunt - around.mean(drop, shunt)

    stepping = Phasor(settings.inductance_s / step_s)
    switched = Converters(
        drop - (settings.filter * through + stepping * d_through) * 2,
        offset + (settings.filter * shunt + stepping * capacitor * d_v_shunt) / 2,
    )
    given = _fitted(switched, settings.v_switched_max * state.v_dc)
    # What the switches cannot give divides between the filters and the network.
    behind = settings.filter + stepping
    return Converters(
        drop + (given.drop - switched.drop) / (ONE - behind * around.through.by_drop * 2),
        offset + (given.offset - switched.offset) / (ONE + behind * capacitor / 2),
    )


def _making_up(power: Scalar, gradient: Phasor, least: Scalar) -> Phasor:
    """The shortest move that adds this power. It fades where the gradient is below `least`."""
    return gradient * (power / (gradient.dot(gradient) + least**2))


def _offset_for(shunt: Phasor, mean: Phasor, b: Scalar, settings: Settings) -> Phasor:
    """Solves shunt = jB (mean + offset), and stays where it began as B goes to zero."""
    weight = (_OPEN_SHUNT * settings.i_max) ** 2
    excess = shunt - (Phasor(0, b) + settings.leak) * mean
    at_rest = settings.offset_at_rest * mean.direction()
    return (excess * Phasor(0, -b) + at_rest * weight) / (b**2 + weight)


def _fitted(asked: Converters, most: Scalar) -> Converters:
    """Neither converter above `most`. The offset gets what the drop leaves."""
    drop = asked.drop.within(2 * most)
    along = casadi.fabs(drop.dot(asked.offset.direction())) / 2
    room = casadi.sqrt(casadi.fmax(along**2 + most**2 - drop.dot(drop) / 4, 0)) - along
    return Converters(drop, asked.offset.within(casadi.fmax(room, 0)))
