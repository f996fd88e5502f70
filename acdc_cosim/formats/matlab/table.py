"""A MATLAB matrix with named columns, whose errors point at its lines."""

from collections.abc import Sequence
from copy import copy
from typing import Self

import numpy as np

from ...errors import InputError, listing, suggestion
from ...network.table import Bools, Floats, Ints
from .variable import Variable


class MatlabTable:
    def __init__(
        self, source: Variable, columns: str, optional: str = "", *, named: bool = False
    ) -> None:
        """With `named`, a `%column_names%` line above the table overrides the usual order."""
        self.source, self.name = source, source.name
        written = source.column_names if named else None
        self.values = source.matrix(len(written or columns.split()))
        self.rows = np.arange(len(self.values))  # in the file
        names = (written or f"{columns} {optional}".split())[: self.values.shape[1]]
        self._position = {name.lower(): position for position, name in enumerate(names)}

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, name: str) -> Floats:
        if name.lower() not in self._position:
            hint = suggestion(name, self._position)
            raise self.error(f"{self.name} has no column '{name}'{hint}")
        return self.values[:, self._position[name.lower()]]

    def take(self, rows: Ints | Bools) -> Self:
        part = copy(self)
        part.values, part.rows = self.values[rows], self.rows[rows]
        return part

    def get(self, name: str, default: float) -> Floats:
        return self[name] if name.lower() in self._position else np.full(len(self), float(default))

    def nonzero(self, name: str, meaning_of_zero: float) -> Floats:
        return np.where(self[name] == 0, meaning_of_zero, self[name])

    def integers(self, name: str) -> Ints:
        values = self[name]
        whole = (abs(values) < 2**53) & (values == values.round())
        self.refuse(~whole, f"{name} in {self.name} must be a whole number")
        return values.astype(int)

    def choices(self, name: str, allowed: Sequence[int]) -> Ints:
        options = ", ".join(map(str, allowed))
        self.refuse(
            ~np.isin(self[name], allowed), f"{name} in {self.name} must be one of {options}"
        )
        return self.integers(name)

    def error(self, cause: str, row: int | None = None) -> InputError:
        return self.source.error(cause, None if row is None else int(self.rows[row]))

    def refuse(self, rows: Bools, cause: str) -> None:
        if rows.any():
            raise self.error(cause, int(rows.argmax()))

    def warn(self, rows: Bools, kind: str, cause: str) -> None:
        """Once for all the `rows`, each of which is one element of that `kind`."""
        if len(found := self.rows[rows]):
            self.source.warn(f"{kind} {listing(found + 1)}: {cause}", int(found[0]))
