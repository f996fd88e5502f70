"""Numbers in cells, with either decimal mark, and with or without marks between thousands."""

import re
from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from ..network.table import Floats

_MISSING = {"", "na", "n/a", "n/e", "nan", "null", "none", "#n/a", "-", "--", "\N{EN DASH}"}
_BLANKS = " '\N{RIGHT SINGLE QUOTATION MARK}\N{THIN SPACE}"
_OTHER = {".": ",", ",": "."}
_NUMBERS = {
    mark: re.compile(
        rf"[+-]?(?:[0-9]++[{mark}]?[0-9]*+|[{mark}][0-9]++)(?:[eE][+-]?[0-9]++)?"
        rf"|([+-]?[1-9][0-9]{{0,2}}(?:[{other}{_BLANKS}][0-9]{{3}})++(?:[{mark}][0-9]++)?)"
    )
    for mark, other in _OTHER.items()
}
_ONLY_PLAIN = re.compile(r"[-+.0-9eE]*")
_PLAIN = {mark: str.maketrans(mark, ".", other + _BLANKS) for mark, other in _OTHER.items()}


class Stored(str):
    """A number that a workbook holds as such, so that its point is beyond doubt."""


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_number(cell: str) -> bool:
    return any(number.fullmatch(cell) for number in _NUMBERS.values())


def number(cell: str, mark: str) -> float | None:
    if isinstance(cell, Stored):
        return float(cell)
    return float(cell.translate(_PLAIN[mark])) if _NUMBERS[mark].fullmatch(cell) else None


def plain_numbers(cells: list[str]) -> Floats | None:
    """At once, if all are there and have at most a decimal point, as in most large files."""
    with suppress(ValueError):
        if _ONLY_PLAIN.fullmatch("".join(cells)):
            values = np.array(cells, float)
            return values if np.isfinite(values).all() else None
    return None


def proven_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of the first cell that is a number with only one of the two."""
    for cell in cells:
        if "." in cell or "," in cell:
            fitting = [mark for mark in _OTHER if number(cell, mark) is not None]
            if len(fitting) == 1:
                return fitting[0]
    return None


def is_doubtful(cell: str) -> bool:
    """As 1,234 is."""
    readings = {number(cell, mark) for mark in _OTHER if not cell.isdigit()}
    return len(readings - {None}) > 1
