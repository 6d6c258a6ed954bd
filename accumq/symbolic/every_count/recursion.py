"""The moments of class k for any N, read off a derivation of derivations/priority.py.

Such a derivation passes over the classes from the lowest up. Here the pass is run once, on power series, for a class
whose number is a symbol. What a lower class j hands up is the same pass run for j, with the moments w[j, n] standing
for its wait. Each sum that arises is a symbol. So no formula is written a second time.
"""

import functools
import math
from collections.abc import Callable
from fractions import Fraction

import sympy as sp

from accumq.algebras.base import Algebra, Value
from accumq.algebras.moments import SeriesAlgebra
from accumq.algebras.series import Series
from accumq.derivations.calculus import name_of
from accumq.derivations.language import FIRST, Derivation, Let, Loop, Result, Root, walk
from accumq.derivations.nodes import Call, Defined, Expr, Mean, Positive
from accumq.symbolic.claims import evaluated
from accumq.symbolic.every_count import notation
from accumq.symbolic.every_count.notation import N, Sums, i, j, k, lam, m, rho, w
from accumq.symbolic.programs import Program
from accumq.symbolic.queue import SymbolicQueue
from accumq.symbolic.ratios import Ratio
from accumq.symbolic.sources import from_moments
from accumq.symbolic.variables import Variable
from accumq.transforms.evaluators import Evaluator

#: The products of terms that one order may take.
_MOST_WORK = 3_000_000


class _Wait(Evaluator):
    """The time whose moments are w[index, n]."""

    def __init__(self, field: Sums, index: Expr) -> None:
        super().__init__()
        self.field, self.index = field, index

    def evaluate(self, algebra: Algebra, row: int, x: Value) -> Value:
        return from_moments(x, lambda n, _: self.field.symbol(w[self.index, n]))


class Recursion:
    """The moments of one order."""

    def __init__(self, derivation: Derivation, order: int) -> None:
        self.derivation, self.order = derivation, order
        self.field = Sums()
        self.field.polynomials.work_left = _MOST_WORK
        self.series = SeriesAlgebra(self.field)
        self.s = self.series.variable(order + 2)
        (self.loop,) = (s for s in derivation.statements if isinstance(s, Loop) and s.descending)
        self.own, self.lower = _Pass(self, k), _Pass(self, j)

    def wait(self) -> Expr:
        """w[k, order], from lower orders and lower classes, as each term of a quotient is from those before it."""
        constant, slope = self.field.linear_in(self.own.residual()[self.order + 1], w[k, self.order])
        total = self.written(-constant / slope)
        return notation.over_common_divisor(total) if self.order == 1 else total  # many terms read better one to a line

    def _moment_in(self, value: Series) -> Expr:
        assert value.order > self.order
        return self.written((-1) ** (self.order + 1) * math.factorial(self.order) * value[self.order])

    def moment(self, result: str) -> Expr:
        (statement,) = (s for s in self.loop.body if isinstance(s, Result) and s.name == result)
        return self._moment_in(self.own.value(statement.value))

    def arrivals_in_wait(self, count: Derivation) -> Expr:
        inputs = {"K": _Wait(self.field, k), "own": 1, "rate": self.field.symbol(lam[k])}
        return self._moment_in(Program(count, None, inputs).evaluate(self.series, 1, self.s))

    def total(self, term: Value, low: Expr, high: Expr, index: Expr) -> Value:
        if isinstance(term, Series):
            return Series.of(self.series, term.low, [self.total(x, low, high, index) for x in term.terms])
        positions = self.field.positions(lambda symbol: index in symbol.free_symbols)
        parts = self.field.terms(term, positions)
        return self.field.total(factor * self._sum(self._product(part), low, high, index) for factor, part in parts)

    def total_below(self, term: Series) -> Value:
        """The sum over j > k of a series that depends on j alone. Each power of s gets one sum, which reads best."""
        sums = [self.total(term[0], k + 1, N, j)]
        for n in range(1, term.order):
            factor = (-self.field.symbol(notation.ratio(j, k))) ** n
            inner = self._in_loads(self.written(term[n] / factor), j)
            sums.append((-1) ** n * self.field.symbol(sp.Sum(notation.ratio(j, k) ** n * inner, (j, k + 1, N))))
        return Series.of(self.series, 0, sums)

    @staticmethod
    def _in_loads(term: Expr, index: Expr) -> Expr:
        return term.subs(lam[index] * m[index, 1], rho[index])

    def _sum(self, term: Expr, low: Expr, high: Expr, index: Expr) -> Value:
        """A symbol, under its shorthand if it has one. A sum of parameters alone starts at 1, so that sums cancel."""
        term = self._in_loads(term, index)
        if low != 1 and not term.has(notation.ratio):
            return self._sum(term, 1, high, index) - self._sum(term, 1, low - 1, index)
        whole = sp.Sum(term, (index, low, high))
        for name in (notation.load, 2 * notation.W_0, notation.sigma[high + 1], notation.Lambda[high + 1]):
            factor, symbol = name.as_coeff_Mul()
            if whole == factor * notation.definition(symbol, index):
                return int(factor) * self.field.symbol(symbol)
        return self.field.symbol(whole)

    def _product(self, value: Value) -> Expr:
        """The value in factors, each with a positive constant term, as 1 − rho has."""
        if not isinstance(value, Ratio):
            return self.field.expression(value)
        powers = value.factored().powers.items()
        factors = [(self.field.polynomial(self.field.polynomials.factors[f]), n) for f, n in powers]
        signs = [-1 if factor.as_coeff_Add()[0] < 0 else 1 for factor, _ in factors]
        scale = value.scale * math.prod(sign ** abs(n) for sign, (_, n) in zip(signs, factors, strict=True))
        return sp.Mul(sp.Rational(scale), *((sign * x) ** n for sign, (x, n) in zip(signs, factors, strict=True)))

    def written(self, value: Value) -> Expr:
        """A term for each product of the symbols that stand in no denominator."""
        factors = self.field.polynomials.factors
        below = [factors[f] for f, n in getattr(value, "powers", {}).items() if n < 0]
        above = {p for p in range(len(self.field.polynomials.symbols)) if not any(f.degrees()[p] for f in below)}
        return sp.Add(*(self._product(factor * part) for factor, part in self.field.terms(value, above)))


