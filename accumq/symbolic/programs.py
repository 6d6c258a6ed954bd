"""One result of a derivation, cut down to the statements that it needs, as a family of its own."""

import dataclasses
import functools
from collections.abc import Iterator, Mapping
from types import ModuleType
from typing import Any

import sympy as sp

from accumq._lazy import cached_property
from accumq.algebras.base import Algebra, Value
from accumq.codegen.compiler import Request, build, generated_from
from accumq.derivations.calculus import name_of, varying_names
from accumq.derivations.language import (
    Derivation,
    Let,
    Loop,
    Root,
    Statement,
    result_names,
)
from accumq.derivations.nodes import Defined, Expr, Positive
from accumq.derivations.slicing import sliced
from accumq.symbolic.deadline import require_time
from accumq.symbolic.steps import Steps
from accumq.transforms.evaluators import Bound


@functools.lru_cache(maxsize=512)
def _noting(derivation: Derivation) -> tuple[Derivation, list[str]]:
    """A copy that passes what it binds through the input `note_`, as (position of a name, value, divisor, indices)."""
    names: list[str] = []
    varying = varying_names(derivation)

    def noted(name: str, fraction: tuple[Expr, Expr], indices: tuple[Expr, ...]) -> Expr:
        names.append(name)
        return Defined(sp.Symbol("note_"), len(names) - 1, *fraction, *indices)

    def rewritten(statements: list[Statement], indices: tuple[Expr, ...]) -> Iterator[Statement]:
        for statement in statements:
            match statement:
                case Loop(index=index, body=body):
                    yield dataclasses.replace(statement, body=list(rewritten(body, (*indices, index))))
                case Root(unknown):
                    yield from (Let((unknown,), (noted(unknown.name, (0, 1), indices),)), statement)
                case Let((target,), (value,)) if (name := name_of(target)) in varying:
                    for part in sorted(value.atoms(Positive) - {value}, key=str):
                        value = value.xreplace({part: noted(f"{name}_part", sp.fraction(part.args[0]), indices)})
                    whole = sp.fraction(value.args[0] if isinstance(value, Positive) else value)
                    yield Let((target,), (noted(name, whole, indices),))
                case _:
                    yield statement

    noting = derivation.rewritten(list(rewritten(derivation.statements, ())))
    noting.inputs = derivation.inputs | {"note_": "integer"}
    return noting, names


_built = functools.cache(build)


@functools.lru_cache(maxsize=512)
def _prepared(derivation: Derivation, result: str) -> tuple[Derivation, ModuleType]:
    part = sliced(derivation, result)
    return part, generated_from(part, "python")


class Program(Bound):
    """One result of a derivation, by default the first. Formulas are costly, so no other is computed beside it.

    `label` names it in a transform that is written out.
    """

    def __init__(
        self,
        derivation: Request | Derivation,
        result: str | None,
        inputs: Mapping[str, Any],
        label: str = "",
        rows: int = 1,
    ) -> None:
        self._whole = _built(derivation) if isinstance(derivation, tuple) else derivation
        super().__init__(self._whole, inputs, rows=rows)
        self.result = result or result_names(self._whole)[0]
        self.label = label or self.result
        self._values: dict[tuple[Algebra, int, Value], Value] = {}
        self._others = {self.result: self}

    def of(self, result: str) -> "Program":
        """Another result of the same derivation and inputs."""
        if result not in self._others:
            self._others[result] = Program(self._whole, result, self.inputs, rows=self.rows)
        return self._others[result]

    @cached_property
    def part(self) -> Derivation:
        return _prepared(self.derivation, self.result)[0]

    @cached_property
    def python(self) -> ModuleType:
        return _prepared(self.derivation, self.result)[1]

    def _in_steps(self, algebra: Any, row: int, x: Value) -> Value:
        noting, names = _noting(self.part)

        def note(position: int, value: Value, divisor: Value, *indices: int) -> Value:
            return algebra.note("_".join([names[position], *map(str, indices)]), algebra.number(value), divisor)

        program = Program(noting, self.result, {**self.inputs, "note_": note})
        return program.results(algebra, x, row, row)[self.result][row]

    def evaluate(self, algebra: Algebra, row: int, x: Value) -> Value:
        require_time()
        if isinstance(algebra.scalars, Steps):
            return self._in_steps(algebra, row, x)
        if not (hasattr(x, "_mpf_") or hasattr(x, "_mpc_")):
            return self.results(algebra, x, row, row)[self.result][row]
        if not x:  # a root there would be all rounding
            return x
        # Nested roots ask for one value many times.
        if (algebra, row, x) not in self._values:
            self._values[algebra, row, x] = self.results(algebra, x, row, row)[self.result][row]
        return self._values[algebra, row, x]

    def constant(self, algebra: Algebra, row: int = 1, first: int = 1) -> Value:
        """A result that does not depend on s."""
        return self.results(algebra, algebra.number(0), first, first)[self.result][row]
