"""A user's own derivation."""

import functools
import itertools
import math
from contextlib import nullcontext, suppress
from fractions import Fraction
from typing import Any

import sympy as sp

from accumq.algebras.base import Algebra, Value
from accumq.derivations.language import Derivation, Let, Loop, Result, Root, has_rows, needs_argument, walk
from accumq.derivations.slicing import handing_out
from accumq.distributions.own import (
    ARGUMENTS,
    condition_sides,
    conditions_of,
    reading_its_inputs,
    require_distribution,
    result_rows,
    stated_load,
    transform_values,
    wrong_total,
)
from accumq.errors import ModelError, UnstableError
from accumq.symbolic.deadline import TooLong
from accumq.symbolic.parameters import SymbolicParameters
from accumq.symbolic.programs import Program
from accumq.symbolic.queue import SymbolicQueue
from accumq.symbolic.ratios import Symbolic
from accumq.symbolic.sources import Rows
from accumq.symbolic.variables import Variable

_SLACK = 1e-12


def _bound_names(derivation: Derivation) -> list[str]:
    """The names that `let` and `root` bind outside any loop."""
    targets = [
        s.unknown if isinstance(s, Root) else s.targets[0] for s in derivation.statements if isinstance(s, Let | Root)
    ]
    return [target.name for target in targets if not isinstance(target, sp.Indexed)]


@functools.lru_cache(maxsize=64)
def _with_names(derivation: Derivation) -> Derivation:
    return handing_out(
        derivation, {f"{name}_": sp.Symbol(name) for name in _bound_names(derivation)} | condition_sides(derivation)
    )


