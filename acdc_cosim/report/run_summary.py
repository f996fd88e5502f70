"""A run in a few lines, from its run file."""

from collections import Counter
from collections.abc import Iterator
from fnmatch import filter as matching
from typing import Any

import numpy as np

from ..network.elements import HpfcMode
from ..runtime.run_file import RunFile
from ..runtime.status import Event, Status
from .console import clock, facts, show, status_facts, table

_MOST_EVENTS = 12
_WITH_EACH_DISPATCH = ("scheme_armed", "dispatch_insecure")
_SUMS = (
    "system.*.load_mw",
    "system.*_losses_mw",
    "system.*.cost_per_h",
    "wind.*.p_mw",
    "wind.*.available_mw",
)
_RANGES = {"AC voltages": "bus.*.vm_pu", "DC voltages": "dc_bus.*.v_pu"}


def run_document(status: Status) -> dict[str, Any]:
    return {
        "status": status.state.value,
        "error": status.error or None,
        "steps": status.steps,
        "failed_steps": status.failed_steps,
        "dispatches": status.dispatches,
        "failed_dispatches": status.failed_dispatches,
        "insecure_dispatches": status.insecure_dispatches,
        "degraded_dispatches": status.degraded_dispatches,
        "overruns": 0,  # a run that is not paced has no deadlines to miss
        "run_file": status.run_file,
        "federates": [{"name": name, "pid": pid} for name, pid in status.federates.items()],
    }


def print_summary(status: Status, wall_s: float) -> None:
    file = RunFile(status.run_file)
    events = file.events()
    _print_events(list(_news(events)), status.step_s)
    figures = _figures(file, status.step_s / 3600)
    ending = [("Wall time", f"{wall_s:.1f} s"), ("Run file", status.run_file)]
    show(facts([*status_facts(status), *figures, *_scheme_facts(events), *ending]))


def _news(events: list[Event]) -> Iterator[Event]:
    """Without dispatches, and without what each of them says again."""
    last: dict[str, str] = {}
    for event in events:
        repeated = event.kind in _WITH_EACH_DISPATCH and last.get(event.kind) == event.text
        last[event.kind] = event.text
        if event.kind != "dispatch" and not repeated:
            yield event


def _scheme_facts(events: list[Event]) -> list[tuple[str, str]]:
    kinds = Counter(event.kind for event in events)
    counts = (f"{kinds[f'scheme_{what}']} {what}" for what in ("triggered", "fired", "blocked"))
    return [("Schemes", ", ".join(counts))] if kinds["scheme_armed"] else []


def _print_events(events: list[Event], step_s: float) -> None:
    """When there are too many, the first of each kind go before the later ones of any."""
    seen, turns = Counter[str](), []
    for position, event in enumerate(events):
        seen[event.kind] += 1
        turns.append((seen[event.kind], position))
    shown = [events[at] for at in sorted(at for _, at in sorted(turns)[:_MOST_EVENTS])]
    rows = [(clock(event.step * step_s), event.kind, event.text) for event in shown]
    if len(events) > len(shown):
        rows.append(("", "", f"and {len(events) - len(shown)} more; export --events lists them"))
    if rows:
        show(table(None, ["time", "event", "details"], rows, left=2), "")


def _figures(file: RunFile, step_h: float) -> list[tuple[str, str]]:
    """Over the steps that have a solution."""
    names = np.array(file.signals())
    place = {
        p: np.isin(names, matching(names, p)) for p in (*_SUMS, *_RANGES.values(), "hpfc.*.mode")
    }
    totals, modes, solved, violating = dict.fromkeys(_SUMS, 0.0), Counter[int](), 0, 0
    ranges = dict.fromkeys(_RANGES, (np.inf, -np.inf))
    for step in file.steps():
        if step.failure is not None:
            continue
        solved, violating = solved + 1, violating + bool(step.violations)
        for pattern in _SUMS:
            totals[pattern] += step.values[place[pattern]].sum() * step_h
        for title, (low, high) in ranges.items():
            voltages = step.values[place[_RANGES[title]]]
            live = voltages[voltages > 0]
            ranges[title] = live.min(initial=low), live.max(initial=high)
        modes.update(step.values[place["hpfc.*.mode"]].astype(int).tolist())
    if not solved:
        return []
    load, losses, cost, wind, available = totals.values()
    rows = [("Load", f"{load:,.0f} MWh, and {losses:,.1f} MWh of losses")]
    if place["wind.*.p_mw"].any():
        rows.append(("Wind", f"{wind:,.0f} MWh used of {available:,.0f} MWh"))
    if np.isfinite(cost):
        rows.append(("Cost", f"{cost:,.0f} $"))
    rows += [(t, f"{low:.4f} to {high:.4f} p.u.") for t, (low, high) in ranges.items() if high > 0]
    if modes:
        shares = (
            f"{HpfcMode(m).name} {100 * n / modes.total():.0f} %" for m, n in sorted(modes.items())
        )
        rows.append(("HPFC modes", ", ".join(shares)))
    kept = f"all kept in the {solved} solved steps"
    return [
        *rows,
        ("Limits", f"broken in {violating} of {solved} steps" if violating else kept),
    ]
