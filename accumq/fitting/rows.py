"""From a file to what each of its rows says, before any row is dropped."""

from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from accumq.errors import ModelError
from accumq.fitting import names, vocabulary
from accumq.fitting.durations import DurationReader, Durations
from accumq.fitting.filters import Condition
from accumq.fitting.moments import Moments
from accumq.fitting.options import ReadingOptions
from accumq.fitting.outcomes import Outcomes, read_outcomes
from accumq.fitting.roles import Roles, assign_roles, named_columns
from accumq.fitting.sample import column_samples
from accumq.fitting.sheets import open_sheets
from accumq.fitting.table import Column, LogTable, find_layout, is_footer, read_table, with_row_of_units
from accumq.fitting.times import LogFormat
from accumq.fitting.waits import Waits, read_waits
from accumq.model.fields import shown


@dataclass(frozen=True)
class LogRows:
    table: LogTable
    columns: dict[str, Column]
    #: The name of each role's column, or of its sum of columns.
    titles: dict[str, str]
    #: The conditions of --where, each with its column.
    tested: list[tuple[Condition, Column]]
    of_jobs: bool
    log_format: LogFormat
    moments: Moments
    reader: DurationReader
    services: Durations
    outcomes: Outcomes
    waits: Waits
    #: The unit of the arrival times, or None if they are plain numbers that do not say it.
    arrival_unit: str | None


def read_rows(log: Any, options: ReadingOptions, notes: list[str], warnings: list[str]) -> LogRows:
    table, roles, tested, log_format = _read_columns(log, options, notes)
    columns = {role: table.columns[position] for role, position in roles.columns.items()}
    terms = {role: [(sign, table.columns[i]) for sign, i in listed] for role, listed in roles.terms.items()}
    moments = Moments(columns, log_format)
    reader = DurationReader(moments, log_format.decimal, options.log_unit, roles.of_jobs, notes)
    services = reader.services(terms.get("service") or terms.get("end", []))
    outcomes = read_outcomes(
        columns.get("outcome"), services, moments,
        of_jobs=roles.of_jobs, chosen="outcome" in options.columns, left_values=options.left_values, warnings=warnings,
    )  # fmt: skip
    unit = (columns["arrival"].unit or options.log_unit) if moments.local.kind == "elapsed" else "seconds"
    waits = read_waits(
        reader, terms.get("wait", []), outcomes, services, unit or services.unit, chosen="wait" in options.columns
    )
    if waits.doubt:
        del columns["wait"]
    waits = replace(waits, doubt=waits.doubt or roles.doubts.get("wait"))
    titles = {
        role: column.name + "".join(f"{'+' if sign > 0 else ' - '}{term.name}" for sign, term in terms.get(role, ()))
        for role, column in columns.items()
    }
    return LogRows(
        table, columns, titles, tested, roles.of_jobs, log_format, moments, reader, services, outcomes, waits, unit
    )


def _read_columns(
    log: Any, options: ReadingOptions, notes: list[str]
) -> tuple[LogTable, Roles, list[tuple[Condition, Column]], LogFormat]:
    named = [*named_columns(options.columns), *(condition.column for condition in options.conditions)]
    with ExitStack() as stack:
        sheets = open_sheets(log, options.sheet, options.encoding, stack)
        layout = find_layout(sheets, partial(vocabulary.header_score, named=named), least=2)
        if layout is None:
            raise ModelError("the log is empty; it needs a header row, then one row for each customer")
        layout = with_row_of_units(layout)
        zone = options.log_format.time_zone or layout.sheet.time_zone
        log_format = replace(options.log_format, time_zone=zone, from_1904=layout.sheet.from_1904)
        roles = assign_roles(column_samples(layout, log_format), options.columns, options.one_class)
        tested = [names.position(condition.column, layout.header, "--where") for condition in options.conditions]
        spare = roles.other_classes if roles.of_jobs else []
        table = read_table(layout, {*roles.taken, *tested, *spare}, is_footer)
    if roles.of_jobs and "class" in roles.columns.keys() - options.columns.keys():
        _pick_job_class(roles, table)
    if not options.one_class and "class" not in options.columns:
        notes += _class_notes(roles, layout.header)
    return table, roles, [(c, table.columns[i]) for c, i in zip(options.conditions, tested, strict=True)], log_format


def _pick_job_class(roles: Roles, table: LogTable) -> None:
    """Many sites give all jobs one QOS, or none, and tell them apart by their partition."""
    ranked = [roles.columns.pop("class"), *roles.other_classes]
    counts = {position: len({*map(names.folded, table.columns[position].cells)} - {""}) for position in ranked}
    varied = [position for position in ranked if counts[position] > 1]
    if chosen := varied or [position for position in ranked if counts[position]]:
        roles.columns["class"] = chosen[0]
    roles.other_classes = varied[1:]


def _class_notes(roles: Roles, header: list[str]) -> list[str]:
    other = next((shown(header[position]) for position in roles.other_classes), None)
    if "class" in roles.columns:
        return [f"The column {other} could also be the class; --class chooses."] if other else []
    example = f", such as {other}" if other else ""
    return [f"No column looks like a class, so all customers are in one; --class names a column{example}."]
