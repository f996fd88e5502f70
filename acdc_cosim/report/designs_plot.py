"""Each design's cost-congestion front, over the parts of its least total."""

from html import escape
from itertools import cycle

from ..studies.planning.designs import Plan
from .designs import labels, plan_facts
from .page import BLUE, GREEN, GREY, ORANGE, PINK, RED, Figure, page, panels


def plan_page(found: Plan) -> str:
    facts = plan_facts(found)
    facts += [("Warnings", "\n".join(found.warnings))] if found.warnings else []
    return page("Comparison of designs", facts, [_fronts(found), _totals(found)])


def _fronts(found: Plan) -> Figure:
    figure, colours = panels([400]), cycle([BLUE, ORANGE, GREEN, RED, PINK, GREY])
    for (design, name), colour in zip(labels(found).items(), colours, strict=False):
        figure.add_scatter(
            x=[each.generation_per_h for each in design.front],
            y=[each.severity_index for each in design.front],
            name=escape(name),
            mode="lines+markers",
            line={"color": colour},
            hovertemplate="%{x:.2f} $/h, severity %{y:.4f}",
        )
    chosen = [design.least_total for design in found.designs if design.least_total]
    figure.add_scatter(
        x=[each.generation_per_h for each in chosen],
        y=[each.severity_index for each in chosen],
        name="least total",
        mode="markers",
        marker={"symbol": "star-open", "size": 14, "color": "black"},
        hovertemplate="%{x:.2f} $/h, severity %{y:.4f}",
    )
    figure.update_xaxes(title="Generation cost ($/h)")
    return figure.update_yaxes(title="Severity index")


def _totals(found: Plan) -> Figure:
    solved = [
        (escape(name), d, d.least_total) for d, name in labels(found).items() if d.least_total
    ]
    figure = panels([40 + 36 * len(solved)])
    for part, colour, values in [
        ("generation", GREY, [dispatch.generation_per_h for *_, dispatch in solved]),
        ("congestion", "#cbd5e1", [dispatch.congestion_per_h for *_, dispatch in solved]),
        ("converters", "#1f2937", [design.converter_per_h for _, design, _ in solved]),
    ]:
        figure.add_bar(
            x=values,
            y=[name for name, *_ in solved],
            name=part,
            orientation="h",
            marker={"color": colour},
            hovertemplate="%{x:.2f} $/h",
        )
    figure.update_xaxes(title="Least total ($/h)")
    figure.update_yaxes(autorange="reversed", type="category")
    return figure.update_layout(barmode="relative", legend={"traceorder": "normal"})
