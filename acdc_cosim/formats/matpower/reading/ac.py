"""MATPOWER's `bus`, `gen` and `branch`."""

import numpy as np

from ....network.elements import Branches, Buses, Generators, Loads, ReactiveControl
from ...matlab.table import MatlabTable
from ...rivals import held_voltages_pu
from ..columns import ISOLATED, PQ, PV, RAMP_MINUTES, SLACK
from .parts import Part


def read_buses(bus: MatlabTable) -> Buses:
    bus.refuse(
        np.isinf(bus["type"]),
        "MatACDC's infinite buses are not supported; give this one type 3 and a generator",
    )
    kind = bus.choices("type", (PQ, PV, SLACK, ISOLATED))
    return Buses.build(
        len(bus),
        id=bus.integers("bus_i"),
        slack=kind == SLACK,
        base_kv=bus["baseKV"],
        area=bus.integers("area"),
        zone=bus.integers("zone"),
        g_mw=bus["Gs"],
        b_mvar=bus["Bs"],
        vm_pu=bus["Vm"],
        va_deg=bus["Va"],
        vm_min_pu=bus["Vmin"],
        vm_max_pu=bus["Vmax"],
        in_service=kind != ISOLATED,
    )


def read_loads(bus: MatlabTable) -> Part:
    bus = bus.take((bus["Pd"] != 0) | (bus["Qd"] != 0))
    at = bus.integers("bus_i")
    return Part(Loads.build(len(bus), bus=at, p_set_mw=bus["Pd"], q_set_mvar=bus["Qd"]), bus)


def read_generators(gen: MatlabTable, bus: MatlabTable) -> Generators:
    at = gen.integers("bus")
    at_pq_bus = np.isin(at, bus.integers("bus_i")[bus["type"] == PQ])
    factors = gen.get("apf", 0)
    ramps = [gen.get(name, 0) * (60 / minutes) for name, minutes in RAMP_MINUTES.items()]
    generators = Generators.build(
        len(gen),
        bus=at,
        p_set_mw=gen["Pg"],
        q_set_mvar=gen["Qg"],
        vm_set_pu=np.where(at_pq_bus & (gen["Vg"] <= 0), 1, gen["Vg"]),
        reactive_control=np.where(at_pq_bus, ReactiveControl.Q, ReactiveControl.V),
        p_min_mw=gen["Pmin"],
        p_max_mw=gen["Pmax"],
        q_min_mvar=gen["Qmin"],
        q_max_mvar=gen["Qmax"],
        ramp_mw_per_h=np.select([ramp > 0 for ramp in ramps], ramps, np.inf),
        participation=factors if factors.any() else np.nan,
        in_service=gen["status"] > 0,
    )
    held_pu = held_voltages_pu(generators.take(slice(None, None, -1)))[::-1]
    gen.warn(
        held_pu != generators.vm_set_pu,
        "generator",
        "it takes the Vg of the last generator at its bus, as in MATPOWER",
    )
    return generators.changed(vm_set_pu=held_pu)


def read_branches(branch: MatlabTable) -> Branches:
    low, high = branch.get("angmin", 0), branch.get("angmax", 0)
    unlimited = (low == 0) & (high == 0)
    return Branches.build(
        len(branch),
        from_bus=branch.integers("fbus"),
        to_bus=branch.integers("tbus"),
        r_pu=branch["r"],
        x_pu=branch["x"],
        b_pu=branch["b"],
        ratio=branch.nonzero("ratio", 1),
        shift_deg=branch["angle"],
        rating_mva=branch.nonzero("rateA", np.inf),
        angle_min_deg=np.where(unlimited | (low <= -360), -np.inf, low),
        angle_max_deg=np.where(unlimited | (high >= 360), np.inf, high),
        in_service=branch["status"] > 0,
    )
