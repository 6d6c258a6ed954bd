"""With one free value, all the values that meet every target."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from accumq._arrays import Floats
from accumq.model.queue import Model
from accumq.planning.tuning.search import Search
from accumq.planning.tuning.space import RATE, Space

Range = tuple[float, float]


@dataclass(frozen=True)
class Interval:
    """The targets are met from `low` to `high`, with all else as tuned.

    A simulation only estimates those ends. It adds the ranges in which the targets are `surely` and `possibly` met,
    by their 95% intervals; the first is None if it is empty. `others` lists any further feasible ranges.
    """

    parameter: str
    low: float
    high: float
    surely: Range | None
    possibly: Range
    others: tuple[Range, ...] = ()


def feasible_interval(search: Search, tuned: Model) -> tuple[Interval | None, str | None]:
    """The feasible values, if just one is free; and the reason, if a setting just beyond an end is not exact."""
    space = search.space
    if space.moving.sum() != 1:
        return None, None
    # Of two rates or due dates, the one that was set to 1 or to 0 stays.
    values = [named.value_in(tuned) for named in space.parameters]
    place = int(np.argmax(space.moving))
    key = space.parameters[place].path[0]
    same_key = [i for i, named in enumerate(space.parameters) if named.path[0] == key]
    place = max(same_key, key=lambda i: (-values[i] if key == RATE else values[i], space.moving[i]))
    name = space.parameters[place].name
    line = Search(Space(tuned, [name]), search.options, search.simulated)
    (centre,), (low,), (high,) = line.space.point_of(tuned), line.space.low, line.space.high
    if search.simulated:
        scan = np.clip(centre, -3, 3) + np.array([-4.0, -1.0, 1.0, 4.0])
    else:
        scan = np.sinh(np.linspace(-3, 3, 41))
    scan = np.unique(np.clip([low, *scan, centre, high], low, high))

    def nearest(safety_factor: float) -> tuple[Range | None, list[Range]]:
        found = _ranges(line, scan, safety_factor)
        own = min(found, key=lambda ends: max(ends[0] - values[place], values[place] - ends[1]), default=None)
        return own, [ends for ends in found if ends != own]

    # An exact error is tiny, and allowing for it makes the ends themselves feasible.
    ends, others = nearest(0.0 if search.simulated else 1.0)
    if ends is None:
        return None, None
    if not search.simulated:
        gaps = (line.gap_at(line.space.point_of(line.space.model_with([end]))) for end in ends if math.isfinite(end))
        return Interval(name, *ends, ends, ends, tuple(others)), next(filter(None, gaps), None)
    return Interval(name, *ends, nearest(1.0)[0], nearest(-1.0)[0] or ends), None


def _ranges(line: Search, scan: Floats, safety_factor: float) -> list[Range]:
    feasible = np.concatenate([[False], line.slacks(scan[:, None], safety_factor).min(axis=1) >= 0, [False]])

    def end(after: int) -> float:
        if after in (0, len(scan)):
            return math.inf if after else 0.0
        precision = 0.01 if line.simulated else 1e-11
        x = brentq(lambda x: line.least(np.array([x]), safety_factor), scan[after - 1], scan[after], xtol=precision)
        return float(line.space.values(np.array([[x]]))[0, 0])

    ends = [end(after) for after in np.flatnonzero(np.diff(feasible)).tolist()]
    return list(zip(ends[::2], ends[1::2], strict=True))
