"""Signals against time, in panels that stay readable however many there are."""

from collections.abc import Collection, Mapping, Sequence
from fnmatch import filter as matching
from html import escape
from textwrap import wrap
from typing import NamedTuple

import numpy as np

from ..network.table import Floats
from .page import BLUE, GREEN, GREY, ORANGE, PINK, RED, Figure, panels

_COLOURS = BLUE, ORANGE, GREEN, PINK, "#56b4e9", "#111827", RED
_FAINT, _FAINT_RED = "#b6bcc6", "#eaae80"
_MOST_LINES = 60  # more become a band
_MOST_POINTS = 4000
_MOST_RULES = 40
_HEIGHT_PX, _GAP_PX = 210, 30


class Panel(NamedTuple):
    """The signals that match `pattern`. The axis spans at least `least`, so noise stays flat."""

    pattern: str
    title: str
    least: float
    height_px: int = _HEIGHT_PX


class Mark(NamedTuple):
    """`label` stands above the plot, and `text` shows under the pointer."""

    time: float
    label: str
    text: str = ""


ANGLES = Panel("generator.*.angle_deg", "Angle to the centre<br>of inertia (°)", 1, 300)
GRID = (
    Panel("bus.*.vm_pu", "Bus voltage (p.u.)", 0.01),
    Panel("dc_bus.*.v_pu", "DC voltage (p.u.)", 0.01),
    Panel("converter.*.p_mw", "Converter power<br>into AC (MW)", 1),
    Panel("hpfc.*.p_mw", "HPFC flow (MW)", 0.1),
    Panel("hpfc.*.v_dc_pu", "HPFC link<br>voltage (p.u.)", 0.01),
)


def curves_figure(
    time: Floats,
    curves: Mapping[str, Floats],
    wanted: Sequence[Panel],
    marks: Sequence[Mark] = (),
    *,
    unit: str = "s",
    critical: Collection[str] = (),
) -> Figure | None:
    """A panel for each that has values. `critical` elements, as in "generator.2", stand out."""
    groups = {
        panel: {
            name.rsplit(".", 1)[0]: curves[name]
            for name in matching(curves, panel.pattern)
            if _is_shown(name, curves[name])
        }
        for panel in wanted
    }
    if not (groups := {panel: group for panel, group in groups.items() if group}):
        return None
    heights = [panel.height_px for panel in groups]
    figure = panels(heights, shared_xaxes=True, vertical_spacing=_GAP_PX / sum(heights))
    for row, (panel, group) in enumerate(groups.items(), 1):
        _draw(figure, row, time, group, critical)
        axis, values = figure.get_subplot(row, 1).yaxis, np.array(list(group.values()))
        low, high = np.nanmin(values), np.nanmax(values)
        if high - low < panel.least:
            axis.range = [(low + high - panel.least) / 2, (low + high + panel.least) / 2]
        axis.title = panel.title
        place = {"x": 1.01, "y": axis.domain[1], "yanchor": "top", "orientation": "v"}
        figure.update_layout({_legend(row): place | {"font": {"size": 12}}})
    _mark(figure, marks)
    figure.update_xaxes(title=f"Time ({unit})", row=len(groups))
    return figure.update_layout(showlegend=True, margin={"r": 190, "t": 50})


def _is_shown(name: str, values: Floats) -> bool:
    """Not what has no values, or never a voltage."""
    return bool((values > 0 if name.endswith("_pu") else np.isfinite(values)).any())


def _legend(row: int) -> str:
    return f"legend{row}" if row > 1 else "legend"


def _draw(
    figure: Figure, row: int, time: Floats, group: Mapping[str, Floats], critical: Collection[str]
) -> None:
    def add(label: str, values: Floats, colour: str, width: float, **options: object) -> None:
        kept = _thinned(values)
        style = {"mode": "lines" if len(time) > 1 else "markers", "name": label}
        figure.add_scatter(
            x=time[kept],
            y=values[kept].astype(np.float32),
            line={"color": colour, "width": width},
            hovertemplate=f"{label}: %{{y:.5g}} at %{{x:.6g}}<extra></extra>",
            legend=_legend(row),
            row=row,
            col=1,
            **style | options,
        )

    marked = [name for name in group if name in critical]
    named = _notable({name: group[name] for name in marked} or group)
    others = [name for name in group if name not in named]
    for kind, colour, names in (
        ("others", _FAINT, [name for name in others if name not in marked]),
        ("more critical", _FAINT_RED, [name for name in others if name in marked]),
    ):
        title = _label(names[0]) if len(names) == 1 else f"{len(names)} {kind}"
        entry = {"name": title, "legendgroup": f"{kind} {row}"}
        if len(names) > _MOST_LINES:
            values, band = np.array([group[name] for name in names]), {"fill": "tonexty"}
            add("their lowest", np.fmin.reduce(values), colour, 0.5, showlegend=False, **entry)
            add("their highest", np.fmax.reduce(values), colour, 0.5, **band, **entry)
        else:
            for name in names:
                add(_label(name), group[name], colour, 1, showlegend=name == names[0], **entry)
    for name, colour in zip(named, _COLOURS[-1:] * bool(marked) + _COLOURS, strict=False):
        add(_label(name) + " (critical)" * bool(marked), group[name], colour, 2)


def _label(element: str) -> str:
    return element.replace("dc_bus", "DC bus").replace("hpfc", "HPFC").replace(".", " ")


def _notable(group: Mapping[str, Floats]) -> list[str]:
    """All if there are colours enough; else the lowest, the highest and those that move most."""
    names, values = list(group), np.array(list(group.values()))
    if len(names) <= len(_COLOURS):
        return names
    low, high = np.nanmin(values, axis=1), np.nanmax(values, axis=1)
    order = dict.fromkeys([low.argmin(), high.argmax(), *np.argsort(low - high, kind="stable")])
    return [names[at] for at in sorted(list(order)[:4])]


def _thinned(values: Floats) -> np.ndarray | slice:
    """The ends, and the extremes and the first gap of each stretch, so that no spike is lost."""
    if len(values) <= _MOST_POINTS:
        return slice(None)
    kept = [0, len(values) - 1]
    for rows in np.array_split(np.arange(len(values)), _MOST_POINTS // 2):
        kept += [rows[values[rows].argmin()], rows[values[rows].argmax()]]
    return np.unique(kept)


def _mark(figure: Figure, marks: Sequence[Mark]) -> None:
    if not marks:
        return
    line = {"color": GREY, "width": 1, "dash": "dot"}
    rules = [
        {"type": "line", "x0": at, "x1": at, "y0": 0, "y1": 1, "yref": "paper", "line": line}
        for at in (mark.time for mark in marks if len(marks) <= _MOST_RULES)
    ]
    figure.add_scatter(
        x=[mark.time for mark in marks],
        y=[1] * len(marks),
        yaxis="y99",
        mode="markers+text" if rules else "markers",
        marker={"symbol": "triangle-down", "size": 9, "color": GREY},
        text=[escape(mark.label) for mark in marks],
        textposition=[("top left", "top right")[at % 2] for at in range(len(marks))],
        hovertext=[_hover(mark.text or mark.label) for mark in marks],
        hoverinfo="x+text",
        cliponaxis=False,
        showlegend=False,
    )
    above = {"overlaying": "y", "range": [0, 1], "visible": False, "fixedrange": True}
    figure.update_layout(shapes=rules, yaxis99=above)


def _hover(text: str) -> str:
    return "<br>".join(escape(part, False) for line in text.splitlines() for part in wrap(line, 70))
