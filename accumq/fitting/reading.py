"""From a log and the user's choices to the customers to fit, and the time over which they were observed."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from accumq._arrays import Flags, Floats
from accumq.errors import ModelError
from accumq.fitting import checks, jobs, names
from accumq.fitting.arrivals import Arrivals, Stretches
from accumq.fitting.classes import class_labels
from accumq.fitting.durations import unit_unknown
from accumq.fitting.exposure import Exposure, calendar_exposure, elapsed_exposure
from accumq.fitting.filters import Window
from accumq.fitting.moments import Moments
from accumq.fitting.options import ReadingOptions
from accumq.fitting.remarks import Remarks
from accumq.fitting.rows import LogRows, read_rows
from accumq.fitting.selection import (
    NEGATIVE,
    NEVER_QUEUED,
    OVERLONG,
    STEPS,
    UNREADABLE,
    UNSERVED,
    RowSelection,
    not_matching,
)
from accumq.fitting.times import DAY
from accumq.model.units import SECONDS, unit_named

_NOBODY_SERVED = "no customer was served for a time above 0; check --service and the filters"


@dataclass(frozen=True)
class Observations:
    """What a log shows, with times in `time_unit`."""

    #: Everyone who passes the filters, served or not.
    arrivals: Arrivals
    class_names: list[str]
    #: The classes, service times (or NaN) and row numbers of the customers who count in the arrival rates.
    classes: NDArray[np.int64]
    services: Floats
    row_numbers: NDArray[np.int64]
    observed_time: float
    time_unit: str | None
    unserved_share: float
    columns: dict[str, str]
    #: How many rows the log has, how many were dropped for each reason, and the first row with each fault.
    rows: int
    dropped: dict[str, int]
    examples: dict[str, str]
    notes: list[str]
    warnings: list[str]


class Log:
    """A log that has been read. It can be observed several times, with other filters or over other days."""

    def __init__(self, source: Any, options: ReadingOptions) -> None:
        self.options, self._notes, self._warnings = options, list[str](), list[str]()
        self._rows = read_rows(source, options, self._notes, self._warnings)

    def observe(self, days: tuple[float, float] = (-math.inf, math.inf), **changes: Any) -> Observations:
        """From the start of one day up to that of another, counted as the log's clock counts them."""
        return _observe(self._rows, replace(self.options, **changes), days, [*self._notes], [*self._warnings])


def _observe(
    rows: LogRows, options: ReadingOptions, days: tuple[float, float], notes: list[str], warnings: list[str]
) -> Observations:
    local, durations, outcomes = rows.moments.local, rows.services, rows.outcomes
    selection = RowSelection(rows.table)
    population = _filter(rows, selection)
    selection.drop((local.values < days[0] * DAY) | (local.values >= days[1] * DAY), "held out for the back-test")
    filtered = selection.kept
    unserved = (durations.values == 0) & ~outcomes.instant & ~outcomes.unfinished
    if not any(column is rows.columns.get("outcome") for _, column in rows.tested):
        unserved |= outcomes.said_left
    if not np.any(selection.kept & ~unserved):
        raise ModelError(_NOBODY_SERVED)

    # Someone who left with no wait never queued.
    skipped = unserved & (not options.count_unserved)
    if options.keeps_leavers:
        skipped &= ~(outcomes.left & (rows.waits.in_queue != 0)) & ~outcomes.served
    exposure = _exposure(rows.moments, selection.kept & ~skipped, options.window)
    slots = exposure.slots(local.values)
    selection.drop(~exposure.chosen[slots], "outside the chosen hours and weekdays")
    selection.drop(exposure.observed[slots] == 0, "in hours when next to nobody is served")
    class_names, classes = _classes(rows, selection, notes, warnings)
    selection.drop(skipped, NEVER_QUEUED if options.keeps_leavers else UNSERVED)
    untimed = unserved | outcomes.unfinished
    selection.drop(np.isnan(durations.values) & ~untimed, UNREADABLE, fault=durations.columns)
    selection.drop((durations.values < 0) & ~untimed, NEGATIVE, fault=durations.columns)
    selection.refuse_if_mostly_faulty()

    kept = selection.kept
    services = np.where(untimed | (durations.values < 0), np.nan, durations.values)
    if not np.any(services[kept] > 0):
        raise ModelError(_NOBODY_SERVED)
    unit, arrival_scale, service_scale = _units(options, rows, services[kept], warnings)
    services *= service_scale
    notes += _period_notes(rows, kept, exposure, options.window, arrival_scale, unit)
    observed = exposure.observed[slots] > 0
    share = float(outcomes.left[population & observed].mean())
    Remarks(rows, selection, observed | np.isnan(local.values), services, service_scale, notes, warnings).add_all(
        0.0 if options.keeps_leavers else share
    )
    warnings += checks.arrival_warnings(local.values[kept], exposure, local.kind, options)
    arrivals = _arrivals(rows, filtered, exposure.stretches, class_names, classes, services, arrival_scale, unit)
    return Observations(
        arrivals, class_names, classes[kept], services[kept], rows.table.row_numbers[kept],
        exposure.total * arrival_scale, unit, share, _columns_in_use(rows),
        len(kept), selection.dropped, selection.examples, notes, warnings,
    )  # fmt: skip


