"""A MATLAB matrix with named columns, whose errors point at its lines."""

from collections.abc import Sequence

import numpy as np

from ..errors import suggestion
from ..network.table import Bools, Floats, Ints
from .matlab_script import Variable


class MatlabTable:
    def __init__(
        self, source: Variable, columns: str, optional: str = "", *, named: bool = False
    ) -> None:
        """With `named`, a `%column_names%` line above the table overrides the usual order."""
        self.error, self._name = source.error, source.name
        written = source.column_names if named else None
        self._values = source.matrix(len(written or columns.split()))
        self.width = self._values.shape[1]
        names = (written or f"{columns} {optional}".split())[: self.width]
        self._position = {name.lower(): position for position, name in enumerate(names)}

    def __len__(self) -> int:
        return len(self._values)

    def __getitem__(self, name: str) -> Floats:
        if name.lower() not in self._position:
            hint = suggestion(name, self._position)
            raise self.error(f"{self._name} has no column '{name}'{hint}")
        return self._values[:, self._position[name.lower()]]

    def get(self, name: str, default: float) -> Floats:
        return self[name] if name.lower() in self._position else np.full(len(self), float(default))

    def nonzero(self, name: str, meaning_of_zero: float) -> Floats:
        return np.where(self[name] == 0, meaning_of_zero, self[name])

    def integers(self, name: str) -> Ints:
        values = self[name]
        whole = (abs(values) < 2**53) & (values == values.round())
        self.refuse(~whole, f"{name} in {self._name} must be a whole number")
        return values.astype(int)

    def choices(self, name: str, allowed: Sequence[int]) -> Ints:
        options = ", ".join(map(str, allowed))
        self.refuse(
            ~np.isin(self[name], allowed), f"{name} in {self._name} must be one of {options}"
        )
        return self.integers(name)

    def refuse(self, rows: Bools, cause: str) -> None:
        if rows.any():
            raise self.error(cause, int(rows.argmax()))
