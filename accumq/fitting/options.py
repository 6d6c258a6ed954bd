"""The user's choices of how to read a log."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from accumq.errors import ModelError
from accumq.fitting import names
from accumq.fitting.filters import Condition, Window, entries
from accumq.fitting.times import FORMATS, LogFormat
from accumq.model.fields import keyword

_DECIMAL_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}


@dataclass(frozen=True)
class ReadingOptions:
    #: The columns that the user named, by their roles.
    columns: Mapping[str, str]
    one_class: bool
    #: The outcomes of those who left, if the user listed them.
    left_values: Sequence[str]
    conditions: Sequence[Condition]
    window: Window
    count_unserved: bool
    log_format: LogFormat
    log_unit: str | None
    time_unit: str | None
    sheet: str | None
    encoding: str | None
    #: Whether those who left after waiting count as arrivals, for a model in which customers leave.
    keeps_leavers: bool = False
    #: Whether the model has periods, so that the rate may vary by the hour, and by the weekday.
    by_hour: bool = False
    by_weekday: bool = False


def reading_options(
    *,
    class_column: str | None = None,
    one_class: bool = False,
    left: str | Iterable[str] | None = None,
    where: str | Iterable[str] = (),
    hours: str | Iterable[str] | None = None,
    weekdays: str | Iterable[str] | None = None,
    count_unserved: bool = False,
    time_unit: str | None = None,
    log_unit: str | None = None,
    date_format: str | None = None,
    time_zone: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    **columns: str | None,
) -> ReadingOptions:
    """Check those keywords of `fit` that say how to read the log. `columns` are `arrival`, `service` and the like."""
    for role in columns.keys() - {"arrival", "date", "service", "start", "end", "wait", "outcome"}:
        raise TypeError(f"unexpected keyword argument {role!r}")
    given = {role: str(name) for role, name in ({"class": class_column} | columns).items() if name is not None}
    if "service" in given and given.keys() & {"start", "end"}:
        raise ModelError("give either --service, or --start and --end; not both")
    if one_class and "class" in given:
        raise ModelError("--class and --one-class exclude each other; keep one")
    return ReadingOptions(
        columns=given,
        one_class=one_class,
        left_values=entries(left),
        conditions=[Condition.parse(text) for text in ([where] if isinstance(where, str) else where or ())],
        window=Window.parse(hours, weekdays),
        count_unserved=count_unserved,
        log_format=LogFormat(
            date_format and keyword(date_format, "--date-format", FORMATS),
            decimal and _DECIMAL_MARKS[keyword(decimal, "--decimal", _DECIMAL_MARKS)],
            time_zone,
        ),
        log_unit=_unit(log_unit, "--log-unit"),
        time_unit=_unit(time_unit, "--time-unit"),
        sheet=sheet,
        encoding=encoding,
    )


def _unit(word: str | None, option: str) -> str | None:
    return None if word is None else names.unit_of_word(str(word)) or keyword(word, option, names.SECONDS)
