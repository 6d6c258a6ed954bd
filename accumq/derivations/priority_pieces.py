"""Proofs about a function of the time waited: where it is smooth, that it rises, and that two are the same.

Each test answers True only with a proof. Numbers serve to pick a branch, or to reject early, and never to accept.
Values at single points are ignored, as no customer stays at one.
"""

from collections.abc import Iterator
from fractions import Fraction
from itertools import combinations, pairwise
from typing import Any, NamedTuple

import mpmath
import sympy as sp

from accumq.derivations.parsing import to_sympy

w = sp.Symbol("w", positive=True)
DIGITS = 80
#: A context of our own, since mpmath's global precision is shared by all threads.
PRECISE = mpmath.mp.clone()
PRECISE.dps = DIGITS
_INVERSES = {sp.exp: sp.log, sp.log: sp.exp, sp.tanh: sp.atanh, sp.atan: sp.tan}
_SWITCHES = (sp.Min, sp.Max, sp.Abs, sp.Heaviside, sp.Piecewise)


class UndecidedError(Exception):
    """The function is beyond these methods."""


#: The others are how SymPy says that it cannot decide.
UNDECIDED = (UndecidedError, NotImplementedError, TypeError, ValueError, ArithmeticError, sp.PolynomialError)


class Piece(NamedTuple):
    """A formula without conditions that holds on the open interval from `low` to `high`."""

    low: Any
    high: Any
    formula: Any

    @property
    def inside(self) -> Any:
        return self.low + sp.Rational(3, 7) * (1 if self.high == sp.oo else self.high - self.low)

    def spread(self, expression: Any) -> Any:
        """The expression with the interval stretched over all w > 0, which is what SymPy can reason about."""
        return expression.subs(w, self.low + w if self.high == sp.oo else (self.low + self.high * w) / (1 + w))


class Exponent(sp.Function):  # type: ignore[misc]
    """A positive fraction that is kept whole: SymPy would take the 10¹²-th root in 12**0.333333333333."""

    is_positive = is_finite = True

    def _eval_evalf(self, precision: int) -> Any:
        return self.args[0]._eval_evalf(precision)


def parse(text: str) -> Any:
    def power(base: Any, exponent: Any) -> Any:
        awkward = exponent.is_Rational and exponent.q > 1 and max(abs(exponent.p), exponent.q) > 20
        return base ** (sp.sign(exponent) * Exponent(abs(exponent)) if awkward else exponent)

    return to_sympy(text, {"w": w, "**": power})


def value_at(formula: Any, point: Any) -> Any:
    value = formula.xreplace({w: sp.N(point, DIGITS)}).evalf(DIGITS)
    if not (value.is_Number and value.is_finite):
        raise UndecidedError
    return value


def split(expression: Any, low: Any = sp.S.Zero, high: Any = sp.oo) -> list[Piece]:
    """The pieces of an expression, in order."""
    switches = (node for node in sp.preorder_traversal(expression) if isinstance(node, _SWITCHES))
    switch = next((node for node in switches if not any(m.has(*_SWITCHES) for m in _margins(node))), None)
    if switch is None:
        if any(node.has(w) for node in expression.atoms(sp.floor, sp.ceiling, sp.sign, sp.re, sp.im, *_SWITCHES)):
            raise UndecidedError
        return [Piece(low, high, expression)]
    cuts = {cut for margin in _margins(switch) for cut in _sign_changes(Piece(low, high, margin))}
    pieces: list[Piece] = []
    for start, stop in pairwise([low, *sorted(cuts), high]):
        branch = _branch(switch, Piece(start, stop, switch).inside)
        pieces += split(expression.xreplace({switch: branch}), start, stop)
    return pieces


def _margins(switch: Any) -> list[Any]:
    """The functions whose signs decide which branch holds."""
    if isinstance(switch, sp.Piecewise):
        return [test.lhs - test.rhs for pair in switch.args for test in pair.cond.atoms(sp.Rel)]
    if isinstance(switch, sp.Min | sp.Max):
        return [first - second for first, second in combinations(switch.args, 2)]
    return [switch.args[0]]


