"""Distributions whose tails come from the integral equation for nested priority functions."""

import math
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np

from accumq._arithmetic import own_arithmetic
from accumq._arrays import Complexes, Estimates, Floats
from accumq._lazy import cached_property
from accumq._warnings import warn
from accumq.distributions.distribution import DEFAULT_TOLERANCE, Distribution
from accumq.distributions.exact import ExactDistribution
from accumq.errors import ModelError
from accumq.frontier.piecewise import PiecewiseTail
from accumq.inversion.kinks import SAME_TIME

#: The moments of a heavy tail hang on far times, at which it has absolute accuracy only.
_HEAVY_MOMENTS = 1e-6


class FromEquation(ExactDistribution):
    """A time whose tail is the solution of an integral equation.

    `tail` solves for a tolerance. `far` gives a time with the same decay rate and the same finite moments.
    It `is_light` if no service time has a heavy tail.
    """

    _absolute_only = True

    def __init__(
        self,
        tail: Callable[[float], PiecewiseTail],
        far: Callable[[], ExactDistribution],
        scale: float,
        *,
        is_light: bool,
        positive: float | None = None,
        least: float = 0.0,
    ) -> None:
        self._tail, self._far, self._scale, self._is_light = tail, far, scale, is_light
        self._support, self._at_zero = (least, math.inf), positive
        self._moment_tolerance = DEFAULT_TOLERANCE if is_light else _HEAVY_MOMENTS

    def _of_tail(self, t: Floats, tol: float, *, density: bool) -> Estimates:
        values, errors = self._tail(tol).estimates(t, density=density)
        if density and (errors > tol * np.maximum(values, max(1, 1 / self._scale))).any():
            return self._tail(0.0).estimates(t, density=True)  # a derivative loses digits, so it takes the finest
        return values, errors

    def _curve(self, t: Floats, tol: float, *, density: bool = False, far: bool = True) -> Estimates:
        values, errors = self._of_tail(t, tol, density=density)
        if not density and self._at_zero is not None:
            values[t == 0], errors[t == 0] = self._at_zero, 1e-14 * self._at_zero
        return values, errors

    @cached_property
    def _positive(self) -> float:
        return super()._positive if self._at_zero is None else self._at_zero

    def _moments(self, count: int) -> list[tuple[Decimal, float]]:
        orders = range(1, (count if self._is_light else len(self._far()._moments(count))) + 1)
        return [(Decimal(value), error) for value, error in map(self._moment_of_tail, orders)]

    def _moment_of_tail(self, order: int) -> tuple[float, float]:
        found = [self._tail(DEFAULT_TOLERANCE).moment(order, is_light=self._is_light)]
        if found[0][1] > (DEFAULT_TOLERANCE if order == 1 else self._moment_tolerance) * found[0][0]:
            found.append(self._tail(DEFAULT_TOLERANCE / 100).moment(order, is_light=self._is_light))
        return min(found, key=lambda estimate: estimate[1])

    def _rough_complement(self, s: Complexes) -> tuple[Complexes, Floats]:
        return self._tail(DEFAULT_TOLERANCE).complement(s)

    def _complement(self, s: Complexes) -> Complexes:
        values, errors = self._rough_complement(s)
        if errors.max() > DEFAULT_TOLERANCE:
            warn(f"the transform at s = {s[errors.argmax()]:g} is known only to within {errors.max():.1e}")
        return values

    def _by_post_widder(self) -> ExactDistribution:
        raise _needs_transform('method="post-widder"')

    def _in_digits(self, t: float, digits: int, *, density: bool) -> tuple[Any, Any]:
        raise _needs_transform("digits")

    @cached_property
    @own_arithmetic
    def decay_rate(self) -> float:
        return self._far().decay_rate if self._positive > 0 else math.inf


