"""Who overtakes whom, for priority functions that never fall, and whether those are nested.

For a higher class j and a lower class k, h(y) is the age at which class j draws level with a customer of class k who
has waited y. So those of class j who arrived in a window of length y − h(y) have overtaken that customer. The
functions are *nested* if no such window ever shrinks: whoever has been overtaken never gets back in front.
"""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from itertools import combinations, pairwise
from typing import Any, NamedTuple, Self

#: A Fraction, or plus or minus infinity. One that stands for an irrational number has 50 digits or more.
Exact = Any
_ROUNDING = Fraction(1, 10**40)


class Segment(NamedTuple):
    """A priority function from the age `low` to `high`, where it goes from the level `start` to `end`."""

    low: Exact
    high: Exact
    start: Exact
    end: Exact
    #: That of a straight segment. A curved one has None, and a `curve` with the method `age_at(level)`.
    slope: Exact | None
    curve: Any = None

    @classmethod
    def straight(cls, low: Exact, high: Exact, start: Exact, slope: Exact) -> Self:
        return cls(low, high, start, start + slope * (high - low) if slope else start, slope)

    def age_at(self, level: Exact) -> Exact:
        if level in (self.start, self.end):
            return self.high if level == self.end else self.low
        return self.curve.age_at(level) if self.slope is None else self.low + (level - self.start) / self.slope


class Link(NamedTuple):
    """h from the age `low` to `high`, where it goes from `start` to `end`. The slope is None where h is curved."""

    low: Any
    high: Any
    start: Any
    end: Any
    slope: Any


class Nesting(NamedTuple):
    """`levels` lists the classes that share a function, highest first. links[k][j] is h for the levels j < k."""

    levels: list[list[int]]
    links: list[list[list[Link]]]


class Comeback(Exception):
    """A customer of the class `behind`, once overtaken by the class `ahead`, gets back in front at the given age."""

    def __init__(self, behind: int, ahead: int, age: float) -> None:
        self.behind, self.ahead, self.age = behind, ahead, age


#: For a link between two segments of which one is curved: its slope if h is straight or too steep, or else None. With
#: a slope above 1 the link's `low` is where h gets that steep. It raises if it can prove none of these.
Judge = Callable[[Segment, Segment, Link], Link]


def _links(upper: Sequence[Segment], lower: Sequence[Segment], judge: Judge | None) -> Iterator[Link]:
    """The pieces of h in order, as they would be if `upper` were the higher function. A gap between two is a jump."""
    corners = sorted({level for segment in upper for level in (segment.start, segment.end)})

    def last_age_within(level: Exact) -> Exact:
        return max((s.age_at(min(level, s.end)) for s in upper if s.start <= level), default=Fraction(0))

    for segment in lower:
        if segment.slope == 0:  # a tie goes to the earlier arrival, for as long as the higher class rests there too
            age = last_age_within(segment.start)
            if age > segment.low:
                tied = any(s.start == segment.start and s.low <= segment.low for s in upper)
                yield Link(
                    segment.low, min(age, segment.high), segment.low, min(age, segment.high), 1 if tied else math.inf
                )
            if age < segment.high:
                yield Link(max(age, segment.low), segment.high, age, age, 0)
            continue
        inside = [level for level in corners if segment.start < level < segment.end]
        for bottom, top in pairwise([segment.start, *inside, segment.end]):
            ages, age = (segment.age_at(bottom), segment.age_at(top)), last_age_within(bottom)
            rising = next((s for s in upper if s.start <= bottom and top <= s.end), None)
            if rising is None:
                yield Link(*ages, age, age, 0)
            elif segment.slope and rising.slope:
                yield Link(*ages, age, rising.age_at(top), segment.slope / rising.slope)
            else:
                assert judge is not None
                link = Link(*ages, age, rising.age_at(top), None)
                yield link._replace(high=link.low, end=age)  # a jump up to here settles the matter with no proof
                judged = judge(rising, segment, link)
                # What comes before a steep stretch counts as overtaking.
                yield link._replace(high=judged.low, end=judged.start)
                yield judged


def nesting_of(functions: Sequence[Sequence[Segment]], judge: Judge | None = None) -> Nesting:
    """The order of the classes and each h, in floats. It raises a `Comeback` if the functions are not nested."""

    @functools.cache
    def links(j: int, k: int) -> list[Link] | None:
        """None if class k is the first to get above class j."""
        found, reached = list[Link](), Fraction(0)
        for link in _links(functions[j], functions[k], judge):
            if link.start > reached + _ROUNDING or (link.slope or 0) > 1:
                if link.low > reached + _ROUNDING:
                    raise Comeback(k, j, float(link.low))
                return None
            found += [link] * (link.high > link.low)
            reached = link.end
        return found

    def precedes(j: int, k: int) -> int:
        if (found := links(j, k)) is None:
            return 1
        return 0 if all(link.slope == 1 for link in found) else -1

    levels: list[list[int]] = []
    for position in sorted(range(len(functions)), key=functools.cmp_to_key(precedes)):
        if levels and precedes(levels[-1][0], position) == 0:
            levels[-1].append(position)
        else:
            levels.append([position])
    nesting = Nesting(levels, [[] for _ in levels])
    for j, k in combinations(range(len(levels)), 2):
        found = links(levels[j][0], levels[k][0])
        assert found is not None
        nesting.links[k].append([Link(*(None if x is None else float(x) for x in link)) for link in found])
    return nesting
