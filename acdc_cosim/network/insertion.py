"""Putting an HPFC into a branch that a case has already."""

from collections.abc import Mapping, Sequence
from typing import Any

from ..errors import InputError
from .edits import RowError, to_number
from .elements import Corridors, End, Hpfcs, ReactiveControl
from .model import Cell, Network, id_range, stands_in, with_cells, with_rows

Row = Mapping[str, Any]

_PLACE = "branch", "end"


def with_places(network: Network, rows: Sequence[Row]) -> tuple[Network, list[Row]]:
    """Turn each row's `branch` and `end` into two buses, of which one is new and takes that end.

    Power from terminal 1 to terminal 2 then flows as it does in the branch, from its `from_bus`.
    """
    done = []
    for position, row in enumerate(rows):
        network, placed = _with_place(network, row, position)
        done.append(placed)
    return network, done


def _with_place(network: Network, row: Row, position: int) -> tuple[Network, Row]:
    if "branch" not in row:
        if "end" in row:
            raise RowError(
                position, "end", "this says at which end of a 'branch', which is missing"
            )
        return network, row
    if given := sorted({"from_bus", "to_bus"} & row.keys()):
        raise RowError(position, given[0], "give either branch, or from_bus and to_bus")
    at, end = _branch_row(network, row, position), _number(row, "end", position)
    near, far = ("from_bus", "to_bus") if end == End.FROM else ("to_bus", "from_bus")
    buses, old_bus = network.buses, int(network.branches[near][at])
    if old_bus not in buses.id:
        raise RowError(position, "branch", f"it ends at bus {old_bus}, which the case lacks")
    new_bus = int(buses.id.max()) + 1
    twin = buses.take(buses.id == old_bus).changed(id=new_bus, slack=False, g_mw=0, b_mvar=0)
    network = with_cells(with_rows(network, twin), {Cell("branch", at, near): new_bus})
    voltages = dict.fromkeys(["v1_set_pu", "v2_set_pu"], _usual_voltage(network, old_bus))
    rest = {key: value for key, value in row.items() if key not in _PLACE}
    return network, {near: old_bus, far: new_bus} | voltages | rest


def _branch_row(network: Network, row: Row, position: int) -> int:
    branches, number = network.branches, _number(row, "branch", position)
    if number not in branches.ids:
        raise RowError(position, "branch", f"the case has no branch {number}{id_range(branches)}")
    if stands_in(branches)[number - 1]:
        raise RowError(position, "branch", f"branch {number} is no AC branch")
    return number - 1


def _number(row: Row, key: str, position: int) -> int:
    spec = Corridors.schema()[key]
    try:
        return int(to_number(spec, row.get(key, spec.default)))
    except InputError as error:
        raise RowError(position, key, str(error)) from None


def _usual_voltage(network: Network, bus: int) -> float:
    """What a generator holds there, or else what the case has stored."""
    units = network.generators
    holding = (units.bus == bus) & units.in_service & (units.reactive_control == ReactiveControl.V)
    stored = network.buses.vm_pu[network.buses.id == bus]
    usable = (float(pu) for pu in (*units.vm_set_pu[holding], *stored) if 0.5 <= pu <= 1.5)
    return next(usable, Hpfcs.schema()["v1_set_pu"].default)