def _filter(rows: LogRows, selection: RowSelection) -> Flags:
    """Drop what is no arrival or fails --where. The rows returned are those among which leavers are counted."""
    timed = rows.moments.local
    selection.drop(rows.table.overlong, OVERLONG, fault=())
    selection.drop(jobs.job_steps(rows.columns), STEPS)
    population = selection.kept & np.isfinite(timed.values)
    for condition, column in rows.tested:
        failing = ~condition.holds(column, rows.log_format)
        # A condition that picks the served customers must not hide how many others there were.
        if 2 * (failing & rows.outcomes.left).sum() <= failing.sum():
            population &= ~failing
        selection.drop(failing, not_matching(condition))
    columns = [rows.columns[role] for role in ("date", "arrival")[not timed.joined :]]
    selection.drop(np.isnan(timed.values), "with no readable arrival time", fault=columns)
    selection.refuse_if_mostly_faulty()
    return np.asarray(population)


def _classes(
    rows: LogRows, selection: RowSelection, notes: list[str], warnings: list[str]
) -> tuple[list[str], NDArray[np.int64]]:
    if (column := rows.columns.get("class")) is None:
        return ["all"], np.zeros(len(selection.kept), np.int64)
    class_names, classes = class_labels(column, notes, warnings)
    if not class_names:
        raise ModelError(f"{column.title} is empty; name another with --class, or give --one-class")
    selection.drop(classes < 0, "with no class", fault=[column])
    return class_names, classes


def _columns_in_use(rows: LogRows) -> dict[str, str]:
    roles = ["class", *["date"] * rows.moments.local.joined, "arrival"]
    roles += ["service"] if rows.services.columns[0] is rows.columns.get("service") else ["start", "end"]
    return {role: rows.titles[role] for role in (*roles, "wait", "outcome", "queue entry") if role in rows.titles}


def _arrivals(
    rows: LogRows,
    filtered: Flags,
    stretches: Stretches,
    class_names: list[str],
    classes: NDArray[np.int64],
    services: Floats,
    scale: float,
    unit: str | None,
) -> Arrivals:
    """Those of the `filtered` rows who joined the queue while the log was observing."""
    joined = rows.moments.steady + rows.waits.before_queue
    stretch = stretches.holding(joined)
    order = np.flatnonzero(filtered & (stretch >= 0))
    order = order[np.argsort(joined[order], kind="stable")]
    origin, served = stretches.starts[0], rows.outcomes.served[order]
    clock = joined[order] + (stretches.clock - stretches.starts)[stretch[order]]
    if rows.moments.local.kind == "elapsed" and (known := unit_named(unit)):  # the time 0 is taken for a midnight
        seconds = scale * SECONDS[known]
        clock, stretches = joined[order] * seconds, replace(stretches, clock=stretches.starts * seconds)
    return Arrivals(
        class_names=class_names,
        classes=classes[order],
        times=(joined[order] - origin) * scale,
        clock=clock,
        clock_kind=rows.moments.local.kind,
        waits=rows.waits.in_queue[order] * scale,
        served=served,
        left=rows.outcomes.left[order],
        services=np.where(served, services[order], np.nan),
        row_numbers=rows.table.row_numbers[order],
        stretches=Stretches((stretches.starts - origin) * scale, (stretches.ends - origin) * scale, stretches.clock),
        time_unit=unit,
        wait_doubt=rows.waits.doubt,
    )


