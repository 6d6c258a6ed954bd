"""Truncated power series in s that know how many of their terms are right."""

from collections.abc import Callable
from operator import add, mul, neg, sub
from typing import Any, Protocol

from accumq.algebras.base import Value

#: The order of a series about which nothing is known.
UNKNOWN = -(10**6)


class Field(Protocol):
    def number(self, value: Any) -> Value: ...

    def cancelled(self, result: Value, operand: Value) -> bool:
        """Whether a sum is zero, or no more than the rounding of its operand."""


class Series:
    """Σ terms[i]·s^(low + i) + O(s^order), where terms[0] is not zero. Anything else is an exact constant.

    `low` may be negative on the way to a result, so 0/0 at s = 0 needs no special care. A transform with an
    infinite moment is a series that stops early, and so does all that is computed from it.
    """

    __slots__ = ("_powers", "field", "low", "terms")

    def __init__(self, field: Field, low: int, terms: list[Value]) -> None:
        self.field, self.low, self.terms = field, low, terms
        self._powers: list[tuple[Value, ...]] | None = None

    @classmethod
    def of(cls, field: Field, low: int, terms: list[Value]) -> "Series":
        """A series from terms that may start with zeros."""
        zeros = next((i for i, term in enumerate(terms) if term), len(terms))
        return cls(field, low + zeros, terms[zeros:])

    @property
    def order(self) -> int:
        return self.low + len(self.terms)

    def __getitem__(self, power: int) -> Value:
        return self.terms[power - self.low] if power >= self.low else 0

    def resized(self, order: int) -> "Series":
        """Cut, or continued with zeros, to this order."""
        if not self.terms or order <= self.low:
            return Series(self.field, order, [])
        return Series(self.field, self.low, (self.terms + [0] * (order - self.order))[: order - self.low])

    def _combined(self, other: "Series", operation: Callable[[Value, Value], Value]) -> "Series":
        low = min(self.low, other.low)
        ours = [0] * min(self.low - low, other.order - low) + self.terms
        theirs = [0] * min(other.low - low, self.order - low) + other.terms
        terms = list(map(operation, ours, theirs))
        zeros = 0
        while self.low == other.low and zeros < len(terms) and self.field.cancelled(terms[zeros], ours[zeros]):
            zeros += 1
        return Series(self.field, low + zeros, terms[zeros:] if zeros else terms)

    def __add__(self, other: Value) -> "Series":
        if type(other) is Series:
            return self._combined(other, add)
        if not other or self.order <= 0:
            return self
        if self.low == 0 and not self.field.cancelled(constant := self.terms[0] + other, self.terms[0]):
            return Series(self.field, 0, [constant, *self.terms[1:]])
        return self._combined(Series(self.field, 0, [self.field.number(other)] + [0] * (self.order - 1)), add)

    __radd__ = __add__

    def __neg__(self) -> "Series":
        return Series(self.field, self.low, [-term for term in self.terms])

    def __sub__(self, other: Value) -> Value:
        return self._combined(other, sub) if type(other) is Series else self + -other

    def __rsub__(self, other: Value) -> Value:
        if self.low > 0 and other:  # as in 1 − K
            return Series(self.field, 0, [self.field.number(other), *[0] * (self.low - 1), *map(neg, self.terms)])
        return -self + other

    def __mul__(self, other: Value) -> Value:
        if type(other) is not Series:
            # An exact zero, such as an arrival rate, also removes an infinite moment.
            return Series(self.field, self.low, [term * other for term in self.terms]) if other else other
        a, b = self.terms, other.terms
        terms = [sum(map(mul, a, b[n::-1])) for n in range(min(len(a), len(b)))]
        return Series(self.field, self.low + other.low, terms)

    __rmul__ = __mul__

    def __truediv__(self, other: Value) -> "Series":
        if type(other) is not Series:
            return Series(self.field, self.low, [term / other if term else term for term in self.terms])
        if not other.terms:
            return Series(self.field, UNKNOWN, [])
        inverse, rest = 1 / other.terms[0], other.terms[1:]
        terms: list[Value] = []
        for term in self.terms[: len(other.terms)]:
            terms.append((term - sum(map(mul, rest, reversed(terms)))) * inverse)
        return Series(self.field, self.low - other.low, terms)

    def __rtruediv__(self, other: Value) -> Value:
        return Series(self.field, 0, [other] + [0] * len(self.terms)) / self if other else other

    def split(self) -> tuple[Value, "Series"]:
        """The value at s = 0, and the rest."""
        if self.low > 0:
            return 0, self
        if self.low < 0 and self.terms:
            raise ArithmeticError("a function is applied to a term that has a pole at s = 0")
        return (self.terms[0], Series.of(self.field, 1, self.terms[1:])) if self.terms else (0, self)

    def terms_needed(self) -> int:
        """How many Taylor coefficients `substituted_in` can use."""
        return max(2, -(-self.order // self.low)) if self.low > 0 else 2

    def substituted_in(self, taylor: list[Value]) -> "Series":
        """Σ taylor[n]·self^n, for a series with no constant term. The list may be cut short."""
        if self.low <= 0 or not taylor:
            return Series(self.field, min(self.low, 0), [])
        if self._powers is None:
            powers: list[Any] = [self]
            while powers[-1].low + self.low < self.order:
                powers.append((powers[-1] * self).resized(self.order))
            self._powers = [tuple(p[n] for p in powers if p.low <= n) for n in range(1, self.order)]
        rest = taylor[1:]
        terms = [sum(map(mul, column, rest)) for column in self._powers[: len(taylor) * self.low - 1]]
        return Series.of(self.field, 0, [taylor[0], *terms])
