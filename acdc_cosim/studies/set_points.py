"""From an optimum to the set-points under which the power flow arrives at it."""

import numpy as np

from ..network.elements import HpfcMode
from ..network.model import Network, with_columns
from ..network.state import State
from ..network.table import Columns, Floats

# An interior-point optimum stays a hair below an active bound.
_UNCURTAILED_MW = 1e-3


def set_points(network: Network, optimum: State) -> Columns:
    """Every set-point is given, so that any control mode gets there."""
    buses, farms = network.buses, network.wind_farms
    converters, hpfcs = optimum.converters, optimum.hpfcs
    vm_pu = optimum.buses.vm_pu
    v_dc_pu = optimum.dc_buses.v_pu[network.dc_buses.rows_of(converters.dc_bus)]
    # A farm that need not be curtailed follows the wind until the next dispatch.
    curtailed = optimum.wind_farms.p_mw < farms.usable_mw - _UNCURTAILED_MW
    return {
        "generator.p_set_mw": optimum.generators.p_mw,
        "generator.q_set_mvar": optimum.generators.q_mvar,
        "generator.vm_set_pu": _or_nominal(vm_pu[buses.rows_of(optimum.generators.bus)]),
        "wind.p_set_mw": np.where(curtailed, optimum.wind_farms.p_mw, farms.rating_mw),
        "converter.p_set_mw": converters.p_mw,
        "converter.q_set_mvar": converters.q_mvar,
        "converter.vm_set_pu": _or_nominal(vm_pu[buses.rows_of(converters.bus)]),
        "converter.p_dc_set_mw": converters.p_dc_mw,
        "converter.v_dc_set_pu": _or_nominal(v_dc_pu),
        "hpfc.p_set_mw": hpfcs.p_mw,
        "hpfc.v1_set_pu": _or_nominal(hpfcs.v1_pu),
        "hpfc.v2_set_pu": _or_nominal(hpfcs.v2_pu),
        "hpfc.q1_set_mvar": hpfcs.q1_mvar,
        "hpfc.q2_set_mvar": hpfcs.q2_mvar,
    }


def with_reserves(network: Network, voltage_pu: float, loading: float, hpfc: float) -> Network:
    """Narrower limits, which leave room for what changes between two dispatches."""

    def narrowed(kind: str, low: str, high: str, by: Floats | float) -> Columns:
        table = network.table(kind)
        by = np.minimum(by, (table[high] - table[low]) / 2)
        return {f"{kind}.{low}": table[low] + by, f"{kind}.{high}": table[high] - by}

    hpfcs = network.hpfcs
    adjustable = hpfcs.first_mode != HpfcMode.Z
    shunt_mvar = adjustable * hpfc * (hpfcs.b_max_mvar - hpfcs.b_min_mvar) / 2
    return with_columns(
        network,
        {
            **narrowed("bus", "vm_min_pu", "vm_max_pu", voltage_pu),
            **narrowed("dc_bus", "v_min_pu", "v_max_pu", voltage_pu),
            **narrowed("converter", "ec_min_pu", "ec_max_pu", voltage_pu),
            **narrowed("hpfc", "b_min_mvar", "b_max_mvar", shunt_mvar),
            "branch.rating_mva": network.branches.rating_mva * (1 - loading),
            "dc_line.rating_mw": network.dc_lines.rating_mw * (1 - loading),
            "converter.i_max_pu": network.converters.i_max_pu * (1 - loading),
            "hpfc.i_max_pu": hpfcs.i_max_pu * (1 - loading),
            "hpfc.v_series_max_pu": hpfcs.v_series_max_pu * (1 - hpfc),
        },
    )


def _or_nominal(v_pu: Floats) -> Floats:
    """A de-energised element must come back to a usable voltage."""
    return np.where(v_pu > 0, v_pu, 1.0)
