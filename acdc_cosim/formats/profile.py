"""Time series in CSV files and workbooks."""

from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..network.table import Floats, Ints
from .clocks import all_in_zone, in_zone, zone_named
from .csv_rows import Row
from .number_cells import is_number
from .profile_dates import read_dates
from .profile_header import SECONDS, find_header
from .table_file import TableFile
from .table_keys import TableKeys

_LATEST_S = 1e15


class UntimedError(InputError):
    """A table is no time series."""


class ProfileFile(TableFile):
    """Columns of numbers against one rising time axis. `dates` is None where that is in seconds."""

    def __init__(self, path: Path, keys: TableKeys | None = None) -> None:
        super().__init__(path, keys)
        named = self._keys.time_zone
        self._zone = UTC if self._in_utc else zone_named(named) if named else None
        self.dates: list[datetime] | None = None
        if SECONDS in self.time_columns:
            self.times_s = self.column(SECONDS)
            if (wrong := ~(abs(self.times_s) < _LATEST_S)).any():
                raise self.error(int(wrong.argmax()), "the time is missing or out of range")
        else:
            dates = self.dates = self._read_dates()
            self.times_s = np.array([(date - dates[0]).total_seconds() for date in dates])
        self._keep(self._in_order())
        if self.dates:
            self.times_s -= self.times_s[0]

    def window(
        self,
        values: Floats,
        start: datetime | None,
        last_s: float,
        lookahead_s: float,
        max_gap_s: float | None = None,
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
        last = min(int(np.searchsorted(times_s, last_s + lookahead_s)), len(times_s) - 1)
        given = np.flatnonzero(~np.isnan(values))
        for row, beyond in (first, given <= first), (last, given >= last):
            if not beyond.any():
                raise self.error(row, "a value that the run needs is missing, with none beyond it")
        rows = given[(given >= given[given <= first][-1]) & (given <= given[given >= last][0])]
        self._report_gaps(rows, max_gap_s)
        return times_s[rows], values[rows]

    def _report_gaps(self, rows: Ints, max_gap_s: float | None) -> None:
        """Rows can only be told to be missing where most are evenly spaced."""
        steps_s, spans_s = np.diff(self.times_s), np.diff(self.times_s[rows])
        if max_gap_s is not None and (long := spans_s > max_gap_s * (1 + 1e-9)).any():
            cause = f"the next value is {spans_s[long][0]:g} s later, which is more than max_gap_s"
            raise self.error(int(rows[long.argmax()]), cause)
        if not len(spans_s):
            return
        usual_s = np.quantile(steps_s, 0.5, method="lower")
        is_even = 2 * np.isclose(steps_s, usual_s, rtol=0.01).sum() > len(steps_s)
        gaps = (np.diff(rows) > 1) | (is_even & (spans_s > 1.5 * usual_s))
        if gaps.any():
            longest_s = spans_s[gaps].max()
            self.warn(
                [self._rows[row][0] for row in rows[:-1][gaps]],
                f"a gap follows, of up to {longest_s:g} s, which the interpolation bridges; "
                f"max_gap_s refuses that{self._clock_advice(longest_s == usual_s + 3600)}",
            )

    def _clock_advice(self, suspected: bool) -> str:
        if not (suspected and self.dates and not self.dates[0].tzinfo):
            return ""
        return f". If the clock changes there, {self.remedy('time_zone', 'give UTC offsets')}"

    def _in_order(self) -> Ints:
        """The rows by their time, and of those with the same time the last."""
        times_s, lines = self.times_s, np.array([line for line, _ in self._rows])
        order = np.argsort(times_s, kind="stable")
        repeated = np.append(np.diff(times_s[order]) == 0, False)
        if 2 * repeated.sum() >= len(order):
            cause = "this time comes again, as most do; give each series a column of its own"
            raise self.error(
                int(order[repeated.argmax()]), f"{cause}, and each row its time of day"
            )
        self.warn(
            lines[order[repeated]].tolist(),
            f"left out, as a later row has the same time{self._clock_advice(True)}",
        )
        kept = order[~repeated]
        if (steps := np.diff(kept)).max(initial=0) > 0:  # newest first is an order too
            cause = "this is out of order, so the rows are sorted by their time"
            self.warn(lines[kept[:-1][steps < 0]].tolist(), cause)
        return kept

    def _keep(self, rows: Ints) -> None:
        self._rows, self.times_s = [self._rows[row] for row in rows], self.times_s[rows]
        self.dates = self.dates and [self.dates[row] for row in rows]

    def _span(self, start: datetime | None, first_s: float, last_s: float) -> str:
        if self.dates is None:
            return f"{first_s:g} s to {last_s:g} s"
        zero = (start or self.dates[0]).replace(tzinfo=None)

        def at(time_s: float) -> str:
            with suppress(OverflowError):
                return str(zero + timedelta(seconds=time_s))
            return "any time"

        return f"{at(first_s)} to {at(last_s)}"

    def _seconds_to(self, start: datetime | None) -> float:
        if self.dates is None or start is None:
            return 0.0
        if self.dates[0].tzinfo is None:
            start = start.replace(tzinfo=None)
        elif start.tzinfo is None:  # on the file's own clock, which may change for the summer
            later = (date for date in self.dates if date.replace(tzinfo=None) >= start)
            known = in_zone(start, self._zone) if self._zone else None
            start = known or start.replace(tzinfo=next(later, self.dates[-1]).tzinfo)
        return (start - self.dates[0]).total_seconds()

    def _find_header(self, rows: list[Row]) -> tuple[list[str], list[Row]]:
        if not (header := find_header(rows)):
            raise UntimedError(
                f"{self.path}: no header names the time; use a column time_s or timestamp, "
                "or the columns Year, Month, Day and Period"
            )
        self.time_columns, self._aliases, self._in_utc = header.roles, header.aliases, header.in_utc
        sums = [line for line, cells in header.footer if any(map(is_number, cells))]
        self.warn(sums, "left out, for lack of a time")
        return header.names, header.rows

    def _read_dates(self) -> list[datetime]:
        try:
            dates = read_dates(self, self.time_columns, self._keys.date_order, self._zone)
        except OverflowError:
            raise InputError(f"{self.path}: a date is beyond the year 9999") from None
        if not self._zone:
            for row, date in enumerate(dates):
                if (date.tzinfo is None) != (dates[0].tzinfo is None):
                    remedy = self.remedy("time_zone for those", "give each one")
                    raise self.error(row, f"some times have no UTC offset; {remedy}")
            return dates
        way = -1 if dates[0].replace(tzinfo=None) > dates[-1].replace(tzinfo=None) else 1
        zoned = [*all_in_zone(dates[::way], self._zone)][::way]
        if not any(zoned):
            raise self.error(0, f"the clock of {self._zone} skips this time")
        self.warn(
            [line for (line, _), date in zip(self._rows, zoned, strict=True) if not date],
            f"left out, as the clock of {self._zone} skips this time; for a file that keeps "
            "standard time all year, set time_zone to an offset like '+01:00'",
        )
        self._rows = [row for row, date in zip(self._rows, zoned, strict=True) if date]
        return [*filter(None, zoned)]
