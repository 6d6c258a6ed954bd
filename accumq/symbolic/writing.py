"""A moment or a transform, written down.

A moment is in closed form where that is short. Otherwise it is in terms of the lower classes' moments, or, where the
queue has no such recursion, of the derivatives of the transform's steps.
"""

import contextlib
from collections.abc import Callable, Mapping

import sympy as sp

from accumq.algebras.base import Value
from accumq.derivations.language import Derivation
from accumq.derivations.nodes import Expr
from accumq.symbolic.claims import Claim, Undefined
from accumq.symbolic.deadline import TooLong
from accumq.symbolic.every_count.writing import written_out
from accumq.symbolic.formulas import Formula, Transform, text
from accumq.symbolic.own import queue_in
from accumq.symbolic.parameters import SymbolicParameters
from accumq.symbolic.programs import Program
from accumq.symbolic.queue import SymbolicQueue
from accumq.symbolic.ratios import Ratio
from accumq.symbolic.readable import Reader
from accumq.symbolic.sources import Named
from accumq.symbolic.steps import Steps
from accumq.symbolic.subjects import Subject
from accumq.symbolic.unrolling import Page
from accumq.symbolic.variables import Variable

#: The terms that a closed form may have.
_MOST_TERMS = 250
#: A closed form of no more characters is never given up for a recursion.
_SHORT_TEXT = 200
STEP = "a derivative at s = 0"


def _closed_form(subject: Subject, queue: SymbolicQueue) -> Formula:
    with queue.parameters.field.polynomials.limited():
        value = subject.value(queue)
    if isinstance(value, Ratio) and sum(map(len, value.polynomials())) > _MOST_TERMS:
        raise TooLong
    reader = Reader(queue)
    short = reader(value)
    return Formula(subject, short, _names(queue, short, reader), queue.parameters.meanings)


def _in_steps(subject: Subject, closed: SymbolicQueue) -> Formula:
    field = Steps(trusting=subject.setup.derivation is None)
    queue = queue_in(SymbolicParameters(subject.setup, field, naming=True))
    field.taken |= set(map(str, queue.shorthands))
    for known in (*queue.shorthands, *queue.familiar):
        with contextlib.suppress(Undefined):
            field.recognize(known, Claim(known).value(queue, field))
    short = field.expression(subject.value(queue))
    names = _names(queue, short, field.expression)
    steps = {
        name: value
        for name, value in names.items()
        if name in field.definitions and name.name not in queue.parameters.known
    }
    names |= _simplified(steps, closed)
    meanings = queue.parameters.meanings | dict.fromkeys(map(str, steps), STEP)
    return Formula(subject, names[short] if short in steps else short, _in_order(names), meanings)


def _simplified(steps: dict[Expr, Expr], closed: SymbolicQueue) -> dict[Expr, Expr]:
    """The early steps have closed forms that are hardly longer, and that need no other step."""
    field, values = closed.parameters.field, dict[Expr, Value]()
    with contextlib.suppress(TooLong), field.polynomials.limited():
        for name, step in steps.items():
            with contextlib.suppress(Undefined):
                value = Claim(step).value(closed, field, given=values)
                if not isinstance(value, Ratio) or sum(map(len, value.polynomials())) <= _MOST_TERMS // 2:
                    values[name] = value
    reader, tidy = Reader(closed), {name: sp.factor_terms(step) for name, step in steps.items()}
    forms = {name: reader(value) for name, value in values.items()}
    return tidy | {
        name: form for name, form in forms.items() if sp.count_ops(form) <= sp.count_ops(tidy[name]) * 1.3 + 8
    }


def _names(queue: SymbolicQueue, used: Expr, written: Callable[[Value], Expr]) -> dict[Expr, Expr]:
    """The shorthands, and those of the field's names that are needed, each after those that it is made of."""
    definitions, names = queue.parameters.field.definitions, {}
    needed = used.free_symbols.union(*(value.free_symbols for value in queue.shorthands.values()))
    for name in reversed(definitions):
        if name in needed:
            names[name] = written(definitions[name])
            needed |= names[name].free_symbols
    # A value that was given stands in a shorthand too.
    known = {
        sp.Symbol(name): written(x) for name, x in queue.parameters.known.items() if sp.Symbol(name) not in definitions
    }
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


def _from_lower_classes(subject: Subject, queue: SymbolicQueue) -> Formula | None:
    try:
        found = written_out(subject, queue)
    except TooLong:
        return None
    if found is None:
        return None
    short, written = found
    names = _names(queue, sp.Tuple(short, *written.names.values()), written.reader) | written.names
    return Formula(subject, short, names, queue.parameters.meanings | written.meanings)


def formula_of(subject: Subject, queue: SymbolicQueue) -> Formula:
    try:
        closed = _closed_form(subject, queue)
    except TooLong:
        return _from_lower_classes(subject, queue) or _in_steps(subject, queue)
    if len(text(closed.short)) <= _SHORT_TEXT or (other := _from_lower_classes(subject, queue)) is None:
        return closed
    return min(closed, other, key=lambda formula: len(formula.text()))


def transform_of(subject: Subject, queue: SymbolicQueue) -> Transform:
    variable = queue.quantities[subject.row, subject.name]
    assert isinstance(variable, Variable)
    subject.check(queue)
    page = Page(queue)
    short = page.transform(variable.source, variable.row, subject.argument)
    source = variable.source.inner if isinstance(variable.source, Named) else variable.source
    derivation = source.part if isinstance(source, Program) else Derivation(subject.name)
    names = _names(queue, sp.Tuple(short, *page.equations.values()), Reader(queue))
    meanings = queue.parameters.meanings | page.meanings
    return Transform(derivation, subject, short, names | page.equations, meanings, page.roots)
