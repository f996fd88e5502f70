"""MATLAB text as statements, with comments dropped and tables split into cells."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from ...errors import InputError
from ..text import read_text

_STRING = r"""'(?:[^'\n]|'')*'|"[^"\n]*\""""
# A quote right after a name or a bracket transposes; anywhere else it opens a string.
_STRING_OR_COMMENT = re.compile(rf"(?<![\w\]\)}}.'])(?:{_STRING})|[%#].*|\.\.\..*")
_PLAIN_STRING = re.compile(r"""['"][\w.]*['"]""")  # has nothing that could pass for code
_TABLE_START = re.compile(r"([A-Za-z][\w.]*)\s*=\s*[\[{]")


@dataclass
class Statement:
    """With `rows`, it is `code = [rows] tail`, and `lines` has the line of each row."""

    line: int
    code: str
    column_names: list[str] | None = None
    rows: list[list[str]] | None = None
    lines: list[int] = field(default_factory=list)
    tail: str = ""


def statements(path: Path) -> Iterator[Statement]:
    table: Statement | None = None
    column_names = None
    for line, code, comment in _code_lines(read_text(path)):
        if comment.startswith("%column_names%"):
            column_names = comment.removeprefix("%column_names%").split()
        while code := code.lstrip(" \t;,"):
            if table:
                body, *after = re.split(r"[\]}]", code, maxsplit=1)
                _add_rows(table, body, line)
                table.tail, code = _first_statement("".join(after))
                if after:
                    yield table
                    table = None
            elif start := _TABLE_START.match(code):
                table = Statement(line, start[1], column_names, rows=[])
                column_names, code = None, code[start.end() :]
            else:
                first, code = _first_statement(code)
                yield Statement(line, first)
    if table:
        raise InputError(f"{path}, line {table.line}: the table {table.code} is never closed")


def _add_rows(table: Statement, body: str, line: int) -> None:
    assert table.rows is not None
    for row in body.split(";"):
        if cells := row.replace(",", " ").split():
            table.rows.append(cells)
            table.lines.append(line)


def _first_statement(code: str) -> tuple[str, str]:
    depth = 0
    for at, character in enumerate(code):
        depth += (character in "([{") - (character in ")]}")
        if character in ";," and depth <= 0:
            return code[:at].strip(), code[at:]
    return code.strip(), ""


def _code_lines(text: str) -> Iterator[tuple[int, str, str]]:
    """Line number, code and comment, with continued lines joined and most strings emptied."""
    comment_depth, pending, first = 0, "", 0
    for number, line in enumerate(text.split("\n"), 1):
        stripped = line.strip()
        if stripped == "%{" or comment_depth:
            comment_depth += (stripped == "%{") - (stripped == "%}")
            continue
        parts, at, tail = [], 0, ""
        for match in _STRING_OR_COMMENT.finditer(stripped):
            is_string = match[0][0] in "'\""
            kept = match[0] if _PLAIN_STRING.fullmatch(match[0]) else "''" * is_string
            parts += [stripped[at : match.start()], kept]
            at, tail = match.end(), "" if is_string else match[0]
        first = first if pending else number
        pending += "".join(parts) + stripped[at:] + " "
        if not tail.startswith("..."):
            yield first, pending, tail
            pending = ""
    yield first, pending, ""
