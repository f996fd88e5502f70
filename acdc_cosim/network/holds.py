"""Holding a set-point: the element then controls that quantity, whatever it did before."""

from collections.abc import Iterable, Mapping

import numpy as np

from .corridors import has_corridor, share_each_other
from .elements import (
    ActiveControl,
    ConverterReactiveControl,
    End,
    HpfcActiveControl,
    ReactiveControl,
    ShiftControl,
    StatcomControl,
    SvcControl,
    TapControl,
)
from .elements.dc import DROOPING, HOLDING_V_DC
from .model import Cell, Network, with_cells
from .regulated import regulated_rows
from .table import NONE, Columns
from .topology import converter_roles, unregulated_converters

Holds = Mapping[Cell, float]

_REACTIVE = ConverterReactiveControl
# The settings that go with a held set-point.
_IMPLIED: dict[str, dict[str, float]] = {
    "generator.p_set_mw": {"participation": 0.0},
    "generator.q_set_mvar": {"reactive_control": ReactiveControl.Q},
    "generator.vm_set_pu": {"reactive_control": ReactiveControl.V},
    "converter.q_set_mvar": {"reactive_control": _REACTIVE.Q},
    "converter.vm_set_pu": {"reactive_control": _REACTIVE.V},
    "converter.modulation_set": {"reactive_control": _REACTIVE.MODULATION, "pin_reactive": True},
    "converter.b_set_mvar": {"reactive_control": _REACTIVE.B, "pin_reactive": True},
    "converter.shift_set_deg": {"pin_active": True},
    "hpfc.p_set_mw": {"active_control": HpfcActiveControl.P},
    "hpfc.share_set_pct": {"active_control": HpfcActiveControl.SHARE},
    "tap_changer.ratio_set": {"control": TapControl.FIXED, "pinned": True},
    "tap_changer.vm_set_pu": {"control": TapControl.V, "pinned": True},
    "tap_changer.q_set_mvar": {"control": TapControl.Q, "pinned": True},
    "phase_shifter.shift_set_deg": {"control": ShiftControl.FIXED, "pinned": True},
    "phase_shifter.p_set_mw": {"control": ShiftControl.P, "pinned": True},
    "svc.b_set_mvar": {"control": SvcControl.B, "pinned": True},
    "svc.vm_set_pu": {"control": SvcControl.V, "pinned": True},
    "statcom.q_set_mvar": {"control": StatcomControl.Q, "pinned": True},
    "statcom.vm_set_pu": {"control": StatcomControl.V, "pinned": True},
}
# Controls that use the set-point already, and so stay.
_KEPT: dict[str, tuple[str, int]] = {
    "converter.vm_set_pu": ("reactive_control", _REACTIVE.V_DROOP),
    "statcom.q_set_mvar": ("control", StatcomControl.QC),
}
# Of each group, an element can follow one.
_RIVALS = [
    ("q_set_mvar", "vm_set_pu", "modulation_set", "b_set_mvar", "ratio_set"),
    ("p_set_mw", "p_dc_set_mw", "shift_set_deg", "share_set_pct"),
]
_RIVALS_UNLESS_BACKUP = [("p_set_mw", "v_dc_set_pu")]
_USING_P_DC = (
    *(ActiveControl.P_DC, ActiveControl.P_DC_AND_V_DC),
    *(ActiveControl.DROOP, ActiveControl.DROOP_AND_B),
)
_FOLLOWING_POWER = (ActiveControl.P, ActiveControl.P_DC)
_ACTIVE_SET_POINTS = ("p_set_mw", "p_dc_set_mw", "v_dc_set_pu", "droop_pu_per_mw")


def with_holds(network: Network, holds: Holds) -> Network:
    if not holds:
        return network
    values = {cell: value for cell, value in holds.items() if cell.quantity != "active_control"}
    for cell, value in holds.items():
        for setting, implied in _IMPLIED.get(cell.column, {}).items():
            if _KEPT.get(cell.column) != (setting, network.table(cell.kind)[setting][cell.row]):
                values[Cell(cell.kind, cell.row, setting)] = implied
        if cell.column == "hpfc.bank_step_set":
            values[Cell(cell.kind, cell.row, "bank_step_locked")] = value
        if cell.column == "generator.vm_set_pu":  # one bus has one voltage
            at = network.generators.bus
            for row in np.flatnonzero(at == at[cell.row]):
                values.setdefault(Cell(cell.kind, int(row), cell.quantity), value)
    return _with_converter_controls(with_cells(network, values), holds)


