"""Holding a set-point: the element then controls that quantity, whatever it did before."""

from collections.abc import Mapping

import numpy as np

from .elements import ActiveControl, ReactiveControl
from .model import Cell, Network, with_cells
from .table import Columns
from .topology import unregulated_converters

Holds = Mapping[Cell, float]

# The setting that goes with a held set-point.
_IMPLIED: dict[str, tuple[str, float]] = {
    "generator.p_set_mw": ("participation", 0.0),
    "generator.q_set_mvar": ("reactive_control", ReactiveControl.Q),
    "generator.vm_set_pu": ("reactive_control", ReactiveControl.V),
    "converter.q_set_mvar": ("reactive_control", ReactiveControl.Q),
    "converter.vm_set_pu": ("reactive_control", ReactiveControl.V),
}
_RIVALS = [("q_set_mvar", "vm_set_pu"), ("p_set_mw", "p_dc_set_mw"), ("p_set_mw", "v_dc_set_pu")]


def with_holds(network: Network, holds: Holds) -> Network:
    if not holds:
        return network
    values = dict(holds)
    for cell, value in holds.items():
        if cell.column in _IMPLIED:
            setting, implied = _IMPLIED[cell.column]
            values[Cell(cell.kind, cell.row, setting)] = implied
        if cell.column == "generator.vm_set_pu":  # one bus has one voltage
            at = network.generators.bus
            for row in np.flatnonzero(at == at[cell.row]):
                values.setdefault(Cell(cell.kind, int(row), cell.quantity), value)
    network = with_cells(network, values)
    for cell in holds:
        if cell.column == "converter.p_set_mw":
            network = _with_power_control(network, cell.row)
    return network


def _with_power_control(network: Network, row: int) -> Network:
    """A converter that its island or its DC grid cannot do without keeps its control."""
    if network.converters.forms_grid[row]:
        return network
    changed = with_cells(network, {Cell("converter", row, "active_control"): ActiveControl.P})
    return network if unregulated_converters(changed)[row] else changed


def why_not_followed(network: Network, cell: Cell, holds: Holds) -> str | None:
    """Why an element of a network with its holds applied would ignore a held set-point."""
    for pair in _RIVALS:
        if cell.quantity in pair and all(Cell(cell.kind, cell.row, name) in holds for name in pair):
            return f"{pair[0]} and {pair[1]} exclude each other; release the other one"
    if cell.kind != "converter":
        return None
    control = ActiveControl(network.converters.active_control[cell.row])
    if control == ActiveControl.GRID_FORMING and cell.quantity in ("p_set_mw", "q_set_mvar"):
        return "it forms the grid of its island and takes what that sends; curtail the wind instead"
    if cell.quantity == "p_set_mw" and control != ActiveControl.P:
        return "no other converter would hold the voltage of its DC grid"
    if cell.quantity == "p_dc_set_mw" and control != ActiveControl.DROOP:
        return "only droop control uses it; set p_set_mw instead"
    if cell.quantity == "v_dc_set_pu" and not network.converters.regulates_dc[cell.row]:
        return "only DC-voltage and droop control use it"
    return None


# The result that shows whether a held set-point is met, and the column that says where to read it.
_SHOWN_BY: dict[str, tuple[str, str | None]] = {
    "generator.p_set_mw": ("generator.p_mw", None),
    "generator.q_set_mvar": ("generator.q_mvar", None),
    "generator.vm_set_pu": ("bus.vm_pu", "bus"),
    "converter.p_set_mw": ("converter.p_mw", None),
    "converter.q_set_mvar": ("converter.q_mvar", None),
    "converter.vm_set_pu": ("bus.vm_pu", "bus"),
    "converter.v_dc_set_pu": ("dc_bus.v_pu", "dc_bus"),
    "hpfc.p_set_mw": ("hpfc.p_mw", None),
    "hpfc.v1_set_pu": ("bus.vm_pu", "from_bus"),
    "hpfc.v2_set_pu": ("bus.vm_pu", "to_bus"),
}


def instead_of_held(network: Network, cell: Cell, held: float, results: Columns) -> float | None:
    """What a solution has in place of a held value, if limits or other controls kept it from it."""
    is_reference = cell.quantity == "v_dc_set_pu" and network.converters.droops[cell.row]
    if cell.column not in _SHOWN_BY or is_reference:
        return None
    key, place = _SHOWN_BY[cell.column]
    row = cell.row
    if place:
        row = int(network.table(key.split(".")[0]).rows_of(network.table(cell.kind)[place][row]))
    found = float(results[key][row])
    return found if abs(found - held) > (1e-5 if key.endswith("_pu") else 1e-2) else None
