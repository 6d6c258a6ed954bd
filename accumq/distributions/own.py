"""The distribution behind a user's own derivation."""

import copy
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import pairwise
from typing import Any, NamedTuple

import sympy as sp

from accumq._arithmetic import own_arithmetic
from accumq.algebras.precise import PreciseAlgebra
from accumq.algebras.series import Series
from accumq.derivations.language import Derivation, Result, expressions_in, result_names, walk
from accumq.derivations.nodes import Expr
from accumq.derivations.slicing import handing_out, sliced
from accumq.distributions.distribution import Distribution
from accumq.distributions.inverted import Inverted
from accumq.distributions.recipes import Recipe, made_by
from accumq.errors import ModelError, UnstableError
from accumq.inversion.transform import Traits
from accumq.model.fields import items, keyword, number, suggestion, whole_number
from accumq.model.services import Service, as_service
from accumq.transforms.evaluators import Bound, Evaluator
from accumq.transforms.law import Roughness, blend, family
from accumq.transforms.services import service_law

_MOST = 10**6
#: Where a transform is looked at, in units of a typical time. They are no round numbers, at which 0/0 is likely.
ARGUMENTS = (0.0113, 0.117, 1.13, 11.7, 1130.0)


def _services(name: str, value: Any) -> list[Service]:
    several = isinstance(value, Sequence) and not isinstance(value, str)
    return [as_service(service, name) for service in (value if several else [value])]


def _checked(name: str, kind: str, value: Any) -> Any:
    if kind == "family":
        return family([service_law(service) for service in _services(name, value)])
    if kind == "integer":
        return whole_number(value, name, least=0, most=_MOST)
    if kind == "number":
        return number(value, name, signed=True)
    entry = {"integers": "integer", "numbers": "number", "matrix": "numbers"}[kind]
    return [_checked(name, entry, member) for member in items(value, name, most=_MOST)]


def bound_inputs(kinds: Mapping[str, str], values: Mapping[str, Any]) -> dict[str, Any]:
    for name in values:
        if name not in kinds:
            raise ModelError(f"the derivation has no input {name!r}; {suggestion(name, kinds)}")
    return {name: _checked(name, kind, values.get(name)) for name, kind in kinds.items()}


@contextmanager
def reading_its_inputs() -> Iterator[None]:
    """Turn a failed look-up, while a user's derivation runs in Python, into a ModelError."""
    try:
        yield
    except (LookupError, TypeError, NameError) as error:
        raise ModelError(
            f"the derivation reads a name, a row or an entry that it was not given ({error}); "
            "indices count from 1, and every symbol must be declared on the derivation"
        ) from None


def require_result(derivation: Any) -> tuple[str, ...]:
    if not isinstance(derivation, Derivation) or not (names := result_names(derivation)):
        raise ModelError("expected a Derivation with a result; state one with its method result(name, transform)")
    return names


def result_rows(derivation: Derivation, classes: int) -> dict[str, list[int]]:
    """The rows of each result. One that is stated for an index has a row for each class."""
    rows: dict[str, list[int]] = {}
    for result in (statement for statement in walk(derivation.statements) if isinstance(statement, Result)):
        stated = [int(result.row)] if result.row.is_Integer else range(1, classes + 1)
        rows[result.name] = sorted({*rows.get(result.name, ()), *stated})
    return rows


def condition_sides(derivation: Derivation) -> dict[str, Expr]:
    """For each condition, what must be the smaller and the larger side, with the terms of each sign apart."""
    sides: dict[str, Expr] = {}
    for place, condition in enumerate(derivation.conditions):
        terms = sp.Add.make_args(condition.gts - condition.lts)
        offered = -sp.Add(*(term for term in terms if term.could_extract_minus_sign()))
        sides |= {f"offered_{place}_": offered, f"capacity_{place}_": condition.gts - condition.lts + offered}
    return sides


def conditions_of(derivation: Derivation) -> list[tuple[str, bool]]:
    """The text of each condition that the derivation states, and whether it is strict."""
    return [(str(condition), condition.rel_op in "<>") for condition in derivation.conditions]


def stated_load(conditions: Sequence[tuple[str, bool]], value: Callable[[str], Any]) -> float | None:
    """The load, by the conditions that a derivation states. `value` gives a result of `condition_sides`, or None."""
    loads = []
    for place, (condition, is_strict) in enumerate(conditions):
        offered, capacity = value(f"offered_{place}_"), value(f"capacity_{place}_")
        if offered is None or capacity is None:
            continue
        loads.append(load := float(offered / capacity) if capacity > 0 and offered >= 0 else math.nan)
        if offered > capacity or (offered == capacity and is_strict):
            raise UnstableError(
                f"the queue is unstable: it needs {condition}, and the load is {load:.6g} with these values", load
            )
    return max((load for load in loads if not math.isnan(load)), default=None)


def wrong_total(name: str, total: Any, *, short: bool) -> ModelError:
    """An unstable queue's transform may fall `short` of 1, by the chance that the time never ends."""
    message = f"{name} is {total} at s = 0, where the transform of a distribution is 1"
    return UnstableError(f"{message}; is the queue stable?") if short else ModelError(message)


def _falls(values: Sequence[float], slack: float) -> bool:
    return all(later <= earlier + slack for earlier, later in pairwise([1, *values, 0]))


