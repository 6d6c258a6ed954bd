"""What generated Python asks of an arithmetic, and the arithmetic of plain floats."""

import functools
import math
from collections.abc import Callable, Hashable, Iterable
from decimal import Decimal
from fractions import Fraction
from typing import Any, Protocol

import numpy as np

from accumq._lazy import cached_property

#: A number of whichever arithmetic is in use.
Value = Any
Function = Callable[[Value], Value]


def exact(value: Value) -> Value:
    """A float as the decimal that was typed, so that 0.1 is a tenth at any precision. A formula is exact already."""
    if isinstance(value, float):
        return Fraction(*Decimal(float.__repr__(value)).as_integer_ratio())
    return Fraction(value) if isinstance(value, int) else value


class Computed:
    """A parameter that is worked out afresh at the precision of each arithmetic."""

    def __init__(self, compute: Callable[["Algebra"], Value]) -> None:
        self.compute = compute

    @cached_property
    def as_float(self) -> Value:
        return self.compute(FLOATS)

    def __float__(self) -> float:
        return float(self.as_float)


class Operators:
    """The operators that follow from a number's own + and *, which must take plain numbers too."""

    __slots__ = ()
    __add__: Callable[[Any, Value], Value]
    __mul__: Callable[[Any, Value], Value]

    def __radd__(self, other: Value) -> Value:
        return self + other

    def __rmul__(self, other: Value) -> Value:
        return self * other

    def __neg__(self) -> Value:
        return self * -1

    def __sub__(self, other: Value) -> Value:
        return self + -other

    def __rsub__(self, other: Value) -> Value:
        return -self + other


class Source(Protocol):
    """A family, as an arithmetic sees it."""

    #: Where arithmetics keep what they have worked out about this family.
    memo: dict[Any, Any]

    def evaluate(self, algebra: "Algebra", row: int, x: Value) -> Value: ...

    def law(self, row: int) -> Any: ...


class Algebra:
    """Subclasses give `convert`, `exp` and `log`, and `root` and `family` if they run whole derivations."""

    infinity: Value = math.inf
    pi: Value = math.pi
    #: Equal for arithmetics whose numbers are interchangeable, so that they can share what is cached.
    key: Hashable = "float"

    def convert(self, value: Fraction) -> Value:
        raise NotImplementedError

    def number(self, value: Any) -> Value:
        """A parameter, or a list of them, in this arithmetic."""
        if isinstance(value, Computed):
            return value.compute(self.scalars)
        if isinstance(value, float) and math.isinf(value):
            return self.infinity
        return self.convert(exact(value)) if isinstance(value, int | float | Fraction) else value

    @property
    def scalars(self) -> "Algebra":
        """The arithmetic of what does not depend on s."""
        return self

    remembered = staticmethod(functools.cache)

    def total(self, terms: Iterable[Value]) -> Value:
        return sum(terms, self.number(0))

    def endless_total(self, term: Callable[[int], Value], start: int) -> Value:
        """The sum of a series that falls off at least geometrically."""
        total = term(start)
        for n in range(start + 1, start + 100_000):
            latest = term(n)
            total = total + latest
            if self.negligible(latest, total):
                return total
        raise ArithmeticError("a series does not converge")

    def negligible(self, term: Value, total: Value) -> bool:
        return bool(total + term == total)

    def size(self, x: Value) -> Value:
        return abs(x)

    def exp(self, x: Value) -> Value:
        raise NotImplementedError

    def log(self, x: Value) -> Value:
        raise NotImplementedError

    def loggamma(self, x: Value) -> Value:
        raise NotImplementedError

    def expm1(self, x: Value) -> Value:
        return self.exp(x) - 1

    def log1p(self, x: Value) -> Value:
        return self.log(1 + x)

    def power(self, x: Value, exponent: Value) -> Value:
        return x**exponent

    def powm1(self, x: Value, exponent: Value) -> Value:
        return self.power(1 + x, exponent) - 1

    def exprem(self, x: Value, order: int) -> Value:
        if not x:
            return self.number(1) / math.factorial(order)
        remainder = self.expm1(x) / x
        for n in range(1, order):
            remainder = (remainder - self.number(1) / math.factorial(n)) / x
        return remainder

    def root(self, equation: Function, slope: Function, start: Value, contracts: bool) -> Value:
        raise NotImplementedError

    def family(self, source: Source) -> Any:
        """The object that generated code calls as K(j, x), K.slope, K.mean, K.quotient and K.expect."""
        raise NotImplementedError

    def transform(self, measure: Any, x: Value) -> Value:
        """∫ (1 − exp(−xy)) over a measure that has no formula; see `transforms.measures`."""
        raise NotImplementedError


class FloatAlgebra(Algebra):
    """NumPy's floats and arrays: for constants, and for densities along a contour."""

    digits = 16

    def number(self, value: Any) -> Value:
        if isinstance(value, Computed):
            return value.as_float
        return value if type(value) is float or not isinstance(value, int | Fraction) else float(value)

    def array(self, values: Iterable[Value]) -> Value:
        return np.asarray(values)

    def exp(self, x: Value) -> Value:
        return np.exp(x)

    def log(self, x: Value) -> Value:
        return np.log(x)

    def loggamma(self, x: Value) -> Value:
        return math.lgamma(x)

    def log1p(self, x: Value) -> Value:
        if not np.iscomplexobj(x):
            return np.log1p(x)
        # NumPy's complex log1p loses the digits that it is there to keep.
        near = 0.5 * np.log1p(x.real * (2 + x.real) + x.imag**2) + 1j * np.arctan2(x.imag, 1 + x.real)
        return np.where(abs(x) < 0.5, near, np.log(1 + x))

    def family(self, source: Any) -> Any:
        return _Means(source)


class _Means:
    def __init__(self, source: Any) -> None:
        self.source = source

    def mean(self, row: int) -> float:
        return float(self.source.means[row - 1])


FLOATS = FloatAlgebra()
