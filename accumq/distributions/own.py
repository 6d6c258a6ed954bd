"""The distribution behind a user's own derivation."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import sympy as sp

from accumq._arithmetic import own_arithmetic
from accumq.algebras.series import Series
from accumq.derivations.language import Derivation, expressions_in, result_names
from accumq.distributions.distribution import Distribution
from accumq.distributions.inverted import Inverted
from accumq.distributions.recipes import Recipe, made_by
from accumq.errors import ModelError
from accumq.inversion.transform import Traits
from accumq.model.fields import items, keyword, number, suggestion, whole_number
from accumq.model.services import Service, as_service
from accumq.transforms.evaluators import Bound, Evaluator
from accumq.transforms.law import Roughness, blend, family
from accumq.transforms.services import service_law

_MOST = 10**6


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


def bound_inputs(derivation: Derivation, values: Mapping[str, Any]) -> dict[str, Any]:
    for name in values:
        if name not in derivation.inputs:
            raise ModelError(f"the derivation has no input {name!r}; {suggestion(name, derivation.inputs)}")
    return {name: _checked(name, kind, values.get(name)) for name, kind in derivation.inputs.items()}


@contextmanager
def reading_its_inputs() -> Iterator[None]:
    """Around a run of a user's derivation in Python."""
    try:
        yield
    except (LookupError, TypeError, NameError) as error:
        raise ModelError(
            f"the derivation reads a name, a row or an entry that it was not given ({error}); "
            "indices count from 1, and every symbol must be declared on the derivation"
        ) from None


def _value_at_zero(bound: Bound, result: str, row: int) -> float:
    """A run in Python comes before any kernel, because it checks every index and a kernel checks none."""
    algebra = bound.series_algebra(6)
    try:
        with algebra.field.context(), reading_its_inputs():
            value = bound.results(algebra, algebra.variable(6), row, row)[result][row]
            return 1 - float(value.split()[0] if isinstance(value, Series) else value)
    except ArithmeticError as error:
        raise ModelError(f"{result} has no expansion at s = 0: {error}") from None


@own_arithmetic
def distribution(derivation: Derivation, result: str | None = None, /, *, row: int = 1, **inputs: Any) -> Distribution:
    """The distribution of a result of your own derivation, given a value for each of its inputs.

    A service input takes a service type or its table, and a family a list of them. `result` may be left out
    if there is only one.
    """
    if not isinstance(derivation, Derivation) or not (names := result_names(derivation)):
        raise ModelError("expected a Derivation with a result; state one with its method result(name, transform)")
    result = (
        result
        if result in names
        else names[0]
        if result is None and len(names) == 1
        else keyword(result, "result", names)
    )
    values = bound_inputs(derivation, inputs)
    families = [value for value in values.values() if isinstance(value, Evaluator)]
    bound = Bound(derivation, values, passes=10 * max([1, *(f.rows for f in families)]))
    if abs((total := _value_at_zero(bound, result, row)) - 1) > 1e-12:
        raise ModelError(f"{result} is {total:.12g} at s = 0, where the transform of a distribution is 1")
    laws = [law for f in families for law in f.laws]
    moments = [float(moment) for moment in bound.moments(result, row, row, row, 2)]
    if min(moments, default=0) < 0:
        raise ModelError(
            f"{result} has a negative moment, so it is no distribution; is the queue stable with these values?"
        )
    scale = min([law.mean for law in laws] or [m for m in moments[:1] if m] or [1.0])
    delays = any(e.has(sp.exp) for e in expressions_in(derivation))
    roughness = blend([Roughness(kinked=delays), *(law.roughness for law in laws)])
    condition = 10 * (1 + sum(moments[:1]) / scale)
    found = Inverted.of(bound, result, Traits(scale, condition, roughness, removable=True, own=True), row)
    # The caller may go on to change the derivation, or a list that it gave.
    given = {name: _services(name, inputs[name]) if isinstance(v, Evaluator) else v for name, v in values.items()}
    return made_by(found, Recipe(distribution, copy.deepcopy(derivation), result, row=row, **given))
