"""The tables and numbers that a MATLAB case file assigns, read without executing it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..network.table import Bools, Floats
from .text import read_text

_STRING = r"""'(?:[^'\n]|'')*'|"[^"\n]*\""""
# A quote right after a name or a bracket transposes; anywhere else it opens a string.
_STRING_OR_COMMENT = re.compile(rf"(?<![\w\]\)}}.'])(?:{_STRING})|[%#].*|\.\.\..*")
_ASSIGNMENT = re.compile(r"(?:\w+\.)?([\w.]+)\s*=(?!=)\s*")
_HARMLESS = re.compile(
    r"(?:function\b.*|(?:end|endfunction|return|define_constants)\b|\[[\w\s,~]*\]\s*=\s*idx_\w+)"
)


@dataclass
class Assignment:
    """A value as text: rows of cells, with the line of each row."""

    path: Path
    name: str
    line: int
    column_names: list[str] | None = None
    rows: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)

    def error(self, cause: str, row: int | None = None) -> InputError:
        line = self.line if row is None else self.lines[row]
        return InputError(f"{self.path}, line {line}: {cause}")

    def without(self, rows: Bools) -> "Assignment":
        kept = np.flatnonzero(~rows)
        return replace(self, rows=[self.rows[i] for i in kept], lines=[self.lines[i] for i in kept])

    def matrix(self, least_columns: int) -> Floats:
        widths = [len(cells) for cells in self.rows]
        width = max(set(widths), key=widths.count, default=least_columns)
        for row, count in enumerate(widths):
            if count != width:
                raise self.error(f"this row of {self.name} has {count} values, not {width}", row)
        if width < least_columns:
            raise self.error(f"{self.name} has {width} columns, but needs {least_columns}")
        try:
            return np.array(self.rows, float).reshape(-1, width)
        except ValueError:
            row, column, cell = next(self._bad_cells())
            raise self.error(
                f"'{cell}' in column {column} of {self.name} is not a number", row
            ) from None

    def number(self) -> float:
        values = self.matrix(1)
        if values.size != 1:
            raise self.error(f"{self.name} must be one number")
        return float(values.item())

    def _bad_cells(self) -> Iterator[tuple[int, int, str]]:
        for row, cells in enumerate(self.rows):
            for column, cell in enumerate(cells, 1):
                try:
                    float(cell)
                except ValueError:
                    yield row, column, cell


def read_assignments(path: Path) -> dict[str, Assignment]:
    """By name, without the `mpc.` in front. Other statements may change data, so are refused."""
    found: dict[str, Assignment] = {}
    table: Assignment | None = None
    column_names = None
    for line, code, comment in _code_lines(read_text(path)):
        if comment.startswith("%column_names%"):
            column_names = comment.removeprefix("%column_names%").split()
        while code := code.lstrip(" \t;,"):
            if table:
                code, closed = _add_rows(table, code, line)
                table = None if closed else table
            elif harmless := _HARMLESS.match(code):
                code = code[harmless.end() :]
            elif start := _ASSIGNMENT.match(code):
                found[start[1]] = value = Assignment(path, start[1], line, column_names)
                column_names, code = None, code[start.end() :]
                if code.startswith(("[", "{")):
                    table, code = value, code[1:]
                else:
                    text, _, code = code.partition(";")
                    value.rows, value.lines = [[text.strip()]], [line]
            else:
                raise InputError(f"{path}, line {line}: cannot apply the statement '{code[:70]}'")
    if table:
        raise table.error(f"the table {table.name} is never closed")
    return found


def _add_rows(table: Assignment, code: str, line: int) -> tuple[str, bool]:
    """Take rows up to the closing bracket, and return what follows it and whether it came."""
    body, *rest = re.split(r"[\]}]", code, maxsplit=1)
    for row in body.split(";"):
        if cells := row.replace(",", " ").split():
            table.rows.append(cells)
            table.lines.append(line)
    return "".join(rest), bool(rest)


def _code_lines(text: str) -> Iterator[tuple[int, str, str]]:
    """Line number, code and comment, with continued lines joined and strings emptied."""
    comment_depth, pending, first = 0, "", 0
    for number, line in enumerate(text.split("\n"), 1):
        stripped = line.strip()
        if stripped == "%{" or comment_depth:
            comment_depth += (stripped == "%{") - (stripped == "%}")
            continue
        parts, at, tail = [], 0, ""
        for match in _STRING_OR_COMMENT.finditer(stripped):
            is_string = match[0][0] in "'\""
            parts += [stripped[at : match.start()], "''" * is_string]
            at, tail = match.end(), "" if is_string else match[0]
        first = first if pending else number
        pending += "".join(parts) + stripped[at:] + " "
        if not tail.startswith("..."):
            yield first, pending, tail
            pending = ""
    yield first, pending, ""
