"""The P-V curve, with each HPFC's modes and susceptance under it."""

import numpy as np

from ..network.model import Network
from ..studies.loadability.results import Loadability
from .loadability import answer, loadability_facts, mw, point_record
from .page import BLUE, GREEN, GREY, ORANGE, PINK, RED, Figure, page, panels

_MODE_COLOURS = {"pvv": GREEN, "pqq": BLUE, "v": ORANGE, "z": RED, "off": GREY}
_INK = "#111827"


def loadability_page(network: Network, found: Loadability, bare: Loadability | None) -> str:
    """`bare` is the same study without the HPFCs."""
    hpfcs = sorted({each.hpfc for each in found.modes if each.mode != "off"})
    heights_px = [400, *[110, 130] * len(hpfcs)]
    figure = panels(heights_px, shared_xaxes=True, vertical_spacing=20 / sum(heights_px))
    facts = loadability_facts(found)
    if bare:
        _draw_curve(figure, bare, "without HPFC", GREY, below=True)
        gain = f"; it adds {mw(found, found.added_mw - bare.added_mw)} MW"
        both_end = "no_solution" not in (found.ended_by, bare.ended_by)
        facts.insert(1, ("Without HPFC", answer(bare) + gain * both_end))
    _draw_curve(figure, found, "with HPFC" if hpfcs else f"bus {found.bus}", _INK)
    lowest_pu = [point_record(point)["lowest_vm_pu"] for point in found.points]
    if not hpfcs and lowest_pu[-1] < found.points[-1].vm_pu - 1e-3:
        loads_mw, line = [point.added_mw for point in found.points], {"color": BLUE, "dash": "dot"}
        figure.add_scatter(x=loads_mw, y=lowest_pu, name="lowest voltage", mode="lines", line=line)
    for at, hpfc in enumerate(hpfcs):
        _draw_hpfc(figure, found, hpfc, row=2 + 2 * at, name=f"HPFC {hpfc}<br>" * (len(hpfcs) > 1))
    limit_pu = network.buses.vm_min_pu[network.buses.rows_of(found.bus)]
    if limit_pu > min(point.vm_pu for point in found.points) - 0.02:
        label = {"text": "voltage limit", "font": {"color": GREY}}
        dots = {"color": GREY, "dash": "dot", "width": 1}
        figure.add_hline(
            limit_pu, 1, 1, line=dots, annotation=label, annotation_position="top left"
        )
    where = f" at bus {found.bus}" if hpfcs else ""
    figure.update_yaxes(title=f"Voltage{where} (p.u.)", row=1)
    figure.update_xaxes(range=[0, 1.06 * max(found.added_mw, bare.added_mw if bare else 0)])
    figure.update_xaxes(title=f"Load added at bus {found.bus} (MW)", row=len(heights_px))
    facts += [("Warnings", "\n".join(found.warnings))] if found.warnings else []
    return page(f"Loadability of {network.name}", facts, [figure])


def _draw_curve(
    figure: Figure, found: Loadability, name: str, colour: str, below: bool = False
) -> None:
    loads_mw, vm_pu = ([getattr(p, key) for p in found.points] for key in ("added_mw", "vm_pu"))
    figure.add_scatter(
        x=loads_mw,
        y=vm_pu,
        name=name,
        mode="lines+markers",
        line={"color": colour, "dash": "dash" if below else "solid"},
        marker={"size": 4},
        hovertemplate="%{x:.5~g} MW, %{y:.4f} p.u.",
    )
    figure.add_annotation(
        x=loads_mw[-1],
        y=vm_pu[-1],
        text=f"<b>{answer(found)}</b>",
        font={"color": colour},
        showarrow=False,
        yshift=-14,
    )
    if met := [each for each in found.q_limits if each.added_mw and each.limit != "none"]:
        at_mw = [each.added_mw for each in met]
        figure.add_scatter(
            x=at_mw,
            y=np.interp(at_mw, loads_mw, vm_pu).tolist(),
            text=[f"generator {each.generator} at its {each.limit}imum" for each in met],
            name="a generator reaches its Q limit",
            legendgroup="limits",
            showlegend=not any(trace.legendgroup == "limits" for trace in figure.data),
            legendrank=1001,
            mode="markers",
            marker={"symbol": "diamond", "size": 10, "color": PINK},
            hovertemplate="%{x:.5~g} MW: %{text}<extra></extra>",
        )


def _draw_hpfc(figure: Figure, found: Loadability, hpfc: int, row: int, name: str) -> None:
    ranges = [each for each in found.modes if each.hpfc == hpfc]
    for mode, colour in _MODE_COLOURS.items():
        if spans := [(each.from_mw, each.to_mw) for each in ranges if each.mode == mode]:
            figure.add_bar(
                base=[low for low, _ in spans],
                x=[high - low for low, high in spans],
                y=[mode.upper()] * len(spans),
                hovertext=[f"{mw(found, low)} to {mw(found, high)} MW" for low, high in spans],
                hoverinfo="y+text",
                orientation="h",
                marker={"color": colour, "line": {"color": colour, "width": 1}},
                showlegend=False,
                row=row,
                col=1,
            )
        for low, high in spans if row == 2 else ():
            shade = {"fillcolor": colour, "opacity": 0.22 if mode == "pvv" else 0.08}
            figure.add_vrect(low, high, 1, 1, line_width=0, layer="below", **shade)
    modes = [mode.upper() for mode in _MODE_COLOURS if mode != "off"]
    figure.update_layout(barmode="overlay")
    figure.update_yaxes(title=f"{name}Mode", categoryarray=modes, range=[3.5, -0.5], row=row)
    records = [point_record(point)["hpfcs"][hpfc - 1] for point in found.points]
    figure.add_scatter(
        x=[point.added_mw for point in found.points],
        y=[record["b_mvar"] for record in records],
        text=[f"{record['mode'].upper()}, limit: {record['limit']}" for record in records],
        mode="lines",
        line={"color": _INK},
        showlegend=False,
        hovertemplate="%{x:.5~g} MW: %{y:.2f} Mvar, %{text}<extra></extra>",
        row=row + 1,
        col=1,
    )
    figure.update_yaxes(title="B (Mvar)", rangemode="tozero", row=row + 1)
