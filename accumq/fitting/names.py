"""What the name of a column says: its role, and its unit."""

import re
import unicodedata
from collections.abc import Mapping, Sequence

from accumq._files import mend_stray_bytes
from accumq.errors import ModelError
from accumq.model import units
from accumq.model.fields import shown, suggestion

#: The units that a log may use. In a column's name, "week" or "us" is more likely to mean something else.
SECONDS = {unit: units.SECONDS[unit] for unit in ("milliseconds", "seconds", "minutes", "hours", "days")}
_UNITS = {word: unit for word, unit in units.WORDS.items() if unit in SECONDS}

_WHO = "(customer|patient|call|caller|client|job|ticket|request|visit|queue)?"
_WHEN = "(at|on|time|ts|dt|dttm|datetime|timestamp|dateandtime)?(utc|local)?"
_ARRIVE = "(arrival|arrivals|arrived|arrive|arr)"
_ENTER = "(entry|entered|joined|enqueued|queued|created|received|submitted|registered|registration|checkin|checkedin)"
_SERVICE = "(service|serv|ser|svc|treatment|handle|handling|processing|consultation|consult)"
_LENGTH = "(time|times|duration|dur|length)"
_BEGIN = "(start|started|begin|began)"
_END = "(end|ended|finish|finished|stop|exit|completed|completion|complete|done)"
#: For each role, patterns for the name without its spaces and unit. Earlier ones are the more telling.
_PATTERNS = {
    "class": (
        f"{_WHO}(priority)?class(name|id)?",
        f"{_WHO}(priority|prio|triage|acuity|ctas|esi|urgency|severity)(level|code|category|class|group|score)?",
        f"({_WHO}|service)(category|type|group|tier|segment)",
    ),
    "arrival": (
        f"{_WHO}{_ARRIVE}{_WHEN}|(time|datetime|t)(of)?{_ARRIVE}",
        f"{_WHO}{_ENTER}{_WHEN}|time(in|{_ENTER})",
        f"{_WHO}(timestamp|datetime|time)",
        f"[a-z]+(?<!inter)(?<!of)(?<!since)(arrival|entry){_WHEN}",
    ),
    "date": (f"({_ARRIVE}|{_ENTER})(date|day)|dateof{_ARRIVE}", f"{_WHO}date", "day"),
    "service": (f"{_SERVICE}{_LENGTH}?|{_LENGTH}(of|in){_SERVICE}", f"talk{_LENGTH}?"),
    "duration": (f"{_WHO}(duration|dur)",),
    "start": (f"{_SERVICE}{_BEGIN}{_WHEN}|{_BEGIN}(of)?{_SERVICE}{_WHEN}", f"({_BEGIN}|answered|answer|seen){_WHEN}"),
    "end": (
        f"{_SERVICE}{_END}{_WHEN}|{_END}(of)?{_SERVICE}{_WHEN}",
        f"{_WHO}{_END}{_WHEN}",
        f"(departure|departed|depart){_WHEN}",
    ),
    "outcome": (f"{_WHO}(outcome|disposition)", f"{_WHO}(status|result)"),
}
_UNTIMED = ("class", "outcome")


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


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", folded(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)))


def unit_of_word(word: str) -> str | None:
    return _UNITS.get(folded(word).strip("()[]. "))


def unit_of_name(name: str) -> str | None:
    """The unit in a name such as "service_min", "Duration (s)" or "minutes served"."""
    words = _words(name)
    if words and words[0] in SECONDS:
        return words[0]
    return _UNITS.get(words[-1]) if len(words) > 1 else None


def _stems(name: str) -> set[str]:
    words = _words(name)
    stems = {"".join(words), "".join(_words(re.sub(r"[(\[].*", "", name)))}
    # "arrival_hour" and "arrival_day" are parts of a time, not times in that unit.
    if len(words) > 1 and words[-1] in _UNITS and words[-1] not in ("hour", "day", "minute"):
        stems.add("".join(words[:-2] if words[-2] == "in" else words[:-1]))
    return stems


