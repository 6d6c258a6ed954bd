"""`verify`: a user's formula against the derivation."""

import math
import re
from collections import OrderedDict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import sympy as sp

from accumq.algebras.base import Value
from accumq.derivations.nodes import Expr
from accumq.disciplines.common.queue import MeanOnly
from accumq.disciplines.common.setup import Setup
from accumq.errors import ModelError, UnstableError
from accumq.model.fields import number, shown
from accumq.symbolic.claims import Claim, Undefined
from accumq.symbolic.own import queue_in
from accumq.symbolic.parameters import SymbolicParameters
from accumq.symbolic.queue import SymbolicQueue
from accumq.symbolic.setups import MOST_CLASSES
from accumq.symbolic.variables import Variable
from accumq.symbolic.verdicts import Runs, Verdict, decide

DEFAULT_TIMEOUT = 60.0


@dataclass(frozen=True)
class Subject:
    """What a claim is about. `order` is that of a moment, or "variance", "transform" or "constant"."""

    setup: Setup
    row: int
    name: str
    order: int | str

    @property
    def argument(self) -> Expr:
        return sp.Symbol("s") if self.setup.derivation is None else self.setup.derivation.argument

    def check(self, queue: SymbolicQueue) -> None:
        try:
            if isinstance(quantity := queue.quantities[self.row, self.name], Variable):
                queue.check(quantity)
        except ArithmeticError as error:
            advice = f"{self.name} has no expansion at s = 0 with these values: {str(error) or 'it divides by zero'}"
            raise (ModelError if queue.parameters.symbolic else UnstableError)(advice) from None

    def value(self, queue: SymbolicQueue) -> Value:
        self.check(queue)
        quantity, parameters = queue.quantities[self.row, self.name], queue.parameters
        try:
            if isinstance(quantity, MeanOnly):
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


def argument_in(queue: SymbolicQueue) -> Value:
    parameters = queue.parameters
    return parameters.points.number(parameters.symbol(str(queue.argument), "", lambda: parameters.draw("s", "0.05", 3)))


#: A SymPy expression cannot carry where it came from, so the latest ones handed out are kept here.
_subjects: OrderedDict[Expr, Subject] = OrderedDict()


def remember(formula: Any) -> Expr:
    _subjects[formula.expression] = formula._subject
    _subjects.move_to_end(formula.expression)
    if len(_subjects) > 1000:
        _subjects.popitem(last=False)
    return formula.expression


def verify(
    claim: Any, quantity: Any = None, *, moment: int | str | None = None, timeout: float = DEFAULT_TIMEOUT
) -> Verdict:
    """Whether a formula, as text or in SymPy, is that of a quantity from `derive`.

    `quantity` is a moment such as `d[0].wait.moment(2)`, a transform `d[0].wait.lst`, or `d[0].wait` with the order
    in `moment`. `timeout` limits the search for a proof, in seconds. With no quantity, the claim is the id of one
    of the papers' formulas, such as "thesis-3.13".
    """
    timeout = number(timeout, "timeout", most=math.inf)
    if quantity is None:
        from accumq.papers.findings import CatalogueChecker, entry_named

        return CatalogueChecker(timeout).finding(entry_named(claim))
    subject = _subjects.get(quantity) if isinstance(quantity, sp.Expr) else getattr(quantity, "_subject", None)
    if callable(subject):
        subject = subject(1 if moment is None else moment)
    elif moment is not None:
        raise ModelError("moment goes with a random variable such as d[0].wait; this quantity has its order already")
    if subject is None and not isinstance(quantity, sp.Expr):
        raise ModelError(f"the quantity must come from derive, as d[0].wait.moment(2) does, not {shown(quantity)}")
    transforms = subject is not None and subject.order == "transform"
    truth: Callable[[SymbolicQueue], Value]
    if subject is None:
        runs, truth = _runs_of(quantity, claim), partial(_value_of, quantity)
    else:
        runs, truth = Runs(subject.setup), subject.value

    def read(queue: SymbolicQueue) -> Claim:
        truth(queue)
        return Claim.read(claim, queue, transform=transforms)

    parsed = runs.at(0, read, transforms=transforms)

    def sides(queue: SymbolicQueue) -> Iterator[Any]:
        actual, parameters = truth(queue), queue.parameters
        if parsed.expression is sp.oo:
            yield {}, lambda: math.inf, actual
        elif transforms:
            yield {}, lambda: parsed.value(queue, parameters.points, argument_in(queue)), actual
        else:
            yield {}, lambda: parsed.value(queue, parameters.field), actual

    return decide(sides, [runs], timeout, transforms=transforms)


def _value_of(expression: Expr, queue: SymbolicQueue) -> Value:
    try:
        return Claim(expression).value(queue, queue.parameters.field)
    except Undefined:
        raise UnstableError("the quantity has no real value") from None


def _runs_of(expression: Expr, claim: Any) -> Runs:
    """For an expression that `derive` did not hand out as it is, the symbols' names are all there is to go by."""
    names = sorted(str(symbol) for symbol in expression.free_symbols)
    words = names + re.findall(
        r"\w+", claim if isinstance(claim, str) else " ".join(map(str, getattr(claim, "free_symbols", ())))
    )
    counts = [
        int(found[1]) for word in words if (found := re.fullmatch(r"(?:lambda|b|m|rho)_([1-9]\d?)(?:_\d+)?", word))
    ]

    def queue_of(parameters: SymbolicParameters) -> SymbolicQueue:
        queue = queue_in(parameters)
        for name in names:
            if queue.value_of(name) is None:
                queue.shorthands.pop(sp.Symbol(name), None)
                parameters.number(name, "", "0.05", "0.95")
        return queue

    return Runs(Setup("accumulating", min(max(counts, default=1), MOST_CLASSES)), queue_of)
