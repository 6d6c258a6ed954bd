"""Units of time, and durations as numbers of them. A bare cast would keep a duration's ticks and drop its unit."""

import datetime
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from accumq.errors import ModelError

#: Each unit's length in nanoseconds, and its short forms. Months and years have no fixed length.
_UNITS = {
    "nanoseconds": (1, "ns nsec"),
    "microseconds": (10**3, "us μs usec"),
    "milliseconds": (10**6, "ms msec millis"),
    "seconds": (10**9, "s sec secs"),
    "minutes": (60 * 10**9, "min mins"),
    "hours": (3600 * 10**9, "h hr hrs"),
    "days": (86400 * 10**9, "d"),
    "weeks": (7 * 86400 * 10**9, "wk wks"),
}
SECONDS = {unit: length / 10**9 for unit, (length, _) in _UNITS.items()}
#: The unit that each word names.
WORDS = {word: unit for unit, (_, short) in _UNITS.items() for word in (unit, unit[:-1], *short.split())}

_NO_UNIT = (
    "{} is a duration, and there is no unit to convert it to; give a plain number. Durations are taken for the times "
    'of a model whose time_unit is a unit such as "minutes", and in its tables, but not by a typed constructor'
)


def unit_named(text: str | None) -> str | None:
    """The unit that a model's `time_unit` names, if it names one."""
    return WORDS.get((text or "").casefold().strip("()[]. "))


def without_units(values: Any, what: str, unit: str | None = None) -> Any:
    """A value, or a list or array of them, with each duration as a number of `unit`. Anything else is left as it is.

    A date is refused, and so is a duration if there is no unit.
    """
    if isinstance(values, float | int | str | bytes | range):
        return values
    if isinstance(values, datetime.timedelta):
        return values / datetime.timedelta(microseconds=1) * 1000 / _nanoseconds(unit, what)
    if isinstance(values, datetime.date | datetime.time):
        if unit and values != values:  # pandas' missing duration is a date
            return math.nan
        raise _date_refused(what)
    if not isinstance(values, Sequence) and not hasattr(values, "__array__"):
        return values
    try:
        array = np.asarray(values)
    except (TypeError, ValueError):
        return values
    if array.dtype.kind in "biufc":
        return values
    if isinstance(values, Sequence):  # one by one, since NumPy gives a number the unit of a duration beside it
        return [without_units(value, what, unit) for value in values]
    if array.dtype.kind == "O" and (array.ndim or isinstance(values, np.ndarray)):
        return np.frompyfunc(lambda value: without_units(value, what, unit), 1, 1)(array)
    if array.dtype.kind == "M":
        raise _date_refused(what)
    return _counted(array, what, unit) if array.dtype.kind == "m" else values


def _counted(durations: Any, what: str, unit: str | None) -> Any:
    length, (tick, _) = _nanoseconds(unit, what), np.datetime_data(durations.dtype)
    if np.isnat(durations).all():
        return np.full(durations.shape, math.nan)[()]
    if tick in ("Y", "M", "generic"):
        raise ModelError(f"{what} is a duration of no fixed length; give it in weeks, days or a shorter unit")
    one: Any = np.array(1, durations.dtype)
    return durations / one * (one / np.timedelta64(1, "ns")) / length


def _nanoseconds(unit: str | None, what: str) -> int:
    if unit is None:
        raise ModelError(_NO_UNIT.format(what))
    return _UNITS[unit][0]


def _date_refused(what: str) -> ModelError:
    return ModelError(f"{what} is a date or a time of day; give a number, or for a time the difference of two dates")
