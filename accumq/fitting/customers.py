"""From a table of text to customers: each row's class, arrival and service time, or why it is dropped."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from accumq._arrays import Floats
from accumq._files import looks_garbled
from accumq.errors import ModelError
from accumq.fitting import names
from accumq.fitting.filters import Flags
from accumq.fitting.numbers import is_missing, parse_durations
from accumq.fitting.table import Column, LogTable
from accumq.fitting.times import DAY, LogFormat, Times, parse_times
from accumq.model.fields import shown

_LEFT = re.compile(
    r"hang|hang ?up|hung ?up|abandon(ed|ment)?|reneged?|balk(ed)?|lwbs|left|left without .*|did not wait|"
    r"unserved|not served|unanswered|no ?show"
)
_NO_CLASS = re.compile(r"|nan|null|#?n/a|#(div/0|value|ref|num|null)!|#name\?")


@dataclass
class RowSelection:
    """Which rows are still in use. A dropped row is counted once, under the first reason that applies."""

    table: LogTable
    kept: Flags = field(init=False)
    dropped: dict[str, int] = field(default_factory=dict)
    #: For the reasons that are faults in the log, the first row with each.
    examples: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.kept = np.ones(len(self.table.row_numbers), bool)

    def drop(self, rows: Flags, reason: str, *, fault: Sequence[Column] | None = None) -> None:
        rows = rows & self.kept
        if not rows.any():
            return
        self.kept = self.kept & ~rows
        self.dropped[reason] = int(rows.sum())
        if fault is not None:
            first = int(rows.argmax())
            cells = [f"{shown(names.tidy(c.cells[c.codes[first]]))} in {c.title}" for c in fault]
            self.examples[reason] = ": ".join(filter(None, [f"row {self.table.row_numbers[first]}", ", ".join(cells)]))
        if not self.kept.any():
            raise ModelError(f"no rows are left to fit: {'; '.join(map(self.describe, self.dropped))}")

    def describe(self, reason: str) -> str:
        example = f" (first at {self.examples[reason]})" if reason in self.examples else ""
        return f"{self.dropped[reason]:,} {reason}{example}"


def _flag_cells(column: Column, flags: Sequence[bool]) -> Flags:
    return np.array(flags, bool)[column.codes]


def class_labels(column: Column, notes: list[str], warnings: list[str]) -> tuple[list[str], NDArray[np.int64]]:
    """The names of the classes, and each row's index into them, or -1. Spellings of one name are merged."""
    groups: dict[str, list[int]] = {}
    for code in np.argsort(-np.bincount(column.codes), kind="stable").tolist():  # the commonest spelling first
        groups.setdefault(names.folded(column.cells[code]), []).append(code)
    index = np.full(len(column.cells), -1)
    labels: list[str] = []
    merged = []
    for key, codes in groups.items():
        if not _NO_CLASS.fullmatch(key):
            index[codes] = len(labels)
            spellings = list(dict.fromkeys(names.tidy(column.cells[code]) for code in codes))
            labels.append(key if re.fullmatch(r"-?\d+", key) else spellings[0])
            merged += [f"{shown(other)} as {shown(labels[-1])}" for other in spellings[1:]]
    if merged:
        notes.append(f"Other spellings of a class were merged: {', '.join(merged[:10])}.")
    if any(map(looks_garbled, column.cells)):
        warnings.append(
            "the log is not in UTF-8, and the class names look garbled in the Western Windows code page; "
            "name its encoding, as in --encoding cp1251"
        )
    return labels, index[column.codes]


def left_unserved(outcome: Column) -> Flags:
    """The rows whose outcome says in so many words that the customer gave up."""
    words = (re.sub(r"[_\-]", " ", names.folded(cell)) for cell in outcome.cells)
    return _flag_cells(outcome, [bool(_LEFT.fullmatch(word)) for word in words])


@dataclass(frozen=True)
class Durations:
    """Each row's service time: 0 where there was none, and NaN where it cannot be read."""

    values: Floats
    #: None if the log does not say.
    unit: str | None
    columns: tuple[Column, ...]
    #: Whether the unit is the log's own, and not the seconds that clock times are turned into.
    native: bool = True


