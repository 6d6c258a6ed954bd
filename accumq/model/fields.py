"""Reading single values as people type them, with errors that name the key and how to fix it."""

import difflib
import math
import numbers
import re
import unicodedata
from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any

import numpy as np

from accumq.errors import ModelError
from accumq.model.units import unit_named, without_units

# Squares and products of a few such values still fit in a float.
SMALLEST, LARGEST = 1e-100, 1e100


def shown(value: object) -> str:
    """A value as an error message quotes it: escaped, and cut short."""
    try:
        text = repr(value)
    except (ValueError, RecursionError):
        return f"a huge {type(value).__name__}"
    return text if len(text) <= 60 else text[:57] + "..."


class within:
    """Prefix the message of any ModelError with where it arose."""

    def __init__(self, place: str) -> None:
        self._place = place

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, ModelError):
            error.args = (f"{self._place}: {error}",)


def number(value: Any, key: str, *, positive: bool = False, most: float = LARGEST, signed: bool = False) -> float:
    """A float from a number or its text. It is at least 0 unless `signed`, and finite unless `most` is inf."""
    if type(value) is float and SMALLEST <= value <= most:
        return value
    if value is None:
        raise ModelError(f"{key} is missing; add it")
    result = value if type(value) is float else _parse_number(value, key)
    if math.isnan(result):
        raise ModelError(f"{key} is NaN; give a number")
    if (result < 0 and not signed) or (positive and result == 0):
        raise ModelError(f"{key} must be {'above 0' if positive else '0 or more'}, not {result:g}")
    if abs(result) > most:
        raise ModelError(f"{key} must be {'finite' if math.isinf(result) else f'at most {most:g}'}, not {result:g}")
    if positive and result < SMALLEST:
        raise ModelError(f"{key} must be at least {SMALLEST:g}, not {result:g}; choose another unit")
    return result + 0.0  # turns -0.0 into 0.0


def _parse_number(value: Any, key: str) -> float:
    if isinstance(value, str):
        text = value.strip().replace("\u2212", "-").replace("∞", "inf")
        if "," in text:
            raise ModelError(f"{key} = {shown(value)} has a comma; write it with a decimal point, as in 1234.5")
        try:
            # Shifting the exponent makes "85.1%" the same float as 0.851.
            return float(f"{text[:-1].strip()}e-2") if text.endswith("%") else float(text)
        except ValueError:
            pass
    elif not isinstance(value, bool | complex) and getattr(getattr(value, "dtype", None), "kind", "") not in ("b", "c"):
        without_units(value, key)
        try:
            return float(value)
        except OverflowError:
            return -math.inf if value < 0 else math.inf
        except (TypeError, ValueError):
            pass
    hint = "; write it as a plain decimal, with no unit" if isinstance(value, str) and re.search(r"\d", value) else ""
    raise ModelError(f"{key} must be a number, not {shown(value)}{hint}")


def times_at(values: Any, time_unit: str | None) -> list[float]:
    """The times of an `at`: one or several, as numbers or as durations."""
    plain = without_units(values, "a time", unit_named(time_unit))
    return [number(t, "a time", most=math.inf) for t in np.ravel(np.array(plain, dtype=object))]


def probability(value: Any, key: str) -> float:
    """A number from 0 to 1, or a percentage in text."""
    result = number(value, key)
    if result > 1:
        hint = f'; for a percentage write {result / 100:g} or "{result:g}%"' if result <= 100 else ""
        raise ModelError(f"{key} must be from 0 to 1, not {result:g}{hint}")
    return result


def whole_number(value: Any, key: str, *, least: int = 1, most: int) -> int:
    result = number(value, key, signed=True)
    if result != int(result) or not least <= result <= most:
        raise ModelError(f"{key} must be a whole number from {least} to {most:,}, not {result:g}")
    return int(result)


def items(value: Any, key: str, *, most: int) -> list[Any]:
    """The members of a list, tuple or array."""
    if value is None:
        raise ModelError(f"{key} is missing; add it")
    is_list = isinstance(value, list | tuple) or (
        isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping) and getattr(value, "ndim", 1) != 0
    )
    if not is_list:
        raise ModelError(f"{key} must be a list such as [1, 2], not {shown(value)}")
    members = list(islice(value, most + 1))
    if len(members) > most:
        raise ModelError(f"{key} has too many entries; the limit is {most:,}")
    return members


def flag(value: Any, key: str) -> bool:
    word = _text(value).strip().lower()
    if word not in ("true", "yes", "1", "false", "no", "0"):
        raise ModelError(f"{key} must be true or false, not {shown(value)}")
    return word in ("true", "yes", "1")


def label(value: Any, key: str) -> str:
    """Text of the user's own, kept as it is. A bare whole number counts as text."""
    if isinstance(value, bool) or not isinstance(value, str | numbers.Integral):
        raise ModelError(f"{key} must be text in quotes, not {shown(value)}")
    text = _text(value)
    if not text.strip() or len(text) > 1000:
        raise ModelError(f"{key} must have from 1 to 1,000 characters, not all blank")
    if not text.isascii() and re.search("[\ud800-\udfff]", text):
        raise ModelError(f"{key} {shown(text)} is not valid Unicode; type it again")
    return text


def _text(value: object) -> str:
    try:
        return str(value)
    except (ValueError, RecursionError):
        raise ModelError(f"found {shown(value)} where a word belongs") from None


def as_seen(name: str) -> str:
    """A name as a reader sees it, whichever way its accents and spaces are stored."""
    return unicodedata.normalize("NFC", name).replace("\xa0", " ")


def spelling(word: object, separator: str) -> str:
    """A key or keyword in lower case, with one kind of separator."""
    if type(word) is str and word.isascii() and word.islower() and word.replace(separator, "", 1).isalpha():
        return word
    return re.sub(r"[\s_\-\u2010-\u2015]+", separator, unicodedata.normalize("NFKC", _text(word)).strip().lower())


def keyword(value: Any, key: str, known: Iterable[str]) -> str:
    known = known if isinstance(known, dict) else tuple(known)
    if value is None:
        raise ModelError(f"{key} is missing; choose one of {', '.join(known)}")
    if isinstance(value, str) and value in known:
        return value
    word = spelling(value, "-")
    if word not in known:
        raise ModelError(f"unknown {key} {shown(value)}; {suggestion(word, known)}")
    return word


def suggestion(word: str, known: Iterable[str]) -> str:
    """What to try instead of an unknown word: the nearest known one, or else all of them."""
    known = list(known)
    nearest = difflib.get_close_matches(word[:200], known, n=1, cutoff=0.5)
    return f"did you mean {nearest[0]!r}?" if nearest else f"choose one of {', '.join(known[:20])}"
