"""Numbers and durations in the cells of a log, as people and spreadsheets write them."""

import math
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from accumq._arrays import Flags, Floats
from accumq.errors import ModelError
from accumq.fitting import names
from accumq.fitting.table import Column
from accumq.model.fields import shown

_MISSING = {"", "-", "--", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "unknown", "\\n"}
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_NUMBER = re.compile(r"[-+]?[\d.,]+(e[-+]?\d+)?", re.IGNORECASE)
#: Days come first in "2 days, 3:04:05", "2d 03:04:05", Slurm's 2-03:04:05, 2.03:04:05 and 2:03:04:05.
_DAYS = r"(\d+)(?: ?d(?:ays?)?,? ?\+?|-|[.: ](?=\d+:\d\d:\d\d))"
_CLOCK = re.compile(rf"(-)?(?:{_DAYS})??(\d+):([0-5]\d)(?::([0-5]\d))?([.,]\d+)?")
_PART = re.compile(r"(\d+(?:[.,]\d+)?) ?([a-z]+)[.,]? ?(?:and )?")
#: A spreadsheet shows a duration of a day or more as a date just after its day zero.
_EARLY_DATE = re.compile(r"(1899-12|190[04]-01)-(\d\d)(?:[ t](.+))?")
_DAY_ZERO = {"1899-12": 31, "1900-01": 0, "1904-01": 1}


def plain(cell: str) -> str:
    """A cell with ASCII digits and signs, and no padding. One too long to be a number or a time is "?"."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", names.tidy(cell)).replace("\u2212", "-").replace("\u2019", "'")
    cell = cell.strip(" \t\r\n\x00\x1a")
    return cell if len(cell) <= 100 else "?"


def is_missing(cell: str) -> bool:
    return plain(cell).lower() in _MISSING


def missing_rows(column: Column, unread: Flags, stand_ins: Sequence[str] = ()) -> Flags:
    """Which of the `unread` rows have nothing in their cell, as against something unreadable."""
    empty = np.zeros(len(column.cells), bool)
    suspects = np.unique(column.codes[unread])
    cells = (column.cells[code] for code in suspects.tolist())
    empty[suspects] = [is_missing(cell) or cell.strip() in stand_ins for cell in cells]
    return np.asarray(empty[column.codes] & unread)


def parse_numbers(cells: Sequence[str], title: str, decimal: str | None) -> Floats:
    """The number in each cell, or NaN. `decimal` is the decimal mark; without it the cells must show which it is."""
    values = _plain_numbers(cells) if decimal != "," else None
    if values is None:
        values = _written_numbers(cells, title, decimal)
    return np.where(np.abs(values) < 1e30, values, np.nan)


def _plain_numbers(cells: Sequence[str]) -> Floats | None:
    """A short cut for digits with a sure decimal point, or None if any cell needs the general reader."""
    if re.search(r"[^0-9.e-]", "".join(cells)) or all(_GROUPED["."].fullmatch(cell) for cell in cells if "." in cell):
        return None
    try:
        return np.array([float(cell or "nan") for cell in cells])
    except ValueError:
        return None


def _written_numbers(cells: Sequence[str], title: str, decimal: str | None) -> Floats:
    texts = [plain(cell) for cell in cells]
    for i, text in enumerate(texts):
        if " " in text or "'" in text:
            texts[i] = text = re.sub(r"(?<=\d)[ '](?=\d{3}(?!\d))", "", text)
        if not _NUMBER.fullmatch(text):
            texts[i] = ""
    decimal = decimal or _decimal_mark(texts, title)
    group = "," if decimal == "." else "."

    def value(text: str) -> float:
        if group in text and not _GROUPED[group].fullmatch(text.partition(decimal)[0]):
            text = text.replace(group, decimal)  # 12,5 among decimal points can only be 12.5
        try:
            return float(text.replace(group, "").replace(decimal, "."))
        except ValueError:
            return math.nan

    return np.array([value(text) if text else math.nan for text in texts])


def _decimal_mark(texts: Sequence[str], title: str) -> str:
    points, commas = ([text for text in texts if mark in text] for mark in ".,")
    votes = {".": 0, ",": 0}
    for mark, other, marked in ((".", ",", points), (",", ".", commas)):
        for text in marked:
            if text.count(mark) > 1 and _GROUPED[mark].fullmatch(text):
                votes[other] += 1
            elif text.rfind(mark) > text.rfind(other) and not _GROUPED[mark].fullmatch(text):
                votes[mark] += 1
    if any(votes.values()):
        return max(votes, key=lambda mark: votes[mark])
    # Every mark has three digits after it. Points in most cells are decimals; in a few, they may be thousands.
    if commas or 0 < 2 * len(points) < sum(map(bool, texts)):
        raise ModelError(
            f"{title}: {shown((commas or points)[0])} could be a decimal or a number of thousands; "
            "give the decimal mark with --decimal point or --decimal comma"
        )
    return "."


def parse_durations(column: Column, decimal: str | None) -> tuple[Floats, Floats, str | None]:
    """Each row's duration, in one of two arrays that hold NaN elsewhere, and a cell such as 12:30 if there is one.

    The first has seconds, from cells that say their unit (0:12:30, "12 min"). The second has the rest: plain
    numbers, and 12:30 as 12.5, which may be hours or minutes.
    """
    bare = parse_numbers(column.cells, column.title, decimal)
    seconds = np.full(len(bare), np.nan)
    two_part, with_unit = None, {}
    for i in np.flatnonzero(np.isnan(bare)).tolist():
        text = plain(column.cells[i]).lower()
        if early := _EARLY_DATE.fullmatch(text):
            text = f"{max(0, int(early[2]) - _DAY_ZERO[early[1]])}-{early[3] or '0:00'}"
        if clock := _CLOCK.fullmatch(text):
            minus, days, first, second, third, fraction = clock.groups()
            sign, rest = -1 if minus else 1, float((fraction or "0").replace(",", "."))
            if third or days:
                seconds[i] = sign * (int(days or 0) * 86400 + int(first) * 3600 + int(second) * 60 + int(third or 0))
                seconds[i] += sign * rest
            else:
                bare[i], two_part = sign * (int(first) + (int(second) + rest) / 60), text
        elif (single := re.fullmatch(r"([-+\d][\d.,' ]*?) ?([a-z]+)\.?", text)) and names.unit_of_word(single[2]):
            with_unit[i] = single[1], names.SECONDS[str(names.unit_of_word(single[2]))]
        else:
            seconds[i] = _sum_of_parts(re.sub(r"^p(\d+d)?(t|$)", r"\1", text))
    if with_unit:
        amounts, scales = zip(*with_unit.values(), strict=True)
        seconds[list(with_unit)] = parse_numbers(amounts, column.title, decimal) * scales
    return seconds[column.codes], bare[column.codes], two_part


def _sum_of_parts(text: str) -> float:
    """Seconds from text such as "1h 5m" or "2 days, 4 hours"."""
    if not text or _PART.sub("", text):
        return math.nan
    total = 0.0
    for amount, word in _PART.findall(text):
        unit = "minutes" if word == "m" else names.unit_of_word(word)
        total += float(amount.replace(",", ".")) * (names.SECONDS[unit] if unit else math.nan)
    return total
