"""A claim together with what it is about, as two sides to compare."""

import itertools
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import sympy as sp

from accumq._lazy import cached_property
from accumq.algebras.base import Value
from accumq.derivations.nodes import Expr
from accumq.disciplines.common.setup import Setup
from accumq.errors import NotExactError, UnstableError
from accumq.symbolic.claims import Claim, NoSuchClass, Undefined, UnknownName, index_in
from accumq.symbolic.field import Power
from accumq.symbolic.queue import SymbolicQueue
from accumq.symbolic.subjects import EVERY_COUNT, EVERY_ROW, Subject, argument_in
from accumq.symbolic.traced import Origin
from accumq.symbolic.trials import POINTS, Question
from accumq.symbolic.vocabulary import is_known

#: A root, as in sqrt(x**2), lets a formula be right in one part of the region and wrong in another.
_POINTS_WITH_ROOTS = 120


def names_in(*expressions: Expr) -> set[str]:
    return {symbol.name for expression in expressions for symbol in expression.atoms(sp.Symbol)}


def _raising(error: Exception) -> Value:
    raise error


@dataclass(frozen=True)
class Statement:
    """`claimed` = `actual`, where that is a quantity, or else a formula too. Row 0 means that no class was named."""

    setup: Setup
    row: int
    claimed: Expr
    actual: Subject | Expr
    #: Where `actual` came from, if it is an expression that the user made of moments.
    origin: Origin | None = None
    transforms: bool = False
    #: For each class count, the classes k for which it has been compared.
    compared: dict[int, set[int]] = field(default_factory=dict, init=False)
    #: Why it was not for others.
    gaps: list[UnknownName] = field(default_factory=list, init=False)

    @property
    def formulas(self) -> list[Expr]:
        return [self.claimed] if isinstance(self.actual, Subject) else [self.claimed, self.actual]

    @cached_property
    def _bound(self) -> set[str]:
        return {index.name for x in self.formulas for total in x.atoms(sp.Sum) for index in total.variables}

    @cached_property
    def for_each_class(self) -> bool:
        if isinstance(self.actual, Subject) or self.row not in (0, EVERY_ROW):
            return bool(self.row == EVERY_ROW)
        parts = (part for name in names_in(*self.formulas) for part in name.split("_"))
        return "k" not in self._bound and any(index_in(part, {"k": 0}) is not None for part in parts)

    @property
    def question(self) -> Question:
        roots = any(x.has(Power) or any(not p.exp.is_Integer for p in x.atoms(sp.Pow)) for x in self.formulas)
        return Question(self.sides, self.transforms, points=_POINTS_WITH_ROOTS if roots else POINTS)

    def sides(self, queue: SymbolicQueue) -> Iterator[tuple[dict[str, int], Callable[[], Value], Value]]:
        """An instance that names a class which the queue lacks, as k + 1 does for the last, is left out."""
        count, known = queue.setup.classes, queue.parameters.known
        each = self.for_each_class and "k" not in known and count
        several = each or self.setup.classes == EVERY_COUNT
        for row in range(1, count + 1) if each else [0 if self.row == EVERY_ROW else self.row]:
            indices = {name: value for name, value in (("N", count), ("k", row)) if value and name not in known}
            queue.used = {}
            try:
                actual = self._actual(queue, indices)
                claimed = self._outcome(self.claimed, queue, indices, several=bool(several))
            except UnknownName as error:
                # A queue of one class lacks whole quantities, such as the interruption period.
                if not (several and (isinstance(error, NoSuchClass) or (count == 1 and self.compared))):
                    raise
                self.gaps[:] = [error]
                continue
            self.compared.setdefault(count, set()).add(row)
            yield ({"k": row} if each else {}), claimed, actual
        if self.setup.classes != EVERY_COUNT and not self.compared:
            raise self.gaps[0]

    def _value(self, formula: Expr, queue: SymbolicQueue, indices: dict[str, int]) -> Value:
        if self.transforms:
            return Claim(formula).value(queue, queue.parameters.points, argument_in(queue), indices=indices)
        return Claim(formula).value(queue, queue.parameters.field, indices=indices)

    def _outcome(self, formula: Expr, queue: SymbolicQueue, indices: dict[str, int], *, several: bool) -> Any:
        """A function that gives the value, or raises as its evaluation did."""
        try:
            value = self._value(formula, queue, indices)
        except Undefined as error:
            if several and isinstance(error, UnknownName):
                raise
            return partial(_raising, error)
        return lambda: value

    def _actual(self, queue: SymbolicQueue, indices: dict[str, int]) -> Value:
        if isinstance(self.actual, Subject):
            subject = replace(self.actual, row=indices["k"]) if self.row == EVERY_ROW else self.actual
            if (subject.row, subject.name) not in queue.quantities:
                raise NoSuchClass(f"class {subject.row} has no {subject.name}")
            return subject.value(queue)
        if self.origin is not None:
            self._declare_symbols(queue, self.origin)
        try:
            return self._value(self.actual, queue, indices)
        except UnknownName:
            raise
        except Undefined:
            raise UnstableError("what the claim is compared with has no real value") from None

    def _declare_symbols(self, queue: SymbolicQueue, origin: Origin) -> None:
        """Some symbols arise only on the way to a moment. One that the user has brought in is a further parameter."""
        names = sorted(names_in(self.actual) - self._bound - {"k", "N"})
        for name in names:
            if "_" not in name and not is_known(queue, name):
                queue.parameters.number(name, "", "0.05", "0.95")
        if self.setup.classes == EVERY_COUNT:
            return
        others = (Subject(self.setup, *key, order) for order in (1, 2, 3) for key in queue.quantities)
        for subject in itertools.chain(origin.subjects, others):
            if all(is_known(queue, name) for name in names):
                return
            with suppress(NotExactError):
                subject.value(queue)
