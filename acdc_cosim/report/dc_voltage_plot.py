"""The objective, severity, losses and bus voltages against the DC reference voltage."""

from math import nan

from ..network.model import Network
from ..studies.planning.dc_voltage import Sweep
from .dc_voltage import UNITS, sweep_facts
from .page import BLUE, GREEN, GREY, ORANGE, RED, Figure, page, panels

_REFERENCE = "DC reference voltage (p.u.)"


def sweep_page(network: Network, found: Sweep) -> str:
    figures = [_results(found), _voltages(found)]
    for figure in figures:
        for point in (each for each in found.points if each.error):
            figure.add_vline(point.v_dc_set_pu, line={"color": RED, "dash": "dot", "width": 1})
    return page(f"DC voltage of {network.name}", sweep_facts(found), figures)


def _results(found: Sweep) -> Figure:
    figure = panels([240], columns=3, horizontal_spacing=0.09)
    titles = {
        "objective": f"Least {found.minimised} ({UNITS[found.minimised]})",
        "severity_index": "Severity index",
        "losses_mw": "Losses (MW)",
    }
    for column, (name, title) in enumerate(titles.items(), 1):
        figure.add_scatter(
            x=[point.v_dc_set_pu for point in found.points],
            y=[getattr(point, name) for point in found.points],
            mode="lines+markers",
            line={"color": BLUE},
            hovertemplate="%{x:g} p.u.: %{y:.4f}<extra></extra>",
            row=1,
            col=column,
        )
        figure.update_yaxes(title=title, col=column)
    return figure.update_xaxes(title=_REFERENCE).update_layout(showlegend=False, margin={"t": 30})


def _voltages(found: Sweep) -> Figure:
    figure = panels([320])

    def series(name: str) -> list[float]:
        return [getattr(point.voltages, name, nan) for point in found.points]

    for label, name, colour, bars in [
        ("highest", "max_pu", ORANGE, None),
        ("mean and deviation", "mean_pu", BLUE, {"array": series("std_pu"), "color": GREY}),
        ("lowest", "min_pu", GREEN, None),
    ]:
        figure.add_scatter(
            x=[point.v_dc_set_pu for point in found.points],
            y=series(name),
            error_y=bars,
            name=label,
            mode="lines+markers",
            line={"color": colour},
            hovertemplate="%{y:.4f} p.u.",
        )
    figure.update_xaxes(title=_REFERENCE).update_yaxes(title="AC and DC bus voltages (p.u.)")
    return figure.update_layout(hovermode="x unified")
