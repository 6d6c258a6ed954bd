"""A SymPy polynomial ring that grows with its symbols, and the irreducible factors met in it so far.

Multivariate gcds are what make fraction fields slow. Here every denominator is a product of known factors, so
cancelling is trial division, and one evaluation modulo a prime rules out nearly every trial.
"""

import functools
import heapq
import itertools
import math
import random
import time
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from sympy.polys.rings import PolyRing

#: An element of a PolyRing: a dict from tuples of exponents to whole coefficients.
Poly = Any
Monomial = tuple[int, ...]
Integers = NDArray[np.int64]
#: Small enough for a table of logarithms. A residue only ever rules a division out.
PRIME = 65537
_SECONDS_PER_PRODUCT = 3e-7
_MOST_TERMS_TO_FACTOR = 40
_MOST_DEGREE = 127


class TooLong(Exception):
    """The time or the work allowed has run out."""


@functools.cache
def _powers() -> tuple[Integers, Integers]:
    """The powers of a generator modulo the prime, and the logarithms that they give."""
    powers = np.ones(1, dtype=np.int64)
    while len(powers) < PRIME - 1:
        powers = np.concatenate([powers, powers * pow(3, len(powers), PRIME) % PRIME])
    return powers, np.concatenate([[0], np.argsort(powers)])


def _packed(poly: Poly) -> dict[int, Any]:
    """With a byte for each exponent, a product of monomials is one addition, and their order is kept."""
    return {int.from_bytes(bytes(monomial)): c for monomial, c in poly.items()}


