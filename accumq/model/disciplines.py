"""Which keys each discipline takes, and the checks that span the classes of a model."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

from accumq.errors import ModelError
from accumq.model.classes import CustomerClass
from accumq.model.fields import as_seen, shown, within
from accumq.model.keys import DISCRETIONS, ModelKeys
from accumq.model.periods import check_periods


@dataclass(frozen=True)
class Keys:
    """The keys that a discipline takes: those of the model, and those that a class must or may have."""

    model: tuple[str, ...] = ()
    required: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()
    #: Raises a ModelError where keys that are each sound do not fit one another.
    check: Callable[[ModelKeys], None] | None = None
    #: A value of `preemption` that says only what the discipline does anyway.
    implied_preemption: str | None = None

    @property
    def of_class(self) -> tuple[str, ...]:
        """All that a class may have. Wherever there are customers, they may leave."""
        return "name", "target", *self.required, *self.optional, *["patience"] * ("service" in self.required)


def _check_driver(model: ModelKeys) -> None:
    if model.driver is None:
        raise ModelError('driver is missing; add it, as in driver = { type = "brownian", drift = 0.5, sigma = 1 }')


def _check_q_policy(model: ModelKeys) -> None:
    if len(model.classes) != 1:
        raise ModelError(f"the q-policy discipline takes one class, not {len(model.classes)}")
    if (model.q is None) == (model.threshold_rate is None):
        raise ModelError("the q-policy discipline takes either q or threshold_rate; give exactly one")
    rate = model.classes[0].priority_rate
    with within(model.classes[0].title):
        if model.threshold_rate is None and rate is not None:
            raise ModelError("priority_rate would be ignored with q; remove it, or give threshold_rate for q")
        if model.threshold_rate is not None and (not rate or rate < model.threshold_rate):
            raise ModelError(f"priority_rate must be above 0 and at least threshold_rate ({model.threshold_rate:g})")


def _check_mixed(model: ModelKeys) -> None:
    classes = model.classes
    for above, below in pairwise(classes):
        if below.urgent and not above.urgent:
            raise ModelError(f"{below.title} is urgent, so list it before {above.title}")
    groups = [customer.group for customer in classes]
    if any(groups):
        if None in groups:
            raise ModelError(
                f"{classes[groups.index(None)].title}: group is missing; give every class a group, or none"
            )
        if len(set(groups)) != 1 + sum(above != below for above, below in pairwise(groups)):
            raise ModelError("the classes of one group must be listed next to each other")
        if model.preemption_distance is not None:
            raise ModelError("preemption_distance and group both say who interrupts whom; keep one")
    if model.group_thresholds is not None and len(model.group_thresholds) != len(set(groups)) - 1:
        raise ModelError(
            f"group_thresholds needs {len(set(groups)) - 1} value(s), not {len(model.group_thresholds)}: "
            "one for classes in adjacent groups, one for those two groups apart, and so on"
        )
    if model.discretion is None and (model.group_thresholds or any(customer.thresholds for customer in classes)):
        raise ModelError(f"discretion is missing; say what the thresholds mean: {', '.join(DISCRETIONS)}")
    for position, customer in enumerate(classes):
        with within(customer.title):
            if customer.urgent and customer.priority_rate is not None:
                raise ModelError("priority_rate would be ignored for an urgent class; remove it")
            if not customer.urgent and customer.priority_rate is None:
                raise ModelError("priority_rate is missing; add it, or mark the class urgent = true")
            _check_thresholds(model, position)


def _check_thresholds(model: ModelKeys, position: int) -> None:
    given = model.classes[position].thresholds
    above = sum(bool(customer.urgent) for customer in model.classes[:position])
    if given is not None and len(given) != above:
        raise ModelError(f"thresholds needs {above} value(s), one for each urgent class above, not {len(given)}")
    row = thresholds(model, position)
    if model.discretion == "proportion" and max(row, default=0) > 1:
        raise ModelError(f"thresholds are proportions here, so they must be from 0 to 1, not {max(row):g}")
    if list(row) != sorted(row, reverse=model.discretion != "tail-end"):
        raise ModelError(
            f"thresholds {list(row)} are out of order: a higher class must interrupt whenever a lower one may, "
            f"so they must not {'fall' if model.discretion == 'tail-end' else 'rise'} along the list"
        )


def thresholds(model: ModelKeys, position: int) -> tuple[float, ...]:
    """The threshold of the class at `position` against each urgent class above it, highest first."""
    never, always = DISCRETIONS[model.discretion or "proportion"]
    customer = model.classes[position]
    urgent = [i for i in range(position) if model.classes[i].urgent]
    if customer.thresholds is not None:
        row = list(customer.thresholds)
    elif customer.group is not None:
        order = {group: rank for rank, group in enumerate(dict.fromkeys(c.group for c in model.classes))}
        by_distance = (never, *(model.group_thresholds or [always] * len(order)))
        row = [by_distance[order[customer.group] - order[model.classes[i].group]] for i in urgent]
    else:
        row = [always if position - i >= (model.preemption_distance or 1) else never for i in urgent]
    return tuple(always if model.discretion == "proportion" and math.isinf(value) else value for value in row)


_CUSTOMERS = ("arrival_rate", "service")
_SERVERS = ("servers", "server_speeds", "dispatch", "periods")
_PREEMPTIVE = (*_SERVERS, "preemption")
SERVERS_TWICE = "servers and server_speeds both say how many servers there are; keep one"
DISCIPLINES = {
    "fcfs": Keys(_SERVERS, _CUSTOMERS),
    "lcfs": Keys(_SERVERS, _CUSTOMERS),
    "static": Keys(_PREEMPTIVE, _CUSTOMERS, ("restart_probability",)),
    "accumulating": Keys(_PREEMPTIVE, (*_CUSTOMERS, "priority_rate"), ("delay", "restart_probability")),
    "mixed": Keys(
        (*_SERVERS, "discretion", "preemption_distance", "group_thresholds"),
        _CUSTOMERS,
        ("urgent", "priority_rate", "thresholds", "group"),
        _check_mixed,
        implied_preemption="resume",
    ),
    "due-date": Keys(_PREEMPTIVE, (*_CUSTOMERS, "due"), ("restart_probability",)),
    "custom": Keys(_PREEMPTIVE, (*_CUSTOMERS, "priority"), ("restart_probability", "constants")),
    "q-policy": Keys(
        ("q", "threshold_rate", "closedown", "first_service"), _CUSTOMERS, ("priority_rate",), _check_q_policy
    ),
    "levy": Keys((), ("priority_rate", "input")),
    "local-time": Keys(("driver",), check=_check_driver),
}


def neutral_keys(discipline: str) -> dict[str, object]:
    """Values for the discipline's own class keys that treat all classes alike."""
    neutral = {"priority_rate": 1.0, "due": 0.0, "priority": "w"}
    keys = DISCIPLINES[discipline]
    # A class that may be urgent, and is not, needs a rate too.
    return {
        key: neutral[key]
        for key in (*keys.required, *["priority_rate"] * ("urgent" in keys.optional))
        if key in neutral
    }


