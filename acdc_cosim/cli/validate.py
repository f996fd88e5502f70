"""`validate`."""

from argparse import Namespace
from collections import Counter
from collections.abc import Sequence
from decimal import Decimal
from itertools import groupby
from textwrap import fill
from typing import Any

from ..errors import InputError, unknown
from ..published import SOURCES
from ..published.comparison import Comparison, Verdict, compare
from ..published.listing import HEADER, cells, reasons
from ..report.console import facts, json_text, show

_WIDTH = 80
_LINE = "  {0:<22} {1:>9} {2:>9} {3:>10} {5:>11}  {6}"  # no room for the tolerance
_MEANINGS = {
    Verdict.AGREES: "matching the published value; --json gives the tolerances",
    Verdict.DIFFERS: "matching an independent solve, but not the published value",
    Verdict.UNPUBLISHED: "matching an independent solve, with no published value",
    Verdict.FAILED: "beyond a tolerance",
}


def validate(arguments: Namespace) -> bool:
    for name in arguments.sources:
        if name not in SOURCES:
            raise InputError(unknown("source", name, SOURCES))
    results = {}
    for name in dict.fromkeys(arguments.sources or SOURCES):
        results[name] = list(compare(SOURCES[name]))
        if not arguments.json:
            _print_source(name, results[name], everything=arguments.all)
    counts = Counter(each.verdict for found in results.values() for each in found)
    passed = not counts[Verdict.FAILED]
    if arguments.json:
        sources = [
            {"name": name, "citation": SOURCES[name].citation, "figures": list(map(_record, found))}
            for name, found in results.items()
        ]
        print(json_text({"status": "passed" if passed else "failed", "sources": sources}))
    else:
        hint = "" if arguments.all else "; --all shows every one"
        print(f"{'Passed' if passed else 'FAILED'}: {counts.total()} figures checked{hint}")
        show(facts((verdict, f"{counts[verdict]:3}  {_MEANINGS[verdict]}") for verdict in Verdict))
    return passed


def _print_source(name: str, found: Sequence[Comparison], *, everything: bool) -> None:
    shown = [c for c in found if everything or c.is_headline or c.verdict is Verdict.FAILED]
    notes = reasons(shown)
    lines = [fill(f"{name}: {SOURCES[name].citation}", _WIDTH), "", _LINE.format(*HEADER)]
    for (study, error), rows in groupby(shown, lambda each: (each.study, each.error)):
        lines.append(f"{study.title} ({study.cited})" if study.cited else study.title)
        lines += [fill(f"no solution: {error}", _WIDTH)] if error else []
        lines += [_LINE.format(*cells(each, notes)) for each in rows]
    lines += [""] if notes else []
    for number, note in enumerate(notes, 1):
        lines.append(fill(f"({number}) {note}", _WIDTH, subsequent_indent="    "))
    print(*lines, "", sep="\n", flush=True)


def _record(comparison: Comparison) -> dict[str, Any]:
    study, figure = comparison.study, comparison.figure
    return {
        "case": study.case,
        "variant": study.variant or None,
        "cited": study.cited or None,
        "quantity": figure.quantity,
        "published": _number(figure.published),
        "ours": comparison.ours,
        "difference": comparison.difference,
        "tolerance": None if figure.published is None else figure.tolerance,
        "independent": _number(figure.independent),
        "verdict": comparison.verdict,
        "reason": comparison.error or figure.why_not or None,
    }


def _number(value: Decimal | None) -> float | None:
    return None if value is None else float(value)
