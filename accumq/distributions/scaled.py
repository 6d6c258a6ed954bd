"""A time that is 0, or else like another."""

from decimal import Decimal
from typing import Any

from accumq._arrays import Complexes, Estimates, Floats
from accumq.distributions.exact import ExactDistribution
from accumq.errors import ModelError


class ScaledTail(ExactDistribution):
    """A time whose tail is that of `base` times a factor, which has the relative `error`."""

    def __init__(self, base: ExactDistribution, factor: float, error: float) -> None:
        self._base, self._factor, self._error = base, factor, error
        self._scale, self._absolute_only = base._scale, base._absolute_only

    def _curve(self, t: Floats, tol: float, *, density: bool = False, far: bool = True) -> Estimates:
        values, errors = self._base._curve(t, tol / max(self._factor, 1), density=density, far=far)
        return self._factor * values, self._factor * (errors + self._error * abs(values))

    def _moments(self, count: int) -> list[tuple[Decimal, float]]:
        factor, moments = self._factor, self._base._moments(count)
        return [(Decimal(factor) * value, factor * (error + self._error * float(value))) for value, error in moments]

    def _complement(self, s: Complexes) -> Complexes:
        return self._factor * self._base._complement(s)

    def _rough_complement(self, s: Complexes) -> tuple[Complexes, Floats]:
        values, errors = self._base._rough_complement(s)
        return self._factor * values, self._factor * (errors + self._error * abs(values))

    def _in_digits(self, t: float, digits: int, *, density: bool) -> tuple[Any, Any]:
        raise ModelError("with unequal servers there are at most about 13 digits; leave out digits")

    @property
    def decay_rate(self) -> float:
        return self._base.decay_rate
