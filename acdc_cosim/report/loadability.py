"""A loadability study, for people and for programs."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from itertools import groupby
from math import floor, log10
from typing import Any

import numpy as np

from ..errors import listing
from ..network.limits import violations
from ..network.model import Network
from ..network.table import NONE
from ..studies.loadability.results import Loadability, Point
from .console import facts, number, show, table

_MOST_LINES = 8
_OF_HPFCS = ("mode", "limit", "b_mvar", "bank_step", "p_mw", "vx_pu", "vy_pu")


def loadability_document(network: Network, found: Loadability) -> dict[str, Any]:
    broken = violations(network, found.points[-1].state.columns())
    return {
        "status": "solved",
        "added_mw": found.added_mw,
        **{key: getattr(found, key) for key in ("bus", "generator", "method")},
        **{key: getattr(found, key) for key in ("ended_by", "reason", "binding")},
        "q_limits": [asdict(each) for each in found.q_limits],
        "modes": [asdict(each) for each in found.modes],
        "violations": [asdict(each) for each in broken],
        "unsolved_mw": found.unsolved_mw,
        "warnings": found.warnings,
        "points": [point_record(point) for point in found.points],
    }


def point_record(point: Point) -> dict[str, Any]:
    buses, hpfcs = point.state.buses, point.state.hpfcs.rows()
    lowest = np.where(buses.vm_pu > 0, buses.vm_pu, np.inf).argmin()
    return {
        "added_mw": point.added_mw,
        "vm_pu": point.vm_pu,
        "lowest_vm_pu": float(buses.vm_pu[lowest]),
        "lowest_bus": int(buses.id[lowest]),
        "losses_mw": point.state.losses_mw,
        "cost_per_h": point.cost_per_h,
        "hpfcs": [
            {"id": id_}
            | {key: row[key] for key in _OF_HPFCS}
            | ({"bank_step": None} if row["bank_step"] == NONE else {})
            for id_, row in enumerate(hpfcs, 1)
        ],
    }


def print_loadability(network: Network, found: Loadability, *, everything: bool) -> None:
    rows = [dict(_cells(found, point, everything)) for point in found.points]
    show(table("P-V curve", list(rows[0]), (list(row.values()) for row in rows)), "", fit=False)
    show(facts([("Solved", network.name), *loadability_facts(found, everything=everything)]))


def loadability_facts(found: Loadability, *, everything: bool = False) -> list[tuple[str, str]]:
    source = f"generator {found.generator}" if found.generator else "the slack"
    source = "the best dispatch" if found.method == "opf" else source
    rows = [
        ("Added load", f"{answer(found)} at bus {found.bus}, served by {source}"),
        ("Voltage", f"{found.points[0].vm_pu:.4f} to {found.points[-1].vm_pu:.4f} p.u. there"),
        ("Ended by", found.reason),
    ]
    if found.binding:
        rows.append(("Binding", _lines(found.binding, everything)))
    if found.method == "pf":
        rows.append(("Q limits", _lines([*_q_limits(found)], everything) or "none is reached"))
    for hpfc, of_one in groupby(found.modes, lambda each: each.hpfc):
        spans: dict[str, list[str]] = {}
        for each in of_one:
            span = f"{mw(found, each.from_mw)} to {mw(found, each.to_mw)}"
            spans.setdefault(each.mode, []).append(span)
        lines = [f"{mode.upper()}: {', '.join(texts)} MW" for mode, texts in spans.items()]
        rows.append((f"HPFC {hpfc}", "off" if list(spans) == ["off"] else "\n".join(lines)))
    return rows


def answer(found: Loadability) -> str:
    return "at least " * (found.ended_by == "no_solution") + f"{mw(found, found.added_mw)} MW"


def mw(found: Loadability, added_mw: float, finer: int = 0) -> str:
    """With the decimals that give the answer four digits."""
    decimals = max(1, 3 - floor(log10(max(found.added_mw, 1e-3))))
    return f"{added_mw:.{decimals + finer}f}"


def _q_limits(found: Loadability) -> Iterator[str]:
    if first := [each.generator for each in found.q_limits if not each.added_mw]:
        yield f"generator {listing(first, 4)} at a limit from the start"
    for (added_mw, limit), same in groupby(
        found.q_limits[len(first) :], lambda q: (q.added_mw, q.limit)
    ):
        units = f"generator {listing(each.generator for each in same)}"
        state = "off its limit" if limit == "none" else f"at its {limit}imum"
        yield f"{units} {state} from {mw(found, added_mw)} MW"


def _lines(lines: Sequence[str], everything: bool) -> str:
    if everything or len(lines) <= _MOST_LINES + 1:
        return "\n".join(lines)
    return "\n".join([*lines[:_MOST_LINES], f"and {len(lines) - _MOST_LINES} more"])


def _cells(found: Loadability, point: Point, everything: bool) -> Iterator[tuple[str, str]]:
    record = point_record(point)
    yield "added_mw", mw(found, point.added_mw, finer=1)
    yield "vm_pu", f"{point.vm_pu:.4f}"
    yield "lowest_pu", f"{record['lowest_vm_pu']:.4f}"
    yield "at_bus", str(record["lowest_bus"])
    if everything:
        yield "losses_mw", f"{record['losses_mw']:.2f}"
    if found.points[0].cost_per_h is not None:
        yield "cost_per_h", "" if point.cost_per_h is None else f"{point.cost_per_h:.2f}"
    running = sorted({each.hpfc for each in found.modes if each.mode != "off"})
    for id_ in running:
        hpfc, prefix = record["hpfcs"][id_ - 1], f"{id_}." * (len(running) > 1)
        yield f"{prefix}mode", hpfc["mode"]
        yield f"{prefix}limit", hpfc["limit"]
        for key in ("b_mvar", *(["p_mw", "vx_pu", "vy_pu"] if everything else [])):
            yield prefix + key, number(key, hpfc[key])
