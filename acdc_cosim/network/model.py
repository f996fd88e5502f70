"""The network: every table, as one immutable value."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate
from typing import Any, Self, get_type_hints

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, unknown
from . import elements
from .table import NONE, Bools, Floats, Table

FREQUENCY_HZ = 60.0


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """A hybrid AC/DC grid with its set-points. Rows are in file order."""

    name: str
    base_mva: float
    buses: elements.Buses
    loads: elements.Loads
    generators: elements.Generators
    machines: elements.Machines
    wind_farms: elements.WindFarms
    branches: elements.Branches
    dc_buses: elements.DcBuses
    dc_lines: elements.DcLines
    converters: elements.Converters
    hpfcs: elements.Hpfcs
    corridors: elements.Corridors
    tap_changers: elements.TapChangers
    phase_shifters: elements.PhaseShifters
    svcs: elements.Svcs
    statcoms: elements.Statcoms
    cost_terms: elements.CostTerms
    cost_points: elements.CostPoints
    frequency_hz: float = FREQUENCY_HZ

    def __repr__(self) -> str:
        counts = {name: len(getattr(self, name)) for name in _ATTRIBUTES.values()}
        sizes = (f"{name}={count}" for name, count in counts.items() if count)
        return f"Network({self.name!r}, {', '.join(sizes)})"

    def table(self, kind: str) -> Table:
        return getattr(self, _ATTRIBUTES[kind])


_HINTS = {name: hint for name, hint in get_type_hints(Network).items() if issubclass(hint, Table)}
_ATTRIBUTES = {hint.kind: name for name, hint in _HINTS.items()}
TABLE_TYPES: dict[str, type[Table]] = {hint.kind: hint for hint in _HINTS.values()}
_WIDTHS = [len(hint.schema()) for hint in _HINTS.values()]
_FIRST_COLUMNS = list(zip(_HINTS, accumulate(_WIDTHS, initial=0), strict=False))
STANDS_IN_FOR = {"bus": ("dc_bus",), "branch": ("converter", "dc_line")}


def stands_in(table: Table) -> Bools:
    """The rows that only stand in for a DC element."""
    found = np.zeros(len(table), bool)
    for real in STANDS_IN_FOR.get(table.kind, ()):
        found |= table[real] != NONE
    return found


def empty_network(name: str, base_mva: float, frequency_hz: float = FREQUENCY_HZ) -> Network:
    tables: dict[str, Any] = {attribute: hint.build(0) for attribute, hint in _HINTS.items()}
    return Network(name, base_mva, **tables, frequency_hz=frequency_hz)


def with_tables(network: Network, *tables: Table) -> Network:
    changes: dict[str, Any] = {_ATTRIBUTES[table.kind]: table for table in tables}
    twin = object.__new__(Network)  # as in `Table.changed`
    vars(twin).update(vars(network), **changes)
    return twin


def with_rows(network: Network, *tables: Table) -> Network:
    """A copy with these elements after the others of their kind."""
    for table in tables:
        network = with_tables(network, table.join([network.table(table.kind), table]))
    return network


def with_columns(network: Network, columns: Mapping[str, ArrayLike]) -> Network:
    """A copy with whole columns, keyed `kind.column`, replaced."""
    by_kind: dict[str, dict[str, ArrayLike]] = defaultdict(dict)
    for key, values in columns.items():
        kind, name = key.split(".")
        if network.table(kind)[name] is not values:
            by_kind[kind][name] = values
    return with_tables(network, *(network.table(k).changed(**c) for k, c in by_kind.items()))


def reusing(old: Network, new: Network) -> Network:
    """`new`, but with the very tables of `old` that are equal, so what was made of those stays."""

    def differ(one: Table, other: Table) -> bool:
        pairs = zip(vars(one).values(), vars(other).values(), strict=True)
        return any(a.tobytes() != b.tobytes() for a, b in pairs if a is not b)

    changed = [after for _, before, after in _other_tables(old, new) if differ(before, after)]
    return with_tables(old, *changed) if changed else old


def changes_between(original: Network, changed: Network) -> Floats:
    """The columns that differ, as one array: each one's number among all, then its values."""
    return np.concatenate([[], *(_changes(*each) for each in _other_tables(original, changed))])


@lru_cache(maxsize=32)
def _changes(first: int, old: Table, new: Table) -> Floats:
    pairs = enumerate(zip(vars(old).values(), vars(new).values(), strict=True), first)
    return np.concatenate([[], *(part for at, (a, b) in pairs if a is not b for part in ([at], b))])


def _other_tables(old: Network, new: Network) -> list[tuple[int, Table, Table]]:
    """Those that are not the same object, each with the number of its first column among all."""
    before, after = vars(old), vars(new)
    return [
        (first, before[n], after[n]) for n, first in _FIRST_COLUMNS if before[n] is not after[n]
    ]


def with_packed_changes(original: Network, changes: Floats) -> Network:
    """The inverse of `changes_between`."""
    keys = [(kind, name) for kind, table in TABLE_TYPES.items() for name in table.schema()]
    columns = {}
    while len(changes):
        kind, name = keys[int(changes[0])]
        columns[f"{kind}.{name}"], changes = np.split(changes[1:], [len(original.table(kind))])
    return with_columns(original, columns)


@dataclass(frozen=True)
class Cell:
    """Where a name of the form `kind.id.quantity` points."""

    kind: str
    row: int
    quantity: str

    @property
    def column(self) -> str:
        return f"{self.kind}.{self.quantity}"

    def name(self, network: Network) -> str:
        return f"{self.kind}.{network.table(self.kind).ids[self.row]}.{self.quantity}"

    @classmethod
    def find(cls, network: Network, name: str) -> Self:
        parts = name.split(".")
        if len(parts) != 3:
            raise InputError(f"'{name}' is not of the form kind.id.quantity, as in bus.7.vm_max_pu")
        kind, number, quantity = parts
        if kind not in TABLE_TYPES:
            raise InputError(f"{name}: {unknown('kind', kind, TABLE_TYPES)}")
        table = network.table(kind)
        if quantity not in table.schema():
            known = (f"{kind}.{number}.{column}" for column in table.schema())
            raise InputError(unknown("name", name, known))
        if not (number.isascii() and number.isdigit() and int(number[:18]) in table.ids):
            raise InputError(f"{name}: the case has no {kind} {number}{id_range(table)}")
        row = int(table.rows_of(int(number)))
        for real in STANDS_IN_FOR.get(kind, ()):
            if (real_id := table[real][row]) != NONE:
                if (kind, quantity) == ("branch", "in_service"):
                    return cls(real, int(real_id) - 1, quantity)
                if quantity not in ("area", "zone"):
                    raise InputError(f"{name}: this {kind} is {real} {real_id}; change that")
        return cls(kind, row, quantity)


def with_cells(network: Network, values: Mapping[Cell, float]) -> Network:
    columns = {}
    for cell, value in values.items():
        if cell.column not in columns:
            columns[cell.column] = network.table(cell.kind)[cell.quantity].copy()
        columns[cell.column][cell.row] = value
    return with_columns(network, columns)


def id_range(table: Table) -> str:
    return f" (its ids run from {table.ids.min()} to {table.ids.max()})" if len(table) else ""
