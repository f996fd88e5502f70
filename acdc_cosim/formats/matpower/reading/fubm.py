"""MATPOWER-FUBM, whose `branch` also holds converters, DC lines and controlled transformers.

DC elements get their own tables. Their rows stay in `bus` and `branch` as stand-ins, so that every
bus and branch keeps its place in the file.
"""

import numpy as np

from ....network.elements import Branches, Buses, DcBuses, DcLines
from ....network.groups import components
from ....network.table import NONE, Bools, Floats
from ...matlab.table import MatlabTable
from ..columns import NO_VSC, FubmLoss
from . import ac
from .fubm_controls import Controls, read_transformer_controls, total_ratio
from .fubm_converters import read_converters, slack_voltages
from .parts import Part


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
    slack_v_pu = slack_voltages(vsc, grid, closed[is_vsc])
    stand_ins = buses.changed(
        dc_bus=np.where(is_dc, buses.id, NONE), in_service=buses.in_service & ~is_dc
    )
    return [
        Part(stand_ins, bus),
        ac.read_loads(bus.take(~is_dc)),
        Part(_dc_buses(buses.take(is_dc), dc_bus["Pd"]), dc_bus),
        Part(_dc_lines(line, closed[is_line]), line),
        Part(read_converters(vsc, closed[is_vsc], slack_v_pu, base_mva, loss), vsc),
        Part(_branches(branch, is_vsc, is_line), branch),
        *read_transformer_controls(branch.take(~is_vsc & ~is_line)),
    ]


def _refuse_ac_on_dc(
    bus: MatlabTable, gen: MatlabTable, vsc: MatlabTable, line: MatlabTable
) -> None:
    why = "(a DC grid is all that lines join to the fbus of a VSC)"
    for name in "x", "b", "angle", "BEQ", "GSW":
        line.refuse(line[name] != 0, f"a DC line cannot have {name} {why}")
    controls = Controls.of(line)
    line.refuse(
        (total_ratio(line) != 1) | controls.moves_ratio | controls.moves_shift,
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


def _branches(branch: MatlabTable, is_vsc: Bools, is_line: Bools) -> Branches:
    real = ac.read_branches(branch).changed(
        ratio=total_ratio(branch), g_from_pu=branch["GSW"], b_eq_pu=branch["BEQ"]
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
