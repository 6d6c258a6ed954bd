"""Two ways to run a derivation on formulas: as a power series at s = 0, and at a symbolic argument."""

import math
from fractions import Fraction
from typing import Any

import sympy as sp

from accumq.algebras.base import Algebra, Function, Source, Value
from accumq.algebras.moments import SeriesAlgebra, at_zero
from accumq.algebras.series import Series
from accumq.errors import ModelError, UnstableError
from accumq.symbolic.deadline import require_time
from accumq.symbolic.field import Formulas, Irrational
from accumq.symbolic.ratios import Ratio, Symbolic
from accumq.symbolic.steps import Steps


class Unprovable(Exception):
    """A step has no exact form, so no proof can come of this run."""


class Taylor(SeriesAlgebra):
    """Power series whose coefficients are in the field of a run's `Symbols`."""

    # Each further term of a formula costs several times the last, so none is computed in reserve.
    fewest_terms, spare_terms = 2, (0, 1, 2, 3, 4)

    def __init__(self, symbols: Any) -> None:
        super().__init__(symbols.field)
        self.symbols = symbols
        self._roots: dict[Value, Value] = {}
        self._next_root = "x"

    def cancelled(self, result: Value, operand: Value) -> bool:
        """Every sum of two series comes by here, so it is where a long run is stopped."""
        require_time()
        return super().cancelled(result, operand)

    def note(self, name: str, value: Value, divisor: Value) -> Value:
        """What a derivation calls with each value that it binds, and before each root, if its steps are wanted."""
        self._next_root = name
        return self.field.noted(name, value, divisor)

    def _term_by_term(self, equation: Function, slope: Function, x: Value) -> Value:
        """Slower than Newton's method, but each derivative is then a short formula in those before it."""
        name, probe = self._next_root, equation(x)
        if not isinstance(probe, Series):
            return x
        gain, terms = 1 - at_zero(slope(x)), [x]
        for n in range(1, probe.order):
            if (value := equation(Series.of(self, 0, [*terms, 0]))).order <= n:
                break
            terms.append(self.field.derivative(name, n, self.number(value[n]) / gain))
        return Series.of(self, 0, terms)

    def moment(self, source: Source, row: int, order: int, centre: Value = 0) -> Value:
        """E[X^order·exp(−centre·X)], which may be infinite."""
        taylor = self.family(source).taylor(row, centre, order + 1)
        if len(taylor) <= order:
            return self.infinity
        return (order == 0) - (-1) ** order * math.factorial(order) * taylor[order]

    def root(self, equation: Function, slope: Function, start: Value, contracts: bool) -> Value:
        """A root that leaves its start at s = 0 is seldom rational there, so it becomes a symbol."""
        first = at_zero(start)
        residual = at_zero(equation(first)) - first
        if self.cancelled(residual, first):
            if contracts and not first and not isinstance(gain := 1 - at_zero(slope(first)), Symbolic) and gain <= 0:
                raise UnstableError("with these values the queue is unstable: a root does not fall to 0 with s")
            if isinstance(self.field, Steps):
                return self._term_by_term(equation, slope, first)
            return super().root(equation, slope, start, contracts)
        if residual not in self._roots:
            self._roots[residual] = self._moved_root(equation, slope, first)
        x = self._roots[residual]
        # The root's own equation makes this zero, which the field cannot know.
        nothing = at_zero(equation(x)) - x
        return super().root(lambda y: equation(y) - nothing, slope, x, contracts)

    def _moved_root(self, equation: Function, slope: Function, start: Value) -> Value:
        name, field = f"root_{len(self._roots) + 1}", self.field
        if not isinstance(field, Formulas):
            return self.symbols.symbol(name, "", lambda: self._root_at_zero(equation, slope, self.number(start))[0])
        if field.rational:
            raise Irrational
        x = self.symbols.symbol(name, "", Fraction)
        value = at_zero(equation(x))
        if not at_zero(slope(x)):  # the equation is then a value
            self.symbols.known[name] = value
            return value
        self.symbols.meanings[name] = f"positive root of {name} = {field.expression(value)}"
        return x


class Pointwise(Algebra):
    """A transform at a symbolic argument. A general service's transform is a new symbol at each argument.

    A root is a new symbol too, and its equation is solved for one of those service symbols instead.
    """

    def __init__(self, symbols: Any) -> None:
        self.symbols, self.field = symbols, symbols.field
        self._values: dict[tuple[Any, ...], Value] = {}
        self._roots: list[Value] = []

    def convert(self, value: Fraction) -> Value:
        return value

    def exp(self, x: Value) -> Value:
        return self.field.exp(x)

    def log(self, x: Value) -> Value:
        return self.field.log(x)

    def loggamma(self, x: Value) -> Value:
        return self.field.loggamma(x)

    def power(self, x: Value, exponent: Value) -> Value:
        return self.field.power(x, exponent)

    @property
    def pi(self) -> Value:
        return self.field.pi

    def size(self, x: Value) -> Value:
        """The built-in derivations use a size only to choose between two forms of one value."""
        if not self.field.trusting:
            raise Unprovable
        return Fraction(0)

    def endless_total(self, term: Any, start: int) -> Value:
        raise Unprovable

    def unknown(self, *key: Any) -> Value:
        if key not in self._values:
            self._values[key] = self.field.symbol(sp.Dummy())
        return self._values[key]

    def root(self, equation: Function, slope: Function, start: Value, contracts: bool) -> Value:
        if not equation(start) - start:
            return start
        # An equation that contracts has one positive root, so one found before that solves it is the same.
        for x in self._roots if contracts else ():
            if self.field.vanishes(equation(x) - x):
                return x
        x, before = self.field.symbol(sp.Dummy()), len(self._values)
        made = len(self.field.polynomials.symbols) - 1
        value = equation(x)
        if not isinstance(value, Ratio) or max(value.positions()) < made:
            return value
        for key in list(self._values)[before:][-1:]:
            (position,) = self._values[key].positions()
            newest = position == len(self.field.polynomials.symbols) - 1
            if newest and (solved := self.field.solved(value - x, position)) is not None:
                self._values[key] = solved
        if equation(x) - x:
            self.field.relations.append((value - x, x))
        if contracts:
            self._roots.append(x)
        return x

    def family(self, source: Source) -> Any:
        return _PointwiseFamily(self, source)


class _PointwiseFamily:
    def __init__(self, algebra: Pointwise, source: Source) -> None:
        self.algebra, self.source = algebra, source

    def __call__(self, row: int, x: Value) -> Value:
        return self.source.evaluate(self.algebra, row, x) if x else Fraction(0)

    def mean(self, row: int) -> Value:
        return self.algebra.symbols.series.moment(self.source, row, 1)

    def slope(self, row: int, x: Value) -> Value:
        return self.algebra.unknown(self.source, row, x, "slope") if x else self.mean(row)

    def quotient(self, row: int, a: Value, b: Value) -> Value:
        return (self(row, a) - self(row, b)) / (a - b) if a - b else self.slope(row, a)

    def expect(self, row: int, function: Function) -> Value:
        try:
            nodes, weights = self.source.law(row).real_rule(self.algebra)
        except ModelError:
            raise Unprovable from None
        return self.algebra.total(weight * function(node) for node, weight in zip(nodes, weights, strict=True))
