"""Moments of any order: a derivation run on power series, through its roots and through 0/0 at s = 0.

The coefficients may be of any field, so the same rules give numbers, exact rationals and formulas.
"""

import math
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from typing import Any

from accumq.algebras.base import Algebra, Function, Source, Value
from accumq.algebras.series import UNKNOWN, Series
from accumq.algebras.tilted import Tilted

#: Called for each root that is expanded. Those are the steps of a long run, whose progress it can show.
ROOT_LISTENER: ContextVar[Callable[[], None] | None] = ContextVar("root_listener", default=None)


class SeriesAlgebra(Algebra):
    """Truncated power series in s.

    `field` is the arithmetic of the coefficients. It also says when a sum has `cancelled`, and has a
    `key` that is equal for fields whose coefficients are interchangeable.
    """

    #: A family is expanded to this many terms at least, and then with these more in turn, since a 0/0 costs some.
    fewest_terms: int = 3
    spare_terms: tuple[int, ...] = (0, 4)

    def __init__(self, field: Any) -> None:
        self.field = field
        self.infinity = field.infinity
        self._families: dict[int, SeriesFamily] = {}

    @property
    def scalars(self) -> Any:
        return self.field

    @property
    def pi(self) -> Value:
        return self.field.pi

    def number(self, value: Any) -> Value:
        return self.field.number(value)

    def cancelled(self, result: Value, operand: Value) -> bool:
        return not result or (Tilted not in (type(result), type(operand)) and self.field.cancelled(result, operand))

    def variable(self, order: int, centre: Value = 0) -> Value:
        """centre + s, to O(s^order)."""
        return Series(self, 1, [self.number(1)] + [0] * (order - 2)) + centre

    def total(self, terms: Iterable[Value]) -> Value:
        """Series that start at s are added column by column, which is most of the work."""
        total, columns = self.number(0), []
        for term in terms:
            if type(term) is Series and term.low == 1:
                columns.append(term)
            else:
                total = term + total
        if len(columns) > 1:
            rest = [sum(column) for column in zip(*(term.terms for term in columns[1:]), strict=False)]
            return columns[0] + Series.of(self, 1, rest) + total
        return sum(columns, total)

    def size(self, x: Value) -> Value:
        return self.field.size(at_zero(x))

    def _applied(self, x: Value, at: Function, ratio: Callable[[Value, int], Value]) -> Value:
        """f(x), where each Taylor coefficient of f about c is `ratio`(c, n) times the one before."""
        centre, rest = x.split()
        taylor = [at(centre or self.number(0))]
        for n in range(1, rest.terms_needed()):
            taylor.append(taylor[-1] * ratio(centre, n))
        return rest.substituted_in(taylor)

    def exp(self, x: Value) -> Value:
        if isinstance(x, Series):
            return self._applied(x, self.exp, lambda _, n: self.number(1) / n)
        return x.exp(self.number(1)) if isinstance(x, Tilted) else self.field.exp(x) if x else self.number(1)

    def log(self, x: Value) -> Value:
        if not isinstance(x, Series):
            return self.field.log(x)
        if x.low != 0 or not x.terms:
            return self._singular(0)
        centre, rest = x.split()
        taylor = [(-1) ** (n - 1) / (n * centre**n) for n in range(1, rest.terms_needed())]
        return rest.substituted_in([self.field.log(centre), *taylor])

    def power(self, x: Value, exponent: Value) -> Value:
        if isinstance(exponent, Series):
            return self.exp(exponent * self.log(x))
        if isinstance(exponent, int) and 0 < exponent < 8:
            return math.prod([x] * (exponent - 1), start=x)
        if not isinstance(x, Series):
            return self.field.power(x, exponent)
        if x.low == 0 and x.terms:
            return self._applied(x, lambda c: self.field.power(c, exponent), lambda c, n: (exponent - n + 1) / (n * c))
        low = x.low * exponent
        if low != int(low) or not x.terms:
            return self._singular(math.ceil(low) if exponent > 0 else UNKNOWN)
        unit = self.power(Series(self, 0, x.terms), exponent)
        return Series(self, int(low), unit.terms)

    def _singular(self, order: int) -> Series:
        """A term such as s^1.5 or log s, beyond which nothing is a power series."""
        return Series(self, order, [])

    def exprem(self, x: Value, order: int) -> Value:
        if isinstance(x, Series) and x.low > 0:
            return self._applied(x, lambda c: self.exprem(c, order), lambda _, n: self.number(1) / (n + order))
        return super().exprem(x, order)

    def root(self, equation: Function, slope: Function, start: Value, contracts: bool) -> Value:
        """Implicit differentiation by Newton's method: each step doubles the number of terms that are right."""
        if listener := ROOT_LISTENER.get():
            listener()
        x, probe = self._root_at_zero(equation, slope, at_zero(start))
        if not isinstance(probe, Series):
            return x
        wanted, right, gain = probe.order, 1, 1 - slope(x)
        while right < wanted:
            gained = min(right, wanted - right)
            right += gained
            if isinstance(x, Series):
                x = x.resized(right)
                probe = equation(x)
            # The residual is small already, so the slope needs only as many terms as the step gains.
            x = x + (probe - x) / (gain if gained == 1 else 1 - slope(x.resized(gained)))
            if x.order < right:
                break
        return x if isinstance(x, Series) else probe

    def _root_at_zero(self, equation: Function, slope: Function, x: Value) -> tuple[Value, Value]:
        """The root, and the equation there."""
        for _ in range(200):
            residual = at_zero(value := equation(x)) - x
            if self.cancelled(residual, x):
                return x, value
            x = x + residual / (1 - at_zero(slope(x)))
        raise ArithmeticError("a root does not converge at s = 0")

    def family(self, source: Source) -> "SeriesFamily":
        if id(source) not in self._families:
            self._families[id(source)] = SeriesFamily(self, source)
        return self._families[id(source)]

    def transform(self, measure: Any, x: Value) -> Value:
        centre, rest = x.split()
        moments = measure.tilted_moments(self.field, -centre, rest.terms_needed())
        return rest.substituted_in([(-1) ** (n + 1) * m / math.factorial(n) if n else m for n, m in enumerate(moments)])