def service_times(
    columns: Mapping[str, Column], log_format: LogFormat, log_unit: str | None, notes: list[str]
) -> Durations:
    if "service" not in columns:
        return _between(columns, log_format, log_unit)
    column = columns["service"]
    seconds, bare, two_part = parse_durations(column, log_format.decimal)
    missing = _flag_cells(column, [is_missing(cell) for cell in column.cells])
    if not np.any(np.nan_to_num(bare)):
        return Durations(np.where(missing | (bare == 0), 0, seconds), "seconds", (column,), native=False)
    unit = column.unit or log_unit
    if unit is None and "start" in columns and (unit := _unit_by_clock(bare, _between(columns, log_format, None))):
        start, end = (shown(columns[role].name) for role in ("start", "end"))
        notes.append(f"{shown(column.name)} is in {unit}, as it agrees with the time from {start} to {end}.")
    if two_part and unit not in ("hours", "minutes"):
        raise ModelError(
            f"{column.title}: {shown(two_part)} could be hours and minutes, or minutes and seconds; "
            "give the unit of the first part, with --log-unit hours or --log-unit minutes"
        )
    if unit is not None:
        bare = np.where(np.isnan(bare), seconds / names.SECONDS[unit], bare)
    elif np.isfinite(seconds).any():
        raise ModelError(f"{column.title} has some times with a unit and some without; give theirs with --log-unit")
    return Durations(np.where(missing, 0, bare), unit, (column,))


def _unit_by_clock(numbers: Floats, measured: Durations) -> str | None:
    both = (numbers > 0) & (measured.values > 0)
    if measured.unit is None or not both.any():
        return None
    seconds = np.median(measured.values[both] / numbers[both]) * names.SECONDS[measured.unit]
    return next((unit for unit, length in names.SECONDS.items() if 0.8 < seconds / length < 1.25), None)


def _between(columns: Mapping[str, Column], log_format: LogFormat, log_unit: str | None) -> Durations:
    pair = columns["start"], columns["end"]
    start, end = (parse_times(columns[role], columns.get(f"{role} date"), log_format) for role in ("start", "end"))
    units = {column.unit or log_unit for column in pair}
    if (start.kind == "elapsed") != (end.kind == "elapsed") or (start.kind == "elapsed" and len(units) > 1):
        raise ModelError(f"{pair[0].title} and {pair[1].title} hold different kinds of time; check --start and --end")
    zoned = start.offsets is not None and end.offsets is not None
    values = end.universal - start.universal if zoned else end.values - start.values
    if "clock" in (start.kind, end.kind):
        # An end before its start has passed midnight, unless that would make the service last most of a day.
        values = end.values % DAY - start.values % DAY
        values = np.where(values < -DAY / 2, values + DAY, values)
    for column, times in zip(pair, (start, end), strict=True):
        unread = np.flatnonzero(np.isnan(times.values))
        values[unread[[is_missing(column.cells[code]) for code in column.codes[unread].tolist()]]] = 0
    if start.kind == "elapsed":
        return Durations(values, units.pop(), pair)
    return Durations(np.round(values, 6), "seconds", pair, native=False)


def arrival_times(columns: Mapping[str, Column], log_format: LogFormat) -> Times:
    column = columns["arrival"]
    times = parse_times(column, columns.get("date"), log_format)
    if times.kind == "elapsed" and "date" in columns and len(columns["date"].cells) > 1:
        # Numbers that count from each day's start would pile all days onto one.
        days = [times.values[columns["date"].codes == code] for code in range(2)]
        spans = [(np.nanmin(day), np.nanmax(day)) for day in days if np.isfinite(day).any()]
        if len(spans) == 2 and max(low for low, _ in spans) < min(high for _, high in spans):
            raise ModelError(f"{column.title} holds numbers that start again each day; write them as times, like 08:15")
    if times.kind == "clock" and np.any(np.diff(times.values[np.isfinite(times.values)]) < -2 * 3600):
        raise ModelError(
            f"{column.title} has times of day that start again, and no dates; name the column of dates with --date, "
            "or if the log is of one day, sort it by arrival"
        )
    return times
