"""Columns of numbers in CSV files, as people and spreadsheets write them."""

import csv
import re
from abc import ABC, abstractmethod
from pathlib import Path

import numpy as np

from ..errors import InputError, unknown
from ..network.table import Floats
from .text import read_text

_MISSING = {"", "na", "n/a", "nan", "null", "none", "#n/a", "-"}
NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?")
# A spreadsheet's errors start with # too.
_COMMENT = re.compile(r"#(?!(N/A|[A-Z]+(/0)?[!?])$)")

Row = tuple[int, list[str]]  # line number and cells


class CsvFile(ABC):
    """`names` are those of the columns, in lower case."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._delimiter, rows = _split(path)
        self.names, self._rows = self._find_header(rows)
        if not self._rows:
            raise InputError(f"{path}: there are no rows under the header")
        self._check_widths()

    def column(self, name: str) -> Floats:
        """NaN where a value is missing."""
        position = self._position(name)
        cells = [cells[position] for _, cells in self._rows]
        decimal_comma = self._delimiter != "," and any("," in cell for cell in cells)
        values = np.full(len(cells), np.nan)
        for row, cell in enumerate(cells):
            if cell.lower() in _MISSING:
                continue
            text = cell.replace("\N{MINUS SIGN}", "-")
            if decimal_comma and "." in text:
                cause = f"'{cell}' has a point, in a column that uses commas; use one of them only"
                raise self.error(row, cause)
            text = text.replace(",", ".") if decimal_comma else text
            if not NUMBER.fullmatch(text) or np.isinf(float(text)):
                raise self.error(row, f"'{cell}' in column '{name}' is not a plain number")
            values[row] = float(text)
        return values

    def error(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self._rows[row][0]}: {cause}")

    @abstractmethod
    def _find_header(self, rows: list[Row]) -> tuple[list[str], list[Row]]:
        """The columns' names, and the rows under them."""

    def _check_widths(self) -> None:
        width = max(at for at, name in enumerate(self.names, 1) if name)
        for row, (_, cells) in enumerate(self._rows):
            if any(cells[len(self.names) :]):
                raise self.error(row, f"{len(cells)} values stand under {width} column names")
            cells += [""] * (width - len(cells))

    def _position(self, name: str) -> int:
        wanted = name.strip().lower()
        if wanted not in self.names:
            raise InputError(f"{self.path}: {unknown('column', name, filter(None, self.names))}")
        if self.names.count(wanted) > 1:
            raise InputError(f"{self.path}: more than one column is named '{name}'")
        return self.names.index(wanted)


def _split(path: Path) -> tuple[str, list[Row]]:
    lines = read_text(path).split("\n")
    sample = [line for line in lines[:200] if line.strip()]
    in_most_lines = (d for d in "\t;|" if 2 * sum(d in line for line in sample) > len(sample))
    delimiter = next(in_most_lines, ",")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}") from None
    return delimiter, [row for row in rows if any(row[1]) and not _COMMENT.match(row[1][0])]
