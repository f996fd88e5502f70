"""What each device is told to do, by its set-points and ratings."""

import numpy as np

from ...network.corridors import can_share
from ...network.elements import HpfcActiveControl, HpfcMode
from ...network.model import Network
from ...network.state import HpfcLimit
from ...network.table import NONE
from ...network.topology import only_paths
from .records import Settings


def ordered(network: Network) -> list[Settings]:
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
        "holds_voltages": mode == HpfcMode.PVV,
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
