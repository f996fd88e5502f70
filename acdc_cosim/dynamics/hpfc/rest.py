"""A device at rest in a power flow, and the settings that keep it there until its orders change.

Those differ from its set-points where a limit moved it, where another holds its voltage, and where
the power flow did not enforce its limits.
"""

from cmath import rect
from dataclasses import replace
from math import radians

from ...devices.hpfc.shunt import best_continuous
from ...network.elements import HpfcMode
from ...network.elements.facts import CONVERTING
from ...network.state import HpfcStage, HpfcState
from .records import Settings, State

# One that starts at a limit gets this much room, so that rounding errors do not saturate it.
_ROOM = 1.001
# The power flow's stand-in for the voltage across an open shunt that carries a current is beyond.
_WILDEST_PU = 100
_ORDERS = "mode", "connected", "holds_share", "p", "share", "v1", "v2", "q1", "q2", "i_max", "v_max"
_BANK = "b_low", "b_high", "bank_wish"


def at_rest(
    first: Settings, solved: HpfcState, row: int, v1: complex, v2: complex, base_mva: float
) -> tuple[State, Settings]:
    """The state lacks its Norton equivalent. `first` are the settings by the set-points."""
    if not (v1 and v2):
        return State(), first
    p, q1, q2, b = (
        float(solved[name][row]) / base_mva for name in ("p_mw", "q1_mvar", "q2_mvar", "b_mvar")
    )
    i_s, i_r = (complex(p, q1) / v1).conjugate(), (complex(p, q2) / v2).conjugate()
    mean, mode = (v1 + v2) / 2, int(solved.mode[row])
    state = State(v1=v1, v2=v2, v1_sensed=v1, v2_sensed=v2, through=(i_s + i_r) / 2, v_shunt=mean)
    state = replace(state, b=b, b_wanted=b, bank_wish=first.bank_wish)
    resting = replace(first, mode=mode, cause=int(solved.limit[row]), b_fixed=b)
    resting = replace(resting, p=p, q1=q1, q2=q2, v1=abs(v1), v2=abs(v2))
    if mode not in CONVERTING:
        return state, resting

    v_shunt = rect(solved.v_shunt_pu[row], radians(solved.v_shunt_deg[row]))
    v_shunt = v_shunt if abs(v_shunt) < _WILDEST_PU else mean
    carried = 1j * b * v_shunt
    v_max = max(first.v_max, _ROOM * abs(v1 - v_shunt), _ROOM * abs(v2 - v_shunt))
    i_max = max(first.i_max, _ROOM * abs(i_s), _ROOM * abs(i_r))
    state = replace(state, v_shunt=v_shunt, p_ref=p, q1_ref=q1, q2_ref=q2)
    return replace(state, stage=HpfcStage.RUNNING, v_dc=1), replace(
        resting,
        holds_voltages=mode == HpfcMode.PVV,
        share=solved.share_pct[row] / 100,
        leak=(i_s - i_r - carried) / mean,
        offset_at_rest=(v_shunt - mean) * abs(mean) / mean,
        b_bias=b - best_continuous(v1, v2, carried, first.b_low, first.b_high),
        v_max=v_max,
        i_max=i_max,
        v_switched_max=v_max + abs(first.filter) * i_max,
        i_bypass=first.i_bypass * i_max / first.i_max,
    )


def in_force(ordered: Settings, first: Settings, resting: Settings) -> Settings:
    if any(getattr(ordered, name) != getattr(first, name) for name in _ORDERS):
        return ordered
    return replace(resting, **{name: getattr(ordered, name) for name in _BANK})
