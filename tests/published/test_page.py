"""Keeps docs/validation.md in step. `python tests/published/test_page.py` rewrites its tables."""

import re
from collections import Counter
from decimal import Decimal
from pathlib import Path
from textwrap import fill

from acdc_cosim.published import SOURCES
from acdc_cosim.published.comparison import Verdict, compare, decimals
from acdc_cosim.published.listing import HEADER, cells, reasons

PAGE = Path(__file__).parents[2] / "docs/validation.md"
GENERATED = re.compile(r"(?<=<!-- validate -->\n).*(?=<!-- /validate -->)", re.DOTALL)
COMPUTED = [HEADER.index(name) + 3 for name in ("Ours", "Difference")]


def row(*texts):
    return f"| {' | '.join(texts)} |"


def section(source):
    found = list(compare(source))
    shown, counts = [each for each in found if each.is_headline], Counter(c.verdict for c in found)
    notes, before = reasons(shown), None
    tally = ", ".join(f"{counts[verdict]} `{verdict}`" for verdict in Verdict if counts[verdict])
    lines = ["", f"### {source.name.title()}", "", fill(f"{source.citation}.", 100), ""]
    lines += [f"Verdicts of all its figures: {tally}.", ""]
    lines += [row("Case", "Printed in", *HEADER), "|---|---|---|--:|--:|--:|--:|--:|---|"]
    for each in shown:
        study = each.study
        title = study.title.replace(study.case, f"`{study.case}`", 1)
        lines.append(
            row(*(("", "") if study is before else (title, study.cited)), *cells(each, notes))
        )
        before = study
    lines += [""] if notes else []
    return lines + [
        fill(f"{n}. {note}", 100, subsequent_indent="   ") for n, note in enumerate(notes, 1)
    ]


def generated_lines():
    return "\n".join(
        [*(line for s in SOURCES.values() for line in section(s)), "", ""]
    ).splitlines()


def same(written, fresh):
    """A computed value may round the other way on another machine."""
    old, new = written.split("|"), fresh.split("|")
    for column in COMPUTED:
        if len(old) == len(new) > column and old[column] != new[column]:
            one, other = Decimal(old[column]), Decimal(new[column])
            if abs(one - other) <= Decimal(10) ** -decimals(other):
                old[column] = new[column]
    return old == new


def test_the_page_shows_what_validate_computes():
    written = GENERATED.search(PAGE.read_text(encoding="utf-8")).group().splitlines()
    fresh = generated_lines()
    assert [pair for pair in zip(written, fresh, strict=False) if not same(*pair)] == [], __doc__
    assert len(written) == len(fresh), __doc__


def test_only_the_last_computed_digit_may_differ():
    line = row("case", "table 1", "cost_per_h", "1.00", "1.004", "+0.004", "0.01", "", "agrees")
    assert same(line, line.replace("004", "005"))
    assert not same(line, line.replace("004", "006"))
    assert not same(line, line.replace("1.00 ", "1.01 "))


if __name__ == "__main__":
    text = "\n".join(generated_lines()) + "\n"
    PAGE.write_text(GENERATED.sub(lambda _: text, PAGE.read_text(encoding="utf-8")), "utf-8")
