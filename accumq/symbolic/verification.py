"""`verify`: a user's formula against the derivation."""

import math
import re
import time
from dataclasses import replace
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from accumq.derivations.nodes import Expr
from accumq.disciplines.common.setup import Setup
from accumq.errors import ModelError
from accumq.model.fields import number, shown
from accumq.symbolic.claims import Claim, Undefined, with_indices
from accumq.symbolic.deadline import TooLong, until, with_grace
from accumq.symbolic.derived import Derived, DerivedClass, Quantity
from accumq.symbolic.every_count.verdict import decide_for_every_count
from accumq.symbolic.formulas import Formula, Transform
from accumq.symbolic.hints import hint
from accumq.symbolic.own import queue_in
from accumq.symbolic.parameters import SymbolicParameters
from accumq.symbolic.queue import SymbolicQueue
from accumq.symbolic.reading import in_plain_symbols, sides_of
from accumq.symbolic.runs import Runs
from accumq.symbolic.setups import MOST_CLASSES
from accumq.symbolic.statements import Statement, names_in
from accumq.symbolic.subjects import EVERY_COUNT, Subject  # pickles of release 0.1 look for Subject here
from accumq.symbolic.traced import Origin, origin_of, plain
from accumq.symbolic.trials import decide, undecided
from accumq.symbolic.verdicts import Verdict

DEFAULT_TIMEOUT = 60.0
_GIVE_THE_QUEUE = "pass what derive returned, as in verify(claim, expression, queue=d)"
#: Symbols that, in the queue that they come from, may be functions of the others.
_DEPENDENT = re.compile(r"rho|W_0|a|D|theta|lambda|(rho|sigma|Lambda|h|w|mu|root)_.*")


def verify(
    claim: Any,
    quantity: Any = None,
    *,
    moment: int | str | None = None,
    timeout: float = DEFAULT_TIMEOUT,
    queue: Derived | DerivedClass | None = None,
    classes: str | None = None,
) -> Verdict:
    """Whether a formula, as text or in SymPy, is that of a quantity from `derive`.

    `quantity` is a moment such as `d[0].wait.moment(2)`, arithmetic on moments, a transform `d[0].wait.lst`, or
    `d[0].wait` with the order in `moment`. For an equation, such as "number_waiting_1_1 = lambda_1*w_1_1", it is `d`.
    An expression that no longer knows its queue gets it from `queue`. `timeout` is in seconds.

    With no quantity, the claim is the id of one of the papers' formulas, such as "thesis-3.13". `classes="N"` then
    tries it for every number of classes.
    """
    deadline = time.monotonic() + (timeout := number(timeout, "timeout", most=math.inf))
    if quantity is None and queue is None:
        from accumq.papers.findings import CatalogueChecker, entry_named

        return CatalogueChecker(timeout, classes).finding(entry_named(claim))
    if classes is not None:
        raise ModelError("the quantity has its class count already; give classes to derive")
    if moment is not None and not isinstance(quantity, Quantity):
        raise ModelError("moment goes with a random variable such as d[0].wait; this quantity has its order already")
    with until(with_grace(deadline)):
        try:
            statement = _statement(claim, queue if quantity is None else quantity, moment, queue)
            if statement is None:
                return _between_expressions(claim, quantity, deadline)
            if statement.setup.classes == EVERY_COUNT:
                return decide_for_every_count(statement, deadline)
            runs = Runs(statement.setup)
            _refuse_stale_names(statement, runs)
        except TooLong:
            return undecided([])
        verdict = decide(statement.question, [runs], deadline)
        if verdict.counterexample is not None:
            return replace(verdict, hint=hint(statement, verdict.counterexample, [runs]))
    if verdict and statement.gaps:
        scope = f"it is about k = {', '.join(map(str, sorted(*statement.compared.values())))} only"
        return replace(verdict, reason=f"{verdict.reason or 'the difference reduces to zero'}; {scope}")
    return verdict


def _is_same(first: Setup, second: Setup) -> bool:
    return vars(first) == vars(second)


def _subject_of(quantity: Any, moment: Any) -> Subject | None:
    if isinstance(quantity, Quantity):
        return quantity._subject(1 if moment is None else moment)
    if isinstance(quantity, Formula | Transform):
        return quantity._subject
    return origin.subjects[0] if (origin := origin_of(quantity)) and origin.unchanged else None


