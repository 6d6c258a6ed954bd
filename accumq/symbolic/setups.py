"""What to derive: a discipline or a user's derivation, its options, and the values given."""

import math
import numbers
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction
from typing import Any

from accumq.algebras.base import exact
from accumq.derivations.language import Derivation
from accumq.errors import ModelError, NotExactError
from accumq.model.fields import keyword, number, shown, whole_number
from accumq.model.keys import DISCRETIONS, PREEMPTIONS

MOST_CLASSES = 50
DRIVERS = ("positive", "negative", "brownian", "compound-poisson")
_QUEUE = ("classes", "services", "servers")
#: The options that each discipline takes, beside `values` and `free`.
_OPTIONS = {
    "fcfs": _QUEUE,
    "static": (*_QUEUE, "preemption"),
    "accumulating": (*_QUEUE, "preemption"),
    "mixed": ("classes", "services", "urgent", "discretion"),
    "due-date": _QUEUE,
    "q-policy": ("classes", "services", "first_service"),
    "levy": ("classes", "services"),
    "local-time": ("driver",),
    "first-passage": ("driver",),
}
_CLASSES = {"fcfs": 1, "q-policy": 1, "local-time": 0, "first-passage": 0}


@dataclass(frozen=True, eq=False)
class Setup:
    """For a user's `derivation`, `services` is keyed by input. Otherwise it has an entry for each class."""

    discipline: str
    classes: int = 0
    preemption: str = "none"
    servers: int = 1
    urgent: int = 0
    discretion: str = "proportion"
    driver: str = "positive"
    services: Any = None
    first_service: Any = None
    values: Mapping[str, Any] = field(default_factory=dict)
    free: tuple[str, ...] = ()
    derivation: Derivation | None = None

    def frees(self, name: str) -> bool:
        return name in self.free or name.rstrip("_0123456789") in self.free

    def service(self, row: int) -> Any:
        return self.services[row - 1] if isinstance(self.services, list | tuple) else self.services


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


def _given(values: Any) -> dict[str, Any]:
    if not isinstance(values, Mapping):
        raise ModelError(f'values must map names to numbers, as in {{"b_2": "1/2"}}, not {shown(values)}')
    return {str(name): value for name, value in values.items()}


def checked_setup(source: Any, options: dict[str, Any], values: Any, free: Any) -> Setup:
    options = {key: value for key, value in options.items() if value is not None}
    values, free = _given({} if values is None else values), (free,) if isinstance(free, str) else tuple(map(str, free))
    if isinstance(source, Derivation):
        if unknown := sorted(set(options) - {"classes"}):
            raise ModelError(f"a derivation of your own takes classes and values, not {unknown[0]}")
        classes = whole_number(options.get("classes", 0), "classes", least=0, most=MOST_CLASSES)
        from accumq.symbolic.queues.own import own_setup

        return own_setup(source, classes, values, free)

    discipline = keyword(source, "discipline", (*_OPTIONS, "custom"))
    if discipline == "custom":
        raise NotExactError(
            "the custom discipline has no formulas; derive the discipline that solve() finds it equal to"
        )
    readers: dict[str, Any] = {
        "classes": lambda value: whole_number(value, "classes", most=MOST_CLASSES),
        "preemption": lambda value: keyword(value, "preemption", PREEMPTIONS),
        "servers": lambda value: whole_number(value, "servers", most=200),
        "urgent": lambda value: whole_number(value, "urgent", least=0, most=MOST_CLASSES),
        "discretion": lambda value: keyword(value, "discretion", DISCRETIONS),
        "driver": lambda value: keyword(value, "driver", DRIVERS),
    }
    options = {key: readers[key](value) if key in readers else value for key, value in options.items()}
    for key, value in options.items():
        if key not in _OPTIONS[discipline] and (key, value) not in (("preemption", "none"), ("servers", 1)):
            users = " or ".join(name for name, keys in _OPTIONS.items() if key in keys)
            raise NotExactError(f"the formulas of the {discipline} discipline take no {key}; those of {users} do")
    services = options.get("services")
    listed = len(services) if isinstance(services, list | tuple) else None
    defaults: dict[str, Any] = {"classes": listed or _CLASSES.get(discipline, 2), "urgent": int(discipline == "mixed")}
    exactly = {name: exact_number(value, name) for name, value in values.items()}
    setup = Setup(discipline, **defaults | options, values=exactly, free=free)
    _check_together(setup, listed)
    return setup


def _check_together(setup: Setup, listed: int | None) -> None:
    if listed not in (None, setup.classes):
        raise ModelError(f"services has {listed} entries for {setup.classes} classes; give one each, or one for all")
    if (needed := {"q-policy": 1, "due-date": 2}.get(setup.discipline, setup.classes)) != setup.classes:
        raise NotExactError(f"the {setup.discipline} discipline has formulas for classes = {needed} only")
    if setup.urgent > setup.classes:
        raise ModelError(f"urgent counts classes, so it must be at most {setup.classes}")
    if setup.servers > 1 and (setup.preemption != "none" or setup.services is not None):
        raise NotExactError(
            "several servers have formulas only without preemption and for one exponential service, whose rate is mu; "
            "leave out preemption and services"
        )
    if setup.discipline == "first-passage" and setup.driver == "negative":
        raise NotExactError("first passage is for a process without downward jumps; choose another driver")
