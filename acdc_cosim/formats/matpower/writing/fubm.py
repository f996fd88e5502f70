"""MATPOWER-FUBM's `bus` and `branch`, which hold the DC elements too."""

import numpy as np

from ....network.elements import (
    ActiveControl,
    ConverterReactiveControl,
    End,
    ShiftControl,
    TapControl,
)
from ....network.elements.dc import HOLDING_V_DC
from ....network.model import Network
from ....network.table import NONE, Floats, Ints
from ...matlab.output import Fields, Matrix
from .. import columns
from .ac import Values, branch_values, bus_values, rating

_NO_CONTROLS: Values = {"TAP_MAX": 1, "TAP_MIN": 1, "K2": 1, "SH_MIN": -360, "SH_MAX": 360}
_PLAIN_ROW: Values = _NO_CONTROLS | {"angmin": -360, "angmax": 360}


def fubm_fields(network: Network) -> Fields:
    buses, branches = network.buses, network.branches
    numbers = _dc_bus_numbers(network)
    bus = Matrix.of(len(buses), columns.BUS, bus_values(network, is_fubm=True))
    bus = _placed(bus, buses.dc_bus, network.dc_buses.id, _dc_bus_values(network, numbers))
    values = _NO_CONTROLS | branch_values(branches) | _transformer_controls(network)
    values |= {"GSW": branches.g_from_pu, "BEQ": branches.b_eq_pu}
    branch = Matrix.of(len(branches), columns.FUBM_BRANCH, values)
    for table, values in [
        (network.converters, _vsc_values(network, numbers)),
        (network.dc_lines, _dc_line_values(network, numbers)),
    ]:
        stand_ins = np.resize(branches[table.kind], len(branch.values))
        stand_ins[len(branches) :] = NONE
        branch = _placed(branch, stand_ins, table.ids, _PLAIN_ROW | values)
    return {"bus": bus, "branch": branch}


def _placed(matrix: Matrix, stand_ins: Ints, ids: Ints, values: Values) -> Matrix:
    """Each element takes the row of its stand-in, or else a new one."""
    rows = list(matrix.values)
    row_of = {number: row for row, number in enumerate(stand_ins)}
    for number, new in zip(ids, Matrix.of(len(ids), matrix.columns, values).values, strict=True):
        if number in row_of:
            rows[row_of[number]] = new
        else:
            rows.append(new)
    return Matrix(matrix.columns, np.reshape(rows, (-1, matrix.values.shape[1])))


def _dc_bus_numbers(network: Network) -> Ints:
    """AC and DC buses share one range of numbers. Where they clash, DC buses move above all."""
    buses, ids = network.buses, network.dc_buses.id
    clash = np.isin(ids, buses.id[buses.dc_bus == NONE]).any()
    return ids + clash * 10 ** len(str(buses.id.max()))


def _dc_bus_values(network: Network, numbers: Ints) -> Values:
    buses, stand_ins = network.dc_buses, network.buses.take(network.buses.dc_bus != NONE)
    area, zone = np.ones((2, len(buses)))
    at = buses.rows_of(stand_ins.dc_bus)
    area[at], zone[at] = stand_ins.area, stand_ins.zone
    return {
        "bus_i": numbers,
        "type": columns.PQ,
        "Pd": buses.load_mw,
        "area": area,
        "Vm": buses.v_pu,
        "baseKV": buses.base_kv,
        "zone": zone,
        "Vmax": buses.v_max_pu,
        "Vmin": buses.v_min_pu,
    }


def _active(set_point: Floats) -> Floats:
    """A set-point of exactly 0 would turn its control off."""
    return np.where(set_point == 0, 1e-13, set_point)


