"""A discipline's random variables, as families whose moments and transforms are formulas."""

from dataclasses import dataclass
from typing import Any

from accumq.algebras.base import Algebra, Value
from accumq.disciplines.common.queue import Arrivals, Time
from accumq.symbolic.programs import Program
from accumq.symbolic.symbols import Symbols
from accumq.transforms.evaluators import Evaluator


@dataclass(frozen=True)
class Variable:
    """A random variable: a row of a family."""

    source: Evaluator
    row: int = 1

    def moment(self, symbols: Symbols, order: int) -> Value:
        return symbols.series.moment(self.source, self.row, order)

    def transform(self, algebra: Algebra, s: Value) -> Value:
        return 1 - self.source.evaluate(algebra, self.row, s) if s else algebra.number(1)


def family_of(source: Any, result: str | None) -> Evaluator:
    family: Evaluator = source if result is None else source.of(result)
    return family


def variable_of(given: Time | Arrivals) -> Variable:
    if isinstance(given, Arrivals):
        time = variable_of(given.during)
        return Variable(Program(("poisson_count",), "count", {"K": time.source, "own": time.row, "rate": given.rate}))
    source = family_of(given.source, given.result)
    if given.factor is not None:
        source = Program(("scaled",), "share", {"factor": [given.factor] * given.row, "K": source})
    return Variable(source, given.row)


def exponent_at(source: Evaluator, algebra: Algebra, x: Value) -> Value:
    return source.evaluate(algebra, 1, x)
