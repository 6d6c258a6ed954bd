"""Dates in the cells of a log. An order of day and month that the column leaves open is refused."""

import datetime
import math
import re
from collections.abc import Sequence

import numpy as np

from accumq._arrays import Floats
from accumq.errors import ModelError
from accumq.fitting.numbers import plain
from accumq.model.fields import shown

ORDERS = ("ymd", "dmy", "mdy")
YEARS = (1970, 2100)
_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_NOISE = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b|\b(of|at)\b|[年月日년월일]")
_EPOCH = datetime.date(1970, 1, 1).toordinal()

_Reading = tuple[int, int, int]


def parse_dates(cells: Sequence[str], title: str, order: str | None) -> Floats:
    """Days since 1970 for each cell, or NaN."""
    readings = [_readings(plain(cell).lower()) for cell in cells]
    if order not in ORDERS:
        order = _order(cells, readings, title)
    # A spelling that leaves no doubt, such as 2024-01-31, is read whatever the order.
    chosen = [options.get("any") or options.get(order) for options in readings]
    return np.array([datetime.date(*date).toordinal() - _EPOCH if date else math.nan for date in chosen])


def _readings(text: str) -> dict[str, _Reading]:
    """The year, month and day under each order that gives a real date."""
    text = _NOISE.sub(" ", text)
    if compact := re.fullmatch(r"(\d{5,8})(\.0)?", text):
        digits = compact[1].zfill(6 if len(compact[1]) <= 6 else 8)  # a spreadsheet drops the leading zero
        short_first = [digits[:2], digits[2:4], digits[4:]]
        splits = {"ymd": [digits[:-4], digits[-4:-2], digits[-2:]], "dmy": short_first, "mdy": short_first}
    else:
        parts = re.findall(r"[a-z]+|\d+", text)
        if len(parts) != 3 or not text.isascii():
            return {}
        splits = dict.fromkeys(ORDERS, parts)
    found = {order: date for order, parts in splits.items() if (date := _date(dict(zip(order, parts, strict=True))))}
    if len(found) == 1 and not compact and (len(parts[0]) == 4 or not "".join(parts).isdigit()):
        return {"any": next(iter(found.values()))}
    return found


def _date(parts: dict[str, str]) -> _Reading | None:
    year, month, day = parts["y"], parts["m"], parts["d"]
    if not month.isdigit():
        month = next((str(i + 1) for i, name in enumerate(_MONTHS) if len(month) > 2 and name.startswith(month)), "")
    if not (year + day).isdigit() or len(year) not in (2, 4) or len(day) > 2 or not 0 < len(month) <= 2:
        return None
    full_year = int(year) if len(year) == 4 else 1970 + (int(year) - 70) % 100
    try:
        datetime.date(full_year, int(month), int(day))
    except ValueError:
        return None
    return (full_year, int(month), int(day)) if YEARS[0] <= full_year <= YEARS[1] else None


def _order(cells: Sequence[str], readings: Sequence[dict[str, _Reading]], title: str) -> str:
    doubtful = [(cell, found) for cell, found in zip(cells, readings, strict=True) if found and "any" not in found]
    possible = [order for order in ORDERS if all(order in found for _, found in doubtful)]
    if not possible:
        usual = max(ORDERS, key=lambda order: sum(order in found for _, found in doubtful))
        odd = next(cell for cell, found in doubtful if usual not in found)
        raise ModelError(
            f"{title}: most dates are in the order {usual}, but {shown(odd)} is not; "
            f"mend such dates, or drop them with --date-format {usual}"
        )

    def spread(order: str, part: int) -> int:
        return len({found[order][part] for _, found in doubtful})

    # No log holds the same day of the month in one year after another.
    possible = [order for order in possible if spread(order, 0) <= spread(order, 2)] or possible
    for cell, found in doubtful:
        if len({found[order] for order in possible}) > 1:
            meanings = " or ".join(f"{datetime.date(*found[order])} ({order})" for order in possible)
            raise ModelError(
                f"{title}: the order of the dates is ambiguous: {shown(cell.strip())} could be {meanings}; "
                f"give it, as in --date-format {possible[-2]}"
            )
    return possible[0]
