"""The columns of `bus`, `gen` and `branch`."""

import numpy as np
from numpy.typing import ArrayLike

from ....network.elements import Branches, ReactiveControl
from ....network.model import Network
from ....network.table import Floats, Ints
from ...rivals import held_voltages_pu
from .. import columns

Values = dict[str, ArrayLike]


def rating(values: Floats) -> Floats:
    return np.where(np.isinf(values), 0, values)


def bus_values(network: Network, *, is_fubm: bool = False) -> Values:
    """SVCs, and those shunts of a branch that the dialect has no column for, go to the buses."""
    buses, units = network.buses, network.generators
    loads = network.loads.take(network.loads.in_service)
    lines = network.branches.take(network.branches.in_service)
    svcs = network.svcs.take(network.svcs.in_service)

    def total(at: Ints, values: Floats) -> Floats:
        return np.bincount(buses.rows_of(at), values, len(buses)).astype(float)

    def shunt(at_from_pu: Floats, at_to_pu: Floats) -> Floats:
        both_pu = total(lines.from_bus, at_from_pu) + total(lines.to_bus, at_to_pu)
        return both_pu * network.base_mva

    moved = float(not is_fubm)
    b_from_pu = lines.b_from_pu + moved * lines.b_eq_pu / lines.ratio**2
    holds_voltage = np.isin(buses.id, units.bus[units.reactive_control == ReactiveControl.V])
    kinds = {columns.ISOLATED: ~buses.in_service, columns.SLACK: buses.slack}
    kinds[columns.PV] = holds_voltage
    return {
        "bus_i": buses.id,
        "type": np.select(list(kinds.values()), list(kinds), columns.PQ),
        "Pd": total(loads.bus, loads.p_set_mw),
        "Qd": total(loads.bus, loads.q_set_mvar),
        "Gs": buses.g_mw + shunt(moved * lines.g_from_pu, lines.g_to_pu),
        "Bs": buses.b_mvar + shunt(b_from_pu, lines.b_to_pu) + total(svcs.bus, svcs.b_set_mvar),
        "area": buses.area,
        "Vm": buses.vm_pu,
        "Va": buses.va_deg,
        "baseKV": buses.base_kv,
        "zone": buses.zone,
        "Vmax": buses.vm_max_pu,
        "Vmin": buses.vm_min_pu,
    }


def gen_values(network: Network) -> Values:
    units = network.generators
    return {
        "bus": units.bus,
        "Pg": units.p_set_mw,
        "Qg": units.q_set_mvar,
        "Qmax": units.q_max_mvar,
        "Qmin": units.q_min_mvar,
        "Vg": held_voltages_pu(units),
        "mBase": network.base_mva,
        "status": units.in_service,
        "Pmax": units.p_max_mw,
        "Pmin": units.p_min_mw,
        **{
            name: rating(units.ramp_mw_per_h) / (60 / n) for name, n in columns.RAMP_MINUTES.items()
        },
        "apf": 0 if np.isnan(units.participation).all() else units.weights,
    }


def branch_values(branches: Branches) -> Values:
    return {
        "fbus": branches.from_bus,
        "tbus": branches.to_bus,
        "r": branches.r_pu,
        "x": branches.x_pu,
        "b": branches.b_pu,
        "rateA": rating(branches.rating_mva),
        "ratio": np.where(branches.ratio == 1, 0, branches.ratio),
        "angle": branches.shift_deg,
        "status": branches.in_service,
        "angmin": branches.angle_min_deg.clip(-360),
        "angmax": branches.angle_max_deg.clip(max=360),
    }
