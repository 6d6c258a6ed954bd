"""The value of a formula in any arithmetic. Its symbols are matched by name."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from decimal import Decimal, Overflow
from fractions import Fraction

import sympy as sp
from sympy.core.function import AppliedUndef

from accumq.algebras.base import Algebra, Value
from accumq.algebras.moments import at_zero
from accumq.derivations.language import sum_parts
from accumq.derivations.nodes import Expr
from accumq.errors import ModelError, NotExactError
from accumq.model.fields import shown
from accumq.symbolic.deadline import require_time
from accumq.symbolic.field import Power
from accumq.symbolic.queue import SymbolicQueue
from accumq.symbolic.vocabulary import advice_on, defined_as, subject_named, value_named

#: An index within a name, as the k + 1 of b_kplus1.
INDEX = re.compile(r"([A-Za-z]+?)(?:(plus|minus)(\d+))?")
#: The exponential of a number with more digits than this before its point is out of any arithmetic's range.
_MOST_DECADES = 15
_MOST_TERMS = 10_000


class Undefined(Exception):
    """A claim has no real value at this point."""


class UnknownName(Undefined, ModelError):
    """The queue has no such name. At equal rates some are missing that it has otherwise."""


class NoSuchClass(UnknownName):
    """The name is right, but the queue has no such class, or that class no such quantity."""


@dataclass
class Sizes:
    """Sizes of rounded numbers, in decades: the widest gap between two terms of a sum, and the largest number met."""

    spread: int = 0
    largest: int = 0


_watched: ContextVar[Sizes | None] = ContextVar("watched", default=None)


@contextmanager
def watching_sizes() -> Iterator[Sizes]:
    token = _watched.set(sizes := Sizes())
    try:
        yield sizes
    finally:
        _watched.reset(token)


def _decade(x: Value) -> int | None:
    """The order of magnitude of a rounded number other than 0."""
    if isinstance(x, Decimal):
        return x.adjusted() if x else None
    return int(x.context.mag(x) * math.log10(2)) if hasattr(x, "context") and x and x.context.isfinite(x) else None


def _total(algebra: Algebra, terms: list[Value]) -> Value:
    if (sizes := _watched.get()) and (decades := [size for term in terms if (size := _decade(term)) is not None]):
        sizes.spread = max(sizes.spread, max(decades) - min(decades))
    return algebra.total(terms)


def _bounded(exponent: Value) -> Value:
    if (_decade(exponent) or 0) > _MOST_DECADES:
        raise OverflowError("a power is too large")
    return exponent


def evaluated(expression: Expr, algebra: Algebra, leaf: Callable[[Expr, Callable[[Expr], Value]], Value]) -> Value:
    """Arithmetic, exp and log. `leaf` gives all else, and gets the means to evaluate its arguments."""
    known: dict[Expr, Value] = {}
    sizes = _watched.get()
    operations: dict[type, Callable[..., Value]] = {
        sp.Add: lambda *terms: _total(algebra, list(terms)),
        sp.Mul: lambda *factors: math.prod(factors),
        sp.exp: lambda x: algebra.exp(_bounded(x)),
        sp.log: algebra.log,
    } | dict.fromkeys((sp.Pow, Power), lambda x, exponent: algebra.power(x, _bounded(exponent)))

    def value(node: Expr) -> Value:
        if node.is_Rational or node.is_Float:
            number = algebra.number(Fraction(node.p, node.q) if node.is_Rational else Fraction(str(node)))
            if sizes and node.is_Rational and (decade := _decade(number)) is not None:
                sizes.spread = max(sizes.spread, min(abs(node.p), node.q).bit_length() * 3 // 10)  # as in 1 + 1e-60
                sizes.largest = max(sizes.largest, decade)
            return number
        if node in (sp.pi, sp.E):
            return algebra.pi if node is sp.pi else algebra.exp(algebra.number(1))
        if node in (sp.oo, -sp.oo, sp.zoo, sp.nan, sp.I):
            raise Undefined
        if node not in known:
            require_time()
            if (function := operations.get(node.func)) is None:
                known[node] = algebra.number(leaf(node, value))
            else:
                arguments = [value(argument) for argument in node.args]
                if node.is_Pow and node.exp.is_Integer:
                    arguments[1] = int(node.exp)
                try:
                    known[node] = function(*arguments)
                except (OverflowError, Overflow):
                    raise OverflowError("a power is too large") from None
                except (ArithmeticError, ValueError):
                    raise Undefined from None
            if sizes:
                sizes.largest = max(sizes.largest, _decade(known[node]) or 0)
        return known[node]

    return value(expression)


def index_in(part: str, indices: Mapping[str, Value]) -> Value | None:
    """What a part of a name, such as j or kplus1, stands for if it is an index."""
    if not (found := INDEX.fullmatch(part)) or found[1] not in indices:
        return None
    return indices[found[1]] + (-1 if found[2] == "minus" else 1) * int(found[3] or 0)


def with_indices(name: str, indices: Mapping[str, int]) -> str:
    """m_j_2 as m_3_2."""
    head, *parts = name.split("_")
    return "_".join([head, *(part if (index := index_in(part, indices)) is None else str(index) for part in parts)])


class Claim:
    """An expression in the names of a queue. Inside a sum, and for k and N, a name may hold an index: lambda_j."""

    def __init__(self, expression: Expr) -> None:
        self.expression = expression

    def value(
        self,
        queue: SymbolicQueue,
        algebra: Algebra,
        s: Value = None,
        given: Mapping[Expr, Value] | None = None,
        indices: Mapping[str, int] | None = None,
    ) -> Value:
        """`s` is the argument of a transform, and `given` has values for symbols that the queue does not know."""
        if self.expression is sp.oo:
            return math.inf
        bound = indices or {}

        def leaf(node: Expr, value: Callable[[Expr], Value]) -> Value:
            if isinstance(node, sp.Sum):
                term, index, low, high = sum_parts(node)
                steps = range(_whole(low, bound), _whole(high, bound) + 1)
                if steps.stop - steps.start > _MOST_TERMS:
                    raise ModelError(f"a sum may have at most {_MOST_TERMS:,} terms")
                terms = [Claim(term).value(queue, algebra, s, given, {**bound, index.name: i}) for i in steps]
                return _total(algebra, terms)
            if isinstance(node, AppliedUndef):
                return _called(queue, algebra, node.name, bound, value(node.args[0]))
            if not node.is_Symbol:
                raise ModelError(
                    f"a claim may use arithmetic, powers, exp, log, sqrt and sum, but not {type(node).__name__}"
                )
            if given and node in given:
                return given[node]
            if s is not None and node.name == str(queue.argument):
                return s
            if node.name in bound:
                return bound[node.name]
            name = node.name if node.name in queue.parameters.known else with_indices(node.name, bound)
            definition = defined_as(queue, name)
            found = value_named(queue, name, algebra, s) if definition is None else value(definition)
            if found is None:
                raise _unknown(queue, "name", name)
            if name not in queue.parameters.known:
                queue.used[name] = found
            if found == math.inf:
                advice = f"{name} is infinite here, so the claim has no value; leave the service general"
                raise Undefined if queue.parameters.diverges else NotExactError(advice)
            return found

        return evaluated(self.expression, algebra, leaf)


def _whole(limit: Expr, indices: Mapping[str, int]) -> int:
    value = limit.xreplace({sp.Symbol(name): sp.Integer(index) for name, index in indices.items()})
    if not value.is_Integer:
        raise ModelError(f"the limits of a sum must be whole numbers, as 1, k - 1 or N are, not {shown(limit)}")
    return int(value)


def _unknown(queue: SymbolicQueue, kind: str, name: str) -> UnknownName:
    message, count = f"the claim has the unknown {kind} {shown(name)}; {advice_on(queue, name)}", queue.setup.classes
    if row := re.search(r"(?<=_)-?\d+(?=_|$)", name):
        of_last = name[: row.start()] + str(count) + name[row.end() :]
        if not 1 <= int(row[0]) <= count or subject_named(queue, of_last):
            return NoSuchClass(message)
    return UnknownName(message)


def _called(queue: SymbolicQueue, algebra: Algebra, written: str, indices: Mapping[str, int], x: Value) -> Value:
    """In a claim about a moment, a transform is expanded about its argument, as the derivation would expand it."""
    if (function := queue.functions.get(name := with_indices(written, indices))) is None:
        raise _unknown(queue, "function", name)
    if algebra is not queue.parameters.field:
        return function(algebra, x)
    series = queue.parameters.series
    try:
        value = function(series, series.variable(2, x))
    except ZeroDivisionError:
        raise Undefined from None
    if getattr(value, "order", 1) < 1:
        raise Undefined
    return at_zero(value)
