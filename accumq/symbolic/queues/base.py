"""What every discipline offers: its quantities, and the names in which formulas about it are written."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import sympy as sp

from accumq.algebras.base import Algebra, Value
from accumq.derivations.language import Derivation
from accumq.derivations.nodes import Expr, expm1
from accumq.errors import UnstableError
from accumq.symbolic.parameters import SymbolicParameters
from accumq.symbolic.programs import Program
from accumq.symbolic.ratios import Symbolic
from accumq.symbolic.services import Service
from accumq.transforms.evaluators import Evaluator


@dataclass(frozen=True)
class Variable:
    """A random variable: a row of a family."""

    source: Evaluator
    row: int = 1

    def moment(self, parameters: SymbolicParameters, order: int) -> Value:
        return parameters.series.moment(self.source, self.row, order)

    def transform(self, algebra: Algebra, s: Value) -> Value:
        return 1 - self.source.evaluate(algebra, self.row, s) if s else algebra.number(1)


@dataclass(frozen=True)
class MeanOnly:
    mean: Callable[[], Value]


#: A function stands for a constant, such as a probability.
Quantity = Variable | MeanOnly | Callable[[], Value]


@functools.cache
def _count() -> Derivation:
    d = Derivation("A count")
    d.emit("count", d.family("K")(d.integer("own"), -d.number("rate") * expm1(-d.argument)))
    return d


def count_of(time: Variable, rate: Value) -> Variable:
    """The count whose generating function is the transform of `time` at rate·(1 − z), taken at z = exp(−s)."""
    return Variable(Program(_count(), "count", {"K": time.source, "own": time.row, "rate": rate}))


class Queue:
    """Quantities are keyed by the class, counted from 1, and a name. Class 0 is the queue as a whole."""

    def __init__(self, parameters: SymbolicParameters) -> None:
        self.parameters, self.setup = parameters, parameters.setup
        self.quantities: dict[tuple[int, str], Quantity] = {}
        #: Families that a claim about a transform may call, as in B_1(s).
        self.functions: dict[str, Callable[[Algebra, Value], Value]] = {}
        self.services: list[Service] = []
        #: Shorthands such as rho, each in terms of symbols and of earlier ones.
        self.shorthands: dict[Expr, Expr] = {}
        #: Sums that a reader would know when they turn up in a formula, such as 1 − rho.
        self.familiar: list[Expr] = []
        self.argument = sp.Symbol("s") if self.setup.derivation is None else self.setup.derivation.argument
        self.bind()

    def bind(self) -> None:
        raise NotImplementedError

    def service(self, given: Any, prefix: str, function: str, title: str, *, cut: bool = False) -> Service:
        service = Service(self.parameters, given, prefix, function, title, cut=cut)
        self.services.append(service)
        self.functions[function] = Variable(service).transform
        return service

    def shorthand(self, name: str, meaning: str, expression: Expr) -> Expr:
        self.shorthands[symbol := sp.Symbol(name)] = sp.S(expression)
        self.parameters.meanings[name] = meaning
        return symbol

    def require_stable(self, load: Value) -> None:
        if not isinstance(load, Symbolic) and load >= 1:
            raise UnstableError(f"with these values the queue is unstable: its load is {float(load):.6g}", float(load))
        if isinstance(load, Symbolic) and (expression := self.parameters.field.expression(load)).is_number:
            self.require_stable(float(expression))

    def check(self, quantity: Variable) -> None:
        """Raise a ModelError if the quantity is no random variable with these values."""

    def value_of(self, name: str) -> Value | None:
        """What a symbol of a claim stands for, unless it is a shorthand or unknown."""
        if name in self.parameters.known:
            return self.parameters.known[name]
        for service in self.services:
            if order := service.order_named(name):
                return self.parameters.known.setdefault(name, self.parameters.series.moment(service, 1, order))
        return None