class Polynomials:
    """Factors are numbered. Each symbol is one too, so that a monomial needs no case of its own."""

    def __init__(self) -> None:
        self.symbols: list[Any] = []
        self.factors: list[Poly] = []
        #: The factor that each symbol is, and the reverse.
        self.factor_of: list[int] = []
        self.position_of: dict[int, int] = {}
        self.ring = self._ring(8)
        self.deadline = self.work_left = math.inf
        self._random = random.Random(0)
        #: The logarithm of each symbol at a random point, and for each factor the move that makes it vanish.
        self._point: list[int] = []
        self._zeros: dict[int, tuple[int, int] | None] = {}
        self._latest: tuple[Poly, Integers, Integers] | None = None

    @staticmethod
    def _ring(size: int) -> Any:
        return PolyRing(sp.symbols(f"x:{size}"), sp.ZZ)

    def add_symbol(self, symbol: Any) -> int:
        position = len(self.symbols)
        if position == self.ring.ngens:
            self.ring = self._ring(position + max(4, position // 4))
            self.factors = [self.current(factor) for factor in self.factors]
        self.symbols.append(symbol)
        self._point.append(self._random.randrange(1, PRIME - 1))
        self.factor_of.append(len(self.factors))
        self.position_of[len(self.factors)] = position
        self.factors.append(self.ring.gens[position])
        return self.factor_of[-1]

    def current(self, poly: Poly) -> Poly:
        """The same polynomial in today's ring."""
        if poly.ring is self.ring:
            return poly
        padding = (0,) * (self.ring.ngens - poly.ring.ngens)
        return self.of({monomial + padding: c for monomial, c in poly.items()})

    def of(self, terms: dict[Monomial, Any]) -> Poly:
        return self.ring.zero.new(terms)

    def spend(self, products: int) -> None:
        """Called before the work, so that one huge product cannot overrun the limit."""
        self.work_left -= products
        if self.work_left < 0 or time.monotonic() + products * _SECONDS_PER_PRODUCT > self.deadline:
            raise TooLong

    def times(self, first: Poly, second: Poly) -> Poly:
        self.spend(len(first) * len(second))
        first, second = sorted(map(self.current, (first, second)), key=len)
        if len(first) < 4 or max(map(max, first)) + max(map(max, second)) > _MOST_DEGREE:
            return first * second
        longer, terms = _packed(second).items(), dict[int, Any]()
        so_far = terms.get
        for shift, c in _packed(first).items():
            for other, d in longer:
                key = shift + other
                terms[key] = so_far(key, 0) + c * d
        return self._unpacked(terms)

    def _unpacked(self, terms: dict[int, Any]) -> Poly:
        size = self.ring.ngens
        return self.of({tuple(key.to_bytes(size)): c for key, c in terms.items() if c})

    def product(self, powers: dict[int, int], rest: Poly | None, scale: int = 1) -> Poly:
        """scale · rest · Π factor^power, multiplied out."""
        exponents = [0] * self.ring.ngens
        for factor, power in powers.items():
            if factor in self.position_of:
                exponents[self.position_of[factor]] = power
        poly = self.of({tuple(exponents): self.ring.domain(scale)})
        for factor, power in powers.items():
            for _ in range(0 if factor in self.position_of else power):
                poly = self.times(poly, self.factors[factor])
        return poly if rest is None else self.current(rest) if poly == self.ring.one else self.times(poly, rest)

    def primitive(self, poly: Poly, powers: dict[int, int]) -> tuple[int, Poly]:
        """The common whole factor of the terms, and what is left. Their common monomial goes into `powers`."""
        content = math.gcd(*poly.values()) * (1 if poly[max(poly)] > 0 else -1)
        common = tuple(map(min, zip(*poly, strict=True)))
        for factor, power in zip(self.factor_of, common, strict=False):
            if power:
                powers[factor] = powers.get(factor, 0) + power
        if content != 1 or any(common):
            divided = self.ring.monomial_ldiv
            poly = self.of({divided(monomial, common): c // content for monomial, c in poly.items()})
        return content, poly

    def residue(self, poly: Poly, moved: tuple[int, int] | None = None) -> int:
        """The value at the random point, or at that point with one symbol moved to another value."""
        if self._latest is None or self._latest[0] is not poly:
            exponents = np.fromiter(itertools.chain.from_iterable(poly), np.int64).reshape(len(poly), -1)
            self._latest = poly, exponents, np.array([c % PRIME for c in poly.values()], dtype=np.int64)
        (powers, logarithms), (_, exponents, coefficients) = _powers(), self._latest
        point = np.zeros(exponents.shape[1], dtype=np.int64)
        point[: len(self._point)] = self._point[: len(point)]
        if moved:
            point[moved[0]] = logarithms[moved[1]]
        return int(powers[exponents @ point % (PRIME - 1)] @ coefficients % PRIME)

    def _zero_of(self, factor: int) -> tuple[int, int] | None:
        """There is one if the factor is linear in some symbol."""
        if factor not in self._zeros:
            poly, self._zeros[factor] = self.factors[factor], None
            if linear := [i for i, degree in enumerate(poly.degrees()) if degree == 1]:
                at_1, at_2 = (self.residue(poly, (linear[0], value)) for value in (1, 2))
                if at_1 != at_2 and (zero := (1 + at_1 * pow(at_1 - at_2, -1, PRIME)) % PRIME):
                    self._zeros[factor] = linear[0], zero
        return self._zeros[factor]

    def quotient(self, poly: Poly, factor: int) -> Poly | None:
        """poly / factor if that is a polynomial, by long division from the least term up."""
        poly, divisor, zero = self.current(poly), self.factors[factor], self._zero_of(factor)
        if len(poly) == 1 or (zero is not None and self.residue(poly, zero)):
            return None
        if max(map(max, poly)) + max(map(max, divisor)) > _MOST_DEGREE:
            self.spend(len(poly) ** 2)
            quotient, remainder = poly.div(divisor)
            return None if remainder else quotient
        left, others, quotient = _packed(poly), _packed(divisor), {}
        unit = others.pop(least := min(others))
        waiting, most = sorted(left), max(left)
        # The top bit of each byte is set by an exponent that has gone below 0, or has run away.
        guards = int.from_bytes(b"\x80" * self.ring.ngens)
        while waiting:
            if not (c := left[monomial := heapq.heappop(waiting)]):
                continue
            if (shift := monomial - least) & guards or c % unit or monomial > most:
                return None
            quotient[shift] = c = c // unit
            for term, d in others.items():
                if (moved := shift + term) not in left:
                    heapq.heappush(waiting, moved)
                left[moved] = left.get(moved, 0) - c * d
        self.spend(len(quotient) * len(divisor))
        return self._unpacked(quotient)

    def cancel(self, poly: Poly, powers: dict[int, int], candidates: list[int]) -> Poly:
        """Divide out those of the candidates that stand in the denominator."""
        for factor in candidates:
            while factor not in self.position_of and powers[factor] < 0:
                if (quotient := self.quotient(poly, factor)) is None:
                    break
                poly, powers[factor] = quotient, powers[factor] + 1
        return poly

    def factorize(self, poly: Poly) -> dict[int, int]:
        """The powers of a primitive polynomial's factors. One too long to factor counts as a factor itself."""
        powers: dict[int, int] = {}
        for factor in range(len(self.factors)):
            while factor not in self.position_of and (quotient := self.quotient(poly, factor)) is not None:
                poly, powers[factor] = quotient, powers.get(factor, 0) + 1
        if len(poly := self.current(poly)) > 1:
            whole = len(poly) > _MOST_TERMS_TO_FACTOR or max(map(sum, poly)) > 24 or _plainly_irreducible(poly)
            for part, power in [(poly, 1)] if whole else poly.factor_list()[1]:
                powers[len(self.factors)] = power
                self.factors.append(self.primitive(part, {})[1])
        return powers


def _plainly_irreducible(poly: Poly) -> bool:
    """Whether it is a·x + b with a monomial for a or for b, given that its terms have no common factor."""
    return any(max(column) == 1 and sum(column) in (1, len(poly) - 1) for column in zip(*poly, strict=True))
