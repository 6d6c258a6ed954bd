"""Distributions on the whole numbers, from their generating functions."""

import math
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from accumq._arithmetic import own_arithmetic
from accumq._arrays import Complexes, Estimates, Floats
from accumq._warnings import warn
from accumq.distributions.distribution import DEFAULT_TOLERANCE
from accumq.distributions.exact import ExactDistribution
from accumq.errors import ModelError
from accumq.model.units import without_units

_MOST_COUNT = 2**19
#: Points on the circle for each probability. Rounding then grows only by _ALIASING^(−1/8).
_OVERSAMPLING = 8
_ALIASING = 1e-13


class Count(ExactDistribution):
    """N with E z^N = E exp(−rate·(1 − z)·X): the Poisson arrivals during a time X (Fajardo, 2015, 3.129).

    It has `pmf` and `pgf` where a time has `pdf`.
    """

    _absolute_only = True

    def __init__(self, time: ExactDistribution, rate: float, condition: float, *, least: int = 0) -> None:
        self._time, self._rate, self._condition = time, rate, condition
        self._scale, self._support = 1.0, (float(least), math.inf)
        self._known: Estimates = np.zeros(0), np.zeros(0)

    @own_arithmetic
    def pgf(self, z: ArrayLike) -> Any:
        """E z^N."""
        points = np.asarray(without_units(z, "z"))
        if (abs(points) > 1 + 1e-15).any() and np.log(abs(points).max()) >= self.decay_rate:
            raise ModelError(
                f"the generating function converges only for |z| < {math.exp(self.decay_rate):g} and |z| = 1"
            )
        return self._time.lst(self._rate * (1 - points))

    def pmf(self, n: ArrayLike, *, tol: float = DEFAULT_TOLERANCE, return_error: bool = False) -> Any:
        """P(N = n)."""
        above, error = self.sf(n, tol=tol, return_error=True)
        before, earlier_error = self.sf(np.ceil(n) - 1, tol=tol, return_error=True)
        values = np.maximum(before - above, 0)
        return (values, error + earlier_error) if return_error else values

    def _tails(self, largest: float) -> Estimates:
        """P(N > n) from n = 0 on, by Cauchy's integral of (1 − E z^N)/(1 − z) as a Fourier transform."""
        count = int(min(_MOST_COUNT, 2 ** math.ceil(math.log2(max(largest + 1, 64)))))
        if len(self._known[0]) < count:
            size = _OVERSAMPLING * count
            log_radius = math.log(_ALIASING) / size
            gap = np.asarray(-np.expm1(log_radius - 2j * np.pi * np.arange(size // 2 + 1) / size), dtype=complex)
            values, errors = self._time._rough_complement(self._rate * gap) if self._rate else (0 * gap, 0.0)
            growth = np.exp(-log_radius * np.arange(count))
            inherited = np.mean(errors / abs(gap)) * growth
            tails = np.fft.irfft(values / gap, size)[:count] * growth
            self._known = tails, inherited + _ALIASING + 3e-14 * self._condition
        return self._known

    def _curve(self, t: Floats, tol: float, *, density: bool = False, far: bool = True) -> Estimates:
        if density:
            raise ModelError("a count has no density; use pmf")
        tails, errors = self._tails(0)
        while len(tails) <= min(t.max(), _MOST_COUNT - 1) and tails[-1] > errors[-1]:
            tails, errors = self._tails(min(t.max(), 4 * len(tails) - 1))
        # Past the end of the table, a tail lies between 0 and the last entry.
        n, past = np.minimum(t, len(tails) - 1).astype(int), t >= len(tails)
        return np.where(past, 0, tails[n]), errors[n] + past * abs(tails[n])

    def _isf(self, q: Floats, tol: float) -> Estimates:
        tails, errors = self._tails(0)
        while tails[-1] > max(q.min(), errors[-1]) and len(tails) < _MOST_COUNT:
            tails, errors = self._tails(len(tails))
        error = float(errors[-1])
        low, found, high = (
            np.searchsorted(-np.minimum.accumulate(tails), -(q + e)) for e in (error, error / 10, -error)
        )
        if (lost := (high == len(tails)) | (q < 1000 * error)).any():
            warn(
                f"the quantile at a tail of {q[lost].max():g} is unreliable: "
                f"tails are known to {error:.0e}, and up to a count of {_MOST_COUNT:,}"
            )
        return found.astype(float), np.where(high == len(tails), np.inf, high - low)

    def _moments(self, count: int) -> list[tuple[Decimal, float]]:
        """From the factorial moments rate^k·E X^k, by Stirling's numbers of the second kind."""
        rate = Decimal(repr(float(self._rate)))
        factorial = (
            [(rate**k * m, self._rate**k * e) for k, (m, e) in enumerate(self._time._moments(count), 1)]
            if rate
            else [(rate, 0.0)] * count
        )
        stirling, moments = [1], []
        for n in range(1, len(factorial) + 1):
            pairs = list(zip(stirling, factorial, strict=False))
            moments.append((sum((s * m for s, (m, _) in pairs), Decimal()), sum(s * e for s, (_, e) in pairs)))
            stirling = [k * a + b for k, a, b in zip(range(1, n + 2), [*stirling, 0], [0, *stirling], strict=True)]
        return moments

    def _complement(self, s: Complexes) -> Complexes:
        return np.asarray(1 - self.pgf(np.exp(-s)))

    def _in_digits(self, t: float, digits: int, *, density: bool) -> tuple[Any, Any]:
        raise ModelError("digits is for times, not for counts; leave it out here")

    @property
    def decay_rate(self) -> float:
        return math.log1p(self._time.decay_rate / self._rate) if self._rate else math.inf
