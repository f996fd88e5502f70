"""Set-points that are moved by an amount, from where their elements stand."""

from collections.abc import Mapping

import numpy as np

from .holds import instead_of_held
from .model import Cell, Network
from .settable import settable_range
from .table import Columns


def after_moves(
    network: Network, results: Columns | None, amounts: Mapping[str, float]
) -> dict[str, float]:
    """The new values, within what can be set. `results` are a solution of the network, if any."""
    values = {}
    for name, amount in amounts.items():
        cell = Cell.find(network, name)
        moved = _start(network, results, cell) + amount
        values[name] = float(np.clip(moved, *settable_range(network, cell)))
    return values


def _start(network: Network, results: Columns | None, cell: Cell) -> float:
    """A set-point that its element does not follow says nothing about where that is."""
    value = float(network.table(cell.kind)[cell.quantity][cell.row])
    if results is None:
        return value
    if cell.column == "wind.p_set_mw":
        return float(results["wind.p_mw"][cell.row])
    found = instead_of_held(network, cell, value, results)
    return value if found is None else found
