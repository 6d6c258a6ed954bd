"""The servers of a model: how many there are, how fast each is, and which idle one an arrival takes."""

import math
from collections import Counter
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Self

from accumq.errors import ModelError
from accumq.model.fields import items, number

MAX_SERVERS = 1_000_000
DISPATCHES = ("fastest", "slowest", "random", "longest-idle")


def server_count(value: Any, key: str = "servers", *, may_be_none: bool = False) -> float:
    """A number of servers, as an int if it is whole."""
    count = number(value, key, positive=not may_be_none, most=math.inf)
    if count > MAX_SERVERS:
        raise ModelError(f"{key} must be from {int(not may_be_none)} to {MAX_SERVERS:,}, not {count:g}")
    return int(count) if count == int(count) else count


def as_speeds(values: Any) -> tuple[float, ...]:
    listed = items(values, "server_speeds", most=MAX_SERVERS)
    if not listed:
        raise ModelError("server_speeds is empty; give a speed for each server, as in [2, 1, 0.5]")
    return tuple(number(speed, "a speed in server_speeds", positive=True) for speed in listed)


@dataclass(frozen=True)
class Pool:
    """The different speeds, fastest first, and how many servers have each."""

    speeds: tuple[float, ...]
    counts: tuple[int, ...]
    dispatch: str

    @classmethod
    def of(cls, servers: float, speeds: tuple[float, ...] | None = None, dispatch: str | None = None) -> Self:
        """What is left over of a number of servers is one more, with that speed."""
        rest = float(Fraction(repr(servers)) % 1)  # so that 6.4 leaves 0.4, and not 0.40000000000000036
        counts = Counter(speeds) if speeds else +Counter({1.0: int(servers), rest: int(rest > 0)})
        ordered = tuple(sorted(counts, reverse=True))
        return cls(ordered, tuple(counts[speed] for speed in ordered), dispatch or DISPATCHES[0])

    @property
    def size(self) -> int:
        return sum(self.counts)

    @property
    def capacity(self) -> float:
        """The work that all of them do in a unit of time."""
        return math.fsum(speed * count for speed, count in zip(self.speeds, self.counts, strict=True))
