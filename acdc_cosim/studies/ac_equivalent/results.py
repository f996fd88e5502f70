"""From the optimum of the equivalent back to the user's network."""

from dataclasses import replace

import numpy as np

from ...devices.converter import loading_pct
from ...network.state import ConverterState, DcBusState, DcLineState, State
from ...network.table import Floats
from ..whole_state import whole_state
from .angles import Angles
from .circuit import Circuit
from .estimate import Point


def original_state(circuit: Circuit, angles: Angles, point: Point, found: State) -> State:
    network, va = circuit.stations.network, np.radians(found.buses.va_deg)
    tables = found.tables()
    for name in "buses", "loads", "generators", "branches":
        tables[name] = tables[name].take(slice(len(getattr(network, name))))
    turns, farms, at = angles.turns(va), network.wind_farms, circuit.stations.at
    dc_buses, dc_lines = found.buses.take(circuit.dc_buses), found.branches.take(circuit.dc_lines)
    ec_angle = va[circuit.inner] - va[circuit.bus_meter.copy] + va[at] + turns[at]
    tables |= {
        "buses": tables["buses"].changed(va_deg=tables["buses"]["va_deg"] + np.degrees(turns)),
        "wind_farms": found.wind_farms.changed(bus=farms.bus, dc_bus=farms.dc_bus),
        "dc_buses": DcBusState.build(
            len(dc_buses),
            id=network.dc_buses.id,
            v_pu=dc_buses.vm_pu,
            price_per_mwh=dc_buses.price_per_mwh,
        ),
        "dc_lines": DcLineState.build(
            len(dc_lines),
            **{end: network.dc_lines[end] for end in ("from_bus", "to_bus")},
            **{name: dc_lines[name] for name in ("p_from_mw", "p_to_mw", "loading_pct")},
        ),
        "converters": _converters(circuit, point, ec_angle, angles.shifts(va)),
    }
    state = whole_state(network, found.wind_farms.changed(p_mw=0), **tables)
    return replace(state, objective=found.objective)


def _converters(circuit: Circuit, point: Point, ec_angle: Floats, shift: Floats) -> ConverterState:
    stations, table = circuit.stations, circuit.stations.table
    every, base = stations.network.converters, stations.network.base_mva
    s_mva, sc_mva, p_dc_mw = point.s * base, point.sc * base, point.p_dc * base
    used = np.abs(point.sc) / point.ec, np.abs(s_mva), np.abs(sc_mva)
    of_running = {
        "p_mw": s_mva.real,
        "q_mvar": s_mva.imag,
        "p_dc_mw": p_dc_mw,
        "loss_mw": p_dc_mw - s_mva.real,
        "pc_mw": sc_mva.real,
        "qc_mvar": sc_mva.imag,
        "ec_pu": point.ec,
        "ec_deg": np.degrees(ec_angle),
        "modulation": point.ec / point.v_dc,
        "shift_deg": np.degrees(shift),
        "b_mvar": sc_mva.imag / np.where(table.b_at_dc, point.v_dc, point.ec) ** 2,
        "loading_pct": loading_pct(table, True, *used, p_dc_mw),
    }
    rows, count = np.flatnonzero(stations.running), len(every)
    return ConverterState.build(
        count,
        bus=every.bus,
        dc_bus=every.dc_bus,
        control=stations.roles.control,
        **{name: np.bincount(rows, values, count) for name, values in of_running.items()},
    )
