"""A power flow or an optimum, for people and for programs."""

from collections.abc import Container, Mapping
from dataclasses import asdict
from math import isnan
from typing import Any

from ..errors import listing
from ..network.limits import saturations, violations
from ..network.model import Network
from ..network.state import State
from ..network.table import NONE, Table
from .console import facts, first_lines, number, show, table

_TITLES = {
    "buses": "Buses",
    "generators": "Generators",
    "wind_farms": "Wind farms",
    "branches": "Branches",
    "dc_buses": "DC buses",
    "dc_lines": "DC lines",
    "converters": "Converters",
    "hpfcs": "HPFCs",
    "tap_changers": "Tap changers",
    "phase_shifters": "Phase shifters",
    "svcs": "SVCs",
    "statcoms": "STATCOMs",
}
_DETAILS = (
    *("pc_mw", "qc_mvar", "ec_deg", "modulation", "control", "limited_by", "v1_pu", "v2_pu"),
    *("converter.shift_deg", "converter.b_mvar", "hpfc.limit", "share_pct", "bank_step"),
    *("v_shunt_pu", "v_shunt_deg", "vx_deg", "vy_deg", "is_pu", "ir_pu", "p_link_mw"),
)
_MOST_ROWS = 60


def state_document(network: Network, state: State) -> dict[str, Any]:
    document: dict[str, Any] = {"status": "solved"}
    if state.objective is not None:
        document["objective"] = state.objective
    document["losses_mw"] = state.losses_mw
    document["violations"] = [asdict(each) for each in violations(network, state.columns())]
    document["saturations"] = saturations(network, state.columns())
    return document | {name: _rows(results) for name, results in state.tables().items()}


def print_state(
    network: Network,
    state: State,
    objective: str | None,
    about: Mapping[str, object],
    *,
    everything: bool,
) -> None:
    print_tables(state, _TITLES, everything=everything)
    broken = violations(network, state.columns())
    live_pu = state.buses.vm_pu[state.buses.vm_pu > 0]
    dc_mw = network.dc_buses.load_mw.clip(0)[state.dc_buses.v_pu > 0].sum()
    summary = [("Solved", network.name)]
    if objective == "cost":
        summary.append(("Cost", f"{state.objective:.2f} $/h"))
    summary += [
        (
            "Load",
            f"{state.loads.p_mw.sum():.2f} MW" + (f", and {dc_mw:.2f} MW DC" if dc_mw else ""),
        ),
        ("Losses", f"{state.losses_mw:.2f} MW"),
        (
            "Voltages",
            f"{live_pu.min():.4f} to {live_pu.max():.4f} p.u." if len(live_pu) else "none",
        ),
    ]
    if len(dead := state.buses.id[state.buses.vm_pu == 0]):
        summary.append(("De-energised", f"bus {listing(dead)}"))
    if saturated := saturations(network, state.columns()):
        summary.append(("Saturations", first_lines(saturated, everything)))
    summary.append(("Violations", first_lines(broken, everything) or "none"))
    summary += [(key.replace("_", " ").capitalize(), str(value)) for key, value in about.items()]
    show(facts(summary))


def print_tables(state: State, names: Container[str], *, everything: bool) -> None:
    results = {name: each for name, each in state.tables().items() if name in names}
    for name, title in _TITLES.items():
        if name not in results:
            continue
        if len(results[name]) > _MOST_ROWS and not everything:
            show(f"{title}: {len(results[name])} rows; --all shows them\n")
        elif rows := _rows(results[name]):
            header = [
                key
                for key in rows[0]
                if (everything or not {key, f"{results[name].kind}.{key}"} & {*_DETAILS})
                and any(_is_given(row[key]) for row in rows)
            ]
            cells = ([_cell(key, row[key]) for key in header] for row in rows)
            show(table(title, header, cells), "", fit=False)


def _rows(results: Table) -> list[dict[str, Any]]:
    return [
        {"id": id_} | row | {key: None for key in ("bus", "dc_bus") if row.get(key) == NONE}
        for id_, row in zip(results.ids.tolist(), results.rows(), strict=True)
    ]


def _is_given(value: object) -> bool:
    return value is not None and not (isinstance(value, float) and isnan(value))


def _cell(key: str, value: object) -> str:
    return number(key, value) if isinstance(value, float) else "" if value is None else str(value)
