"""Lengths of time in a log: a column of them, a sum of columns, or the time between two moments."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from accumq._arrays import Flags, Floats
from accumq.errors import ModelError
from accumq.fitting import names
from accumq.fitting.moments import Moments
from accumq.fitting.numbers import missing_rows, parse_durations
from accumq.fitting.table import Column
from accumq.fitting.times import time_between
from accumq.model.fields import shown

#: Columns to add (1) or subtract (-1).
Terms = Sequence[tuple[int, Column]]


@dataclass(frozen=True)
class Durations:
    """Each row's length of time: 0 where the log has none, and NaN where it cannot be read."""

    values: Floats
    #: The rows for which the log has none.
    missing: Flags
    #: None if the log does not say.
    unit: str | None
    columns: tuple[Column, ...]
    #: Whether the unit is the log's own, and not the seconds that clock times are turned into.
    native: bool = True

    def in_unit(self, unit: str | None) -> Floats:
        return self.values * (names.SECONDS[self.unit] / names.SECONDS[unit]) if self.unit and unit else self.values


@dataclass(frozen=True)
class DurationReader:
    moments: Moments
    decimal: str | None
    log_unit: str | None
    of_jobs: bool
    notes: list[str]

    def column(self, column: Column, measured: Callable[[], Durations | None] = lambda: None) -> Durations:
        """The times in a column. If it does not say its unit, the same times `measured` by the clock may show it."""
        seconds, bare, two_part = parse_durations(column, self.decimal)
        missing = missing_rows(column, np.isnan(seconds) & np.isnan(bare))
        if self.of_jobs:  # traces write -1 for a time that is not known
            missing |= bare == -1
            bare = np.where(missing, np.nan, bare)
        if not np.any(np.nan_to_num(bare)):
            return Durations(np.where(missing | (bare == 0), 0, seconds), missing, "seconds", (column,), native=False)
        unit = column.unit or self.log_unit
        if unit is None and (clocked := measured()) and (unit := _unit_by_clock(bare, clocked)):
            start, end = (shown(moment.name) for moment in clocked.columns)
            self.notes.append(f"{shown(column.name)} is in {unit}, as it agrees with the time from {start} to {end}.")
        if two_part and unit not in ("hours", "minutes"):
            raise ModelError(
                f"{column.title}: {shown(two_part)} could be hours and minutes, or minutes and seconds; "
                "give the unit of the first part, with --log-unit hours or --log-unit minutes"
            )
        if unit is not None:
            bare = np.where(np.isnan(bare), seconds / names.SECONDS[unit], bare)
        elif np.isfinite(seconds).any():
            raise ModelError(f"{column.title} has some times with a unit and some without; give theirs with --log-unit")
        return Durations(np.where(missing, 0, bare), missing, unit, (column,))

    def plus(self, first: Durations, terms: Terms) -> Durations:
        """A sum, in which an empty cell counts as 0. Nothing is added to a start and end that the log lacks."""
        total, absent = first, first.missing & (len(first.columns) > 1)
        for sign, column in terms:
            term = self.column(column)
            if (term.unit is None) != (first.unit is None) and term.values.any():
                raise unit_unknown(first if term.unit else term)
            values = np.round(total.values + sign * term.in_unit(first.unit) * ~absent, 9)
            missing = absent | (total.missing & term.missing)
            total = replace(total, values=values, missing=missing, columns=(*total.columns, column))
        return total

    def between(self, first: str, second: str) -> Durations:
        """The time from one moment to another."""
        pair = self.moments.columns[first], self.moments.columns[second]
        start, end = self.moments[first], self.moments[second]
        units = {column.unit or self.log_unit for column in pair}
        if (start.kind == "elapsed") != (end.kind == "elapsed") or (start.kind == "elapsed" and len(units) > 1):
            raise ModelError(
                f"{pair[0].title} and {pair[1].title} hold different kinds of time; check --{first} and --{second}"
            )
        missing = self.moments.lacking(first) | self.moments.lacking(second)
        values = np.where(missing, 0, time_between(start, end))
        if start.kind == "elapsed":
            return Durations(values, missing, units.pop(), pair)
        return Durations(np.asarray(np.round(values, 6)), missing, "seconds", pair, native=False)

    def between_if_shown(self, first: str, second: str) -> Durations | None:
        """The time from one moment to another where both came, if the log has readable columns for them."""
        if first == "arrival" and self.moments.has_only_dates:
            return None
        came = self.moments.happened(second)
        began = came if came is None or first == "arrival" else self.moments.happened(first)
        if came is not None and began is not None:
            with suppress(ModelError):
                lag = self.between(first, second)
                return replace(lag, values=np.where(came & began, lag.values, 0), missing=~(came & began))
        return None

    def services(self, terms: Terms) -> Durations:
        """The service times: from their column, or else from their start and end."""
        columns = self.moments.columns
        if "service" not in columns:
            return self.plus(self.between("start", "end"), terms)
        written = self.column(columns["service"], lambda: self.between_if_shown("start", "end"))
        # A bare "duration" may be that of the whole visit, and a job's "walltime" the time that it asked for.
        clocked = self.between_if_shown("start", "end") if "duration" in columns else None
        if clocked and clocked.values.any() and not agree(written, clocked):
            whole = self.between_if_shown("arrival", "end")
            if self.of_jobs or (whole and agree(written, whole)):
                return clocked
        return self.plus(written, terms)


def unit_unknown(durations: Durations) -> ModelError:
    return ModelError(
        f"{durations.columns[0].title} does not say its unit; give it, as in --log-unit seconds or --log-unit minutes"
    )


def agree(first: Durations, second: Durations) -> bool:
    """Whether two lengths of time are nearly always the same, or in one proportion if a unit is not known."""
    both = (first.values > 0) & (second.values > 0)
    if not both.any():
        return False
    ratios = first.in_unit(second.unit)[both] / second.values[both]
    usual = 1 if first.unit and second.unit else np.median(ratios)
    return bool(np.mean(np.abs(ratios / usual - 1) < 0.02) > 0.9)


def _unit_by_clock(numbers: Floats, measured: Durations) -> str | None:
    both = (numbers > 0) & (measured.values > 0)
    if measured.unit is None or not both.any():
        return None
    seconds = np.median(measured.values[both] / numbers[both]) * names.SECONDS[measured.unit]
    return next((unit for unit, length in names.SECONDS.items() if 0.8 < seconds / length < 1.25), None)