def _with_converter_controls(network: Network, holds: Holds) -> Network:
    cells = [cell for cell in holds if cell.kind == "converter"]
    chosen = {c.row: ActiveControl(int(holds[c])) for c in cells if c.quantity == "active_control"}
    # Those that take on the DC voltage come before those that give it up.
    for row in sorted(chosen, key=lambda row: chosen[row] in _FOLLOWING_POWER):
        network = _with_control(network, row, chosen[row])
    for cell in (cell for cell in cells if cell.row not in chosen):
        control = network.converters.active_control[cell.row]
        if cell.quantity == "p_set_mw":
            network = _with_control(network, cell.row, ActiveControl.P)
        elif cell.quantity == "p_dc_set_mw" and control not in _USING_P_DC:
            network = _with_control(network, cell.row, ActiveControl.P_DC)
    # With its whole origin held, a droop is a line that a dispatch must keep to.
    for row in (cell.row for cell in cells if cell.quantity == "v_dc_set_pu"):
        on_ac_side = network.converters.active_control[row] == ActiveControl.DROOP_AC
        origin = Cell("converter", row, "p_set_mw" if on_ac_side else "p_dc_set_mw")
        if network.converters.droops[row] and origin in holds:
            network = with_cells(network, {Cell("converter", row, "pin_active"): True})
    return network


def _with_control(network: Network, row: int, control: ActiveControl) -> Network:
    """A converter that its island or its DC grid cannot do without keeps its own."""
    table = network.converters
    if table.forms_grid[row] or (control in DROOPING and not table.droop_pu_per_mw[row]):
        return network
    changed = with_cells(network, {Cell("converter", row, "active_control"): control})
    return network if unregulated_converters(changed)[row] else changed


def first_refusal(network: Network, holds: Mapping[str, float], new: Iterable[str]) -> str | None:
    """Why one of the `new` names among these holds cannot be held."""
    cells = {Cell.find(network, name): value for name, value in holds.items()}
    held = with_holds(network, cells)
    for name in new:
        if reason := why_not_followed(held, Cell.find(network, name), cells):
            return f"{name} cannot be held: {reason}"
    return None


def why_not_followed(network: Network, cell: Cell, holds: Holds) -> str | None:
    """Why an element of a network with its holds applied would ignore a held set-point."""
    uses_both = cell.kind == "converter" and (
        network.converters.is_backup[cell.row] or _droops_on_ac_side(cell, holds)
    )
    for group in _RIVALS if uses_both else _RIVALS + _RIVALS_UNLESS_BACKUP:
        held = [name for name in group if Cell(cell.kind, cell.row, name) in holds]
        if cell.quantity in group and len(held) > 1:
            return f"{held[0]} and {held[1]} exclude each other; release the other one"
    if cell.column == "statcom.p_set_mw" and not network.statcoms.capacity_mwh[cell.row]:
        return "it has no storage"
    if cell.column == "wind.q_set_mvar" and network.wind_farms.bus[cell.row] == NONE:
        return "it is at a DC bus"
    if cell.column == "hpfc.share_set_pct" and not has_corridor(network)[cell.row]:
        return "it has no corridor; name its parallel branches with [[add.corridor]]"
    if cell.column == "hpfc.share_set_pct" and share_each_other(network)[cell.row]:
        return "the rest of its corridor holds shares too, so nothing would set the total"
    if cell.column == "hpfc.bank_step_set" and not network.hpfcs.bank_steps[cell.row]:
        return "its shunt is continuous"
    return _why_converter_ignores(network, cell, holds) if cell.kind == "converter" else None


def _is_origin(cell: Cell, holds: Holds) -> bool:
    return cell.quantity == "p_set_mw" and _droops_on_ac_side(cell, holds)


def _droops_on_ac_side(cell: Cell, holds: Holds) -> bool:
    return holds.get(Cell(cell.kind, cell.row, "active_control")) == ActiveControl.DROOP_AC


def _why_converter_ignores(network: Network, cell: Cell, holds: Holds) -> str | None:
    table, row, quantity = network.converters, cell.row, cell.quantity
    control = converter_roles(network, table.in_service & ~table.forms_grid).control[row]
    if table.forms_grid[row] and quantity not in ("vm_set_pu", "in_service", "v_dc_set_pu"):
        return "it forms the grid of its island and takes what that sends; curtail the wind instead"
    chosen = holds.get(Cell("converter", row, "active_control"))
    if chosen in DROOPING and not table.droop_pu_per_mw[row]:
        return "droop control needs a slope; set droop_pu_per_mw with it"
    using = {"p_set_mw": (ActiveControl.P,), "p_dc_set_mw": _USING_P_DC}
    if quantity in using and control not in using[quantity] and not _is_origin(cell, holds):
        if control == chosen:
            return f"its active_control is held at {ActiveControl(control).name.lower()}"
        return "no other converter would hold the voltage of its DC grid"
    if quantity == "active_control":
        if table.active_control[row] != chosen:
            return "no other converter would hold the voltage of its DC grid"
        for other in (Cell("converter", row, name) for name in _ACTIVE_SET_POINTS):
            if other in holds and _why_converter_ignores(network, other, holds):
                return f"that control does not use {other.quantity}, which is held"
    if quantity == "droop_pu_per_mw" and not table.droops[row]:
        return "only droop control uses it; set active_control with it"
    if quantity == "v_dc_set_pu" and not table.regulates_dc[row]:
        return "only DC-voltage and droop control use it"
    if quantity == "shift_set_deg" and table.active_control[row] != ActiveControl.ANGLE:
        return "only angle control uses it"
    if quantity == "modulation_set" and not table.has_impedance[row]:
        return "it has no reactor or transformer"
    return None


