"""A schedule, for people and for programs."""

from typing import Any

from ..errors import listing
from ..network.limits import violations
from ..studies.schedule.results import Schedule, ScheduledPeriod
from .console import facts, show, table
from .scopf import dispatch_document, droop_facts, print_outages, status_of, verdict


def schedule_document(found: Schedule, mode: str) -> dict[str, Any]:
    return {
        "status": status_of(found.secure),
        "objective": found.objective,
        "opf_objective": found.opf_objective,
        "period_s": found.period_s,
        "mode": mode,
        "rounds": found.periods[0].rounds,
        "periods": [_period_document(each) for each in found.periods],
    }


def _period_document(period: ScheduledPeriod) -> dict[str, Any]:
    document = dispatch_document(period)
    for row, energy_mwh in zip(document["statcoms"], period.energy_mwh.tolist(), strict=True):
        row["final_energy_mwh"] = energy_mwh
    del document["rounds"]
    keys = "name", "demand_mw", "wind_mw", "curtailed_mw", "binding_ramps"
    return {key: getattr(period, key) for key in keys} | document


def print_schedule(found: Schedule, objective: str, mode: str, *, everything: bool) -> None:
    periods = found.periods
    numbers = {
        "demand\nMW": [each.demand_mw for each in periods],
        "wind\nMW": [each.wind_mw for each in periods],
        "curtailed\nMW": [each.curtailed_mw for each in periods],
        f"{objective}\n{'$/h' if objective == 'cost' else 'MW'}": [p.objective for p in periods],
    }
    if periods[0].network.statcoms.capacity_mwh.any():
        numbers["stores\nMW"] = [each.state.statcoms.pc_mw.sum() for each in periods]
        numbers["left\nMWh"] = [each.energy_mwh.sum() for each in periods]
    columns = {"period": [each.name for each in periods]}
    columns |= {name: [f"{value:z.1f}" for value in values] for name, values in numbers.items()}
    words = {
        "binding\nramps": [_ramps(each) for each in periods],
        "secure": [_security(each) for each in periods],
    }
    words = {name: cells for name, cells in words.items() if any(cells)}
    columns |= words
    show(table(None, list(columns), zip(*columns.values(), strict=True), left=len(words)), "")
    told: set[object] = set()
    for each in periods:  # an outage that fails alike in many periods is told once
        failed = {(result.outage, result.cause) for result in each.outages if not result.secure}
        if everything or failed - told:
            print_outages(each.outages, everything=everything, where=f"in period {each.name}")
        told |= failed
    show(facts(schedule_facts(found, objective, mode)))


def schedule_facts(found: Schedule, objective: str, mode: str) -> list[tuple[str, str]]:
    periods, first, hours = found.periods, found.periods[0], found.period_s / 3600
    total = f"{found.objective:.2f} {'$' if objective == 'cost' else 'MWh'}"
    rise = f", {found.objective - found.opf_objective:+z.2f} for security" * bool(first.outages)
    rows = [
        ("Case", first.network.name),
        ("Periods", f"{len(periods)} of {found.period_s:g} s"),
        (objective.capitalize(), total + rise),
    ]
    if len(first.network.wind_farms):
        used, lost = sum(p.wind_mw for p in periods), sum(p.curtailed_mw for p in periods)
        rows.append(("Wind", f"{used * hours:.1f} MWh used, {lost * hours:.1f} MWh curtailed"))
    if (stores := first.network.statcoms).capacity_mwh.any():
        given = sum(each.state.statcoms.pc_mw.clip(0).sum() for each in periods) * hours
        ends = f"from {stores.energy_mwh.sum():.1f} to {periods[-1].energy_mwh.sum():.1f} MWh"
        rows.append(("Stores", f"{given:.1f} MWh given; {ends}"))
    broken = [
        f"period {each.name}: {violation}"
        for each in periods
        for violation in violations(each.network, each.state.columns())
    ]
    rows += [("Violations", listing(broken, 5, "\n"))] if broken else []
    if first.outages:
        binding = dict.fromkeys(o.outage for each in periods for o in each.outages if o.binding)
        counted = f"{len(first.outages)}, {mode}; binding: {listing(binding) or 'none'}"
        failed = [result for each in periods for result in each.outages if not result.secure]
        rows += [("Outages", counted), *droop_facts(first)]
        rows.append(("Result", verdict(found.secure, failed)))
    return rows


def _ramps(period: ScheduledPeriod) -> str:
    ids = period.binding_ramps
    text = ",".join(map(str, ids))
    return text if len(text) < 12 else f"{len(ids)} units"


def _security(period: ScheduledPeriod) -> str:
    return "NO" if not period.secure else "yes" if period.outages else ""
