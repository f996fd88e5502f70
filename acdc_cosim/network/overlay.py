"""Laying much the same columns over a network at every step."""

from collections import defaultdict
from functools import lru_cache

from .model import Network, with_tables
from .table import Columns, Table


class Overlay:
    """As `with_columns`, but a table that comes out as it did last time is that very table.

    So whoever has worked something out from it can tell at a glance that it still holds.
    """

    def __init__(self) -> None:
        self._last: dict[str, tuple[Table, object, Table]] = {}

    def __call__(self, network: Network, columns: Columns) -> Network:
        tables = []
        for kind, names in _by_kind(tuple(columns)).items():
            base, content = network.table(kind), [(k, columns[k].tobytes()) for k in names]
            last = self._last.get(kind)
            if not (last and last[0] is base and last[1] == content):
                given = {name: columns[key] for key, name in names.items()}
                last = self._last[kind] = base, content, base.changed(**given)
            tables.append(last[2])
        return with_tables(network, *tables)


@lru_cache(maxsize=32)
def _by_kind(keys: tuple[str, ...]) -> dict[str, dict[str, str]]:
    names: dict[str, dict[str, str]] = defaultdict(dict)
    for key in keys:
        kind, column = key.split(".")
        names[kind][key] = column
    return names
