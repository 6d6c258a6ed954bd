"""Arbitrary precision through mpmath."""

import math
from collections.abc import Callable, Iterable
from decimal import Decimal
from fractions import Fraction
from typing import Any

import mpmath
import numpy as np

from accumq.algebras.base import Algebra, Function, Source, Value
from accumq.algebras.decimals import DecimalAlgebra
from accumq.algebras.moments import SeriesAlgebra


def _elementwise(method: Callable[[Any, Value], Value]) -> Callable[[Any, Value], Value]:
    over_array = np.frompyfunc(method, 2, 1)
    return lambda self, x: over_array(self, x) if isinstance(x, np.ndarray) else method(self, x)


class PreciseAlgebra(Algebra):
    """mpmath's numbers, in a context of their own so that its global precision is left alone."""

    def __init__(self, digits: int) -> None:
        self.digits, self.key = digits, ("mpmath", digits)
        self.ctx = ctx = mpmath.mp.clone()
        ctx.dps = digits
        self.infinity, self.pi = ctx.inf, +ctx.pi
        self._families: dict[int, _PreciseFamily] = {}
        self._series = SeriesAlgebra(DecimalAlgebra(2 * digits + 40, quadrature=self))

    def number(self, value: Any) -> Value:
        return self.ctx.mpf(str(value)) if isinstance(value, Decimal) else super().number(value)

    def convert(self, value: Fraction) -> Value:
        return self.ctx.mpf(value.numerator) / value.denominator

    def array(self, values: Iterable[Value]) -> Value:
        return np.array([self.ctx.convert(value) for value in values], dtype=object)

    @_elementwise
    def exp(self, x: Value) -> Value:
        # Far enough left, reducing the argument would take longer than the result is worth.
        return self.ctx.exp(x) if x.real > -1e6 * self.digits else self.ctx.zero

    @_elementwise
    def expm1(self, x: Value) -> Value:
        return self.ctx.expm1(x) if abs(x) < 1e-2 else self.exp(x) - 1

    @_elementwise
    def log(self, x: Value) -> Value:
        return self.ctx.log(x)

    @_elementwise
    def log1p(self, x: Value) -> Value:
        return self.ctx.log1p(x) if abs(x) < 1e-2 else self.ctx.log(1 + x)

    def loggamma(self, x: Value) -> Value:
        return self.ctx.loggamma(x)

    def negligible(self, term: Value, total: Value) -> bool:
        return bool(abs(term) <= self.ctx.eps * abs(total))

    def powm1(self, x: Value, exponent: Value) -> Value:
        return self.expm1(exponent * self.log1p(x))

    def exprem(self, x: Value, order: int) -> Value:
        return self.ctx.hyp1f1(1, order + 1, x) / math.factorial(order) if abs(x) < 0.5 else super().exprem(x, order)

    def root(self, equation: Function, slope: Function, start: Value, contracts: bool) -> Value:
        """The secant method, which shares no derivative with the kernels, under the safeguards of theirs."""
        x, value = start, equation(start)
        floor = 0 if start.real >= 0 else -self.infinity
        gradient = 0 if contracts else slope(x)
        for _ in range(200 + 20 * self.digits):
            step = (value - x) / (1 - gradient)
            if abs(value - x) <= 100 * self.ctx.eps * abs(x):
                return x + step
            for attempt in range(60):
                safe = value if contracts else x
                moved = safe + (x + step - safe) / 4**attempt
                if moved.real >= floor:
                    moved_value = equation(moved)
                    if abs(moved_value - moved) < abs(value - x):
                        break
            if abs(moved_value - moved) >= abs(value - x) and abs(step) <= self.ctx.sqrt(self.ctx.eps) * abs(x):
                return x  # what is left is rounding
            gradient = (moved_value - value) / (moved - x) if contracts else slope(moved)
            x, value = moved, moved_value
        raise ArithmeticError("a root does not converge")

    def family(self, source: Source) -> "_PreciseFamily":
        if id(source) not in self._families:
            self._families[id(source)] = _PreciseFamily(self, source)
        return self._families[id(source)]

    def transform(self, measure: Any, x: Value) -> Value:
        if x.imag < 0:
            return self.transform(measure, x.conjugate()).conjugate()
        if (key := ("sum", self.key)) not in measure.memo:
            measure.memo[key] = _RuleSum(self, measure)
        return measure.memo[key](self, x)

    def mean(self, source: Source, row: int) -> Value:
        with self._series.field.context():
            return self.number(Decimal(self._series.family(source).mean(row)))


class _RuleSum:
    """Σ w·(1 − exp(−xy)) over nodes in order of size, with the short cuts of `kernels.quadrature`."""

    _SMALL = 1e-3

    def __init__(self, algebra: PreciseAlgebra, measure: Any) -> None:
        self.nodes, self.weights = nodes, weights = measure.rule(algebra)
        self.unit = measure.mean
        self.rough_nodes, self.sizes = nodes.astype(complex), abs(weights.astype(complex))
        self.reach = np.maximum.accumulate(abs(self.rough_nodes))
        #: Column i holds the Taylor coefficients of the sum over the first i + 1 nodes.
        self.taylor, term = [], -weights
        for n in range(1, algebra.digits // 3 + 2):
            term = term * nodes / -n
            self.taylor.append(np.cumsum(term))

    def __call__(self, algebra: PreciseAlgebra, x: Value) -> Value:
        small = int(np.searchsorted(self.reach, self._SMALL / (abs(complex(x)) + 1e-300)))
        total = algebra.ctx.zero
        for coefficients in reversed(self.taylor if small else []):
            total = (total + coefficients[small - 1]) * x
        nodes, weights = self.nodes[small:], self.weights[small:]
        decayed = self.sizes[small:] * np.exp(np.minimum(-(self.rough_nodes[small:] * complex(x)).real, 700))
        alive = decayed > 10.0**-algebra.digits * min(1, abs(complex(x)) * self.unit)
        # Beyond the small nodes, exp in place of expm1 costs three of the spare digits.
        return total + algebra.ctx.fsum(weights) - algebra.ctx.fdot(weights[alive], algebra.exp(nodes[alive] * -x))


class _PreciseFamily:
    def __init__(self, algebra: PreciseAlgebra, source: Source) -> None:
        self.algebra, self.source = algebra, source
        self.mean: Callable[[int], Value] = algebra.remembered(lambda row: algebra.mean(source, row))

    def __call__(self, row: int, x: Value) -> Value:
        return self.source.evaluate(self.algebra, row, x)

    def slope(self, row: int, x: Value) -> Value:
        return self.algebra.ctx.diff(lambda z: self(row, z), x, relative=True) if x else self.mean(row)

    def quotient(self, row: int, a: Value, b: Value) -> Value:
        if abs(a - b) <= self.algebra.ctx.sqrt(self.algebra.ctx.eps) * abs(a):
            return self.slope(row, (a + b) / 2)
        with self.algebra.ctx.extradps(self.algebra.digits // 2):
            return (self(row, a) - self(row, b)) / (a - b)

    def expect(self, row: int, function: Function) -> Value:
        nodes, weights = self.source.law(row).real_rule(self.algebra)
        return self.algebra.ctx.fdot(weights, map(function, nodes))