class WaitAndService(FromEquation):
    """The flow time without preemption, in which the service is independent of the wait.

    `tail` is that of those who wait. `atoms` are the equally likely values of a service time that has no others.
    """

    def __init__(
        self,
        tail: Callable[[float], PiecewiseTail],
        far: Callable[[], ExactDistribution],
        wait: FromEquation,
        service: ExactDistribution,
        atoms: Floats,
    ) -> None:
        super().__init__(tail, far, wait._scale, is_light=wait._is_light, positive=1.0, least=service._support[0])
        self._wait, self._service, self._atoms = wait, service, atoms

    def _curve(self, t: Floats, tol: float, *, density: bool = False, far: bool = True) -> Estimates:
        if not len(self._atoms):
            (waited, errors), at_once = self._of_tail(t, tol, density=density), 1 - self._wait._positive
            served, slack = self._service._curve(t, tol, density=density, far=False)
            return waited + at_once * served, errors + at_once * slack
        total = np.zeros((2, len(t)))
        for atom, count in zip(*np.unique(self._atoms, return_counts=True), strict=True):
            over = t * (1 + SAME_TIME) >= atom
            total[0, ~over] += count * (not density)
            total[:, over] += count * np.array(self._wait._curve(np.maximum(t[over] - atom, 0), tol, density=density))
        return total[0] / len(self._atoms), total[1] / len(self._atoms)

    def _moments(self, count: int) -> list[tuple[Decimal, float]]:
        waits, services = ([(Decimal(1), 0.0), *part._moments(count)] for part in (self._wait, self._service))

        def moment(n: int) -> tuple[Decimal, float]:
            factors = [math.comb(n, k) * services[n - k][0] for k in range(n + 1)]
            terms = [(f * m, float(f) * (e + 1e-14 * float(m))) for f, (m, e) in zip(factors, waits, strict=False)]
            return sum((term for term, _ in terms), Decimal()), sum(error for _, error in terms)

        return [moment(n) for n in range(1, min(len(waits), len(services)))]

    def _rough_complement(self, s: Complexes) -> tuple[Complexes, Floats]:
        (wait, errors), service = self._wait._rough_complement(s), self._service._complement(s)
        return wait + service - wait * service, errors * abs(1 - service)


class WithTwin(FromEquation):
    """With two levels the same time has a `twin`, which is known by a transform or by its mean alone.

    If it `helps`, it is asked for whatever the equation leaves short of the tolerance.
    """

    def __init__(self, own: FromEquation, twin: Distribution, *, helps: bool) -> None:
        super().__init__(
            own._tail, own._far, own._scale, is_light=own._is_light, positive=own._at_zero, least=own._support[0]
        )
        self._own, self._mean_twin = own, twin if helps else None
        self._twin = twin if isinstance(twin, ExactDistribution) else None
        self._helper = self._twin if helps else None

    def _curve(self, t: Floats, tol: float, *, density: bool = False, far: bool = True) -> Estimates:
        found = np.array(self._own._curve(t, tol, density=density))
        if self._helper and (short := found[1] > tol).any():
            other = np.array(self._helper._curve(t[short], tol, density=density, far=far))
            found[:, short] = np.where(other[1] < found[1, short], other, found[:, short])
        return found[0], found[1]

    def _moments(self, count: int) -> list[tuple[Decimal, float]]:
        return (self._helper or self._own)._moments(count)

    def _moment(self, order: int) -> tuple[float, float]:
        return self._mean_twin._moment(1) if order == 1 and self._mean_twin else super()._moment(order)

    def _rough_complement(self, s: Complexes) -> tuple[Complexes, Floats]:
        return (self._helper or self._own)._rough_complement(s)

    def _by_post_widder(self) -> ExactDistribution:
        return (self._twin or self._own)._by_post_widder()

    def _in_digits(self, t: float, digits: int, *, density: bool) -> tuple[Any, Any]:
        return (self._twin or self._own)._in_digits(t, digits, density=density)


def _needs_transform(option: str) -> ModelError:
    return ModelError(f"{option} needs a transform, and this time comes from an integral equation; leave it out here")
