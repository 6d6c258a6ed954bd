"""The spellings of names and labels, and the unit that a column's name says."""

import re
import unicodedata
from collections.abc import Sequence

from accumq._files import mend_stray_bytes
from accumq.errors import ModelError
from accumq.model import units
from accumq.model.fields import shown, suggestion

#: The units that a log may use. In a column's name, "week" or "us" is more likely to mean something else.
SECONDS = {unit: units.SECONDS[unit] for unit in ("milliseconds", "seconds", "minutes", "hours", "days")}
_UNITS = {word: unit for word, unit in units.WORDS.items() if unit in SECONDS}
#: Fields of Slurm and Asterisk.
_IN_SECONDS = ("elapsedraw", "billsec")


def tidy(text: str) -> str:
    """A cell's text without what no reader sees: colour codes, padding, and how its accents are stored."""
    text = re.sub(r"\x1b\[[0-9;]*m|[\x00\x1a\u200b\ufeff]", "", mend_stray_bytes(text))
    return " ".join(unicodedata.normalize("NFC", text).split())


def folded(text: str) -> str:
    """What two spellings of one label share. "Urgent." is "urgent", and "2.0" is "2"."""
    text = unicodedata.normalize("NFKC", tidy(text)).casefold()
    if re.fullmatch(r"\d(\.\d+)?e\+0\d", text):
        text = repr(float(text))
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", text.removesuffix(".") or text)


def words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", folded(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)))


def unit_of_word(word: str) -> str | None:
    return _UNITS.get(folded(word).strip("()[]. "))


def unit_of_name(name: str) -> str | None:
    """The unit in a name such as "service_min", "Duration (s)" or "minutes served"."""
    parts = words(name)
    if parts and parts[0] in SECONDS:
        return parts[0]
    if "".join(parts) in _IN_SECONDS:
        return "seconds"
    return _UNITS.get(parts[-1]) if len(parts) > 1 else None


def stems(name: str) -> set[str]:
    """The name without its spaces: whole, without what is in brackets, and without its unit."""
    parts = words(name)
    found = {"".join(parts), "".join(words(re.sub(r"[(\[].*", "", name)))}
    # "arrival_hour" and "arrival_day" are parts of a time, not times in that unit.
    if len(parts) > 1 and parts[-1] in _UNITS and parts[-1] not in ("hour", "day", "minute"):
        found.add("".join(parts[:-2] if parts[-2] == "in" else parts[:-1]))
    return found


def matching(name: str, header: Sequence[str]) -> list[int]:
    """The columns of this name, whatever their letter case and spacing."""
    found = [i for i, cell in enumerate(header) if cell == name]
    return found or [i for i, cell in enumerate(header) if cell and words(cell) == words(name)]


def position(name: str, header: Sequence[str], option: str) -> int:
    """The one column that the user means."""
    found = matching(name, header)
    if not found:
        raise ModelError(f"{option}: there is no column {shown(name)}; {suggestion(name, filter(None, header))}")
    if len(found) > 1:
        raise ModelError(f"{option}: {len(found)} columns are named {shown(name)}; rename all but one")
    return found[0]


def garbled_warning(what: str) -> str:
    return (
        f"the file is not in UTF-8, and the {what} look garbled in the Western Windows code page; "
        "name its encoding, as in --encoding cp1251"
    )
