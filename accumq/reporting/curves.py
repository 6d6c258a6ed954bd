"""Where to evaluate a tail so that it can be drawn: how far it reaches, and where it drops."""

import math
from contextlib import AbstractContextManager
from dataclasses import dataclass

import numpy as np

from accumq._arrays import Estimates, Floats
from accumq._warnings import collected_warnings
from accumq.distributions.counts import Count
from accumq.distributions.distribution import Distribution

#: The error allowed in a drawn tail: far below a pixel, and quick to reach even beside a kink.
TOLERANCE = 1e-5
#: No segment of a curve drops by more than this share of the height, unless it is as good as vertical.
_STEEPEST = 0.02
_MOST_HALVINGS = 8


def errors_are_drawn() -> AbstractContextManager[object]:
    """Silence accuracy warnings, since a plot shows its errors as bands."""
    return collected_warnings()


@dataclass(frozen=True)
class Extent:
    """P(X > 0), and the median and 99% point of X where it is above 0."""

    positive: float
    middle: float
    far: float

    @classmethod
    def of(cls, distribution: Distribution) -> "Extent":
        with errors_are_drawn():
            positive = float(distribution.sf(0, tol=TOLERANCE))
            if not positive > 0:
                return cls(positive, math.nan, math.nan)
            middle, far = distribution.isf(positive * np.array([0.5, 0.01]), tol=1e-4 * positive)
        return cls(positive, float(middle), float(far))


def tolerance_for(least: float) -> float:
    """The tolerance of a tail, for a plot that shows probabilities down to `least`."""
    return min(TOLERANCE, max(least / 200, 1e-12))


def tail_at(distribution: Distribution, times: Floats, tol: float = TOLERANCE) -> Estimates:
    with errors_are_drawn():
        values, errors = distribution.sf(times, tol=tol, return_error=True)
    return values, errors


def traced(distribution: Distribution, grid: Floats, floor: float | None) -> tuple[Floats, Floats, Floats]:
    """Times, tails and errors: the grid, refined until atoms show as jumps. A log scale ends at `floor`."""
    tol = tolerance_for(floor or 1.0)
    if isinstance(distribution, Count):
        counts = np.unique(np.ceil(grid))
        values, errors = tail_at(distribution, counts, tol)
        return np.repeat(counts, 2)[1:], np.repeat(values, 2)[:-1], np.repeat(errors, 2)[:-1]
    times, (values, errors) = grid, tail_at(distribution, grid, tol)
    for _ in range(_MOST_HALVINGS):
        heights = np.log(np.maximum(values, floor)) / -math.log(floor) if floor else values / (values[0] or 1.0)
        steep = np.flatnonzero(-np.diff(heights) > _STEEPEST) + 1
        if not len(steep):
            break
        middles = (times[steep - 1] + times[steep]) / 2
        more, slack = tail_at(distribution, middles, tol)
        times, values = np.insert(times, steep, middles), np.insert(values, steep, more)
        errors = np.insert(errors, steep, slack)
    return times, values, errors
