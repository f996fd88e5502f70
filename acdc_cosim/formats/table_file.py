"""Columns of numbers in CSV files and workbooks, as people and spreadsheets write them."""

import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from warnings import warn

import numpy as np

from ..errors import InputError, InputWarning, listing, unknown
from ..network.table import Floats
from . import limits, workbook
from .csv_rows import COMMENT, Row, csv_rows
from .number_cells import is_doubtful, is_missing, is_number, number, plain_numbers, proven_mark
from .table_keys import TableKeys
from .text import read_text

_OTHER_WORKBOOKS = ".xls", ".xlsb", ".ods", ".numbers"


def column_name(cell: str) -> str:
    return " ".join(cell.lower().split())


def words(name: str) -> str:
    """`Wind speed (m/s)` and `wind_speed_m_s` are the same."""
    return "_".join(re.findall(r"[^\W_]+", name.lower()))


def width(cells: Sequence[str]) -> int:
    return sum(map(bool, cells))


class TableFile(ABC):
    """`names` are those of the columns, in lower case. Only a scenario's files have `keys`."""

    # Whether a number may be so large that 1,234 could be above a thousand.
    _has_thousands = True

    def __init__(self, path: Path, keys: TableKeys | None = None) -> None:
        self.path, self._keys, self._has_keys = path, keys or TableKeys(), keys is not None
        self._aliases: list[set[str]] = []  # of each column, under a header of several rows
        self._separator, rows = self._read()
        rows = [row for row in rows if any(row[1]) and not COMMENT.match(row[1][0])]
        limits.COLUMNS.check(max((len(cells) for _, cells in rows), default=0), path)
        self.names, self._rows = self._find_header(rows)
        if self._rows and width(self.names) > 1 and {*self._rows[0][1]} <= {"", "-"}:
            del self._rows[0]  # a row of units, for columns that have none
        if not self._rows:
            raise InputError(f"{path}: there are no rows under the header")
        limits.VALUES.check(len(self._rows) * len(self.names), path)
        self._join_decimals()
        self._check_widths()

    def column(self, name: str) -> Floats:
        """NaN where a value is missing."""
        cells = self.cells(name)
        mark = self._keys.decimal or proven_mark(cells) or self._likely_mark(cells)
        if mark == "." and (plain := plain_numbers(cells)) is not None:
            return plain
        values = np.full(len(cells), np.nan)
        for row, cell in enumerate(cells):
            if is_missing(cell):
                continue
            value = number(cell, mark)
            if value is None and is_number(cell):
                has, uses = ("a point", "commas") if mark == "," else ("a comma", "points")
                cause = f"'{cell:.40}' has {has}, in a column that uses decimal {uses}"
                raise self.error(row, f"{cause}; use one of them only")
            if value is None or not np.isfinite(value):
                raise self.error(row, f"'{cell:.40}' in column '{name}' is not a plain number")
            values[row] = value
        return values

    def cells(self, name: str) -> list[str]:
        position = self._position(name)
        return [cells[position] for _, cells in self._rows]

    def full_name(self, name: str) -> str:
        return self.names[self._position(name)]

    def error(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self._rows[row][0]}: {cause}")

    def warn(self, lines: Sequence[int], cause: str) -> None:
        if lines:
            warn(f"{self.path}, line {listing(lines)}: {cause}", InputWarning, 3)

    def remedy(self, setting: str, otherwise: str) -> str:
        return f"set {setting}" if self._has_keys else otherwise

    @abstractmethod
    def _find_header(self, rows: list[Row]) -> tuple[list[str], list[Row]]:
        """The columns' names, and the rows under them."""

    def _read(self) -> tuple[str, list[Row]]:
        path, keys = self.path, self._keys
        if path.suffix.lower() in _OTHER_WORKBOOKS:
            raise InputError(f"{path}: save this as .xlsx or CSV")
        if path.suffix.lower() in workbook.SUFFIXES:
            return "", workbook.sheet_rows(path, keys.sheet, self.remedy("sheet", "put it first"))
        if keys.sheet is not None:
            raise InputError(f"{path}: only an .xlsx workbook has a sheet")
        remedy = self.remedy("encoding", "save it as UTF-8")
        return csv_rows(path, read_text(path, keys.encoding, remedy=remedy))

    def _likely_mark(self, cells: list[str]) -> str:
        """For a column that does not show its decimal mark."""
        row = next((at for at, cell in enumerate(cells) if is_doubtful(cell)), None)
        if row is None:
            return "."
        own = "," if "," in cells[row] else "."
        if not self._has_thousands or (own == "." and self._separator == ","):
            return own
        if self._mark_of_file:
            return self._mark_of_file
        remedy = self.remedy(
            'decimal to "." or ","',
            "write no marks between thousands, and more or fewer decimals than three",
        )
        readings = " or ".join(f"{number(cells[row], mark):g}" for mark in ".,")
        raise self.error(row, f"'{cells[row]}' could be {readings}; {remedy}")

    @cached_property
    def _mark_of_file(self) -> str | None:
        return proven_mark(cell for _, cells in self._rows for cell in cells)

    def _join_decimals(self) -> None:
        """A lone column has no separator to show that its commas are decimal ones."""
        parted = [(line, cells) for line, cells in self._rows if len(cells) > 1]
        is_lone = len(self.names) == 1 and self._separator == ","
        if is_lone and parted and all(is_number(",".join(cells)) for _, cells in parted):
            self.warn(
                [parted[0][0]], "the header has one name, so commas are taken as decimal ones"
            )
            self._rows = [(line, [",".join(cells)]) for line, cells in self._rows]

    def _check_widths(self) -> None:
        named = max((at for at, name in enumerate(self.names, 1) if name), default=0)
        for row, (_, cells) in enumerate(self._rows):
            if any(cells[len(self.names) :]):
                advice = "; with decimal commas, separate by semicolons" * (self._separator == ",")
                cause = f"{len(cells)} values stand under {named} column names{advice}"
                raise self.error(row, cause)
            cells += [""] * (named - len(cells))

    def _warn_of_blank_lines(self) -> None:
        """In a lone column, they are how a missing value looks."""
        if width(self.names) == 1:
            lines = pairwise(line for line, _ in self._rows)
            skipped = [line for above, below in lines for line in range(above + 1, below)]
            self.warn(skipped, "left out, for lack of a value")

    def _position(self, name: str) -> int:
        wanted, names = column_name(name), self.names
        found = [at for at, each in enumerate(names) if each and each == wanted]
        if not found and (plain := words(wanted)):
            aliases = self._aliases or [{words(each)} for each in names]
            found = [at for at, each in enumerate(aliases) if plain in each and names[at]]
        if not found:
            raise InputError(f"{self.path}: {unknown('column', name, filter(None, names))}")
        if len(found) > 1:
            choices = dict.fromkeys(f"'{names[at]}'" for at in found)
            advice = f"; name one of {listing(choices)}" * (len(choices) > 1)
            raise InputError(f"{self.path}: more than one column is named '{name}'{advice}")
        return found[0]