class _Pass:
    """The body of the loop for one class: k, or the j of a sum over those below k. Names are worked out on demand."""

    def __init__(self, recursion: Recursion, row: Expr) -> None:
        self.recursion, self.row, self.field = recursion, row, recursion.field
        self._index = j if row == k else i
        statements = recursion.derivation.statements
        self._before = {name_of(s.targets[0]): s for s in statements if isinstance(s, Let)}
        self._body = {
            s.unknown.name if isinstance(s, Root) else name_of(s.targets[0]): s
            for s in walk(recursion.loop.body)
            if isinstance(s, Let | Root)
        }
        self._named = functools.cache(self._name)

    def residual(self) -> Series:
        """A series that is zero if w[k, n] are the moments of the quotient that the derivation marks as positive."""
        (marked,) = (s for s in self._body.values() if isinstance(s, Let) and isinstance(s.values[0], Positive))
        above, below = sp.fraction(marked.values[0].args[0])
        return self.value(above) - self.value(marked.values[0]) * self.value(below)  # type: ignore[no-any-return]

    def _class(self, index: Expr) -> Expr:
        """A class in the terms of this pass. An index other than those of the loop is that of a sum."""
        known = {self.recursion.loop.index.name: self.row, FIRST.name: k, "N": N}
        index = index.replace(sp.Indexed, lambda *_: N)  # the tier ends with the last class
        return index.xreplace({symbol: known.get(symbol.name, self._index) for symbol in index.free_symbols})

    def _name(self, name: str) -> Value:
        recursion, statement = self.recursion, self._body.get(name) or self._before[name]
        if isinstance(statement, Root):
            return self._root(statement)
        if name in self._before and name in self._body:  # each lower class has added to it
            added = recursion.lower.value(statement.values[0] - statement.targets[0])
            return self.value(self._before[name].values[0]) + recursion.total_below(added)
        return self.value(statement.values[0])

    def _root(self, root: Root) -> Value:
        """Each step of the chord method makes one more term right."""

        def equation(x: Value) -> Value:
            return self.value(root.equation, {root.unknown: x})

        s = self.recursion.s
        x, gain = self.value(root.start), 1 - (equation(2 * s) - equation(s))[1]
        for _ in range(s.order - 1):
            x = x + (equation(x) - x) / gain
        return x

    def value(self, expression: Expr, given: dict[Expr, Value] | None = None) -> Value:
        recursion, symbol = self.recursion, self.field.symbol

        def leaf(node: Expr, value: Callable[[Expr], Value]) -> Value:
            if given and node in given:
                return given[node]
            if isinstance(node, sp.Sum):
                low, high = map(self._class, node.limits[0][1:])
                return recursion.total(value(node.function), low, high, self._index)
            if isinstance(node, Call | Mean):
                row = self._class(node.args[1])
                if isinstance(node, Mean):
                    return symbol(m[row, 1])
                return from_moments(value(node.args[2]), lambda n, _: symbol(m[row, n]))
            if isinstance(node, Defined):
                lower, higher = map(self._class, node.args[1:])
                if higher == self._index:
                    return 1 - symbol(notation.overtaking(lower, higher))
                return Fraction(1) if lower == higher else symbol(notation.ratio(lower, higher))
            if isinstance(node, Positive):
                argument = recursion.s * (1 if self.row == k else symbol(notation.ratio(j, k)))
                wait = _Wait(self.field, self.row).evaluate(recursion.series, 1, argument)
                return wait / symbol(notation.delayed) if "delayed" in recursion.derivation.inputs else wait
            if isinstance(node, sp.Piecewise):  # the other piece is for a rate or a mean of 0
                return value(node.args[0][0])
            return self._input_or_name(node)

        return evaluated(expression, recursion.series, leaf)

    def _input_or_name(self, node: Expr) -> Value:
        name, derivation = name_of(node), self.recursion.derivation
        if node == derivation.argument:
            return self.recursion.s
        if not isinstance(node, sp.Indexed):
            return self.field.symbol(sp.Symbol(name)) if name in derivation.inputs else self._named(name)
        row = self._class(node.indices[0])
        if name == "lam":
            return self.field.symbol(lam[row])
        statement = self._body[name]
        assert isinstance(statement, Let)
        filled_by_own_class = statement.targets[0].indices[0] == self.recursion.loop.index
        return (self.recursion.lower if filled_by_own_class and row != self.row else self)._named(name)


