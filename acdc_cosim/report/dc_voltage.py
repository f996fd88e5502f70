"""A sweep of the DC voltage, for people and for programs."""

from dataclasses import asdict
from textwrap import fill
from typing import Any

from ..errors import listing
from ..network.model import Network
from ..studies.planning.dc_voltage import Point, Sweep
from .console import facts, show, table

UNITS = {"cost": "$/h", "losses": "MW"}
_BANDS_PER_TABLE = 5
# Further from its set-point, a DC voltage is worth a remark.
_OFF_PU = 1e-3


def sweep_document(found: Sweep) -> dict[str, Any]:
    return {
        "status": "solved" if found.best else "no_solution",
        "best_pu": found.best.v_dc_set_pu if found.best else None,
        "converters": found.converters,
        "minimised": found.minimised,
        "points": [_record(point) for point in found.points],
    }


def _record(point: Point) -> dict[str, Any]:
    record = {name: value for name, value in vars(point).items() if name != "state"}
    return record | {"voltages": asdict(point.voltages) if point.voltages else None}


def print_sweep(network: Network, found: Sweep) -> None:
    header = [
        "set_pu",
        "objective",
        "severity",
        "losses_mw",
        "mean_pu",
        "std_pu",
        "min_pu",
        "max_pu",
    ]
    title = "Optimum, and voltages of all AC and DC buses"
    show(table(title, header, map(_cells, found.points)), "", fit=False)
    solved = [(each.v_dc_set_pu, each.voltages.bands) for each in found.points if each.voltages]
    for first in range(0, len(solved[0][1]) if solved else 0, _BANDS_PER_TABLE):
        part = slice(first, first + _BANDS_PER_TABLE)
        header = ["set_pu", *(f"{band.low_pu:g}-{band.high_pu:g}" for band in solved[0][1][part])]
        rows = (
            [
                f"{v_pu:.4f}",
                *(f"{100 * b.share:.0f} ({100 * b.probability:4.1f})" for b in bands[part]),
            ]
            for v_pu, bands in solved
        )
        show(table("% of buses: counted (if normally distributed)", header, rows), "", fit=False)
    listed = [("Case", network.name), *sweep_facts(found)]
    show(facts((name, fill(text, 68)) for name, text in listed))


def _cells(point: Point) -> list[str]:
    if (spread := point.voltages) is None:
        return [f"{point.v_dc_set_pu:.4f}", "no optimum"]
    return [
        f"{point.v_dc_set_pu:.4f}",
        f"{point.objective:z.3f}",
        f"{point.severity_index:.4f}",
        f"{point.losses_mw:z.3f}",
        *(f"{pu:.4f}" for pu in (spread.mean_pu, spread.std_pu, spread.min_pu, spread.max_pu)),
    ]


def sweep_facts(found: Sweep) -> list[tuple[str, str]]:
    rows = [("Reference", f"converter {listing(found.converters)}")]
    gaps_pu = (abs(v - each.v_dc_set_pu) for each in found.points for v in each.v_dc_pu or ())
    if (gap_pu := max(gaps_pu, default=0)) > _OFF_PU:
        rows.append(("Droop", f"the DC voltage is up to {gap_pu:.4f} p.u. off its set-point"))
    if curtailing := [each for each in found.points if round(each.curtailed_mw, 2) > 0]:
        amounts = (
            f"{each.curtailed_mw:.2f} MW at {each.v_dc_set_pu:g} p.u." for each in curtailing
        )
        rows.append(("Curtailed", listing(amounts)))
    rows += [("No optimum", f"{p.v_dc_set_pu:g} p.u.: {p.error}") for p in found.points if p.error]
    verdict = "no voltage has an optimum"
    if best := found.best:
        verdict = f"{best.v_dc_set_pu:g} p.u., with the least {found.minimised}: "
        verdict += f"{best.objective:z.3f} {UNITS[found.minimised]}"
    return [*rows, ("Best", verdict)]
