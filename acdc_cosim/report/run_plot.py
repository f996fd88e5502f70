"""A run's main signals against time, with its events."""

from collections import defaultdict
from fnmatch import filter as matching
from pathlib import Path

import numpy as np

from ..errors import listing
from ..network.table import Floats
from ..runtime.run_file import Recording, RunFile
from .console import first_lines
from .curves import ANGLES, GRID, Mark, Panel, curves_figure
from .page import page, write_page

_PANELS = (
    ANGLES,
    Panel("generator.*.frequency_hz", "Machine<br>frequency (Hz)", 0.01),
    *GRID,
    Panel("generator.*.p_mw", "Generator<br>power (MW)", 1),
    Panel("wind.*.p_mw", "Wind power (MW)", 1),
)
# What changes the grid or voids a result. Dispatches and broken limits would crowd those out.
_MARKED = ("command", "scheme_fired", "out_of_step", "dispatch_failed", "step_failed")
_MOST_LISTED = 12
# A unit of time, its seconds, and the length of a run from which it is used.
_UNITS = ("h", 3600, 7200), ("min", 60, 600), ("s", 1, 0)


def write_run_plot(run: RunFile, path: Path, *, overwrite: bool = False) -> None:
    recording, curves = Recording(run.path), _curves(run)
    time_s = curves.pop("time_s")
    end_s = time_s.max(initial=0)
    unit, seconds = next((name, size) for name, size, least_s in _UNITS if end_s >= least_s)
    events = _events(recording)
    marks = [
        Mark(at_s / seconds, str(number) * (number <= _MOST_LISTED), "\n".join(texts))
        for number, (at_s, texts) in enumerate(sorted(events.items()), 1)
    ]
    lines = [
        f"{mark.label}. At {mark.time:g} {unit}: {listing(mark.text.splitlines(), 3, '; ')}"
        for mark in marks
    ]
    facts = [
        ("Run", f"{run.status}; {len(time_s)} steps, to {end_s / seconds:g} {unit}"),
        ("Events", first_lines(lines, False, _MOST_LISTED) or "none"),
    ]
    figure = curves_figure(time_s / seconds, curves, _PANELS, marks, unit=unit)
    scenario = recording.scenario()
    if figure and not scenario.settings.dynamics:  # a steady state lasts until the next
        figure.update_traces(line_shape="hv")
    write_page(path, page(f"Run of {scenario.name}", facts, [figure] if figure else []), overwrite)


def _curves(run: RunFile) -> dict[str, Floats]:
    """A machine that is out has a gap, as has a step without a solution."""
    every = run.signals()
    names = [name for panel in _PANELS for name in matching(every, panel.pattern)]
    curves = run.read(*names)
    for name in names:
        if name.endswith("frequency_hz"):
            out = curves[name] == 0
            curves[name][out] = curves[name.replace("frequency_hz", "angle_deg")][out] = np.nan
    return curves


def _events(run: Recording) -> dict[float, list[str]]:
    """By their time, which for a command can lie between two steps."""
    time_s, events = run.scenario().time_s, defaultdict(list)
    exact_s = {(step, str(command)): command.time_s for step, _, command in run.commands()}
    for event in run.events():
        if event.kind in _MARKED:
            at_s = exact_s.get((event.step, event.text)) or time_s(event.step)
            kind = f"{event.kind.replace('_', ' ')}: " * (event.kind != "command")
            events[at_s].append(kind + event.text.removesuffix(f", at {at_s:.9g} s"))
    return events
