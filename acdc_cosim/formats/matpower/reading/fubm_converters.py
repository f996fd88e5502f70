"""The rows of MATPOWER-FUBM's `branch` that are VSCs."""

import numpy as np

from ....network.elements import ActiveControl, ConverterReactiveControl, Converters
from ....network.table import Bools, Floats, Ints
from ...matlab.table import MatlabTable
from ..columns import TYPE_II, TYPE_III_SLACK, FubmLoss
from .fubm_controls import Controls, total_ratio


def slack_voltages(vsc: MatlabTable, grid: Ints, running: Bools) -> Floats:
    """For each VSC, the set-point of its DC grid's slack. Checks that each grid is determined."""
    controls, kind = Controls.of(vsc), vsc["CONV"]
    vsc.refuse(
        running & (kind == TYPE_II) & (vsc["VF_SET"] == 0), "a VSC with CONV = 2 needs VF_SET"
    )
    vsc.refuse(
        running & (kind == TYPE_III_SLACK) & ~controls.droop,
        "a VSC with CONV = 4 needs droop: VF_SET, KDP, and SH_MIN and SH_MAX within 360 degrees",
    )
    together = (grid[:, np.newaxis] == grid) & running
    slacks = together & np.isin(kind, (TYPE_II, TYPE_III_SLACK))
    vsc.refuse(
        running & (slacks.sum(axis=1) != 1),
        "the DC grid of this VSC needs exactly one slack in service, with CONV = 2 or 4",
    )
    vsc.refuse(
        running & ~(together & ~controls.moves_shift).any(axis=1),
        "the DC grid of this VSC needs a VSC with neither PF nor droop control, to balance it",
    )
    return np.where(slacks.sum(axis=1) == 1, slacks @ vsc.nonzero("VF_SET", 1), 1)


def read_converters(
    vsc: MatlabTable, running: Bools, slack_v_pu: Floats, base_mva: float, loss: FubmLoss
) -> Converters:
    controls, kind = Controls.of(vsc), vsc["CONV"]
    modes = {
        ActiveControl.P_DC_AND_V_DC: (kind == TYPE_II) & controls.p_from,
        ActiveControl.V_DC: kind == TYPE_II,
        ActiveControl.DROOP_AND_B: (kind == TYPE_III_SLACK) & controls.droop,
        ActiveControl.DROOP: controls.droop,
        ActiveControl.P_DC: controls.p_from,
    }
    vsc.warn(
        running & controls.droop & (vsc["KDP"] < 0),
        "branch",
        "with a negative KDP a VSC draws less as its DC voltage rises; that is kept, "
        "but it would destabilise a real controller",
    )
    alpha, beta, gamma = vsc["ALPHA1"], vsc["ALPHA2"], vsc["ALPHA3"]
    loss_c_pu = gamma if loss == "linear" else beta + gamma
    own_v = (kind == TYPE_II) | controls.droop
    return Converters.build(
        len(vsc),
        bus=vsc.integers("tbus"),
        dc_bus=vsc.integers("fbus"),
        active_control=np.select(list(modes.values()), list(modes), ActiveControl.ANGLE),
        reactive_control=np.select(
            [controls.v_to, controls.q_to],
            [ConverterReactiveControl.V, ConverterReactiveControl.Q],
            ConverterReactiveControl.MODULATION,
        ),
        pin_active=True,
        pin_reactive=True,
        q_set_mvar=np.where(controls.q_to, -vsc["QT"], 0),
        vm_set_pu=np.where(controls.v_to, vsc["VT_SET"], 1),
        p_dc_set_mw=np.where(controls.moves_shift, vsc["PF"], 0),
        v_dc_set_pu=np.select([own_v, controls.p_from], [vsc.nonzero("VF_SET", 1), 1], slack_v_pu),
        modulation_set=1 / total_ratio(vsc),
        shift_set_deg=vsc["angle"],
        b_set_mvar=vsc["BEQ"] * base_mva,
        droop_pu_per_mw=np.where(controls.droop, 1 / (vsc["KDP"] * base_mva), 0),
        reactor_r_pu=vsc["r"],
        reactor_x_pu=vsc["x"],
        loss_a_mw=alpha * base_mva,
        loss_b_pu=beta if loss == "linear" else 0,
        loss_c_rectifying_pu=loss_c_pu,
        loss_c_inverting_pu=loss_c_pu,
        loss_g_pu=np.where(np.any([alpha, beta, gamma], axis=0), 0, vsc["GSW"]),
        rating_mva=vsc.nonzero("rateA", np.inf),
        modulation_min=np.where(controls.moves_ratio, 1 / (vsc["K2"] * vsc["TAP_MAX"]), 0),
        modulation_max=np.where(controls.moves_ratio, 1 / (vsc["K2"] * vsc["TAP_MIN"]), np.inf),
        shift_min_deg=np.where(controls.moves_shift, vsc["SH_MIN"], -np.inf),
        shift_max_deg=np.where(controls.moves_shift, vsc["SH_MAX"], np.inf),
        b_min_mvar=vsc["BEQ_MIN"] * base_mva,
        b_max_mvar=vsc["BEQ_MAX"] * base_mva,
        in_service=running,
    )
