"""A comparison of designs, for people and for programs."""

from dataclasses import asdict
from textwrap import fill
from typing import Any

from ..studies.planning.designs import Costed, Design, Plan
from .console import facts, show, table

_FIGURES = "generation_per_h", "severity_index", "congestion_per_h", "total_per_h", "thesis_total"
_THESIS_NOTE = (
    "FT is Hamzah's total. It adds the converters' price and their last year's OPEX, in $, to "
    "generation and congestion, in $/h. Compare designs by the total instead."
)


def plan_document(found: Plan) -> dict[str, Any]:
    return {
        "status": "solved" if found.best else "no_solution",
        "best": found.designs.index(found.best) + 1 if found.best else None,
        "prices": asdict(found.prices),
        "designs": [_design_record(*each) for each in enumerate(found.designs, 1)],
        "warnings": found.warnings,
    }


def _design_record(number: int, design: Design) -> dict[str, Any]:
    return {
        "id": number,
        **vars(design),
        "least_cost": _record(design.least_cost),
        "least_total": _record(design.least_total),
        "front": [_record(each) for each in design.front],
    }


def _record(dispatch: Costed | None) -> dict[str, Any] | None:
    if dispatch is None:
        return None
    state = dispatch.state
    return {name: getattr(dispatch, name) for name in _FIGURES} | {
        "losses_mw": state.losses_mw,
        "generator_p_mw": state.generators.p_mw.tolist(),
        "wind_p_mw": state.wind_farms.p_mw.tolist(),
        "converter_p_mw": state.converters.p_mw.tolist(),
    }


def labels(found: Plan) -> dict[Design, str]:
    """The names, with their places if some are alike."""
    if len({design.name for design in found.designs}) == len(found.designs):
        return {design: design.name for design in found.designs}
    return {design: f"{design.name} ({at})" for at, design in enumerate(found.designs, 1)}


def print_plan(found: Plan) -> None:
    names = labels(found)
    for design in (each for each in found.designs if each.front):
        rows = (
            [
                f"{each.generation_per_h:.2f}",
                f"{each.severity_index:.4f}",
                f"{each.state.losses_mw:z.2f}",
                f"{each.total_per_h:.2f}",
            ]
            for each in design.front
        )
        header = ["generation_per_h", "severity", "losses_mw", "total_per_h"]
        show(table(f"Front of {names[design]}", header, rows), "", fit=False)
    header = ["generation", "congestion", "converters", "total", "FT", "design"]
    for title, name in (
        ("At the least generation cost, in $/h", "least_cost"),
        ("At the least total, in $/h", "least_total"),
    ):
        rows = ([*_cells(each, getattr(each, name)), names[each]] for each in found.designs)
        show(table(title, header, rows, left=1), "", fit=False)
    show(fill(_THESIS_NOTE, 80), "\n")
    show(facts((name, fill(text, 68)) for name, text in plan_facts(found)))


def _cells(design: Design, dispatch: Costed | None) -> list[str]:
    if dispatch is None:
        return ["no optimum", "", f"{design.converter_per_h:.2f}", "", ""]
    parts = dispatch.generation_per_h, dispatch.congestion_per_h, design.converter_per_h
    return [f"{value:.2f}" for value in (*parts, dispatch.total_per_h, dispatch.thesis_total)]


def plan_facts(found: Plan) -> list[tuple[str, str]]:
    prices, names, verdict = found.prices, labels(found), "no design has an optimum"
    if found.best and found.best.least_total:
        verdict = f"{names[found.best]}, with {found.best.least_total.total_per_h:.2f} $/h in all"
    size = "of rating" if prices.converter_mw is None else f"at {prices.converter_mw:g} MW each"
    converters = (
        f"{prices.price_per_mw:g} $ per MW {size}, and {100 * prices.opex_share:g} % of that a "
        f"year, spread over {prices.years:g} years at {100 * prices.discount_rate:g} %"
    )
    return [
        ("Congestion", f"{prices.congestion_price:g} $/h per unit of the severity index"),
        ("Converters", converters),
        *(("No optimum", f"{names[each]}: {each.error}") for each in found.designs if each.error),
        ("Best", verdict),
    ]
