"""The indexed symbols of formulas that hold for every number of classes, and sums over them."""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from fractions import Fraction

import sympy as sp

from accumq.algebras.base import Value
from accumq.derivations.language import sum_parts
from accumq.derivations.nodes import Expr
from accumq.symbolic.algebras import Unprovable
from accumq.symbolic.claims import index_in
from accumq.symbolic.field import Formulas
from accumq.symbolic.polynomials import Monomial, degree, terms_of
from accumq.symbolic.ratios import Ratio

i, j, k, N, load, W_0, delayed, servers = sp.symbols("i j k N rho W_0 delayed servers")
#: m[j, n] and w[j, n] are the n-th moments of the service time and the wait of class j.
lam, b, m, w, rho, sigma, Lambda = map(sp.IndexedBase, ("lambda", "b", "m", "w", "rho", "sigma", "Lambda"))
#: ratio(k, j) is the priority rate of class k over that of the higher class j, and overtaking(k, j) is one minus it.
ratio, overtaking = sp.Function("ratio"), sp.Function("overtaking")


def definition(name: Expr, index: Expr = j) -> Expr:
    """What a shorthand stands for, with `index` for its sum. Any other name gives None."""
    if name == load:
        return sp.Sum(rho[index], (index, 1, N))
    if name == W_0:
        return sp.Sum(lam[index] * m[index, 2], (index, 1, N)) / 2
    if not isinstance(name, sp.Indexed) or len(name.indices) > 1:
        return None
    (own,) = name.indices
    if name.base in (sigma, Lambda):
        return sp.Sum((rho if name.base == sigma else lam)[index] * overtaking(own, index), (index, 1, own - 1))
    return lam[own] * m[own, 1] if name.base == rho else None


def over_common_divisor(total: Expr) -> Expr:
    """The sum with the divisor that all its terms share taken out."""
    terms = sp.Add.make_args(total)
    common = sp.Mul(
        *set.intersection(*({x for x in sp.Mul.make_args(term) if x.is_Pow and x.exp < 0} for term in terms))
    )
    return sp.Add(*(term / common for term in terms)) * common


def with_indexed_symbols(expression: Expr, indices: Mapping[str, Expr]) -> Expr:
    """A claim with m_j_2 as m[j, 2]. Each sum gets an index of its own, which no substitution can capture."""
    if isinstance(expression, sp.Sum):
        (term, index, *limits), fresh = sum_parts(expression), sp.Dummy("j")
        limits = [with_indexed_symbols(limit, indices) for limit in limits]
        return sp.Sum(with_indexed_symbols(term, {**indices, index.name: fresh}), (fresh, *limits))
    if not expression.is_Symbol:
        parts = [with_indexed_symbols(part, indices) for part in expression.args]
        return expression.func(*parts) if parts else expression
    parts = expression.name.split("_")
    entries = [sp.Integer(part) if part.isdigit() else index_in(part, indices) for part in parts]
    first = next((place for place, entry in enumerate(entries) if place and entry is not None), 0)
    if not first or None in entries[first:] or expression == W_0:
        return indices.get(expression.name, expression)
    return sp.IndexedBase("_".join(parts[:first]))[tuple(entries[first:])]


class Sums(Formulas):
    """Rational functions whose symbols are any SymPy expressions, such as lambda[j] or a whole sum."""

    def __init__(self) -> None:
        super().__init__()
        self._symbols: dict[Expr, Value] = {}

    def symbol(self, symbol: Expr) -> Value:
        if symbol not in self._symbols:
            self._symbols[symbol] = super().symbol(symbol)
        return self._symbols[symbol]

    def positions(self, wanted: Callable[[Expr], bool]) -> set[int]:
        return {position for position, symbol in enumerate(self.polynomials.symbols) if wanted(symbol)}

    def terms(self, value: Value, positions: Collection[int]) -> list[tuple[Value, Value]]:
        """The value as a sum of products: a coefficient that is free of these symbols, and a part that holds them.

        A part is a monomial in them, over those factors of the denominator that hold any.
        """
        if not isinstance(value, Ratio):
            return [(value, Fraction(1))] if value else []
        ring = self.polynomials
        held = {f: n for f, n in value.powers.items() if any(degree(ring.factors[f], p) for p in positions)}
        free = {f: n for f, n in value.powers.items() if f not in held}
        groups: dict[Monomial, dict[Monomial, int]] = defaultdict(dict)
        for term, c in terms_of(ring.product({f: n for f, n in held.items() if n > 0}, value.rest)).items():
            key = tuple(n * (p in positions) for p, n in enumerate(term))
            groups[key][tuple(n * (p not in positions) for p, n in enumerate(term))] = c
        below = {f: n for f, n in held.items() if n < 0}
        return [
            (
                self.ratio(value.scale, dict(free), ring.of(terms), list(free)),
                self.ratio(Fraction(1), dict(below), ring.of({key: 1}), []),
            )
            for key, terms in groups.items()
        ]

    def numerator(self, value: Ratio) -> Value:
        return self.assembled(Fraction(1), {f: n for f, n in value.powers.items() if n > 0}, value.rest)

    def linear_in(self, value: Value, symbol: Expr) -> tuple[Value, Value]:
        """The constant term and the slope of the value's numerator, which must be linear in the symbol."""
        unknown = self.symbol(symbol)
        above = self.numerator(value) if isinstance(value, Ratio) else value
        found = {part: coefficient for coefficient, part in self.terms(above, unknown.positions())}
        if unknown not in found or found.keys() - {unknown, 1}:
            raise Unprovable
        return found.get(1, Fraction(0)), found[unknown]
