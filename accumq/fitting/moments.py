"""The moments of each customer's visit, on one clock."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from accumq._arrays import Flags, Floats
from accumq._lazy import cached_property
from accumq.errors import ModelError
from accumq.fitting import clocks
from accumq.fitting.numbers import missing_rows
from accumq.fitting.table import Column
from accumq.fitting.times import DAY, HOUR, LogFormat, Times, parse_times

#: The moments that each cannot come before.
_EARLIER = {"queue entry": ["arrival"], "queue exit": ["arrival"], "start": ["arrival"], "end": ["arrival", "start"]}
#: What logs write for a date that never came.
_NEVER = ("0", "0.0", "-1", "-1.0", "0000-00-00 00:00:00", "1899-12-30 00:00:00", "1900-01-01 00:00:00")


class Moments:
    """The times in the columns for the arrival, the queue's entry and exit, and the start and end of service."""

    def __init__(self, columns: Mapping[str, Column], log_format: LogFormat) -> None:
        self.columns, self._format = columns, log_format
        written = _arrival_times(columns, log_format)
        #: The arrival times on the local clock, and that clock's runs between its changes.
        self.local, self.runs, pass_unknown = clocks.local_clock(written, log_format.time_zone)
        #: Whether the log's times say their offset from UTC.
        self.zoned = written.offsets is not None
        self._not_before = []
        if pass_unknown:
            later = [self._written(role) for role in ("start", "end") if role in columns]
            dated = [times for times in (written, *later) if times.kind == "calendar"]
            self._not_before = [clocks.shortest_visits(dated, self.runs)]
            self.local = clocks.with_offsets(written, self.runs, self._not_before[0])
        self._parsed = {"arrival": written if self.zoned else self.local}

    def _written(self, role: str) -> Times:
        return parse_times(self.columns[role], self.columns.get(f"{role} date"), self._format)

    def __getitem__(self, role: str) -> Times:
        if role not in self._parsed:
            times = self._written(role)
            if self.runs is not clocks.UNCHANGED and times.kind == "calendar" and not self.zoned:
                earlier = [self[other] for other in _EARLIER[role] if other in self.columns]
                limits = [*self._not_before, *(other.universal for other in earlier if other.kind == "calendar")]
                times = clocks.with_offsets(times, self.runs, np.fmax.reduce(limits))
            self._parsed[role] = times
        return self._parsed[role]

    @property
    def steady(self) -> Floats:
        """The arrival times on a clock that is never changed."""
        return self.local.values if self.runs is clocks.UNCHANGED else self.local.universal

    @cached_property
    def has_only_dates(self) -> bool:
        return self.local.kind == "calendar" and not np.any(self.local.values % DAY > 0)

    def lacking(self, role: str) -> Flags:
        """The rows whose cell for a moment is empty or a stand-in, as against unreadable."""
        times, arrival = self[role], self["arrival"]
        lacking = missing_rows(self.columns[role], np.isnan(times.values), _NEVER)
        if times.kind == arrival.kind == "elapsed":
            lacking |= (times.values <= 0) & (times.values < arrival.values)
        return lacking

    def happened(self, role: str) -> Flags | None:
        """The rows that have this moment, or None if the log has no readable column for it."""
        try:
            values = self[role].values if role in self.columns else None
        except ModelError:
            return None
        # Logs write 0:00:00, 0 or -1 for a moment that never came.
        return None if values is None else np.isfinite(values) & ((values > 0) | (self["arrival"].values <= values))


def _arrival_times(columns: Mapping[str, Column], log_format: LogFormat) -> Times:
    column = columns["arrival"]
    times = parse_times(column, columns.get("date"), log_format)
    if times.kind == "elapsed" and "date" in columns and len(columns["date"].cells) > 1:
        # Numbers that count from each day's start would pile all days onto one.
        days = [times.values[columns["date"].codes == code] for code in range(2)]
        spans = [(np.nanmin(day), np.nanmax(day)) for day in days if np.isfinite(day).any()]
        if len(spans) == 2 and max(low for low, _ in spans) < min(high for _, high in spans):
            raise ModelError(f"{column.title} holds numbers that start again each day; write them as times, like 08:15")
    if times.joined or times.kind == "clock":
        times = _without_placeholders(times, column)
    if times.kind == "clock" and np.any(np.diff(times.values[np.isfinite(times.values)]) < -2 * HOUR):
        raise ModelError(
            f"{column.title} has times of day that start again, and no dates; name the column of dates with --date, "
            "or if the log is of one day, sort it by arrival"
        )
    return times


def _without_placeholders(times: Times, column: Column) -> Times:
    """A time of 0:00:00 that is far commoner than any other stands for no time."""
    counts = np.bincount(column.codes)
    commonest = int(counts.argmax())
    if len(counts) < 20 or column.cells[commonest].strip("0:. ") or counts[commonest] <= 10 * np.sort(counts)[-2]:
        return times
    return replace(times, values=np.where(column.codes == commonest, np.nan, times.values))