def _exposure(moments: Moments, kept: Flags, window: Window) -> Exposure:
    arrivals = moments.local
    if window.weekdays and arrivals.kind != "calendar":
        raise ModelError("--weekdays needs dates, and the arrival times have none; name their column with --date")
    if arrivals.kind != "elapsed":
        return calendar_exposure(arrivals.values[kept], window, moments.runs)
    if window.hours:
        raise ModelError("--hours needs times of day, and the arrival times are plain numbers; use --where instead")
    return elapsed_exposure(arrivals.values[kept])


def _units(
    options: ReadingOptions, rows: LogRows, services: Floats, warnings: list[str]
) -> tuple[str | None, float, float]:
    """The model's time unit, and the factors that bring arrival and service times to it."""
    arrival, durations = rows.columns["arrival"], rows.services
    arrival_unit, service_unit = rows.arrival_unit, durations.unit
    if service_unit is None and rows.moments.local.kind != "elapsed":
        raise unit_unknown(durations)
    if arrival_unit is None and not durations.native:
        raise ModelError(f"{arrival.title} does not say its unit; give it, as in --log-unit minutes")
    if (arrival_unit is None) != (service_unit is None):
        silent = arrival if arrival_unit is None else durations.columns[0]
        arrival_unit = service_unit = arrival_unit or service_unit
        warnings.append(
            f"{silent.title} does not say its unit, and is taken to be in {service_unit}; --log-unit gives it"
        )
    if arrival_unit is None or service_unit is None:
        return options.time_unit, 1.0, 1.0
    unit = options.time_unit or service_unit
    if not options.time_unit and not durations.native:
        mean = services[services > 0].mean()
        unit = "seconds" if mean < 60 else "minutes" if mean < 4 * 3600 else "hours" if mean < 3 * DAY else "days"
    return unit, names.SECONDS[arrival_unit] / names.SECONDS[unit], names.SECONDS[service_unit] / names.SECONDS[unit]


def _period_notes(
    rows: LogRows, kept: Flags, exposure: Exposure, window: Window, scale: float, unit: str | None
) -> list[str]:
    arrivals = rows.moments.local

    def length(time: float) -> str:
        if arrivals.kind == "elapsed":
            return f"{time * scale:,.6g} {unit or 'time units'}"
        return f"{time / 3600:,.6g} hours"

    period = f"Observed for {length(exposure.total)}"
    if arrivals.kind != "elapsed":
        days = np.unique((exposure.origin + np.flatnonzero(exposure.observed) * exposure.slot) // DAY)
        period += f" on {len(days):,} day{'s' * (len(days) > 1)}"
        if arrivals.kind == "calendar":
            period += f", {' to '.join(dict.fromkeys(map(checks.date_text, days[[0, -1]])))}"
    notes = [period + (f": {window}." if str(window) else ".")]
    if exposure.closed_hours:
        notes.append(f"Taken as closed, since next to nobody arrives: {exposure.closed_hours}.")
    if exposure.silent:
        notes.append(
            f"Left out as closed or not recorded: {length(exposure.silent)} in long stretches with no arrival."
        )
    if (
        rows.moments.zoned
        and not rows.log_format.time_zone
        and np.array_equal(arrivals.universal[kept], arrivals.values[kept])
    ):
        notes.append("Hours and days are those of UTC; --time-zone gives local ones.")
    return notes
