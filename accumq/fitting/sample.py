"""What the first rows of a log say about each column's values."""

import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from accumq._lazy import cached_property
from accumq.errors import ModelError
from accumq.fitting import names
from accumq.fitting.numbers import is_missing, parse_durations
from accumq.fitting.table import Column, Layout
from accumq.fitting.times import DAY, LogFormat, Times, parse_times, time_between

#: A "moment" is a date with a time, a "clock" a time of day or a duration written like one.
Kind = Literal["empty", "text", "number", "duration", "clock", "date", "moment"]
_MOST_LABELS = 30


@dataclass(frozen=True)
class ColumnSample:
    position: int
    name: str
    unit: str | None
    cells: list[str]
    log_format: LogFormat

    @cached_property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if not is_missing(cell)]

    @cached_property
    def labels(self) -> Counter[str]:
        return Counter(map(names.folded, self.filled))

    @property
    def has_digits(self) -> bool:
        return len(self.filled) < 3 or 4 * sum(bool(re.search(r"\d", c)) for c in self.filled) > len(self.filled)

    @property
    def has_few_labels(self) -> bool:
        """Whether the values repeat as classes or outcomes do."""
        return 0 < len(self.labels) <= min(_MOST_LABELS, max(5, len(self.filled) // 2))

    @property
    def is_mostly_distinct(self) -> bool:
        return len(set(self.filled)) > 0.8 * len(self.filled)

    @cached_property
    def _column(self) -> Column:
        return Column(self.name, self.cells, np.arange(len(self.cells), dtype=np.int32), self.unit)

    @cached_property
    def _times(self) -> Times:
        # An ambiguous spelling is refused only if the column is then used.
        for order in (self.log_format.date_format, "dmy", "mdy", "elapsed"):
            with suppress(ModelError):
                return parse_times(self._column, None, replace(self.log_format, date_format=order, decimal="."))
        return Times("elapsed", np.full(len(self.cells), np.nan))

    @cached_property
    def kind(self) -> Kind:
        if not self.filled:
            return "empty"
        known = self._times.values[np.isfinite(self._times.values)]
        if 2 * len(known) < len(self.filled):
            seconds, bare, _ = parse_durations(self._column, ".")
            return "duration" if 2 * (np.isfinite(seconds) | np.isfinite(bare)).sum() >= len(self.filled) else "text"
        if self._times.kind == "calendar":
            return "moment" if np.any(known % DAY) else "date"
        return "clock" if self._times.kind == "clock" else "number"

    @property
    def is_whole(self) -> bool:
        return not np.any(self._times.values % 1 > 0)

    @property
    def tells_time(self) -> bool:
        """Whether the values can be when things happened, and not how long they took or how many there were."""
        values = self._times.values[np.isfinite(self._times.values)]
        if self.kind not in ("number", "clock"):
            return self.kind == "moment"
        steps = np.sign(np.diff(values))
        in_order = abs(steps.sum()) > 0.6 * np.abs(steps).sum() and len(set(values.tolist())) > 0.2 * len(values)
        return bool(in_order or (self.kind == "clock" and np.quantile(values, 0.75) >= 2 * 3600))

    def follows(self, earlier: "ColumnSample") -> bool:
        """Whether the values can be moments in the visits that began at `earlier`."""
        first, second = earlier._times, self._times
        if self.kind not in ("number", "clock", "moment") or (first.kind == "elapsed") != (second.kind == "elapsed"):
            return False
        lags = time_between(first, second)[second.values != 0]
        lags = lags[np.isfinite(lags)]
        if not len(lags) or np.mean(lags >= 0) < 0.8:
            return False
        return "clock" not in (first.kind, second.kind) or bool(np.median(lags) < 8 * 3600)


def column_samples(layout: Layout, log_format: LogFormat) -> list[ColumnSample]:
    rows = [row for row in layout.sample if any(row)]
    return [
        ColumnSample(i, name, unit, [row[i] if i < len(row) else "" for row in rows], log_format)
        for i, (name, unit) in enumerate(zip(layout.header, layout.units, strict=True))
    ]
