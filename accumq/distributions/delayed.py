"""The two cases of the delayed queue that need no inversion of their own."""

import math
from collections.abc import Callable
from decimal import Decimal
from typing import Any, NoReturn

from accumq._arithmetic import own_arithmetic
from accumq._arrays import Complexes, Estimates, Floats
from accumq._lazy import cached_property
from accumq._warnings import warn
from accumq.distributions.distribution import DEFAULT_TOLERANCE, Distribution
from accumq.distributions.exact import ExactDistribution
from accumq.errors import NotExactError


class AsStatic(ExactDistribution):
    """Static priority, where the delay is all but never `reached`. The two differ only from the time `start` on."""

    def __init__(self, static: ExactDistribution, reached: float, start: float, decay: Callable[[], float]) -> None:
        self._static, self._reached, self._start, self._decay = static, reached, start, decay
        self._scale, self._support = static._scale, static._support

    def _curve(self, t: Floats, tol: float, *, density: bool = False, far: bool = True) -> Estimates:
        values, errors = self._static._curve(t, tol, density=density, far=far)
        return values, errors + (t > self._start) * self._reached

    def _moments(self, count: int) -> list[tuple[Decimal, float]]:
        def slack(order: int) -> float:
            reach = Decimal(self._start + 3 * order / (self.decay_rate or math.inf))
            return float(Decimal(self._reached) * reach**order)

        return [(value, error + slack(n)) for n, (value, error) in enumerate(self._static._moments(count), 1)]

    def _complement(self, s: Complexes) -> Complexes:
        return self._static._complement(s)

    def _in_digits(self, t: float, digits: int, *, density: bool) -> tuple[Any, Any]:
        value, error = self._static._in_digits(t, digits, density=density)
        return value, error + (t > self._start) * self._reached

    @cached_property
    @own_arithmetic
    def decay_rate(self) -> float:
        return self._decay()


def refuse_beyond_mean(*_: Any, **__: Any) -> NoReturn:
    raise NotExactError(
        "in the delayed queue, the class without a delay has formulas for its mean only; "
        "solve gives the rest in numbers"
    )


class KnownByMean(Distribution):
    """The wait of the class without a delay, plus a service of the mean `service_mean` for its flow time.

    `mean_wait` gives the mean wait and its error. Users get a `WithTwin`, which has the rest from the equation.
    """

    def __init__(self, mean_wait: Callable[[], tuple[float, float]], service_mean: float) -> None:
        self._mean_wait, self._service_mean = mean_wait, service_mean

    def _moment(self, order: int) -> tuple[float, float]:
        if order > 1:
            refuse_beyond_mean()
        mean, error = self._mean_wait()
        if error > DEFAULT_TOLERANCE * mean:  # conservation of work magnifies the other class's error
            warn(f"the mean wait is {mean:.10g} only to within {error:.1e}")
        return mean + self._service_mean, error

    _sf = _pdf = _isf = _variance = _lst = _precise = refuse_beyond_mean
