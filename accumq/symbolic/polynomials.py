"""A FLINT polynomial ring that grows with its symbols, and the irreducible factors met in it so far.

Multivariate gcds are what make fraction fields slow. Here every denominator is a product of known factors, so
cancelling is trial division, and the values at one point rule out nearly every trial.
"""

import math
import random
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from flint import fmpq_mpoly_ctx, fmpz, fmpz_mpoly, fmpz_mpoly_ctx
from flint.utils.flint_exceptions import DomainError

from accumq.symbolic.deadline import TooLong, require_time

Poly = fmpz_mpoly
Monomial = tuple[int, ...]
#: FLINT is mostly far faster. This covers sparse products in many symbols, and keeps their memory in bounds.
_SECONDS_PER_PRODUCT = 3e-7
#: The length at which multiplying two coefficients costs that much again.
_SHORT_BITS = 1000
_POINT_BITS = 20
#: The products of terms that a closed form may take and still be short enough to read.
_READABLE_WORK = 100_000
_MOST_TERMS_TO_FACTOR, _MOST_DEGREE_TO_FACTOR = 40, 24


def terms_of(poly: Poly) -> dict[Monomial, int]:
    """The coefficient of each monomial, in Python's integers, since FLINT's do not mix with Fractions."""
    return {tuple(map(int, monomial)): int(c) for monomial, c in poly.terms()}


def degree(poly: Poly, position: int) -> int:
    return int(poly.degrees()[position])


def _bits(poly: Poly) -> int:
    return max(map(fmpz.bit_length, poly.coeffs()))


class Polynomials:
    """Factors are numbered. Each symbol is one too, so that a monomial needs no case of its own."""

    def __init__(self) -> None:
        self.symbols: list[Any] = []
        self.factors: list[Poly] = []
        #: The factor that each symbol is, and the reverse.
        self.factor_of: list[int] = []
        self.position_of: dict[int, int] = {}
        self.ring = fmpz_mpoly_ctx.get(("x", 8))
        self.work_left = math.inf
        #: A random whole number for each symbol, and each factor's value there.
        self._point: list[fmpz] = []
        self.values: list[int] = []
        self._random = random.Random(0)

    def add_symbol(self, symbol: Any) -> int:
        position = len(self.symbols)
        if position == self.ring.nvars():
            self.ring = fmpz_mpoly_ctx.get(("x", position + 8))
            self.factors = [self.current(factor) for factor in self.factors]
        self.symbols.append(symbol)
        self.factor_of.append(len(self.factors))
        self.position_of[len(self.factors)] = position
        return self._add_factor(self.ring.gen(position))

    def _add_factor(self, poly: Poly) -> int:
        self.factors.append(poly)
        self.values.append(self.value(poly))
        return len(self.factors) - 1

    def value(self, poly: Poly) -> int:
        """The polynomial's value at the random point."""
        size = poly.context().nvars()
        while len(self._point) < size:
            self._point.append(fmpz(self._random.randrange(2 ** (_POINT_BITS - 1), 2**_POINT_BITS)))
        return int(poly(*self._point[:size]))

    def current(self, poly: Poly) -> Poly:
        """The same polynomial in the present ring, which may have more symbols."""
        return poly if poly.context() is self.ring else poly.project_to_context(self.ring)

    def of(self, terms: Mapping[Monomial, int | fmpz]) -> Poly:
        return self.ring.from_dict(terms)

    def _require_time(self, products: int, bit_products: int) -> None:
        """A call into FLINT cannot be interrupted. Long numbers multiply faster than bit by bit, hence the power."""
        seconds = products * _SECONDS_PER_PRODUCT * (1 + (bit_products / _SHORT_BITS**2) ** 0.75)
        require_time(seconds)

    @contextmanager
    def limited(self) -> Iterator[None]:
        """Allow only the work of a closed form that is still short enough to read."""
        self.work_left = _READABLE_WORK
        try:
            yield
        finally:
            self.work_left = math.inf

    def spend(self, products: int, bit_products: int = 0) -> None:
        """Called before the work, so that one huge product cannot overrun the limit."""
        self.work_left -= products
        if self.work_left < 0:
            raise TooLong
        self._require_time(products, bit_products)

    def times(self, first: Poly, second: Poly) -> Poly:
        self.spend(len(first) * len(second), _bits(first) * _bits(second))
        return self.current(first) * self.current(second)

    def product(self, powers: dict[int, int], rest: Poly | None, scale: int = 1) -> Poly:
        """scale · rest · Π factor^power, multiplied out."""
        poly = self.ring.constant(scale)
        for factor, power in powers.items():
            if factor not in self.position_of:
                for _ in range(power):
                    poly = self.times(poly, self.factors[factor])
            elif power:
                poly *= self.factors[factor] ** power
        return poly if rest is None else self.current(rest) if poly.is_one() else self.times(poly, rest)

    def primitive(self, poly: Poly, powers: dict[int, int]) -> tuple[int, Poly]:
        """The common whole factor of the terms, and what is left. Their common monomial goes into `powers`."""
        common = poly.term_content() * (1 if poly.coefficient(0) > 0 else -1)
        for factor, power in zip(self.factor_of, common.degrees(), strict=False):
            if power:
                powers[factor] = powers.get(factor, 0) + int(power)
        return int(common.coefficient(0)), poly if common.is_one() else poly / common

    def _divide_out(self, poly: Poly, most: Mapping[int, float]) -> tuple[Poly, dict[int, int]]:
        """What is left, and how often each factor went into it, which is no more often than `most` says."""
        self._require_time(len(poly), (_POINT_BITS * int(poly.total_degree())) ** 2)
        poly, value, powers = self.current(poly), self.value(poly), dict[int, int]()
        for factor, limit in most.items():
            divisor, divisor_value = self.factors[factor], self.values[factor] or 1
            # Values come first, since FLINT may build a vast quotient before it finds that a division fails.
            while powers.get(factor, 0) < limit and value % divisor_value == 0:
                try:
                    poly /= divisor
                except DomainError:
                    break
                self.spend(len(poly) * len(divisor))
                value, powers[factor] = value // divisor_value, powers.get(factor, 0) + 1
        return poly, powers

    def cancel(self, poly: Poly, powers: dict[int, int], candidates: list[int]) -> Poly:
        """Divide out those of the candidates that stand in the denominator."""
        if below := {f: -powers[f] for f in candidates if f not in self.position_of and powers[f] < 0}:
            poly, found = self._divide_out(poly, below)
            powers.update({f: powers[f] + n for f, n in found.items()})
        return poly

    def factorize(self, poly: Poly) -> dict[int, int]:
        """The powers of a primitive polynomial's factors. One too long to factor counts as a factor itself."""
        known = {f: math.inf for f in range(len(self.factors)) if f not in self.position_of}
        poly, powers = self._divide_out(poly, known)
        if len(poly) > _MOST_TERMS_TO_FACTOR or poly.total_degree() > _MOST_DEGREE_TO_FACTOR:
            return powers | {self._add_factor(poly): 1}
        # Over the integers, python-flint 0.9 overflows as it sorts factors with coefficients past 31 bits.
        _, parts = fmpq_mpoly_ctx.from_context(self.ring).from_dict(terms_of(poly)).factor()
        for part, power in parts:
            powers[self._add_factor(self.of({monomial: c.numerator for monomial, c in part.terms()}))] = int(power)
        return powers
