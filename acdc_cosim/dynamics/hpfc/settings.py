"""What each device is told to do, from the network in force and the power flow it started at."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...devices.hpfc.shunt import best_continuous
from ...network.corridors import can_share
from ...network.elements import HpfcActiveControl, HpfcMode
from ...network.elements.facts import CONVERTING
from ...network.model import Network
from ...network.state import HpfcLimit, HpfcState
from ...network.table import NONE
from ...network.topology import only_paths
from .records import Settings, State

# One that starts at a limit gets this much room, so that rounding errors do not saturate it.
_ROOM = 1.001
_ORDERS = "mode", "connected", "holds_share", "p", "share", "v1", "v2", "q1", "q2"


def ordered(network: Network) -> list[Settings]:
    """By the set-points and ratings alone."""
    table, buses, base = network.hpfcs, network.buses, network.base_mva
    ends = (buses.in_service[buses.rows_of(table[end])] for end in ("from_bus", "to_bus"))
    connected = np.logical_and(*ends)
    only_path = only_paths(network) & connected
    mode = np.where(only_path, HpfcMode.V, table.first_mode) * connected
    b_low, b_high = table.b_range_mvar
    own_filter = table.filter_r_pu + 1j * table.filter_x_pu
    impedance = own_filter * table.v_series_max_pu / table.i_max_pu
    wish_mvar = table.b_min_mvar + table.bank_step_set * table.step_mvar
    columns = {
        "mode": mode,
        "cause": only_path * HpfcLimit.ONLY_PATH,
        "connected": connected,
        "holds_share": (table.active_control == HpfcActiveControl.SHARE) & can_share(network),
        "holds_v1": mode == HpfcMode.PVV,
        "holds_v2": mode == HpfcMode.PVV,
        "p": table.p_set_mw / base,
        "share": table.share_set_pct / 100,
        "v1": table.v1_set_pu,
        "v2": table.v2_set_pu,
        "q1": table.q1_set_mvar / base,
        "q2": table.q2_set_mvar / base,
        "b_low": b_low / base,
        "b_high": b_high / base,
        "b_fixed": b_high / base,
        "b_step": table.step_mvar / base * (table.bank_steps > 0),
        "bank_wish": np.where(table.bank_step_set == NONE, NONE, wish_mvar / base),
        "i_max": table.i_max_pu,
        "v_max": table.v_series_max_pu,
        "i_bypass": table.i_max_pu * table.bypass_current_pct / 100,
        "v_switched_max": table.v_series_max_pu * (1 + abs(own_filter)),
        "opens": (table.v_series_max_pu >= 1) & (b_high > 0),
        "filter": impedance,
        "inductance_s": impedance.imag / (2 * np.pi * network.frequency_hz),
    }
    for name in "dwell_s", "current_time_s", "voltage_time_s", "dc_time_s", "dc_energy_s":
        columns[name] = table[name]
    rows = zip(*(each.tolist() for each in columns.values()), strict=True)
    return [Settings(**dict(zip(columns, row, strict=True))) for row in rows]


class Rest:
    """A device's place in the first power flow, which it keeps until its orders change.

    The two differ where a limit moved it, where another holds its voltage, and where the power
    flow did not enforce its limits.
    """

    def __init__(
        self,
        first: Settings,
        solved: HpfcState,
        row: int,
        state: State,
        shunt: complex,
        base: float,
    ) -> None:
        self._orders, mode = _orders(first), int(solved.mode[row])
        self._changes: dict[str, complex] = {}
        self._needs: Sequence[float] = 0, 0
        if mode == HpfcMode.OFF:
            return
        self._changes = {
            "mode": mode,
            "cause": int(solved.limit[row]),
            "holds_v1": mode == HpfcMode.PVV,
            "holds_v2": mode == HpfcMode.PVV,
            "p": solved.p_mw[row] / base,
            "share": solved.share_pct[row] / 100,
            "v1": abs(state.v1),
            "v2": abs(state.v2),
            "q1": solved.q1_mvar[row] / base,
            "q2": solved.q2_mvar[row] / base,
            "b_fixed": state.b,
        }
        if mode not in CONVERTING:
            return
        mean, carried = (state.v1 + state.v2) / 2, 1j * state.b * state.v_shunt
        best = best_continuous(state.v1, state.v2, carried, first.b_low, first.b_high)
        self._changes |= {
            "leak": (shunt - carried) / mean,
            "offset_at_rest": (state.v_shunt - mean) * abs(mean) / mean,
            "b_bias": state.b - best,
        }
        series = max(abs(state.v1 - state.v_shunt), abs(state.v2 - state.v_shunt))
        self._needs = _ROOM * series, _ROOM * max(solved.is_pu[row], solved.ir_pu[row])

    def __call__(self, settings: Settings) -> Settings:
        if _orders(settings) != self._orders:
            return settings
        v_max, i_max = map(max, (settings.v_max, settings.i_max), self._needs)
        return replace(
            settings,
            **self._changes,
            v_max=v_max,
            i_max=i_max,
            v_switched_max=settings.v_switched_max
            + v_max
            - settings.v_max
            + abs(settings.filter) * (i_max - settings.i_max),
            i_bypass=settings.i_bypass * i_max / settings.i_max,
        )


def _orders(settings: Settings) -> list[float]:
    return [getattr(settings, name) for name in _ORDERS]
