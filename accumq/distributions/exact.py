"""What all exact distributions share: tolerances, warnings, quantiles and moments."""

import math
from abc import abstractmethod
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from accumq._arithmetic import own_arithmetic
from accumq._arrays import Complexes, Estimates, Floats, extremes
from accumq._lazy import cached_property
from accumq._warnings import warn
from accumq.distributions.distribution import DEFAULT_TOLERANCE, Distribution, plain_times
from accumq.errors import ModelError
from accumq.inversion.quantiles import quantiles
from accumq.kernels.calling import in_threads
from accumq.kernels.post_widder import post_widder
from accumq.model.fields import keyword

#: So many times at once stay within the processor's cache.
_CHUNK = 3 * 2**14
#: A light tail is promised this relative error, down to a tail of this size.
_RELATIVE, _DEEPEST = 1e-6, 1e-15
#: `digits` are significant ones in a value with up to this many zeros after the point.
_MOST_ZEROS = 100


class ExactDistribution(Distribution):
    """A distribution that is computed to a tolerance, with a bound on its error.

    `sf` and `cdf` also take method="post-widder", an independent and less accurate inversion.
    """

    #: A typical value, where searches start.
    _scale: float
    _support = (0.0, math.inf)
    #: Whether small tails have the absolute tolerance only, even if they are light.
    _absolute_only = False
    #: The relative error of a moment beyond which it warns.
    _moment_tolerance = DEFAULT_TOLERANCE

    @abstractmethod
    def _curve(self, t: Floats, tol: float, *, density: bool = False, far: bool = True) -> Estimates:
        """The tail or the density, unclipped and with no warning."""

    @abstractmethod
    def _moments(self, count: int) -> list[tuple[Decimal, float]]:
        """The first moments with their errors: fewer than `count` if the next one is infinite."""

    @abstractmethod
    def _complement(self, s: Complexes) -> Complexes:
        """1 − E exp(−sX), away from s = 0."""

    @abstractmethod
    def _in_digits(self, t: float, digits: int, *, density: bool) -> tuple[Any, Any]:
        """The tail or the density to `digits` decimal places, and its error."""

    @property
    @abstractmethod
    def decay_rate(self) -> float:
        """The rate c in P(X > t) ≈ exp(−c·t) for large t: 0 for a heavy tail, inf if it falls faster than any."""

    @property
    def heavy_tailed(self) -> bool:
        """Whether the tail falls more slowly than any exponential. Such a tail has absolute accuracy only."""
        return self.decay_rate == 0

    @cached_property
    def _positive(self) -> float:
        return float(np.clip(self._curve(np.zeros(1), DEFAULT_TOLERANCE)[0][0], 0, 1))

    @own_arithmetic
    def support(self) -> tuple[float, float]:
        return self._support if self._positive > 0 else (0.0, 0.0)

    @own_arithmetic
    def sf(self, t: ArrayLike, *, method: str = "euler", **options: Any) -> Any:
        return self._checked_sf(t, **options) if method == "euler" else self._by(method).sf(t, **options)

    def _checked_sf(
        self, t: ArrayLike, *, tol: float = DEFAULT_TOLERANCE, return_error: bool = False, digits: int | None = None
    ) -> Any:
        values, errors = self._at_times("sf", t, tol, True, digits)
        if digits is None:
            self._check_relative(t, values, errors, tol)
        return (values, errors) if return_error else values

    def cdf(self, t: ArrayLike, *, method: str = "euler", **options: Any) -> Any:
        return super().cdf(t, **options) if method == "euler" else self._by(method).cdf(t, **options)

    def lst(self, s: ArrayLike) -> Any:
        values, points = super().lst(s), np.asarray(s, dtype=complex)
        if (failed := np.isnan(values) & ~np.isnan(points)).any():
            warn(f"the transform could not be evaluated at s = {points[failed][0]:g}")
        return values

    def _by(self, method: str) -> "ExactDistribution":
        return self if keyword(method, "method", ("euler", "post-widder")) == "euler" else self._by_post_widder()

    def _by_post_widder(self) -> "ExactDistribution":
        return _PostWidder(self)

    def _rough_complement(self, s: Complexes) -> tuple[Complexes, Floats]:
        """`_complement` with no warning, and any error beyond that of rounding."""
        return self._complement(s), np.zeros(len(s))

    def _promises_relative(self, tol: float) -> bool:
        """A caller who loosens the tolerance asks for no more than that."""
        return not self._absolute_only and tol <= DEFAULT_TOLERANCE and self._positive > 0 and not self.heavy_tailed

    def _check_relative(self, t: ArrayLike, values: Floats, errors: Floats, tol: float) -> None:
        if not np.count_nonzero(missed := errors > _RELATIVE * values):
            return
        missed &= (values + errors >= _DEEPEST) & (errors <= tol)  # a larger error has had its warning
        if not missed.any() or not self._promises_relative(tol):
            return
        # Floats show no bound at a time such as 1e20, but a light tail has long ended there.
        missed &= np.asarray(plain_times(self, t, "a time"), float) * min(self.decay_rate, 1 / self._scale) < 1e6
        if missed.any():
            worst = np.argmax(values[missed])
            warn(
                f"P(X > t) did not reach the relative accuracy {_RELATIVE:g} at {missed.sum():,} of {values.size:,} "
                f"time(s); a tail of {values[missed][worst]:.3g} has an error of up to {errors[missed][worst]:.1e}. "
                "Pass a larger tol to accept that"
            )

    def _in_chunks(self, t: Floats, tol: float, *, density: bool) -> Estimates:
        if len(t) <= _CHUNK:
            return self._curve(t, tol, density=density)
        self._curve(t[:: len(t) // 256], tol, density=density)  # so that the threads find the bands ready
        values, errors = np.empty(len(t)), np.empty(len(t))

        def work(start: int) -> None:
            part = slice(start, start + _CHUNK)
            values[part], errors[part] = self._curve(t[part], tol, density=density)

        in_threads(work, range(0, len(t), _CHUNK))
        return values, errors

    def _sf(self, t: Floats, tol: float) -> Estimates:
        values, errors = self._in_chunks(t, tol, density=False)
        least, most = extremes(values)
        if not 0 <= least <= most <= self._positive:
            values.clip(0, self._positive, out=values)
        if (low := self._support[0]) > 0:
            values[t < low * (1 - 1e-14)], errors[t < low * (1 - 1e-14)] = 1.0, 0.0
        if (high := self._support[1]) < math.inf:
            values[t >= high], errors[t >= high] = 0.0, 0.0
        if len(t) > 1 and not np.count_nonzero(t[1:] < t[:-1]) and np.count_nonzero(values[1:] > values[:-1]):
            # Rounding must not make a curve rise. What is taken off is within the error of an earlier point.
            excess = values - np.fmin.accumulate(values)
            excess[~(excess < tol)] = 0
            values -= excess
            errors += excess
        _check(errors, tol, t, "P(X > t)")
        return values, errors

    def _pdf(self, t: Floats, tol: float) -> Estimates:
        values, errors = self._in_chunks(t, tol, density=True)
        np.maximum(values, 0, out=values)
        # A density has the unit 1/time, so where it or its scale exceeds 1 the tolerance is relative.
        _check(
            np.where(np.isinf(values), 0, errors / np.clip(values, max(1, 1 / self._scale), 1e300)),
            tol,
            t,
            "the density",
        )
        return values, errors

    def _isf(self, q: Floats, tol: float) -> Estimates:
        values, errors = np.zeros(len(q)), np.zeros(len(q))
        beyond = q < self._positive * (1 - 1e-14)
        if beyond.any():
            far = bool(q.min() < 1e-3)
            found, errors[beyond], slack = quantiles(lambda t: self._curve(t, tol, far=far), q[beyond], self._scale)
            values[beyond] = np.clip(found, *self._support)
            _check(slack, tol, found, "the probability behind a quantile")
            lost = slack > 1e-3 * q[beyond]
            rough = (slack > _RELATIVE * q[beyond]) & (errors[beyond] > _RELATIVE * found) & (q[beyond] >= _DEEPEST)
            if rough.any() and self._promises_relative(tol):
                lost |= rough
            if (slack <= tol).all() and lost.any():
                why = "the tail is heavy, so it has" if self.heavy_tailed else "the tail here has"
                warn(
                    f"the quantile at a tail of {q[beyond][lost].max():g} is unreliable: "
                    f"{why} an absolute error of {slack[lost].max():.1e}"
                )
        return values, errors

    def _moment(self, order: int) -> tuple[float, float]:
        moments = self._moments(order)
        if len(moments) < order:
            return math.inf, 0.0
        value, error = float(moments[-1][0]), moments[-1][1]
        if error > self._moment_tolerance * abs(value):
            warn(f"moment {order} is {value:.10g} only to within {error:.1e}")
        return value, error

    def _variance(self) -> tuple[float, float]:
        if math.isinf(self._moment(2)[0]):
            return math.inf, 0.0
        (mean, mean_error), (second, second_error) = self._moments(2)
        variance = float(second - mean * mean)
        return (variance if variance > 1e-26 * float(second) else 0.0), second_error + 2 * float(mean) * mean_error

    def _lst(self, s: Complexes) -> Complexes:
        if (s.real < 0).any() and -s.real.min() >= self.decay_rate:
            raise ModelError(f"the transform converges only for Re s > {-self.decay_rate + 0.0:g}, and at Re s = 0")
        values = np.where(np.isnan(s), np.nan, np.where(np.isinf(s), 1 - self._positive, 1)).astype(complex)
        regular = np.isfinite(s) & (abs(s) * self._scale > 1e-60)
        if regular.any():
            values[regular] = 1 - self._complement(s[regular])
        return values

    def _precise(self, function: str, t: float, digits: int) -> tuple[Any, Any]:
        import mpmath

        density, (low, high) = function == "pdf", self.support()
        rough = float(self._curve(np.array([t]), DEFAULT_TOLERANCE, density=density)[0][0])
        zeros = _leading_zeros(1 - rough if function == "cdf" else rough)
        while True:
            value, error = self._in_digits(t, digits + zeros + 1, density=density)
            value, unit = 1 - value if function == "cdf" else value, error.context.mpf(10) ** -digits
            # A value that is lost in its error may be a true 0, except for a probability inside the support.
            small = zeros < _MOST_ZEROS and (abs(value) > 2 * error or (not density and low < t < high))
            if not small or error <= unit * abs(value) or error > unit / 10**zeros:
                break
            # The floats were too rough to show how small it is.
            least = zeros + 1 if abs(value) > 2 * error else 3 * zeros // 2 + 5
            zeros = max(least, _leading_zeros(float(abs(value) + error)))
        if error > unit * (abs(value) if small else max(1, abs(value))):
            warn(f"{digits} digits are out of reach at t = {t:g}: the error is {mpmath.nstr(error, 2)}")
        return mpmath.mp.make_mpf(value._mpf_), mpmath.mp.make_mpf(error._mpf_)

    def __repr__(self) -> str:
        return "<exact distribution>"


def _leading_zeros(value: float) -> int:
    return min(_MOST_ZEROS, math.ceil(-math.log10(value))) if 0 < value < 1 else 0


def _check(errors: Floats, tol: float, t: Floats, what: str) -> None:
    if errors.item(worst := errors.argmax()) > tol:
        warn(
            f"{what} did not reach the tolerance {tol:g} at {(errors > tol).sum():,} of {len(t):,} time(s); the error "
            f"is up to {errors[worst]:.1e}, at t = {t[worst]:g}. Pass a larger tol to accept that"
        )


class _PostWidder(ExactDistribution):
    _absolute_only = True

    def __init__(self, base: ExactDistribution) -> None:
        self._base, self._scale, self._support, self._unit = base, base._scale, base._support, base._unit

    def _curve(self, t: Floats, tol: float, *, density: bool = False, far: bool = True) -> Estimates:
        values, errors = np.full(len(t), self._base._positive), np.full(len(t), 1e-14)
        later = np.flatnonzero(t > 0)
        for start in range(0, len(later), 256):
            chosen = later[start : start + 256]
            values[chosen], errors[chosen] = post_widder(lambda s: self._complement(s) / s, t[chosen])
        return values, errors

    def _moments(self, count: int) -> list[tuple[Decimal, float]]:
        return self._base._moments(count)

    def _complement(self, s: Complexes) -> Complexes:
        return self._base._complement(s)

    def _in_digits(self, t: float, digits: int, *, density: bool) -> tuple[Any, Any]:
        raise ModelError('digits works with method="euler" only')

    @property
    def decay_rate(self) -> float:
        return self._base.decay_rate
