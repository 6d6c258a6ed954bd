"""Proofs for every number of classes.

Each sum is split into *tails*: tail(f, p) is the sum of one product f(j) over the classes j > p. The tails and the
classes' own parameters are taken as free symbols, so a difference that reduces to zero is zero for every N and k.
If it does not, two things are tried:

1. Induction down the classes. The difference is zero for the last class. If it is zero for k, which gives one tail
   in terms of the rest, then it is zero for k − 1.
2. Telescoping. A tail is guessed from the others, as if one class stood for all those below p, and the guess is
   proved by the same induction.

Every index must be shown to name a class, and every divisor to be other than zero, whatever N and k are. Otherwise
there is no proof.
"""

import contextlib
import itertools
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from fractions import Fraction

import sympy as sp

from accumq.algebras.base import Algebra, Value
from accumq.derivations.language import sum_parts
from accumq.derivations.nodes import Expr
from accumq.symbolic.algebras import Unprovable
from accumq.symbolic.claims import Undefined, evaluated
from accumq.symbolic.deadline import TooLong
from accumq.symbolic.every_count.notation import N, Sums, lam, w
from accumq.symbolic.every_count.queue import EveryCount, of_class
from accumq.symbolic.ratios import Ratio

#: Each index with its least and greatest value, the outermost first.
Ranges = tuple[tuple[Expr, Expr, Expr], ...]
_tail = sp.Function("tail")
#: The class that a product is written for, and that of an induction over a closed form.
_J, _ROW = sp.Dummy("J"), sp.Symbol("row_")
_ANY_CLASS: Ranges = ((_J, sp.S.One, N),)
_PARAMETERS = ("lambda", "m", "shape", "b")
#: The steps that the search for one closed form may take, and the terms that a guess may have.
_MOST_STEPS, _MOST_TERMS = 30, 150
#: The products of terms that one proof may take.
_MOST_WORK = 20_000_000
_FAILURES = (Unprovable, Undefined)


class _Rational(Algebra):
    """Arithmetic that shows each divisor to `check`."""

    def __init__(self, field: Sums, check: Callable[[Value], None] = lambda _: None) -> None:
        self.field, self.check = field, check

    def convert(self, value: Fraction) -> Value:
        return value

    def power(self, x: Value, exponent: Value) -> Value:
        if not isinstance(exponent, int):
            raise Unprovable
        if exponent < 0:
            self.check(x)
        return self.field.power(x, exponent)

    def exp(self, x: Value) -> Value:
        raise Unprovable

    log = exp

    @property
    def pi(self) -> Value:
        raise Unprovable


def _length(value: Value) -> int:
    return sum(map(len, value.polynomials())) if isinstance(value, Ratio) else 1


