"""A user's own derivation."""

import copy
import math
from collections.abc import Sequence
from typing import Any

from accumq.derivations.language import Derivation, Loop, Result, expressions_of, result_names, walk
from accumq.derivations.nodes import Call, CallSlope, Expectation, Mean, Quotient
from accumq.errors import ModelError, UnstableError
from accumq.model.fields import items, whole_number
from accumq.symbolic.programs import Program
from accumq.symbolic.queues.base import Queue, Variable
from accumq.symbolic.ratios import Symbolic
from accumq.symbolic.setups import MOST_CLASSES, Setup, exact_number
from accumq.symbolic.sources import Rows


def own_setup(derivation: Derivation, classes: int, given: dict[str, Any], free: tuple[str, ...]) -> Setup:
    """Lists are taken apart into names such as lam_1. `services` gets the inputs that cannot be symbols."""
    if not result_names(derivation):
        raise ModelError("the derivation has no result; state one with its method result(name, transform)")
    values: dict[str, Any] = {}
    fixed: dict[str, Any] = {}
    for name, value in given.items():
        kind = derivation.inputs.get(name, "number")
        if kind in ("numbers", "integers") or (kind == "family" and isinstance(value, list | tuple)):
            value = items(value, name, most=MOST_CLASSES + 1)
            classes = classes or len(value)
        if kind == "number":
            values[name] = value
        elif kind == "numbers":
            values |= {f"{name}_{i}": entry for i, entry in enumerate(value, 1) if entry is not None}
            fixed[name] = len(value)
        elif kind == "matrix":
            rows = items(value, name, most=MOST_CLASSES)
            fixed[name] = [[exact_number(x, name) for x in items(row, name, most=MOST_CLASSES)] for row in rows]
        elif kind == "integers":
            fixed[name] = [whole_number(entry, name, least=-1, most=10**6) for entry in value]
        else:
            fixed[name] = whole_number(value, name, least=0, most=10**6) if kind == "integer" else value
    for name, kind in derivation.inputs.items():
        if kind == "integer" and name not in fixed and classes and name == "N":
            fixed[name] = classes
        if name not in fixed and (kind in ("integer", "integers", "matrix") or (kind == "numbers" and not classes)):
            advice = (
                "classes, which is its length" if kind == "numbers" else f"it in values, as in values={{{name!r}: ...}}"
            )
            raise ModelError(f"the input {name} cannot stay a symbol as it is; give {advice}")
    exactly = {name: exact_number(value, name) for name, value in values.items()}
    # A copy, since the user may go on writing the derivation.
    frozen = copy.copy(derivation)
    frozen.statements, frozen.inputs = copy.deepcopy(derivation.statements), dict(derivation.inputs)
    return Setup("own", classes, services=fixed, values=exactly, free=free, derivation=frozen)


class Own(Queue):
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
            return Rows([self.service(given, f"m_{name}", name, f"the time {name}")])
        members = given if isinstance(given, list) else [given] * classes
        return Rows(
            [self.service(x, f"m_{name}_{j}", f"{name}_{j}", f"row {j} of {name}") for j, x in enumerate(members, 1)]
        )

    def _has_rows(self, family: str) -> bool:
        assert self.setup.derivation is not None
        read = [e for statement in walk(self.setup.derivation.statements) for e in expressions_of(statement)]
        read += [value for _, value in self.setup.derivation.definitions.values()]
        uses = [use.args[:2] for e in read for use in e.atoms(Call, CallSlope, Mean, Quotient)]
        uses += [use.args[2:] for e in read for use in e.atoms(Expectation)]
        return any(str(name) == family and row != 1 for name, row in uses)

    def check(self, quantity: Variable) -> None:
        """Nothing says when this queue is stable, so what comes out must at least look like a distribution."""
        parameters, name = self.parameters, getattr(quantity.source, "result", "")
        try:
            total, mean = quantity.moment(parameters, 0), quantity.moment(parameters, 1)
            second = mean if isinstance(mean, Symbolic) else quantity.moment(parameters, 2)
        except (LookupError, TypeError, NameError) as error:
            raise ModelError(
                f"the derivation reads a name, a row or an entry that it was not given ({error}); "
                "indices count from 1, and every symbol must be declared on the derivation"
            ) from None
        if not parameters.series.cancelled(total - 1, parameters.field.number(1)):
            shown = parameters.field.expression(total) if parameters.symbolic else total
            raise ModelError(f"{name} is {shown} at s = 0, where the transform of a distribution is 1")
        negative = mean.definite_sign() < 0 if isinstance(mean, Symbolic) else mean < 0
        if negative or (not isinstance(second, Symbolic) and second < mean**2 * (1 - parameters.field.number(1e-40))):
            raise UnstableError(f"{name} has impossible moments, so it is no distribution; is the queue stable?")