# The result that shows whether a held set-point is met, and the column that says where to read it.
_SHOWN_BY: dict[str, tuple[str, str | None]] = {
    "generator.p_set_mw": ("generator.p_mw", None),
    "generator.q_set_mvar": ("generator.q_mvar", None),
    "generator.vm_set_pu": ("bus.vm_pu", "bus"),
    "converter.active_control": ("converter.control", None),
    "converter.p_set_mw": ("converter.p_mw", None),
    "converter.q_set_mvar": ("converter.q_mvar", None),
    "converter.vm_set_pu": ("bus.vm_pu", "bus"),
    "converter.p_dc_set_mw": ("converter.p_dc_mw", None),
    "converter.v_dc_set_pu": ("dc_bus.v_pu", "dc_bus"),
    "converter.modulation_set": ("converter.modulation", None),
    "converter.shift_set_deg": ("converter.shift_deg", None),
    "converter.b_set_mvar": ("converter.b_mvar", None),
    "hpfc.p_set_mw": ("hpfc.p_mw", None),
    "hpfc.share_set_pct": ("hpfc.share_pct", None),
    "hpfc.v1_set_pu": ("hpfc.v1_pu", None),
    "hpfc.v2_set_pu": ("hpfc.v2_pu", None),
    "hpfc.q1_set_mvar": ("hpfc.q1_mvar", None),
    "hpfc.q2_set_mvar": ("hpfc.q2_mvar", None),
    "hpfc.bank_step_set": ("hpfc.bank_step", None),
    "tap_changer.vm_set_pu": ("bus.vm_pu", "regulated_bus"),
    "tap_changer.q_set_mvar": ("branch.q_{end}_mvar", "branch"),
    "phase_shifter.p_set_mw": ("branch.p_{end}_mw", "branch"),
    "svc.vm_set_pu": ("bus.vm_pu", "regulated_bus"),
    "statcom.vm_set_pu": ("bus.vm_pu", "regulated_bus"),
    "statcom.q_set_mvar": ("statcom.q_mvar", None),
    "statcom.p_set_mw": ("statcom.pc_mw", None),
}


def instead_of_held(network: Network, cell: Cell, held: float, results: Columns) -> float | None:
    """What a solution has in place of a held value, if limits or other controls kept it from it."""
    if cell.column not in _SHOWN_BY or _is_reference(network, cell):
        return None
    (key, place), table, row = _SHOWN_BY[cell.column], network.table(cell.kind), cell.row
    if "{end}" in key:
        key = key.format(end=End(table["end"][row]).name.lower())
    if cell.column == "statcom.q_set_mvar" and table["control"][row] == StatcomControl.QC:
        key = "statcom.qc_mvar"
    if place == "regulated_bus":
        row = regulated_rows(network, cell.kind)[row]
    elif place:
        row = int(network.table(key.split(".")[0]).rows_of(table[place][row]))
    found = float(results[key][row])
    tolerance = 1e-2 if key.endswith(("_mw", "_mvar", "_pct")) else 1e-5
    return found if abs(found - held) > tolerance else None


def _is_reference(network: Network, cell: Cell) -> bool:
    """Whether the set-point is the origin of a droop, or waits for a takeover."""
    table, row = network.table(cell.kind), cell.row
    if cell.column == "converter.v_dc_set_pu":
        return table["active_control"][row] not in HOLDING_V_DC
    if cell.column == "converter.p_set_mw":
        return bool(table["active_control"][row] == ActiveControl.DROOP_AC)
    if cell.column == "converter.p_dc_set_mw":
        return bool(network.converters.droops[row])
    if cell.column == "converter.vm_set_pu":
        return bool(table["reactive_control"][row] == _REACTIVE.V_DROOP)
    drooping = cell.kind in ("svc", "statcom") and table["droop_pu_per_mvar"][row] > 0
    return bool(drooping and cell.quantity == "vm_set_pu")
