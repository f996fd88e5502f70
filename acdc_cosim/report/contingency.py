"""A contingency analysis, for people and for programs."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from math import isnan
from typing import Any

from ..errors import listing
from ..network.model import Network
from ..studies.contingency.results import Contingencies, Contingency, Reading
from .console import facts, first_lines, number, show, table

_MOST_ROWS, _MOST_DETAILED, _MOST_LINES = 20, 3, 5
_MOVED_MW = 0.5
_NOTICED_MW = 0.01


def contingency_document(found: Contingencies) -> dict[str, Any]:
    places = {
        outage: {"rank": rank, "composite_index": index}
        for rank, (outage, index) in enumerate(found.composite_index.items(), 1)
    }
    return {
        "status": "solved",
        "intact": [asdict(each) for each in found.intact],
        "contingencies": [places[str(each.outage)] | asdict(each) for each in found.ranking],
    }


def print_contingencies(network: Network, found: Contingencies, *, everything: bool) -> None:
    count = len(found.intact)
    groups = [found.ranking[at : at + count] for at in range(0, len(found.ranking), count)]
    shown = groups if everything else groups[:_MOST_ROWS]
    header = ["rank", "outage", "CRI" if count > 1 else "SI", "load_pct", "min_pu"]
    rows = [["", "intact", *_cells(found.intact, None)]]
    for rank, group in enumerate(shown, 1):
        outage = str(group[0].outage)
        rows.append([str(rank), outage, *_cells(group, found.composite_index[outage])])
    title = "Outages, worst first" + f", each at its worst of {count} scenarios" * (count > 1)
    show(table(title, [*header, "caused", "lost_mw", ""], rows, left=1), fit=False)
    if len(shown) < len(groups):
        show(f"and {len(groups) - len(shown)} more; --all shows them, with details")
    intact = {each.scenario: each for each in found.intact}
    for group in groups if everything else groups[:_MOST_DETAILED]:
        for each in group if everything else [_worst(group)]:
            if details := list(_details(each, intact[each.scenario], everything)):
                show(f"\nWithout {each.outage}" + f", in scenario {each.scenario}" * (count > 1))
                show(facts(details))
    show("", facts([("Solved", network.name), *_summary(found, groups, everything)]))


def _worst(group: Sequence[Contingency]) -> Contingency:
    unsolved = [each for each in group if each.failure]
    if unsolved:
        return unsolved[0]
    return max(group, key=lambda each: (len(each.caused), each.lost_load_mw, each.severity_index))


def _cells(group: Sequence[Contingency], index: float | None) -> list[str]:
    if index is None:  # the intact grid, whose indices the summary lists if there are several
        index = group[0].severity_index if len(group) == 1 else float("nan")
    worst, lost_mw = _worst(group), max(each.lost_load_mw for each in group)
    if worst.failure:  # the figures of its milder scenarios would pass for the worst
        group = [worst]
    return [
        "" if isnan(index) else f"{index:.4f}",
        _extreme(max, [each.highest_loading for each in group]),
        _extreme(min, [each.lowest_voltage for each in group]),
        str(max(len(each.caused) for each in group) or ""),
        f"{lost_mw:.1f}" if lost_mw else "",
        {"solved": "", "no_solution": "unsolved"}.get(worst.status, worst.status),
    ]


def _extreme(pick: Any, readings: Sequence[Reading | None]) -> str:
    found = pick(filter(None, readings), key=lambda each: each.value, default=None)
    return number(found.signal, found.value) if found else ""


def _details(
    found: Contingency, intact: Contingency, everything: bool
) -> Iterator[tuple[str, str]]:
    powers = enumerate(zip(intact.converter_p_mw, found.converter_p_mw, strict=False), 1)
    moves = sorted(powers, key=lambda move: -abs(move[1][1] - move[1][0]))
    lost = {"load": found.lost_load_mw, "generation": found.lost_generation_mw}
    parts = {
        "AC islands": (found.islands, intact.islands),
        "DC grids": (found.dc_grids, intact.dc_grids),
    }
    most = len(found.disconnected) if everything else _MOST_LINES
    lines = {
        "No solution": [found.failure] if found.failure else [],
        "Live parts": [
            f"{what}: {now}, from {was}" for what, (now, was) in parts.items() if now != was
        ],
        "Disconnected": [listing(found.disconnected, most)] if found.disconnected else [],
        "Lost": [f"{mw:.2f} MW of {what}" for what, mw in lost.items() if abs(mw) >= _NOTICED_MW],
        "Converters": [
            f"converter {row} goes from {was:z.2f} to {now:z.2f} MW"
            for row, (was, now) in moves
            if abs(now - was) >= _MOVED_MW
        ],
        "Saturations": [note for note in found.saturations if note not in intact.saturations],
        "Violations": [f"{each} ({each.change})" for each in found.caused],
    }
    return (
        (name, first_lines(some, everything, _MOST_LINES)) for name, some in lines.items() if some
    )


def _summary(
    found: Contingencies, groups: Sequence[Sequence[Contingency]], everything: bool
) -> Iterator[tuple[str, str]]:
    several = len(found.intact) > 1
    if several:
        indices = [f"{each.severity_index:.4f} in {each.scenario}" for each in found.intact]
        yield "Intact SI", first_lines(indices, everything, _MOST_LINES)
    standing = [
        f"{each.scenario}: " * several + str(violation)
        for each in found.intact
        for violation in each.violations
    ]
    yield "Intact violations", first_lines(standing, everything, _MOST_LINES) or "none"
    if not any(each.severity_index > 0 for each in (*found.intact, *found.ranking)):
        yield "Ranking", "by lost load and violations, as nothing rated carries power"
    yield "Outages", str(len(groups))
    most_lost = sorted(groups, key=lambda group: -max(each.lost_load_mw for each in group))
    kinds = {
        "Unsolved": [g for g in groups if any(each.failure for each in g)],
        "Islanded": [g for g in groups if any(each.status == "islanded" for each in g)],
        "Lose load": [g for g in most_lost if any(each.lost_load_mw for each in g)],
        "Cause violations": [g for g in groups if any(each.caused for each in g)],
    }
    for name, some in kinds.items():
        names = listing((group[0].outage for group in some), most=3)
        yield name, f"{len(some)}: {names}" if some else "none"
