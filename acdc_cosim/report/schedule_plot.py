"""Who supplies the demand in each period, at what price, and what the stores hold."""

from html import escape

import numpy as np

from ..studies.schedule.results import Schedule
from .page import BLUE, GREEN, GREY, ORANGE, PINK, RED, Figure, page, panels
from .schedule import schedule_facts

_MOST_UNITS = 8


def schedule_page(found: Schedule, objective: str, mode: str) -> str:
    network = found.periods[0].network
    lower = [_prices] * (objective == "cost") + [_energy] * bool(
        network.statcoms.capacity_mwh.any()
    )
    figure = panels([340, *[150] * len(lower)], shared_xaxes=True, vertical_spacing=0.04)
    names = [escape(each.name) for each in found.periods]
    for row, draw in enumerate([_supply, *lower], 1):
        draw(figure, found, {"x": names, "row": row, "col": 1})
    figure.update_xaxes(type="category").update_xaxes(title="Period", row=len(lower) + 1)
    figure.update_layout(barmode="relative", bargap=0.08, hovermode="x unified")
    figure.update_layout(legend={"orientation": "v", "x": 1.01, "y": 1, "yanchor": "top"})
    figure.update_traces(yhoverformat=".2f")
    return page(f"Schedule of {network.name}", schedule_facts(found, objective, mode), [figure])


def _supply(figure: Figure, found: Schedule, place: dict[str, object]) -> None:
    periods, network = found.periods, found.periods[0].network
    p_mw = np.array([each.state.generators.p_mw for each in periods]).T
    ramping = np.array([np.isin(network.generators.ids, p.binding_ramps) for p in periods]).T
    names = [f"generator {id_}" for id_ in network.generators.ids]
    if len(names) > _MOST_UNITS:
        names, p_mw, ramping = ["generators"], np.array([p_mw.sum(0)]), np.array([ramping.any(0)])
    for at, name in enumerate(names):
        colour = f"hsl(203, 55%, {32 + 50 * at / len(names):.0f}%)"
        figure.add_bar(y=p_mw[at].tolist(), name=name, marker_color=colour, **place)
    if len(network.wind_farms):
        figure.add_bar(y=[p.wind_mw for p in periods], name="wind", marker_color=GREEN, **place)
    if network.statcoms.capacity_mwh.any():
        stored = [each.state.statcoms.pc_mw.sum() for each in periods]
        figure.add_bar(y=stored, name="stores", marker_color=ORANGE, **place)
    if len(network.wind_farms):
        marker = {"color": "white", "pattern": {"shape": "/", "fgcolor": GREEN}}
        figure.add_bar(
            y=[p.curtailed_mw for p in periods], name="curtailed", marker=marker, **place
        )
    line = {"color": "black", "shape": "hvh"}
    figure.add_scatter(
        y=[p.demand_mw for p in periods], name="demand", mode="lines", line=line, **place
    )
    units, when = np.nonzero(ramping)
    middles_mw = (p_mw.clip(0).cumsum(0) - p_mw.clip(0) / 2)[units, when]
    dots = place | {
        "x": [escape(periods[at].name) for at in when.tolist()],
        "y": middles_mw.tolist(),
    }
    dot = {"color": RED, "symbol": "diamond", "size": 8, "line": {"color": "white", "width": 1}}
    figure.add_scatter(
        name="at its ramp limit", mode="markers", marker=dot, hoverinfo="skip", **dots
    )
    figure.update_yaxes(title="MW", zeroline=True, zerolinecolor=GREY, row=place["row"])


def _prices(figure: Figure, found: Schedule, place: dict[str, object]) -> None:
    buses = [each.state.buses for each in found.periods]
    for name, colour, pick in ("highest price", PINK, np.nanmax), ("lowest price", BLUE, np.nanmin):
        prices = [pick(each.price_per_mwh) for each in buses]
        line = {"color": colour, "shape": "hvh"}
        figure.add_scatter(y=prices, name=name, mode="lines", line=line, **place)
    figure.update_yaxes(title="$/MWh", row=place["row"])


def _energy(figure: Figure, found: Schedule, place: dict[str, object]) -> None:
    left = [each.energy_mwh.sum() for each in found.periods]
    figure.add_scatter(
        y=left, name="stored at the end", mode="lines+markers", line_color=ORANGE, **place
    )
    capacity_mwh = found.periods[0].network.statcoms.capacity_mwh.sum()
    figure.update_yaxes(
        title="MWh", range=[-0.05 * capacity_mwh, 1.05 * capacity_mwh], row=place["row"]
    )
