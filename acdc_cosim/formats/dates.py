"""Dates and times of day, as people and programs spell them."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta, tzinfo
from functools import lru_cache
from typing import Literal

from .clocks import fixed_offset
from .number_cells import is_number

DateOrder = Literal["day_first", "month_first", "year_first"]

_LONGEST = 100
_MONTHS = {
    name: number
    for number, names in enumerate(
        [
            *("jan january januar", "feb february februar", "mar march mär märz mrz", "apr april"),
            *("may mai", "jun june juni", "jul july juli", "aug august", "sep sept september"),
            *("oct october okt oktober", "nov november", "dec december dez dezember"),
        ],
        1,
    )
    for name in names.split()
}
# Hours from UTC. CST, BST and IST each stand for several zones.
_ZONES = {"wet": 0, "west": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2, "eest": 3}
_ZONES |= {"est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}

_MONTH = "|".join(sorted(_MONTHS, key=len, reverse=True))
_PART = rf"([0-9]{{1,4}}+|{_MONTH})(?:st|nd|rd|th)?"
_STAMP = re.compile(
    rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*+,? )?"
    rf"(?P<day>[0-9]{{8}}|{_PART}[-/., ]{{1,2}}{_PART}[-/., ]{{1,2}}{_PART})"
    # An interval counts from its start.
    r"(?:[t_,: ]{0,3}+(?P<clock>[0-9].*?))?(?: - .{5,})?"
)
_CLOCK = re.compile(
    r"([0-9]{1,2}?)(?:[:.h]?([0-5][0-9])(?:[:.]?([0-5][0-9](?:[.,][0-9]+)?))?)?"
    r" ?(?:([ap])\.?m\.?|uhr|h)? ?\(?((?:[a-z]{1,4})?(?:[+-][0-9:]+)?)\)?"
)
# Days since 1900, as spreadsheets count them; seconds or milliseconds since 1970.
_SERIAL, _UNIX = re.compile(r"[2-7][0-9]{4}(?:[.,][0-9]+)?"), re.compile(r"1[0-9]{9}(?:[0-9]{3})?")


def is_date(text: str) -> bool:
    """By its form. A bare number may be anything."""
    return not is_number(text) and bool(_matched(text))


def orders_that_fit(texts: Sequence[str]) -> list[DateOrder]:
    """Those in which the most are dates, without any that gives the same dates as another."""
    days = {found["day"] for text in {*texts} if (found := _matched(text))}
    orders: list[DateOrder] = ["day_first", "month_first"]
    if all("." in day for day in days):  # no country writes the month first so
        orders.pop()
    # 20-03-01 may have its year first, as may any whose last part moves more than its first.
    heads, tails = ({day[part] for day in days} for part in (slice(2), slice(-2, None)))
    if all("-" in day and day.replace("-", "").isdigit() for day in days) or len(heads) < len(
        tails
    ):
        orders.append("year_first")
    readings = {order: tuple(_day_or_none(day, order) for day in days) for order in orders}
    fewest = min(each.count(None) for each in readings.values())
    best: dict[tuple[datetime | None, ...], DateOrder] = {}
    for order, dates in readings.items():
        if dates.count(None) == fewest:
            best.setdefault(dates, order)
    return list(best.values())


def parse_date(text: str, order: DateOrder) -> datetime:
    """Raises ValueError or OverflowError."""
    if not (found := _matched(text)):
        raise ValueError(text)
    since_midnight, zone = _clock(found["clock"] or "0")
    return (_day(found["day"], order) + since_midnight).replace(tzinfo=zone)


def parse_count(text: str) -> datetime | None:
    """A time that is written as one number."""
    if _UNIX.fullmatch(text):
        return datetime.fromtimestamp(int(text) / 10 ** (len(text) - 10), UTC)
    if _SERIAL.fullmatch(text):
        seconds = round(float(text.replace(",", ".")) * 86400)
        return datetime(1899, 12, 30) + timedelta(seconds=seconds)
    return None


@lru_cache(maxsize=16)  # the periods of a day repeat its date
def _matched(text: str) -> re.Match[str] | None:
    return _STAMP.fullmatch(" ".join(text.lower().split())) if len(text) <= _LONGEST else None


def _day_or_none(text: str, order: DateOrder) -> datetime | None:
    with suppress(ValueError):
        return _day(text, order)
    return None


@lru_cache(maxsize=1024)
def _day(text: str, order: DateOrder) -> datetime:
    if text.isdigit():
        return datetime(int(text[:4]), int(text[4:6]), int(text[6:]))
    first, second, third = re.findall(_PART, text)
    if first.isdigit() and (len(first) == 4 or (order == "year_first" and len(third) < 4)):
        year, month, day = first, second, third
    elif first in _MONTHS or (order == "month_first" and second not in _MONTHS):
        month, day, year = first, second, third
    else:
        day, month, year = first, second, third
    if len(year) not in (2, 4):
        raise ValueError(text)
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
    return datetime(century + int(year), _MONTHS.get(month) or int(month), int(day))


@lru_cache(maxsize=2048)
def _clock(text: str) -> tuple[timedelta, tzinfo | None]:
    if not (found := _CLOCK.fullmatch(text)):
        raise ValueError(text)
    hours, half, name = int(found[1]), found[4], found[5]
    if half and not 1 <= hours <= 12:
        raise ValueError(text)
    since_midnight = timedelta(
        hours=hours % 12 + 12 * (half == "p") if half else hours,
        minutes=int(found[2] or 0),
        seconds=float((found[3] or "0").replace(",", ".")),
    )
    zone = fixed_offset(f"{_ZONES[name]:+}" if name in _ZONES else name)
    if since_midnight > timedelta(days=1) or (name and not zone):
        raise ValueError(text)
    return since_midnight, zone