def _statement(claim: Any, quantity: Any, moment: Any, queue: Any) -> Statement | None:
    """None if the quantity is an expression whose queue is not known."""
    if queue is not None and not isinstance(queue, Derived | DerivedClass):
        raise ModelError(f"queue must be what derive returned, or one of its classes, not {shown(queue)}")
    if isinstance(quantity, Derived | DerivedClass):
        return _read(claim, quantity._derived._setup, quantity._row, None)
    subject = _subject_of(quantity, moment)
    if subject is not None and (queue is None or _is_same(queue._derived._setup, subject.setup)):
        return _read(claim, subject.setup, subject.row, subject)
    if not isinstance(quantity, sp.Expr):
        raise ModelError(
            "the quantity belongs to another queue than the one given; leave out queue"
            if subject
            else f"the quantity must come from derive, as d[0].wait.moment(2) does, not {shown(quantity)}"
        )
    origin, expression = origin_of(quantity) or Origin(()), in_plain_symbols(plain(quantity))
    if queue is not None:
        setup = queue._derived._setup
        subjects = tuple(subject for subject in origin.subjects if _is_same(subject.setup, setup))
        return _read(claim, setup, queue._row, expression, Origin(subjects))
    setups, rows = [subject.setup for subject in origin.subjects], {subject.row for subject in origin.subjects}
    if not setups or not all(_is_same(setup, setups[0]) for setup in setups):
        return None
    if setups[0].classes == EVERY_COUNT and origin.replaced:  # N or k itself may be gone
        return None
    return _read(claim, setups[0], rows.pop() if len(rows) == 1 else 0, expression, origin)


def _read(claim: Any, setup: Setup, row: int, actual: Subject | Expr | None, origin: Origin | None = None) -> Statement:
    sample = Runs(replace(setup, classes=2) if setup.classes == EVERY_COUNT else setup).sample()
    *left, claimed = sides_of(claim, sample.functions, sample.names)
    if not left and actual is None:
        raise ModelError('a claim about a whole queue is an equation, such as "w_1_1 = ..."; or pass one quantity')
    if left:
        return Statement(setup, row, claimed, left[0], transforms=str(sample.argument) in names_in(claimed, *left))
    return Statement(setup, row, claimed, actual, origin, getattr(actual, "order", None) == "transform")


def _refuse_stale_names(statement: Statement, runs: Runs) -> None:
    """After subs, a shorthand that holds what was replaced could mean its old value or its new one."""
    if statement.origin is None or not (replaced := statement.origin.replaced):
        return
    queue, rows = runs.symbolic(), range(1, statement.setup.classes + 1)
    letters = {part for name in names_in(statement.claimed) for part in re.findall(r"_([A-Za-z])", name)}
    names = {
        with_indices(name, dict.fromkeys(letters, row)) for name in names_in(statement.claimed) for row in rows or [0]
    }
    for name in sorted(names - replaced):
        try:
            value = Claim(sp.Symbol(name)).value(queue, queue.parameters.field)
        except Undefined:
            continue
        for stale in sorted(names_in(queue.parameters.field.expression(value)) & replaced):
            raise ModelError(
                f"{stale} was replaced in the expression, so it is not clear what {name} stands for; write it out, "
                f"give the value to derive in values, or, to keep its meaning, {_GIVE_THE_QUEUE}"
            )


def _between_expressions(claim: Any, expression: Expr, deadline: float) -> Verdict:
    """Without a queue there is only algebra: both sides must be in the same symbols, and those stand for themselves."""
    actual = in_plain_symbols(plain(expression))
    names = sorted(names_in(actual))
    *left, claimed = sides_of(claim, (), names)
    refusal = f"this expression does not say which queue it is about, so {{}}; {_GIVE_THE_QUEUE}".format
    if left or actual.has(sp.Sum) or claimed.has(sp.Sum, AppliedUndef):
        raise ModelError(refusal("a sum, a transform or an equation has no meaning"))
    for name in sorted(names_in(claimed) - set(names)):
        raise ModelError(refusal(f"what {shown(name)} stands for is not known"))

    def queue_of(parameters: SymbolicParameters) -> SymbolicQueue:
        """Any values would do. These make a counterexample a stable queue, if the symbols are those of one."""
        queue = queue_in(parameters)
        for name in names:
            if queue.value_of(name) is None:
                queue.shorthands.pop(sp.Symbol(name), None)
                parameters.number(name, "", "0.05", "0.95")
        return queue

    counts = [int(found[1]) for name in names if (found := re.fullmatch(r"(?:lambda|b|m)_([1-9]\d?)(?:_\d+)?", name))]
    runs = Runs(Setup("accumulating", min(max(counts, default=1), MOST_CLASSES)), queue_of)
    statement = Statement(runs.setup, 0, claimed, actual)
    verdict = replace(decide(statement.question, [runs], deadline), classes=())
    rational = (claimed - actual).is_rational_function() or not names
    if verdict.verdict in ("proved", "undecided") or (rational and not any(map(_DEPENDENT.fullmatch, names))):
        example = verdict.counterexample
        return verdict if example is None else replace(verdict, hint=hint(statement, example, [runs]))
    raise ModelError(refusal("the values that its symbols may take are not known"))
