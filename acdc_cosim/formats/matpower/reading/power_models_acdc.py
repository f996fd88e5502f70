"""The DC tables that PowerModelsACDC and PGLib-HVDC add to a MATPOWER file, in their meaning."""

from collections.abc import Iterator, Mapping

import numpy as np

from ....network.elements import Converters
from ....network.table import Bools
from ...matlab.table import MatlabTable
from ...matlab.variable import Variable
from .. import columns
from .dc_tables import read_dc_buses, read_dc_lines, read_stations
from .parts import Part


def read_power_models_acdc(found: Mapping[str, Variable], base_mva: float) -> Iterator[Part]:
    """Each table that the file has."""
    bus_ids = np.zeros(0)
    if source := found.get("busdc") or found.get("dcbus"):
        bus = MatlabTable(source, columns.POWER_MODELS_BUSDC, named=True)
        bus_ids = bus["busdc_i"]
        yield Part(read_dc_buses(bus).changed(load_mw=bus["Pdc"]), bus)
    if source := found.get("convdc") or found.get("dcconv"):
        converter = MatlabTable(source, columns.POWER_MODELS_CONVDC, named=True)
        yield Part(_converters(converter, base_mva), converter)
    if (source := found.get("branchdc") or found.get("dcbranch")) and source.numbers().size:
        line = MatlabTable(source, columns.BRANCHDC, named=True)
        if "dcpol" not in found:
            raise source.error("DC lines need mpc.dcpol, the number of poles")
        ends_exist = np.isin(line["fbusdc"], bus_ids) & np.isin(line["tbusdc"], bus_ids)
        stray = ~ends_exist & (line["status"] <= 0)
        line.warn(stray, "DC line", "it is out of service and ends at no DC bus, so it is left out")
        line = line.take(~stray)
        yield Part(read_dc_lines(line, found["dcpol"]), line)


def _converters(table: MatlabTable, base_mva: float) -> Converters:
    def warn(rows: Bools, change: str) -> None:
        table.warn(stations.in_service & rows, "converter", f"{change}, as in PowerModelsACDC")

    table.refuse(
        (table["status"] > 0) & (table.get("islcc", 0) != 0),
        "this is a line-commutated converter (islcc = 1); only VSCs are supported",
    )
    stations = read_stations(table, table.integers("busac_i"), base_mva)
    transformer, has_filter, reactor = (table[n] != 0 for n in ("transformer", "filter", "reactor"))
    p_mw, q_mvar = (np.maximum(abs(table[f"{s}acmin"]), abs(table[f"{s}acmax"])) for s in "PQ")
    corner_pu = np.hypot(p_mw, q_mvar) / base_mva
    warn(table["Imax"] < corner_pu, "Imax is raised to cover the P and Q limits")
    warn(table["LossCrec"] != table["LossCinv"], "LossCinv is used in both directions")
    return stations.changed(
        active_control=table.choices("type_dc", (1, 2, 3, 4)),
        transformer_r_pu=table["rtf"] * transformer,
        transformer_x_pu=table["xtf"] * transformer,
        transformer_ratio=np.where(transformer, table.nonzero("tm", 1), 1),
        filter_b_pu=table["bf"] * has_filter,
        reactor_r_pu=table["rc"] * reactor,
        reactor_x_pu=table["xc"] * reactor,
        loss_c_inverting_pu=stations.loss_c_rectifying_pu,
        i_max_pu=np.maximum(table["Imax"], corner_pu),
        # The file bounds the power into the converter; ours is into the AC grid.
        pc_min_mw=-table["Pacmax"],
        pc_max_mw=-table["Pacmin"],
        qc_min_mvar=-table["Qacmax"],
        qc_max_mvar=-table["Qacmin"],
    )
