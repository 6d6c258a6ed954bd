"""The coefficients of numeric power series.

Decimal is as exact as mpmath and ten times as fast, and a rate ratio of 1e-90 to the tenth power is in range.
"""

import decimal
import functools
import math
from contextlib import AbstractContextManager
from decimal import Decimal
from fractions import Fraction
from typing import Any

from accumq._arithmetic import decimal_context
from accumq.algebras.base import Algebra, Value


class DecimalAlgebra(Algebra):
    """Decimals with this many digits. Use inside `with algebra.context():`."""

    infinity = Decimal("Infinity")

    def __init__(self, digits: int, *, quadrature: Any = None) -> None:
        self.digits = digits
        #: The arithmetic in which what has no closed form is integrated. None means floats.
        self.quadrature = quadrature
        self.key = digits, quadrature is None
        self._noise = Decimal(f"1e{6 - digits}")

    def context(self) -> AbstractContextManager[Any]:
        return decimal.localcontext(decimal_context(self.digits))

    def number(self, value: Any) -> Value:
        if isinstance(value, float):
            return Decimal(float.__repr__(value))
        return Decimal(str(value)) if hasattr(value, "_mpf_") else super().number(value)

    def convert(self, value: Fraction) -> Value:
        return Decimal(value.numerator) / value.denominator

    def cancelled(self, result: Value, operand: Value) -> bool:
        return bool(abs(result) <= self._noise * abs(operand))

    def exp(self, x: Value) -> Value:
        return Decimal(x).exp()

    def log(self, x: Value) -> Value:
        return Decimal(x).ln()

    def loggamma(self, x: Value) -> Value:
        """Stirling's series, at an argument raised until that is exact. Exported modules have no mpmath to ask."""
        with decimal.localcontext() as context:
            context.prec += 10
            steps = max(0, 2 * self.digits - int(x))
            z = Decimal(x) + steps
            total = (z - Decimal("0.5")) * z.ln() - z + (2 * self.pi).ln() / 2
            for n in range(2, self.digits + 10, 2):
                total += self.convert(_bernoulli(n) / (n * (n - 1))) / z ** (n - 1)
            total -= math.prod((x + step for step in range(steps)), start=Decimal(1)).ln()
        return +total

    @property
    def pi(self) -> Value:
        """Machin's formula."""
        terms = (
            (-1) ** n * (16 * Decimal(5) ** -k - 4 * Decimal(239) ** -k) / k
            for n, k in enumerate(range(1, 2 * self.digits + 20, 2))
        )
        return sum(reversed(list(terms)))


@functools.cache
def _bernoulli(n: int) -> Fraction:
    """The Bernoulli number of an even order."""
    earlier = sum((math.comb(n + 1, k) * _bernoulli(k) for k in range(0, n, 2)), Fraction())
    return Fraction(1, 2) - earlier / (n + 1) if n else Fraction(1)
