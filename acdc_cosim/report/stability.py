"""A stability assessment, for people and for programs."""

import csv
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from fnmatch import filter as matching
from io import StringIO
from textwrap import fill
from typing import Any

import numpy as np

from ..errors import listing
from ..network.model import Network
from ..network.topology import DEAD
from ..studies.stability.clearing import Clearing
from ..studies.stability.sime import island_generators
from ..studies.stability.study import Sime, Stability
from ..studies.stability.swing import Swing
from .console import facts, show

NONE_TOGETHER = "stable only in that no two machines are left in one island"
_TEXT_WIDTH = 60
_RANGES = {
    "Machine frequency": ("generator.*.frequency_hz", ".2f", "Hz"),
    "DC voltages": ("dc_bus.*.v_pu", ".3f", "p.u."),
    "HPFC link voltage": ("hpfc.*.v_dc_pu", ".3f", "p.u."),
}


def stability_document(found: Sequence[Stability]) -> dict[str, Any]:
    return {
        "status": "solved",
        "stable": all(each.stable for each in found),
        "cct_s": min((each.cct_s for each in found if each.cct_s is not None), default=None),
        "faults": [_fault_document(each) for each in found],
    }


def _fault_document(found: Stability) -> dict[str, Any]:
    plain = ["stable", "lost_at_s", "duration_s", "angle_spread_deg"]
    plain += ["islands", "de_energised", "cct_s"]
    return {
        **asdict(found.fault),
        **{name: getattr(found, name) for name in plain},
        "sime": found.sime and asdict(found.sime),
        "clearing": found.clearing and asdict(found.clearing),
    }


def stability_csv(found: Sequence[Stability]) -> str:
    """The faults follow each other, numbered from 1."""
    text, names = StringIO(), list({name: None for each in found for name in each.traces})
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["fault", *names])
    for number, each in enumerate(found, 1):
        missing = np.full(len(each.traces["time_s"]), np.nan)
        rows = np.column_stack([each.traces.get(name, missing) for name in names])
        writer.writerows([number, *(f"{value:z.10g}" for value in row)] for row in rows)
    return text.getvalue()


def print_stability(network: Network, found: Sequence[Stability]) -> None:
    rows = [("Case", network.name)]
    for each in found:
        rows += [("", "")] * (len(found) > 1) + stability_facts(each)
    wrapped = (
        (name, "\n".join(fill(line, _TEXT_WIDTH) for line in text.splitlines()))
        for name, text in rows
    )
    show(facts(wrapped))


def stability_facts(found: Stability) -> list[tuple[str, str]]:
    fault = found.fault
    through = f" through {fault.r_pu:g} + j{fault.x_pu:g} p.u." * bool(fault.r_pu or fault.x_pu)
    tripped = f" by tripping {listing(fault.trip)}" if fault.trip else ""
    rows = [
        ("Fault", f"at bus {fault.bus}{through}, cleared at {_ms(fault.clear_s)}{tripped}"),
        ("Verdict", _verdict(found)),
        *aftermath_facts(found.swing),
        *(_of_sime(found, found.sime) if found.sime else ()),
        *(clearing_facts(found.clearing) if found.clearing else ()),
    ]
    for title, (pattern, digits, unit) in _RANGES.items():
        if names := matching(found.traces, pattern):
            values = np.array([found.traces[name] for name in names])
            values = values[values[:, 0] > 0]
            if len(values):
                low, high = np.nanmin(values), np.nanmax(values)
                rows.append((title, f"{low:{digits}} to {high:{digits}} {unit}"))
    return rows


def aftermath_facts(swing: Swing) -> Iterator[tuple[str, str]]:
    """What is left of the grid, of which a verdict on angles says nothing."""
    if swing.de_energised:
        yield "DE-ENERGISED", listing(swing.de_energised)
    if len(islands := island_generators(swing)) > 1:
        yield "Islands", f"judged apart: {listing(map(_generators, islands), separator='; ')}"
    if gone := swing.generators((swing.island == DEAD) & (swing.island_before != DEAD)):
        yield "Taken out", _generators(gone)


def clearing_facts(found: Clearing) -> Iterator[tuple[str, str]]:
    if found.failure:
        holds = "" if found.stable_s is None else f"stable up to {_ms(found.stable_s)}, but "
        text = f"unknown: {holds}{found.failure}"
    elif found.stable_s is None:
        text = "none: unstable even if the fault is cleared at once"
    elif found.critical_s is None:
        text = f"not reached: stable up to {_ms(found.stable_s)}, the longest time tried"
    else:
        text = f"{_ms(found.critical_s)}; {_ms(found.stable_s)} is still stable"
    method = f"scanned from 0 in steps of {_ms(found.scan_s)}, each for {found.horizon_s:g} s"
    yield "Critical clearing", f"{text}\n{method}"
    if found.stable_windows_s:
        windows = (
            _ms(first) if first == last else f"{1000 * first:g} to {_ms(last)}"
            for first, last in found.stable_windows_s
        )
        yield "Stable again at", listing(windows)


def _verdict(found: Stability) -> str:
    if not found.stable:
        early = ", before the fault is cleared" * (found.swing.cleared == len(found.swing.time_s))
        return f"UNSTABLE: synchronism is lost at {found.lost_at_s:g} s{early}"
    if all(len(each) < 2 for each in found.islands):
        return NONE_TOGETHER
    text = f"stable for {found.duration_s:g} s; at most {found.angle_spread_deg:.1f} degrees apart"
    text += " in any island" * (len(found.islands) > 1)
    if found.sime and found.sime.time_s is None:
        text += "\nUNDECIDED: the first swing has not ended; give a longer --duration"
    if found.cct_s is not None and found.cct_s < found.fault.clear_s:
        text += "\nNOT SECURE: a shorter fault loses synchronism"
    return text


def _of_sime(found: Stability, sime: Sime) -> Iterator[tuple[str, str]]:
    yield "Critical machines", _generators(sime.critical_generators)
    if sime.time_s is None:
        yield "Return (tr)", f"they do not swing back within {found.duration_s:g} s"
        return
    swing = f"{'back-swing' if sime.backward else 'swing'} {sime.swing_number}"
    name = "Return (tr)" if found.stable else "Instability (tu)"
    yield name, f"{sime.time_s:g} s, at {sime.angle_deg:.2f} degrees, in {swing}"
    unknown = "unknown without an unstable swing to compare with"
    yield "Margin", unknown if sime.margin_pu_rad is None else f"{sime.margin_pu_rad:+.4g} p.u. rad"


def _generators(ids: Sequence[int]) -> str:
    return f"generator{'s' * (len(ids) > 1)} {listing(ids, most=12)}"


def _ms(time_s: float) -> str:
    return f"{1000 * time_s:g} ms"
