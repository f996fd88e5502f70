"""Plots on one HTML page that needs no network."""

from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import Any, TypeAlias

from ..errors import InputError
from ..formats.placing import placed, require_room

Figure: TypeAlias = Any  # plotly's

# Okabe and Ito's, which readers with colour blindness can tell apart.
BLUE, ORANGE, GREEN, RED, PINK = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7"
GREY = "#6b7280"

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1f2937; max-width: 1100px; margin: 1.5em auto;
  padding: 0 1em }
h1 { font-size: 1.5em; margin: 0 0 .5em }
dl { display: grid; grid-template-columns: max-content 1fr; gap: .1em 1.2em; margin: 0 }
dt { font-weight: 600 }
dd { margin: 0; white-space: pre-line }
"""


def require_page(path: Path, overwrite: bool) -> None:
    """For before a long study."""
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(
            f"{path}: a plot is an HTML page, so end its name in .html; "
            "the camera button on the page saves a picture"
        )
    require_room(path, (), overwrite)


def write_page(path: Path, html: str, overwrite: bool) -> None:
    with placed({path: html.encode(errors="backslashreplace")}, overwrite):
        pass


def panels(heights_px: Sequence[int], columns: int = 1, **options: Any) -> Figure:
    """An empty figure in our style, with a row per height. `options` go to `make_subplots`."""
    from plotly.subplots import make_subplots

    figure = make_subplots(len(heights_px), columns, row_heights=list(heights_px), **options)
    figure.update_layout(
        template="plotly_white",
        height=sum(heights_px) + 110,
        margin={"l": 70, "r": 20, "t": 60, "b": 50},
        font={"family": "system-ui, sans-serif", "size": 13},
        legend={"orientation": "h", "x": 0, "y": 1.01, "yanchor": "bottom"},
    )
    frame = {"showline": True, "linecolor": GREY, "ticks": "outside", "zeroline": False}
    return figure.update_xaxes(frame).update_yaxes(frame)


def page(title: str, facts: Iterable[tuple[str, str]], figures: Sequence[Figure]) -> str:
    """Names from users' files belong in `title` and `facts`, where they are text, never markup."""
    listed = "".join(f"<dt>{escape(name)}</dt><dd>{escape(text)}</dd>" for name, text in facts)
    config = {"displaylogo": False, "responsive": True, "toImageButtonOptions": {"scale": 2}}
    # The share button would upload the results to plotly's service.
    config |= {"showSendToCloud": False, "modeBarButtonsToRemove": ["select2d", "lasso2d"]}
    plots = "".join(
        figure.to_html(config, full_html=False, include_plotlyjs=at == 0, div_id=f"plot-{at + 1}")
        for at, figure in enumerate(figures)
    )
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style></head>\n"
        f"<body><h1>{escape(title)}</h1><dl>{listed}</dl>\n{plots}</body></html>\n"
    )
