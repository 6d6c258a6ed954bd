"""Points in time in the cells of a log: dates with times, times of day, or plain numbers."""

import math
import re
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from accumq._arrays import Floats
from accumq._warnings import silenced
from accumq.errors import ModelError
from accumq.fitting import dates
from accumq.fitting.numbers import is_missing, parse_numbers, plain
from accumq.fitting.table import Column

HOUR, DAY = 3600.0, 86400.0
FORMATS = (*dates.ORDERS, "serial", "serial-1904", "unix", "elapsed")
#: A spreadsheet's number for 1 January 1970, and how much less it is where days count from 1904.
_SERIAL_1970, _SHIFT_1904 = 25569, 1462
_DAYS_ZERO = ("1899-12-3", "1904-01-01")
_ISO = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d(:\d\d(\.\d+)?)?")
_HEAD = re.compile(r"(?:(.*?)[ ,]*[ tT_])?(\d{1,2})")
_TAIL = re.compile(
    r"([0-5]\d)(?::([0-5]\d|60))?([.,]\d+)? ?(?:([ap])\.?m\.?)? ?(z|utc|gmt)?(?:([-+])(\d\d?):?(\d\d)?)?", re.IGNORECASE
)


@dataclass(frozen=True)
class LogFormat:
    """What the user said about how the log writes its values."""

    date_format: str | None = None
    decimal: str | None = None
    time_zone: str | None = None
    #: Whether the workbook says that its serial dates count from 1904.
    from_1904: bool = False


@dataclass(frozen=True)
class Times:
    """Each row's time, or NaN."""

    #: "calendar": seconds since 1970 on the log's clock. "days": seconds since the midnight of a day with no date.
    #: "clock": seconds since some midnight. "elapsed": the column's own numbers.
    kind: Literal["calendar", "days", "clock", "elapsed"]
    values: Floats
    #: Seconds by which each row's clock is ahead of UTC, and NaN where the cell does not say.
    offsets: Floats | None = None
    #: Whether the dates came from another column.
    joined: bool = False

    @property
    def universal(self) -> Floats:
        return self.values if self.offsets is None else self.values - np.nan_to_num(self.offsets)


def parse_times(column: Column, date: Column | None, log_format: LogFormat) -> Times:
    """The times in a column. Those with no date of their own take it from the column `date`."""
    times = _parse_cells(column, log_format)
    if date is not None and times.kind == "elapsed" and not np.any(times.values >= 1):
        times = Times("clock", np.round(times.values * DAY, 3))  # a spreadsheet's fraction of a day
    if date is not None and times.kind == "clock":
        days = _parse_cells(date, log_format, whole_days=True)
        if days.kind == "clock" or np.isnan(days.values).all():
            raise ModelError(f"{date.title} holds no dates; name the column that does with --date")
        midnights = np.floor(days.values if days.kind == "elapsed" else days.values / DAY) * DAY
        midnights[(midnights < 0) | (midnights > 50_000 * DAY)] = np.nan
        values = times.values[column.codes] + midnights[date.codes]
        return Times("days" if days.kind == "elapsed" else "calendar", values, _by_row(times.offsets, column), True)
    return Times(times.kind, times.values[column.codes], _by_row(times.offsets, column))


def _by_row(values: Floats | None, column: Column) -> Floats | None:
    return None if values is None else values[column.codes]


