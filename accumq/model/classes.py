"""A class of customers, and the target for its wait."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from accumq.errors import ModelError
from accumq.model import expressions
from accumq.model.constants import Constants
from accumq.model.fields import flag, items, label, number, probability, shown, within
from accumq.model.processes import Input, as_input
from accumq.model.record import Record, build
from accumq.model.services import Service, as_service

MAX_CLASSES = 1000


@dataclass(frozen=True)
class Target(Record):
    """At least `fraction` of the class should start service within `within`, and at most `abandonment` leave.

    A target may limit the share who leave and nothing else. Its `within` and `fraction` are then 0.
    """

    within: float = None  # type: ignore[assignment]
    fraction: float = None  # type: ignore[assignment]
    abandonment: float | None = None

    def __post_init__(self) -> None:
        self._read_optional({"abandonment": lambda value: probability(value, "abandonment")})
        if self.abandonment is not None and self.within is None and self.fraction is None:
            self._set(within=0.0, fraction=0.0)
        self._set(within=number(self.within, "within"), fraction=probability(self.fraction, "fraction"))

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() if limits_wait(self) else {"abandonment": self.abandonment}


def limits_wait(target: Target | None) -> bool:
    """Whether there is a target, and it is for more than the share who leave."""
    return target is not None and (target.abandonment is None or bool(target.within or target.fraction))


def as_thresholds(values: Any, key: str) -> tuple[float, ...]:
    return tuple(number(value, key, most=math.inf) for value in items(values, key, most=MAX_CLASSES))


def _as_target(value: Any) -> Target:
    with within("target"):
        if not isinstance(value, Mapping | Target):
            raise ModelError(f"expected a table such as {{ within = 60, fraction = 0.85 }}, not {shown(value)}")
        return build(Target, value)


_READERS: dict[str, Callable[[Any], object]] = {
    "arrival_rate": lambda value: number(value, "arrival_rate"),
    "service": as_service,
    "priority_rate": lambda value: number(value, "priority_rate", most=1e300),
    "delay": lambda value: number(value, "delay", most=math.inf),
    "due": lambda value: number(value, "due", most=math.inf),
    "restart_probability": lambda value: probability(value, "restart_probability"),
    "urgent": lambda value: flag(value, "urgent"),
    "thresholds": lambda value: as_thresholds(value, "thresholds"),
    "group": lambda value: label(value, "group"),
    "input": as_input,
    "target": _as_target,
    "constants": lambda value: Constants(value) or None,
    "patience": lambda value: as_service(value, "patience"),
}


@dataclass(frozen=True)
class CustomerClass(Record):
    """One class of customers. Which of the optional fields it needs depends on the model's discipline."""

    name: str
    arrival_rate: float | None = None
    service: Service | None = None
    priority_rate: float | None = None
    target: Target | None = None
    delay: float | None = None
    due: float | None = None
    priority: str | None = None
    restart_probability: float | None = None
    urgent: bool | None = None
    thresholds: tuple[float, ...] | None = None
    group: str | None = None
    input: Input | None = None
    constants: Mapping[str, float] | None = None
    patience: Service | None = None

    def __post_init__(self) -> None:
        self._set(name=label(self.name, "a class's name"))
        with within(self.title):
            self._read_optional(_READERS)
            if self.priority is not None:
                names = ["w", *(self.constants or ())]
                self._set(priority=expressions.checked(self.priority, "priority", names, expressions.REAL))
                priority_formula(self)  # the numbers may make it unsound
            if self.target and self.target.abandonment is not None and self.patience is None:
                raise ModelError("the target limits the share who leave, but nobody does; add a patience to the class")

    @property
    def title(self) -> str:
        """How messages name this class."""
        return f"class {shown(self.name)}"

    @property
    def load(self) -> float:
        """The mean work that arrives per unit time, without any that restarts waste."""
        if self.input is not None:
            return self.input.load
        return self.arrival_rate * self.service.mean if self.arrival_rate and self.service else 0.0


def priority_formula(customer: CustomerClass) -> str:
    """A class's priority as a formula in w alone, with its constants filled in."""
    text = customer.priority or ""
    return customer.constants.put_into(text) if isinstance(customer.constants, Constants) else text
