"""A formula too long for a closed form, as a recursion: each name of the derivation gets its derivatives at 0.

Nothing is multiplied out, so any class count is quick. A value carries its residue modulo a large prime at a
random point, which tells when it is zero or has a name already. That is good for deriving, but is no proof.
"""

import itertools
import math
import random
from fractions import Fraction
from typing import Any

import sympy as sp

from accumq.algebras.base import Value
from accumq.algebras.series import Series
from accumq.derivations.nodes import Expr
from accumq.symbolic.field import Formulas
from accumq.symbolic.ratios import Symbolic

_PRIME = 2**127 - 1
#: A value with no more operations than this gets no name.
_SHORT = 4


def _residue(value: Value) -> int:
    return value.residue if isinstance(value, Step) else value.numerator * pow(value.denominator, -1, _PRIME) % _PRIME


class Step(Symbolic):
    def __init__(self, field: "Steps", expression: Expr, residue: int) -> None:
        self.field, self.expression, self.residue = field, expression, residue

    def __add__(self, other: Value) -> Value:
        if not isinstance(other, Step | Fraction | int):
            return NotImplemented
        return self.field.step(self.expression + self.field.expression(other), self.residue + _residue(other))

    def __mul__(self, other: Value) -> Value:
        if not isinstance(other, Step | Fraction | int):
            return NotImplemented
        return self.field.step(self.expression * self.field.expression(other), self.residue * _residue(other))

    def __pow__(self, exponent: int) -> Value:
        return self.field.step(self.expression**exponent, pow(self.residue, exponent, _PRIME))

    def __hash__(self) -> int:
        return self.residue

    def __eq__(self, other: Any) -> bool:
        return isinstance(other, Step) and other.residue == self.residue

    @property
    def plain(self) -> bool:
        return not self.expression.has(sp.Add)

    def definite_sign(self) -> int:
        positive = sp.posify(self.expression)[0]
        return 1 if positive.is_positive else -1 if positive.is_negative else 0


class Steps(Formulas):
    def __init__(self, *, trusting: bool) -> None:
        super().__init__(trusting=trusting)
        self._random = random.Random(0)
        self._recognized: dict[int, Value] = {0: Fraction(0), 1: Fraction(1), _PRIME - 1: Fraction(-1)}
        self.taken: set[str] = set()

    def step(self, expression: Expr, residue: int) -> Value:
        if expression.is_Rational:
            return Fraction(expression.p, expression.q)
        return self._recognized.get(residue % _PRIME, Step(self, expression, residue % _PRIME))

    def recognize(self, expression: Expr, value: Value) -> Value:
        """From now on, write this value as this expression."""
        if isinstance(value, Step) and value.residue not in self._recognized:
            self._recognized[_PRIME - value.residue] = Step(self, -expression, _PRIME - value.residue)
            self._recognized[value.residue] = Step(self, expression, value.residue)
        return self._recognized.get(_residue(value), value) if isinstance(value, Step) else value

    def symbol(self, symbol: Expr) -> Value:
        self.taken.add(symbol.name)
        symbol = self.atoms.get(symbol, symbol)
        return self.recognize(symbol, Step(self, symbol, self._random.randrange(2, _PRIME)))

    def named(self, symbol: Expr, value: Value) -> Value:
        self.taken.add(symbol.name)
        self.definitions[symbol] = value
        self._recognized.pop(value.residue, None)
        return self.recognize(symbol, value)

    def derivative(self, name: str, order: int, coefficient: Value) -> Value:
        """The coefficient of s^order, in terms of a name for the derivative of that order."""
        value = coefficient * math.factorial(order)
        if not isinstance(value, Step) or sp.count_ops(value.expression) <= _SHORT:
            return value / self.number(math.factorial(order))
        names = (
            f"{name}{copy or ''}_{order}" for copy in itertools.chain([""], (f"_v{n}" for n in itertools.count(2)))
        )
        symbol = sp.Symbol(next(name for name in names if name not in self.taken))
        return self.named(symbol, value) / math.factorial(order)

    def noted(self, name: str, value: Value, divisor: Value) -> Value:
        """value / divisor. Each term of a quotient is made of those before it, so each is named as it comes."""
        if not (isinstance(value, Series) and isinstance(divisor, Series) and divisor.terms):
            value, divisor = value / divisor, None
        if not isinstance(value, Series) or (low := value.low - (divisor.low if divisor else 0)) < 0:
            return value / (divisor or 1)
        first, *others = divisor.terms if divisor else [1, *[0] * len(value.terms)]
        terms: list[Value] = []
        for term in value.terms[: 1 + len(others)]:
            term = self.number(term) - sum(a * b for a, b in zip(others, reversed(terms), strict=False))
            terms.append(self.derivative(name, low + len(terms), term / first))
        return Series(value.field, low, terms)

    def expression(self, value: Value) -> Expr:
        return value.expression if isinstance(value, Step) else super().expression(value)
