"""Changes to a network that come from users, and so are checked."""

from collections.abc import Mapping, Sequence
from enum import IntEnum
from math import isfinite
from numbers import Real
from typing import Any

import numpy as np

from ..errors import InputError, unknown
from .model import TABLE_TYPES, Cell, Network, with_cells, with_tables
from .table import Column, Table
from .validation import validate

Value = float | int | bool | str


def to_number(spec: Column, value: object) -> float:
    """Check a value against its column's type. Choices go by name or by number."""
    kind = spec.value_type
    if issubclass(kind, IntEnum):
        choices = {choice.name.lower(): choice.value for choice in kind}
        if isinstance(value, str) and value.lower() in choices:
            return choices[value.lower()]
        if isinstance(value, Real) and not isinstance(value, bool) and value in choices.values():
            return float(value)
        raise InputError(unknown("choice", str(value), choices))
    if kind is bool:
        if isinstance(value, Real | np.bool_) and value in (0, 1):
            return float(value)
        raise InputError(f"expected true or false, not {value!r}")
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"expected a number, not {value!r}")
    if isinstance(value, int) and abs(value) > 2**53:
        raise InputError(f"{value} is too large")
    if kind is int and not (float(value).is_integer() and abs(float(value)) <= 2**53):
        raise InputError(f"expected a whole number, not {value!r}")
    return float(value)


class RowError(InputError):
    def __init__(self, row: int, key: str | None, cause: str) -> None:
        super().__init__(cause)
        self.row, self.key = row, key


def table_from_rows(kind: str, rows: Sequence[Mapping[str, Any]]) -> Table:
    schema = TABLE_TYPES[kind].schema()
    columns = {name: [spec.default] * len(rows) for name, spec in schema.items()}
    required = [name for name, spec in schema.items() if spec.default is None]
    for position, row in enumerate(rows):
        for key, value in row.items():
            if key not in schema:
                raise RowError(position, key, unknown("key", key, schema))
            try:
                columns[key][position] = to_number(schema[key], value)
            except InputError as error:
                raise RowError(position, key, str(error)) from None
        for key in required:
            if key not in row:
                raise RowError(position, None, f"the key '{key}' is missing")
    return TABLE_TYPES[kind].build(len(rows), **columns)


def checked_change(network: Network, name: str, value: object) -> tuple[Cell, float]:
    cell = Cell.find(network, name)
    try:
        return cell, to_number(network.table(cell.kind).schema()[cell.quantity], value)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def with_changes(network: Network, changes: Mapping[str, Value]) -> Network:
    """A copy of a network with other values, named as in `{"branch.3.in_service": False}`."""
    changed = with_cells(network, dict(checked_change(network, *item) for item in changes.items()))
    validate(changed)
    return changed


def variant(built_for: Network, network: Network | None, load_scale: float) -> Network:
    """The network that a study which was built for one grid is asked to solve."""
    if network is None:
        network = built_for
    elif not _same_structure(built_for, network):
        raise InputError("the network has other elements or connections; it needs a new study")
    if not isfinite(load_scale):
        raise InputError(f"load_scale must be finite, not {load_scale}")
    if load_scale == 1:
        return network
    loads, dc_buses = network.loads, network.dc_buses
    loads = loads.changed(
        p_set_mw=loads.p_set_mw * load_scale, q_set_mvar=loads.q_set_mvar * load_scale
    )
    if len(dc_mw := dc_buses.load_mw):  # a negative one is a source
        dc_buses = dc_buses.changed(load_mw=np.where(dc_mw > 0, dc_mw * load_scale, dc_mw))
    return with_tables(network, loads, dc_buses)


def _same_structure(one: Network, other: Network) -> bool:
    return one.base_mva == other.base_mva and all(
        np.array_equal(one.table(kind)[name], other.table(kind)[name])
        for kind, table_type in TABLE_TYPES.items()
        if one.table(kind) is not other.table(kind)
        for name, spec in table_type.schema().items()
        if spec.structural
    )
