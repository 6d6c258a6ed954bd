"""Families whose values are formulas, and ways to put them together."""

import math
from collections.abc import Sequence
from typing import Any

import sympy as sp

from accumq._lazy import cached_property
from accumq.algebras.base import Algebra, Value
from accumq.algebras.series import Series
from accumq.symbolic.programs import Program
from accumq.symbolic.symbols import Symbols
from accumq.transforms.evaluators import Evaluator, Superposition

MOST_ORDER = 30
#: Pairs of a probability and a time, or a mean.
Mixture = Sequence[tuple[Value, Value]]


def closed_form(name: str, **symbols: Value) -> Program:
    return Program((name,), "K", {key: [value] for key, value in symbols.items()})


def weighted(*terms: tuple[Value, Evaluator]) -> Evaluator:
    return Superposition([[(weight, term, 1) for weight, term in terms]])


def mixture(name: str, parts: Mixture) -> Evaluator:
    return weighted(*((share, closed_form(name, mean=mean)) for share, mean in parts))


def from_moments(x: Series, moment: Any) -> Series:
    """1 − E exp(−xX), from `moment`(n, c) = E[X^n·exp(−cX)]. It stops at the first that is infinite."""
    centre, rest = x.split()
    taylor: list[Value] = []
    for n in range(rest.terms_needed()):
        value = moment(n, centre) if n or centre else 1
        if value == math.inf:
            break
        taylor.append((n == 0) - (-1) ** n * x.field.number(value) / math.factorial(n))
    return rest.substituted_in(taylor)


class Rows(Evaluator):
    """Row j is the first row of the j-th member; None is the time 0."""

    def __init__(self, members: Sequence[Any]) -> None:
        super().__init__()
        self.members, self.rows = members, len(members)

    def evaluate(self, algebra: Algebra, row: int, x: Value) -> Value:
        if row < 1:
            raise IndexError(row)
        member = self.members[row - 1]
        return algebra.number(0) if member is None else member.evaluate(algebra, 1, x)

    def law(self, row: int) -> Any:
        return self.members[row - 1]


class General(Evaluator):
    """A time about which nothing is assumed. Its n-th moment is the symbol `prefix`_n.

    Where numbers are drawn, they are those of the distribution `example`, so that a counterexample is a real queue.
    """

    def __init__(self, symbols: Symbols, prefix: str, function: str, title: str) -> None:
        super().__init__()
        self.symbols, self.prefix, self.function, self.title = symbols, prefix, function, title
        self._centres: list[Value] = []

    @cached_property
    def example(self) -> Evaluator:
        raise NotImplementedError

    def _drawn(self, n: int, centre: Value) -> Value:
        return self.symbols.series.moment(self.example, 1, n, centre)

    def moment(self, n: int, centre: Value = 0) -> Value:
        if not centre:
            meaning = f"mean of {self.title}" if n == 1 else f"moment {n} of {self.title}"
            return self.symbols.symbol(f"{self.prefix}_{n}", meaning, lambda: self._drawn(n, 0), higher=n > 1)
        shown = sp.factor(-self.symbols.field.expression(centre)) if self.symbols.naming else ""
        meaning = f"E[X^{n} exp(cX)] for X {self.title} and c = {shown}"
        name = f"e_{self.prefix.removeprefix('m_')}_{n}{self._suffix(centre)}"
        return self.symbols.symbol(name, meaning, lambda: self._drawn(n, centre), higher=True)

    def _suffix(self, centre: Value) -> str:
        """The first centre has none, a whole multiple of it has that multiple, and the others are counted."""
        first = self._centres[0] if self._centres else centre
        for multiple in range(2, MOST_ORDER + 5):
            if self.symbols.series.cancelled(centre - multiple * first, centre):
                return f"_{multiple}"
        for position, other in enumerate(self._centres):
            if self.symbols.series.cancelled(centre - other, centre):
                return f"_c{position + 1}" if position else ""
        self._centres.append(centre)
        return self._suffix(centre)

    def evaluate(self, algebra: Algebra, row: int, x: Value) -> Value:
        if algebra is self.symbols.series:
            return from_moments(x, self.moment)
        if self.symbols.symbolic:
            if any(x == centre for centre in self._centres):
                return 1 - self.moment(0, x)
            return algebra.unknown(self, x) if x else x  # type: ignore[attr-defined]
        return self.example.evaluate(algebra, 1, x)


class Named(Evaluator):
    """A family whose moments are the names h_k_n, so that what is built on it stays short."""

    def __init__(self, symbols: Symbols, inner: Program) -> None:
        super().__init__()
        self.symbols, self.inner, self.rows = symbols, inner, inner.rows

    def evaluate(self, algebra: Algebra, row: int, x: Value) -> Value:
        if algebra is not self.symbols.series or x.split()[0]:
            return self.inner.evaluate(algebra, row, x)

        def moment(n: int, _: Value) -> Value:
            meaning = "mean gross service time" if n == 1 else f"moment {n} of the work, with restarts,"
            value = self.symbols.series.moment(self.inner, row, n)
            return self.symbols.named(f"h_{row}_{n}", f"{meaning} of class {row}", value, higher=n > 1)

        self.symbols.series.moment(
            self.inner, row, x.terms_needed() - 1
        )  # the highest first, so that one run serves all
        return from_moments(x, moment)
