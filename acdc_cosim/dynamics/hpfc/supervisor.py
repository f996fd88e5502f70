"""What a device switches: its start-up stages, its protective bypass and its bank.

All of it happens between spans, and on what is known by then. Otherwise the exchange with the
network could go back and forth over a threshold for ever.
"""

from typing import NamedTuple

from ...network.elements import HpfcMode
from ...network.elements.facts import CONVERTING
from ...network.state import HpfcStage
from ...network.table import NONE
from .dc_link import CHARGED_PU
from .records import Settings, State

_BYPASS_PU = 1e6
_DIODES_S, _WAITING_S = 0.5, 0.15
_LINK_BAND_PU = 0.6, 1.3
# It leaves the protective bypass after this long above this voltage and below this share of the
# current that trips it.
_CALM_S, _CALM_PU, _CALM_CURRENT = 0.1, 0.7, 0.8
# A bank moves once the susceptance that it wants has been this many steps away for this long.
_BANK_STEPS, _BANK_DELAY_S = 0.6, 0.5
_ROUNDING_S = 1e-9


class Terminals(NamedTuple):
    """`loop` is the impedance between the two, with the device's Norton admittances."""

    live: bool
    v1: complex
    v2: complex
    loop: complex


def protect(state: State, settings: Settings, at: Terminals) -> None:
    """Bypass the converters if no voltage that they have could hold the current down."""
    if state.stage and at.live and _least_current(state, settings, at) > settings.i_bypass:
        _trip(state)


def supervise(state: State, settings: Settings, at: Terminals) -> None:
    before = state.b, state.stage
    if not at.live or settings.mode not in CONVERTING:
        state.stage, state.tripped, state.v_dc = HpfcStage.OFF, False, 0
    elif state.stage:
        _go_on(state, settings)
    else:
        _leave_bypass(state, settings, at)
    _set_shunt(state, settings, at)
    if state.stage == HpfcStage.DIODES != before[1] and settings.opens:
        state.through = state.v_shunt = 0j
    across, beside = _admittances(state, settings)
    # A shunt that moves is left to the source currents for a while, which saves factorisations.
    stale = abs(beside - state.b_beside) > 0.1 * settings.b_high
    if stale or across != state.b_across or (state.b, state.stage) != before:
        renew_norton(state, settings)


def renew_norton(state: State, settings: Settings) -> None:
    """The equivalent that carries the present currents at the present voltages."""
    state.b_across, state.b_beside = _admittances(state, settings)
    shunt, drop = 1j * state.b * state.v_shunt, state.v1 - state.v2
    if state.stage == HpfcStage.RUNNING:
        shunt += settings.leak * (state.v1 + state.v2) / 2
    elif not state.stage:
        shunt, drop = 1j * state.b * state.v1, 0
    rest = (state.through - 1j * state.b_across * drop) * settings.connected
    state.source_1 = 1j * state.b_beside * state.v1 - shunt / 2 - rest
    state.source_2 = rest - shunt / 2


def stiffness(state: State, settings: Settings) -> float:
    """How far Vm follows a jump of the terminal voltages: large converters keep it off."""
    return 1 - min(settings.v_max, 1) if state.stage else 1


def _admittances(state: State, settings: Settings) -> tuple[float, float]:
    """Those that the network should meet at the instant of a fault.

    Small converters saturate at once and are nearly a bypass. Large ones hold their currents.
    """
    across = settings.i_max / settings.v_max if state.stage else _BYPASS_PU * settings.connected
    return -across, state.b * stiffness(state, settings)


def _go_on(state: State, settings: Settings) -> None:
    stage, (lowest, highest) = state.stage, _LINK_BAND_PU
    half = 0.5j * state.b * state.v_shunt
    overloaded = max(abs(state.through + half), abs(state.through - half)) > settings.i_bypass
    if overloaded or (stage == HpfcStage.RUNNING and not lowest < state.v_dc < highest):
        _trip(state)
    elif (
        (stage == HpfcStage.DIODES and _has_lasted(state, _DIODES_S))
        or (stage == HpfcStage.CHARGING and state.v_dc > CHARGED_PU - 0.002)
        or (stage == HpfcStage.WAITING and _has_lasted(state, _WAITING_S))
    ):
        _enter(state, HpfcStage(stage + 1))


def _leave_bypass(state: State, settings: Settings, at: Terminals) -> None:
    calm = min(abs(at.v1), abs(at.v2)) > _CALM_PU
    if not (calm and _least_current(state, settings, at) < _CALM_CURRENT * settings.i_bypass):
        _trip(state)
    elif not state.tripped or _has_lasted(state, _CALM_S):
        lowest, highest = _LINK_BAND_PU
        if lowest < state.v_dc < highest:
            _enter(state, HpfcStage.RUNNING)
        else:
            _enter(state, HpfcStage.DIODES)
            state.v_dc = 0


def _least_current(state: State, settings: Settings, at: Terminals) -> float:
    bypassed = state.source_2 + (at.v1 - at.v2) / at.loop
    return abs(bypassed) - 2 * settings.v_max * abs(1 / at.loop - 1j * state.b_across)


def _trip(state: State) -> None:
    state.stage, state.stage_s, state.tripped = HpfcStage.OFF, 0, True


def _enter(state: State, stage: HpfcStage) -> None:
    state.stage, state.stage_s, state.tripped = stage, 0, False
    half = 0.5j * state.b * state.v_shunt
    sent = state.v1 * (state.through + half).conjugate()
    state.p_ref, state.q1_ref = sent.real, sent.imag
    state.q2_ref = (state.v2 * (state.through - half).conjugate()).imag


def _has_lasted(state: State, time_s: float) -> bool:
    return bool(state.stage_s > time_s - _ROUNDING_S)


def _set_shunt(state: State, settings: Settings, at: Terminals) -> None:
    if settings.mode == HpfcMode.OFF or not at.live:
        state.b, state.bank_wish = 0, NONE
        return
    if settings.mode == HpfcMode.Z:
        state.b = settings.b_fixed
    elif settings.opens and 0 < state.stage < HpfcStage.RUNNING:
        state.b = settings.b_high
    elif settings.b_step:
        _move_bank(state, settings)
    state.b = min(max(state.b, settings.b_low), settings.b_high)


def _move_bank(state: State, settings: Settings) -> None:
    steps = (state.b_wanted - state.b) / settings.b_step
    hindered = state.limit or settings.mode == HpfcMode.V
    if settings.bank_wish not in (NONE, state.bank_wish):
        state.b = settings.bank_wish
    elif abs(steps) < _BANK_STEPS or not hindered:
        state.bank_off_s = 0
    elif state.bank_off_s > _BANK_DELAY_S - _ROUNDING_S and state.bank_dwell_s < _ROUNDING_S:
        b = min(max(state.b + round(steps) * settings.b_step, settings.b_low), settings.b_high)
        if abs(b - state.b) > settings.b_step / 2:
            state.b, state.bank_off_s, state.bank_dwell_s = b, 0, settings.dwell_s
    state.bank_wish = settings.bank_wish
