"""Functions of a service time X whose mean follows from tilted moments E[X^a·exp(cX)].

They are the coefficients of a power series inside an expectation.
"""

from typing import Any

from accumq.algebras.base import Operators, Value
from accumq.algebras.series import Series


class Tilted(Operators):
    """Σ terms[a, m]·X^a·exp(m·rate·X). `rate` holds the one rate that exp has met, once it has."""

    __slots__ = ("rate", "terms")

    def __init__(self, terms: dict[tuple[int, int], Value], rate: list[Value]) -> None:
        self.terms, self.rate = {key: value for key, value in terms.items() if value}, rate

    def _terms_of(self, other: Value) -> dict[tuple[int, int], Value]:
        return other.terms if isinstance(other, Tilted) else {(0, 0): other}

    def __bool__(self) -> bool:
        return bool(self.terms)

    def __add__(self, other: Value) -> Any:
        if isinstance(other, Series):
            return NotImplemented
        terms = dict(self.terms)
        for key, value in self._terms_of(other).items():
            terms[key] = terms.get(key, 0) + value
        return Tilted(terms, self.rate)

    def __mul__(self, other: Value) -> Any:
        if isinstance(other, Series):
            return NotImplemented
        terms: dict[tuple[int, int], Value] = {}
        for (a, m), first in self._terms_of(other).items():
            for (b, n), second in self.terms.items():
                terms[a + b, m + n] = terms.get((a + b, m + n), 0) + first * second
        return Tilted(terms, self.rate)

    def __truediv__(self, other: Value) -> Any:
        if isinstance(other, Tilted | Series):
            return self * (1 / other)
        return Tilted({key: value / other for key, value in self.terms.items()}, self.rate)

    def __rtruediv__(self, other: Value) -> "Tilted":
        match list(self.terms.items()):
            case [((0, m), value)]:
                return Tilted({(0, -m): other / value}, self.rate)
        raise ArithmeticError("an expectation divides by more than one exponential of the service time")

    def exp(self, one: Value) -> "Tilted":
        if set(self.terms) == {(1, 0)}:
            rate = self.terms[1, 0]
            self.rate[:] = self.rate or [rate]
            if rate in (self.rate[0], -self.rate[0]):
                return Tilted({(0, 1 if rate == self.rate[0] else -1): one}, self.rate)
        raise ArithmeticError("an expectation may hold exp(c·X) for only one c at s = 0")