def _branch(switch: Any, point: Any) -> Any:
    if isinstance(switch, sp.Piecewise):
        return next(pair.expr for pair in switch.args if pair.cond.subs(w, point))
    if isinstance(switch, sp.Min | sp.Max):
        # Exact comparison, as two branches may differ only far down their digits.
        values = [branch.subs(w, point) for branch in switch.args]
        return switch.args[values.index(min(values) if isinstance(switch, sp.Min) else max(values))]
    there = switch.args[0].subs(w, point)
    return sp.sign(there) * switch.args[0] if isinstance(switch, sp.Abs) else sp.Heaviside(there)


def _sign_changes(piece: Piece) -> list[Any]:
    margin = piece.formula
    if not margin.has(w):
        return []
    if is_ratio_of_polynomials(margin):
        return roots_and_poles(margin, piece)
    if is_smooth(piece):
        if _is_nonzero(margin, piece):
            return []
        if margin.count(w) == 1:  # then solving is undoing one function after another, which misses no root
            roots = sp.solveset(margin, w, sp.Interval.open(piece.low, piece.high))
            if roots is sp.S.EmptySet or isinstance(roots, sp.FiniteSet):
                return list(roots)
    raise UndecidedError


def is_ratio_of_polynomials(expression: Any) -> bool:
    exact = not expression.has(sp.Function, sp.NumberSymbol, sp.CRootOf)
    return exact and all(power.exp.is_Integer for power in expression.atoms(sp.Pow))


def roots_and_poles(expression: Any, piece: Piece) -> list[Any]:
    parts = sp.fraction(sp.together(expression))
    return [root for part in parts for root in set(sp.Poly(part, w).real_roots()) if piece.low < root < piece.high]


def _is_positive(expression: Any, piece: Piece, *, or_zero: bool = False, depth: int = 2) -> bool:
    """Whether a smooth expression is positive all over the piece."""
    if is_ratio_of_polynomials(expression):
        cuts = sorted(roots_and_poles(expression, piece))
        spans = pairwise([piece.low, *cuts, piece.high])
        return (or_zero or not cuts) and all(_sign_inside(expression, Piece(*span, None)) > 0 for span in spans)
    if value_at(expression, piece.inside) < 0:
        return False
    if any(form.is_nonnegative if or_zero else form.is_positive for form in _forms(piece.spread(expression))):
        return True
    if not depth:
        return False
    # It starts at 0 or above, and rises.
    start = limit(expression, piece.low, "+")
    return bool(start >= 0) and _is_positive(expression.diff(w), piece, depth=depth - 1)


def is_nonnegative(expression: Any, piece: Piece) -> bool:
    """Whether a smooth expression is 0 or more all over the piece."""
    return are_equal(expression, sp.S.Zero, piece) or _is_positive(expression, piece, or_zero=True)


def _sign_inside(expression: Any, piece: Piece) -> Any:
    return sp.sign(expression.subs(w, piece.inside))


def _forms(expression: Any) -> Iterator[Any]:
    """Equal expressions, the cheapest first."""
    yield expression
    exponential = expression.replace(sp.tanh, lambda x: 1 - 2 / (sp.exp(2 * x) + 1))
    yield sp.factor_terms(sp.together(exponential))
    top, bottom = sp.fraction(sp.together(exponential))
    yield sp.expand(top) / bottom


def _is_nonzero(expression: Any, piece: Piece) -> bool:
    return _is_positive(expression, piece) or _is_positive(-expression, piece)


def is_smooth(piece: Piece) -> bool:
    """Whether the formula is real and analytic all over the piece: no pole, and no root or log of 0 or less."""
    for node in sp.postorder_traversal(piece.formula):
        if isinstance(node, sp.log) or (node.is_Pow and not node.exp.is_Integer):
            if not _is_positive(node.args[0], piece):
                return False
        elif node.is_Pow and node.exp < 0 and not _is_nonzero(node.base, piece):
            return False
    return not piece.formula.has(sp.I, sp.zoo, sp.nan, sp.oo, -sp.oo)


