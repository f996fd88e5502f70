"""What MatACDC's `busdc`, `convdc` and `branchdc` share with those of PowerModelsACDC."""

import numpy as np

from ....network.elements import Converters, DcBuses, DcLines
from ....network.table import Ints
from ...matlab.table import MatlabTable
from ...matlab.variable import Variable


def read_dc_buses(bus: MatlabTable) -> DcBuses:
    # The `grid` column is wrong in public files; grids are found from the lines.
    return DcBuses.build(
        len(bus),
        id=bus.integers("busdc_i"),
        base_kv=bus["basekVdc"],
        v_pu=bus["Vdc"],
        v_min_pu=bus["Vdcmin"],
        v_max_pu=bus["Vdcmax"],
    )


def read_dc_lines(line: MatlabTable, poles: Variable) -> DcLines:
    if poles.number() not in (1, 2):
        raise poles.error(f"{poles.name} must be 1 or 2, not {poles.number():g}")
    return DcLines.build(
        len(line),
        from_bus=line.integers("fbusdc"),
        to_bus=line.integers("tbusdc"),
        r_pu=line["r"],
        poles=poles.number(),
        rating_mw=line.nonzero("rateA", np.inf),
        in_service=line["status"] > 0,
    )


def read_stations(table: MatlabTable, ac_bus: Ints, base_mva: float) -> Converters:
    table.refuse(~(table["basekVac"] > 0), "basekVac must be positive")
    base_ka = base_mva / (np.sqrt(3) * table["basekVac"])
    v_dc_set_pu = table.get("Vdcset", 0)
    return Converters.build(
        len(table),
        bus=ac_bus,
        dc_bus=table.integers("busdc_i"),
        reactive_control=table.choices("type_ac", (1, 2)),
        p_set_mw=table["P_g"],
        q_set_mvar=table["Q_g"],
        vm_set_pu=table.nonzero("Vtar", 1),
        p_dc_set_mw=table.get("Pdcset", 0),
        v_dc_set_pu=np.where(v_dc_set_pu == 0, 1, v_dc_set_pu),
        droop_pu_per_mw=table.get("droop", 0),
        dead_band_pu=table.get("dVdcset", 0),
        transformer_r_pu=table["rtf"],
        transformer_x_pu=table["xtf"],
        filter_b_pu=table["bf"],
        reactor_r_pu=table["rc"],
        reactor_x_pu=table["xc"],
        loss_a_mw=table["LossA"],
        loss_b_pu=table["LossB"] * base_ka / base_mva,
        # Against their names: MatACDC takes LossCinv while it draws from the AC grid.
        loss_c_rectifying_pu=table["LossCinv"] * base_ka**2 / base_mva,
        loss_c_inverting_pu=table["LossCrec"] * base_ka**2 / base_mva,
        i_max_pu=table["Imax"],
        ec_min_pu=table["Vmmin"],
        ec_max_pu=table["Vmmax"],
        in_service=table["status"] > 0,
    )
