"""How long a load stays at each level: from a duration curve, or from a time series."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from warnings import warn

import numpy as np

from ..errors import InputError, InputWarning, listing
from ..network.table import Floats
from .csv_file import NUMBER, CsvFile, Row
from .profile import TIME_COLUMNS, ProfileFile, UntimedError

HOURS_PER_YEAR = 8760
# A year in hours, in per cent, and as a fraction.
_WHOLES = (HOURS_PER_YEAR, 8784, 100, 1)
_ROUNDING = 0.002
_STAMPED = {*TIME_COLUMNS} - {"time", "year", "period"}
_PER_CENT = re.compile(r"(?<=\d) ?%$")
_LOAD = re.compile(r"load|demand|(?<![a-z/])[kmg]w(?![a-z])")
_DURATION = re.compile(
    r"(?<![a-z])(hours?|hrs?|h|duration|time|exceed\w*|percent\w*|pct|share|fraction|weight"
    r"|probability)(?![a-z])|%"
)


@dataclass(frozen=True, eq=False)
class LoadDuration:
    """Loads in any one unit, and the hours of a year at each. `source` says where they are from."""

    loads: Floats
    hours: Floats
    source: str


def read_load_duration(path: Path, columns: Sequence[str] = ()) -> LoadDuration:
    """The `columns` are added up. Without any, those that are named as loads are, or else all."""
    table, duration = _opened(path)
    columns = columns or _load_columns(table)
    loads = np.sum([_complete(table, name) for name in columns], axis=0)
    if np.ptp(loads) == 0:
        raise InputError(f"{path}: the load is {loads[0]:g} throughout, so it has no peak")
    if isinstance(table, ProfileFile):
        weights, form = _intervals(table), "a time series"
    elif duration:
        loads, weights, form = _by_duration(table, duration, loads)
    else:
        weights, form = np.ones(len(loads)), "rows of equal duration"
    names = f"column{'s' * (len(columns) > 1)} {' + '.join(columns)}"
    source = f"{path}, {names}, as {form}"
    return LoadDuration(loads, HOURS_PER_YEAR * weights / weights.sum(), source)


def _opened(path: Path) -> tuple[CsvFile, str | None]:
    """With the name of its column of durations, if it has one."""
    table = _Table(path)
    duration = next(filter(_is_duration, table.names), None)
    if duration and duration not in TIME_COLUMNS and {"day", "date"} & {*table.names}:
        return table, None  # that is the hour of the day
    if duration and _holds_numbers(table, duration) and not _STAMPED & {*table.names}:
        return table, duration
    try:
        return ProfileFile(path), None
    except UntimedError:
        return table, duration
    except InputError as error:
        raise InputError(f"{error}. If all rows last equally long, the times can go") from None


class _Table(CsvFile):
    def _find_header(self, rows: list[Row]) -> tuple[list[str], list[Row]]:
        """It is the last row with familiar names before any number. A lone column needs none."""
        rows = [(line, [_PER_CENT.sub("", cell) for cell in cells]) for line, cells in rows]
        headers = []
        for at, (_, cells) in enumerate(rows):
            names = [cell.lower() for cell in cells]
            if {*names} & {*TIME_COLUMNS} and _width(names) > 1:
                return names, rows[at + 1 :]
            if any(NUMBER.fullmatch(cell.replace(",", ".")) for cell in cells):
                break
            headers.append((names, rows[at + 1 :]))
        else:
            raise InputError(f"{self.path}: there are no numbers in this file")
        widest = max((_width(names) for names, _ in headers), default=0)
        if headers := [each for each in headers if _width(each[0]) == widest]:
            return next((h for h in headers[::-1] if any(map(_is_familiar, h[0]))), headers[0])
        if _width(cells) > 1:
            raise InputError(
                f"{self.path}: the columns have no names; add a header such as hours,load_mw"
            )
        return ["load"], rows


def _width(cells: list[str]) -> int:
    return sum(map(bool, cells))


def _is_familiar(name: str) -> bool:
    return not name[:1].isdigit() and bool(_LOAD.search(name) or _DURATION.search(name))


def _is_duration(name: str) -> bool:
    return bool(_DURATION.search(name) and not _LOAD.search(name))


def _holds_numbers(table: CsvFile, name: str) -> bool:
    try:
        table.column(name)
    except InputError:
        return False
    return True


def _load_columns(table: CsvFile) -> list[str]:
    others = [n for n in table.names if n and n not in TIME_COLUMNS and not _is_duration(n)]
    names = [name for name in others if _LOAD.search(name)] or others
    if not names:
        raise InputError(f"{table.path}: no column holds a load; name one with --column")
    if len(names) > 1:
        cause = f"adding up the columns {listing(names)}; --column chooses among them"
        warn(f"{table.path}: {cause}", InputWarning, 2)
    return names


def _complete(table: CsvFile, name: str) -> Floats:
    values = table.column(name)
    if (missing := np.isnan(values)).any():
        raise table.error(int(missing.argmax()), f"column '{name}' has no value")
    return values


def _intervals(series: ProfileFile) -> Floats:
    """Each row lasts until the next, and the last as long as the one before it."""
    lengths_s = np.diff(series.times_s)
    if lengths_s.max() > 2 * np.median(lengths_s):
        cause = f"this row counts for the {lengths_s.max() / 3600:g} h until the next"
        warn(str(series.error(int(lengths_s.argmax()), cause)), InputWarning, 2)
    return np.append(lengths_s, lengths_s[-1])


def _by_duration(table: CsvFile, name: str, loads: Floats) -> tuple[Floats, Floats, str]:
    """The column may be the time above each load, the time at it, or a count of the rows."""
    times = _complete(table, name)
    if (times < 0).any():
        raise table.error(int(times.argmin()), f"'{name}' must not be negative")
    order = np.lexsort((-loads, times))
    falling = (np.diff(loads[order]) <= 0).all()
    is_curve, is_count = falling and _is_whole(times.max()), set(np.diff(times)) == {1}
    # Row numbers can add up to a year by chance, as 1 to 132 do.
    is_blocks = _is_whole(times.sum()) and not (is_count and times[0] <= 1)
    # Small blocks beside one that nearly fills the year look like a curve as well.
    if is_curve and (times.min() == 0 or not is_blocks):
        middles = (np.arange(HOURS_PER_YEAR) + 0.5) / HOURS_PER_YEAR * times.max()
        hourly = np.interp(middles, times[order], loads[order])
        extremes = [loads.min(), loads.max()]  # which set the scale, however briefly they last
        weights = np.append(np.ones(HOURS_PER_YEAR), [0, 0])
        return np.append(hourly, extremes), weights, "a duration curve"
    if is_blocks:
        return loads, times, "blocks of time"
    if is_count:
        return loads, np.ones(len(loads)), "rows of equal duration"
    raise InputError(
        f"{table.path}: column '{name}' must rise to a whole year as the load falls, or else add "
        f"up to one: 8760 h, 100 % or 1. It reaches {times.max():g} and adds up to {times.sum():g}"
    )


def _is_whole(value: float) -> bool:
    return any(abs(value / whole - 1) < _ROUNDING for whole in _WHOLES)