def limit(formula: Any, point: Any, side: str) -> Any:
    singular = (sp.zoo, sp.nan, sp.oo, -sp.oo, sp.AccumBounds)
    parts = [node.subs(w, point) for node in sp.postorder_traversal(formula)]
    value = sp.limit(formula, w, point, side) if any(part.has(*singular) for part in parts) else parts[-1]
    if not (value.is_comparable or value.is_extended_real) or value.has(sp.AccumBounds, sp.Limit):
        raise UndecidedError
    return value


def are_equal(first: Any, second: Any, piece: Piece) -> bool:
    """Whether two smooth expressions are the same function on the piece."""
    if first == second:
        return True
    values = value_at(first, piece.inside), value_at(second, piece.inside)
    if abs(values[0] - values[1]) > 1e-50 * max(1, *map(abs, values)):
        return False
    difference = (first - second).subs(w, piece.low + w)
    tidied = sp.expand_log(difference.replace(sp.log, lambda x: sp.log(sp.factor_terms(x))), factor=True)
    return any(
        step(difference) == 0 for step in (sp.expand, lambda _: sp.expand(tidied), _as_exponentials, sp.simplify)
    )


def _as_exponentials(expression: Any) -> Any:
    """2**w and exp(w log 2) in one form."""
    powers = {
        p: sp.exp(p.exp * sp.log(p.base)) for p in expression.atoms(sp.Pow) if p.exp.has(w) and p.base.is_positive
    }
    return sp.expand(expression.xreplace(powers))


def compare(first: Any, second: Any) -> int:
    """The sign of the difference of two constants."""
    if first == second:
        return 0
    if first.is_finite and second.is_finite and are_equal(first, second, Piece(sp.S.Zero, sp.oo, None)):
        return 0
    return 1 if first > second else -1


def is_flat(piece: Piece) -> bool:
    return are_equal(piece.formula.diff(w), sp.S.Zero, piece)


def never_falls(pieces: list[Piece]) -> bool:
    """An analytic piece that never falls and is not flat rises strictly."""
    return all(is_smooth(piece) and is_nonnegative(piece.formula.diff(w), piece) for piece in pieces) and all(
        jump(before, after) >= 0 for before, after in pairwise(pieces)
    )


def jump(before: Piece, after: Piece) -> int:
    return compare(limit(after.formula, after.low, "+"), limit(before.formula, before.high, "-"))


def inverse(layer: Any, inner: Any) -> Any:
    """The w at which the formula `layer` is `inner`. w occurs once in it, so its layers can be undone in turn."""
    while layer != w:
        (inside,) = (part for part in layer.args if part.has(w))
        if layer.is_Add or layer.is_Mul:
            rest = layer.func(*(part for part in layer.args if part != inside))
            inner = inner - rest if layer.is_Add else inner / rest
        elif layer.is_Pow:
            inner = inner ** (1 / layer.exp) if inside == layer.base else sp.log(inner) / sp.log(layer.base)
        else:
            inner = _INVERSES[layer.func](inner)
        layer = inside
    return inner


def numeric(pieces: list[Piece]) -> Any:
    ends = [*(PRECISE.mpf(piece.high.evalf(DIGITS)) for piece in pieces[:-1]), PRECISE.inf]
    names = {name: getattr(PRECISE, name) for name in dir(mpmath) if hasattr(PRECISE, name) and name[0] != "_"}
    formulas = [sp.lambdify(w, piece.formula.evalf(DIGITS), [names, "mpmath"]) for piece in pieces]
    return lambda point: next(formula for end, formula in zip(ends, formulas, strict=True) if point < end)(point)


def age_at(rise: Any, level: Any, low: Any = 0) -> Any:
    """Where a numeric function that rises from `low` on reaches the level."""
    high = low + PRECISE.mpf(2) ** -20
    while rise(high) < level:
        low, high = high, 2 * high
        if high > 1e30:
            raise UndecidedError
    for _ in range(3 * DIGITS):
        middle = (low + high) / 2
        low, high = (middle, high) if rise(middle) < level else (low, middle)
    return high


def as_fraction(value: Any) -> Any:
    fraction = Fraction(PRECISE.nstr(value, DIGITS)).limit_denominator(10**24)
    close = abs(value - PRECISE.mpf(fraction.numerator) / fraction.denominator) < 1e-56
    return sp.Rational(fraction.numerator, fraction.denominator) if close else None
