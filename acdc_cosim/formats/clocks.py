"""Time zones, and local times around a change of the clock."""

import re
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

from ..errors import suggestion

_OFFSET = re.compile(r"(?:utc|gmt|z)?\s?(?:([+-])([01]?[0-9])(?::?([0-5][0-9]))?)?")


def fixed_offset(text: str) -> timezone | None:
    """Of a text like `Z`, `+01:00` or `UTC-5`."""
    if not text or not (found := _OFFSET.fullmatch(text.lower())):
        return None
    offset = timedelta(hours=int(found[2] or 0), minutes=int(found[3] or 0))
    return timezone(-offset if found[1] == "-" else offset)


def zone_named(name: str) -> tzinfo:
    if offset := fixed_offset(name):
        return offset
    if known := _zones().get(name.lower()):
        return ZoneInfo(known)
    hint = suggestion(name, _zones().values())
    hint = hint if "did you mean" in hint else "; give one like 'Europe/Berlin' or '+01:00'"
    raise ValueError(f"unknown time zone '{name}'{hint}")


@cache
def _zones() -> dict[str, str]:
    """Without the host's own, on which a result must not depend."""
    return {name.lower(): name for name in available_timezones() - {"localtime"}}


def in_zone(local: datetime, zone: tzinfo, *, second_time: bool = False) -> datetime | None:
    """With the offset in force, or None for a time that the clock skips."""
    before, after = zone.utcoffset(local), zone.utcoffset(local.replace(fold=1))
    assert before is not None and after is not None
    # A fixed offset, since Python subtracts two times of one zone as if its clock never changed.
    offset = after if second_time else before
    return None if before < after else local.replace(tzinfo=timezone(offset))


def all_in_zone(dates: Iterable[datetime], zone: tzinfo) -> Iterator[datetime | None]:
    """In the hour that comes twice, a time is the second one if the clock has been there before."""
    latest = datetime.min
    for date in dates:
        if date.tzinfo:
            yield date
        else:
            again = timedelta(0) <= latest - date < timedelta(hours=2)
            yield in_zone(date, zone, second_time=again)
            latest = latest if again else date


def midnight(day: datetime, zone: tzinfo) -> datetime:
    """Or the time to which the clock jumps, where it changes at midnight."""
    return day.replace(tzinfo=timezone(zone.utcoffset(day) or timedelta(0)))
