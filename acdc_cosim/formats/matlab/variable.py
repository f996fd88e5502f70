"""A value in a MATLAB file, and its place there."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ...errors import InputError, InputWarning
from ...network.table import Floats


@dataclass(frozen=True, eq=False)
class Variable:
    """Its cells become numbers only when asked for, as many tables are of no use to us."""

    path: Path
    name: str
    line: int | None  # None in a binary file
    numbers: Callable[[], Floats]
    lines: list[int] = field(default_factory=list)  # of each row, where it was written as a table
    column_names: list[str] | None = None

    def error(self, cause: str, row: int | None = None) -> InputError:
        if self.line is None:
            place = self.name if row is None else f"row {row + 1} of {self.name}"
        else:
            place = f"line {self.lines[row] if row is not None and self.lines else self.line}"
        return InputError(f"{self.path}, {place}: {cause}")

    def warn(self, cause: str, row: int | None = None) -> None:
        warnings.warn(str(self.error(cause, row)), InputWarning, stacklevel=2)

    def matrix(self, least_columns: int) -> Floats:
        values = self.numbers()
        if not values.size:
            return np.zeros((0, least_columns))
        if values.shape[1] < least_columns:
            raise self.error(
                f"{self.name} has {values.shape[1]} columns, but needs {least_columns}"
            )
        return values

    def number(self) -> float:
        if self.numbers().size != 1:
            raise self.error(f"{self.name} must be one number")
        return float(self.numbers().item())

    def positive(self) -> float:
        if not 0 < (value := self.number()) < np.inf:
            raise self.error(f"{self.name} must be positive, not {value:g}")
        return value
