"""Time series in CSV files."""

import re
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..network.table import Floats
from .csv_file import CsvFile, Row

_SECONDS = "time_s"
_STAMPS = ("timestamp", "datetime", "date_time", "time", "date")
_CALENDAR = ("year", "month", "day", "period")
TIME_COLUMNS = (_SECONDS, *_STAMPS, *_CALENDAR)
_USUAL_PERIODS = [timedelta(minutes=minutes) for minutes in (1, 5, 10, 15, 30, 60)]
# Day-first dates with dots and year-first dates mean one thing everywhere. 01/02/2020 does not.
_DATE = re.compile(r"(?:(\d{4})[-/.](\d\d?)[-/.](\d\d?)|(\d\d?)\.(\d\d?)\.(\d{4}))(?:[T ]+(\d.*))?")


class UntimedError(InputError):
    """A CSV file is no time series."""


class ProfileFile(CsvFile):
    """Columns of numbers against one time axis. `dates` is None where that is in seconds."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.dates = None if _SECONDS in self.names else self._read_dates()
        if self.dates is None:
            self.times_s = self.column(_SECONDS)
        else:
            self.times_s = np.array([(d - self.dates[0]).total_seconds() for d in self.dates])
        backwards = np.isnan(self.times_s) | ~(np.diff(self.times_s, prepend=-np.inf) > 0)
        if backwards.any():
            raise self.error(int(backwards.argmax()), "the time is not later than the one before")

    def window(
        self, values: Floats, start: datetime | None, last_s: float, lookahead_s: float
    ) -> tuple[Floats, Floats]:
        """Seconds from `start`, and values, for the rows that a run up to `last_s` needs."""
        times_s = self.times_s - self._seconds_to(start)
        # The last row lasts as long as the one before it.
        end_s = times_s[-1] + (times_s[-1] - times_s[-2] if len(times_s) > 1 else np.inf)
        if times_s[0] > 0 or end_s <= last_s:
            covered, needed = (self._span(start, *s) for s in ((times_s[0], end_s), (0, last_s)))
            raise InputError(
                f"{self.path}: this covers {covered}, but the run needs {needed}; "
                "check start and duration_s"
            )
        first = int(np.searchsorted(times_s, 0, side="right")) - 1
        rows = slice(first, int(np.searchsorted(times_s, last_s + lookahead_s)) + 1)
        if (missing := np.isnan(values[rows])).any():
            raise self.error(first + int(missing.argmax()), "a value that the run needs is missing")
        return times_s[rows], values[rows]

    def _span(self, start: datetime | None, first_s: float, last_s: float) -> str:
        if self.dates is None:
            return f"{first_s:g} s to {last_s:g} s"
        zero = (start or self.dates[0]).replace(tzinfo=None)
        ends = (
            zero + timedelta(seconds=s) if np.isfinite(s) else "any time" for s in (first_s, last_s)
        )
        return " to ".join(map(str, ends))

    def _seconds_to(self, start: datetime | None) -> float:
        if self.dates is None or start is None:
            return 0.0
        if self.dates[0].tzinfo is None:
            start = start.replace(tzinfo=None)
        elif start.tzinfo is None:  # on the file's own clock, which may change for the summer
            later = (date for date in self.dates if date.replace(tzinfo=None) >= start)
            start = start.replace(tzinfo=next(later, self.dates[-1]).tzinfo)
        return (start - self.dates[0]).total_seconds()

    def _find_header(self, rows: list[Row]) -> tuple[list[str], list[Row]]:
        for at, (_, cells) in enumerate(rows):
            names = [cell.lower() for cell in cells]
            has_time = {_SECONDS, *_STAMPS} & set(names) or set(_CALENDAR) <= set(names)
            if has_time and sum(map(bool, names)) > 1:
                return names, rows[at + 1 :]
            if _DATE.fullmatch(cells[0]) and sum(map(bool, names)) > 1:
                # An unnamed time column, as pandas writes it, perhaps under several header rows.
                headers = [row for _, row in rows[:at] if any(row[1:]) and len(row) >= len(cells)]
                joined = [" ".join(parts).strip().lower() for parts in zip(*headers, strict=False)]
                if joined:
                    return ["timestamp", *joined[1:]], rows[at:]
        raise UntimedError(
            f"{self.path}: no header names the time; use a column time_s or timestamp, "
            "or the columns Year, Month, Day and Period"
        )

    def _read_dates(self) -> list[datetime]:
        if set(_CALENDAR) <= set(self.names):
            periods = self.column("period")
            # A day has as many periods as the highest one; each starts at its place in the day.
            length = timedelta(days=1) / max(np.nanmax(periods, initial=1), 1)
            one_day = (np.diff(periods) > 0).all()  # then it may stop short of midnight
            if length.total_seconds() % 60 or (one_day and length not in _USUAL_PERIODS):
                raise InputError(
                    f"{self.path}: the periods do not fill a day, so their length is unknown"
                )
            return self._parse(
                _CALENDAR,
                lambda y, m, d, period: (
                    datetime(int(y), int(m), int(d)) + (int(period) - 1) * length
                ),
                "a year, month, day and period",
            )
        split = {"date", "time"} <= set(self.names)
        names = ["date", "time"] if split else [next(n for n in _STAMPS if n in self.names)]
        dates = self._parse(
            names,
            lambda *parts: _parse_date(" ".join(parts)),
            "a time like 2020-01-31 13:00, which leaves no doubt about day and month "
            "(for seconds, name the column time_s)",
        )
        for row, date in enumerate(dates):
            if (date.tzinfo is None) != (dates[0].tzinfo is None):
                raise self.error(row, "some times have a UTC offset and some have none")
        return dates

    def _parse(
        self, names: Sequence[str], parse: Callable[..., datetime], expected: str
    ) -> list[datetime]:
        positions, dates = [self._position(name) for name in names], []
        for row, (_, cells) in enumerate(self._rows):
            parts = [cells[position] for position in positions]
            try:
                dates.append(parse(*parts))
            except (ValueError, OverflowError):
                raise self.error(row, f"'{' '.join(parts)}' is not {expected}") from None
        return dates


def _parse_date(text: str) -> datetime:
    match = _DATE.fullmatch(text.strip())
    if not match:
        raise ValueError(text)
    year, month, day = match.group(1, 2, 3) if match[1] else match.group(6, 5, 4)
    clock = re.sub(r"^(\d):", r"0\1:", match[7] or "00:00")
    return datetime.fromisoformat(f"{year}-{month:0>2}-{day:0>2}T{clock}")
