"""The coefficients of numeric power series.

Decimal is as exact as mpmath and ten times as fast, and a rate ratio of 1e-90 to the tenth power is in range.
"""

import decimal
from contextlib import AbstractContextManager
from decimal import Decimal
from fractions import Fraction
from typing import Any

from accumq.algebras.base import Algebra, Value


class DecimalAlgebra(Algebra):
    """Use inside `with algebra.context():`."""

    infinity = Decimal("Infinity")

    def __init__(self, digits: int, *, quadrature: Any = None) -> None:
        self.digits = digits
        #: The arithmetic in which what has no closed form is integrated. None means floats.
        self.quadrature = quadrature
        self.key = digits, quadrature is None
        self._noise = Decimal(10) ** (6 - digits)

    def context(self) -> AbstractContextManager[Any]:
        return decimal.localcontext(decimal.Context(self.digits, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX))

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

    def _by_mpmath(self, function: str, x: Value) -> Value:
        import mpmath

        ctx = mpmath.mp.clone()
        ctx.dps = self.digits + 5
        return +Decimal(str(getattr(ctx, function)(str(x))))

    def loggamma(self, x: Value) -> Value:
        return self._by_mpmath("loggamma", x)

    @property
    def pi(self) -> Value:
        return self._by_mpmath("acos", -1)
