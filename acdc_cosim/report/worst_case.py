"""A secure dispatch over scenarios, for people and for programs."""

from collections.abc import Mapping
from typing import Any

from ..network.severity import severity_index
from ..studies.security.results import SecureDispatch
from ..studies.security.worst_case import WorstCase
from .console import facts, first_lines, show, table
from .scopf import (
    dispatch_document,
    droop_facts,
    print_outages,
    print_set_points,
    status_of,
    verdict,
)


def worst_case_document(found: WorstCase) -> dict[str, Any]:
    scenarios = [
        {"name": scenario.name, "weight": scenario.weight, "severity_index": _severity(each)}
        | dispatch_document(each)
        for scenario, each in zip(found.scenarios, found.dispatches, strict=True)
    ]
    return dispatch_document(found.schedule) | {
        "status": status_of(found.secure),
        "objective": found.objective,
        "opf_objective": found.opf_objective,
        "schedule_objective": found.schedule.objective,
        "scenarios": scenarios,
    }


def print_worst_case(
    found: WorstCase, objective: str, about: Mapping[str, object], *, everything: bool
) -> None:
    schedule, unit = found.schedule, "$/h" if objective == "cost" else "MW"
    print_set_points(schedule, everything=everything)
    named = {"the schedule": schedule}
    named |= {
        f"scenario {s.name}": d for s, d in zip(found.scenarios, found.dispatches, strict=True)
    }
    for name, each in named.items():
        if broken := each.violations:
            show(facts([(f"With no outage, in {name}", first_lines(broken, everything))]), "")
        shown = [o for o in each.outages if everything or o.binding or not o.secure]
        print_outages(shown, everything=everything, where=f"in {name}")
    header = "weight", "load_mw", "wind_mw", objective, "severity", "worst", "scenario", "result"
    rows = [
        [
            f"{scenario.weight:g}",
            *_figures(each),
            scenario.name,
            "secure" if each.secure else "not secure",
        ]
        for scenario, each in zip(found.scenarios, found.dispatches, strict=True)
    ]
    show(table("Scenarios; the worst severity is after an outage", header, rows, left=2), "")
    failed = [o for each in named.values() for o in each.outages if not o.secure]
    rise = found.objective - found.opf_objective
    summary = [
        ("Case", schedule.network.name),
        (f"Mean {objective}", f"{found.objective:.2f} {unit}, {rise:+z.2f} for security"),
        ("Outages", f"{len(schedule.outages)} in each scenario"),
        ("Rounds", str(schedule.rounds)),
        *droop_facts(schedule),
        *((key.capitalize(), str(value)) for key, value in about.items()),
        ("Result", verdict(found.secure, failed)),
    ]
    show(facts(summary))


def _figures(found: SecureDispatch) -> list[str]:
    solved = [each.severity_index for each in found.outages if not each.failure]
    return [
        f"{found.state.loads.p_mw.sum():.2f}",
        f"{found.state.wind_farms.p_mw.sum():.2f}",
        f"{found.objective:.2f}",
        f"{_severity(found):.4f}",
        f"{max(solved):.4f}" if solved else "",
    ]


def _severity(found: SecureDispatch) -> float:
    return severity_index(found.network, found.state)
