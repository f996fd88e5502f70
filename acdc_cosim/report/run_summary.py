"""A run in a few lines, from its run file."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict
from fnmatch import filter as matching
from itertools import accumulate, chain, pairwise
from shlex import quote
from typing import Any

import numpy as np

from ..network.dynamic_data import LONGEST_STEP_S
from ..network.elements import HpfcMode
from ..runtime.run_file import Recording, RunFile
from ..runtime.status import Event, Status
from .console import clock, facts, show, status_facts, table
from .sags import THRESHOLD_PU, Sag, sags
from .timing import timing, timing_facts

_MOST_EVENTS = 12
_WITH_EACH_DISPATCH = ("scheme_armed", "dispatch_insecure")
_SUMS = (
    "system.*.load_mw",
    "system.*_losses_mw",
    "system.*.cost_per_h",
    "wind.*.p_mw",
    "wind.*.available_mw",
)
_RANGES = {
    "AC voltages": ("bus.*.vm_pu", "p.u."),
    "DC voltages": ("dc_bus.*.v_pu", "p.u."),
    "Frequencies": ("bus.*.frequency_hz", "Hz"),
}
_SPREAD = "system.*.angle_spread_deg"


def run_document(status: Status) -> dict[str, Any]:
    found = _sags(status)
    sagged = {"sag_energy_index_s": _index_s(found), "sags": [asdict(each) for each in found]}
    paced = {"realtime": kept} if (kept := timing(status)) else {}
    return {
        "status": status.state.value,
        "error": status.error or None,
        "steps": status.steps,
        "failed_steps": status.failed_steps,
        "dispatches": status.dispatches,
        "failed_dispatches": status.failed_dispatches,
        "insecure_dispatches": status.insecure_dispatches,
        "degraded_dispatches": status.degraded_dispatches,
        "overruns": status.overruns,
        "run_file": status.run_file,
        "federates": [{"name": name, "pid": pid} for name, pid in status.federates.items()],
        **(sagged if found else {}),
        **paced,
    }


def print_summary(status: Status, wall_s: float) -> None:
    file = RunFile(status.run_file)
    events = file.events()
    _print_events(list(_news(events)), status.step_s)
    figures = _figures(file, status.step_s / 3600) + _sag_facts(_sags(status))
    ending = [
        *timing_facts(status),
        ("Wall time", f"{wall_s:.1f} s"),
        ("Run file", status.run_file),
    ]
    if status.steps < status.total_steps:
        ending.append(("To go on", f"acdc-cosim run --resume {quote(status.run_file)}"))
    show(facts([*status_facts(status), *figures, *_scheme_facts(events), *ending]))


def _sags(status: Status) -> list[Sag]:
    if not status.steps or status.step_s > LONGEST_STEP_S:
        return []
    file = Recording(status.run_file)
    scenario = file.scenario()
    return sags(file, scenario.network, status.step_s) if scenario.settings.dynamics else []


def _index_s(found: list[Sag]) -> float:
    return sum(each.energy_index_s for each in found)


def _sag_facts(found: list[Sag]) -> list[tuple[str, str]]:
    if not found:
        return []
    deepest = min(found, key=lambda each: each.lowest_pu)
    buses = f"{len(found)} load bus{'es' * (len(found) > 1)} below {THRESHOLD_PU} p.u."
    return [
        ("Sags", f"{buses}; bus {deepest.bus} fell to {deepest.lowest_pu:.3f}"),
        ("Sag energy index", f"{1000 * _index_s(found):,.1f} ms"),
    ]


def _news(events: list[Event]) -> Iterator[Event]:
    """Without dispatches, and without what each of them says again."""
    last: dict[str, str] = {}
    for event in events:
        repeated = event.kind in _WITH_EACH_DISPATCH and last.get(event.kind) == event.text
        last[event.kind] = event.text
        if event.kind not in ("dispatch", "dispatch_started") and not repeated:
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
    patterns = *_SUMS, *(pattern for pattern, _ in _RANGES.values()), _SPREAD, "hpfc.*.mode"
    names = file.signals()
    found = {pattern: matching(names, pattern) for pattern in patterns}
    ends = pairwise(accumulate(map(len, found.values()), initial=0))
    place = {pattern: slice(*span) for pattern, span in zip(patterns, ends, strict=True)}
    totals, modes, solved, violating = dict.fromkeys(_SUMS, 0.0), Counter[int](), 0, 0
    ranges, widest_deg = dict.fromkeys(_RANGES, (np.inf, -np.inf)), 0.0
    for step in file.steps(*chain(*found.values())):
        if step.failure is not None:
            continue
        solved, violating = solved + 1, violating + bool(step.violations)
        for pattern in _SUMS:
            totals[pattern] += step.values[place[pattern]].sum() * step_h
        for title, (low, high) in ranges.items():
            values = step.values[place[_RANGES[title][0]]]
            live = values[values > 0]
            ranges[title] = live.min(initial=low), live.max(initial=high)
        widest_deg = step.values[place[_SPREAD]].max(initial=widest_deg)
        modes.update(step.values[place["hpfc.*.mode"]].astype(int).tolist())
    if not solved:
        return []
    load, losses, cost, wind, available = totals.values()
    rows = [("Load", f"{load:,.0f} MWh, and {losses:,.1f} MWh of losses")]
    if found["wind.*.p_mw"]:
        rows.append(("Wind", f"{wind:,.0f} MWh used of {available:,.0f} MWh"))
    if np.isfinite(cost):
        rows.append(("Cost", f"{cost:,.0f} $"))
    if found[_SPREAD]:  # the seconds of a dynamic run add up to no energy worth telling
        rows = [("Widest angle", f"{widest_deg:,.1f}° between two rotors of one island")]
    for title, (low, high) in ranges.items():
        rows += [(title, f"{low:.4f} to {high:.4f} {_RANGES[title][1]}")] * bool(high > 0)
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
