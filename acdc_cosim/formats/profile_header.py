"""Where a time series' header is, and which of its columns tell the time."""

import re
from collections.abc import Sequence
from itertools import pairwise, zip_longest
from typing import NamedTuple

from .csv_rows import Row
from .dates import is_date
from .number_cells import is_number
from .table_file import column_name, width, words

SECONDS = "time_s"
STAMPS = ("timestamp", "datetime", "date_time", "time", "date")
DAY = ("year", "month", "day")
TIME_COLUMNS = (SECONDS, *STAMPS, *DAY, "period")
_ROLES = {name: name for name in (*TIME_COLUMNS, "hour", "minute")}
_ROLES |= {"time_stamp": "timestamp", "time_sec": SECONDS, "t_s": SECONDS, "hour_ending": "hour"}
_QUALIFIER = re.compile(r"^(?:utc|gmt|local|settlement|delivery|trading)_|_(?:utc|gmt|local)$")
_UTC = re.compile(r"(?<![a-z])(?:utc|gmt)(?![a-z]| ?[+-])")
_CLOCK = re.compile(r"[0-9]{1,2}:[0-9]{2}")
_MOST_TITLE_ROWS, _MOST_HEADER_ROWS = 200, 4


class Header(NamedTuple):
    """The columns of the time have their `roles` as their names."""

    names: list[str]
    roles: list[str]
    aliases: list[set[str]]
    in_utc: bool
    rows: list[Row]
    footer: list[Row]


def find_header(rows: list[Row]) -> Header | None:
    top = [cells for _, cells in rows[:_MOST_TITLE_ROWS]]
    if not (found := _by_names(top) or _by_dates(top)):
        return None
    roles, above, own, first = found
    names = _joined(own)
    if len({*names}) < len(names) and above:
        names = _joined([*above, *own])
    parts = [_joined([*above, *own]), names, *(_joined([row]) for row in own)]
    aliases = [{*map(words, each)} for each in zip_longest(*parts, fillvalue="")][: len(names)]
    in_utc = any(_UTC.search(names[at]) for at in roles.values())
    for role, at in roles.items():
        names[at] = role
    # Files that were joined repeat their header.
    body = [row for row in rows[first:] if row[1] not in own]
    end, at = len(body), min(roles.values())
    while end > 1 and not _is_time(_cell(body[end - 1][1], at)):
        end -= 1
    return Header(names, [*roles], aliases, in_utc, body[:end], body[end:])


class _Found(NamedTuple):
    roles: dict[str, int]
    above: list[list[str]]  # a title, or more of the header
    own: list[list[str]]
    first: int  # the row of the first values


def _by_names(top: list[list[str]]) -> _Found | None:
    """The last row that names the time, before any that has one."""
    found = None
    for at, cells in enumerate(top):
        if found and _is_time(_cell(cells, min(found.roles.values()))):
            break
        if (roles := _roles(cells)) and width(cells) > 1 and not any(map(is_date, cells)):
            above = [row for row in top[max(at - 1, 0) : at] if any(row[1:])]
            found = _Found(roles, above, [cells], at + 1)
    if not found:
        return None
    roles, above, own, first = found
    for cells in top[first : first + _MOST_HEADER_ROWS - 1]:
        names = _joined(own)
        # Numbers, such as heights, belong to the header only if they tell its columns apart.
        has_values = any(map(is_number, cells)) and len({*names}) == len(names)
        if has_values or _is_time(_cell(cells, min(roles.values()))):
            break
        own, first = [*own, cells], first + 1
    return _Found(roles, above, own, first)


def _by_dates(top: list[list[str]]) -> _Found | None:
    """A column of dates with no name, as pandas writes it, or with one that we do not know."""
    for first, cells in enumerate(top):
        at = next((at for at, cell in enumerate(cells) if is_date(cell)), None)
        if at is None or (at and not any(map(is_number, cells))) or width(cells) < 2:
            continue
        needed = max(place for place, cell in enumerate(cells, 1) if cell)
        own = [row for row in top[:first] if any(row[1:]) and len(row) >= needed]
        if own := [row for row in own if not any(map(is_date, row))][-_MOST_HEADER_ROWS:]:
            is_split = ":" not in cells[at] and _CLOCK.match(_cell(cells, at + 1))
            roles = {"date": at, "time": at + 1} if is_split else {"timestamp": at}
            return _Found(roles, [], own, first)
    return None


def _roles(cells: list[str]) -> dict[str, int]:
    roles: dict[str, int] = {}
    for at, cell in enumerate(cells):
        if role := _ROLES.get(_QUALIFIER.sub("", words(cell))):
            roles.setdefault(role, at)
    for needed, used in [
        ({SECONDS}, ()),
        ({*DAY, "period"}, ()),
        ({"date", "time"}, ()),
        *(
            ({name}, ("period", "hour", "minute") * (name == "date"))
            for name in STAMPS
            if name != "time"
        ),
        ({*DAY}, ("time", "hour", "minute")),
        ({"time"}, ()),
    ]:
        if needed <= roles.keys():
            return {role: at for role, at in roles.items() if role in needed or role in used}
    return {}


def _joined(rows: Sequence[list[str]]) -> list[str]:
    """A merged cell has its text in its first column only, and counts for the others too."""
    columns = [list(parts) for parts in zip_longest(*rows, fillvalue="")]
    for left, parts in pairwise(columns[1:]):
        if not parts[0] and any(parts):
            parts[0] = left[0]
    return [column_name(" ".join(parts)) for parts in columns]


def _cell(cells: list[str], at: int) -> str:
    return cells[at] if at < len(cells) else ""


def _is_time(cell: str) -> bool:
    return cell[:1].isdigit() or is_number(cell) or is_date(cell)
