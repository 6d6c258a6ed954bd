"""A user's own derivation."""

import math
from collections.abc import Sequence
from typing import Any

from accumq.derivations.language import Loop, Result, expressions_in, walk
from accumq.derivations.nodes import Call, CallSlope, Expectation, Mean, Quotient
from accumq.distributions.own import reading_its_inputs
from accumq.errors import ModelError, UnstableError
from accumq.symbolic.parameters import SymbolicParameters
from accumq.symbolic.programs import Program
from accumq.symbolic.queue import SymbolicQueue
from accumq.symbolic.ratios import Symbolic
from accumq.symbolic.sources import Rows
from accumq.symbolic.variables import Variable


class OwnQueue(SymbolicQueue):
    def bind(self) -> None:
        derivation, classes = self.setup.derivation, self.setup.classes
        assert derivation is not None
        inputs = {name: self._input(name, kind) for name, kind in derivation.inputs.items()}
        for result in walk(derivation.statements):
            if isinstance(result, Result):
                program = Program(derivation, result.name, inputs)
                looped = any(isinstance(s, Loop) and result in walk(s.body) for s in derivation.statements)
                rows: Sequence[int] = [int(result.row)] if result.row.is_Integer else range(1, classes + 1)
                self.quantities |= {(row, result.name): Variable(program, row) for row in rows}
                if result.row == 1 and not looped:
                    self.quantities[0, result.name] = Variable(program)

    def _number(self, name: str) -> Any:
        parameters = self.parameters
        high = parameters.shrink / max(1, self.setup.classes)
        value = parameters.symbol(
            name, "input of the derivation", lambda: parameters.draw(name, high / 10, high * 9 / 10)
        )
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
        if not isinstance(given, list) and (not classes or not self._has_rows(name)):
            return Rows([self.parameters.service(given, f"m_{name}", name, f"the time {name}")])
        members = given if isinstance(given, list) else [given] * classes
        return Rows(
            [
                self.parameters.service(x, f"m_{name}_{j}", f"{name}_{j}", f"row {j} of {name}")
                for j, x in enumerate(members, 1)
            ]
        )

    def _has_rows(self, family: str) -> bool:
        assert self.setup.derivation is not None
        read = expressions_in(self.setup.derivation)
        uses = [use.args[:2] for e in read for use in e.atoms(Call, CallSlope, Mean, Quotient)]
        uses += [use.args[2:] for e in read for use in e.atoms(Expectation)]
        return any(str(name) == family and row != 1 for name, row in uses)

    def check(self, quantity: Variable) -> None:
        """Nothing says when this queue is stable, so what comes out must at least look like a distribution."""
        parameters, name = self.parameters, getattr(quantity.source, "result", "")
        with reading_its_inputs():
            total, mean = quantity.moment(parameters, 0), quantity.moment(parameters, 1)
            second = mean if isinstance(mean, Symbolic) else quantity.moment(parameters, 2)
        if not parameters.series.cancelled(total - 1, parameters.field.number(1)):
            shown = parameters.field.expression(total) if parameters.symbolic else total
            raise ModelError(f"{name} is {shown} at s = 0, where the transform of a distribution is 1")
        negative = mean.definite_sign() < 0 if isinstance(mean, Symbolic) else mean < 0
        if negative or (not isinstance(second, Symbolic) and second < mean**2 * (1 - parameters.field.number(1e-40))):
            raise UnstableError(f"{name} has impossible moments, so it is no distribution; is the queue stable?")


def queue_in(parameters: SymbolicParameters) -> SymbolicQueue:
    """A discipline's queue, or that of a user's own derivation."""
    return SymbolicQueue(parameters) if parameters.setup.derivation is None else OwnQueue(parameters)
