"""What a formula or a claim is about."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from accumq.algebras.base import Value
from accumq.derivations.nodes import Expr
from accumq.disciplines.common.queue import MeanOnly
from accumq.disciplines.common.setup import Setup
from accumq.errors import ModelError, NotExactError, UnstableError
from accumq.symbolic.queue import SymbolicQueue, argument_of
from accumq.symbolic.variables import Variable

#: The class count and the row of formulas that hold for every count, and every class.
EVERY_COUNT: Any = "N"
EVERY_ROW: Any = "k"
ONLY_THE_MEAN = "in the delayed queue only the mean is known for the class without a delay"


@dataclass(frozen=True)
class Subject:
    """`order` is that of a moment, or "variance", "transform" or "constant". Row 0 is the queue as a whole."""

    setup: Setup
    row: int
    name: str
    order: int | str

    @property
    def argument(self) -> Expr:
        return argument_of(self.setup)

    def check(self, queue: SymbolicQueue) -> None:
        try:
            if isinstance(quantity := queue.quantities[self.row, self.name], Variable):
                queue.check(quantity)
        except OverflowError:
            raise
        except ArithmeticError as error:
            advice = f"{self.name} has no expansion at s = 0 with these values: {str(error) or 'it divides by zero'}"
            raise (ModelError if queue.parameters.symbolic else UnstableError)(advice) from None

    def value(self, queue: SymbolicQueue) -> Value:
        self.check(queue)
        quantity, parameters = queue.quantities[self.row, self.name], queue.parameters
        try:
            if isinstance(quantity, MeanOnly):
                if self.order not in (0, 1):
                    raise NotExactError(ONLY_THE_MEAN)
                return quantity.mean() if self.order else parameters.field.number(1)
            if not isinstance(quantity, Variable):
                return parameters.field.number(quantity())
            if self.order == "transform":
                return quantity.transform(parameters.points, argument_in(queue))
            if self.order != "variance":
                return quantity.moment(parameters, int(self.order))
            second = quantity.moment(parameters, 2)
            return second if second == math.inf else second - quantity.moment(parameters, 1) ** 2
        except ZeroDivisionError:
            raise ModelError(
                f"{self.name} is not defined with these values, since its formula divides by zero"
            ) from None


def argument_in(queue: SymbolicQueue, *, real: bool = False) -> Value:
    """The argument of a transform: a symbol, or the number that the point has for it."""
    parameters, point = queue.parameters, queue.parameters.point

    def drawn() -> Value:
        # It has digits that no parameter has, since a derivation may be 0/0 where s equals one.
        size = (parameters.draw("s", "0.05", 3) + Fraction(37, 10**4)) * point.stretch("s", 2.5) / point.time_unit
        if real or parameters.real_arguments or not point.complex_argument:
            return size
        slope = point.stretch("angle", 1.5) * (-1) ** point.seed
        return parameters.points.number(size) + 1j * parameters.points.number(size * slope)

    return parameters.points.number(parameters.symbol(str(queue.argument), "", drawn))
