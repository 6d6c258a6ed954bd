"""`accumq fit`"""

import sys
from typing import Annotated

import typer

from accumq.cli import options
from accumq.cli.choices import FITTED_DISCIPLINES
from accumq.cli.destination import is_same_file
from accumq.cli.options import option
from accumq.cli.output import print_csv, print_json, print_tables, say
from accumq.errors import ModelError


def command(
    log: Annotated[
        str,
        typer.Argument(metavar="LOG", help="CSV, a workbook, sacct output or SWF; - for standard input."),
    ],
    output: Annotated[
        str | None, option("FILE", "Write the model here, and print a summary.", "--output", "-o")
    ] = None,
    class_column: Annotated[str | None, option("COLUMN", "The customer's class.", "--class")] = None,
    one_class: Annotated[bool, typer.Option("--one-class", help="Put all customers in one class.")] = False,
    arrival: Annotated[str | None, option("COLUMN", "The time of arrival.")] = None,
    date: Annotated[str | None, option("COLUMN", "The date, if the arrival is only a time of day.")] = None,
    service: Annotated[str | None, option("COLUMN", "The length of the service, or a sum such as talk+wrap.")] = None,
    start: Annotated[str | None, option("COLUMN", "When service began, with --end in place of --service.")] = None,
    end: Annotated[str | None, option("COLUMN", "When service ended.")] = None,
    wait: Annotated[str | None, option("COLUMN", "The time in the queue, until service or leaving.")] = None,
    outcome: Annotated[str | None, option("COLUMN", "Whether the customer was served or left.")] = None,
    left: Annotated[list[str] | None, option("VALUES", "The outcomes of those who left, as in DNW,LWBS.")] = None,
    where: Annotated[
        list[str] | None, option("CONDITION", "Keep only such rows: outcome=served, 'type!=a,b', 'date>=2024-03-01'.")
    ] = None,
    hours: Annotated[list[str] | None, option("RANGES", "Hours of the day, such as 8-12 or 22:30-6.")] = None,
    weekdays: Annotated[list[str] | None, option("DAYS", "Days of the week, such as mon-fri or sat,sun.")] = None,
    count_unserved: Annotated[
        bool, typer.Option("--count-unserved", help="Count customers who left unserved in the arrival rates.")
    ] = False,
    service_type: Annotated[
        str,
        option(
            "TYPE",
            "auto (the default) picks the best. Or a type such as gamma; empirical, to keep the samples; "
            "or common-exponential, with which several servers are solved exactly.",
        ),
    ] = "auto",
    discipline: Annotated[str, option("NAME", f"{FITTED_DISCIPLINES}.  [default: accumulating]")] = "accumulating",
    servers: Annotated[int, option("N", "The number of servers.")] = 1,
    order: Annotated[list[str] | None, option("CLASSES", "List these classes first, as in high,low.")] = None,
    time_unit: Annotated[str | None, option("UNIT", "The model's unit: seconds, minutes, hours or days.")] = None,
    log_unit: Annotated[str | None, option("UNIT", "The unit of plain numbers whose column does not say it.")] = None,
    date_format: Annotated[
        str | None,
        option("FORMAT", "dmy, mdy or ymd; for times that are numbers, serial, serial-1904, unix or elapsed."),
    ] = None,
    time_zone: Annotated[
        str | None, option("ZONE", "The local clock, as in Europe/Paris, for UTC times and clock changes.")
    ] = None,
    decimal: Annotated[str | None, option("MARK", "The decimal mark: point or comma.")] = None,
    sheet: Annotated[str | None, option("NAME", "The sheet of a workbook.")] = None,
    encoding: Annotated[str | None, option("NAME", "A code page such as cp1251 or gbk.")] = None,
    as_json: options.Json = False,
    as_csv: options.Csv = False,
) -> None:
    """A commented model file from a log of customers. Columns with obvious names are found unaided."""
    from accumq.fitting import fit
    from accumq.fitting.result import FitView

    form = options.output_format(as_json, as_csv)
    if output and is_same_file(output, log):
        raise ModelError("--output is the log itself, which would be lost; name another file")
    result = fit(
        sys.stdin.buffer if log == "-" else log,
        class_column=class_column, one_class=one_class, arrival=arrival, date=date, service=service, start=start,
        end=end, wait=wait, outcome=outcome, left=left, where=where or (), hours=hours, weekdays=weekdays,
        count_unserved=count_unserved, service_type=service_type, discipline=discipline, servers=servers, order=order,
        time_unit=time_unit, log_unit=log_unit, date_format=date_format, time_zone=time_zone, decimal=decimal,
        sheet=sheet, encoding=encoding,
    )  # fmt: skip
    if output:
        result.save(output)
    view = FitView(result)
    if form == "json":
        print_json(result.to_dict())
    elif form == "csv":
        print_csv(view.rows())
    elif output:
        print_tables(view.lines(), view.tables())
    else:
        # A model file is UTF-8 whatever the terminal's encoding is.
        sys.stdout.flush()
        sys.stdout.buffer.write(result.to_toml().encode())
        sys.stdout.buffer.flush()
    if result.dropped and (form == "csv" or (form == "table" and not output and not sys.stdout.isatty())):
        say("dropped rows: " + "; ".join(f"{count:,} {reason}" for reason, count in result.dropped.items()))
