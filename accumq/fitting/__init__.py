"""From a log of customers to a model.

`sheets` and `table` find the cells, and `roles` the columns, by the names in `vocabulary` and a `sample` of the values.
`rows` reads each row's `moments`, `durations`, `outcomes` and `waits`. `reading` keeps or drops the rows, with
`exposure` for the time observed, and gives the `arrivals`. `estimates` builds the model from `families`.
"""

import os
import warnings
from collections.abc import Iterable
from typing import Any

from accumq._arithmetic import own_arithmetic
from accumq.fitting import estimates, families
from accumq.fitting.filters import entries
from accumq.fitting.options import reading_options
from accumq.fitting.reading import observe
from accumq.fitting.result import Fit
from accumq.model.fields import keyword, whole_number, within
from accumq.model.servers import MAX_SERVERS

__all__ = ["Fit", "fit"]


@own_arithmetic
def fit(
    log: Any,
    *,
    class_column: str | None = None,
    one_class: bool = False,
    arrival: str | None = None,
    date: str | None = None,
    service: str | None = None,
    start: str | None = None,
    end: str | None = None,
    wait: str | None = None,
    outcome: str | None = None,
    left: str | Iterable[str] | None = None,
    where: str | Iterable[str] = (),
    hours: str | Iterable[str] | None = None,
    weekdays: str | Iterable[str] | None = None,
    count_unserved: bool = False,
    service_type: str = "auto",
    discipline: str = "accumulating",
    servers: int = 1,
    order: str | Iterable[str] | None = None,
    time_unit: str | None = None,
    log_unit: str | None = None,
    date_format: str | None = None,
    time_zone: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Fit:
    """Fit a model to a log with one row for each customer: a text file, a workbook or a DataFrame.

    Columns with obvious names are found unaided. The keywords are the options of `accumq fit`, which docs/fit.md
    describes, as in `fit("calls.csv", where="outcome=served", hours="8-12", weekdays="mon-fri").model`.
    Each assumption of the model that the log breaks raises a UserWarning.
    """
    options = reading_options(
        class_column=class_column, one_class=one_class, arrival=arrival, date=date, service=service, start=start,
        end=end, wait=wait, outcome=outcome, left=left, where=where, hours=hours, weekdays=weekdays,
        count_unserved=count_unserved, time_unit=time_unit, log_unit=log_unit, date_format=date_format,
        time_zone=time_zone, decimal=decimal, sheet=sheet, encoding=encoding,
    )  # fmt: skip
    service_type = keyword(service_type, "--service-type", families.CHOICES)
    discipline = keyword(discipline, "--discipline", estimates.DISCIPLINES)
    servers = whole_number(servers, "--servers", most=MAX_SERVERS)
    source = os.fspath(log) if isinstance(log, str | os.PathLike) else "the log"
    with within(source):
        seen = observe(log, options)
        result = estimates.estimate(seen, os.path.basename(source), service_type, discipline, servers, entries(order))
    for message in result.warnings:
        warnings.warn(message, stacklevel=3)
    return result
