"""Checked remedial action schemes, for people and for programs."""

from collections.abc import Iterator
from dataclasses import asdict
from math import isnan
from typing import Any

from ..errors import listing
from ..runtime.commands import assignments
from ..studies.remedial import Check, Outcome, SchemeChecks
from .console import facts, show, table

_SET_POINTS = {
    "case": "the case's",
    "file": "those saved with the schemes",
    "opf": "the optimal power flow's",
    "scopf": "the corrective SCOPF's; the schemes hold only for these",
}


def checks_document(found: SchemeChecks) -> dict[str, Any]:
    return {
        "status": "solved",
        "set_points": found.set_points,
        "cleared": found.cleared,
        "intact": asdict(found.intact),
        "checks": [asdict(check) for check in found.checks],
        "never_triggered": found.never_triggered,
    }


def print_checks(found: SchemeChecks) -> None:
    header = ["outage", "most loaded", "%", "AC p.u.", "DC p.u.", "index", "broken"]
    rows = [["none", *_cells(found.intact)]]
    for check in found.checks:
        rows.append([check.outage or "none", *_cells(check.without_action)])
        rows += [["with action", *_cells(check.with_action)]] * bool(check.action)
    show(table(None, header, rows), "", fit=False)
    for check in found.checks:
        show(facts(_details(check)), "")
    cleared = sum(check.with_action.is_clear for check in found.checks)
    verdict = f"{cleared} of {len(found.checks)} end with every limit kept"
    nothing = "no outage needs an action" if found.set_points == "scopf" else "none"
    summary = [
        ("Solved", found.network.name),
        ("Set-points", _SET_POINTS[found.set_points]),
        ("Intact", _state(found.intact)),
        ("Checks", verdict if found.checks else nothing),
        ("Never triggered", listing(found.never_triggered)),
    ]
    show(facts(row for row in summary if row[1]))


def _cells(outcome: Outcome) -> list[str]:
    def span(low: float, high: float) -> str:
        return "" if isnan(low) else f"{low:.3f}-{high:.3f}"

    if outcome.failure:
        return ["no solution", *[""] * 5]
    rated = outcome.loading_pct > 0
    return [
        str(outcome.most_loaded) * rated,
        f"{outcome.loading_pct:.1f}" * rated,
        span(outcome.vm_min_pu, outcome.vm_max_pu),
        span(outcome.v_dc_min_pu, outcome.v_dc_max_pu),
        f"{outcome.severity_index:.2f}",
        str(len(outcome.violations)),
    ]


def _details(check: Check) -> Iterator[tuple[str, str]]:
    when = f"after the outage of {check.outage}" if check.outage else "in the intact grid"
    yield "Scheme", f"{check.scheme or 'none found'}, {when}"
    yield "Without", _state(check.without_action)
    if check.action:
        yield "Action", listing(assignments(check.action), 8, "\n")
        yield "With", _state(check.with_action)


def _state(outcome: Outcome) -> str:
    return outcome.failure or listing(outcome.violations, 4, "\n") or "every limit is kept"