def check(model: ModelKeys) -> None:
    """Raise ModelError unless the model's keys fit its discipline and one another."""
    keys = DISCIPLINES[model.discipline]
    for key, value in vars(model).items():
        unset = value is None or (key, value) in (("servers", 1), ("preemption", "none"), ("periods", ()))
        if not unset and key not in ("discipline", "classes", "time_unit", "warnings", *keys.model):
            raise _ignored(key, model.discipline, [name for name, other in DISCIPLINES.items() if key in other.model])
    if model.classes and not keys.required:
        raise ModelError(f"the {model.discipline} discipline has a driver and no classes; remove the classes")
    if keys.required and not model.classes:
        raise ModelError("classes is missing; add at least one [[classes]] table")
    names: set[str] = set()
    for customer in model.classes:
        if as_seen(customer.name) in names:
            raise ModelError(f"duplicate class name {shown(customer.name)}; give each class a name of its own")
        names.add(as_seen(customer.name))
        with within(customer.title):
            _check_class_keys(customer, model, keys)
    if model.server_speeds and model.servers != 1:
        raise ModelError(SERVERS_TWICE)
    check_periods(model.periods, model.classes, has_speeds=bool(model.server_speeds))
    if keys.check is not None:
        keys.check(model)


def _ignored(key: str, discipline: str, users: list[str]) -> ModelError:
    return ModelError(
        f"the {discipline} discipline would ignore {key}; remove it, or use the discipline {' or '.join(users)}"
    )


def _check_class_keys(customer: CustomerClass, model: ModelKeys, keys: Keys) -> None:
    allowed = keys.of_class
    for key, value in vars(customer).items():
        if value is None:
            if key in keys.required:
                raise ModelError(f"{key} is missing; the {model.discipline} discipline needs it")
        elif key not in allowed:
            users = [name for name, other in DISCIPLINES.items() if key in other.of_class]
            raise _ignored(key, model.discipline, users)
    if customer.restart_probability is not None and not model.preemption.startswith("repeat"):
        raise ModelError(
            f"restart_probability would be ignored with preemption = {model.preemption!r}; "
            "remove it, or set preemption to repeat-different or repeat-identical"
        )