class OwnQueue(SymbolicQueue):
    def bind(self) -> None:
        derivation, classes = self.setup.derivation, self.setup.classes
        assert derivation is not None
        self._derivation = derivation
        self._inputs = inputs = {name: self._input(name, kind) for name, kind in derivation.inputs.items()}
        self._checked: set[Variable] = set()
        self._programs: dict[str, Program] = {}
        self._require_conditions()
        in_loops = walk([statement for statement in derivation.statements if isinstance(statement, Loop)])
        looped = {statement.name for statement in in_loops if isinstance(statement, Result)}
        for name, rows in result_rows(derivation, classes).items():
            program = Program(derivation, name, inputs)
            self.quantities |= {(row, name): Variable(program, row) for row in rows}
            if 1 in rows and name not in looped:
                self.quantities[0, name] = Variable(program)
        self._number_symbols()

    def _number_symbols(self) -> None:
        """Symbols such as root_1 are numbered as they arise, which must not depend on what is asked for first."""
        parameters = self.parameters
        limit = parameters.field.polynomials.limited if parameters.symbolic else nullcontext
        for quantity in self._variables:
            with suppress(ModelError, ArithmeticError, TooLong), limit(), reading_its_inputs():
                quantity.moment(parameters, 0)

    @property
    def _variables(self) -> list[Variable]:
        return [quantity for quantity in self.quantities.values() if isinstance(quantity, Variable)]

    def _value(self, name: str, algebra: Algebra, s: Value = None) -> Value:
        """The value of one of the derivation's names, or of a side of a condition."""
        if name not in self._programs:
            self._programs[name] = Program(_with_names(self._derivation), f"{name}_", self._inputs)
        with reading_its_inputs():
            program = self._programs[name]
            return program.constant(self.parameters.series) if s is None else program.results(algebra, s)[f"{name}_"][1]

    def _require_conditions(self) -> None:
        def side(name: str) -> Value | None:
            value = self._value(name.removesuffix("_"), self.parameters.field)
            if not isinstance(value, Symbolic):
                return value
            expression = self.parameters.field.expression(value)
            return Fraction(str(expression.evalf(50))) if expression.is_number else None

        try:
            self.parameters.load = stated_load(conditions_of(self._derivation), side)
        except UnstableError as error:
            self.parameters.load = None if math.isnan(error.load) else error.load
            raise
        except ZeroDivisionError:
            raise UnstableError("the queue is unstable: its condition divides by zero with these values") from None

    @property
    def names(self) -> list[str]:
        return [*super().names, *_bound_names(self._derivation)]

    def named_value(self, name: str, algebra: Algebra, s: Value) -> Value | None:
        if name not in _bound_names(self._derivation):
            return None
        if not needs_argument(self._derivation, sp.Symbol(name)):
            return self._value(name, algebra)
        if s is None:
            raise ModelError(f"{name} depends on {self.argument}, so only a claim about a transform may use it")
        return self._value(name, algebra, s)

    def find_load(self) -> None:
        """Without a stated condition there is no load, but an unstable queue raises."""
        for quantity in self._variables if self.parameters.load is None else ():
            try:
                self.check(quantity)
            except UnstableError:
                raise
            except ModelError:
                continue  # this result is no distribution at any load

    def _number(self, name: str) -> Any:
        parameters = self.parameters
        high = parameters.shrink / max(1, self.setup.classes)

        def drawn() -> Value:
            point = parameters.point
            scale = point.factor_within(name, 1.5) if parameters.scatters else point.stretch(name, 1)
            return parameters.draw(name, high / 10, high * 9 / 10) * scale * parameters.scale(name)

        value = parameters.symbol(name, "input of the derivation", drawn)
        if value == math.inf:
            raise ModelError(f"{name} must be finite")
        return value

    def _input(self, name: str, kind: str) -> Any:
        given, classes = self.setup.services.get(name), self.setup.classes
        if kind == "number":
            return self._number(name)
        if kind == "numbers":
            return [self._number(f"{name}_{i}") for i in range(1, (given or classes) + 1)]
        if kind != "family":
            return given
        if not isinstance(given, list) and (not classes or not has_rows(self._derivation, name)):
            return Rows([self.parameters.service(given, f"m_{name}", name, f"the time {name}")])
        members = given if isinstance(given, list) else [given] * classes
        return Rows(
            [
                self.parameters.service(x, f"m_{name}_{j}", f"{name}_{j}", f"row {j} of {name}")
                for j, x in enumerate(members, 1)
            ]
        )

    def check(self, quantity: Variable) -> None:
        """Whatever the derivation states, what comes out must look like a distribution."""
        if quantity in self._checked:
            return
        parameters, name = self.parameters, getattr(quantity.source, "result", "")
        with reading_its_inputs():
            total, mean = quantity.moment(parameters, 0), quantity.moment(parameters, 1)
        if not parameters.series.cancelled(total - 1, parameters.field.number(1)):
            shown = parameters.field.expression(total) if parameters.symbolic else total
            raise wrong_total(name, shown, short=not isinstance(total, Symbolic) and total < 1)
        if not isinstance(mean, Symbolic):
            with reading_its_inputs():
                moments = [quantity.moment(parameters, order) for order in (3, 2, 1)][::-1]
            finite = itertools.takewhile(lambda x: not isinstance(x, Symbolic) and x != math.inf, moments)
            require_distribution(name, list(finite), self._falling_values(quantity), parameters.field.number(_SLACK))
        elif sign := mean.definite_sign():
            require_distribution(name, [sign], [], 0)
        elif (number := parameters.field.expression(mean)).is_number:  # it holds one such as exp(-2)
            require_distribution(name, [float(number)], self._falling_values(quantity), _SLACK)
        self._checked.add(quantity)

    def _falling_values(self, quantity: Variable) -> list[float]:
        """The transform at a few s > 0, if every input is a number."""
        parameters = self.parameters
        if any(isinstance(value, Symbolic) for value in parameters.known.values()) or (
            parameters.symbolic and not all(service.has_written_form for service in parameters.services)
        ):
            return []
        means = [parameters.series.moment(service, 1, 1) for service in parameters.services]
        return transform_values(quantity.transform, float(min(means, default=1)), ARGUMENTS[1::3])


def queue_in(parameters: SymbolicParameters) -> SymbolicQueue:
    """A discipline's queue, or that of a user's own derivation."""
    return SymbolicQueue(parameters) if parameters.setup.derivation is None else OwnQueue(parameters)
