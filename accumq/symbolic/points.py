"""The queues at which a claim is tried, spread over the whole stable region. They are the same on every run."""

import math
import random
from dataclasses import dataclass
from fractions import Fraction

#: The digits to which the two sides must agree where they are not rational.
DIGITS = 50
#: The first wide points take these loads, so that even a few reach both ends.
_LOADS = (0.9990002, 0.0009998, 0.903, 0.61, 0.9903, 0.031, 0.77, 0.29, 0.9990002, 0.96, 0.47, 0.0009998, 0.84, 0.68)
_LEAST_RATIO = Fraction(1, 10**6)
#: A wide point that fails this often, being unstable or too hard to compute, takes ordinary values but for its load.
_WIDE_ATTEMPTS = 3


def short(value: float, digits: int = 3) -> Fraction:
    return Fraction(f"{value:.{digits}g}")


@dataclass(frozen=True)
class Point:
    """An ordinary point has values that are easy to read. A `wide` one has the load, shares and scales of its seed."""

    seed: int
    wide: bool = False
    #: Each further attempt draws other values, and a lighter load.
    attempt: int = 0
    #: The parameters that are scaled to reach the load, and their factor.
    knob: str = ""
    factor: Fraction = Fraction(1)
    #: A nudged point lies next to the same one unnudged, but has no two values equal.
    nudged: bool = False
    digits: int = DIGITS
    #: The digits that are carried beyond those.
    spare: int = 20

    @property
    def stretched(self) -> bool:
        return self.wide and self.attempt < _WIDE_ATTEMPTS

    def _random(self, name: str) -> random.Random:
        return random.Random(f"{name} {self.seed} {self.attempt}")

    @property
    def load(self) -> float:
        load = _LOADS[self.seed] if self.seed < len(_LOADS) else self._random("load").uniform(0.001, 0.999)
        return load / 2.0 ** max(0, self.attempt - 2 * _WIDE_ATTEMPTS + 1)

    @property
    def complex_argument(self) -> bool:
        return self.stretched and self.seed % 3 != 1

    @property
    def discrete(self) -> bool:
        """Whether general service times are drawn with atoms, which lets them vary less than an exponential."""
        return self.stretched and self.seed % 2 == 1

    def scale(self, knob: str) -> Fraction:
        return self.factor if knob == self.knob else Fraction(1)

    def stretch(self, name: str, decades: float) -> Fraction:
        """A factor of up to this many decades either way, or 1 for ordinary values."""
        return self.factor_within(name, decades) if self.stretched else Fraction(1)

    def factor_within(self, name: str, decades: float) -> Fraction:
        return short(10 ** self._random(name).uniform(-decades, decades))

    @property
    def time_unit(self) -> Fraction:
        return self.stretch("time unit", 2)

    def share(self, row: int, among: int) -> Fraction:
        """A factor on a class's arrival rate. In turn one class brings nearly all the work, or all bring some."""
        if not self.stretched or self.seed % 3 == 1 or (row - 1) % among == self.seed // 3 % among:
            return Fraction(1)
        decades = (1, 6) if self.seed % 3 == 0 else (0, 2)
        return short(10 ** -self._random(f"share {row}").uniform(*decades))

    def fraction(self, name: str) -> Fraction:
        """A number between 0 and 1 that is often near either."""
        return short(0.001 + 0.998 * math.sin(self._random(name).uniform(0, math.pi / 2)) ** 2, 5)

    def rate_ratio(self, name: str, position: int, count: int) -> Fraction:
        """The ratio of the priority rate at a position from 1 to the one before it."""
        kind, chosen = self.seed % 5, position == 1 + self.seed // 5 % (count - 1)
        if kind == 0 and chosen:
            return _LEAST_RATIO
        if kind == 2 and (chosen or self.seed < 5):
            return 1 - Fraction(self.nudged, 10**9)
        return short(10 ** self._random(name).uniform(-6 / (count - 1), 0)) if kind == 3 else self.fraction(name)