def _transformer_controls(network: Network) -> Values:
    """Those that hold what FUBM's can: a voltage or Q at the to end, P at the from end."""
    taps, shifters = network.tap_changers, network.phase_shifters
    taps = taps.take(
        (taps.control != TapControl.FIXED) & (taps.end == End.TO) & (taps.regulated_bus == NONE)
    )
    shifters = shifters.take((shifters.control == ShiftControl.P) & (shifters.end == End.FROM))
    values: Values = {}
    for name, device, column in [
        ("VT_SET", taps, np.where(taps.control == TapControl.V, taps.vm_set_pu, 0)),
        ("QT", taps, np.where(taps.control == TapControl.Q, _active(taps.q_set_mvar), 0)),
        ("TAP_MIN", taps, taps.ratio_min),
        ("TAP_MAX", taps, taps.ratio_max),
        ("PF", shifters, _active(shifters.p_set_mw)),
        ("SH_MIN", shifters, shifters.shift_min_deg),
        ("SH_MAX", shifters, shifters.shift_max_deg),
    ]:
        values[name] = filled = np.full(len(network.branches), _NO_CONTROLS.get(name, 0), float)
        filled[device["branch"] - 1] = column
    return values


def _dc_line_values(network: Network, numbers: Ints) -> Values:
    lines, rows_of = network.dc_lines, network.dc_buses.rows_of
    return {
        "fbus": numbers[rows_of(lines.from_bus)],
        "tbus": numbers[rows_of(lines.to_bus)],
        "r": lines.r_pu / lines.poles,
        "rateA": rating(lines.rating_mw),
        "status": lines.in_service,
    }


@np.errstate(divide="ignore")  # a limit of 0 on the modulation is none on its inverse
def _vsc_values(network: Network, numbers: Ints) -> Values:
    vsc, base_mva = network.converters, network.base_mva
    control, holds_v_dc = vsc.active_control, np.isin(vsc.active_control, HOLDING_V_DC)
    on_ac_side = np.isin(control, (ActiveControl.P, ActiveControl.DROOP_AC))
    p_mw = np.where(on_ac_side, vsc.p_set_mw, vsc.p_dc_set_mw)
    holds_p = np.isin(control, (ActiveControl.P, ActiveControl.P_DC, ActiveControl.P_DC_AND_V_DC))
    moves_shift = holds_p | vsc.droops
    by_voltage = ConverterReactiveControl.V, ConverterReactiveControl.V_DROOP
    holds_v = np.isin(vsc.reactive_control, by_voltage)
    holds_q = vsc.reactive_control == ConverterReactiveControl.Q
    return {
        "fbus": numbers[network.dc_buses.rows_of(vsc.dc_bus)],
        "tbus": vsc.bus,
        "r": vsc.reactor_r_pu + vsc.transformer_r_pu,
        "x": vsc.reactor_x_pu + vsc.transformer_x_pu,
        "rateA": rating(vsc.rating_mva),
        "ratio": 1 / vsc.modulation_set,
        "angle": vsc.shift_set_deg,
        "status": vsc.in_service,
        "PF": np.select([holds_p, vsc.droops], [_active(p_mw), p_mw], 0),
        "QT": np.where(holds_q, _active(-vsc.q_set_mvar), 0),
        "VF_SET": np.where(holds_v_dc | vsc.droops, vsc.v_dc_set_pu, 0),
        "VT_SET": np.where(holds_v, vsc.vm_set_pu, 0),
        "TAP_MAX": np.where(holds_v | holds_q, 1 / vsc.modulation_min, 1),
        "TAP_MIN": np.where(holds_v | holds_q, 1 / vsc.modulation_max, 1),
        "CONV": np.select(
            [holds_v_dc, control == ActiveControl.DROOP_AND_B, vsc.droops],
            [columns.TYPE_II, columns.TYPE_III_SLACK, columns.TYPE_III],
            columns.TYPE_I,
        ),
        "BEQ": vsc.b_set_mvar / base_mva,
        "BEQ_MIN": vsc.b_min_mvar / base_mva,
        "BEQ_MAX": vsc.b_max_mvar / base_mva,
        "SH_MIN": np.where(moves_shift, vsc.shift_min_deg, -360),
        "SH_MAX": np.where(moves_shift, vsc.shift_max_deg, 360),
        "GSW": vsc.loss_g_pu,
        "ALPHA1": vsc.loss_a_mw / base_mva,
        "ALPHA2": vsc.loss_b_pu,
        "ALPHA3": vsc.loss_c_rectifying_pu,
        "KDP": np.where(vsc.droops, 1 / (vsc.droop_pu_per_mw * base_mva), 0),
    }
