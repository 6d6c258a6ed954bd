"""A transform's behaviour as s grows: a sum of terms c·exp(−s·delay)/s^power.

Each term is an atom or a kink of the distribution at its delay. Subtracting them leaves a transform that
inverts quickly, and they are added back exactly; so a term that is dropped here costs speed, never truth.
"""

import math
from typing import Any

import numpy as np

from accumq._arrays import Floats, extremes
from accumq.algebras.base import FLOATS, Algebra, Function, Operators, Source, Value
from accumq.kernels.sparse_series import NOTHING, ONE, Limits, function_of, product

_MOST_TERMS = 4000
_MOST_PAIRS = 300_000
#: The pairs of terms that one derivation may multiply, with each operation counted as 3,000: about a third of a second.
_BUDGET = 60_000_000
#: log s is taken as (s^ε − 1)/ε.
_EPSILON = 2.0**-20


class NoExpansionError(ArithmeticError):
    """The transform has no expansion of this kind, or too long a one."""


class Expansion(Operators):
    """`terms` has a row (delay, power, weight) for each, in order of delay and then power."""

    __array_ufunc__ = None  # so that NumPy's scalars leave arithmetic with this class to it

    def __init__(self, algebra: "ExpansionAlgebra", terms: Floats) -> None:
        self.algebra, self.terms = algebra, terms
        self.delays, self.powers, self.weights = terms[:, 0], terms[:, 1], terms[:, 2]

    def __len__(self) -> int:
        return len(self.terms)

    def part(self, chosen: Any) -> "Expansion":
        return Expansion(self.algebra, self.terms[chosen])

    def sizes(self) -> Floats:
        """Each term's size at a typical node of the inversion."""
        return np.asarray(abs(self.weights) * self.algebra.frequency**-self.powers)

    def largest(self, count: int) -> "Expansion":
        return self if len(self) <= count else self.part(np.sort(np.argsort(-self.sizes())[:count]))

    def __add__(self, other: Value) -> "Expansion":
        other = self.algebra.lifted(other)
        if not (len(self) and len(other)):
            return self if len(self) else other
        return self.algebra.collected(np.concatenate([self.terms, other.terms]))

    def __mul__(self, other: Value) -> "Expansion":
        if not isinstance(other, Expansion):
            return Expansion(self.algebra, self.terms * (1.0, 1.0, other) if other else NOTHING)
        short, long = sorted((self, other), key=len)
        short = self.algebra.cut(short, math.isqrt(_MOST_PAIRS))
        return self.algebra.collected(short.terms, self.algebra.cut(long, _MOST_PAIRS // max(1, len(short))).terms)

    def __truediv__(self, other: Value) -> Value:
        if not isinstance(other, Expansion):
            return self * (1 / other)
        weight, power, rest = other.factored()
        return self.shifted(0, -power, 1 / weight) * self.algebra.function_of(rest, (-1.0, -1.0))

    def __rtruediv__(self, other: Value) -> Value:
        return self.algebra.lifted(other) / self

    def shifted(self, delay: float, power: float, factor: float) -> "Expansion":
        return self.algebra.collected(self.terms, np.array([[delay, power, factor]], dtype=float))

    def factored(self) -> tuple[float, float, "Expansion"]:
        """(c, p, rest) with self = c/s^p·(1 + rest), where the rest vanishes as s grows along the real axis."""
        if not len(self) or self.delays[0] > 0 or self.powers[0] > self.powers.min() + 1e-9:
            raise NoExpansionError
        weight, power, rest = self.weights[0], self.powers[0], self.part(slice(1, None))
        return weight, power, rest.shifted(0, -power, 1 / weight)

    def linear_part(self) -> tuple[float, float, "Expansion"]:
        """(a, b, rest) with self = a·s + b + rest."""
        plain = self.powers[: self.delays.searchsorted(0, "right")].tolist()
        places = [[i for i, power in enumerate(plain) if abs(power - wanted) < 1e-9] for wanted in (-1, 0)]
        others = np.ones(len(self), dtype=bool)
        others[places[0] + places[1]] = False
        slope, constant = (sum(self.weights.item(i) for i in found) for found in places)
        return slope, constant, self.part(others)


class ExpansionAlgebra(Algebra):
    """Keeps the terms with delays up to `horizon` and powers up to `order`. `frequency` ranks them.

    A `coarse` one does not follow delays that are far shorter than the horizon through their many repeats,
    which is where the terms multiply and each is small.
    """

    def __init__(self, horizon: float, order: float, frequency: float, *, coarse: bool = False) -> None:
        self.horizon, self.order, self.frequency = horizon, order, frequency
        self.coarse = coarse
        #: Whether no term has been left out for lack of room.
        self.is_complete = not coarse
        #: In pairs of terms.
        self.spent = 0

    @property
    def scalars(self) -> Algebra:
        return FLOATS

    def number(self, value: Any) -> Value:
        return FLOATS.number(value)

    def variable(self) -> Expansion:
        return self.lifted(1.0).shifted(0, -1, 1)

    def lifted(self, x: Value) -> Expansion:
        return x if isinstance(x, Expansion) else Expansion(self, np.array([[0.0, 0.0, x]]) if x else NOTHING)

    def cut(self, x: Expansion, count: int) -> Expansion:
        self.is_complete &= len(x) <= count
        return x.largest(count)

    def _limits(self, delay: float = 0.0) -> Limits:
        return Limits(self.horizon - delay, self.order + 1e-9, 2.0**36 / (self.horizon or 1.0), self.frequency)

    def _checked(self, terms: Floats, work: int) -> Expansion:
        self.spent += 3000 + work
        found = Expansion(self, terms)
        if self.spent > _BUDGET or not math.isfinite(terms.sum()) or extremes(found.powers)[0] < -7:
            raise NoExpansionError
        return self.cut(found, _MOST_TERMS)

    def collected(self, terms: Floats, factors: Floats = ONE) -> Expansion:
        """Any terms times the `factors`, with like terms added up."""
        return self._checked(*product(terms, factors, self._limits())[:2])

    def function_of(self, rest: Expansion, factors: tuple[float, float], delay: float = 0.0) -> Expansion:
        """See `sparse_series.function_of`. The result is to be delayed, so it is needed only so far."""
        if not len(rest):
            return self.lifted(1.0)
        for room in (4 * len(rest) + 200, 8 * _MOST_TERMS):
            terms, work, is_full = function_of(rest.terms, self._limits(delay), factors, room)
            if not is_full:
                break
        self.is_complete &= not is_full
        return self._checked(terms, work)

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
        return self.function_of(rest, (1.0, 0.0), -slope).shifted(-slope, 0, math.exp(min(constant, 700)))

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
        return self.function_of(rest, (exponent, -1.0)).shifted(0, power * exponent, weight**exponent)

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
                atoms = self.collected(np.column_stack([d * slope, 0 * d, weights[chosen] * np.exp(-constant * d)]))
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
