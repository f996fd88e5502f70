"""What a network has lost on its way through a file."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..errors import listing
from ..network.model import TABLE_TYPES, Network, stands_in
from ..network.table import NONE, Ints, Table

# Neither says anything about the grid: a DC bus is known by its place, and `v_pu` is only a start.
_NOT_COMPARED = {"dc_bus.id", "dc_bus.v_pu"}
# Each before those that refer to it.
_KINDS = list(dict.fromkeys(["bus", "dc_bus", "generator", "converter", "branch", *TABLE_TYPES]))


@dataclass(frozen=True, eq=False)
class _Sorted:
    """A table in an order that no format changes. References are places in that order."""

    table: Table
    ids: Ints

    @classmethod
    def tables(cls, network: Network) -> dict[str, Self]:
        done: dict[str, Self] = {}
        for kind in _KINDS:
            table = network.table(kind)
            real = ~stands_in(table)
            table, ids = table.take(real), table.ids[real]
            targets = {n: s.refers_to for n, s in table.schema().items() if s.refers_to in done}
            table = table.changed(**{n: done[str(k)].places(table[n]) for n, k in targets.items()})
            order = np.arange(len(table)) if kind == "dc_bus" else _order(table, list(targets))
            done[kind] = cls(table.take(order), ids[order])
        return done

    def places(self, ids: Ints) -> Ints:
        if self.table.kind == "bus":  # its number is data, and stays even if others are lost
            return ids
        place_of = {number: place for place, number in enumerate(self.ids.tolist())}
        return np.array([place_of.get(number, NONE) for number in ids.tolist()], int)


def _order(table: Table, references: list[str]) -> Ints:
    """By connection, then by values, rounded so that the last digits do not decide."""
    with np.errstate(over="ignore"):
        keys = [
            table[name].astype(np.float32) if spec.value_type is float else table[name]
            for name, spec in table.schema().items()
        ]
    return np.lexsort([*(table[name] for name in references), *keys][::-1])


def compare(original: Network, copy: Network) -> tuple[list[str], list[str]]:
    """What the copy lacks or has otherwise, and the kinds that it only numbers differently."""
    losses, renumbered = list[str](), list[str]()
    if original.frequency_hz != copy.frequency_hz:
        losses.append(f"frequency_hz {original.frequency_hz:g} becomes {copy.frequency_hz:g}")
    ours, theirs = _Sorted.tables(original), _Sorted.tables(copy)
    for kind in TABLE_TYPES:
        before, after = ours[kind], theirs[kind]
        if len(before.ids) and not len(after.ids):
            losses.append(f"{kind} {listing(np.sort(before.ids))}: left out")
        elif len(before.ids) != len(after.ids):
            losses.append(f"{kind}: {len(before.ids)} rows become {len(after.ids)}")
        elif changes := list(_changes(original, copy, before, after)):
            losses += changes
        elif (before.ids != after.ids).any() and not kind.startswith("cost_"):
            renumbered.append(kind)
    return losses, renumbered


def _changes(original: Network, copy: Network, before: _Sorted, after: _Sorted) -> Iterator[str]:
    kind = before.table.kind
    for name in before.table.schema():
        same = np.isclose(before.table[name], after.table[name], 1e-9, 1e-12, equal_nan=True)
        if same.all() or f"{kind}.{name}" in _NOT_COMPARED:
            continue
        places = np.flatnonzero(~same)
        places = places[np.argsort(before.ids[places])]
        old = _shown(original.table(kind), before.ids[places[:1]], name)
        new = _shown(copy.table(kind), after.ids[places[:1]], name)
        change = f"changes, in the first from {old} to" if len(places) > 1 else f"{old} becomes"
        yield f"{kind} {listing(before.ids[places])}: {name} {change} {new}"


def _shown(table: Table, ids: Ints, name: str) -> str:
    value = table.take(table.rows_of(ids)).rows()[0][name]
    return f"{value:.10g}".replace("nan", "unset") if type(value) is float else str(value).lower()
