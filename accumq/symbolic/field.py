"""The coefficients of a power series as formulas: exact rationals, and rational functions of symbols.

What is not rational, such as exp(−2), is a symbol of its own that stands for it. A difference that reduces to
zero is then zero whatever those symbols are, which is what makes it a proof.
"""

import contextlib
import itertools
import math
from collections.abc import Iterable
from contextlib import AbstractContextManager
from fractions import Fraction
from typing import Any

import sympy as sp

from accumq.algebras.base import Algebra, Value
from accumq.derivations.nodes import Expr
from accumq.errors import ModelError
from accumq.symbolic.polynomials import Poly, Polynomials, degree, terms_of
from accumq.symbolic.ratios import Ratio, Symbolic

#: One step on Fractions longer than this could outlast a time limit.
_MOST_BITS = 30_000
_MOST_POWER, _MOST_ROOT = 100_000, 64


class Irrational(Exception):
    """Exact rationals were asked for, and a value is not one, or is too long a one."""


class Power(sp.Function):  # type: ignore[misc]
    """A power that SymPy leaves alone. It would take hours to simplify 1.2345**0.1234567."""

    def _eval_evalf(self, bits: int) -> Expr:
        base, exponent = (part._evalf(bits + 20) for part in self.args)
        return base**exponent if self.is_number else None

    def _eval_is_real(self) -> bool | None:
        return self.args[0].is_positive and self.args[1].is_real  # type: ignore[no-any-return]


def safe_power(base: Expr, exponent: Expr) -> Expr:
    high_root = exponent.is_Rational and exponent.q > _MOST_ROOT and base.as_coeff_Mul()[0] != 1
    return Power(base, exponent) if high_root else base**exponent


def bits_of(value: Value) -> int:
    """The length of a Fraction, or of the number in front of a rational function."""
    value = getattr(value, "scale", value)
    return value.numerator.bit_length() + value.denominator.bit_length() if isinstance(value, Fraction) else 0


