"""A distribution estimated from independent replications, with 95% intervals.

Successive waits are strongly correlated, but whole replications are independent. So every figure is a ratio of sums
over the replications, and its interval comes from their spread. What binning may hide is added to that.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from accumq._arrays import Complexes, Estimates, Floats
from accumq.distributions.distribution import Distribution
from accumq.errors import NotExactError
from accumq.simulation.grid import SAME_TIME
from accumq.simulation.kernels.tally import LARGEST, SQUARES, SUM

#: An event that was never seen has a mean count below this, with 97.5% confidence.
_UNSEEN = 3.7
#: A tail that fewer replications than this have reached is too rare for their spread to measure its error.
_FEW_REPLICATIONS = 16
_CHUNK = 256


def student(degrees: int) -> float:
    """The 97.5% point of Student's t, from its expansion about the normal (Abramowitz and Stegun, 26.7.5)."""
    if degrees < 4:
        return (math.inf, 12.706, 4.303, 3.182)[max(degrees, 0)]
    return 1.959964 + 2.372271 / degrees + 2.822499 / degrees**2 + 2.555850 / degrees**3 + 1.589534 / degrees**4


def ratio(sums: Floats, sizes: Floats) -> tuple[Any, Any]:
    """Σ sums / Σ sizes and its half-width. The last axis runs over the replications."""
    used, total = int(np.count_nonzero(sizes)), sizes.sum()
    value = sums.sum(axis=-1) / total
    if used < 2:
        return value, np.full_like(value, math.inf)
    residuals = sums - np.multiply.outer(value, sizes)
    spread = np.hypot.reduce(residuals, axis=-1)
    skew = abs(((residuals / np.where(spread > 0, spread, 1.0)[..., None]) ** 3).sum(axis=-1))
    # A run that happens to miss the long busy periods is both low and narrow. So skew widens the interval, by the
    # first term of the Edgeworth expansion of Student's statistic.
    t = student(used - 1)
    return value, (t + skew * (2 * min(t, 3) ** 2 + 1) / 6) * spread * math.sqrt(used / (used - 1)) / total


@dataclass(frozen=True)
class Tail:
    """Moments of order `index` and above are infinite if `certain`, and otherwise may be."""

    index: float = math.inf
    certain: bool = False
    #: What services too rare for the run to meet may add to the mean. They add far more to higher moments.
    unseen: float = 0.0


class Unobserved(Distribution):
    """What a run has not seen. Every figure is NaN, or is refused with `reason` if there is one."""

    method = "simulation"

    def __init__(self, reason: str | None = None) -> None:
        self._reason = reason

    def _unknown(self, points: Any = 0.0) -> Any:
        if self._reason:
            raise NotExactError(self._reason)
        return np.full_like(points, math.nan)[()], np.full(np.shape(points), math.nan)[()]

    def _sf(self, t: Floats, tol: float) -> Any:
        return self._unknown(t)

    _pdf = _isf = _sf  # type: ignore[assignment]

    def _moment(self, order: int) -> Any:
        return tuple(map(float, self._unknown()))

    def _variance(self) -> Any:
        return self._moment(2)

    def _lst(self, s: Complexes) -> Any:
        return self._unknown(s)[0]


