"""`derive`: the transform and the moments of any quantity, as formulas."""

import contextlib
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import sympy as sp

from accumq.algebras.base import Value
from accumq.codegen.latex import name_latex
from accumq.derivations.language import Derivation
from accumq.derivations.nodes import Expr
from accumq.errors import ModelError, NotExactError
from accumq.model.fields import shown, suggestion, whole_number
from accumq.model.queue import Model
from accumq.symbolic.claims import Claim, Undefined
from accumq.symbolic.field import Formulas
from accumq.symbolic.formulas import Formula, Transform
from accumq.symbolic.models import setup_of
from accumq.symbolic.polynomials import TooLong
from accumq.symbolic.programs import Program
from accumq.symbolic.queues import queue_in
from accumq.symbolic.queues.base import MeanOnly, Queue, Variable
from accumq.symbolic.ratios import Ratio
from accumq.symbolic.readable import Reader
from accumq.symbolic.setups import Setup, checked_setup
from accumq.symbolic.sources import MOST_ORDER, Named
from accumq.symbolic.steps import Steps
from accumq.symbolic.unrolling import Page
from accumq.symbolic.verification import Subject, remember
from accumq.symbolic.world import World

#: Limits on a closed form: the products of terms that it may take, and the terms that it may have.
_MOST_WORK, _MOST_TERMS = 100_000, 250
STEP = "a derivative at s = 0"


def _closed_form(subject: Subject, queue: Queue) -> Formula:
    field = queue.world.field
    field.polynomials.work_left = _MOST_WORK
    try:
        value = subject.value(queue)
    finally:
        field.polynomials.work_left = math.inf
    if isinstance(value, Ratio) and sum(map(len, value.polynomials())) > _MOST_TERMS:
        raise TooLong
    reader = Reader(queue)
    short = reader(value)
    return Formula(subject, _title(subject), short, _names(queue, short, reader), queue.world.meanings)


def _recursion(subject: Subject, closed: Queue) -> Formula:
    field = Steps(trusting=subject.setup.derivation is None)
    queue = queue_in(World(subject.setup, field, naming=True))
    field.taken |= set(map(str, queue.shorthands))
    for known in (*queue.shorthands, *queue.familiar):
        with contextlib.suppress(Undefined):
            field.recognize(known, Claim(known).value(queue, field))
    short = field.expression(subject.value(queue))
    names = _names(queue, short, field.expression)
    steps = {
        name: value for name, value in names.items() if name in field.definitions and name.name not in queue.world.known
    }
    names |= _simplified(steps, closed)
    meanings = queue.world.meanings | dict.fromkeys(map(str, steps), STEP)
    return Formula(subject, _title(subject), names[short] if short in steps else short, _in_order(names), meanings)


def _simplified(steps: dict[Expr, Expr], closed: Queue) -> dict[Expr, Expr]:
    """The early steps have closed forms that are hardly longer, and that need no other step."""
    field, values = closed.world.field, dict[Expr, Value]()
    field.polynomials.work_left = _MOST_WORK
    try:
        for name, step in steps.items():
            with contextlib.suppress(Undefined):
                value = Claim(step).value(closed, field, given=values)
                if not isinstance(value, Ratio) or sum(map(len, value.polynomials())) <= _MOST_TERMS // 2:
                    values[name] = value
    except TooLong:
        pass
    finally:
        field.polynomials.work_left = math.inf
    reader, tidy = Reader(closed), {name: sp.factor_terms(step) for name, step in steps.items()}
    forms = {name: reader(value) for name, value in values.items()}
    return tidy | {
        name: form for name, form in forms.items() if sp.count_ops(form) <= sp.count_ops(tidy[name]) * 1.3 + 8
    }


def _names(queue: Queue, used: Expr, written: Callable[[Value], Expr]) -> dict[Expr, Expr]:
    """The shorthands, and those of the field's names that are needed, each after those that it is made of."""
    definitions, names = queue.world.field.definitions, {}
    needed = used.free_symbols.union(*(value.free_symbols for value in queue.shorthands.values()))
    for name in reversed(definitions):
        if name in needed:
            names[name] = written(definitions[name])
            needed |= names[name].free_symbols
    # A value that was given stands in a shorthand too.
    known = {sp.Symbol(name): written(x) for name, x in queue.world.known.items() if sp.Symbol(name) not in definitions}
    shorthands = {name: value.xreplace(known) for name, value in queue.shorthands.items()}
    return _in_order(shorthands | dict(reversed(names.items())))


