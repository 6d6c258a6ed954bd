"""What `fit` and `backtest` share: the log, and the options that say how to read it."""

import sys
from dataclasses import dataclass
from typing import Annotated, Any

import typer

from accumq.cli.options import option

LogFile = Annotated[
    str, typer.Argument(metavar="LOG", help="CSV, a workbook, sacct output or SWF; - for standard input.")
]


@dataclass(frozen=True)
class LogOptions:
    """Each is the keyword of the same name in Python."""

    class_column: Annotated[str | None, option("COLUMN", "The customer's class.", "--class")] = None
    one_class: Annotated[bool, typer.Option("--one-class", help="Put all customers in one class.")] = False
    arrival: Annotated[str | None, option("COLUMN", "The time of arrival.")] = None
    date: Annotated[str | None, option("COLUMN", "The date, if the arrival is only a time of day.")] = None
    service: Annotated[str | None, option("COLUMN", "The length of the service, or a sum such as talk+wrap.")] = None
    start: Annotated[str | None, option("COLUMN", "When service began, with --end in place of --service.")] = None
    end: Annotated[str | None, option("COLUMN", "When service ended.")] = None
    wait: Annotated[str | None, option("COLUMN", "The time in the queue, until service or leaving.")] = None
    outcome: Annotated[str | None, option("COLUMN", "Whether the customer was served or left.")] = None
    left: Annotated[list[str] | None, option("VALUES", "The outcomes of those who left, as in DNW,LWBS.")] = None
    where: Annotated[
        list[str] | None, option("CONDITION", "Keep only such rows: outcome=served, 'type!=a,b', 'date>=2024-03-01'.")
    ] = None
    hours: Annotated[list[str] | None, option("RANGES", "Hours of the day, such as 8-12 or 22:30-6.")] = None
    weekdays: Annotated[list[str] | None, option("DAYS", "Days of the week, such as mon-fri or sat,sun.")] = None
    log_unit: Annotated[str | None, option("UNIT", "The unit of plain numbers whose column does not say it.")] = None
    date_format: Annotated[
        str | None,
        option("FORMAT", "dmy, mdy or ymd; for times that are numbers, serial, serial-1904, unix or elapsed."),
    ] = None
    time_zone: Annotated[
        str | None, option("ZONE", "The local clock, as in Europe/Paris, for UTC times and clock changes.")
    ] = None
    decimal: Annotated[str | None, option("MARK", "The decimal mark: point or comma.")] = None
    sheet: Annotated[str | None, option("NAME", "The sheet of a workbook.")] = None
    encoding: Annotated[str | None, option("NAME", "A code page such as cp1251 or gbk.")] = None


def opened(log: str) -> Any:
    return sys.stdin.buffer if log == "-" else log
