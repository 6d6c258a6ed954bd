"""From a log and the user's choices to the customers to fit, and the time over which they were observed."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from accumq._arrays import Floats
from accumq.errors import ModelError
from accumq.fitting import checks, customers, names
from accumq.fitting.customers import Durations, RowSelection
from accumq.fitting.exposure import Exposure, calendar_exposure, elapsed_exposure
from accumq.fitting.filters import Condition, Flags, Window
from accumq.fitting.sheets import open_sheets
from accumq.fitting.table import Column, LogTable, find_layout, read_table
from accumq.fitting.times import DAY, LogFormat, Times, in_zone
from accumq.model.fields import shown

#: From this share on, customers who leave and rows that cannot be read earn a warning.
MANY = 0.05
_NOBODY_SERVED = "no customer was served for a time above 0; check --service and the filters"


@dataclass(frozen=True)
class ReadingOptions:
    """The user's choices of how to read the log, checked."""

    columns: Mapping[str, str]
    one_class: bool
    conditions: Sequence[Condition]
    window: Window
    count_unserved: bool
    log_format: LogFormat
    log_unit: str | None
    time_unit: str | None
    sheet: str | None
    encoding: str | None


@dataclass(frozen=True)
class Observations:
    """The customers in use, with times in `time_unit`. A service time of 0 marks one who left unserved."""

    class_names: list[str]
    classes: NDArray[np.int64]
    services: Floats
    row_numbers: NDArray[np.int64]
    observed_time: float
    time_unit: str | None
    unserved_share: float
    columns: dict[str, str]
    selection: RowSelection
    notes: list[str]
    warnings: list[str]


def observe(log: Any, options: ReadingOptions) -> Observations:
    notes: list[str] = []
    warnings: list[str] = []
    table, columns, tested = _read(log, options, notes)
    selection = RowSelection(table)
    selection.drop(table.overlong, "with more cells than the header", fault=())
    arrivals = customers.arrival_times(columns, options.log_format)
    if options.log_format.time_zone:
        arrivals = in_zone(arrivals, options.log_format.time_zone)
    durations = customers.service_times(columns, options.log_format, options.log_unit, notes)
    used: dict[str, Column] = {role: columns[role] for role in ("class", "date", "arrival") if role in columns}
    if not arrivals.joined:
        used.pop("date", None)
    unserved = durations.values == 0
    if "outcome" in columns and not any(column is columns["outcome"] for _, column in tested):
        unserved |= customers.left_unserved(columns["outcome"])

    # A condition that picks the served customers must not hide how many others there were.
    left = unserved | (customers.left_unserved(columns["outcome"]) if "outcome" in columns else False)
    population = selection.kept & np.isfinite(arrivals.values)
    for condition, column in tested:
        failing = ~condition.holds(column, options.log_format)
        if 2 * (failing & left).sum() <= failing.sum():
            population &= ~failing
        selection.drop(failing, f"not matching {condition}")
    timed = [column for role, column in used.items() if role != "class"]
    selection.drop(np.isnan(arrivals.values), "with no readable arrival time", fault=timed)
    _refuse_if_mostly_unread(selection)

    if not np.any(selection.kept & ~unserved):
        raise ModelError(_NOBODY_SERVED)
    exposure = _exposure(arrivals, selection.kept & (options.count_unserved | ~unserved), options.window)
    slots = exposure.slots(arrivals.values)
    selection.drop(~exposure.chosen[slots], "outside the chosen hours and weekdays")
    selection.drop(exposure.observed[slots] == 0, "in hours when next to nobody is served")
    population &= exposure.observed[slots] > 0
    class_names, classes = ["all"], np.zeros(len(slots), np.int64)
    if "class" in columns:
        class_names, classes = customers.class_labels(columns["class"], notes, warnings)
        if not class_names:
            raise ModelError(f"{columns['class'].title} is empty; name another with --class, or give --one-class")
        selection.drop(classes < 0, "with no class", fault=[columns["class"]])
    if not options.count_unserved:
        selection.drop(unserved, "unserved, or with a service time of 0 or none")
    selection.drop(np.isnan(durations.values) & ~unserved, "with no readable service time", fault=durations.columns)
    selection.drop((durations.values < 0) & ~unserved, "with a negative service time", fault=durations.columns)
    _refuse_if_mostly_unread(selection)

    kept = selection.kept
    services = np.where(unserved, 0, durations.values)[kept]
    if not services.any():
        raise ModelError(_NOBODY_SERVED)
    unit, arrival_scale, service_scale = _units(options, columns["arrival"], arrivals, durations, services, warnings)
    notes += _period_notes(arrivals, kept, exposure, options, arrival_scale, unit)
    share = float(left[population].mean())
    warnings += _row_warnings(selection, share, counted=bool(left[kept].any()))
    warnings += checks.arrival_warnings(arrivals.values[kept], exposure, arrivals.kind)
    used |= dict(zip(["service"] if "service" in columns else ["start", "end"], durations.columns, strict=True))
    return Observations(
        class_names, classes[kept], services * service_scale, table.row_numbers[kept], exposure.total * arrival_scale,
        unit, share, {role: column.name for role, column in used.items()}, selection, notes, warnings,
    )  # fmt: skip


