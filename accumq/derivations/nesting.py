"""Proofs that priority formulas are nested, and examples of where they are not. See `model.overtaking`.

SymPy cuts each formula into smooth pieces. Between two straight pieces h is plain arithmetic. Where one is curved,
numbers may show that h is too steep, but only a proof accepts it.
"""

import contextlib
import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from itertools import pairwise, permutations
from typing import Any

import numpy as np
import sympy as sp

from accumq.derivations import priority_pieces as proofs
from accumq.derivations.priority_pieces import DIGITS, PRECISE, Piece, UndecidedError, w
from accumq.model.expressions import as_floats
from accumq.model.overtaking import Comeback, Exact, Link, Segment, nesting_of


def nesting_finding(texts: list[str]) -> dict[str, Any]:
    """Plain data: a `Nesting` as "nested", a `Comeback` as "comeback", a class and an age as "falls", or nothing."""
    distinct = list(dict.fromkeys(texts))
    try:
        functions = {text: _segments(text) for text in distinct}
        return {"nested": nesting_of([functions[text] for text in texts], _judged)}
    except Comeback as comeback:
        return {"comeback": [comeback.behind, comeback.ahead, comeback.age]}
    except proofs.UNDECIDED:
        with np.errstate(all="ignore"):
            return _example({texts.index(text): text for text in distinct})


def _exact(value: Any) -> Exact:
    if value.is_infinite:
        return float(value)
    return Fraction(value.p, value.q) if value.is_Rational else Fraction(str(value.evalf(DIGITS).evalf(60)))


def _in_sympy(value: Exact) -> Any:
    return sp.oo if value == math.inf else sp.Rational(value)


def _in_mpmath(value: Exact) -> Any:
    return PRECISE.mpf(value.numerator) / value.denominator


class _Curve:
    def __init__(self, piece: Piece) -> None:
        self.piece = piece
        formula = proofs.numeric([piece])
        end = PRECISE.mpf(piece.high.evalf(DIGITS)) if piece.high.is_finite else PRECISE.inf
        self.value: Callable[[Any], Any] = lambda age: formula(age) if age < end else PRECISE.inf
        self.slope = proofs.numeric([piece._replace(formula=piece.formula.diff(w))])

    def numeric_age_at(self, level: Any) -> Any:
        return proofs.age_at(self.value, level, PRECISE.mpf(self.piece.low.evalf(DIGITS)))

    def age_at(self, level: Exact) -> Exact:
        age = self.numeric_age_at(_in_mpmath(level))
        return _exact(proofs.as_fraction(age) or sp.Float(age, DIGITS))


def _segments(text: str) -> list[Segment]:
    pieces = proofs.split(proofs.parse(text))
    if not proofs.never_falls(pieces):
        raise UndecidedError
    segments = []
    for piece in pieces:
        slope = sp.S.Zero if proofs.is_flat(piece) else piece.formula.diff(w)
        start = proofs.limit(piece.formula, piece.low, "+")
        end = proofs.limit(piece.formula, piece.high, "-") if slope != 0 else start
        ends = map(_exact, (piece.low, piece.high, start, end))
        segments.append(Segment(*ends, None if slope.has(w) else _exact(slope), _Curve(piece)))  # type: ignore[call-arg]
    return segments


def _judged(upper: Segment, lower: Segment, link: Link) -> Link:
    f, g = upper.curve.piece.formula, lower.curve.piece.formula
    if f == g:
        return link._replace(slope=1)
    if (steep := _steep_stretch(upper.curve, lower.curve, link)) is not None:
        return steep
    ages, drawn_level = (Piece(_in_sympy(a), _in_sympy(b), None) for a, b in (link[:2], link[2:4]))
    if f.count(w) == 1:
        slope = _tidied(proofs.inverse(f, g).diff(w))
        if not slope.has(w):
            return link._replace(slope=_exact(slope))
    for proof in _proofs(upper.curve, lower.curve, ages, drawn_level):
        with contextlib.suppress(*proofs.UNDECIDED):
            if proof():
                return link
    raise UndecidedError


def _tidied(expression: Any) -> Any:
    return sp.factor_terms(sp.together(sp.powsimp(expression)))


