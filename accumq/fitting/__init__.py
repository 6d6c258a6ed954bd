"""From a log of customers to a model.

`sheets` and `table` find the cells, `names` the columns, and `numbers`, `dates` and `times` their values. `reading`
keeps or drops each row, with `exposure` for the time observed. `estimates` builds the model from `families`.
"""

import os
import warnings
from collections.abc import Iterable
from typing import Any

from accumq._arithmetic import own_arithmetic
from accumq.errors import ModelError
from accumq.fitting import estimates, families, names, times
from accumq.fitting.filters import Condition, Window, entries
from accumq.fitting.reading import ReadingOptions, observe
from accumq.fitting.result import Fit
from accumq.model.fields import keyword, whole_number, within
from accumq.model.servers import MAX_SERVERS

__all__ = ["Fit", "fit"]

_DECIMAL_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}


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
    """Fit a model to a log with one row for each customer: a CSV, TSV or xlsx file, or a DataFrame.

    Columns with obvious names are found unaided. The keywords are the options of `accumq fit`, which docs/fit.md
    describes, as in `fit("calls.csv", where="outcome=served", hours="8-12", weekdays="mon-fri").model`.
    Each assumption of the model that the log breaks raises a UserWarning.
    """
    if service is not None and (start is not None or end is not None):
        raise ModelError("give either --service, or --start and --end; not both")
    if one_class and class_column is not None:
        raise ModelError("--class and --one-class exclude each other; keep one")
    given = {"class": class_column, "arrival": arrival, "date": date, "service": service, "start": start, "end": end}
    options = ReadingOptions(
        columns={role: str(name) for role, name in given.items() if name is not None},
        one_class=one_class,
        conditions=[Condition.parse(text) for text in ([where] if isinstance(where, str) else where or ())],
        window=Window.parse(hours, weekdays),
        count_unserved=count_unserved,
        log_format=times.LogFormat(
            date_format and keyword(date_format, "--date-format", times.FORMATS),
            decimal and _DECIMAL_MARKS[keyword(decimal, "--decimal", _DECIMAL_MARKS)],
            time_zone,
        ),
        log_unit=_unit(log_unit, "--log-unit"),
        time_unit=_unit(time_unit, "--time-unit"),
        sheet=sheet,
        encoding=encoding,
    )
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


def _unit(word: str | None, option: str) -> str | None:
    return None if word is None else names.unit_of_word(str(word)) or keyword(word, option, names.SECONDS)
