"""The formulas of one discipline for every number of classes."""

import dataclasses

import sympy as sp

from accumq.derivations.nodes import Expr
from accumq.disciplines.common.discipline import discipline_named
from accumq.disciplines.common.setup import Setup
from accumq.errors import NotExactError
from accumq.symbolic.deadline import TooLong, require_time
from accumq.symbolic.every_count import notation
from accumq.symbolic.every_count.notation import N, b, j, k, lam, m, w
from accumq.symbolic.every_count.recursion import moment_recursion, wait_recursion
from accumq.symbolic.field import Formulas
from accumq.symbolic.own import queue_in
from accumq.symbolic.parameters import SymbolicParameters
from accumq.symbolic.sources import MOST_ORDER


def listed_last(expression: Expr) -> Expr:
    """Where all classes rank alike, their order is arbitrary, and class k may as well be the last."""

    def moved(total: Expr) -> Expr:
        index, low, high = total.limits[0]
        return sp.S.Zero if low == k + 1 else sp.Sum(total.function, (index, low, N if high == k else high))

    whole = expression.replace(lambda part: isinstance(part, sp.Sum) and len(part.limits) == 1, moved)
    return whole.xreplace({notation.definition(notation.load): notation.load}).xreplace(
        {2 * notation.definition(notation.W_0): 2 * notation.W_0}
    )


class EveryCount:
    """A discipline's moments for any N. A `sample` of two classes says which quantities and service times it has."""

    def __init__(self, setup: Setup) -> None:
        self.setup, self._rate_ratio = setup, discipline_named(setup.discipline).rate_ratio
        self.sample = queue_in(SymbolicParameters(self.with_classes(2), Formulas(trusting=True)))
        self.quantities = tuple(
            name
            for row, name in self.sample.quantities
            if row == 2 and moment_recursion(self.sample, row, name, 0) is not None
        )

    def with_classes(self, count: int) -> Setup:
        return dataclasses.replace(self.setup, classes=count)

    def specialised(self, expression: Expr, *, is_definition: bool = False) -> Expr:
        """The formula with this discipline's ratios of rates, and this kind of service time."""

        def ratio(lower: Expr, higher: Expr) -> Expr:
            return sp.S(self._rate_ratio(b[lower], b[higher]))

        if ratio(k, j) == 1 and not is_definition:
            overtaken = {
                name: 0 for name in expression.atoms(sp.Indexed) if name.base in (notation.sigma, notation.Lambda)
            }
            expression = listed_last(expression).xreplace(overtaken)
        moments = {name: self._service_moment(*name.indices) for name in expression.atoms(sp.Indexed) if name.base == m}
        return (
            sp.S(expression.xreplace(moments | {notation.delayed: sp.S.One, notation.servers: sp.S.One}))
            .replace(notation.ratio, ratio)
            .replace(notation.overtaking, lambda lower, higher: 1 - ratio(lower, higher))
            .replace(lambda part: isinstance(part, sp.Sum) and part.function == 0, lambda _: sp.S.Zero)
        )

    def _service_moment(self, row: Expr, order: Expr) -> Expr:
        parameters = self.sample.parameters
        moment = parameters.field.expression(parameters.series.moment(parameters.services[1], 1, int(order)))
        entries = {symbol: symbol.name.split("_") for symbol in moment.free_symbols}
        return moment.xreplace(
            {symbol: sp.IndexedBase(head)[row, *map(int, rest)] for symbol, (head, _, *rest) in entries.items()}
        )

    def moment(self, name: str, order: int | str) -> Expr:
        """A moment of class k, in terms of its waits w[k, n] among others."""
        if order == "variance":
            return self.moment(name, 2) - self.moment(name, 1) ** 2
        return self._derived(moment_recursion, 2, name, order)

    def wait(self, order: int) -> Expr:
        return self._derived(wait_recursion, order)

    def _derived(self, recursion: Expr, *arguments: Expr) -> Expr:
        try:
            return self.specialised(recursion(self.sample, *arguments))
        except TooLong:
            require_time()
            raise NotExactError("this moment is too long to write for every N; give a number of classes") from None

    def definition(self, name: Expr, index: Expr = j) -> Expr | None:
        """What a name stands for, unless it is a parameter, a wait or unknown. Its sum gets this index."""
        if (shorthand := notation.definition(name, index)) is not None:
            return self.specialised(shorthand, is_definition=True)
        if name.is_Symbol and not isinstance(name, sp.Indexed):
            return {"lambda": sp.Sum(lam[index], (index, 1, N)), "utilization": notation.load}.get(name.name)
        head, (row, *rest) = str(name.base), name.indices
        if head == "mu" and not rest:
            return 1 / m[row, 1]
        if len(rest) != 1 or not (rest[0].is_Integer and 0 <= rest[0] <= MOST_ORDER):
            return None
        if head in self.quantities or (name.base == w and not rest[0]):
            return of_class(self.moment("wait" if name.base == w else head, int(rest[0])), row)
        return moment if name.base == m and (moment := self._service_moment(row, *rest)) != name else None


def of_class(formula: Expr, row: Expr) -> Expr:
    """A formula about class k, for another class. Its sums get indices that `row` cannot hold."""
    return formula.xreplace({k: row, j: sp.Dummy("j"), notation.i: sp.Dummy("i")})
