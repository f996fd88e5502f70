"""The cells of a CSV file, whatever separates them."""

import csv
import re
from itertools import chain, islice
from pathlib import Path

from ..errors import InputError
from . import limits

Row = tuple[int, list[str]]  # line number and cells

# A spreadsheet's errors start with # too.
COMMENT = re.compile(r"#(?!(N/A|[A-Z]+(/0)?[!?])$)")
_DECLARED = re.compile(r'"?sep=([^\w"\n])"?\n', re.IGNORECASE)  # as Excel takes it
_QUOTED = re.compile(r'"[^"]*"')


def csv_rows(path: Path, text: str) -> tuple[str, list[Row]]:
    """The separator, and every row."""
    lines = text.split("\n")
    if declared := _DECLARED.match(text):
        lines[0] = ""
    separator = declared[1] if declared else _separator(lines)
    limits.VALUES.check(text.count(separator), path)
    fed = (f"{line}\n" for line in lines)
    reader = csv.reader(chain(fed, ["end"]), delimiter=separator, skipinitialspace=separator != " ")
    rows, line = list[Row](), 1
    try:
        for cells in reader:
            rows.append((line, [cell.strip() for cell in cells]))
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: {error}; is a quote not closed?") from None
    if (line := rows.pop()[0]) <= len(lines):  # the line that we added has been swallowed
        raise InputError(f"{path}, line {line}: a quote is not closed")
    return separator, rows


def _separator(lines: list[str]) -> str:
    """Commas are also in titles and numbers, so any other mark that most such lines have wins."""
    filled = (line.strip() for line in lines if line.strip() and not COMMENT.match(line))
    sample = [_QUOTED.sub("", line) for line in islice(filled, 200)]
    for mark in ";\t|":
        marked = sum(mark in line for line in sample)
        if marked > 1 and marked >= sum("," in line and mark not in line for line in sample):
            return mark
    return ","
