"""Distributions that come from one row of one transform."""

import math
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from accumq._arithmetic import own_arithmetic
from accumq._arrays import Complexes, Estimates, Floats
from accumq._lazy import cached_property
from accumq.algebras.decimals import DecimalAlgebra
from accumq.distributions.exact import ExactDistribution
from accumq.inversion.tails import Tails
from accumq.inversion.transform import Traits, Transform
from accumq.model import services
from accumq.transforms.evaluators import Bound
from accumq.transforms.law import family
from accumq.transforms.services import service_law

_CIRCLE = 0.25 * np.exp(2j * np.pi * np.arange(0.5, 32) / 32)


class Inverted(ExactDistribution):
    """X, where the row of the transform is that of factor·X.

    X is never below `least`. `decay` gives its decay rate, if the caller knows it better than the transform shows it.
    """

    def __init__(
        self,
        tails: Tails,
        row: int = 1,
        factor: Fraction | int = 1,
        *,
        least: float = 0.0,
        decay: Callable[[], float] | None = None,
    ) -> None:
        self._tails, self._transform, self._row = tails, tails.transform, row
        self._exact_factor, self._factor = factor, float(factor)
        self._scale = tails.traits.scale * math.sqrt(tails.traits.condition)
        self._support, self._decay = (least, math.inf), decay

    @classmethod
    def of(cls, bound: Bound, result: str, traits: Traits, row: int = 1, **options: Any) -> "Inverted":
        """A row of a result that shares its values with no other row."""
        return cls(Tails(Transform(bound, result, traits, row)), row, **options)

    def _curve(self, t: Floats, tol: float, *, density: bool = False, far: bool = True) -> Estimates:
        if not density:
            return self._tails.at(self._row, self._factor * t, tol, far=far)
        goal = tol * max(1, 1 / self._scale) / self._factor
        values, errors = self._tails.at(self._row, self._factor * t, tol, density=True, absolute=goal)
        return self._factor * values, self._factor * errors

    @cached_property
    def _positive(self) -> float:
        return min(max(self._transform.at_infinity(self._row), 0.0), 1.0)

    def _moments(self, count: int) -> list[tuple[Decimal, float]]:
        field = DecimalAlgebra(38)
        moments = self._transform.moments(self._row, count)
        with field.context():
            moments = [moment / field.number(self._exact_factor) ** n for n, moment in enumerate(moments, 1)]
        # The series are exact to far more digits; a density's quadrature and the last rounding are not.
        return [(m, 1e-14 * n * self._tails.traits.condition * abs(float(m)) / 10) for n, m in enumerate(moments, 1)]

    def _complement(self, s: Complexes) -> Complexes:
        if s.imag.any():
            self._tails.traits.roughness.refuse_jumps()
        s, row = s / self._factor, self._row - self._transform.first
        values = self._transform.values(s)[row]
        # Near a 0/0 on the real axis, the mean over a circle around the point keeps its digits.
        near = abs(s.imag) < 0.01 * s.real if self._tails.traits.removable else np.zeros(len(s), dtype=bool)
        if near.any():
            points = s[near, None] + np.outer(s[near].real, _CIRCLE)
            values[near] = self._transform.values(points.ravel())[row].reshape(points.shape).mean(axis=1)
        return np.asarray(values)

    def _in_digits(self, t: float, digits: int, *, density: bool) -> tuple[Any, Any]:
        from accumq.inversion.precise import invert

        factor = Fraction(self._exact_factor)
        value, error = invert(
            self._transform, self._row, lambda a: a.number(t) * a.number(factor), digits, density=density
        )
        return (value * factor.numerator / factor.denominator, error * self._factor) if density else (value, error)

    @cached_property
    @own_arithmetic
    def decay_rate(self) -> float:
        if self._decay is not None:
            return self._decay()
        return self._factor * self._transform.decay_rate(self._row, self._factor) if self._positive > 0 else math.inf


class ServiceTime(Inverted):
    """A service time by itself. Its support and decay rate are known, and atoms need no inversion."""

    def __init__(self, service: services.Service) -> None:
        self._law = law = service_law(service)
        bound = Bound(("scaled",), {"factor": [1.0], "K": family([law])})
        super().__init__(Tails(Transform(bound, "share", Traits(law.mean, roughness=law.roughness))))
        self._support, atoms = service.outline.support, service.outline.atoms
        self._atoms = np.sort(atoms) if atoms else None

    def _curve(self, t: Floats, tol: float, *, density: bool = False, far: bool = True) -> Estimates:
        if self._atoms is None:
            return super()._curve(t, tol, density=density, far=far)
        beyond = len(self._atoms) - np.searchsorted(self._atoms, t, side="right")
        return beyond * (not density) / len(self._atoms), np.zeros(len(t))

    @cached_property
    def _positive(self) -> float:
        return super()._positive if self._atoms is None else float(np.mean(self._atoms > 0))

    def _isf(self, q: Floats, tol: float) -> Estimates:
        if self._atoms is None:
            return super()._isf(q, tol)
        beyond = np.floor(q * len(self._atoms) + 1e-9).astype(int)
        return self._atoms[np.maximum(len(self._atoms) - 1 - beyond, 0)], np.zeros(len(q))

    @cached_property
    def decay_rate(self) -> float:
        return super().decay_rate if self._law.as_measures is None else self._law.decay