def _read(
    log: Any, options: ReadingOptions, notes: list[str]
) -> tuple[LogTable, dict[str, Column], list[tuple[Condition, Column]]]:
    """The table, its column for each role, and the column that each condition tests."""
    with ExitStack() as stack:
        sheets = open_sheets(log, options.sheet, options.encoding, stack)
        layout = find_layout(sheets, [*options.columns.values(), *(c.column for c in options.conditions)])
        roles = names.assign_roles(layout.header, layout.sample, options.columns, options.one_class)
        if "service" in roles and (layout.units[roles["service"]] or options.log_unit):
            # Beside a duration, the start and end serve only to tell its unit.
            roles = {role: position for role, position in roles.items() if not role.startswith(("start", "end"))}
        tested = [names.position(condition.column, layout.header, "--where") for condition in options.conditions]
        table = read_table(layout, {*roles.values(), *tested})
    if not options.one_class and "class" not in options.columns:
        others = [i for group in names.candidates("class", layout.header) for i in group if i != roles.get("class")]
        if "class" not in roles:
            notes.append("No column looks like a class, so all customers are in one; --class names a column.")
        elif others:
            notes.append(f"The column {shown(layout.header[others[0]])} could also be the class; --class chooses.")
    columns = {role: table.columns[position] for role, position in roles.items()}
    return table, columns, [(c, table.columns[i]) for c, i in zip(options.conditions, tested, strict=True)]


def _refuse_if_mostly_unread(selection: RowSelection) -> None:
    if sum(selection.dropped[reason] for reason in selection.examples) > selection.kept.sum():
        faults = "; ".join(map(selection.describe, selection.examples))
        raise ModelError(
            f"most rows cannot be used: {faults}. Mend them, name other columns, or skip them with --where"
        )


def _exposure(arrivals: Times, kept: Flags, window: Window) -> Exposure:
    if window.weekdays and arrivals.kind != "calendar":
        raise ModelError("--weekdays needs dates, and the arrival times have none; name their column with --date")
    if arrivals.kind != "elapsed":
        return calendar_exposure(arrivals.values[kept], window)
    if window.hours:
        raise ModelError("--hours needs times of day, and the arrival times are plain numbers; use --where instead")
    return elapsed_exposure(arrivals.values[kept])


def _units(
    options: ReadingOptions,
    arrival: Column,
    arrivals: Times,
    durations: Durations,
    services: Floats,
    warnings: list[str],
) -> tuple[str | None, float, float]:
    """The model's time unit, and the factors that bring arrival and service times to it."""
    arrival_unit = (arrival.unit or options.log_unit) if arrivals.kind == "elapsed" else "seconds"
    service_unit = durations.unit
    if service_unit is None and arrivals.kind != "elapsed":
        raise ModelError(
            f"{durations.columns[0].title} does not say its unit; give it, as in --log-unit seconds or "
            "--log-unit minutes"
        )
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
    arrivals: Times, kept: Flags, exposure: Exposure, options: ReadingOptions, scale: float, unit: str | None
) -> list[str]:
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
    notes = [period + (f": {options.window}." if str(options.window) else ".")]
    if exposure.closed_hours:
        notes.append(f"Taken as closed, since next to nobody arrives: {exposure.closed_hours}.")
    if exposure.silent:
        notes.append(
            f"Left out as closed or not recorded: {length(exposure.silent)} in long stretches with no arrival."
        )
    if (
        arrivals.offsets is not None
        and not options.log_format.time_zone
        and not np.nan_to_num(arrivals.offsets[kept]).any()
    ):
        notes.append("Hours and days are those of UTC; --time-zone gives local ones.")
    return notes


def _row_warnings(selection: RowSelection, unserved_share: float, counted: bool) -> list[str]:
    found = []
    if unserved_share >= MANY:
        effect = (
            "they count as arrivals here, so the model's waits are those if all had stayed"
            if counted
            else "the rates leave them out, so demand is higher than the model's; --count-unserved counts them"
        )
        found.append(f"{unserved_share:.0%} of the customers left unserved, but in the model nobody leaves: {effect}")
    faulty = sum(selection.dropped[reason] for reason in selection.examples)
    if faulty >= MANY * (faulty + selection.kept.sum()):
        found.append(f"{faulty:,} rows are dropped as faulty; if they were customers, the arrival rates are too low")
    return found