def weekday(seconds: Floats) -> NDArray[np.int64]:
    """The day of the week of times since 1970. Monday is 0."""
    return (seconds // DAY + 3).astype(np.int64) % 7


def time_between(start: Times, end: Times) -> Floats:
    if "clock" in (start.kind, end.kind):
        # An end before its start has passed midnight, unless that would make the time last most of a day.
        lags = end.values % DAY - start.values % DAY
        return np.where(lags < -DAY / 2, lags + DAY, lags)
    zoned = start.offsets is not None and end.offsets is not None
    return end.universal - start.universal if zoned else end.values - start.values


def _parse_cells(column: Column, log_format: LogFormat, whole_days: bool = False) -> Times:
    """The time in each distinct cell. What most of the cells are decides how all are read."""
    some = [plain(cell) for cell in column.cells[:: 1 + len(column.cells) // 500] if not is_missing(cell)]
    if 2 * sum(":" in cell for cell in some) > len(some):
        return _iso(column.cells, some) or _with_clock(column, log_format)
    numeric = np.isfinite(parse_numbers(some, column.title, ".")) | np.isfinite(parse_numbers(some, column.title, ","))
    if 2 * numeric.sum() >= len(some):
        return _from_numbers(column, log_format, whole_days)
    return Times("calendar", DAY * dates.parse_dates(column.cells, column.title, log_format.date_format))


def _iso(cells: list[str], some: list[str]) -> Times | None:
    """A short cut for the commonest spelling, 2024-01-31 09:30:00, or None if any cell needs the general reader."""
    if not all(_ISO.fullmatch(cell) and not cell.startswith(_DAYS_ZERO) for cell in some):
        return None
    # NumPy would also read "now" and "2024", so what is not shaped like a date is made unreadable to it.
    shaped = [cell if cell[4:8:3] == "--" else "" if is_missing(cell) else "?" for cell in cells]
    if re.search(r"[^\d:.]", "".join(cell[11:] for cell in shaped)):  # NumPy only warns of an offset from UTC
        return None
    try:
        with silenced():
            stamps = np.array(shaped, "M8[us]")
    except ValueError:
        return None
    years = stamps.astype("M8[Y]").astype(float) + 1970
    usable = (years >= dates.YEARS[0]) & (years <= dates.YEARS[1])
    return Times("calendar", np.where(usable, stamps.astype(np.int64) / 1e6, np.nan))


def _with_clock(column: Column, log_format: LogFormat) -> Times:
    # Split at the first colon, a million distinct times have few distinct halves.
    heads: dict[str, int] = {}
    tails: dict[str, int] = {}
    head_codes, tail_codes = np.empty((2, len(column.cells)), np.int32)
    for i, cell in enumerate(column.cells):
        head, colon, tail = cell.partition(":")
        head_codes[i] = heads.setdefault(head if colon else f"{head} 0", len(heads))  # a bare date is its midnight
        tail_codes[i] = tails.setdefault(tail if colon else "00", len(tails))
    texts: dict[str, int] = {}
    date_codes, hours = np.zeros(len(heads), np.int32), np.full(len(heads), np.nan)
    for i, head in enumerate(heads):
        found = _HEAD.fullmatch(plain(head))
        # Spreadsheets show a time with no date on their day zero.
        date = "?" if not found else "" if not found[1] or found[1].startswith(_DAYS_ZERO) else found[1]
        date_codes[i] = texts.setdefault(date, len(texts))
        hours[i] = int(found[2]) if found and head != " 0" else np.nan
    seconds, afternoon, offsets = np.fromiter(map(_tail, tails), np.dtype((float, 3)), len(tails))[tail_codes].T
    hours = hours[head_codes]
    hours = np.where(np.isnan(afternoon) | (hours > 12), hours, hours % 12 + 12 * afternoon)
    values = np.where((hours < 24) | ((hours == 24) & (seconds == 0)), 3600 * hours + seconds, np.nan)
    zones = offsets.copy() if np.isfinite(offsets).any() else None
    undated = date_codes[head_codes] == texts.get("", -1)
    if 2 * undated.sum() > len(undated):
        return Times("clock", np.where(undated, values, np.nan), zones)
    days = dates.parse_dates(list(texts), column.title, log_format.date_format)
    return Times("calendar", values + DAY * days[date_codes[head_codes]], zones)


def _tail(text: str) -> tuple[float, float, float]:
    """From what follows the hour: the seconds past it, 1 for p.m. and 0 for a.m., and the offset from UTC."""
    found = _TAIL.fullmatch(plain(text))
    if not found:
        return math.nan, math.nan, math.nan
    minutes, seconds, fraction, half, utc, sign, zone_hours, zone_minutes = found.groups()
    offset = 0.0 if utc else math.nan
    if sign:
        offset = int(sign + "1") * (3600 * int(zone_hours) + 60 * int(zone_minutes or 0))
    past = 60 * int(minutes) + int(seconds or 0) + (float("." + fraction[1:]) if fraction else 0)
    return past, float(half in "pP") if half else math.nan, offset


def _from_numbers(column: Column, log_format: LogFormat, whole_days: bool) -> Times:
    values = parse_numbers(column.cells, column.title, log_format.decimal)
    known = values[np.isfinite(values) & (values != 0)]
    if not known.size:
        return Times("elapsed", values)
    low, high = np.quantile(known, [0.01, 0.99], method="nearest")
    form = log_format.date_format
    from_1904 = log_format.from_1904 or form == "serial-1904"
    form = form and form.removesuffix("-1904")
    if form not in ("serial", "unix", "elapsed"):
        form = "elapsed" if column.unit and high < 6e8 else _number_format(column, known, low, high, whole_days, form)
    if form == "elapsed":
        return Times("elapsed", values)
    offsets = None
    if form == "serial":
        if high < 1:
            return Times("clock", np.round(values * DAY, 3))
        values = (values - _SERIAL_1970 + _SHIFT_1904 * from_1904) * DAY
        # The digits that a spreadsheet drops must not move 09:00:00 into the hour before.
        values = np.round(values, 0 if np.nanmax(np.abs(values - np.round(values))) < 0.05 else 3)
    elif form == "unix":
        values, offsets = values / 1000.0 ** max(0, math.floor(math.log10(abs(high) / 1e8) / 3)), np.zeros(len(values))
    else:
        values = _compact(column, values, high, log_format.date_format)
    return Times("calendar", np.where((values > 0) & (values < 131 * 365 * DAY), values, np.nan), offsets)


def _number_format(column: Column, known: Floats, low: float, high: float, whole_days: bool, order: str | None) -> str:
    """Whether numbers are digits of a date ("compact"), or a "unix", "serial" or "elapsed" time."""
    whole = bool(np.all(known == np.round(known)))
    serial = 32874 <= low <= high <= 54789 and high - low < 3660  # ten years at most, from 1990 to 2050
    if whole and (19700101e6 <= low <= high <= 21001231e6 or 19700101e4 <= low <= high <= 21001231e4):
        return "compact"
    if any(6e8 * scale <= low <= high <= 4.2e9 * scale for scale in (1, 1e3, 1e6, 1e9)):
        return "unix"
    if whole_days:
        return "serial" if serial and order is None else "compact" if low > 10_000 else "elapsed"
    if whole and 19700101 <= low <= high <= 21001231 and np.mean(known % 100 <= 31) > 0.99:
        return "compact"
    if not serial:
        return "elapsed"
    if np.all(np.abs(known * DAY - np.round(known * DAY)) < 0.05) and np.any(np.round(known, 3) != known):
        return "serial"
    raise ModelError(
        f"{column.title}: {known[0]:.12g} could be a spreadsheet's serial date or a time since the log began; "
        "give --date-format serial or --date-format elapsed"
    )


def _compact(column: Column, values: Floats, high: float, order: str | None) -> Floats:
    """Seconds since 1970 from digits such as 990201, 20240131 or 20240131093000."""
    scale = 1e6 if high > 1e13 else 1e4 if high > 1e11 else 1
    digits, codes = np.unique(np.nan_to_num(values // scale), return_inverse=True)
    days = dates.parse_dates([f"{number:06.0f}" for number in digits], column.title, order)
    clock = values % scale * (1e6 / scale)
    return np.asarray(DAY * days[codes] + clock // 1e4 * 3600 + clock // 100 % 100 * 60 + clock % 100)
