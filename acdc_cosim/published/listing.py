"""Comparisons as text, for the terminal and for docs/validation.md."""

from collections.abc import Iterable
from decimal import Decimal

from .comparison import Comparison, Verdict, decimals

HEADER = ("Quantity", "Published", "Ours", "Difference", "Tolerance", "Independent", "Verdict")


def reasons(comparisons: Iterable[Comparison]) -> list[str]:
    """Why published values are not reproduced. A verdict refers to one by its place, from 1."""
    differing = (each for each in comparisons if each.verdict is Verdict.DIFFERS)
    return list(dict.fromkeys(each.figure.why_not for each in differing))


def cells(comparison: Comparison, notes: list[str]) -> list[str]:
    figure, verdict, difference = comparison.figure, comparison.verdict, comparison.difference
    references = [value for value in (figure.published, figure.independent) if value is not None]
    digits = max(map(decimals, references)) + (figure.independent is None)
    note = f" ({notes.index(figure.why_not) + 1})" if verdict is Verdict.DIFFERS else ""
    return [
        figure.quantity,
        _plain(figure.published),
        f"{comparison.ours:z.{digits}f}",
        "" if difference is None else f"{difference:+z.{digits}f}",
        "" if difference is None else _plain(Decimal(str(figure.tolerance))),
        _plain(figure.independent),
        verdict + note,
    ]


def _plain(value: Decimal | None) -> str:
    return "" if value is None else f"{value:f}"
