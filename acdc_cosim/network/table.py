"""A table: one read-only numpy array per column, one row per element."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from enum import IntEnum
from functools import cache, cached_property, lru_cache
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Complexes = NDArray[np.complex128]

# Arrays keyed `kind.quantity`: how tables travel between federates and into the run file.
Columns = dict[str, NDArray[Any]]

NONE = -1  # in a column of ids: no element
POSITIVE, NOT_NEGATIVE = "positive", "not negative"


def prefixed(prefix: str, columns: Columns) -> Columns:
    return {f"{prefix}/{key}": values for key, values in columns.items()}


def under(prefix: str, columns: Columns) -> Columns:
    start = f"{prefix}/"
    return {key.removeprefix(start): v for key, v in columns.items() if key.startswith(start)}


def one_of(values: Ints, choices: Iterable[int]) -> Bools:
    """`np.isin` for a few choices, at a fraction of its cost."""
    found = np.zeros(len(values), bool)
    for choice in choices:
        found |= values == int(choice)
    return found


@dataclass(frozen=True)
class Column:
    """`default` is None for a required column; `refers_to` is the kind whose ids it holds.

    A study is built for the values of the `structural` columns, and takes any in the others.
    A default of NaN means "not given", and one of infinity "none".
    """

    value_type: type
    default: Any = None
    refers_to: str | None = None
    structural: bool = False
    sign: str | None = None

    @cached_property
    def _dtype(self) -> np.dtype[Any]:
        return np.dtype(int if issubclass(self.value_type, IntEnum) else self.value_type)

    def array(self, values: ArrayLike, count: int) -> NDArray[Any]:
        result = np.empty(count, self._dtype)
        result[:] = values
        result.setflags(write=False)
        return result


def column(
    value_type: type,
    default: Any = None,
    *,
    refers_to: str | None = None,
    structural: bool = False,
    sign: str | None = None,
) -> Any:
    spec = Column(value_type, default, refers_to, structural or refers_to is not None, sign)
    return field(metadata={"column": spec})


@dataclass(frozen=True, eq=False)
class Table:
    kind: ClassVar[str]

    @classmethod
    @cache
    def schema(cls) -> dict[str, Column]:
        return {item.name: item.metadata["column"] for item in fields(cls)}

    @classmethod
    def build(cls, count: int, /, **given: ArrayLike) -> Self:
        """Make `count` rows. A scalar fills its column, and so does the default of one left out."""
        schema, columns = cls.schema(), cls._defaults(count).copy()
        for name, values in given.items():
            columns[name] = schema[name].array(values, count)
        if missing := [name for name, values in columns.items() if values is None]:
            raise TypeError(f"a table of {cls.kind} needs {missing}")
        return cls._of(columns)

    @classmethod
    @lru_cache(maxsize=256)
    def _defaults(cls, count: int) -> dict[str, NDArray[Any] | None]:
        """Read-only, so tables can share them."""
        return {
            name: None if spec.default is None and count else spec.array(spec.default or 0, count)
            for name, spec in cls.schema().items()
        }

    @classmethod
    def join(cls, tables: Sequence[Self]) -> Self:
        if not tables:
            return cls.build(0)
        if len(tables) == 1:
            return tables[0]
        parts = [vars(table) for table in tables]
        joined = {name: np.concatenate([part[name] for part in parts]) for name in cls.schema()}
        for values in joined.values():
            values.setflags(write=False)
        return cls._of(joined)

    @classmethod
    def _of(cls, columns: Mapping[str, Any]) -> Self:
        table = object.__new__(cls)  # a frozen `__init__` is slow, and this runs many times a step
        vars(table).update(columns)
        return table

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def __getitem__(self, name: str) -> NDArray[Any]:
        return getattr(self, name)

    @property
    def ids(self) -> Ints:
        """Buses carry their own numbers; all other elements count from 1."""
        return self["id"] if "id" in self.schema() else np.arange(1, len(self) + 1)

    def rows_of(self, ids: ArrayLike) -> Ints:
        """The rows of elements that are known to exist."""
        own = self.ids
        if len(own) > 100 and own.min() >= 0 and (top := own.max()) < 100 * len(own):
            lookup = np.zeros(top + 1, int)  # a tenth of the time of a search
            lookup[own] = np.arange(len(own))
            return lookup[np.asarray(ids, int)]
        order = np.argsort(own)
        return order[np.searchsorted(own, np.asarray(ids), sorter=order)]

    def changed(self, **given: ArrayLike) -> Self:
        """A copy with other values in some columns."""
        schema, count = self.schema(), len(self)
        return self._of(vars(self) | {n: schema[n].array(v, count) for n, v in given.items()})

    def take(self, rows: slice | Ints | Bools) -> Self:
        return self._of({name: values[rows] for name, values in vars(self).items()})

    def columns(self) -> Columns:
        return dict(zip(self._keys(), vars(self).values(), strict=True))

    @classmethod
    @cache
    def _keys(cls) -> dict[str, str]:
        return {f"{cls.kind}.{name}": name for name in cls.schema()}

    @classmethod
    def from_columns(cls, columns: Mapping[str, Any]) -> Self:
        given = {name: columns[key] for key, name in cls._keys().items()}
        return cls.build(len(next(iter(given.values()))), **given)

    def rows(self) -> list[dict[str, Any]]:
        """Plain Python rows, with choices by name."""
        plain = {}
        for name, spec in self.schema().items():
            values = self[name].tolist()
            if issubclass(spec.value_type, IntEnum):
                values = [spec.value_type(value).name.lower() for value in values]
            plain[name] = values
        return [dict(zip(plain, row, strict=True)) for row in zip(*plain.values(), strict=True)]
