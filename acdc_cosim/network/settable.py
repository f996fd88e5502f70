"""What can be set while a grid runs, and to which values."""

from math import inf, isfinite

from ..errors import InputError, listing, suggestion
from .edits import checked_change
from .elements import ActiveControl
from .model import Cell, Network

_LARGEST_POWER_MW = 1e6
# A set-point may ask for more than a device can give, so that its limits can be tested.
_BEYOND_RATING = 2
_VOLTAGES_PU = 0.5, 1.5
_LARGEST_FAULT_PU = 1e6
_SLOPES_PU_PER_MW = 1e-9, 1
# These must be within the device's own limits too.
_SETTINGS = {
    "ratio_set": _VOLTAGES_PU,
    "modulation_set": _VOLTAGES_PU,
    "shift_set_deg": (-180, 180),
    "b_set_mvar": (-_LARGEST_POWER_MW, _LARGEST_POWER_MW),
}
# The other controls decide how islands and DC grids get their angles, and so belong to the case.
_CONTROLS = [ActiveControl[name] for name in ("P", "V_DC", "DROOP", "DROOP_AC", "P_DC")]
_SLOPE = "converter.droop_pu_per_mw"
_OTHERS = ("dc_bus.load_mw", "wind.available_mw", "converter.active_control", _SLOPE)
_NEVER_DISPATCHED = ("wind.q_set_mvar", "statcom.p_set_mw", "hpfc.mode_set")


def is_settable(column: str) -> bool:
    switch = column.endswith(".in_service") and column != "bus.in_service"
    return switch or "_set" in column or column in _OTHERS


def is_dispatched(column: str) -> bool:
    """Whether a dispatch gives this column its values."""
    given = column.startswith("load.") or column in _NEVER_DISPATCHED
    return column == _SLOPE or ("_set" in column and not given)


def settable_cell(network: Network, name: str) -> Cell:
    cell = Cell.find(network, name)
    if not is_settable(cell.column):
        element, columns = name.rsplit(".", 1)[0], network.table(cell.kind).schema()
        others = (f"{element}.{each}" for each in columns if is_settable(f"{cell.kind}.{each}"))
        raise InputError(f"{name} cannot be set in a run{suggestion(name, others)}")
    return cell


def settable_value(network: Network, name: str, value: object) -> float:
    cell, number = checked_change(network, name, value)
    if cell.column == "converter.active_control" and number not in _CONTROLS:
        choices = listing(control.name.lower() for control in _CONTROLS)
        raise InputError(f"{name} can be set to {choices}; only the case gives other controls")
    low, high = settable_range(network, cell)
    if not isfinite(number) or not low <= number <= high:
        raise InputError(f"{name} must be between {low:g} and {high:g}, not {number:g}")
    return float(number)


def settable_range(network: Network, cell: Cell) -> tuple[float, float]:
    table, row = network.table(cell.kind), cell.row
    if cell.column == _SLOPE:
        return _SLOPES_PU_PER_MW
    if cell.quantity.startswith("fault_"):
        return 0, _LARGEST_FAULT_PU
    if cell.quantity.endswith("_pu"):
        return _VOLTAGES_PU
    if cell.quantity in _SETTINGS:
        low, high = (table[cell.quantity.replace("set", end)][row] for end in ("min", "max"))
        return max(low, _SETTINGS[cell.quantity][0]), min(high, _SETTINGS[cell.quantity][1])
    if cell.column == "generator.p_set_mw":
        return min(table["p_min_mw"][row], 0), min(table["p_max_mw"][row], _LARGEST_POWER_MW)
    if cell.column == "hpfc.share_set_pct":
        return 0, 100
    if cell.column == "hpfc.bank_step_set":
        return 0, table["bank_steps"][row] or inf  # a continuous shunt is refused with its reason
    if cell.column in ("wind.p_set_mw", "wind.available_mw"):
        return 0, table["rating_mw"][row]
    largest = _LARGEST_POWER_MW
    if cell.kind in ("converter", "hpfc", "statcom") and cell.quantity.endswith(("_mw", "_mvar")):
        largest = min(_BEYOND_RATING * table["i_max_pu"][row] * network.base_mva, largest)
    return -largest, largest
