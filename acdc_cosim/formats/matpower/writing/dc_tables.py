"""`busdc`, `convdc` and `branchdc`, for PowerModelsACDC and for MatACDC."""

from dataclasses import replace

import numpy as np

from ....errors import InputError
from ....network.elements import ActiveControl, ConverterReactiveControl
from ....network.elements.dc import HOLDING_V_DC
from ....network.model import Network
from ....network.topology import dc_grids
from ...matlab.output import Fields, Matrix
from .. import columns
from .ac import Values, rating

# The losses are in kV and ohms, which needs some voltage. Any gives the same per-unit values back.
_UNKNOWN_BASE_KV = 100


def power_models_acdc_fields(network: Network) -> Fields:
    stations, values = network.converters, _station_values(network)
    # An open side of the box would raise Imax without end.
    reach_mva = stations.i_max_pu * network.base_mva
    box = {
        name: np.where(np.isinf(limit), np.copysign(reach_mva, -limit), -limit)
        for name, limit in {
            "Pacmax": stations.pc_min_mw,
            "Pacmin": stations.pc_max_mw,
            "Qacmax": stations.qc_min_mvar,
            "Qacmin": stations.qc_max_mvar,
        }.items()
    }
    on_ac_side = stations.active_control == ActiveControl.DROOP_AC
    values |= box | {
        "type_dc": np.where(on_ac_side, ActiveControl.DROOP_AC, values["type_dc"]),
        "transformer": np.any(
            [stations.transformer_r_pu, stations.transformer_x_pu, stations.transformer_ratio - 1],
            0,
        ),
        "tm": stations.transformer_ratio,
        "filter": stations.filter_b_pu != 0,
        "reactor": np.any([stations.reactor_r_pu, stations.reactor_x_pu], 0),
        "LossCrec": values["LossCinv"],
    }
    buses = _bus_values(network) | {"Pdc": network.dc_buses.load_mw}
    tables = {
        "busdc": Matrix.of(len(network.dc_buses), f"{columns.POWER_MODELS_BUSDC} Cdc", buses),
        "convdc": Matrix.of(len(stations), columns.POWER_MODELS_CONVDC, values),
        "branchdc": _lines(network),
    }
    named = {name: replace(table, marker="%column_names%") for name, table in tables.items()}
    return {"dcpol": _poles(network), **named}


def matacdc_fields(network: Network) -> Fields:
    buses, stations = network.dc_buses, network.converters
    at, slack = buses.rows_of(stations.dc_bus), np.isin(stations.active_control, HOLDING_V_DC)
    if len(shared := buses.id[np.bincount(at, minlength=len(buses)) > 1]):
        raise InputError(f"it has one converter at a DC bus, and DC bus {shared[0]} has more")
    ac_bus, v_pu = np.zeros(len(buses)), buses.v_pu.copy()
    ac_bus[at], v_pu[at[slack]] = stations.bus, stations.v_dc_set_pu[slack]
    bus_values = _bus_values(network) | {"busac_i": ac_bus, "Vdc": v_pu}
    station_columns = f"{columns.MATACDC_CONVDC} {columns.DROOP}"
    return {
        "baseMVAac": network.base_mva,
        "baseMVAdc": network.base_mva,
        "pol": _poles(network),
        "busdc": Matrix.of(len(buses), f"{columns.MATACDC_BUSDC} Cdc", bus_values),
        "convdc": Matrix.of(len(stations), station_columns, _station_values(network)),
        "branchdc": _lines(network),
    }


def _poles(network: Network) -> float:
    return float(network.dc_lines.poles.max(initial=1))


def _bus_values(network: Network) -> Values:
    buses = network.dc_buses
    return {
        "busdc_i": buses.id,
        "grid": np.unique(dc_grids(network), return_inverse=True)[1] + 1,
        "Vdc": buses.v_pu,
        "basekVdc": buses.base_kv,
        "Vdcmax": buses.v_max_pu,
        "Vdcmin": buses.v_min_pu,
    }


def _lines(network: Network) -> Matrix:
    lines = network.dc_lines
    values: Values = {
        "fbusdc": lines.from_bus,
        "tbusdc": lines.to_bus,
        "r": lines.r_pu * _poles(network) / lines.poles,
        "rateA": rating(lines.rating_mw),
        "status": lines.in_service,
    }
    return Matrix.of(len(lines), columns.BRANCHDC, values)


def _station_values(network: Network) -> Values:
    stations, base_mva = network.converters, network.base_mva
    base_kv = network.buses.base_kv[network.buses.rows_of(stations.bus)]
    base_kv = np.where(base_kv > 0, base_kv, _UNKNOWN_BASE_KV)
    base_ka = base_mva / (np.sqrt(3) * base_kv)
    control, on_dc_side = stations.active_control, stations.active_control == ActiveControl.P_DC
    by_voltage = ConverterReactiveControl.V, ConverterReactiveControl.V_DROOP
    return {
        "busdc_i": stations.dc_bus,
        "busac_i": stations.bus,
        "type_dc": np.select(
            [np.isin(control, HOLDING_V_DC), stations.droops],
            [ActiveControl.V_DC, ActiveControl.DROOP],
            ActiveControl.P,
        ),
        "type_ac": 1 + np.isin(stations.reactive_control, by_voltage),
        "P_g": np.where(on_dc_side, stations.p_dc_set_mw, stations.p_set_mw),
        "Q_g": stations.q_set_mvar,
        "Vtar": stations.vm_set_pu,
        "rtf": stations.transformer_r_pu,
        "xtf": stations.transformer_x_pu,
        "bf": stations.filter_b_pu,
        "rc": stations.reactor_r_pu,
        "xc": stations.reactor_x_pu,
        "basekVac": base_kv,
        "Vmmax": stations.ec_max_pu,
        "Vmmin": stations.ec_min_pu,
        "Imax": stations.i_max_pu,
        "status": stations.in_service,
        "LossA": stations.loss_a_mw,
        "LossB": stations.loss_b_pu * base_mva / base_ka,
        "LossCrec": stations.loss_c_inverting_pu * base_mva / base_ka**2,
        "LossCinv": stations.loss_c_rectifying_pu * base_mva / base_ka**2,
        "droop": stations.droop_pu_per_mw,
        "Pdcset": stations.p_dc_set_mw,
        "Vdcset": stations.v_dc_set_pu,
        "dVdcset": stations.dead_band_pu,
    }
