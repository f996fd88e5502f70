"""MATPOWER-FUBM, whose `branch` also holds converters, DC lines and controlled transformers.

DC elements get their own tables. Their rows stay in `bus` and `branch` as stand-ins, so that every
bus and branch keeps its place in the file.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ....network.elements import (
    ActiveControl,
    Branches,
    Buses,
    ConverterReactiveControl,
    Converters,
    DcBuses,
    DcLines,
    PhaseShifters,
    TapChangers,
    TapControl,
)
from ....network.groups import components
from ....network.table import NONE, Bools, Floats, Ints
from ...matlab.table import MatlabTable
from ..columns import NO_VSC, TYPE_II, TYPE_III, TYPE_III_SLACK, FubmLoss
from . import ac
from .parts import Part


@dataclass(frozen=True, eq=False)
class _Controls:
    """What each row holds. A set-point of 0 or a variable with no range turns a control off."""

    p_from: Bools
    droop: Bools
    v_to: Bools
    q_to: Bools

    @classmethod
    def of(cls, branch: MatlabTable) -> Self:
        shift_free = (branch["SH_MIN"] != -360) | (branch["SH_MAX"] != 360)
        ratio_free = branch["TAP_MIN"] != branch["TAP_MAX"]
        type_iii = branch["CONV"] >= TYPE_III
        return cls(
            p_from=shift_free & ~type_iii & (branch["PF"] != 0),
            droop=shift_free & type_iii & (branch["VF_SET"] != 0) & (branch["KDP"] != 0),
            v_to=ratio_free & (branch["VT_SET"] != 0),
            q_to=ratio_free & (branch["VT_SET"] == 0) & (branch["QT"] != 0),
        )

    @property
    def moves_shift(self) -> Bools:
        return self.p_from | self.droop

    @property
    def moves_ratio(self) -> Bools:
        return self.v_to | self.q_to


def read_fubm(
    bus: MatlabTable, gen: MatlabTable, branch: MatlabTable, base_mva: float, loss: FubmLoss
) -> list[Part]:
    """Everything but the generators."""
    buses = ac.read_buses(bus)
    is_vsc = branch.choices("CONV", range(5)) != NO_VSC
    branch.refuse(~(branch["K2"] > 0), "K2 must be positive")
    branch.warn(
        (branch["QF"] != 0) | (branch["PT"] != 0),
        "branch",
        "QF or PT is set, as in a solved case, whose flows in PF and QT are read as set-points",
    )
    for name in "fbus", "tbus":
        branch.refuse(~np.isin(branch[name], buses.id), f"{name} is no bus of the case")
    start, end = (buses.rows_of(branch.integers(name)) for name in ("fbus", "tbus"))
    group = components(len(bus), start[~is_vsc], end[~is_vsc])
    is_dc = np.isin(group, group[start[is_vsc]])
    is_line = ~is_vsc & is_dc[start]
    cause = "a VSC runs from its DC bus to its AC bus, but a VSC starts in the grid of this tbus"
    branch.refuse(is_vsc & is_dc[end], cause)
    dc_bus, vsc, line = bus.take(is_dc), branch.take(is_vsc), branch.take(is_line)
    _refuse_ac_on_dc(dc_bus, gen, vsc, line)

    # A DC bus has no status of its own, so an isolated one takes out what ends there.
    closed = (branch["status"] > 0) & buses.in_service[start] & (buses.in_service | ~is_dc)[end]
    grid = components(len(bus), start[is_line & closed], end[is_line & closed])[start[is_vsc]]
    slack_v_pu = _slack_voltages(vsc, grid, closed[is_vsc])
    stand_ins = buses.changed(
        dc_bus=np.where(is_dc, buses.id, NONE), in_service=buses.in_service & ~is_dc
    )
    return [
        Part(stand_ins, bus),
        ac.read_loads(bus.take(~is_dc)),
        Part(_dc_buses(buses.take(is_dc), dc_bus["Pd"]), dc_bus),
        Part(_dc_lines(line, closed[is_line]), line),
        Part(_converters(vsc, closed[is_vsc], slack_v_pu, base_mva, loss), vsc),
        Part(_branches(branch, is_vsc, is_line), branch),
        *_transformer_controls(branch.take(~is_vsc & ~is_line)),
    ]


def _refuse_ac_on_dc(
    bus: MatlabTable, gen: MatlabTable, vsc: MatlabTable, line: MatlabTable
) -> None:
    why = "(a DC grid is all that lines join to the fbus of a VSC)"
    for name in "x", "b", "angle", "BEQ", "GSW":
        line.refuse(line[name] != 0, f"a DC line cannot have {name} {why}")
    controls = _Controls.of(line)
    line.refuse(
        (_ratio(line) != 1) | controls.moves_ratio | controls.moves_shift,
        f"a DC line cannot have a ratio or a control {why}",
    )
    for name in "Qd", "Gs", "Bs":
        bus.refuse(bus[name] != 0, f"a DC bus cannot have {name} {why}")
    gen.refuse(
        (gen["status"] > 0) & np.isin(gen["bus"], bus["bus_i"]),
        "a DC bus cannot have a generator; give its power as a negative Pd",
    )
    vsc.refuse(vsc["b"] != 0, "a VSC cannot have b; give its filter as Bs of its AC bus")
    limits = ac.read_branches(vsc)
    limited = np.isfinite(limits.angle_min_deg) | np.isfinite(limits.angle_max_deg)
    vsc.warn(limited, "branch", "angmin and angmax of a VSC are ignored")


def _slack_voltages(vsc: MatlabTable, grid: Ints, running: Bools) -> Floats:
    """For each VSC, the set-point of its DC grid's slack. Checks that each grid is determined."""
    controls, kind = _Controls.of(vsc), vsc["CONV"]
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


