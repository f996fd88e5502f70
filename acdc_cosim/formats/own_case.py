"""Our own case format: TOML, with one list of rows per kind of element."""

import math
from collections.abc import Mapping
from enum import IntEnum
from typing import Any

import tomli_w

from ..errors import InputError, unknown
from ..network.edits import RowError, checked_change, table_from_rows
from ..network.insertion import with_places
from ..network.model import (
    FREQUENCY_HZ,
    TABLE_TYPES,
    Network,
    empty_network,
    with_cells,
    with_rows,
    with_tables,
)
from ..network.table import Column
from ..network.validation import ElementError, validate
from .toml_file import Place, TomlFile, flattened

VERSION = 1
_SETTINGS = [
    *("case_version", "name", "base_mva", "frequency_hz"),
    *("extends", "dc", "dyr", "fubm_loss", "changes"),
]


def read_own_case(file: TomlFile, extended: Network | None) -> Network:
    """`extended` is the case that the file's `extends` names."""
    data = file.data
    for key in data:
        if key not in _SETTINGS and key not in TABLE_TYPES:
            raise file.error((key,), unknown("key", key, [*_SETTINGS, *TABLE_TYPES]))
    base_mva = _positive(file, "base_mva", extended.base_mva if extended else 100.0)
    hertz = _positive(file, "frequency_hz", extended.frequency_hz if extended else FREQUENCY_HZ)
    if extended and base_mva != extended.base_mva:
        raise file.error(("base_mva",), f"the extended case is on {extended.base_mva:g} MVA")
    network = empty_network(str(data.get("name", file.path.stem)), base_mva, hertz)
    if extended:
        network = with_tables(network, *map(extended.table, TABLE_TYPES))
    additions = {kind: rows for kind, rows in data.items() if kind in TABLE_TYPES}
    return edited(network, file, additions, ())


def _positive(file: TomlFile, key: str, default: float) -> float:
    value = file.data.get(key, default)
    if type(value) not in (int, float) or not 0 < value < 1e12:
        raise file.error((key,), f"expected a positive number, not {value!r}")
    return float(value)


def edited(network: Network, file: TomlFile, additions: Mapping[str, Any], place: Place) -> Network:
    """Append the elements found at `place` in the file, then apply its `changes`."""
    before = network
    # HPFCs come last, as they can go into a branch that the same file adds.
    for kind, rows in sorted(additions.items(), key=lambda item: item[0] == "hpfc"):
        if kind not in TABLE_TYPES:
            raise file.error((*place, kind), unknown("kind of element", kind, TABLE_TYPES))
        if not isinstance(rows, list) or not all(isinstance(row, dict) for row in rows):
            header = ".".join(map(str, (*place, kind)))
            raise file.error((*place, kind), f"expected a list of tables, as [[{header}]] makes")
        try:
            if kind == "hpfc":
                network, rows = with_places(network, rows)
            added = table_from_rows(kind, rows)
        except RowError as error:
            key = (error.key,) if error.key else ()
            raise file.error((*place, kind, error.row, *key), str(error)) from None
        network = with_rows(network, added)
    changes = file.data.get("changes", {})
    if not isinstance(changes, dict):
        raise file.error(("changes",), "expected a table, as [changes] makes")
    cells = {}
    for name, value in flattened(changes).items():
        with file.blame("changes", name):
            cell, number = checked_change(network, name, value)
        cells[cell] = number
    network = with_cells(network, cells)
    try:
        validate(network)
    except ElementError as error:
        row = error.row - len(before.table(error.kind))
        raise file.error(
            (*place, error.kind, row) if row >= 0 else ("changes",), str(error)
        ) from None
    except InputError as error:
        raise file.error((), str(error)) from None
    return network


def to_document(network: Network) -> dict[str, Any]:
    """The case as plain data, without the values that are defaults."""
    document: dict[str, Any] = {
        "case_version": VERSION,
        "name": network.name,
        "base_mva": network.base_mva,
    }
    if network.frequency_hz != FREQUENCY_HZ:
        document["frequency_hz"] = network.frequency_hz
    for kind, table_type in TABLE_TYPES.items():
        schema = table_type.schema()
        if rows := network.table(kind).rows():
            document[kind] = [
                {key: value for key, value in row.items() if not _is_default(schema[key], value)}
                for row in rows
            ]
    return document


def from_document(document: Mapping[str, Any]) -> Network:
    """The inverse of `to_document`."""
    tables = (table_from_rows(kind, document.get(kind, [])) for kind in TABLE_TYPES)
    hertz = document.get("frequency_hz", FREQUENCY_HZ)
    return with_tables(empty_network(document["name"], document["base_mva"], hertz), *tables)


def own_case_text(network: Network) -> str:
    return tomli_w.dumps(to_document(network))


def _is_default(spec: Column, value: Any) -> bool:
    if isinstance(spec.default, IntEnum):
        return bool(value == spec.default.name.lower())
    return bool(value == spec.default) or (isinstance(value, float) and math.isnan(value))
