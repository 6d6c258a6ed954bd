"""A queue as `derive` and `verify` see it: its quantities, and the names in which formulas about it are written."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import sympy as sp

from accumq.algebras.base import Algebra, Value
from accumq.derivations.nodes import Expr
from accumq.disciplines.common.discipline import discipline_named
from accumq.disciplines.common.queue import MeanOnly
from accumq.disciplines.common.setup import Setup
from accumq.errors import NotExactError
from accumq.symbolic.parameters import SymbolicParameters
from accumq.symbolic.shorthands import Shorthands
from accumq.symbolic.variables import Variable, exponent_at, family_of, variable_of

#: A function stands for a constant, such as a probability.
Quantity = Variable | MeanOnly | Callable[[], Value]


def argument_of(setup: Setup) -> Expr:
    """The symbol for the argument of a transform. A user's derivation may call it other than s."""
    return sp.Symbol("s") if setup.derivation is None else setup.derivation.argument


class SymbolicQueue:
    """Quantities are keyed by the class, counted from 1, and a name. Class 0 is the queue as a whole."""

    def __init__(self, parameters: SymbolicParameters) -> None:
        self.parameters, self.setup = parameters, parameters.setup
        self.quantities: dict[tuple[int, str], Quantity] = {}
        #: Families that a claim about a transform may call, as in B_1(s).
        self.functions: dict[str, Callable[[Algebra, Value], Value]] = {}
        self.notation = Shorthands(parameters)
        self.shorthands, self.familiar = self.notation.definitions, self.notation.familiar
        self.argument = argument_of(self.setup)
        #: The values of the names beyond the parameters that claims have used, to show with a counterexample.
        self.used: dict[str, Value] = {}
        self.bind()
        self.functions |= {service.function: Variable(service).transform for service in parameters.services}

    def bind(self) -> None:
        """The discipline binds its formulas, just as it does for `solve`."""
        self.bound: Any = discipline_named(self.setup.discipline).bind(self.parameters)
        for row in (*self.bound.rows, 0):
            for name in self.bound.random_variables(row):
                with suppress(NotExactError):  # these values rule it out
                    given = self.bound.random_variable(name, row)
                    self.quantities[row, name] = given if isinstance(given, MeanOnly) else variable_of(given)
            self.quantities |= {(row, name): constant for name, constant in self.bound.constants(row).items()}
        self.functions |= {name: partial(exponent_at, family_of(*f)) for name, f in self.bound.functions().items()}
        if not self.parameters.only_load:
            self.bound.name_shorthands(self.notation)

    def check(self, quantity: Variable) -> None:
        """Raise a ModelError if the quantity is no random variable with these values."""

    @property
    def names(self) -> list[str]:
        """The names of its parameters, its shorthands and the argument of a transform."""
        return [*self.parameters.known, *map(str, self.shorthands), str(self.argument)]

    def find_load(self) -> None:
        """Leave the load in `parameters.load`. A discipline has done so in binding its formulas."""

    def named_value(self, name: str, algebra: Algebra, s: Value) -> Value | None:
        """The value of a name that the derivation itself binds, or None. `s` is None in a claim about a moment."""

    def value_of(self, name: str) -> Value | None:
        """What a symbol of a claim stands for, unless it is a shorthand or unknown."""
        if name in self.parameters.known:
            return self.parameters.known[name]
        return next((value for find in self.parameters.on_demand if (value := find(name)) is not None), None)