def _in_order(names: Mapping[Expr, Expr]) -> dict[Expr, Expr]:
    """Each name after those that it is made of."""
    ordered: dict[Expr, Expr] = {}

    def place(name: Expr) -> None:
        if name in names and name not in ordered:
            for part in sorted(names[name].free_symbols - {name}, key=str):
                place(part)
            ordered[name] = names[name]

    for name in names:
        place(name)
    return ordered


def _title(subject: Subject) -> tuple[str, str]:
    """The left-hand side, as text and as LaTeX."""
    row = [str(subject.row)] if subject.row else []
    if subject.order == "constant":
        return subject.name + "".join(f" of class {k}" for k in row), name_latex(subject.name, *row)
    plain, typeset = "_".join([subject.name, *row]), name_latex(subject.name, *row)
    if subject.order == "transform":
        return f"E[exp(-{subject.argument}*{plain})]", rf"\mathbb{{E}}\, e^{{-{subject.argument} \cdot {typeset}}}"
    if subject.order == "variance":
        return f"Var[{plain}]", rf"\operatorname{{Var}}[{typeset}]"
    if subject.order == 1:
        return f"E[{plain}]", rf"\mathbb{{E}}[{typeset}]"
    return f"E[{plain}^{subject.order}]", rf"\mathbb{{E}}[{typeset}^{{{subject.order}}}]"


class Quantity:
    """A random variable of a derived queue."""

    def __init__(self, derived: "Derived", row: int, name: str) -> None:
        self._derived, self._row, self._name = derived, row, name

    def _subject(self, order: int | str) -> Subject:
        if order != "variance" and order != "transform":
            order = whole_number(order, "the order of a moment", least=0, most=MOST_ORDER)
        if order not in (0, 1) and isinstance(self._derived._queue.quantities[self._row, self._name], MeanOnly):
            raise NotExactError("in the delayed queue only the mean is known for the class without a delay")
        return Subject(self._derived._setup, self._row, self._name, order)

    def formula(self, order: int | str = 1) -> Formula:
        """The moment of this order, or the "variance", in the form for reading."""
        if order == "transform":
            raise ModelError("the transform is the attribute lst")
        return self._derived._formula(self._subject(order))

    def moment(self, order: int) -> Expr:
        """E X^order as one SymPy expression in the symbols."""
        return remember(self.formula(whole_number(order, "the order of a moment", least=0, most=MOST_ORDER)))

    def mean(self) -> Expr:
        return self.moment(1)

    def var(self) -> Expr:
        return remember(self.formula("variance"))

    @cached_property
    def lst(self) -> Transform:
        """The transform. It renders as LaTeX in a notebook."""
        subject, queue = self._subject("transform"), self._derived._queue
        variable = queue.quantities[self._row, self._name]
        assert isinstance(variable, Variable)
        subject.check(queue)
        page = Page(queue)
        short = page.transform(variable.source, variable.row, subject.argument)
        source = variable.source.inner if isinstance(variable.source, Named) else variable.source
        derivation = source.part if isinstance(source, Program) else Derivation(self._name)
        names = _names(queue, sp.Tuple(short, *page.equations.values()), Reader(queue))
        meanings = queue.world.meanings | page.meanings
        return Transform(derivation, subject, _title(subject), short, names | page.equations, meanings, page.roots)

    def __repr__(self) -> str:
        return f"<{self._name}{f' of class {self._row}' if self._row else ''}: moment(n), formula(n), lst>"


class _Quantities:
    """Random variables, and constants as SymPy expressions, by attribute."""

    _derived: "Derived"
    _row: int

    @property
    def quantities(self) -> tuple[str, ...]:
        return tuple(name for row, name in self._derived._queue.quantities if row == self._row)

    def formula(self, name: str, order: int | str = 1) -> Formula:
        """A constant, or a moment of a random variable, in the form for reading."""
        found = self._lookup(name)
        return found if isinstance(found, Formula) else found.formula(order)

    def _lookup(self, name: str) -> Quantity | Formula:
        if name not in self.quantities:
            whose = f"class {self._row}" if self._row else "the queue as a whole"
            elsewhere = any(other == name for _, other in self._derived._queue.quantities)
            mend = "it belongs to another class, or to the queue" if elsewhere else suggestion(name, self.quantities)
            raise _NoQuantity(f"{whose} has no quantity {shown(name)}; {mend}")
        if callable(self._derived._queue.quantities[self._row, name]):
            return self._derived._formula(Subject(self._derived._setup, self._row, name, "constant"))
        return Quantity(self._derived, self._row, name)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        found = self._lookup(name)
        return remember(found) if isinstance(found, Formula) else found

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.quantities]