class Formulas(Algebra):
    """The field of rational functions of symbols. With `rational`, it refuses all but Fractions."""

    def __init__(self, *, rational: bool = False, trusting: bool = False) -> None:
        self.polynomials, self.key, self.rational = Polynomials(), object(), rational
        #: The built-in derivations compare only rates, means and shares with 0, and none of those is negative.
        self.trusting = trusting
        #: What each name stands for, in order of creation; and likewise each value that is not rational.
        self.definitions: dict[Expr, Value] = {}
        self.atoms: dict[Expr, Expr] = {}
        #: Values that are zero although they do not reduce to it: the equations of roots, each with its root.
        self.relations: list[tuple[Ratio, Ratio]] = []
        self._made: dict[tuple[Any, ...], Value] = {}

    def context(self) -> AbstractContextManager[Any]:
        return contextlib.nullcontext()

    def convert(self, value: Fraction) -> Value:
        return value

    def cancelled(self, result: Value, operand: Value) -> bool:
        if self.rational and bits_of(result) > _MOST_BITS:
            raise Irrational
        return not result

    def total(self, terms: Iterable[Value]) -> Value:
        total = self.number(0)
        for term in terms:
            if self.rational and bits_of(total) + bits_of(term) > 2 * _MOST_BITS:
                raise Irrational
            total += term
        return total

    def symbol(self, symbol: Expr) -> Value:
        if self.rational:
            raise Irrational
        return Ratio(self, Fraction(1), {self.polynomials.add_symbol(symbol): 1})

    def named(self, symbol: Expr, value: Value) -> Value:
        self.definitions[symbol] = value
        return self.symbol(symbol)

    def ratio(self, scale: Fraction, powers: dict[int, int], poly: Poly, candidates: list[int]) -> Value:
        """scale · poly · Π factor^power, with the candidates cancelled."""
        if not poly:
            return Fraction(0)
        content, poly = self.polynomials.primitive(poly, powers)
        return self.assembled(scale * content, powers, self.polynomials.cancel(poly, powers, candidates))

    def assembled(self, scale: Fraction, powers: dict[int, int], rest: Poly | None) -> Value:
        powers = {factor: power for factor, power in powers.items() if power}
        if rest is None or len(rest) == 1:
            return Ratio(self, scale, powers) if powers else scale
        return Ratio(self, scale, powers, rest)

    def solved(self, value: Ratio, position: int) -> Value | None:
        """What the symbol at `position` must be for the value to vanish, if its numerator is linear in it."""
        ring = self.polynomials
        above = {f: n for f, n in value.powers.items() if n > 0 and f not in ring.position_of}
        poly = ring.product(above, value.rest)
        if degree(poly, position) != 1:
            return None
        parts = poly.subs({position: 0}), poly.derivative(position)
        constant, slope = (self.ratio(Fraction(1), {}, part, []) for part in parts)
        return -constant / slope

    def vanishes(self, value: Value) -> bool:
        """Whether it reduces to zero, or to a multiple of one root's equation."""
        if not isinstance(value, Ratio):
            return not value
        for equation, root in self.relations:
            factors = self.polynomials.factors
            (position,) = root.positions()
            parts = [f for f, n in equation.factored().powers.items() if n > 0 and degree(factors[f], position)]
            quotient = value / Ratio(self, Fraction(1), dict.fromkeys(parts, 1))
            if parts and all(getattr(quotient, "powers", {}).get(f, 0) >= 0 for f in parts):
                return True
        return False

    def sign(self, first: Value, second: Value) -> int:
        """The sign of first − second. Every symbol stands for a positive number."""
        value = first - second
        if not isinstance(value, Symbolic):
            return int(value > 0) - int(value < 0)
        if not (expression := self.expression(value)).free_symbols:
            return int(sp.sign(expression.evalf(60)))
        if self.trusting and not (first and second):
            return 1 if first else -1
        if sign := value.definite_sign():
            return sign
        raise ModelError(f"the result depends on the sign of {expression}; give values that settle it")

    def size(self, x: Value) -> Value:
        return x if self.sign(x, 0) >= 0 else -x

    def _atom(self, function: Any, *arguments: Value) -> Value:
        if (key := (function, *arguments)) not in self._made:
            if any(bits_of(x) > _MOST_BITS // 30 for x in arguments) and self.rational:
                raise Irrational  # SymPy would try to factor it
            expression = function(*map(self.expression, arguments))
            if expression.is_Rational:
                return Fraction(expression.p, expression.q)
            if expression.is_number and not (expression.is_finite and expression.is_extended_real):
                raise ArithmeticError(f"{expression} is not a real number")
            self.atoms[name := sp.Dummy()] = expression
            self._made[key] = self.symbol(name)
        return self._made[key]

    def exp(self, x: Value) -> Value:
        """exp(x), in terms of those met before if x is a multiple of one exponent plus or minus another."""
        made = [(key[1], atom) for key, atom in self._made.items() if key[0] is sp.exp]
        shifts = [(x - sign * y, atom**sign) for y, atom in made[-8:] for sign in (1, -1)]
        for (rest, factor), (y, atom) in itertools.product([(x, 1), *shifts], made):
            if isinstance(n := rest / y, Fraction) and n.denominator == 1 and abs(n) < 100:
                return factor * atom ** int(n)
        return self._atom(sp.exp, x)

    def log(self, x: Value) -> Value:
        return self._atom(sp.log, x)

    def loggamma(self, x: Value) -> Value:
        return self._atom(sp.loggamma, x)

    @property
    def pi(self) -> Value:
        return self._atom(sp.acos, -1)

    def power(self, x: Value, exponent: Value) -> Value:
        x = self.number(x)
        if isinstance(exponent, Symbolic):
            return self._atom(sp.Pow, x, exponent)
        whole = math.floor(exponent)
        if abs(whole) > _MOST_POWER or abs(whole) * bits_of(x) > _MOST_BITS * (2 if self.rational else 100):
            raise Irrational if self.rational else OverflowError("a power is too large")
        if whole == exponent:
            return x**whole
        part = Fraction(exponent - whole)
        new, root = (safe_power, x, part) not in self._made, self._atom(safe_power, x, part)
        if new and isinstance(root, Ratio) and part.denominator <= 4:
            self.relations.append((root**part.denominator - x**part.numerator, root))
        return x**whole * root

    def polynomial(self, poly: Poly) -> Expr:
        symbols = [self.atoms.get(symbol, symbol) for symbol in self.polynomials.symbols]
        return sp.Add(
            *(sp.Mul(c, *(x**n for x, n in zip(symbols, m, strict=False) if n)) for m, c in terms_of(poly).items())
        )

    def expression(self, value: Value) -> Expr:
        """The value in SymPy, as it is stored."""
        if not isinstance(value, Ratio):
            return sp.oo if value == math.inf else sp.Rational(*Fraction(value).as_integer_ratio())
        factors = [self.polynomial(self.polynomials.factors[f]) ** n for f, n in value.powers.items()]
        return sp.Mul(self.expression(value.scale), *factors, 1 if value.rest is None else self.polynomial(value.rest))