class Prover:
    """Proves that two formulas are equal for all queues of at least `fewest` classes."""

    def __init__(self, queue: EveryCount, fewest: int = 1) -> None:
        self.queue, self.fewest, self.field = queue, fewest, Sums()
        self.field.polynomials.work_left = _MOST_WORK
        #: The product under each tail, by the tail's number, and the closed forms that have been proved.
        self._products: list[Expr] = []
        self._numbers: dict[Value, int] = {}
        self._closed: dict[int, Expr] = {}
        self._values: dict[tuple[Expr, Ranges], Value] = {}

    def proves(self, actual: Expr, claimed: Expr, ranges: Ranges) -> bool:
        try:
            self.value(actual, ranges)  # so that the claim's own sums get the later numbers
            while not self._holds(claimed - actual, ranges):
                if not any(map(self._telescopes, self._candidates(self.value(claimed - actual, ranges)))):
                    return False
        except (*_FAILURES, TooLong):
            return False
        return True

    # Ranges

    def _at_most(self, low: Expr, high: Expr, ranges: Ranges) -> bool:
        """Whether that is so for all N and all indices in the ranges."""
        gap = sp.expand(high - low)
        for index, least, most in reversed(((N, self.fewest, sp.oo), *ranges)):
            if not (slope := gap.diff(index)).is_Integer:
                return False
            gap = gap.xreplace({index: sp.S(least if slope > 0 else most)}) if slope else gap
        return bool(gap.is_Integer and gap >= 0)

    def _require(self, ranges: Ranges, *chain: Expr) -> None:
        if not all(self._at_most(sp.S(low), sp.S(high), ranges) for low, high in itertools.pairwise(chain)):
            raise Unprovable

    # A formula in tails

    def value(self, expression: Expr, ranges: Ranges) -> Value:
        def leaf(node: Expr, _: Callable[[Expr], Value]) -> Value:
            if (node, ranges) not in self._values:
                self._values[node, ranges] = self._leaf(node, ranges)
            return self._values[node, ranges]

        return evaluated(expression, _Rational(self.field, lambda x: self._require_nonzero(x, ranges)), leaf)

    def _leaf(self, node: Expr, ranges: Ranges) -> Value:
        if isinstance(node, sp.Sum):
            return self._sum(node, ranges)
        if node.func == _tail:
            return self._tail(int(node.args[0]), node.args[1], ranges)
        if node == N or any(node == index for index, _, _ in ranges):
            return self.field.symbol(node)
        if not (node.is_Symbol or isinstance(node, sp.Indexed)):
            raise Unprovable
        if (definition := self.queue.definition(node, sp.Dummy("j"))) is not None:
            return self.value(definition, ranges)
        if not isinstance(node, sp.Indexed) or not all(order.is_Integer for order in node.indices[1:]):
            raise Unprovable
        self._require(ranges, 1, row := node.indices[0], N)
        if node.base == w:
            recursion = self.queue.wait(int(node.indices[1]))
            # Within a sum, a wait that is itself given by such a sum stays a symbol.
            if not (row.atoms(sp.Dummy) and any(total.has(w) for total in recursion.atoms(sp.Sum))):
                return self.value(of_class(recursion, row), ranges)
        elif str(node.base) not in _PARAMETERS:
            raise Unprovable
        return self.field.symbol(node)

    def _sum(self, node: Expr, ranges: Ranges) -> Value:
        term, index, low, high = sum_parts(node)
        self._require(ranges, 0, low - 1, high, N)
        # Term by term, or one term's denominator would spread to the others.
        moments = [x for x in term.atoms(sp.Indexed) if str(x.base) in self.queue.quantities]
        term = term.xreplace({x: found for x in moments if (found := self.queue.definition(x)) is not None})
        values = [
            self.value(x, (*ranges, (index, low, high))) for x in sp.Add.make_args(sp.expand_mul(term, deep=False))
        ]
        positions = self.field.positions(lambda symbol: symbol.has(index))
        total: Value = Fraction(0)
        for factor, part in (pair for value in values for pair in self.field.terms(value, positions)):
            # With any other index left in it, this raises.
            product = self.value(self.field.expression(part).xreplace({index: _J}), _ANY_CLASS)
            if not isinstance(product, Ratio):
                total += factor * product * self.value(high - low + 1, ranges)
                continue
            unit = product / product.scale
            if (number := self._numbers.setdefault(unit, len(self._products))) == len(self._products):
                self._products.append(self.field.expression(unit))
            total += factor * product.scale * (self._tail(number, low - 1, ranges) - self._tail(number, high, ranges))
        return total

    def _product(self, number: int, row: Expr, ranges: Ranges) -> Value:
        return self.value(self._products[number].xreplace({_J: row}), ranges)

    def _tail(self, number: int, after: Expr, ranges: Ranges) -> Value:
        """Each tail that starts a few classes from an index is written in terms of the one that starts at it."""
        self._require(ranges, 0, after, N)
        offset, index = after.as_coeff_Add()
        if not (index.is_Symbol or index == 0) or abs(offset) > 10:
            raise Unprovable
        if after == N:
            return Fraction(0)
        if number in self._closed:
            return self.value(self._closed[number].xreplace({_J: after}), ranges)
        if offset < 0:
            return self._tail(number, after + 1, ranges) + self._product(number, after + 1, ranges)
        if offset > 0 and self._is_plain(number):
            return self._tail(number, after - 1, ranges) - self._product(number, after, ranges)
        return self.field.symbol(_tail(number, after))

    def _is_plain(self, number: int) -> bool:
        """Whether the product holds no wait, whose own formula would lead back to the tail."""
        product = self._products[number]
        return not product.has(w) and all(self._is_plain(int(x.args[0])) for x in product.atoms(_tail))

    def _symbols_in(self, value: Value) -> list[Expr]:
        return (
            [self.field.polynomials.symbols[p] for p in sorted(value.positions())] if isinstance(value, Ratio) else []
        )

    def _with(self, value: Value, changes: Mapping[Expr, Value]) -> Value:
        if not changes.keys() & set(self._symbols_in(value)):
            return value

        def leaf(node: Expr, _: Callable[[Expr], Value]) -> Value:
            return changes[node] if node in changes else self.field.symbol(node)

        terms, algebra = self.field.terms(value, self.field.positions(changes.__contains__)), _Rational(self.field)
        return self.field.total(
            factor * evaluated(self.field.expression(part), algebra, leaf) for factor, part in terms
        )

    # Divisors

    def _require_nonzero(self, value: Value, ranges: Ranges) -> None:
        """A function of the parameters is not zero if it is not where nobody arrives, or only one class does."""
        if not isinstance(value, Ratio):
            return
        rows = {N, sp.S.One, *(index + step for index, _, _ in ranges for step in (0, -1, 1))}
        rows |= {symbol.indices[0] for symbol in self._symbols_in(value) if isinstance(symbol, sp.Indexed)}
        for factor in (f for f, power in value.factored().powers.items() if power > 0):
            part = Ratio(self.field, Fraction(1), {factor: 1})
            if not any(self._nonzero_if_alone(part, row, ranges) for row in (None, *sorted(rows, key=str))):
                raise Unprovable

    def _nonzero_if_alone(self, value: Value, row: Expr | None, ranges: Ranges) -> bool:
        try:
            if row is not None:
                self._require(ranges, 1, row, N)
            left = self._if_alone(value, row, ranges)
        except _FAILURES:
            return False
        if not isinstance(left, Ratio):
            return bool(left)
        for factor in left.factored().powers:
            part = Ratio(self.field, Fraction(1), {factor: 1})
            symbols = self._symbols_in(part)
            if any(isinstance(symbol, sp.Indexed) and symbol.base == w for symbol in symbols):
                return False
            if part.definite_sign():
                continue
            # Terms of both signs could cancel if two indices were the same class, or at some value of an index.
            if not all(isinstance(symbol, sp.Indexed) for symbol in symbols):
                return False
            rows = itertools.combinations({symbol.indices[0] for symbol in symbols}, 2)
            if not all(self._differ(*pair, ranges) for pair in rows):
                return False
        return True

    def _differ(self, first: Expr, second: Expr, ranges: Ranges) -> bool:
        return self._at_most(first + 1, second, ranges) or self._at_most(second + 1, first, ranges)

    def _if_alone(self, value: Value, row: Expr | None, ranges: Ranges) -> Value:
        """The value if no class arrives but this one."""
        changes: dict[Expr, Value] = {}
        for symbol in self._symbols_in(value):
            if symbol.func == _tail:
                number, after = int(symbol.args[0]), symbol.args[1]
                if not self._needs_arrivals(number):
                    raise Unprovable
                changes[symbol] = Fraction(0)
                if row is not None and not self._at_most(row, after, ranges):
                    self._require(ranges, after + 1, row)
                    changes[symbol] = self._if_alone(self._product(number, row, ranges), row, ranges)
            elif isinstance(symbol, sp.Indexed) and symbol.base == lam and symbol.indices[0] != row:
                if row is not None and not self._differ(symbol.indices[0], row, ranges):
                    raise Unprovable
                changes[symbol] = Fraction(0)
        return self._with(value, changes)

    def _needs_arrivals(self, number: int) -> bool:
        """Whether a class that does not arrive adds nothing to the tail, at least while the others arrive rarely."""
        product = self._product(number, _J, _ANY_CLASS)
        below = self.field.numerator(product) / product
        return not self._with(product, {lam[_J]: Fraction(0)}) and self._nonzero_if_alone(below, None, _ANY_CLASS)

    # Induction

    def _holds(self, difference: Expr, ranges: Ranges) -> bool:
        if not self.value(difference, ranges):
            return True
        if len(ranges) != 1:
            return False
        # With the lowest class that it names for k, all its tails start at k.
        index, low, high = ranges[0]
        rows = [x.indices[0] - index for x in difference.atoms(sp.Indexed) if x.base == w]
        shift = max((row for row in rows if row.is_Integer), default=0)
        difference, low, high = difference.xreplace({index: index - shift}), low + shift, high + shift
        if self.value(difference.xreplace({index: high}), ()):
            return False
        steps = ((index, low + 1, high),)
        known, wanted = self.value(difference, steps), self.value(difference.xreplace({index: index - 1}), steps)
        for tail in (x for x in reversed(self._symbols_in(known)) if x.func == _tail):
            with contextlib.suppress(*_FAILURES):
                constant, slope = self.field.linear_in(known, tail)
                self._require_nonzero(slope, steps)
                if not self._with(wanted, {tail: -constant / slope}):
                    return True
        return not wanted

    def _candidates(self, difference: Value) -> Iterator[dict[int, Value]]:
        """Tails that may have a closed form, with weights: each alone, then together as the difference has them."""
        tails = [x for x in self._symbols_in(difference) if x.func == _tail and not self._is_simple(int(x.args[0]))]
        yield from ({number: Fraction(1)} for number in sorted({int(tail.args[0]) for tail in tails}, reverse=True))
        together = [tail for tail in tails if tail.args[1] == tails[0].args[1]]
        with contextlib.suppress(*_FAILURES):
            slopes = {int(tail.args[0]): self.field.linear_in(difference, tail)[1] for tail in together}
            weights = {number: slope / slopes[max(slopes)] for number, slope in slopes.items()}
            if len(weights) > 1:
                yield weights

    def _is_simple(self, number: int) -> bool:
        return not self._products[number].has(w, _tail)

    def _telescopes(self, weights: dict[int, Value]) -> bool:
        """Whether this sum of tails has a closed form. If so, the last of them, whose weight is 1, is known by it."""
        factors = {number: self.field.expression(weight) for number, weight in weights.items()}
        product = sp.Add(*(x * self._products[number] for number, x in factors.items()))
        if self._mentions(sp.Tuple(*factors.values()), weights):
            return False
        for guess in filter(None, itertools.islice(self._guesses(product, weights), _MOST_STEPS)):
            form = self.field.expression(guess)
            with contextlib.suppress(*_FAILURES):
                if self._mentions(form, weights) or self.value(form.xreplace({_J: N}), ()):
                    continue
                step = form.xreplace({_J: _ROW - 1}) - (form + product).xreplace({_J: _ROW})
                if not self.value(step, ((_ROW, sp.S.One, N),)):
                    others = (x * _tail(number, _J) for number, x in factors.items() if number != max(weights))
                    self._closed[max(weights)], self._values = form - sp.Add(*others), {}
                    return True
        return False

    @staticmethod
    def _mentions(expression: Expr, numbers: Collection[int]) -> bool:
        return any(int(tail.args[0]) in numbers for tail in expression.atoms(_tail))

    def _guesses(self, product: Expr, numbers: Collection[int]) -> Iterator[Value]:
        """The tail after J if it were one class, N, whose parameters follow from the other tails after J."""
        value = self.value(product.xreplace({_J: N}), ())  # this may bring in further tails
        others = [other for other in range(len(self._products)) if other not in (*self._closed, *numbers)]
        last = {other: self._product(other, N, ()) for other in others}
        below = {other: self.field.symbol(_tail(other, _J)) for other in others}
        # The classes down to J stay as they are, so each total changes with class N.
        totals = {
            _tail(other, 0): self.field.symbol(_tail(other, 0)) - below[other] + last[other]
            for other in filter(self._is_simple, others)
        }
        equations = [self._with(last[other], totals) - below[other] for other in others]
        return self._without_last(self._with(value, totals), equations)

    def _without_last(self, value: Value, equations: Sequence[Value]) -> Iterator[Value]:
        """The value with the parameters of class N solved for, in each way. A step that gives none yields None."""
        own = [x for x in self._symbols_in(value) if isinstance(x, sp.Indexed) and x.indices[0] == N]
        yield None if own else value
        if not own or _length(value) > _MOST_TERMS:
            return
        equations = [equation for equation in equations if _length(equation) <= _MOST_TERMS]
        unknown = min(own, key=lambda symbol: _PARAMETERS.index(str(symbol.base)))
        for place, equation in enumerate(equations):
            try:
                constant, slope = self.field.linear_in(equation, unknown)
                others = (value, *equations[:place], *equations[place + 1 :])
                solved, *rest = (self._with(other, {unknown: -constant / slope}) for other in others)
            except _FAILURES:
                continue
            yield from self._without_last(solved, rest)