def require_distribution(name: str, moments: Sequence[Any], values: Sequence[Any], slack: Any) -> None:
    """Raise an UnstableError if no distribution has these first `moments` and these `values` of its transform.

    The values are at rising s > 0, and each number may be wrong by the relative `slack`. The formula of an unstable
    queue can have a positive mean and variance. But it has a pole at some s > 0, which shows in the higher moments,
    or in a transform that does not fall from 1 towards 0.
    """
    moments = [1, *moments]
    # The logarithms of a distribution's moments are convex.
    convex = all(a * c >= b * b * (1 - slack) for a, b, c in zip(moments, moments[1:], moments[2:], strict=False))
    if min(moments) < 0 or not convex:
        raise UnstableError(f"{name} has impossible moments, so it is no distribution; is the queue stable?")
    if not _falls(values, float(slack)):
        raise UnstableError(
            f"the transform of {name} does not fall from 1 towards 0, so it is no distribution; is the queue stable?"
        )


class OwnFormulas(NamedTuple):
    """A user's derivation, as far as it takes to solve it with no further SymPy."""

    #: The derivation, and the one for the sides of its conditions. An exported module has the requests for their code.
    whole: Any
    sides: Any
    inputs: Mapping[str, str]
    results: Sequence[str]
    conditions: Sequence[tuple[str, bool]]
    has_delays: bool


def own_formulas(derivation: Derivation) -> OwnFormulas:
    names, sides = require_result(derivation), condition_sides(derivation)
    has_delays = any(e.has(sp.exp) for e in expressions_in(derivation))
    of_sides = sliced(handing_out(derivation, sides), *sides) if sides else None
    return OwnFormulas(derivation, of_sides, derivation.inputs, names, conditions_of(derivation), has_delays)


def load_of(formulas: OwnFormulas, inputs: Mapping[str, Any]) -> float | None:
    """The load with these inputs, if the derivation states a condition. It raises if they do not meet it."""
    if not formulas.conditions:
        return None
    bound = Bound(formulas.sides, bound_inputs(formulas.inputs, inputs))
    algebra = bound.series_algebra(2)
    with algebra.field.context(), reading_its_inputs():
        try:
            results = bound.results(algebra, algebra.number(0))
        except ArithmeticError:
            raise UnstableError("the queue is unstable: its condition divides by zero with these values") from None
        return stated_load(formulas.conditions, lambda name: results[name][1])


def _value_at_zero(bound: Bound, result: str, row: int) -> float:
    """The transform at s = 0.

    A run in Python comes before any kernel, because it checks every index and a kernel checks none.
    """
    algebra = bound.series_algebra(6)
    try:
        with algebra.field.context(), reading_its_inputs():
            value = bound.results(algebra, algebra.variable(6), row, row)[result][row]
            return 1 - float(value.split()[0] if isinstance(value, Series) else value)
    except ArithmeticError as error:
        raise ModelError(f"{result} has no expansion at s = 0: {error}") from None


def transform_values(
    transform: Callable[[Any, Any], Any], scale: float, arguments: Sequence[float] = ARGUMENTS
) -> list[float]:
    """The transform at a few s > 0. A point where it cannot be computed says nothing."""
    algebra, values = PreciseAlgebra(30), []
    for s in arguments:
        with suppress(ArithmeticError):
            values.append(float(transform(algebra, algebra.number(s / scale)).real))
    return values


def last_word(bound: Bound, result: str, row: int, scale: float, rough: list[float]) -> list[float]:
    """The transform at the `ARGUMENTS` by mpmath, since the kernel's `rough` values may have lost their digits.

    An exported module has no mpmath, and its stand-in returns `rough`.
    """
    return transform_values(lambda algebra, s: 1 - bound.results(algebra, s, row, row)[result][row], scale)


def solved(formulas: OwnFormulas, result: str | None, row: int, inputs: Mapping[str, Any]) -> Inverted:
    names = formulas.results
    result = names[0] if result is None and len(names) == 1 else keyword(result, "result", names)
    values = bound_inputs(formulas.inputs, inputs)
    load_of(formulas, inputs)
    families = [value for value in values.values() if isinstance(value, Evaluator)]
    bound = Bound(formulas.whole, values, passes=10 * max([1, *(f.rows for f in families)]))
    if abs((total := _value_at_zero(bound, result, row)) - 1) > 1e-12:
        raise wrong_total(result, f"{total:.12g}", short=0 <= total < 1)
    laws = [law for f in families for law in f.laws]
    moments = [float(moment) for moment in bound.moments(result, row, row, row, 4)]
    require_distribution(result, moments, [], 1e-9)
    scale = min([law.mean for law in laws] or [m for m in moments[:1] if m] or [1.0])
    roughness = blend([Roughness(kinked=formulas.has_delays), *(law.roughness for law in laws)])
    condition = 10 * (1 + sum(moments[:1]) / scale)
    found = Inverted.of(bound, result, Traits(scale, condition, roughness, removable=True, own=True), row)
    if not _falls(rough := found.lst([s / scale for s in ARGUMENTS]).real.tolist(), 1e-9):
        require_distribution(result, [], last_word(bound, result, row, scale, rough), 1e-9)
    return found


def plain_inputs(kinds: Mapping[str, str], inputs: Mapping[str, Any]) -> dict[str, Any]:
    """Checked copies, with a list of service types for each family."""
    values = bound_inputs(kinds, inputs)
    return values | {name: _services(name, inputs[name]) for name, kind in kinds.items() if kind == "family"}


@own_arithmetic
def distribution(derivation: Derivation, result: str | None = None, /, *, row: int = 1, **inputs: Any) -> Distribution:
    """The distribution of a result of your own derivation, given a value for each of its inputs.

    A service input takes a service type or its table, and a family a list of them. `result` may be left out
    if there is only one.
    """
    found = solved(own_formulas(derivation), result, row, inputs)
    # The caller may go on to change the derivation, or a list that it gave.
    given = plain_inputs(derivation.inputs, inputs)
    return made_by(found, Recipe(distribution, copy.deepcopy(derivation), result, row=row, **given))
