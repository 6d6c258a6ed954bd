"""A transform's behaviour as s grows: a sum of terms c·exp(−s·delay)/s^power.

Each term is an atom or a kink of the distribution at its delay. Subtracting them leaves a transform that
inverts quickly, and they are added back exactly; so a term that is dropped here costs speed, never truth.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from accumq.algebras.base import FLOATS, Algebra, Function, Operators, Source, Value

_MOST_TERMS = 4000
_MOST_PAIRS = 300_000
#: The pairs of terms that one derivation may multiply, with each operation counted as 500: about two seconds.
_BUDGET = 15_000_000
#: log s is taken as (s^ε − 1)/ε.
_EPSILON = 2.0**-20


class NoExpansionError(ArithmeticError):
    """The transform has no expansion of this kind, or too long a one."""


class Expansion(Operators):
    __array_ufunc__ = None  # so that NumPy's scalars leave arithmetic with this class to it

    def __init__(self, algebra: "ExpansionAlgebra", delays: Any, powers: Any, weights: Any) -> None:
        self.algebra = algebra
        self.delays: NDArray[np.float64] = delays
        self.powers: NDArray[np.float64] = powers
        self.weights: NDArray[np.float64] = weights

    def __len__(self) -> int:
        return len(self.weights)

    def part(self, chosen: Any) -> "Expansion":
        return Expansion(self.algebra, self.delays[chosen], self.powers[chosen], self.weights[chosen])

    def sizes(self) -> NDArray[np.float64]:
        """Each term's size at a typical node of the inversion."""
        return np.asarray(abs(self.weights) * self.algebra.frequency**-self.powers)

    def largest(self, count: int) -> "Expansion":
        return self if len(self) <= count else self.part(np.sort(np.argsort(-self.sizes())[:count]))

    def __add__(self, other: Value) -> "Expansion":
        other = self.algebra.lifted(other)
        pairs = ((self.delays, other.delays), (self.powers, other.powers), (self.weights, other.weights))
        return self.algebra.collected(*map(np.concatenate, pairs))

    def __mul__(self, other: Value) -> "Expansion":
        if not isinstance(other, Expansion):
            return Expansion(self.algebra, self.delays, self.powers, self.weights * other).part(
                slice(None if other else 0)
            )
        short, long = sorted((self, other), key=len)
        short = short.largest(math.isqrt(_MOST_PAIRS))
        long = long.largest(_MOST_PAIRS // max(1, len(short)))
        delays, powers = np.add.outer(short.delays, long.delays), np.add.outer(short.powers, long.powers)
        return self.algebra.collected(delays.ravel(), powers.ravel(), np.outer(short.weights, long.weights).ravel())

    def __truediv__(self, other: Value) -> Value:
        if not isinstance(other, Expansion):
            return self * (1 / other)
        weight, power, rest = other.factored()
        return self.shifted(0, -power, 1 / weight) * rest.substituted_in(1.0, lambda n: -1.0)

    def __rtruediv__(self, other: Value) -> Value:
        return self.algebra.lifted(other) / self

    def shifted(self, delay: float, power: float, factor: float) -> "Expansion":
        return self.algebra.collected(self.delays + delay, self.powers + power, self.weights * factor)

    def factored(self) -> tuple[float, float, "Expansion"]:
        """(c, p, rest) with self = c/s^p·(1 + rest), where the rest vanishes as s grows along the real axis."""
        if not len(self) or self.delays[0] > 0 or self.powers[0] > self.powers.min() + 1e-9:
            raise NoExpansionError
        weight, power, rest = self.weights[0], self.powers[0], self.part(slice(1, None))
        return weight, power, rest.shifted(0, -power, 1 / weight)

    def substituted_in(self, first: float, ratio: Callable[[int], float]) -> "Expansion":
        """Σ a_n·self^n, where a_0 is `first` and a_n = `ratio`(n)·a_(n−1)."""
        total = term = self.algebra.lifted(first)
        for n in range(1, 12 if self.algebra.coarse else 500):
            term = term * self * ratio(n)
            term = term.part(term.sizes() > 1e-18 * abs(first))
            if not len(term):
                break
            total = total + term
        return total

    def linear_part(self) -> tuple[float, float, "Expansion"]:
        """(a, b, rest) with self = a·s + b + rest."""
        plain = self.delays == 0
        linear, constant = plain & (abs(self.powers + 1) < 1e-9), plain & (abs(self.powers) < 1e-9)
        return self.weights[linear].sum(), self.weights[constant].sum(), self.part(~(linear | constant))


class ExpansionAlgebra(Algebra):
    """Keeps the terms with delays up to `horizon` and powers up to `order`. `frequency` ranks them.

    A `coarse` one does not follow delays that are far shorter than the horizon through their many repeats,
    which is where the terms multiply and each is small.
    """

    def __init__(self, horizon: float, order: float, frequency: float, *, coarse: bool = False) -> None:
        self.horizon, self.order, self.frequency = horizon, order, frequency
        self.coarse = coarse
        self._spent = 0

    @property
    def scalars(self) -> Algebra:
        return FLOATS

    def number(self, value: Any) -> Value:
        return FLOATS.number(value)

    def variable(self) -> Expansion:
        return self.lifted(1.0).shifted(0, -1, 1)

    def lifted(self, x: Value) -> Expansion:
        if isinstance(x, Expansion):
            return x
        return Expansion(self, np.zeros(1), np.zeros(1), np.full(1, float(x))).part(slice(None if x else 0))

    def collected(self, delays: Any, powers: Any, weights: Any) -> Expansion:
        """Like terms added up, in order of delay and then power."""
        self._spent += 500 + len(weights)
        if self._spent > _BUDGET or not np.isfinite(weights).all() or (powers < -7).any():
            raise NoExpansionError
        kept = (delays <= self.horizon) & (powers <= self.order + 1e-9)
        delays, powers, weights = delays[kept], powers[kept], weights[kept]
        ticks = np.rint(delays * (2.0**36 / (self.horizon or 1.0))).astype(np.int64) + (delays > 0)
        keys = (ticks << 26) + np.rint((powers + 8) * 2.0**22).astype(np.int64)
        _, firsts, groups = np.unique(keys, return_index=True, return_inverse=True)
        sums = np.bincount(groups, weights, len(firsts))
        result = Expansion(self, delays[firsts], powers[firsts], sums)
        return result.part(abs(sums) > 1e-14 * np.bincount(groups, abs(weights), len(firsts))).largest(_MOST_TERMS)

    def size(self, x: Value) -> Value:
        if not isinstance(x, Expansion):
            return abs(x)
        return math.inf if (x.powers < 0).any() else float(abs(x.weights[x.powers == 0]).sum())

    def negligible(self, term: Value, total: Value) -> bool:
        return not len(self.lifted(term))

    def exp(self, x: Value) -> Value:
        if not isinstance(x, Expansion):
            return math.exp(x)
        slope, constant, rest = x.linear_part()
        growing = rest.part(rest.powers < -1e-9)
        if len(growing) and growing.delays[0] == 0 and growing.weights[0] < 0:
            return self.lifted(0.0)  # such as exp(−√s), which falls faster than any power
        if slope > 0 or len(growing):
            raise NoExpansionError
        if -slope > self.horizon:
            return self.lifted(0.0)
        if self.coarse and 0 < -slope < self.horizon / 6:
            rest = rest.part(rest.delays == 0)
        return rest.substituted_in(1.0, lambda n: 1 / n).shifted(-slope, 0, math.exp(min(constant, 700)))

    def power(self, x: Value, exponent: Value) -> Value:
        if isinstance(exponent, Expansion):
            raise NoExpansionError
        if not isinstance(x, Expansion):
            return x**exponent
        if exponent >= 0 and exponent == int(exponent):
            return math.prod([x] * int(exponent), start=self.lifted(1.0)) if len(x) or not exponent else x
        weight, power, rest = x.factored()
        if power * exponent > self.order:
            return self.lifted(0.0)
        return rest.substituted_in(1.0, lambda n: (exponent - n + 1) / n).shifted(0, power * exponent, weight**exponent)

    def exprem(self, x: Value, order: int) -> Value:
        """With one power to spare, since transforms hold x·exprem(−x)."""
        self.order += 1
        try:
            return super().exprem(x, order)
        finally:
            self.order -= 1

    def log(self, x: Value) -> Value:
        return (self.power(x, _EPSILON) - 1) / _EPSILON if isinstance(x, Expansion) else math.log(x)

    def root(self, equation: Function, slope: Function, start: Value, contracts: bool) -> Value:
        """Each plain iteration settles one more delay or power."""
        x = self.lifted(start)
        for _ in range(200):
            x, previous = self.lifted(equation(x)), x
            if not ((x - previous).sizes() > 1e-15 * self.frequency).any():
                break
        return x

    def family(self, source: Source) -> "_ExpansionFamily":
        return _ExpansionFamily(self, source)

    def transform(self, measure: Any, x: Value) -> Value:
        """From the measure's own singular points: (delay, power, weight) arrays for E exp(−xy)."""
        x = self.lifted(x)
        slope, constant, rest = x.linear_part()
        delays, powers, weights = measure.singularities(self.order)
        total = self.lifted(measure.mass(FLOATS))
        if slope <= 0:
            raise NoExpansionError
        for power in np.unique(powers):
            chosen = (powers == power) & (delays * slope <= self.horizon)
            if len(rest) and chosen.sum() <= 12:
                atoms = self.total(w * self.exp(x * -d) for d, w in zip(delays[chosen], weights[chosen], strict=True))
            else:  # what the rest adds to many small atoms is smaller still
                d = delays[chosen]
                atoms = self.collected(d * slope, np.zeros(len(d)), weights[chosen] * np.exp(-constant * d))
            total = total - atoms * self.power(x, -float(power))
        return total


class _ExpansionFamily:
    def __init__(self, algebra: ExpansionAlgebra, source: Any) -> None:
        self.algebra, self.source = algebra, source
        self.mean = FLOATS.family(source).mean

    def __call__(self, row: int, x: Value) -> Value:
        x = self.algebra.lifted(x)
        return self.source.evaluate(self.algebra, row, x) if len(x) else x

    def quotient(self, row: int, a: Value, b: Value) -> Value:
        return (self(row, a) - self(row, b)) / (a - b)

    def slope(self, row: int, x: Value) -> Value:
        raise NoExpansionError

    expect = slope