def candidates(role: str, header: Sequence[str], sample: Sequence[Sequence[str]] = ()) -> list[list[int]]:
    """The columns whose names suit a role, in groups from the most telling name to the least."""

    def suits(position: int) -> bool:
        cells = [row[position] for row in sample if position < len(row) and row[position].strip()]
        return role in _UNTIMED or len(cells) < 3 or 4 * sum(bool(re.search(r"\d", c)) for c in cells) > len(cells)

    stems = [_stems(name) if len(name) < 100 else set() for name in header]
    groups = (
        [i for i, names in enumerate(stems) if any(re.fullmatch(pattern, stem) for stem in names) and suits(i)]
        for pattern in _PATTERNS[role]
    )
    return [group for group in groups if group]


def header_score(row: Sequence[str], named: Sequence[str]) -> int:
    """How much a row looks like the header: the columns that the user named, and the roles that it fills."""
    cells = [cell for cell in row[:500] if cell.strip() and not cell.strip()[0].isdigit()]
    keys = {tuple(_words(cell)) for cell in row}
    filled = sum(bool(candidates(role, cells)) for role in _PATTERNS) if len(cells) > 1 else 0
    return filled + 3 * sum(tuple(_words(name)) in keys for name in named)


def position(name: str, header: Sequence[str], option: str) -> int:
    """The column that the user means, whatever its letter case and spacing."""
    found = [i for i, cell in enumerate(header) if cell == name]
    found = found or [i for i, cell in enumerate(header) if cell and _words(cell) == _words(name)]
    if not found:
        raise ModelError(f"{option}: there is no column {shown(name)}; {suggestion(name, filter(None, header))}")
    if len(found) > 1:
        raise ModelError(f"{option}: {len(found)} columns are named {shown(name)}; rename all but one")
    return found[0]


def assign_roles(
    header: Sequence[str], sample: Sequence[Sequence[str]], given: Mapping[str, str], one_class: bool
) -> dict[str, int]:
    """The column for each role: the one given, or else the one with the most telling name."""
    roles = {role: position(name, header, f"--{role}") for role, name in given.items()}
    listing = f"The columns are {', '.join(shown(name) for name in header[:40] if name)}"

    def find(role: str, option: str | None = None) -> None:
        """Give a role its column. With an `option` to settle it, a tie is an error; otherwise the role stays empty."""
        if role in roles:
            return
        groups = ([i for i in group if i not in roles.values()] for group in candidates(role, header, sample))
        best = next(filter(None, groups), [])
        if len(best) == 1:
            roles[role] = best[0]
        elif best and option:
            rivals = " or ".join(shown(header[i]) for i in best)
            raise ModelError(f"the {role} column could be {rivals}; choose one with {option}")

    if not one_class:
        find("class", "--class")
    find("arrival", "--arrival")
    find("date")
    if "arrival" not in roles and "date" in roles:
        roles["arrival"] = roles.pop("date")
    if "arrival" not in roles:
        raise ModelError(f"no column looks like the arrival time; name it with --arrival. {listing}")
    if not {"start", "end"} & given.keys():
        find("service", "--service")
    for role in ("start", "end"):
        find(role, None if "service" in roles else f"--{role}")
    if not {"start", "end"} <= roles.keys():
        if "service" not in roles and not {"start", "end"} & given.keys():
            find("duration", "--service")
        if "duration" in roles:
            roles["service"] = roles.pop("duration")
        if "service" not in roles:
            raise ModelError(
                f"no column looks like the service time; name it with --service, or give --start and --end. {listing}"
            )
        roles = {role: column for role, column in roles.items() if role not in ("start", "end")}
    find("outcome")
    for role in {"start", "end"} & roles.keys():  # "start_date" goes with "start_time"
        twin = "".join(_words(header[roles[role]])).removesuffix("time") + "date"
        roles |= {f"{role} date": i for i, name in enumerate(header) if "".join(_words(name)) == twin}
    return roles
