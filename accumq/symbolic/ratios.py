"""Exact rational functions whose denominators stay factored. A constant is a plain Fraction."""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

from accumq.algebras.base import Operators, Value
from accumq.symbolic.polynomials import Poly

_PRIME = 65537


class Symbolic(Operators):
    """A value that is no plain number, and never zero. Subclasses add, multiply and raise to whole powers."""

    #: The `Formulas` that it belongs to.
    field: Any
    __pow__: Callable[[Any, int], Value]

    @property
    def plain(self) -> bool:
        """Whether it is a product of symbols."""
        raise NotImplementedError

    def definite_sign(self) -> int:
        """Its sign if that is plainly the same for all positive symbols, and otherwise 0."""
        raise NotImplementedError

    def __truediv__(self, other: Value) -> Value:
        if isinstance(other, int | Fraction):
            return self * (1 / Fraction(other))
        return self * other**-1 if isinstance(other, Symbolic) else NotImplemented

    def __rtruediv__(self, other: Value) -> Value:
        return self**-1 * other

    def __gt__(self, other: Value) -> bool:
        return bool(self.field.sign(self, other) > 0)

    def __lt__(self, other: Value) -> bool:
        return bool(self.field.sign(self, other) < 0)

    def __ge__(self, other: Value) -> bool:
        return not self < other

    def __le__(self, other: Value) -> bool:
        return not self > other

    def __repr__(self) -> str:
        return str(self.field.expression(self))


class Ratio(Symbolic):
    """scale · rest · Π factor^power, where `rest` is a polynomial not yet factored, or None for 1."""

    def __init__(self, field: Any, scale: Fraction, powers: dict[int, int], rest: Poly | None = None) -> None:
        self.field, self.scale, self.powers, self.rest = field, scale, powers, rest

    def _parts(self, other: Value) -> "Ratio | None":
        if isinstance(other, int | Fraction):
            return Ratio(self.field, Fraction(other), {})
        return other if isinstance(other, Ratio) else None

    def __add__(self, other: Value) -> Value:
        if (b := self._parts(other)) is None:
            return NotImplemented
        if not b.scale:
            return self
        a, ring = self, self.field.polynomials
        common = {f: min(a.powers.get(f, 0), b.powers.get(f, 0)) for f in a.powers | b.powers}
        below = math.lcm(a.scale.denominator, b.scale.denominator)
        first, second = (
            ring.product({f: x.powers.get(f, 0) - n for f, n in common.items()}, x.rest, int(x.scale * below))
            for x in (a, b)
        )
        # A factor can cancel only if it stands equally often below both terms.
        shared = [f for f in a.powers if a.powers[f] == b.powers.get(f)]
        return self.field.ratio(Fraction(1, below), common, first + second, shared)

    def __mul__(self, other: Value) -> Value:
        if isinstance(other, int | Fraction):
            return Ratio(self.field, self.scale * other, self.powers, self.rest) if other else Fraction(0)
        if not isinstance(other, Ratio):
            return NotImplemented
        ring = self.field.polynomials
        powers = {f: self.powers.get(f, 0) + other.powers.get(f, 0) for f in self.powers | other.powers}
        rests = [
            ring.cancel(a.rest, powers, [f for f in b.powers if a.powers.get(f, 0) >= 0])
            for a, b in ((self, other), (other, self))
            if a.rest is not None
        ]
        rest = ring.times(*rests) if len(rests) == 2 else rests[0] if rests else None
        return self.field.assembled(self.scale * other.scale, powers, rest)

    def factored(self) -> Value:
        """The same value with no `rest`."""
        if self.rest is not None:
            found = self.field.polynomials.factorize(self.rest)
            powers = {f: n for f in self.powers | found if (n := self.powers.get(f, 0) + found.get(f, 0))}
            self.powers, self.rest = powers, None
        return self

    def __pow__(self, exponent: int) -> Value:
        powers = {f: n * exponent for f, n in self.factored().powers.items()}
        return self.field.assembled(self.scale**exponent, powers, None)

    def __hash__(self) -> int:
        """The value at one point, so that two forms of one function agree."""
        ring = self.field.polynomials
        value = self.scale.numerator * pow(self.scale.denominator, _PRIME - 2, _PRIME)
        for factor, power in self.powers.items():
            value = value * pow(ring.values[factor], power % (_PRIME - 1), _PRIME) % _PRIME
        return int(value * (1 if self.rest is None else ring.value(self.rest)) % _PRIME)

    def __eq__(self, other: Any) -> bool:
        return self is other or (isinstance(other, Ratio) and hash(self) == hash(other) and not self - other)

    def polynomials(self) -> list[Poly]:
        factors = self.field.polynomials.factors
        return [factors[f] for f in self.powers] + ([] if self.rest is None else [self.rest])

    def positions(self) -> set[int]:
        """The positions in the ring of the symbols that it depends on."""
        return {i for poly in self.polynomials() for i, degree in enumerate(poly.degrees()) if degree}

    @property
    def plain(self) -> bool:
        return all(len(poly) == 1 for poly in self.polynomials())

    def definite_sign(self) -> int:
        positive = not self.field.atoms and all(c > 0 for poly in self.polynomials() for c in poly.coeffs())
        return positive * (1 if self.scale > 0 else -1)
