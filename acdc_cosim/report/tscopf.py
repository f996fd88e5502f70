"""A stability-constrained dispatch, for people and for programs."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from textwrap import fill
from typing import Any

import numpy as np

from ..errors import listing
from ..studies.stability.swing import Swing
from ..studies.tscopf.points import CONFIRMING_S
from ..studies.tscopf.results import StableDispatch, Verdict
from .console import facts, show, table
from .operating_point import print_tables, state_document
from .stability import NONE_TOGETHER, aftermath_facts, clearing_facts

_TEXT_WIDTH = 60
_HOLDS = f"holds for {CONFIRMING_S:g} s"
_METHODS = {
    None: "none: this is the plain optimum",
    "global": "global (the conventional form)",
    "trajectory": "trajectory (approach I)",
    "sensitivity": "sensitivity (approach II)",
}


def stable_dispatch_document(found: StableDispatch) -> dict[str, Any]:
    return state_document(found.network, found.state) | {
        "status": "solved" if found.stable else "unstable",
        "stable": found.stable,
        "cct_s": found.cct_s,
        "opf_objective": found.opf_objective,
        "method": found.method,
        "faults": [
            {
                **asdict(each.fault),
                "stable": each.stable,
                "lost_at_s": each.swing.lost_at_s,
                "opf_lost_at_s": each.opf_swing.lost_at_s,
                "islands": each.islands,
                "de_energised": each.de_energised,
                "cct_s": each.cct_s,
                "clearing": each.clearing and asdict(each.clearing),
            }
            for each in found.verdicts
        ],
        "rounds": [asdict(each) for each in found.rounds],
        "notes": found.notes,
    }


def print_stable_dispatch(
    found: StableDispatch, objective: str, about: Mapping[str, str], *, everything: bool
) -> None:
    passive = set() if everything else {"buses", "branches", "dc_buses", "dc_lines"}
    print_tables(found.state, found.state.tables().keys() - passive, everything=everything)
    if found.rounds:
        rows = [
            (
                str(number),
                _amount(each.objective),
                each.method,
                _lost(each.lost, len(found.verdicts)),
            )
            for number, each in enumerate(found.rounds, 1)
        ]
        show(table("Rounds", ("round", objective, "method", "synchronism"), rows, left=2), "")
    summary = dispatch_facts(found, objective)
    summary[-1:-1] = [(key.capitalize(), value) for key, value in about.items()]
    show(facts((name, _wrapped(text)) for name, text in summary))


def dispatch_facts(found: StableDispatch, objective: str) -> list[tuple[str, str]]:
    assert found.state.objective is not None
    unit, rise = "$/h" if objective == "cost" else "MW", found.state.objective - found.opf_objective
    amounts = _amount(found.state.objective), _amount(rise, found.opf_objective, "+")
    rows = [
        ("Case", found.network.name),
        (objective.capitalize(), "{} {unit}, {} on the plain optimum".format(*amounts, unit=unit)),
        ("Method", _METHODS[found.method]),
    ]
    for number, verdict in enumerate(found.verdicts, 1):
        title = f"Fault {number}" if len(found.verdicts) > 1 else "Fault"
        rows += _of_fault(title, verdict, found.network.frequency_hz)
    rows += [("Note", each) for each in found.notes]
    return [*rows, ("Result", _result(found))]


def _result(found: StableDispatch) -> str:
    if not found.stable:
        return "NOT STABLE; this is the dispatch that came nearest"
    if any(each.de_energised for each in found.verdicts):
        return "stable, but a fault leaves buses DE-ENERGISED"
    return "stable"


def _of_fault(title: str, verdict: Verdict, nominal_hz: float) -> Iterator[tuple[str, str]]:
    yield title, str(verdict.fault).removeprefix("the fault ")
    if verdict.opf_loss:
        yield "  Plain optimum", _how_lost(verdict.opf_swing, verdict.opf_loss).lower()
    text = _HOLDS
    if verdict.loss:
        text = _how_lost(verdict.swing, verdict.loss)
    elif all(len(each) < 2 for each in verdict.islands):
        text = NONE_TOGETHER
    frequency_hz = nominal_hz + verdict.swing.speed / (2 * np.pi)
    rows = [
        ("This dispatch", text),
        *aftermath_facts(verdict.swing),
        *(clearing_facts(verdict.clearing) if verdict.clearing else ()),
        ("Machine frequency", f"{frequency_hz.min():.2f} to {frequency_hz.max():.2f} Hz"),
    ]
    yield from ((f"  {name}", told) for name, told in rows)


def _how_lost(swing: Swing, loss: Swing) -> str:
    if not swing.stable:
        return f"LOSES SYNCHRONISM at {swing.lost_at_s:g} s"
    when = "AT A FINER STEP" if loss.fault == swing.fault else "AFTER EVERY SHORTER FAULT"
    return f"{_HOLDS}, but NOT {when}"


def _lost(numbers: tuple[int, ...], faults: int) -> str:
    return "holds" if not numbers else "lost" + f" after fault {listing(numbers)}" * (faults > 1)


def _amount(value: float, size: float | None = None, sign: str = "") -> str:
    return f"{value:{sign}z.{2 if abs(size or value) >= 100 else 4}f}"


def _wrapped(text: str) -> str:
    return "\n".join(fill(line, _TEXT_WIDTH - 1) for line in text.splitlines())