def _ratio(branch: MatlabTable) -> Floats:
    return branch["K2"] * branch.nonzero("ratio", 1)


def _dc_buses(buses: Buses, load_mw: Floats) -> DcBuses:
    return DcBuses.build(
        len(buses),
        id=buses.id,
        base_kv=buses.base_kv,
        load_mw=np.where(buses.in_service, load_mw, 0),
        v_pu=buses.vm_pu,
        v_min_pu=buses.vm_min_pu,
        v_max_pu=buses.vm_max_pu,
    )


def _dc_lines(line: MatlabTable, closed: Bools) -> DcLines:
    return DcLines.build(
        len(line),
        from_bus=line.integers("fbus"),
        to_bus=line.integers("tbus"),
        r_pu=line["r"],
        poles=1,
        rating_mw=line.nonzero("rateA", np.inf),
        in_service=closed,
    )


def _converters(
    vsc: MatlabTable, running: Bools, slack_v_pu: Floats, base_mva: float, loss: FubmLoss
) -> Converters:
    controls, kind = _Controls.of(vsc), vsc["CONV"]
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
        modulation_set=1 / _ratio(vsc),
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


def _branches(branch: MatlabTable, is_vsc: Bools, is_line: Bools) -> Branches:
    real = ac.read_branches(branch).changed(
        ratio=_ratio(branch), g_from_pu=branch["GSW"], b_eq_pu=branch["BEQ"]
    )
    stand_ins = Branches.build(
        len(branch),
        from_bus=real.from_bus,
        to_bus=real.to_bus,
        x_pu=0,
        converter=np.where(is_vsc, is_vsc.cumsum(), NONE),
        dc_line=np.where(is_line, is_line.cumsum(), NONE),
        in_service=False,
    )
    is_dc = is_vsc | is_line
    return real.changed(**{n: np.where(is_dc, stand_ins[n], real[n]) for n in real.schema()})


def _transformer_controls(branch: MatlabTable) -> list[Part]:
    controls = _Controls.of(branch)
    tap, shifter = branch.take(controls.moves_ratio), branch.take(controls.p_from)
    holds_v = controls.v_to[controls.moves_ratio]
    tap_changers = TapChangers.build(
        len(tap),
        branch=tap.rows + 1,
        control=np.where(holds_v, TapControl.V, TapControl.Q),
        pinned=True,
        vm_set_pu=tap.nonzero("VT_SET", 1),
        q_set_mvar=np.where(holds_v, 0, tap["QT"]),
        ratio_min=tap["K2"] * tap["TAP_MIN"],
        ratio_max=tap["K2"] * tap["TAP_MAX"],
    )
    phase_shifters = PhaseShifters.build(
        len(shifter),
        branch=shifter.rows + 1,
        pinned=True,
        p_set_mw=shifter["PF"],
        shift_min_deg=shifter["SH_MIN"],
        shift_max_deg=shifter["SH_MAX"],
    )
    return [Part(tap_changers, tap), Part(phase_shifters, shifter)]
