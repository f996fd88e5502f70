"""Swing curves, the power-angle curve, and what the rest of the grid does meanwhile."""

from collections.abc import Sequence

import numpy as np

from ..network.model import Network
from ..studies.stability.sime import Assessment
from ..studies.stability.study import Stability
from ..studies.stability.swing import Swing
from ..studies.stability.traces import traces
from .curves import ANGLES, GRID, Mark, curves_figure
from .page import BLUE, GREY, RED, Figure, page, panels
from .stability import stability_facts

_AREAS = {1: ("accelerating", "rgba(213,94,0,0.25)"), -1: ("decelerating", "rgba(0,158,115,0.3)")}
# An unstable curve is drawn this far beyond the angle at which it is lost.
_BEYOND_RAD = 0.5


def stability_page(network: Network, found: Sequence[Stability]) -> str:
    figures = [
        figure
        for each in found
        for figure in swing_figures(network, each.swing, each.assessment, _title(each, len(found)))
    ]
    facts = [row for each in found for row in stability_facts(each)]
    return page(f"Transient stability of {network.name}", facts, figures)


def swing_figures(
    network: Network, swing: Swing, assessment: Assessment, title: str = ""
) -> list[Figure]:
    """The curves in time, with whatever signals the swing has, and its power-angle curve."""
    figures = [
        time_figure(network, swing, assessment),
        power_angle_figure(network, swing, assessment),
    ]
    heading = {"text": title, "x": 0, "y": 1, "yanchor": "top", "pad": {"t": 8}}
    return [each.update_layout(title=heading, margin_t=70) for each in figures if each is not None]


def time_figure(network: Network, swing: Swing, assessment: Assessment) -> Figure:
    marks = []
    if swing.cleared < len(swing.time_s):
        marks.append(Mark(swing.fault.clear_s, "cleared"))
    if assessment.time_s is not None:
        marks.append(Mark(assessment.time_s, _instant(assessment)))
    ids = swing.generator[assessment.equivalent.critical] if assessment.equivalent else ()
    curves, critical = traces(network, swing, assessment), [f"generator.{each}" for each in ids]
    return curves_figure(swing.time_s, curves, (ANGLES, *GRID), marks, critical=critical)


def power_angle_figure(network: Network, swing: Swing, assessment: Assessment) -> Figure | None:
    """The areas are those of the swing that ends at tu or tr."""
    equivalent, row = assessment.equivalent, assessment.row
    if equivalent is None:
        return None
    angle, time_s = np.degrees(equivalent.angle), swing.time_s
    mechanical = equivalent.mechanical * network.base_mva
    electrical = equivalent.electrical * network.base_mva
    end = len(angle) - 1 if row is None else row
    figure, shown = panels([340]), slice(end + 1)
    resting = np.flatnonzero(assessment.direction * equivalent.speed[:end] <= 0)
    last = slice(resting[-1] if len(resting) else 0, end + 1)
    for sign, (name, colour) in _AREAS.items():
        push = assessment.direction * (mechanical - electrical)
        x, top, surplus = _with_zeros(angle[last], mechanical[last], sign * push[last])
        bottom = top - sign * assessment.direction * surplus.clip(min=0)
        outline = {"x": np.append(x, x[::-1]), "y": np.append(top, bottom[::-1])}
        style = {"mode": "none", "fill": "toself", "fillcolor": colour, "hoverinfo": "skip"}
        figure.add_scatter(name=f"{name} area", **outline, **style)
    if not assessment.stable:
        near = abs(equivalent.angle[end:] - equivalent.angle[end]) < _BEYOND_RAD
        shown = slice(end + int(np.cumprod(near).sum()))
    for name, values, colour in ("Pm", mechanical, RED), ("Pe", electrical, BLUE):
        figure.add_scatter(
            x=angle[shown],
            y=values[shown],
            customdata=time_s[shown],
            name=name,
            mode="lines",
            line={"color": colour},
            hovertemplate="%{y:.1f} MW at %{x:.2f}°, %{customdata:.4g} s",
        )
    if row is not None:
        text = f"{_instant(assessment)} = {time_s[row]:g} s, {angle[row]:.1f}°"
        if assessment.margin is not None:
            text += f"<br>margin {assessment.margin:+.3g} p.u. rad"
        away_px = 50 * assessment.direction
        place = {"x": angle[row], "y": electrical[row], "ax": -away_px, "ay": away_px}
        figure.add_annotation(text=text, arrowcolor=GREY, arrowhead=2, bgcolor="white", **place)
    room = max(0.04 * np.ptp(angle[shown]), 0.01)
    span = [angle[shown].min() - room, angle[shown].max() + room]
    figure.update_xaxes(title="Angle of the one-machine equivalent (°)", range=span)
    return figure.update_yaxes(title="Power (MW)").update_layout(margin_r=190)


def _with_zeros(*curves: np.ndarray) -> list[np.ndarray]:
    """With further points where the last of them changes its sign."""
    last, rows = curves[-1], np.arange(len(curves[-1]))
    before = np.flatnonzero(last[:-1] * last[1:] < 0)
    places = np.union1d(rows, before + last[before] / (last[before] - last[before + 1]))
    return [np.interp(places, rows, each) for each in curves]


def _instant(assessment: Assessment) -> str:
    return "tr" if assessment.stable else "tu"


def _title(found: Stability, count: int) -> str:
    return f"After {found.fault}" * (count > 1)
