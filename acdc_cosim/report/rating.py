"""A rating study, for people and for programs."""

from dataclasses import asdict
from math import isfinite
from typing import Any

from ..errors import listing
from ..network.model import Network
from ..studies.rating import Rating, Size
from .console import facts, show, table


def rating_document(found: Rating) -> dict[str, Any]:
    levels = zip(found.added_mw.tolist(), found.hours, found.cost_per_h, strict=True)
    return {
        "status": "solved" if found.best else "no_solution",
        "best_pu": found.best.v_series_max_pu if found.best else None,
        **{key: getattr(found, key) for key in ("hpfc", "bus", "years", "warnings")},
        "duration": found.duration.source,
        "levels": [
            dict(zip(("added_mw", "hours", "cost_per_h"), row, strict=True)) for row in levels
        ],
        "sizes": [asdict(s) | {"saving_per_h": s.saving_per_h.tolist()} for s in found.sizes],
    }


def print_rating(network: Network, found: Rating) -> None:
    ends = list(dict.fromkeys([found.sizes[0], found.best or found.sizes[0], found.sizes[-1]]))
    header = ["added_mw", "hours", "cost_per_h", *(f"saving {s.v_series_max_pu:g}" for s in ends)]
    columns = [found.added_mw, found.hours, found.cost_per_h, *(s.saving_per_h for s in ends)]
    rows = ([f"{mw:g}", *map(_cell, rest)] for mw, *rest in zip(*columns, strict=True))
    title = "Cost without the device and savings, in $/h"
    show(table(title, header, rows), "", fit=False)
    header = ["size_pu", "mva", "installed", "yearly saving", "net", "payback_years", ""]
    rows = (_size_cells(size, found) for size in found.sizes)
    show(table("Sizes, with money in k$", header, rows, left=1), "", fit=False)
    show(facts([("Solved", network.name), *rating_facts(found)]))


def rating_facts(found: Rating) -> list[tuple[str, str]]:
    span = f"{found.years:g} year{'s' * (found.years != 1)}"
    verdict = "none serves every level that the case serves without the device"
    if best := found.best:
        verdict = f"{best.v_series_max_pu:g} p.u., or two converters of {best.converter_mva:g} MVA"
        verdict += f"; it nets {best.net / 1e3:.0f} k$ in {span}"
        verdict += ", so no size pays back in that time" * (best.net < 0)
    return [
        ("Added load", f"0 to {found.added_mw[-1]:g} MW at bus {found.bus}"),
        ("Duration", found.duration.source),
        ("Best size", verdict),
    ]


def _size_cells(size: Size, found: Rating) -> list[str]:
    money = (f"{value / 1e3:.0f}" for value in (size.installed_cost, size.yearly_saving, size.net))
    payback = f"{size.payback_years:.2f}" if isfinite(size.payback_years) else "never"
    notes = ["best"] * (size is found.best)
    if size.unsolved_mw:
        notes.append(f"no optimum at {listing(f'{mw:g}' for mw in size.unsolved_mw)} MW")
    return [
        f"{size.v_series_max_pu:g}",
        f"{size.converter_mva:g}",
        *money,
        payback,
        "; ".join(notes),
    ]


def _cell(value: float) -> str:
    return f"{value:z.1f}" if isfinite(value) else "no optimum"
