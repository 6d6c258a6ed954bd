"""A rational function in the form that a paper would print.

Terms are gathered by the higher moments that they hold. Each coefficient is factored, and written in the
queue's shorthands: λ·m becomes ρ, rates appear as ratios, and sums such as 1 − ρ are pulled out where that
shortens it.
"""

import contextlib
import math
from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction
from operator import add, sub

import sympy as sp

from accumq.algebras.base import Value
from accumq.derivations.nodes import Expr
from accumq.symbolic.claims import Claim, Undefined
from accumq.symbolic.polynomials import Monomial, degree, terms_of
from accumq.symbolic.queue import SymbolicQueue
from accumq.symbolic.ratios import Ratio

#: Exponents may be negative here.
Terms = dict[Monomial, Fraction]
_MOST_TERMS_TO_SHORTEN = 400


def _moved(monomial: Monomial, by: Monomial, sign: int = 1) -> Monomial:
    return tuple(map(add if sign > 0 else sub, monomial, by))


class Reader:
    """The field must get no new symbols while a reader is in use."""

    def __init__(self, queue: SymbolicQueue) -> None:
        self.queue, self.field, self.ring = queue, queue.parameters.field, queue.parameters.field.polynomials
        familiar, shorthands = self._values(queue.familiar), self._values(list(queue.shorthands))
        self.symbols = [self.field.atoms.get(symbol, symbol) for symbol in self.ring.symbols]
        self.one = (0,) * self.ring.ring.nvars()
        names = [str(symbol) for symbol in self.ring.symbols]
        self.higher = [i for i, name in enumerate(names) if name in queue.parameters.higher]
        scale_free = queue.setup.derivation is None and not any(
            x for n, x in queue.setup.values.items() if n[:2] == "b_"
        )
        self.rates = [i for i, name in enumerate(names) if name.startswith("b_") and scale_free]
        self.familiar = [(shown, terms) for shown, terms in self._as_terms(familiar) if len(terms) > 1]
        #: Shorthands for a product of two symbols, such as rho_1.
        self.products = [
            (shown, [i for i, n in enumerate(monomial) if n])
            for shown, terms in self._as_terms(shorthands)
            for monomial, c in terms.items()
            if len(terms) == 1 and c == 1 and sorted(filter(None, monomial)) == [1, 1]
        ]
        self._factors: dict[int, tuple[Expr, Fraction, Monomial]] = {}

    def _values(self, expressions: Sequence[Expr]) -> list[tuple[Expr, Value]]:
        values = []
        for shown in expressions:
            with contextlib.suppress(Undefined):  # a ratio of two rates that are 0
                values.append((shown, Claim(shown).value(self.queue, self.field)))
        return values

    def _as_terms(self, values: list[tuple[Expr, Value]]) -> list[tuple[Expr, Terms]]:
        found = []
        for shown, value in values:
            if isinstance(value, Ratio):
                monomial, others = self._split(value.factored())
                if min(others.values(), default=1) > 0:
                    terms = terms_of(self.ring.product(others, None))
                    found.append((shown, {_moved(m, monomial): value.scale * c for m, c in terms.items()}))
        return found

    def _split(self, value: Ratio) -> tuple[Monomial, dict[int, int]]:
        """The powers of its symbols, and those of its longer factors."""
        monomial = [value.powers.get(factor, 0) for factor in self.ring.factor_of]
        others = {f: n for f, n in value.powers.items() if f not in self.ring.position_of}
        return (*monomial, *self.one[len(monomial) :]), others

    def _monomial(self, monomial: Monomial) -> Expr:
        exponents, named = list(monomial), []
        for shown, positions in self.products:
            if (power := min(exponents[i] for i in positions)) > 0:
                named.append(shown**power)
                for i in positions:
                    exponents[i] -= power
        return sp.Mul(*named, *(symbol**n for symbol, n in zip(self.symbols, exponents, strict=False) if n))

    def _sum(self, terms: Terms) -> Expr:
        """Greedily, the familiar sum whose multiples take the place of the most terms."""
        best: tuple[int, Expr, Terms, Terms] | None = None
        for shown, divisor in self.familiar if 1 < len(terms) <= _MOST_TERMS_TO_SHORTEN else ():
            quotient, remainder = self._divided(terms, divisor)
            if quotient and len(quotient) + len(remainder) < (best[0] if best else len(terms)):
                best = len(quotient) + len(remainder), shown, quotient, remainder
        if best is None:
            return sp.Add(*(sp.Rational(c) * self._monomial(monomial) for monomial, c in terms.items()))
        _, shown, quotient, remainder = best
        shortened, scale, common = self._reduced(quotient)
        return sp.Mul(sp.Rational(scale) * self._monomial(common), shown, shortened) + self._sum(remainder)

    def _divided(self, terms: Terms, divisor: Terms) -> tuple[Terms, Terms]:
        left, quotient = dict(terms), {}
        first = min(divisor, key=sum)
        lowest = [
            -math.inf if i in self.rates else min(0, *column) for i, column in enumerate(zip(*terms, strict=True))
        ]
        for monomial in sorted(terms, key=sum):
            shift = _moved(monomial, first, -1)
            if monomial not in left or any(map(lambda n, least: n < least, shift, lowest)):
                continue
            multiple = {_moved(term, shift): c for term, c in divisor.items()}
            shares = [left.get(term, 0) / c for term, c in multiple.items()]
            share = max(filter(None, shares), key=shares.count)
            if shares.count(share) - shares.count(Fraction(0)) > 1:
                quotient[shift] = share
                for term, c in multiple.items():
                    if not (left.setdefault(term, Fraction(0)) - share * c):
                        del left[term]
                    else:
                        left[term] -= share * c
        return quotient, left

    def _reduced(self, terms: Terms) -> tuple[Expr, Fraction, Monomial]:
        """The terms as sum · scale · monomial, where the sum starts with a positive term and holds ratios of rates."""
        for shown, other in self.familiar:
            scale, shift = terms[max(terms)] / other[max(other)], _moved(max(terms), max(other), -1)
            if len(other) == len(terms) and all(terms.get(_moved(m, shift)) == scale * c for m, c in other.items()):
                return shown, scale, shift
        first = min(terms, key=lambda m: (sum(m) - sum(m[i] for i in self.rates), [-n for n in m]))
        common = [first[i] if i in self.rates else min(column) for i, column in enumerate(zip(*terms, strict=True))]
        for _, positions in self.products:  # half of a rho is not worth taking out
            if len({common[i] for i in positions}) > 1 and min(common[i] for i in positions) >= 0 and len(terms) > 1:
                excess = [min(m[i] - m[j] for m in terms) for i, j in (positions, positions[::-1])]
                pairs = min(common[i] for i in positions)
                for i, more in zip(positions, excess, strict=True):
                    common[i] = pairs + max(0, more)
        values = terms.values()
        scale = Fraction(math.gcd(*(c.numerator for c in values)), math.lcm(*(c.denominator for c in values)))
        scale *= 1 if terms[first] > 0 else -1
        return self._sum({_moved(m, tuple(common), -1): c / scale for m, c in terms.items()}), scale, tuple(common)

    def _factor(self, factor: int) -> tuple[Expr, Fraction, Monomial]:
        if factor not in self._factors:
            terms = terms_of(self.ring.factors[factor])
            self._factors[factor] = self._reduced({m: Fraction(c) for m, c in terms.items()})
        return self._factors[factor]

    def _key(self, monomial: Monomial) -> Monomial:
        """The part of a monomial that terms are gathered by: higher moments, and what no rho takes up."""
        key = [n if i in self.higher else 0 for i, n in enumerate(monomial)]
        for _, positions in self.products:
            for i in positions:
                key[i] = monomial[i] - min(monomial[j] for j in positions)
        return tuple(key)

    def _gathered(self, value: Ratio) -> list[Ratio]:
        # Factors that hold a higher moment may have come out by chance, and are multiplied back in.
        _, others = self._split(value)
        ring = self.ring
        opened = {f: n for f, n in others.items() if n > 0 and any(degree(ring.factors[f], i) for i in self.higher)}
        kept = {f: n for f, n in value.powers.items() if f not in opened}
        monomial, _ = self._split(value)
        groups: dict[Monomial, dict[Monomial, int]] = defaultdict(dict)
        for term, c in terms_of(ring.product(opened, value.rest)).items():
            groups[self._key(_moved(term, monomial))][term] = c
        return [self.field.ratio(value.scale, dict(kept), ring.of(terms), list(kept)) for terms in groups.values()]

    def __call__(self, value: Value) -> Expr:
        if not isinstance(value, Ratio):
            return self.field.expression(value)
        alike: dict[frozenset[tuple[int, int]], Terms] = defaultdict(dict)
        for part in self._gathered(value):
            if not isinstance(part, Ratio):
                alike[frozenset()][self.one] = part
                continue
            (monomial, others), scale = self._split(part.factored()), part.scale
            for factor, power in others.items():
                _, unit, shift = self._factor(factor)
                scale, monomial = scale * unit**power, _moved(monomial, tuple(n * power for n in shift))
            alike[frozenset(others.items())][monomial] = scale
        total = []
        for factors, terms in alike.items():
            inner, scale, common = self._reduced(terms)
            outer = [self._factor(factor)[0] ** power for factor, power in factors]
            total.append(sp.Mul(sp.Rational(scale), self._monomial(common), inner, *outer))
        return sp.Add(*total)