def _proofs(upper: _Curve, lower: _Curve, ages: Piece, drawn_level: Piece) -> Iterator[Any]:
    """Ways to show that h′ ≤ 1, which is g′(y) ≤ f′(x) wherever f(x) = g(y). There x ≤ y."""
    f, g, both = upper.piece.formula, lower.piece.formula, Piece(drawn_level.low, ages.high, None)
    df, dg = f.diff(w), g.diff(w)

    def extreme(slope: Any, piece: Piece, *, greatest: bool) -> Any:
        for sign in (1, -1):
            if proofs.is_nonnegative(sign * slope.diff(w), piece):
                at_end = greatest == (sign > 0)
                return proofs.limit(slope, piece.high if at_end else piece.low, "-" if at_end else "+")
        raise UndecidedError

    def by_resultant() -> bool:
        """The two slopes are equal only at the roots of a polynomial in x, so one x between each two is enough."""
        y = sp.Dummy()
        equal_level, equal_slope = (sp.numer(sp.together(a - b.subs(w, y))) for a, b in ((f, g), (df, dg)))
        if (resultant := sp.resultant(equal_level, equal_slope, y)) == 0:
            return False
        cuts = [drawn_level.low, *sorted(proofs.roots_and_poles(resultant, drawn_level)), drawn_level.high]
        points = (PRECISE.mpf(Piece(*span, None).inside.evalf(DIGITS)) for span in pairwise(cuts))
        return all(lower.slope(lower.numeric_age_at(upper.value(x))) < (1 - 1e-15) * upper.slope(x) for x in points)

    if proofs.is_ratio_of_polynomials(f) and proofs.is_ratio_of_polynomials(g):
        yield by_resultant
    yield lambda: proofs.compare(extreme(dg, ages, greatest=True), extreme(df, drawn_level, greatest=False)) <= 0
    # If f is the steeper at every age and either is concave, then so it is at the lesser age.
    yield (
        lambda: (
            all(proofs.is_smooth(both._replace(formula=formula)) for formula in (f, g))
            and proofs.is_nonnegative(df - dg, both)
            and any(proofs.is_nonnegative(-slope.diff(w), both) for slope in (dg, df))
        )
    )
    if f.count(w) == 1:
        yield lambda: proofs.is_nonnegative(_tidied(df.subs(w, proofs.inverse(f, g)) - dg), ages)
    if g.count(w) == 1:
        yield lambda: proofs.is_nonnegative(_tidied(df - dg.subs(w, proofs.inverse(g, f))), drawn_level)


def _steep_stretch(upper: _Curve, lower: _Curve, link: Link) -> Link | None:
    """The link from where its slope first passes 1, if a sample of ages shows such a place."""
    low, width = _in_mpmath(link.low), None if link.high == math.inf else _in_mpmath(link.high - link.low)
    steps = (PRECISE.mpf(2) ** n for n in range(-20, 12, 2))

    def too_steep(age: Any) -> Any:
        return lower.slope(age) > (1 + PRECISE.mpf(10) ** -20) * upper.slope(upper.numeric_age_at(lower.value(age)))

    sound = None
    for age in (low + (width * step / (1 + step) if width else step) for step in steps):
        if not too_steep(age):
            sound = age
        elif sound is None:
            return link._replace(slope=math.inf)
        else:
            for _ in range(24):
                middle = (sound + age) / 2
                sound, age = (sound, middle) if too_steep(middle) else (middle, age)
            ends = (_exact(sp.Float(x, DIGITS)) for x in (age, upper.numeric_age_at(lower.value(age))))
            return Link(next(ends), link.high, next(ends), link.end, math.inf)
    return None


def _example(texts: dict[int, str]) -> dict[str, Any]:
    """For formulas that are beyond proof, such as steps: a priority that falls, or a comeback, among sampled ages."""
    ages, found = np.geomspace(1e-3, 1e5, 20_000), list[tuple[float, int, int]]()
    for position, text in texts.items():
        levels = as_floats(text, ages)
        if len(falls := np.flatnonzero(levels[1:] < levels[:-1] - 1e-9 * abs(levels[:-1]))):
            return {"falls": [position, float(f"{ages[falls[0]]:.3g}") * bool(falls[0])]}
    for (j, first), (k, second) in permutations(list(texts.items())[:20], 2):
        for gap in np.geomspace(1e-2, 1e4, 13):
            later, earlier = as_floats(first, ages), as_floats(second, ages + gap)
            clearly_ahead = later > earlier + 1e-6 * abs(earlier)
            # A lead that only fades away is lost in rounding, and is no comeback.
            lost = (later < earlier - 1e-6 * abs(earlier)) | ((later == earlier) & np.roll(clearly_ahead, 1))
            if len(back := np.flatnonzero(np.logical_or.accumulate(clearly_ahead) & lost & np.isfinite(later))):
                found.append((float(f"{ages[back[0]] + gap:.3g}"), k, j))
    return {"comeback": [*min(found)[1:], min(found)[0]]} if found else {}
