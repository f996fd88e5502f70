"""How long a load stays at each level: from a duration curve, or from a time series."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from warnings import warn

import numpy as np

from ..errors import InputError, InputWarning, listing
from ..network.table import Floats
from .csv_rows import Row
from .number_cells import is_number
from .profile import ProfileFile, UntimedError
from .profile_header import TIME_COLUMNS
from .table_file import TableFile, column_name, width

HOURS_PER_YEAR = 8760
# A year in hours, in days, in per cent, and as a fraction.
_WHOLES = (HOURS_PER_YEAR, 8784, 365, 366, 100, 1)
_ROUNDING = 0.002
_STAMPED = {*TIME_COLUMNS} - {"time", "year", "period"}
_PER_CENT = re.compile(r"(?<=\d) ?%$")
_LOAD = re.compile(r"load|demand|(?<![a-z/])[kmg]w(?![a-z])")
_REACTIVE = re.compile(r"reactive|(?<![a-z])[kmg]?var(?![a-z])")
_DURATION = re.compile(
    r"(?<![a-z])(hours?|hrs?|h|days|duration|time|exceed\w*|percent\w*|pct|share|fraction|weight"
    r"|probability)(?![a-z])|%"
)
# Durations whose name mentions the load, as in "% of time the load is exceeded".
_LOAD_LASTING = re.compile(r"(?!.*[kmg]w).*(duration|hours|of time)")


@dataclass(frozen=True, eq=False)
class LoadDuration:
    """Loads in any one unit, and the hours of a year at each. `source` says where they are from."""

    loads: Floats
    hours: Floats
    source: str


@np.errstate(all="ignore")  # sums beyond any float are refused by their outcome
def read_load_duration(path: Path, columns: Sequence[str] = ()) -> LoadDuration:
    """The `columns` are added up. Without any, those that are named as loads are, or else all."""
    columns = [*map(column_name, columns)]
    table, duration = _opened(path, columns)
    columns = columns or _load_columns(table, duration)
    loads = np.sum([_complete(table, name) for name in columns], axis=0)
    if not np.isfinite(np.ptp(loads)):
        raise InputError(f"{path}: the loads are out of range")
    if np.ptp(loads) == 0:
        raise InputError(f"{path}: the load is {loads[0]:g} throughout, so it has no peak")
    if isinstance(table, ProfileFile):
        weights, form = _intervals(table), "a time series"
    elif duration:
        loads, weights, form = _by_duration(table, duration, loads)
    else:
        weights, form = np.ones(len(loads)), "rows of equal duration"
        _doubt_equal_rows(table, columns)
    names = f"column{'s' * (len(columns) > 1)} {' + '.join(columns)}"
    source = f"{path}, {names}, as {form}"
    return LoadDuration(loads, HOURS_PER_YEAR * weights / weights.sum(), source)


def _opened(path: Path, loads: Sequence[str]) -> tuple[TableFile, str | None]:
    """With the name of its column of durations, if it has one beside the `loads`."""
    table = _Table(path)
    names = [name for name in table.names if name not in loads]
    vaguer = filter(_LOAD_LASTING.match, names) if width(table.names) > 1 else ()
    duration = next(chain(filter(_is_duration, names), vaguer), None)
    times = _numbers(table, duration) if duration else None
    if duration and duration not in TIME_COLUMNS and {"day", "date"} & {*table.names}:
        # That is the hour of the day, unless the days are kinds of day that share the year.
        is_blocks = times is not None and times.max() > 25 and _is_whole(times.sum())
        return table, duration if is_blocks else None
    if times is not None and not _STAMPED & {*table.names}:
        return table, duration
    try:
        return ProfileFile(path), None
    except UntimedError:
        return table, duration
    except InputError as error:
        raise InputError(f"{error}. If all rows last equally long, the times can go") from None


class _Table(TableFile):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._warn_of_blank_lines()

    def _find_header(self, rows: list[Row]) -> tuple[list[str], list[Row]]:
        """It is the last row with familiar names before any number. A lone column needs none."""
        rows = [(line, [*map(_without_per_cent, cells)]) for line, cells in rows]
        headers = []
        for at, (_, cells) in enumerate(rows):
            names = [*map(column_name, cells)]
            if {*names} & {*TIME_COLUMNS} and width(names) > 1:
                return names, rows[at + 1 :]
            if any(map(is_number, cells)):
                break
            headers.append((names, rows[at + 1 :]))
        else:
            raise InputError(f"{self.path}: there are no numbers in this file")
        widest = max((width(names) for names, _ in headers), default=0)
        if headers := [each for each in headers if width(each[0]) == widest]:
            return next((h for h in headers[::-1] if any(map(_is_familiar, h[0]))), headers[0])
        if width(cells) > 1:
            raise InputError(
                f"{self.path}: the columns have no names; add a header such as hours,load_mw"
            )
        return ["load"], rows


def _without_per_cent(cell: str) -> str:
    return _PER_CENT.sub("", cell) if cell.endswith("%") else cell


def _is_familiar(name: str) -> bool:
    return not name[:1].isdigit() and bool(_LOAD.search(name) or _DURATION.search(name))


def _is_duration(name: str) -> bool:
    return bool(_DURATION.search(name) and not _LOAD.search(name))


def _numbers(table: TableFile, name: str) -> Floats | None:
    try:
        return table.column(name)
    except InputError:
        return None


def _load_columns(table: TableFile, duration: str | None) -> list[str]:
    others = [
        name
        for name in table.names
        if name not in ("", duration, "minute", *TIME_COLUMNS)
        and not (_is_duration(name) or _REACTIVE.search(name))
    ]
    names = [name for name in others if _LOAD.search(name)] or others
    if not names:
        raise InputError(f"{table.path}: no column holds a load; name one with --column")
    if len(names) > 1:
        cause = f"adding up the columns {listing(names)}; --column chooses among them"
        warn(f"{table.path}: {cause}", InputWarning, 2)
    return names


def _complete(table: TableFile, name: str) -> Floats:
    values = table.column(name)
    if (missing := np.isnan(values)).any():
        raise table.error(int(missing.argmax()), f"column '{name}' has no value")
    return values


def _doubt_equal_rows(table: TableFile, columns: Sequence[str]) -> None:
    """Durations under a name that we do not know would be passed over."""
    for name in table.names:
        if name in columns or name in TIME_COLUMNS or _is_duration(name):
            continue
        if (times := _numbers(table, name)) is None or len(set(np.diff(times).round(9))) == 1:
            continue
        in_order = abs(np.sign(np.diff(times)).sum()) == len(times) - 1
        if _is_whole(times.sum()) or (in_order and _is_whole(times.max())):
            cause = f"column '{name}' is not used; if it holds the durations, name it 'duration'"
            warn(f"{table.path}: {cause}", InputWarning, 2)


def _intervals(series: ProfileFile) -> Floats:
    """Each row lasts until the next, and the last as long as the one before it."""
    lengths_s = np.diff(series.times_s)
    if lengths_s.max() > 2 * np.median(lengths_s):
        cause = f"this row counts for the {lengths_s.max() / 3600:g} h until the next"
        warn(str(series.error(int(lengths_s.argmax()), cause)), InputWarning, 2)
    return np.append(lengths_s, lengths_s[-1])


def _by_duration(table: TableFile, name: str, loads: Floats) -> tuple[Floats, Floats, str]:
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
        f"up to one: 8760 h, 365 days, 100 % or 1. "
        f"It reaches {times.max():g} and adds up to {times.sum():g}"
    )


def _is_whole(value: float) -> bool:
    return any(abs(value / whole - 1) < _ROUNDING for whole in _WHOLES)
