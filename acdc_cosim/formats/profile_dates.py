"""The date and time of each row of a time series, from whichever columns tell them."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime, timedelta, tzinfo

from ..errors import InputError
from .clocks import midnight
from .dates import DateOrder, orders_that_fit, parse_count, parse_date
from .number_cells import is_number
from .profile_header import DAY
from .table_file import TableFile

_ONE_DAY = timedelta(days=1)
_USUAL_PERIODS = [timedelta(minutes=minutes) for minutes in (1, 5, 10, 15, 30, 60)]
_MOST_OFFSETS = 4
_MOST_PERIODS = 1500  # minutes in the longest day


def read_dates(
    table: TableFile, roles: Sequence[str], order: DateOrder | None, zone: tzinfo | None
) -> list[datetime]:
    """Those without an offset are on the clock of the `zone`, if there is one."""
    if "year" in roles:
        days = zip(*(_whole(table, name, 9999) for name in DAY), strict=True)
        texts = [f"{year:04}-{month:02}-{day:02}" for year, month, day in days]
    else:
        texts = table.cells("date" if "date" in roles else roles[0])
    clocks = [name for name in ("time", "hour") if name in roles and len(roles) > 1]
    if clocks and (clocks[0] == "time" or ":" in table.cells("hour")[0]):
        texts = [f"{day} {clock}" for day, clock in zip(texts, table.cells(clocks[0]), strict=True)]
    # A column named time may well count seconds or hours.
    dates = _parsed(table, texts, order, may_count=[*roles] != ["time"])
    if any(date.tzinfo or date.hour or date.minute for date in dates) or "time" in roles:
        return dates
    if "period" in roles:
        return _in_periods(table, dates, _whole(table, "period", _MOST_PERIODS), zone)
    if "hour" not in roles:
        return dates
    hours = _whole(table, "hour", 25)
    if "minute" in roles or max(hours) < 24:
        minutes = _whole(table, "minute", 60) if "minute" in roles else [0] * len(dates)
        rows = zip(dates, hours, minutes, strict=True)
        return [day + timedelta(hours=hour, minutes=minute) for day, hour, minute in rows]
    return _in_periods(table, dates, hours, zone)


def _parsed(
    table: TableFile, texts: list[str], order: DateOrder | None, may_count: bool
) -> list[datetime]:
    if may_count and parse_count(texts[0]) and all(counted := [*map(parse_count, texts)]):
        return [*filter(None, counted)]
    order, *rivals = [order] if order else orders_that_fit(texts)
    dates = []
    for row, text in enumerate(texts):
        try:
            dates.append(parse_date(text, order))
        except (ValueError, OverflowError):
            advice = " (for seconds, name the column time_s)" * is_number(text)
            cause = f"'{text:.60}' is not a time like 2020-01-31 13:00{advice}"
            raise table.error(row, cause) from None
    if len({date.tzinfo for date in dates}) > _MOST_OFFSETS:
        cause = "the UTC offset keeps changing; write an interval with blanks, as 13:00 - 13:15"
        raise InputError(f"{table.path}: {cause}")
    if rivals:
        row = next(at for at, text in enumerate(texts) if parse_date(text, rivals[0]) != dates[at])
        one, other = dates[row].date(), parse_date(texts[row], rivals[0]).date()
        orders = " or ".join(f'"{each}"' for each in (order, *rivals))
        plain = "write it like 2020-01-31, which leaves no doubt about day and month"
        remedy = table.remedy(f"date_order to {orders}", plain)
        raise table.error(row, f"'{texts[row]}' could be {one} or {other}; {remedy}")
    return dates


def _whole(table: TableFile, name: str, most: int) -> list[int]:
    values = table.column(name)
    if (wrong := ~((values >= 0) & (values <= most) & (values == values.round()))).any():
        row = int(wrong.argmax())
        raise table.error(row, f"'{table.cells(name)[row]:.40}' is no {name}")
    return values.astype(int).tolist()


def _in_periods(
    table: TableFile, days: list[datetime], periods: list[int], zone: tzinfo | None
) -> list[datetime]:
    """The highest period ends its day. A day on which the clock changes may have more or fewer."""
    first = min(*periods, 1)
    counts: dict[datetime, int] = defaultdict(int)
    for day, period in zip(days, periods, strict=True):
        counts[day] = max(counts[day], period - first + 1)
    spans = {day: _span(day, zone) for day in counts}
    lengths = [spans[day] / count for day, count in counts.items()] if zone else []
    whole = [each for each in lengths if not each.total_seconds() % 60]
    length = min(whole, default=_ONE_DAY / max(counts.values()))
    # A single day may stop short of midnight.
    if length.total_seconds() % 60 or (len(counts) == 1 and length not in _USUAL_PERIODS):
        advice = f"; if the clock changes, {table.remedy('time_zone', 'give times with offsets')}"
        raise InputError(
            f"{table.path}: the periods do not fill a day, so their length is unknown"
            + advice * (not zone)
        )
    # A day with the usual count has them by the clock, and any other by the time that has passed.
    starts = {
        day: midnight(day, zone) if zone and spans[day] != _ONE_DAY != count * length else day
        for day, count in counts.items()
    }
    return [starts[day] + (at - first) * length for day, at in zip(days, periods, strict=True)]


def _span(day: datetime, zone: tzinfo | None) -> timedelta:
    return midnight(day + _ONE_DAY, zone) - midnight(day, zone) if zone else _ONE_DAY
