"""MATLAB text as statements, with comments dropped and tables split into cells."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from ...errors import InputError
from .. import limits
from ..text import read_text

_STRING = r"""'(?:[^'\n]|'')*'|"[^"\n]*\""""
# A quote right after a name or a bracket transposes; anywhere else it opens a string.
_STRING_OR_COMMENT = re.compile(rf"(?<![\w\]\)}}.'])(?:{_STRING})|[%#].*|\.\.\..*")
_PLAIN_STRING = re.compile(r"""['"][\w.]*['"]""")  # has nothing that could pass for code
# These need no comma between them and their neighbour on the line.
_KEYWORD_FIRST = re.compile(r"(?:else|try)\b")
_END_LAST = re.compile(r"(?<=[\w\])}'])\s+end\s*(?:[;,]|$)")
# Nearly all of a large case: no string, comment, continuation or bracket.
_ONLY_NUMBERS = re.compile(r"[-+0-9.eE \t,;]*")
# As a spreadsheet gives them: blanks between the numbers, and commas only within them.
_DECIMAL_COMMAS = re.compile(
    r"(?:[\s;]*+[-+]?\d++(?:,\d++)?(?:[eE][-+]?\d++)?(?![^\s;])){3,}+[\s;]*"
)
_TABLE_START = re.compile(r"([A-Za-z][\w.]*)\s*=\s*[\[{]")
_FEW_PIECES = 32


@dataclass
class Statement:
    """With `rows`, it is `code = [rows] tail`, and `lines` has the line of each row."""

    line: int
    code: str
    column_names: list[str] | None = None
    rows: list[tuple[str, ...]] | None = None
    lines: list[int] = field(default_factory=list)
    tail: str = ""


def statements(path: Path) -> Iterator[Statement]:
    table: Statement | None = None
    column_names, values = None, 0
    for line, code, comment in _code_lines(path):
        if table and not comment and _ONLY_NUMBERS.fullmatch(code):
            values = _add_rows(path, table, code, line, values)
            continue
        if comment.startswith("%column_names%"):
            column_names = comment.removeprefix("%column_names%").split()
        pieces = 0
        while code := code.lstrip(" \t;,"):
            if (pieces := pieces + 1) > _FEW_PIECES:  # each copies the rest of its line
                limits.CHARACTERS.check(len(code), f"{path}, line {line}")
            if table:
                body, *after = re.split(r"[\]}]", code, maxsplit=1)
                values = _add_rows(path, table, body, line, values)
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


def _add_rows(path: Path, table: Statement, body: str, line: int, values: int) -> int:
    """Gives the count of the file's `values`, with these."""
    assert table.rows is not None
    if "," in body and " " in body.strip().expandtabs(1) and _DECIMAL_COMMAS.fullmatch(body):
        raise InputError(
            f"{path}, line {line}: this row seems to have decimal commas, but in MATLAB a comma "
            "parts two numbers; write decimal points"
        )
    if len(body) > limits.CHARACTERS.most:  # a whole table on one line, perhaps too large to split
        limits.VALUES.check(sum(map(body.count, " \t,;")), path)
        limits.LINES.check(len(table.rows) + body.count(";"), path)
    for row in body.split(";"):
        if cells := row.replace(",", " ").split():
            table.rows.append(tuple(cells))  # which the garbage collector stops visiting
            table.lines.append(line)
            values += len(cells)
    limits.VALUES.check(values, path)
    limits.LINES.check(len(table.rows), path)
    return values


def _first_statement(code: str) -> tuple[str, str]:
    if keyword := _KEYWORD_FIRST.match(code):
        return keyword[0], code[keyword.end() :]
    depth = 0
    for at, character in enumerate(code[: limits.CHARACTERS.most + 1]):
        depth += (character in "([{") - (character in ")]}")
        if depth <= 0 and (character in ";," or _END_LAST.match(code, at)):
            return code[:at].strip(), code[at:]
    return code.strip(), ""


def _code_lines(path: Path) -> Iterator[tuple[int, str, str]]:
    """Line number, code and comment, with continued lines joined and most strings emptied."""
    pending, first = "", 0
    for number, stripped in _outside_block_comments(path):
        if not pending and _ONLY_NUMBERS.fullmatch(stripped) and "..." not in stripped:
            first = number
            yield number, stripped + " ", ""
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


def _outside_block_comments(path: Path) -> Iterator[tuple[int, str]]:
    opened: list[int] = []
    for number, line in enumerate(map(str.strip, read_text(path).split("\n")), 1):
        if line in ("%{", "#{"):
            opened.append(number)
        elif not opened:
            yield number, line
        elif line in ("%}", "#}"):
            opened.pop()
    if opened:
        raise InputError(f"{path}, line {opened[0]}: this block comment is never closed")