def at_zero(x: Value) -> Value:
    """The value of a series at s = 0. A constant is its own."""
    return x.split()[0] if isinstance(x, Series) else x


class SeriesFamily:
    """Each row is expanded once about each centre, and then composed with any argument."""

    def __init__(self, algebra: SeriesAlgebra, source: Source) -> None:
        self.algebra, self.source = algebra, source
        self._known: dict[tuple[int, Value], tuple[int, list[Value]]] = source.memo.setdefault(algebra.field.key, {})
        self._variables: dict[tuple[int, Value], Series] = {}
        self._spare = 0
        self._originals = getattr(source, "originals", None)
        self._latest: tuple[Value, dict[tuple[int, int], Value]] = None, {}

    def taylor(self, row: int, centre: Value, count: int) -> list[Value]:
        """Up to `count` Taylor coefficients: fewer if the next one is infinite."""
        asked, terms = self._known.get((row, centre), (0, []))
        if asked < count:
            for spare in (self._spare + more for more in self.algebra.spare_terms):
                size = max(count, self.algebra.fewest_terms) + spare
                x = self._variables.setdefault((size, centre), self.algebra.variable(size, centre))
                value = self.source.evaluate(self.algebra, row, x)
                value = value if isinstance(value, Series) else Series(self.algebra, size, []) + value
                if value.low < 0 and value.terms:
                    raise ArithmeticError("it has a pole there")
                if value.order >= count:
                    self._spare = spare
                    break
            terms = [self.algebra.number(value[n]) if type(value[n]) is int else value[n] for n in range(value.order)]
            self._known[row, centre] = max(count, value.order), terms
        return terms[:count]

    def _derivative(self, row: int, x: Value, order: int) -> Value:
        """A sum over many rows that repeat a few composes each of those once."""
        if self._originals is None:
            return self._composed(row, x, order)
        argument, known = self._latest
        if argument is not x:
            self._latest = x, (known := {})
        if (key := (self._originals[row - 1], order)) not in known:
            known[key] = self._composed(row, x, order)
        return known[key]

    def _composed(self, row: int, x: Value, order: int) -> Value:
        centre, rest = x.split() if isinstance(x, Series) else (x, None)
        taylor = self.taylor(row, centre, (1 if rest is None else rest.terms_needed()) + order)
        if order:
            taylor = [n * term for n, term in enumerate(taylor)][1:]
        if rest is None:
            return taylor[0] if taylor else self.algebra.infinity
        return rest.substituted_in(taylor)

    def __call__(self, row: int, x: Value) -> Value:
        return self._derivative(row, x, 0)

    def slope(self, row: int, x: Value) -> Value:
        return self._derivative(row, x, 1)

    def mean(self, row: int) -> Value:
        return self._derivative(row, 0, 1)

    def quotient(self, row: int, a: Value, b: Value) -> Value:
        if at_zero(a) or at_zero(b):
            return (self(row, a) - self(row, b)) / (a - b)
        # (aⁿ − bⁿ)/(a − b) = a^(n−1) + a^(n−2)·b + ... + b^(n−1), so nothing is divided.
        taylor = self.taylor(row, 0, a.order + 1)
        total: Value = Series(self.algebra, len(taylor) - 1, [])
        products = b_power = self.algebra.number(1)
        for term in taylor[1:]:
            total, b_power = total + products * term, b * b_power
            products = a * products + b_power
        return total

    def expect(self, row: int, function: Function) -> Value:
        rate: list[Value] = []
        series = function(Tilted({(1, 0): self.algebra.number(1)}, rate))
        means = []
        for term in series.terms:
            parts = term.terms if isinstance(term, Tilted) else {(0, 0): term}
            moments = [self._tilted_moment(row, a, m * rate[0] if m else 0) for a, m in sorted(parts, reverse=True)]
            if any(moment is None for moment in moments):
                break
            means.append(sum(parts[key] * m for key, m in zip(sorted(parts, reverse=True), moments, strict=True)))
        return Series.of(self.algebra, series.low, means)

    def _tilted_moment(self, row: int, power: int, rate: Value) -> Value | None:
        """E[X^power·exp(rate·X)], or None where it is infinite and a closed form would give finite nonsense."""
        if rate and not self.source.law(row).has_exponential_moment(rate):
            return None
        taylor = self.taylor(row, -rate, power + 1)
        if len(taylor) <= power:
            return None
        return (power == 0) - (-1) ** power * math.factorial(power) * taylor[power]


def moments_of(value: Value, count: int) -> list[Value]:
    """E X to E X^count from the series of 1 − E exp(−sX): fewer where the series stops."""
    if not isinstance(value, Series):
        return [0] * count
    return [(-1) ** (n + 1) * math.factorial(n) * value[n] for n in range(1, min(count + 1, value.order))]
