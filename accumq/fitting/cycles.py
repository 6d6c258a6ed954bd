"""The day or the week of a model's periods, laid over a log's clock."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from accumq._arrays import Floats, Integers
from accumq.errors import ModelError
from accumq.fitting.arrivals import Arrivals
from accumq.fitting.filters import WEEKDAYS, clock
from accumq.fitting.times import DAY
from accumq.model.fields import shown
from accumq.model.queue import Model
from accumq.model.units import SECONDS, unit_named

WEEK = 7 * DAY
#: Since 1970, which began on a Thursday.
_FIRST_MONDAY = 4 * DAY
_STEP = re.compile(r"[\s,+&_-]*(?:(half[ -]|quarter[ -]|\d{0,4}\.?\d{1,4})?\s*([a-z]+?)(?:ly)?)?[\s,+&_-]*")
_WEEKDAY = r"(?P<day>mon|tue|wed|thu|fri|sat|sun)(?:s|rs?|(?:s|nes|rs|ur)?days?)?(?![a-z])"
_TIME = r"(?P<hour>\d\d?)(?=:\d\d| ?[ap]\.?m\b)(?::(?P<minute>\d\d))?(?::\d\d)?(?: ?(?P<half>[ap])\.?m\b)?"
_NAME = re.compile(rf"(?:closed )?(?:{_WEEKDAY}[ ,._-]*)?(?:{_TIME})?")


def _start_named(name: str) -> float | None:
    """The seconds from Monday's midnight to the time in a name such as "08:00", "1 pm" or "Tue 08:00", or None."""
    found = _NAME.match(name.lower())
    if not found or not (found["day"] or found["hour"]):
        return None
    day, hour = [weekday[:3] for weekday in WEEKDAYS].index(found["day"] or "mon"), int(found["hour"] or 0)
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"] == "p")
    return day * DAY + 3600 * hour + 60 * int(found["minute"] or 0)


@dataclass(frozen=True)
class Cycle:
    """The `edges` of the periods, in seconds of the local clock. The first and the last are a whole cycle apart."""

    edges: Floats

    @classmethod
    def by(cls, words: str | Iterable[str]) -> Self:
        """The cycle that `--by` asks for, in words such as "hour", "30min" or "weekday,hour"."""
        text = (words if isinstance(words, str) else ",".join(map(str, words))).lower()
        rest, weekly = re.subn(r"weekdays?|day[ _-]of[ _-]week|dow", "", text)
        found = _STEP.fullmatch(rest)
        step = DAY * bool(weekly and found and not found[2])
        if found and (unit := unit_named(found[2])):
            count = {"h": 0.5, "q": 0.25, "": 1}.get((found[1] or "")[:1]) or float(found[1])
            step = count * SECONDS[unit]
        if step < 60 or step % 60 or DAY % step:
            raise ModelError(
                f"--by {shown(text)} is no way to divide a day; write hour, 30min, 2h, or with the weekday weekday,hour"
            )
        return cls(np.arange(0.0, (WEEK if weekly else DAY) + 1, step) + _FIRST_MONDAY)

    @classmethod
    def of(cls, model: Model) -> Self | None:
        """Where a model's periods lie, by the first name that is a time; None unless they fill a day or a week."""
        if not (model.periods and (unit := unit_named(model.time_unit))):
            return None
        edges = np.cumsum([0.0, *(period.length for period in model.periods)]) * SECONDS[unit]
        if not any(abs(edges[-1] / whole - 1) < 1e-4 for whole in (DAY, WEEK)):
            return None
        edges = np.round(edges * round(edges[-1] / DAY) * DAY / edges[-1])
        for period, edge in zip(model.periods, edges, strict=False):
            if (start := _start_named(period.name)) is not None:
                return cls(edges - edge + _FIRST_MONDAY + start)
        return cls(edges + _FIRST_MONDAY)

    def __len__(self) -> int:
        return len(self.edges) - 1

    @property
    def length(self) -> float:
        return float(self.edges[-1] - self.edges[0])

    @property
    def divides_days(self) -> bool:
        """Whether the rate may change within a day."""
        return bool(np.diff(self.edges).min() < DAY)

    @property
    def is_weekly(self) -> bool:
        return self.length > DAY

    def name(self, position: int) -> str:
        day, seconds = divmod(round(self.edges[position] - _FIRST_MONDAY) % round(WEEK), round(DAY))
        time = [clock(seconds // 60)] * (self.length == DAY or len(self) > 7 or seconds > 0)
        return " ".join([WEEKDAYS[day][:3].title()] * self.is_weekly + time)

    def require_clock(self, arrivals: Arrivals, purpose: str) -> None:
        if self.is_weekly and arrivals.clock_kind != "calendar":
            raise ModelError(f"{purpose} needs dates, and the arrival times have none; name their column with --date")
        if np.isnan(arrivals.clock).any():
            raise ModelError(f"{purpose} needs times of day, and the log's times have no unit; give --log-unit")

    def periods_at(self, clock: Floats) -> Integers:
        into = (clock - self.edges[0]) % self.length + self.edges[0]
        return np.asarray(np.minimum(np.searchsorted(self.edges, into, "right"), len(self)) - 1)

    def observed(self, arrivals: Arrivals) -> Floats:
        """How long the log was observing in each period, in its unit of time."""
        stretches, seconds = arrivals.stretches, SECONDS[unit_named(arrivals.time_unit) or "seconds"]

        def passed(clock: Floats) -> Floats:
            cycles, into = np.divmod(clock - self.edges[0], self.length)
            ordered = np.sort(into)
            edges, sums = self.edges - self.edges[0], np.append(0, np.cumsum(ordered))
            earlier = np.searchsorted(ordered, edges)
            return np.asarray(np.diff(cycles.sum() * edges + sums[earlier] + (len(into) - earlier) * edges))

        ends = stretches.clock + (stretches.ends - stretches.starts) * seconds
        return np.asarray(np.round(passed(ends) - passed(stretches.clock), 3) / seconds)
