"""The distributions of the stationary approximation: mixtures of the periods' own steady states."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from accumq._arrays import Complexes, Estimates, Floats
from accumq.distributions.distribution import Distribution
from accumq.inversion.quantiles import quantiles


class Mixture(Distribution):
    """Each part has a weight and a distribution, or None for a time that never ends. With no weight, all is NaN.

    Errors are those of the parts. They say nothing of how far the approximation is from the real queue.
    """

    method = "stationary"

    def __init__(self, parts: Sequence[tuple[float, Distribution | None]], scale: float) -> None:
        total = math.fsum(weight for weight, _ in parts)
        self._parts = [(weight / total, part) for weight, part in parts if weight and part is not None]
        self._endless = math.fsum(weight for weight, part in parts if part is None) / total if total else math.nan
        self._scale = scale

    def __repr__(self) -> str:
        return "<distribution in the stationary approximation>"

    def _mean_of(self, figure: Callable[[Distribution], Any], endless: Any) -> Any:
        """The weighted mean of a figure over the parts. `endless` is the figure of a time that never ends."""
        start = np.multiply(endless, self._endless) if self._endless else np.zeros_like(endless)
        return sum((weight * np.asarray(figure(part)) for weight, part in self._parts), start)

    def _sf(self, t: Floats, tol: float) -> Estimates:
        values, errors = self._mean_of(lambda part: part._sf(t, tol), np.outer([1.0, 0.0], np.ones(len(t))))
        return np.minimum(values, 1), errors

    def _pdf(self, t: Floats, tol: float) -> Estimates:
        values, errors = self._mean_of(lambda part: part._pdf(t, tol), np.zeros((2, len(t))))
        return values, errors

    def _isf(self, q: Floats, tol: float) -> Estimates:
        if len(self._parts) == 1 and not self._endless:
            return self._parts[0][1]._isf(q, tol)
        positive = self._sf(np.zeros(1), tol)[0]
        values = np.select([q >= positive, q <= self._endless], [0.0, math.inf], math.nan)
        errors = 0 * q * positive
        if (inside := (q < positive) & (q > self._endless)).any():
            values[inside], errors[inside], _ = quantiles(lambda t: self._sf(t, tol), q[inside], self._scale)
        return values, errors

    def _moment(self, order: int) -> tuple[float, float]:
        value, error = self._mean_of(lambda part: part._moment(order), [math.inf, 0.0]).tolist()
        return value, error

    def _variance(self) -> tuple[float, float]:
        (mean, mean_error), (second, second_error) = self._moment(1), self._moment(2)
        if second == math.inf:
            return math.inf, 0.0
        return float(np.maximum(second - mean**2, 0)), second_error + 2 * mean * mean_error

    def _lst(self, s: Complexes) -> Complexes:
        return np.asarray(self._mean_of(lambda part: part._lst(s), (s == 0).astype(complex)))
