"""Choosing rows: conditions on columns, hours of the day, and days of the week."""

import operator
import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from accumq._arrays import Flags
from accumq.errors import ModelError
from accumq.fitting import names
from accumq.fitting.numbers import parse_durations, parse_numbers
from accumq.fitting.table import Column
from accumq.fitting.times import DAY, LogFormat, parse_times
from accumq.model.fields import shown, suggestion

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_TO = r"\s*(?:-|\u2013|\.\.|\bto\b)\s*"


@dataclass(frozen=True)
class Condition:
    column: str
    relation: str
    value: str

    def __str__(self) -> str:
        return f"{self.column}{self.relation}{self.value}"

    @classmethod
    def parse(cls, text: str) -> "Condition":
        found = re.fullmatch(r"([^<>=]+?)(==|!=|<=|>=|=|<|>)(.*)", str(text), re.DOTALL)
        if not found:
            raise ModelError(f"--where {shown(text)} is not a condition; write it as outcome=served or 'duration<3600'")
        value = re.sub(r"""^(["'])(.*)\1$""", r"\2", found[3].strip())
        return cls(found[1].strip(), found[2].replace("==", "="), value)

    def holds(self, column: Column, log_format: LogFormat) -> Flags:
        if self.relation in _COMPARISONS:
            return self._compare(column, log_format)
        keys = [names.folded(cell) for cell in column.cells]
        present, whole = set(keys), names.folded(self.value)
        wanted = {whole} if whole in present else set(map(names.folded, self.value.split(",")))
        # A misspelt value would silently keep or drop the wrong rows.
        for key in sorted(wanted - present - {""}):
            known = suggestion(key, map(names.tidy, column.cells[:1000]))
            raise ModelError(f"--where {shown(str(self))}: {column.title} never holds {shown(key)}; {known}")
        return np.array([(key in wanted) == (self.relation == "=") for key in keys])[column.codes]

    def _compare(self, column: Column, log_format: LogFormat) -> Flags:
        compare = _COMPARISONS[self.relation]
        limit = parse_numbers([self.value], "--where", ".")[0]
        alone = Column("--where", [self.value], np.zeros(1, np.int32), None)
        if np.isfinite(limit):
            values = parse_numbers(column.cells, column.title, log_format.decimal)[column.codes]
        elif re.match(r"\d{4}-\d\d-\d\d", self.value):
            times, limit = parse_times(column, None, log_format), parse_times(alone, None, LogFormat()).values[0]
            if times.kind != "calendar":
                times = parse_times(Column("", ["0:00"], 0 * column.codes, None), column, log_format)
            values = times.values if ":" in self.value else times.values // DAY * DAY  # a date means the whole day
        else:
            values, limit = parse_durations(column, log_format.decimal)[0], parse_durations(alone, ".")[0][0]
        if np.isnan(limit) or np.isnan(values).all():
            raise ModelError(
                f"--where {shown(str(self))}: cannot compare {column.title} with {shown(self.value)}; "
                "compare numbers with a number, dates with one such as 2024-01-31, and times with one such as 0:30:00"
            )
        return np.asarray(compare(values, limit))


def entries(value: str | Iterable[object] | None) -> list[str]:
    """The entries of a list, or of text with commas."""
    texts = [] if value is None else [value] if isinstance(value, str) or not isinstance(value, Iterable) else value
    return [entry.strip() for text in texts for entry in str(text).split(",") if entry.strip()]


@dataclass(frozen=True)
class Window:
    """The part of the week to fit. A range of hours that passes midnight belongs to the day on which it starts."""

    #: Ranges of minutes since midnight, whose end may be on the next day.
    hours: tuple[tuple[int, int], ...]
    #: Monday is 0.
    weekdays: tuple[int, ...]

    @classmethod
    def parse(cls, hours: str | Iterable[str] | None, weekdays: str | Iterable[str] | None) -> "Window":
        days = [day for entry in entries(weekdays) for day in _weekday_range(entry)]
        return cls(tuple(map(_hour_range, entries(hours))), tuple(dict.fromkeys(days)))

    def minutes(self) -> Flags:
        """For each minute of the week from Monday, whether it is chosen."""
        chosen = np.zeros(7 * 1440, bool)
        for day in self.weekdays or range(7):
            for start, end in self.hours or [(0, 1440)]:
                chosen[(1440 * day + np.arange(start, end)) % len(chosen)] = True
        return chosen

    def __str__(self) -> str:
        hours = ", ".join(f"{clock(start)}-{clock(end if end == 1440 else end % 1440)}" for start, end in self.hours)
        return " on ".join(filter(None, [hours, ", ".join(WEEKDAYS[day][:3].title() for day in self.weekdays)]))


def clock(minutes: int) -> str:
    return f"{minutes // 60:02}:{minutes % 60:02}"


def _hour_range(text: str) -> tuple[int, int]:
    time = r"(\d{1,2})(?::([0-5]\d))?"
    if found := re.fullmatch(time + _TO + time, text):
        start, end = (60 * int(found[i]) + int(found[i + 1] or 0) for i in (1, 3))
        if start != end and start < 1440 and end <= 1440:
            return start, end + 1440 * (end < start)
    raise ModelError(f"--hours {shown(text)} is not a range on the 24-hour clock; write it as 8-12 or 22:30-6")


def _weekday_range(text: str) -> list[int]:
    ends = []
    for word in re.split(_TO, text.lower(), maxsplit=1):
        matches = [day for day, name in enumerate(WEEKDAYS) if len(word) > 1 and name.startswith(word)]
        if not matches:
            raise ModelError(f"--weekdays {shown(text)} does not name days; write them as mon-fri, sun-thu or sat,sun")
        ends += matches
    return [(ends[0] + step) % 7 for step in range((ends[-1] - ends[0]) % 7 + 1)]
