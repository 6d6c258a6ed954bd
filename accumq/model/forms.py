"""A checked formula as its form and its numbers. Code is compiled for the form, so a new number compiles nothing."""

import ast
import contextlib
import math
import re
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from accumq.model.expressions import as_float, interpret

_HALF = Fraction(1, 2)
#: A power of a number that would have more bits than this is left as it is written.
_MOST_BITS = 4000


def _constant_part(node: ast.expr) -> float | None:
    """The value of a part of a priority that is the same at every age."""
    varies = any(isinstance(part, ast.Compare) or getattr(part, "id", "") == "w" for part in ast.walk(node))
    return None if varies else as_float(ast.unparse(node), {})


def _fraction(node: ast.expr) -> Fraction | None:
    text = ast.unparse(node).replace(" ", "")
    return Fraction(text) if re.fullmatch(r"-?\d+(/\d+)?", text) else None


def split_numbers(text: str, number: Callable[[ast.expr], Any] = _constant_part) -> tuple[str, tuple[Any, ...]]:
    """The formula with the largest parts that have a `number` named c0, c1, ..., and those numbers."""
    numbers = []

    def named(node: Any) -> Any:
        if isinstance(node, ast.expr) and (value := number(node)) is not None:
            numbers.append(value)
            return ast.Name(f"c{len(numbers) - 1}")
        for field, child in ast.iter_fields(node):
            if isinstance(child, ast.expr | list) and field != "func":
                setattr(node, field, list(map(named, child)) if isinstance(child, list) else named(child))
        return node

    return ast.unparse(named(ast.parse(text, mode="eval").body)), tuple(numbers)


def split_analytic(text: str) -> tuple[str, tuple[Fraction, ...]]:
    """`split_numbers` for a formula in s. The numbers are exact, and those that are exponents are positive.

    Like terms and factors are collected first, while their numbers are known. Otherwise 1 − 0.3 − 0.7 would leave a
    rounding error, and (1 + s)/(1 + s)**2 or 0/(1 + s) would have a pole that is not there. Each divisor is marked as
    `positive`, after scaling, so that the kernel finds the poles that are there.
    """
    names: dict[str, Any] = {"s": _Sum.of("s"), "pi": _Sum.of("pi"), "e": _Sum.number(Fraction(1)).exp()}
    names |= {"exp": _Sum.exp, "sqrt": lambda x: x ** _Sum.number(_HALF)}
    names |= {name: lambda x, name=name: _Sum.of(_Call(name, (x,))) for name in ("log", "log1p", "expm1")}
    return split_numbers(interpret(text, names, _Sum.number).written(), _fraction)