@functools.cache
def _wait_of(derivation: Derivation, order: int) -> Expr:
    return Recursion(derivation, order).wait()


@functools.cache
def _moment_of(derivation: Derivation, order: int, result: str, count: Derivation | None) -> Expr:
    recursion = Recursion(derivation, order)
    return recursion.moment(result) if count is None else recursion.arrivals_in_wait(count)


def main_formula(queue: SymbolicQueue) -> Program | None:
    """The formula of a linear priority queue, which passes over the classes."""
    formula = getattr(getattr(queue, "bound", None), "formula", None)
    return formula if isinstance(formula, Program) and "bottom" in formula.derivation.inputs else None  # type: ignore[union-attr]


def wait_recursion(queue: SymbolicQueue, order: int) -> Expr:
    """w[k, order], for a queue that has a main formula."""
    formula = main_formula(queue)
    assert formula is not None
    return _wait_of(formula.derivation, order)


def moment_recursion(queue: SymbolicQueue, row: int, name: str, order: int) -> Expr | None:
    """A moment of the quantity that class k has under this name, or None if it is not one of the main formula's."""
    formula, variable = main_formula(queue), queue.quantities[row, name]
    if formula is None or not isinstance(variable, Variable):
        return None

    def is_result(source: Evaluator) -> bool:
        return isinstance(source, Program) and source is formula.of(source.result)

    source = variable.source
    counted = source.inputs.get("K") if isinstance(source, Program) and source.result == "count" else None
    if not (source is formula.inputs["K"] or is_result(source) or counted is formula.of("wait")):
        return None
    if not order or source is formula.inputs["K"]:
        return m[k, order] if order else sp.S.One
    assert isinstance(source, Program)
    return _moment_of(formula.derivation, order, source.result, source.derivation if counted else None)
