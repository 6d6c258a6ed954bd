"""The function h of `model.overtaking` for two classes, and its inverse, on arrays."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from accumq._arrays import Floats
from accumq.kernels.calling import address_of
from accumq.kernels.frontier import equal_ages
from accumq.model.overtaking import Link


class CatchUp:
    """The age at which the higher class draws level with a customer of the lower one.

    Where h is curved it is a root, for which `upper` and `lower` are the classes' compiled formulas.
    """

    def __init__(self, links: Sequence[Link], upper: Any = None, lower: Any = None) -> None:
        self._formulas = upper, lower
        self.lows, self.highs, self.starts, self.ends, self.slopes = np.array(links, dtype=float).T
        self.is_curved = bool(np.isnan(self.slopes).any())

    def __call__(self, ages: Floats) -> Floats:
        link = np.searchsorted(self.lows, ages, "right") - 1
        drawn = self.starts[link] + self.slopes[link] * (ages - self.lows[link])
        if self.is_curved and (curved := np.isnan(drawn)).any():
            highs = np.minimum(self.ends[link], ages)[curved]
            drawn[curved] = _equal_ages(*self._formulas[::-1], ages[curved], self.starts[link[curved]], highs)
        return np.asarray(drawn)

    def window(self, ages: Floats) -> Floats:
        """The length of the window in which those who have overtaken arrived."""
        return ages - self(ages)

    def breaks_from(self, breaks: Floats) -> Floats:
        """The ages of the higher class at which h has a kink, or to which it takes these ages of the lower one."""
        return np.concatenate([self.starts, self.ends[-1:], self(breaks)])

    def last_age(self, drawn: Floats) -> Floats:
        """The greatest age y with h(y) ≤ `drawn`, or infinity."""
        link = np.minimum(np.searchsorted(self.ends, drawn, "right"), len(self.ends) - 1)
        inside, ages = drawn < self.ends[-1], np.full(len(drawn), math.inf)
        ages[inside] = (self.lows[link] + (drawn - self.starts[link]) / np.where(inside, self.slopes[link], 1))[inside]
        if self.is_curved and (curved := np.isnan(ages)).any():
            lows = np.maximum(self.lows[link], drawn)[curved]
            ages[curved] = _equal_ages(*self._formulas, drawn[curved], lows, self.highs[link[curved]])
        return ages

    def is_resolved_at(self, age: float) -> bool:
        """Whether floats still tell the higher class's priorities apart where it draws level with this age."""
        if not np.isnan(self.slopes[np.searchsorted(self.lows, age, "right") - 1]):
            return True
        drawn, upper = self(np.array([age])), self._formulas[0]
        return bool(abs(_equal_ages(upper, upper, drawn, drawn / 2, 2 * drawn) - drawn)[0] <= 1e-11 * age)

    def final_slope(self, scale: float) -> float:
        """The limit of h(y)/y. For a curve it is read off as far out as floats reach."""
        if not np.isnan(self.slopes[-1]) or self.ends[-1] < math.inf:
            return float(np.nan_to_num(self.slopes[-1]))
        far = next((age for n in range(100, 0, -1) if self.is_resolved_at(age := scale * 10.0**n)), scale)
        half, whole = self(np.array([far / 2, far]))
        slope = (whole - half) / (far / 2)
        return min(slope, 1.0) if slope > 1e-9 else 0.0


def _equal_ages(known: Any, sought: Any, ages: Floats, lows: Floats, highs: Floats) -> Floats:
    arrays = [np.array(values, dtype=float) for values in (known.numbers, sought.numbers, ages, lows, highs)]
    its_numbers, numbers, *others = map(address_of, arrays)
    equal_ages.call(known.value_address, its_numbers, sought.value_address, numbers, *others, len(ages))
    return arrays[-1]
