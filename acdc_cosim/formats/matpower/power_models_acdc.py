"""The DC tables that PowerModelsACDC and PGLib-HVDC add to a MATPOWER file, in their meaning."""

from collections.abc import Iterator, Mapping

import numpy as np

from ...network.elements import Converters, DcBuses, DcLines
from ...network.table import Bools
from ..matlab.table import MatlabTable
from ..matlab.variable import Variable
from .parts import Part

_BUS = "busdc_i grid Pdc Vdc basekVdc Vdcmax Vdcmin"
_CONVERTER = (
    "busdc_i busac_i type_dc type_ac P_g Q_g islcc Vtar rtf xtf transformer tm bf filter rc xc "
    "reactor basekVac Vmmax Vmmin Imax status LossA LossB LossCrec LossCinv droop Pdcset Vdcset "
    "dVdcset Pacmax Pacmin Qacmax Qacmin"
)
_LINE = "fbusdc tbusdc r l c rateA rateB rateC status"


def dc_tables(found: Mapping[str, Variable], base_mva: float) -> Iterator[Part]:
    """Each table that the file has, with its source."""
    bus_ids = np.zeros(0)
    if source := found.get("busdc") or found.get("dcbus"):
        bus = MatlabTable(source, _BUS, named=True)
        bus_ids = bus["busdc_i"]
        yield Part(_buses(bus), bus)
    if source := found.get("convdc") or found.get("dcconv"):
        converter = MatlabTable(source, _CONVERTER, named=True)
        yield Part(_converters(converter, base_mva), converter)
    if (source := found.get("branchdc") or found.get("dcbranch")) and source.numbers().size:
        line = MatlabTable(source, _LINE, named=True)
        if "dcpol" not in found:
            raise source.error("DC lines need mpc.dcpol, the number of poles")
        if (poles := found["dcpol"].number()) not in (1, 2):
            raise found["dcpol"].error(f"dcpol must be 1 or 2, not {poles:g}")
        ends_exist = np.isin(line["fbusdc"], bus_ids) & np.isin(line["tbusdc"], bus_ids)
        stray = ~ends_exist & (line["status"] <= 0)
        line.warn(stray, "DC line", "it is out of service and ends at no DC bus, so it is left out")
        yield Part(_lines(line.take(~stray), poles), line.take(~stray))


def _buses(bus: MatlabTable) -> DcBuses:
    # The `grid` column is wrong in public files; grids are found from the lines.
    return DcBuses.build(
        len(bus),
        id=bus.integers("busdc_i"),
        base_kv=bus["basekVdc"],
        load_mw=bus["Pdc"],
        v_pu=bus["Vdc"],
        v_min_pu=bus["Vdcmin"],
        v_max_pu=bus["Vdcmax"],
    )


def _lines(line: MatlabTable, poles: float) -> DcLines:
    return DcLines.build(
        len(line),
        from_bus=line.integers("fbusdc"),
        to_bus=line.integers("tbusdc"),
        r_pu=line["r"],
        poles=poles,
        rating_mw=line.nonzero("rateA", np.inf),
        in_service=line["status"] > 0,
    )


def _converters(table: MatlabTable, base_mva: float) -> Converters:
    def warn(rows: Bools, change: str) -> None:
        table.warn(rows, "converter", f"{change}, as in PowerModelsACDC")

    in_service = table["status"] > 0
    table.refuse(
        in_service & (table.get("islcc", 0) != 0),
        "this is a line-commutated converter (islcc = 1); only VSCs are supported",
    )
    table.refuse(~(table["basekVac"] > 0), "basekVac must be positive")
    transformer, has_filter, reactor = (table[n] != 0 for n in ("transformer", "filter", "reactor"))
    p_mw, q_mvar = (np.maximum(abs(table[f"{s}acmin"]), abs(table[f"{s}acmax"])) for s in "PQ")
    corner_pu = np.hypot(p_mw, q_mvar) / base_mva
    warn(in_service & (table["Imax"] < corner_pu), "Imax is raised to cover the P and Q limits")
    warn(
        in_service & (table["LossCrec"] != table["LossCinv"]), "LossCinv is used in both directions"
    )
    base_ka = base_mva / (np.sqrt(3) * table["basekVac"])
    loss_c_pu = table["LossCinv"] * base_ka**2 / base_mva
    return Converters.build(
        len(table),
        bus=table.integers("busac_i"),
        dc_bus=table.integers("busdc_i"),
        active_control=table.choices("type_dc", (1, 2, 3, 4)),
        reactive_control=table.choices("type_ac", (1, 2)),
        p_set_mw=table["P_g"],
        q_set_mvar=table["Q_g"],
        vm_set_pu=table.nonzero("Vtar", 1),
        p_dc_set_mw=table["Pdcset"],
        v_dc_set_pu=table.nonzero("Vdcset", 1),
        droop_pu_per_mw=table["droop"],
        dead_band_pu=table.get("dVdcset", 0),
        transformer_r_pu=table["rtf"] * transformer,
        transformer_x_pu=table["xtf"] * transformer,
        transformer_ratio=np.where(transformer, table.nonzero("tm", 1), 1),
        filter_b_pu=table["bf"] * has_filter,
        reactor_r_pu=table["rc"] * reactor,
        reactor_x_pu=table["xc"] * reactor,
        loss_a_mw=table["LossA"],
        loss_b_pu=table["LossB"] * base_ka / base_mva,
        loss_c_rectifying_pu=loss_c_pu,
        loss_c_inverting_pu=loss_c_pu,
        i_max_pu=np.maximum(table["Imax"], corner_pu),
        ec_min_pu=table["Vmmin"],
        ec_max_pu=table["Vmmax"],
        # The file bounds the power into the converter; ours is into the AC grid.
        pc_min_mw=-table["Pacmax"],
        pc_max_mw=-table["Pacmin"],
        qc_min_mvar=-table["Qacmax"],
        qc_max_mvar=-table["Qacmin"],
        in_service=in_service,
    )