class _Counts(dict[Any, Fraction]):
    """Terms with their coefficients, or factors with their exponents. The order shows only when they are written."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def plus(self, other: "_Counts", times: Fraction = Fraction(1)) -> "_Counts":
        totals = {key: self.get(key, 0) + times * other.get(key, Fraction()) for key in {**self, **other}}
        return _Counts({key: total for key, total in totals.items() if total})


@dataclass(frozen=True)
class _Call:
    """A factor that is a function of `math`. That is "pow" where an exponent is not rational."""

    name: str
    arguments: "tuple[_Sum, ...]"

    def written(self) -> str:
        text = "**".join(f"({argument.written()})" for argument in self.arguments)
        return text if self.name == "pow" else self.name + text


@dataclass(frozen=True)
class _Sum:
    """Σ coefficient·Π factor^exponent, where the numbers are rational. A factor is a name, a call or a sum."""

    terms: _Counts

    @staticmethod
    def number(value: Fraction, factors: _Counts | None = None) -> "_Sum":
        return _Sum(_Counts({factors or _Counts(): value} if value else {}))

    @staticmethod
    def of(factor: Hashable, exponent: Fraction = Fraction(1)) -> "_Sum":
        return _Sum.number(Fraction(1), _Counts({factor: exponent}))

    def _as_product(self) -> tuple[Fraction, _Counts]:
        if len(self.terms) > 1:
            return Fraction(1), _Counts({self: Fraction(1)})
        factors, coefficient = next(iter(self.terms.items()), (_Counts(), Fraction()))
        return coefficient, factors

    def __add__(self, other: "_Sum") -> "_Sum":
        return _Sum(self.terms.plus(other.terms))

    def __sub__(self, other: "_Sum") -> "_Sum":
        return self + -other

    def __pos__(self) -> "_Sum":
        return self

    def __neg__(self) -> "_Sum":
        return self * _Sum.number(Fraction(-1))

    def __mul__(self, other: "_Sum") -> "_Sum":
        (a, first), (b, second) = self._as_product(), other._as_product()
        factors = first.plus(second)
        match list(factors.items()):
            case [(_Sum(terms=terms), 1)]:
                return _Sum(_Counts().plus(terms, a * b))
        return _Sum.number(a * b, factors)

    def __truediv__(self, other: "_Sum") -> "_Sum":
        return self * other ** _Sum.number(Fraction(-1))

    def __pow__(self, exponent: "_Sum") -> "_Sum":
        (n, irrational), (coefficient, factors) = exponent._as_product(), self._as_product()
        if self == _Sum.number(Fraction(1)).exp():
            return exponent.exp()
        if irrational and not factors and coefficient > 0:  # 2**-s is a delay, as exp(-s) is
            return (exponent * _Sum.of(_Call("log", (self,)))).exp()
        if irrational:
            return _Sum.of(_Call("pow", (self, exponent)))
        bits = abs(n) * max(coefficient.numerator.bit_length(), coefficient.denominator.bit_length())
        # A product is raised as a whole, because (200/(200 + s))**200 would overflow factor by factor.
        apart = abs(n) <= 1 or (not factors and bits < _MOST_BITS) or (coefficient == 1 and len(factors) == 1)
        if n.denominator == 1 and apart:
            return _Sum.number(coefficient ** int(n)) * _Sum.number(Fraction(1), _Counts().plus(factors, n))
        return _Sum.of("s" if self == _Sum.of("s") else self, n)

    def exp(self) -> "_Sum":
        """A factor for each term, so that exponentials multiply as powers do."""
        product = _Sum.number(Fraction(1))
        for factors, coefficient in self.terms.items():
            match list(factors.items()):
                case [(_Call(name="log", arguments=(base,)), 1)]:
                    product *= base ** _Sum.number(coefficient)
                case _:
                    product *= _Sum.of(_Call("exp", (_Sum.number(Fraction(1), factors),)), coefficient)
        return product

    def written(self, *, divides: bool = False) -> str:
        terms = (f"({coefficient}){_written(factors, divides)}" for factors, coefficient in self.terms.items())
        return " + ".join(terms) or "0"


def _written(factors: _Counts, divides: bool) -> str:
    """Each factor behind its * or /. Square roots and the low powers of s have faster code, so they show no number."""
    text, exponent = "", _Sum.number(Fraction())
    for factor, n in factors.items():
        if isinstance(factor, _Call) and factor.name == "exp":
            exponent += factor.arguments[0] * _Sum.number(n)
            continue
        sign, base = "*" if n > 0 else "/", _written_factor(factor, divides or n < 0)
        if abs(n) == 1 or (factor == "s" and abs(n) in (2, 3, 4)):
            text += f"{sign}({base})" * int(abs(n))
        else:
            text += f"{sign}sqrt({base})" if abs(n) == _HALF else f"{sign}({base})**({abs(n)})"
    return text + f"*exp({exponent.written()})" * bool(exponent.terms)


def _written_factor(factor: "str | _Call | _Sum", divides: bool) -> str:
    if isinstance(factor, str):
        return factor
    if isinstance(factor, _Sum) and len(factor.terms) == 1:
        return factor.written(divides=divides)
    text = factor.written()
    with contextlib.suppress(ArithmeticError, ValueError):  # it has no value at 0
        if divides and (value := _at_zero(factor)):
            scale = Fraction(math.copysign(2.0 ** math.frexp(value)[1], value))  # a power of two rounds nothing
            return f"({scale})*positive(({1 / scale})*({text}))"
    return text


def _at_zero(factor: "str | _Call | _Sum") -> float:
    if isinstance(factor, str):
        return {"s": 0.0, "pi": math.pi}[factor]
    if isinstance(factor, _Call):
        return float(getattr(math, factor.name)(*map(_at_zero, factor.arguments)))
    terms = [c * math.prod(math.pow(_at_zero(f), n) for f, n in factors.items()) for factors, c in factor.terms.items()]
    return float(sum(terms)) if abs(sum(terms)) > 1e-12 * max(map(abs, terms), default=0) else 0.0