class _NoQuantity(NotExactError, AttributeError):
    pass


class DerivedClass(_Quantities):
    def __init__(self, derived: "Derived", row: int) -> None:
        self._derived, self._row = derived, row

    def __repr__(self) -> str:
        return f"<Class {self._row}: {', '.join(self.quantities)}>"


class Derived(_Quantities):
    """Index it for a class. Its own attributes are the quantities of the queue as a whole."""

    def __init__(self, setup: Setup, rows: Mapping[str, int] | None = None) -> None:
        self._derived, self._row, self._setup = self, 0, setup
        self._queue = queue_in(World(setup, Formulas(trusting=setup.derivation is None), naming=True))
        self._named = rows or {}
        self._rows = list(self._named.values()) or sorted({row for row, _ in self._queue.quantities if row})
        self._formulas: dict[tuple[int, str, int | str], Formula] = {}
        known = self._queue.world.known
        for name in setup.values:
            if name not in known and not any(service.order_named(name) for service in self._queue.services):
                self._require_cumulant(name)
        for name in setup.free:
            if not any(name == other or other.startswith(f"{name}_") for other in known):
                raise ModelError(f"there is no parameter {shown(name)} to leave free; {suggestion(name, known)}")

    def _require_cumulant(self, name: str) -> None:
        if re.fullmatch(r"kappa_\d+_\d+", name) and self._queue.value_of(name) == self._setup.values[name] > 0:
            return
        raise ModelError(
            f"there is no parameter {shown(name)} to give a value; {suggestion(name, self._queue.world.known)}"
        )

    def _formula(self, subject: Subject) -> Formula:
        if (key := (subject.row, subject.name, subject.order)) not in self._formulas:
            try:
                self._formulas[key] = _closed_form(subject, self._queue)
            except TooLong:
                self._formulas[key] = _recursion(subject, self._queue)
        return self._formulas[key]

    def __len__(self) -> int:
        return len(self._rows)

    def __iter__(self) -> Iterator[DerivedClass]:
        return (DerivedClass(self, row) for row in self._rows)

    def __getitem__(self, key: int | str) -> DerivedClass:
        """By position from 0, or by name if a model was given."""
        if isinstance(key, str):
            if key not in self._named:
                raise ModelError(
                    f"no class is named {shown(key)}; "
                    + (suggestion(key, self._named) if self._named else "use its position, from 0")
                )
            return DerivedClass(self, self._named[key])
        if not -len(self) <= key < len(self):
            raise IndexError(f"there are {len(self)} classes, counted from 0")
        return DerivedClass(self, self._rows[key])

    def __repr__(self) -> str:
        return f"<Formulas for {self._setup.discipline}, with {len(self)} class(es)>"


def derive(
    discipline: str | Model | Derivation,
    classes: int | None = None,
    *,
    preemption: str | None = None,
    servers: int | None = None,
    urgent: int | None = None,
    discretion: str | None = None,
    driver: str | None = None,
    services: Any = None,
    first_service: Any = None,
    values: Mapping[Any, Any] | None = None,
    free: Sequence[str] = (),
) -> Derived:
    """Formulas for a discipline, for a model, or for a derivation of your own. docs/formulas.md lists the symbols.

    `values` gives numbers to some symbols, and they stay exact. `free` names parameters that are to be symbols
    although they have a default, or a value in the model.
    """
    options = {"classes": classes, "preemption": preemption, "servers": servers, "urgent": urgent}
    options |= {"discretion": discretion, "driver": driver, "services": services, "first_service": first_service}
    if isinstance(discipline, Model):
        if given := [key for key, value in options.items() if value is not None]:
            raise ModelError(f"the model settles {given[0]}; leave it out")
        return Derived(*setup_of(discipline, values, free))
    return Derived(checked_setup(discipline, options, values, free))
