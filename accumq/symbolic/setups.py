"""What to derive: a discipline or a user's derivation, its options, and the values given."""

import copy
import math
import numbers
import re
from collections.abc import Iterable, Mapping
from decimal import Decimal
from fractions import Fraction
from typing import Any

from accumq.algebras.base import exact
from accumq.derivations.language import Derivation, result_names
from accumq.disciplines.common.discipline import Discipline, discipline_named
from accumq.disciplines.common.setup import Setup  # pickles of release 0.1 look for it here
from accumq.errors import ModelError, NotExactError
from accumq.model.disciplines import DISCIPLINES
from accumq.model.fields import items, keyword, number, shown, whole_number
from accumq.model.keys import DISCRETIONS, PREEMPTIONS
from accumq.symbolic.subjects import EVERY_COUNT

MOST_CLASSES = 50
DRIVERS = ("positive", "negative", "brownian", "compound-poisson")
#: First passage is no discipline of a model, but has formulas as if it were.
_DERIVABLE = (*DISCIPLINES, "first-passage")


def exact_number(value: Any, key: str) -> Any:
    """A Fraction from a number or from text such as 1/3. A float is the decimal that was typed."""
    if isinstance(value, str) and (parts := re.fullmatch(r"([^/]{1,400})/([^/]{1,400})", value)):
        above, below = (exact_number(part, key) for part in parts.groups())
        if not below or math.inf in (above, below):
            raise ModelError(f"{key} = {shown(value)} is not a fraction of two numbers")
        return above / below
    rounded = number(value, key, signed=True, most=math.inf)
    if rounded == -math.inf:
        raise ModelError(f"{key} must not be -inf")
    if rounded == math.inf:
        return rounded
    if isinstance(value, numbers.Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    if rounded and isinstance(value, str | Decimal) and re.fullmatch(r"[-+.\deE]{1,400}", str(value).strip()):
        return Fraction(str(value))
    if getattr(value, "is_irrational", False):
        raise ModelError(f"{key} = {shown(value)} is not rational; leave it a symbol, and substitute afterwards")
    return exact(rounded)


def class_count(value: Any) -> Any:
    is_every = isinstance(value, str) and value.strip().upper() == EVERY_COUNT
    return EVERY_COUNT if is_every else whole_number(value, "classes", most=MOST_CLASSES)


def _given(values: Any) -> dict[str, Any]:
    if not isinstance(values, Mapping):
        raise ModelError(f'values must map names to numbers, as in {{"b_2": "1/2"}}, not {shown(values)}')
    return {str(name): value for name, value in values.items()}


def _freed(free: Any) -> tuple[str, ...]:
    if not isinstance(free, Iterable):
        raise ModelError(f'free must list names of parameters, as in ["nu"], not {shown(free)}')
    return (free,) if isinstance(free, str) else tuple(map(str, free))


def checked_setup(source: Any, options: dict[str, Any], values: Any, free: Any) -> Setup:
    options = {key: value for key, value in options.items() if value is not None}
    values, free = _given({} if values is None else values), _freed(() if free is None else free)
    if isinstance(source, Derivation):
        if unknown := sorted(set(options) - {"classes"}):
            raise ModelError(f"a derivation of your own takes classes and values, not {unknown[0]}")
        classes = whole_number(options.get("classes", 0), "classes", least=0, most=MOST_CLASSES)
        return _own_setup(source, classes, values, free)
    discipline = discipline_named(keyword(source, "discipline", _DERIVABLE))
    if discipline.options is None:
        raise discipline.no_formulas()
    readers: dict[str, Any] = {
        "classes": class_count,
        "preemption": lambda value: keyword(value, "preemption", PREEMPTIONS),
        "servers": lambda value: whole_number(value, "servers", most=200),
        "urgent": lambda value: whole_number(value, "urgent", least=0, most=MOST_CLASSES),
        "discretion": lambda value: keyword(value, "discretion", DISCRETIONS),
        "driver": lambda value: keyword(value, "driver", DRIVERS),
    }
    options = {key: readers[key](value) if key in readers else value for key, value in options.items()}
    for key, value in options.items():
        if key not in discipline.options and (key, value) not in (("preemption", "none"), ("servers", 1)):
            users = " or ".join(name for name in _DERIVABLE if key in (discipline_named(name).options or ()))
            raise NotExactError(f"the formulas of the {discipline.name} discipline take no {key}; those of {users} do")
    services = options.get("services")
    listed = len(services) if isinstance(services, list | tuple) else None
    defaults: dict[str, Any] = {
        "classes": listed or discipline.default_classes,
        "urgent": int("urgent" in discipline.options),
    }
    exactly = {name: exact_number(value, name) for name, value in values.items()}
    setup = Setup(discipline.name, **defaults | options, values=exactly, free=free)
    _check_together(setup, discipline, listed)
    return setup


def _check_together(setup: Setup, discipline: Discipline, listed: int | None) -> None:
    if setup.classes == EVERY_COUNT:
        _check_every_count(setup, discipline, listed)
        return
    if listed not in (None, setup.classes):
        raise ModelError(f"services has {listed} entries for {setup.classes} classes; give one each, or one for all")
    if discipline.fixed_classes and (needed := discipline.default_classes) != setup.classes:
        raise NotExactError(f"the {setup.discipline} discipline has formulas for classes = {needed} only")
    if setup.urgent > setup.classes:
        raise ModelError(f"urgent counts classes, so it must be at most {setup.classes}")
    if setup.servers > 1 and (setup.preemption != "none" or setup.services is not None):
        raise NotExactError(
            "several servers have formulas only without preemption and for one exponential service, whose rate is mu; "
            "leave out preemption and services"
        )


def _check_every_count(setup: Setup, discipline: Discipline, listed: int | None) -> None:
    if setup.preemption not in discipline.preemptions_for_every_count:
        rule = "" if setup.preemption == "none" else f" with the {setup.preemption} rule"
        raise NotExactError(
            f"the {discipline.name} discipline{rule} has no formulas for every N; give a number of classes"
        )
    if setup.servers > 1 or setup.values or setup.free or listed is not None:
        raise NotExactError(
            "formulas for every N are for one server and one kind of service, with every parameter a symbol; "
            "give a number of classes, or leave out servers, values, free and a list of services"
        )


def _own_setup(derivation: Derivation, classes: int, given: dict[str, Any], free: tuple[str, ...]) -> Setup:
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
    frozen = derivation.rewritten(copy.deepcopy(derivation.statements))
    frozen.inputs = dict(derivation.inputs)
    return Setup("own", classes, services=fixed, values=exactly, free=free, derivation=frozen)
