"""MatACDC's DC file, in its meaning."""

from collections.abc import Mapping

import numpy as np

from ....network.elements import ActiveControl, ConverterReactiveControl, Converters
from ....network.groups import components, first_by_rank
from ....network.table import Bools, Ints
from ...matlab.table import MatlabTable
from ...matlab.variable import Variable
from .. import columns
from .dc_tables import read_dc_buses, read_dc_lines, read_stations
from .parts import Part

VARIABLES = ("baseMVAac", "baseMVAdc", "pol", "busdc", "convdc", "branchdc")


def read_matacdc(found: Mapping[str, Variable], ac_bus: MatlabTable, base_mva: float) -> list[Part]:
    bus = MatlabTable(found["busdc"], columns.MATACDC_BUSDC)
    converter = MatlabTable(found["convdc"], columns.MATACDC_CONVDC, columns.DROOP)
    line = MatlabTable(found["branchdc"], columns.BRANCHDC)
    for table, name in (converter, "busdc_i"), (line, "fbusdc"), (line, "tbusdc"):
        table.refuse(~np.isin(table[name], bus["busdc_i"]), f"{name} is no bus in busdc")
    bus.warn(bus["Pdc"] != 0, "busdc row", "Pdc is a result in MatACDC, not a load; it is ignored")
    buses, lines = read_dc_buses(bus), read_dc_lines(line, found["pol"])
    lines = lines.changed(r_pu=lines.r_pu * base_mva / found["baseMVAdc"].positive())

    at = buses.rows_of(converter.integers("busdc_i"))
    own_bus = bus.take(at)
    own_bus.refuse(
        ~np.isin(own_bus["busac_i"], ac_bus["bus_i"]),
        "this DC bus has a converter, but busac_i is no bus of the AC case",
    )
    stations = read_stations(converter, own_bus.integers("busac_i"), base_mva)
    stations = _rebased(stations, converter, base_mva / found["baseMVAac"].positive())
    ends = (buses.rows_of(lines[end][lines.in_service]) for end in ("from_bus", "to_bus"))
    control = _active_control(converter, components(len(buses), *ends)[at], at)
    stations = stations.changed(
        active_control=control,
        v_dc_set_pu=np.where(control == ActiveControl.V_DC, own_bus["Vdc"], stations.v_dc_set_pu),
        q_set_mvar=np.where(_outranked(stations, converter, ac_bus), 0, stations.q_set_mvar),
    )
    return [Part(buses, bus), Part(stations, converter), Part(lines, line)]


def _rebased(stations: Converters, table: MatlabTable, ratio: float) -> Converters:
    table.warn(
        (stations.filter_b_pu != 0) & (ratio != 1),
        "converter",
        "bf goes from baseMVAac to baseMVA like an impedance, as in MatACDC",
    )
    names = "transformer_r_pu", "transformer_x_pu", "filter_b_pu", "reactor_r_pu", "reactor_x_pu"
    scaled = {name: stations[name] * ratio for name in names}
    return stations.changed(i_max_pu=stations.i_max_pu / ratio, **scaled)


def _active_control(table: MatlabTable, grid: Ints, dc_bus_row: Ints) -> Ints:
    control = table.choices("type_dc", (1, 2, 3))
    slack = (table["status"] > 0) & (control == ActiveControl.V_DC)
    surplus = slack & ~first_by_rank(grid, slack, dc_bus_row)
    table.warn(surplus, "converter", "its DC grid has a slack, so it holds P_g, as in MatACDC")
    return np.where(surplus, ActiveControl.P, control)


def _outranked(stations: Converters, table: MatlabTable, ac_bus: MatlabTable) -> Bools:
    held = ac_bus["bus_i"][np.isin(ac_bus["type"], (columns.PV, columns.SLACK))]
    rows = (stations.reactive_control == ConverterReactiveControl.V) & np.isin(stations.bus, held)
    cause = "a generator holds the voltage of its bus, so Q_g is taken as 0, as in MatACDC"
    table.warn(rows & (stations.q_set_mvar != 0), "converter", cause)
    return rows
