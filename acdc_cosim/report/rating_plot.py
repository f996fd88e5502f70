"""Cost, saving and net against converter size, over the duration curve and the hourly savings."""

import numpy as np

from ..network.model import Network
from ..studies.rating import Rating
from .page import BLUE, GREEN, GREY, RED, Figure, page, panels
from .rating import rating_facts

_MOST_POINTS = 1000


def rating_page(network: Network, found: Rating) -> str:
    facts = rating_facts(found)
    facts += [("Warnings", "\n".join(found.warnings))] if found.warnings else []
    title = f"Rating of HPFC {found.hpfc} in {network.name}"
    return page(title, facts, [_by_size(found), _by_load(found)])


def _by_size(found: Rating) -> Figure:
    figure, sizes = panels([340]), found.sizes
    span = f"{found.years:g} year{'s' * (found.years != 1)}"
    for name, colour, values in [
        ("installed cost", RED, [size.installed_cost for size in sizes]),
        (f"saving in {span}", BLUE, [size.yearly_saving * found.years for size in sizes]),
        ("net", GREEN, [size.net for size in sizes]),
    ]:
        figure.add_scatter(
            x=[size.v_series_max_pu for size in sizes],
            y=[value / 1e6 for value in values],
            name=name,
            mode="lines+markers",
            line={"color": colour},
            marker={"size": 8, "symbol": ["x" if s.unsolved_mw else "circle" for s in sizes]},
            hovertemplate="%{y:.3f} M$",
        )
    if best := found.best:
        text = f"<b>best: {best.v_series_max_pu:g} p.u.</b>"
        figure.add_annotation(x=best.v_series_max_pu, y=best.net / 1e6, text=text, ax=30, ay=-30)
    figure.update_xaxes(title="Series voltage rating of each converter (p.u.)")
    figure.update_yaxes(title="M$", rangemode="tozero", zeroline=True, zerolinecolor=GREY)
    return figure.update_layout(hovermode="x unified")


def _by_load(found: Rating) -> Figure:
    figure, curve = panels([260], columns=2, horizontal_spacing=0.1), found.duration
    order = np.argsort(-curve.loads)
    kept = np.unique(np.linspace(0, len(order) - 1, _MOST_POINTS).round().astype(int))
    figure.add_scatter(
        x=[0, *np.cumsum(curve.hours[order])[kept].tolist()],
        y=[curve.loads.max(), *curve.loads[order][kept].tolist()],
        name="load-duration curve",
        mode="lines",
        line={"color": GREY, "shape": "vh"},
        fill="tozeroy",
        hovertemplate="%{y:.1f} MW or more for %{x:.0f} h<extra></extra>",
    )
    shown = {found.sizes[0]: BLUE, found.sizes[-1]: RED} | (
        {found.best: GREEN} if found.best else {}
    )
    for size, colour in shown.items():
        figure.add_scatter(
            x=found.added_mw.tolist(),
            y=size.saving_per_h.tolist(),
            name=f"saving with {size.v_series_max_pu:g} p.u.",
            mode="lines+markers",
            line={"color": colour},
            hovertemplate="%{x:g} MW: %{y:.1f} $/h",
            row=1,
            col=2,
        )
    added = f"Load added at bus {found.bus} (MW)"
    figure.update_xaxes(title="Hours a year at or above that load", col=1)
    figure.update_yaxes(title=added, col=1)
    figure.update_xaxes(title=added, col=2)
    return figure.update_yaxes(title="Saving ($/h)", rangemode="tozero", col=2)
