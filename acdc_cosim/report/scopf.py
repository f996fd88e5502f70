"""A secure dispatch, for people and for programs."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from math import isnan
from typing import Any

from ..errors import listing
from ..network.limits import Violation
from ..studies.security.results import Cause, OutageResult, SecureDispatch
from .console import facts, first_lines, number, show, table
from .operating_point import print_tables, state_document

_MOST_OUTAGES = 15
_CAUSES = {
    Cause.LOST_LOAD: "cuts load off, whatever the dispatch",
    Cause.UNSECURABLE: "cannot be secured, even alone",
    Cause.CONFLICT: "can be secured alone, but not with the other binding outages",
    Cause.NO_SOLUTION: "no dispatch was found under which it has a solution",
    Cause.UNCONFIRMED: "no dispatch was found that the power flow confirms",
}


def status_of(secure: bool) -> str:
    return "solved" if secure else "insecure"


def dispatch_document(found: SecureDispatch) -> dict[str, Any]:
    document = state_document(found.network, found.state)
    slopes = found.network.converters.droop_pu_per_mw.tolist()
    for row, slope in zip(document["converters"], slopes, strict=True):
        row["droop_pu_per_mw"] = slope
    return document | {
        "status": status_of(found.secure),
        "opf_objective": found.opf_objective,
        "rounds": found.rounds,
        "outages": outages_document(found.outages),
    }


def outages_document(outages: Sequence[OutageResult]) -> list[dict[str, Any]]:
    return [
        asdict(each)
        | {"outage": str(each.outage), "secure": each.secure, "action": {**each.action}}
        for each in outages
    ]


def print_dispatch(
    found: SecureDispatch, objective: str, about: Mapping[str, object], *, everything: bool
) -> None:
    print_set_points(found, everything=everything)
    print_outages(found.outages, everything=everything)
    unit = "$/h" if objective == "cost" else "MW"
    rise = found.objective - found.opf_objective
    joined = sum(each.optimised for each in found.outages)
    rows = [
        ("Case", found.network.name),
        (objective.capitalize(), f"{found.objective:.2f} {unit}, {rise:+z.2f} for security"),
        ("Outages", f"{len(found.outages)}; {joined} optimised"),
        ("Rounds", str(found.rounds)),
        *droop_facts(found),
        *[("With no outage", first_lines(found.violations, everything))] * bool(found.violations),
        *((key.capitalize(), str(value)) for key, value in about.items()),
        ("Result", verdict(found.secure, [each for each in found.outages if not each.secure])),
    ]
    show(facts(rows))


def print_set_points(found: SecureDispatch, *, everything: bool) -> None:
    passive = set() if everything else {"buses", "branches", "dc_buses", "dc_lines"}
    print_tables(found.state, found.state.tables().keys() - passive, everything=everything)


def droop_facts(found: SecureDispatch) -> list[tuple[str, str]]:
    converters = found.network.converters
    slopes = zip(converters.ids, converters.droop_pu_per_mw, converters.droops, strict=True)
    lines = [f"converter {id_}: {slope:.4g} p.u./MW" for id_, slope, droops in slopes if droops]
    return [("Droop slopes", "\n".join(lines))] if found.droops_chosen else []


def verdict(secure: bool, failed: Sequence[OutageResult]) -> str:
    if secure:
        return "secure"
    names = dict.fromkeys(each.outage for each in failed)
    against = f" against {listing(names)}" if names else ""
    return f"NOT SECURE{against}\nthis is the least violating dispatch found"


def print_outages(outages: Sequence[OutageResult], *, everything: bool, where: str = "") -> None:
    """The gravest first. `where` is worded as in "in period 3"."""
    if not outages:
        return
    ranked = sorted(outages, key=lambda o: (o.secure, not o.binding, -_or_zero(o.severity_index)))
    notable = sum(not each.secure or each.binding for each in outages)
    shown = ranked if everything else ranked[: max(notable, _MOST_OUTAGES)]
    header = "loading_pct", "severity", "moves", "outage", "result"
    show(table(f"After each outage {where}".strip(), header, map(_row, shown), left=2))
    if len(shown) < len(ranked):
        show(f"and {len(ranked) - len(shown)} more, all secure; --all shows them")
    show("")
    for each in shown:
        if not each.secure or (each.action and (each.binding or everything)):
            show(f"{each.outage}: {_CAUSES[each.cause] if each.cause else 'secure'}")
            show(facts(_details(each, everything)), "")


def _row(result: OutageResult) -> list[str]:
    said = result.cause.replace("_", " ") if result.cause else "secure"
    return [
        f"{result.loading_pct:.1f}" if result.loading_pct > 0 else "",
        "" if result.failure else f"{result.severity_index:.4f}",
        str(len(result.action) or ""),
        str(result.outage),
        said + ", binding" * (result.binding and result.secure),
    ]


def _details(result: OutageResult, everything: bool) -> list[tuple[str, str]]:
    action = [f"{name} = {number(name, value)}" for name, value in result.action.items()]
    parts: dict[str, Sequence[str | Violation]] = {
        "  Action": action,
        "  Power flow": [result.failure] if result.failure else result.violations,
    }
    if result.cause == Cause.UNSECURABLE:
        parts["  Optimised alone"] = result.least_violations
    elif result.failure:
        parts["  Optimised"] = result.least_violations
    return [(name, first_lines(items, everything)) for name, items in parts.items() if items]


def _or_zero(value: float) -> float:
    return 0 if isnan(value) else value
