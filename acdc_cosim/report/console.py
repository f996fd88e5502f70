"""What all terminal output has in common."""

import json
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console, RenderableType
from rich.table import Table
from rich.text import Text

from ..errors import listing, printable
from ..runtime.status import Status

_ANY_WIDTH = 10_000


class _Console(Console):
    def render_str(self, text: str, **options: Any) -> Text:
        return super().render_str(printable(text), **options)


def console(*, stderr: bool = False) -> Console:
    """Names from users' files are text, never markup or control codes.

    A pipe gets lines of any length.
    """
    output = _Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not output.is_terminal:
        output.width = _ANY_WIDTH
    return output


def show(*parts: RenderableType, fit: bool = True) -> None:
    """Print without the blanks that pad a table's lines. Numbers must not be folded to `fit`."""
    output = console()
    output.width = output.width if fit else _ANY_WIDTH
    with output.capture() as captured:
        output.print(*parts)
    text = "\n".join(line.rstrip() for line in captured.get().splitlines())
    encoding = sys.stdout.encoding or "utf-8"  # which may lack the letters of a user's names
    print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)


def table(
    title: str | None, header: Sequence[str], rows: Iterable[Sequence[str]], left: int = 0
) -> Table:
    """The last `left` columns hold words, and the others numbers."""
    result = Table(
        title=title,
        box=box.SIMPLE_HEAD,
        title_justify="left",
        title_style="bold",
        padding=(0, 1, 0, 0),
        show_edge=False,
    )
    for position, name in enumerate(header):
        is_text = position >= len(header) - left
        result.add_column(name, justify="left" if is_text else "right", overflow="fold")
    for row in rows:
        result.add_row(*row)
    return result


def facts(rows: Iterable[tuple[str, str]]) -> Table:
    result = Table.grid(padding=(0, 2))
    result.add_column(style="bold", no_wrap=True)
    result.add_column(overflow="fold")
    for row in rows:
        result.add_row(*row)
    return result


def first_lines(items: Sequence[object], everything: bool, most: int = 10) -> str:
    shown = items if everything else items[:most]
    more = [f"and {len(items) - len(shown)} more"] if len(shown) < len(items) else []
    return "\n".join([*map(str, shown), *more])


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float | None], None]]:
    """Takes what is being done and which part is finished, and shows it only on a terminal."""
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    errors = console(stderr=True)
    columns = BarColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Progress(
        *columns,
        console=errors,
        transient=True,
        redirect_stdout=False,
        disable=not errors.is_terminal,
    ) as progress:
        errors.show_cursor()  # Ctrl-C ends the process at once, and would leave it hidden
        task = progress.add_task("", total=None)

        def update(doing: str, done: float | None) -> None:
            progress.update(task, description=printable(doing), completed=done, total=done and 1)

        yield update


def status_facts(status: Status) -> list[tuple[str, str]]:
    reached = "" if status.time_s is None else f", to {clock(status.time_s)}"
    rows = [
        ("Run", f"{status.scenario}, {status.state}"),
        ("Federates", ", ".join(status.federates) or "none"),
        ("Steps", f"{status.steps} of {status.total_steps}{reached}; {status.failed_steps} failed"),
    ]
    if status.objective:
        counts = f"{status.dispatches}; {status.failed_dispatches} failed"
        counts += f"; {status.insecure_dispatches} insecure" * bool(status.insecure_dispatches)
        counts += f"; {status.degraded_dispatches} degraded" * bool(status.degraded_dispatches)
        rows.append(("Dispatches", f"{counts}; minimising {status.objective}"))
        guarded = f", against outages of {listing(status.outages) or 'every element'}"
        rows.append(("Mode", status.mode + guarded * (status.mode != "opf")))
        rows += [("Horizon", f"{status.horizon_s:g} s")] if status.horizon_s else []
    return rows


def number(name: str, value: float) -> str:
    """With as many digits as the unit at the end of its name deserves."""
    if name.endswith(
        ("in_service", "mode", "mode_set", "limit", "limited_by", "control", "_per_mw")
    ):
        return f"{value:g}"
    fine = name.endswith(("_pu", "ratio", "ratio_set", "modulation", "modulation_set"))
    digits = 4 if fine else 1 if name.endswith("_pct") else 2
    return f"{value:z.{digits}f}"


def clock(time_s: float) -> str:
    minutes, seconds = divmod(round(time_s, 6), 60)
    hours, minutes = divmod(int(minutes), 60)
    return f"{hours:02}:{minutes:02}:{'0' * (seconds < 10)}{round(seconds, 6):.8g}"


def json_text(value: Any) -> str:
    """Strict JSON: what is not a finite number becomes null."""
    return json.dumps(_finite(value), allow_nan=False)


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