class SimulatedDistribution(Distribution):
    """A distribution from the histograms of the replications.

    `counts` and `totals` have a row for each replication. `scale` is the size of a value that was never seen.
    `never` counts the infinite values of each replication. With those, only the tail has a meaning.
    """

    method = "simulation"

    def __init__(
        self, times: Floats, counts: NDArray[Any], totals: Floats, scale: float, tail: Tail, never: Any = 0
    ) -> None:
        self._totals, self._scale, self._tail = totals, scale, tail
        self._largest = float(totals[:, LARGEST].max())
        bins = int(np.flatnonzero(counts.any(axis=0)).max(initial=0)) + 1
        self._left, self._right = np.append(0.0, times[: bins - 1]), times[:bins].copy()
        if self._right[-1] > self._left[-1]:
            self._right[-1] = self._largest
        self._width = self._right - self._left
        self._counts = np.ascontiguousarray(counts[:, :bins].T)
        self._sizes = self._counts.sum(axis=0, dtype=float) + never
        self._size = float(self._sizes.sum())
        self._beyond = (self._sizes - np.cumsum(self._counts, axis=0)).astype(counts.dtype)
        self._mass, self._sf_right = self._counts.sum(axis=1) / self._size, self._beyond.sum(axis=1) / self._size
        self._smooth = np.flatnonzero(self._width > 0)
        self._unevenness = self._find_unevenness()
        # Long waits come in clusters. The tail that only a few replications reach tells how much a cluster holds.
        self._rare = self._sf_right[np.count_nonzero(self._beyond, axis=1) < _FEW_REPLICATIONS].max(initial=0.0)

    def __repr__(self) -> str:
        return f"<simulated distribution of {self._size:,.0f} observations>"

    def _find_unevenness(self) -> Floats:
        """How far each bin's mass is from what a neighbour's density would give it: the most that it can misplace."""
        mass, width = self._mass[self._smooth], self._width[self._smooth]
        density = np.pad(mass / width, 1)
        change = np.maximum(abs(density[1:-1] - density[:-2]), abs(density[1:-1] - density[2:]))
        unevenness = np.zeros(len(self._mass))
        unevenness[self._smooth] = np.minimum(change * width, mass)
        return unevenness

    def _locate(self, t: Floats) -> tuple[NDArray[np.intp], Floats]:
        """For each time, the bin that it is in, and the share of that bin's width that lies beyond it."""
        bins = np.minimum(np.searchsorted(self._right, t * (1 + SAME_TIME), "right"), len(self._right) - 1)
        width = self._width[bins]
        beyond = np.divide(self._right[bins] - t, width, out=np.zeros(len(t)), where=width > 0)
        beyond[(width > 0) & (t <= self._left[bins] * (1 + SAME_TIME))] = 1.0
        return bins, np.clip(beyond, 0, 1)

    def _exceeding(self, t: Floats) -> Any:
        bins, beyond = self._locate(t)
        return self._beyond[bins] + beyond[:, None] * self._counts[bins]

    def _sf(self, t: Floats, tol: float) -> Estimates:
        if len(t) > 100 * _CHUNK:
            first, second = self._sf(t[: len(t) // 2], tol), self._sf(t[len(t) // 2 :], tol)
            return np.append(first[0], second[0]), np.append(first[1], second[1])
        value, error = ratio(self._exceeding(t), self._sizes)
        bins, beyond = self._locate(t)
        error = np.hypot(error, np.where((beyond > 0) & (beyond < 1), self._unevenness[bins], 0.0))
        error = np.hypot(error, np.where(value <= 10 * self._rare, self._rare / 3, 0.0))
        return value, np.clip(error, min(_UNSEEN / self._size, 1.0), 1.0)

    def _quantile(self, q: Floats) -> Any:
        bins = np.minimum(np.searchsorted(-self._sf_right, -q), len(self._right) - 1)
        mass = self._mass[bins]
        beyond = np.divide(q - self._sf_right[bins], mass, out=np.ones(len(q)), where=mass > 0)
        return self._right[bins] - np.clip(beyond, 0, 1) * self._width[bins]

    def _isf(self, q: Floats, tol: float) -> Estimates:
        """The interval holds the times at which the tail probability could be q (Woodruff's method)."""
        times = self._quantile(q)
        margin = self._sf(times, tol)[1]
        below, above = times - self._quantile(q + margin), self._quantile(q - margin) - times
        return times, np.where(q > margin, np.maximum(below, above), math.inf)

    def _pdf(self, t: Floats, tol: float) -> Estimates:
        """The mean density in a window. Its change when the window doubles stands for its bias."""
        if not self._mass[self._smooth].any():
            return np.zeros(len(t)), np.full(len(t), _UNSEEN / self._size / self._scale)
        ends = np.append(0.0, self._right[self._smooth])
        below = np.pad(np.cumsum(self._counts[self._smooth], axis=0, dtype=float), ((1, 0), (0, 0)))
        pooled = below.sum(axis=1)
        here = np.interp(t, ends, pooled)
        # Each side reaches for a number of observations that grows more slowly than the run.
        wanted = np.maximum(np.minimum(pooled[-1] ** 0.7, (pooled[-1] - here) / 3), 10.0)
        right = np.interp(here + wanted, pooled, ends, right=math.inf) - t
        left = t - np.interp(here - wanted, pooled, ends, left=-math.inf)
        reach = np.minimum(np.minimum(left, right), np.maximum(t, ends[-1]))
        # A density often jumps at an atom, so no window crosses one.
        atoms = np.concatenate([[0.0], self._right[(self._width == 0) & (self._mass > 0)], [math.inf]])
        after = np.searchsorted(atoms, t * (1 + SAME_TIME), "right")

        def counted(times: Floats) -> Floats:
            return np.stack([np.interp(times, ends, column) for column in below.T], axis=-1)

        def in_window(half: Floats) -> tuple[Any, Any]:
            start, stop = np.maximum(t - half, atoms[after - 1]), np.minimum(t + half, atoms[after])
            value, error = ratio(counted(stop) - counted(start), self._sizes)
            return value / (stop - start), np.maximum(error, _UNSEEN / self._size) / (stop - start)

        reach = np.maximum(reach, 2 * self._width[self._locate(t)[0]] + SAME_TIME * t)
        (value, error), (wider, _) = in_window(reach / 2), in_window(reach)
        return value, np.hypot(error, value - wider)

    def _moment(self, order: int) -> tuple[float, float]:
        with np.errstate(over="ignore", invalid="ignore"):
            if order <= 2 and self._mass[self._smooth].any():
                value, error = ratio(self._totals[:, SUM if order == 1 else SQUARES], self._sizes)
            else:
                value, error = self._binned_moment(order)
            # In a short run the spread misses the rare large values, so allow for a few more like the largest.
            lowest = self._left[np.argmax(self._mass > 0)]
            swing = np.float64(self._right[-1] or self._scale) ** order - lowest**order
        return self._within_tail(order, float(value), math.hypot(error, 2 * swing / self._size))

    def _binned_moment(self, order: int) -> tuple[float, float]:
        unit = np.float64(self._right[-1] or 1.0)
        left, middle, right = ((x / unit) ** order for x in (self._left, self._left + self._width / 2, self._right))
        value, error = ratio((middle + (left + right - 2 * middle) / 6) @ self._counts, self._sizes)
        return value * unit**order, math.hypot(error, self._unevenness @ (right - left) / 2) * unit**order

    def _variance(self) -> tuple[float, float]:
        if self._mass[self._smooth].any():
            sums, squares = self._totals[:, SUM], self._totals[:, SQUARES]
            mean = sums.sum() / self._size
            deviations = squares - 2 * mean * sums + mean**2 * self._sizes
        else:
            mean = self._right @ self._mass
            deviations = (self._right - mean) ** 2 @ self._counts
        value, error = ratio(deviations, self._sizes)
        swing = ((self._right[-1] or self._scale) - mean) ** 2
        return self._within_tail(2, max(float(value), 0.0), math.hypot(error, 2 * swing / self._size))

    def _within_tail(self, order: int, value: float, error: float) -> tuple[float, float]:
        """A sample's moments are always finite, whether or not the distribution's are."""
        if order < self._tail.index:
            return value, math.inf if self._tail.unseen and order > 1 else math.hypot(error, self._tail.unseen)
        return (math.inf, 0.0) if self._tail.certain else (value, math.inf)

    def _lst(self, s: Complexes) -> Complexes:
        seen = self._mass > 0
        left, width, mass = self._left[seen], self._width[seen], self._mass[seen]
        values = np.empty(len(s), complex)
        for start in range(0, len(s), _CHUNK):
            points = s[start : start + _CHUNK, None]
            spans = points * width
            within = np.divide(-np.expm1(-spans), spans, out=np.ones_like(spans), where=spans != 0)
            values[start : start + _CHUNK] = (np.exp(-points * left) * within) @ mass
        return values


class BiasedDistribution(SimulatedDistribution):
    """From a run that had not reached the steady state. Nothing in it tells how far off it is, so no error does."""

    def _sf(self, t: Floats, tol: float) -> Estimates:
        return super()._sf(t, tol)[0], np.ones(len(t))

    def _pdf(self, t: Floats, tol: float) -> Estimates:
        return super()._pdf(t, tol)[0], np.full(len(t), math.inf)

    def _within_tail(self, order: int, value: float, error: float) -> tuple[float, float]:
        return super()._within_tail(order, value, math.inf)
