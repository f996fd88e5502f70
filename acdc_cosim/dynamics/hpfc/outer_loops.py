"""From set-points and measurements to the currents and the susceptance that a device wants."""

from dataclasses import dataclass, replace

import casadi

from ...devices.phasor import Phasor
from ...network.elements import HpfcMode
from ...network.state import HpfcStage
from ...solvers.kernel import Scalar
from ...solvers.substeps import clip
from .expressions import approach, beside
from .records import Settings, State
from .surroundings import Surroundings

_SHARE_TIME_S = 0.2
# Without this lag, the currents and the voltages that they move would chase each other.
_SENSING_TIME_S = 0.002
# Below this voltage the current limit falls in proportion, as there is no angle to follow at 0.
_FADING_PU = 0.3
# A shunt does not chase a voltage below this, or it would overshoot when the fault is cleared.
_FAULTED_PU = 0.6
# The voltage loops' gain is highest where the rated current moves the voltage by this or less.
_STIFFEST_PU = 0.02


@dataclass(frozen=True)
class Demand:
    """`charging` is P1 - P2. `cut` is by how much the current limit has cut the powers back."""

    through: Phasor
    shunt: Phasor
    charging: Scalar
    cut: Scalar


def sensed(state: State, step_s: Scalar) -> State:
    pace = approach(step_s, _SENSING_TIME_S)
    return replace(
        state,
        v1_sensed=state.v1_sensed + (state.v1 - state.v1_sensed) * pace,
        v2_sensed=state.v2_sensed + (state.v2 - state.v2_sensed) * pace,
    )


def with_references(
    state: State, settings: Settings, around: Surroundings, share_excess: Scalar, step_s: Scalar
) -> State:
    """P, Q1 and Q2. Each integrator is drawn to what the device achieves, so none winds up."""
    s1, s2 = _powers(state, settings)
    z1, z2 = (_tuned(each, settings) for each in around.own_impedances())
    pace = approach(step_s, settings.voltage_time_s)
    q1 = state.q1_ref + pace * (s1.imag - state.q1_ref - (settings.v1 - abs(state.v1)) / z1)
    q2 = state.q2_ref + pace * (s2.imag - state.q2_ref + (settings.v2 - abs(state.v2)) / z2)
    most = settings.i_max * casadi.fmax(casadi.fmax(abs(state.v1), abs(state.v2)), 1)
    p_needed = (s1.real + s2.real) / 2 - share_excess
    p = state.p_ref + approach(step_s, _SHARE_TIME_S) * (p_needed - state.p_ref)
    return replace(
        state,
        p_ref=casadi.if_else(settings.holds_share, p, settings.p),
        q1_ref=casadi.if_else(settings.holds_voltages, clip(q1, -most, most), settings.q1),
        q2_ref=casadi.if_else(settings.holds_voltages, clip(q2, -most, most), settings.q2),
    )


def demand(state: State, settings: Settings, charging: Scalar) -> Demand:
    """Within the current limit the DC link comes first, then reactive power, then active power."""
    v1, v2 = state.v1_sensed, state.v2_sensed
    most_1, most_2 = (
        settings.i_max * abs(v) * casadi.fmin(1, abs(v) / _FADING_PU) for v in (v1, v2)
    )
    most = casadi.fmin(most_1, most_2)
    half = clip(charging / 2, -most, most)
    q1 = clip(state.q1_ref, -beside(most_1, half), beside(most_1, half))
    q2 = clip(state.q2_ref, -beside(most_2, half), beside(most_2, half))
    room_1, room_2 = beside(most_1, q1), beside(most_2, q2)
    p = clip(clip(state.p_ref, -room_1 - half, room_1 - half), half - room_2, half + room_2)
    i_s = (Phasor(p + half, q1) / v1).conjugate()
    i_r = (Phasor(p - half, q2) / v2).conjugate()
    cut = abs(Phasor(p - state.p_ref, abs(Phasor(q1 - state.q1_ref, q2 - state.q2_ref))))
    # The shunt serves the power that flows, which a saturated device may keep far from the wanted.
    short = Phasor(clip(_powers(state, settings)[0].real, -most, most) - half - p)
    shunt = i_s - i_r + (short / v1 - short / v2).conjugate()
    return Demand((i_s + i_r) / 2, shunt, 2 * half, cut)


def with_susceptance(
    state: State, settings: Settings, around: Surroundings, wanted: Demand, step_s: Scalar
) -> State:
    """A continuous shunt moves towards the B that is wanted. A bank is switched between spans."""
    running, regulating = state.stage == int(HpfcStage.RUNNING), settings.mode == int(HpfcMode.V)
    error = (settings.v1 + settings.v2) / 2 - abs(state.v1)
    bypassed = state.b + regulating * error / _tuned(abs(around.mean.by_shunt), settings)
    b_wanted = casadi.if_else(running, _sparing(state, settings, wanted.shunt), bypassed)
    b_wanted = casadi.if_else(abs(state.v1 + state.v2) / 2 > _FAULTED_PU, b_wanted, state.b)
    moved = state.b + (b_wanted - state.b) * approach(step_s, settings.voltage_time_s)
    moves = (settings.b_step == 0) * (running + regulating)
    b = casadi.if_else(moves, clip(moved, settings.b_low, settings.b_high), state.b)
    return replace(state, b=b, b_wanted=b_wanted)


def _sparing(state: State, settings: Settings, shunt: Phasor) -> Scalar:
    """The B that carries this current with the least series voltage, as in the power flow."""
    ray = state.v_shunt.direction()
    one, two = state.v1.dot(ray), state.v2.dot(ray)
    gap = casadi.if_else(one == two, 1, 2 * (one - two))
    equidistant = (state.v1.dot(state.v1) - state.v2.dot(state.v2)) / gap
    distance = clip(equidistant, casadi.fmin(one, two), casadi.fmax(one, two))
    current = (shunt - settings.leak * (state.v1 + state.v2) / 2).dot(ray * Phasor(0, 1))
    best = casadi.if_else(distance > 0, current / distance, settings.b_high)
    return clip(best, settings.b_low, settings.b_high) + settings.b_bias


def _powers(state: State, settings: Settings) -> tuple[Phasor, Phasor]:
    """Into terminal 1, and out of terminal 2."""
    half = (Phasor(0, state.b) * state.v_shunt + settings.leak * (state.v1 + state.v2) / 2) / 2
    i_s, i_r = state.through + half, state.through - half
    return state.v1 * i_s.conjugate(), state.v2 * i_r.conjugate()


def _tuned(impedance: Scalar, settings: Settings) -> Scalar:
    return casadi.fmax(impedance, _STIFFEST_PU / settings.i_max)
