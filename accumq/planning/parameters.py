"""Names for a model's numbers, such as "urgent.priority_rate", and models with those numbers changed."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from accumq.errors import ModelError
from accumq.model import disciplines, services
from accumq.model.classes import CustomerClass
from accumq.model.durations import Path, holds_times
from accumq.model.fields import as_seen, keyword, number, shown, spelling, suggestion, within
from accumq.model.queue import Model
from accumq.model.record import Record
from accumq.model.units import unit_named, without_units
from accumq.planning.own import SweptDerivation

MODEL_KEYS = (
    "volume", "servers", "discipline", "preemption", "discretion", "preemption_distance", "q", "threshold_rate",
    "closedown", "first_service", "driver", "dispatch",
)  # fmt: skip
CLASS_KEYS = (
    "priority_rate", "arrival_rate", "service", "target", "delay", "due", "restart_probability", "thresholds",
    "priority", "input", "constants", "patience",
)  # fmt: skip
TEXT_KEYS = ("discipline", "preemption", "discretion", "priority", "spectrum", "dispatch")
_TABLES = ("service", "target", "input", "closedown", "first_service", "driver", "patience")
_PERIOD_KEYS = ("servers", "volume", "length")


@dataclass(frozen=True)
class Parameter:
    """The keys that lead to a value, from each class at `positions`, or from the model if there are none."""

    name: str
    path: Path
    positions: tuple[int, ...] = ()

    @classmethod
    def of_class(cls, model: Model, position: int, *path: str) -> "Parameter":
        return cls(".".join([model.classes[position].name, *path]), path, (position,))

    @property
    def key(self) -> str:
        """What kind of value it is. A constant's own name says nothing about that."""
        return "constant" if self.path[0] == "constants" else self.path[-1]

    def value_in(self, model: Model) -> float:
        """For a number of a class, or one of its constants. One that is not given is 0."""
        value = getattr(model.classes[self.positions[0]], self.path[0])
        return float((value and value[self.path[1]] if self.path[1:] else value) or 0.0)

    def overlaps(self, other: "Parameter") -> bool:
        return self.path == other.path and (not self.positions or bool({*self.positions} & {*other.positions}))


def parameter(model: Model, name: Any) -> Parameter:
    """The parameter named by CLASS.KEY, by a key of the model, or by a class's key alone, which means every class."""
    if not isinstance(name, str):
        raise ModelError(f'a parameter is named by text such as "volume", not {shown(name)}')
    if isinstance(model, SweptDerivation):
        return Parameter(name, model.path_of(name))
    with within(f"parameter {shown(name)}"):
        path, positions = located(model, name)
        _require_felt(model, path, positions)
        owners: list[Record] = [model.classes[position] for position in positions]
        for owner in owners or [model] * (path[0] != "periods"):
            _check_path(model, owner, path)
    return Parameter(name, path, positions)


def _require_felt(model: Model, path: Path, positions: tuple[int, ...]) -> None:
    """Refuse a parameter that a period's own value would hide."""
    names = {as_seen(model.classes[position].name) for position in positions}
    for period in model.periods:
        if path == ("servers",) and period.servers is not None:
            raise ModelError(f"{period.title} has its own servers; vary those, as {period.name}.servers")
        if path == ("arrival_rate",) and names & set(map(as_seen, period.arrival_rates or ())):
            raise ModelError(f"{period.title} has its own arrival_rates; vary volume, or {period.name}.volume")


def plain_values(model: Model, named: Parameter, values: Any) -> Any:
    """Values for a parameter. If it is a time, its durations become numbers of the model's unit."""
    unit = unit_named(model.time_unit) if holds_times(named.path, model.discretion) else None
    return without_units(values, f"a value of {shown(named.name)}", unit)


def located(model: Model, name: str) -> tuple[Path, tuple[int, ...]]:
    """The keys and the classes in a name. A class's name may hold dots, so the longest that fits is taken."""
    text = as_seen(name)
    head, _, last = text.rpartition(".")
    for position, period in enumerate(model.periods):
        if as_seen(period.name) == head and spelling(last, "_") in _PERIOD_KEYS:
            return ("periods", str(position), spelling(last, "_")), ()
    owners = [i for i, c in enumerate(model.classes) if text.startswith(f"{as_seen(c.name)}.")]
    if not owners:  # other letter case will do where it fits one class only
        alike = [i for i, c in enumerate(model.classes) if text.lower().startswith(f"{as_seen(c.name).lower()}.")]
        owners = alike if len(alike) == 1 else []
    owner = max(owners, key=lambda i: len(model.classes[i].name), default=None)
    rest = text if owner is None else text[len(as_seen(model.classes[owner].name)) + 1 :]
    path = tuple(spelling(key, "_") for key in rest.split("."))
    if len(path) == 1 and any(path[0] in (c.constants or ()) for c in model.classes):
        path = ("constants", *path)
    if owner is not None:
        if path[0] not in CLASS_KEYS:
            raise ModelError(f"a class has no key {shown(path[0])} to vary; {suggestion(path[0], CLASS_KEYS)}")
        return path, (owner,)
    if path[0] in MODEL_KEYS:
        return path, ()
    if users := [i for i, c in enumerate(model.classes) if path[0] == "constants" and path[-1] in (c.constants or ())]:
        return path, tuple(users)
    if path[0] in CLASS_KEYS and model.classes:
        return path, tuple(range(len(model.classes)))
    keys = ("priority_rate", "arrival_rate", "service.mean", "due", "delay")
    known = ["volume", "servers", *(f"{c.name}.{key}" for c in model.classes for key in keys), *MODEL_KEYS[2:], *keys]
    known += [constant for customer in model.classes for constant in customer.constants or ()]
    raise ModelError(f"it is neither CLASS.KEY nor a key of the model; {suggestion(name, known)}")


def _check_path(model: Model, owner: Any, path: Path) -> None:
    key, *rest = path
    if key == "thresholds" and isinstance(owner, CustomerClass):
        count = len(disciplines.thresholds(model, model.position(owner.name)))
        if rest not in [[str(place + 1)] for place in range(count)]:
            advice = f"name one by its place, from thresholds.1 to thresholds.{count}" if count else "it has none"
            raise ModelError(f"{owner.title} has a threshold for each urgent class above it; {advice}")
    elif key == "constants":
        if rest not in [[name] for name in owner.constants or ()]:
            advice = suggestion(".".join(rest), owner.constants) if owner.constants else "it has none"
            raise ModelError(f"name one of the constants of {owner.title}; {advice}")
    elif key in _TABLES:
        table = getattr(owner, key)
        if table is None and key != "target":
            raise ModelError(f"the model has no {key} to vary; add one to it")
        keys = [field.name for field in dataclasses.fields(table)] if table else ["within", "fraction", "abandonment"]
        keys = [*keys, "mean"] if isinstance(table, services.Service) and "mean" not in keys else keys
        keys = [k for k in keys if k not in ("transform", "exponent", "sampler") and not _is_list(table, k)]
        if not rest or rest[0] not in keys:
            raise ModelError(f"name a key of {key}, as in {key}.{keys[0]}; {suggestion(''.join(rest[:1]), keys)}")
        if table is not None:
            _check_path(model, table, tuple(rest))
    elif rest:
        raise ModelError(f"{key} is a single value; remove what follows it")


def _is_list(table: Any, key: str) -> bool:
    return isinstance(getattr(table, key, None), tuple)


def changed(model: Model, parameters: Sequence[Parameter], values: Iterable[Any]) -> Model:
    """The model with a value for each parameter. `volume` multiplies the arrival rates that result."""
    if isinstance(model, SweptDerivation):
        return model.changed([named.path for named in parameters], values)
    of_model: dict[Path, Any] = {}
    of_class: dict[int, dict[Path, Any]] = {}
    for named, value in zip(parameters, values, strict=True):
        for changes in [of_class.setdefault(position, {}) for position in named.positions] or [of_model]:
            changes[named.path] = value
    classes = list(model.classes)
    for position, changes in of_class.items():
        if places := [path for path in changes if path[0] == "thresholds"]:
            row = list(disciplines.thresholds(model, position))
            for path in places:
                row[int(path[1]) - 1] = changes.pop(path)
            changes["thresholds",] = row
        classes[position] = classes[position].replace(**_fields(classes[position], changes))
    periods = list(model.periods)
    for path in [path for path in of_model if path[0] == "periods"]:
        periods[int(path[1])] = periods[int(path[1])].replace(**{path[2]: of_model.pop(path)})
    if (volume := of_model.pop(("volume",), None)) is not None:
        volume = number(volume, "volume")
        classes = [_with_volume(customer, volume) for customer in classes]
        periods = [
            p.replace(arrival_rates={k: v * volume for k, v in (p.arrival_rates or {}).items()}) for p in periods
        ]
    discipline = of_model.pop(("discipline",), None)
    model = model.replace(classes=classes, periods=periods, **_fields(model, of_model))
    return model if discipline is None else with_discipline(model, discipline)


def _fields(record: Record, changes: Mapping[Path, Any]) -> dict[str, Any]:
    fields = {path[0]: value for path, value in changes.items() if len(path) == 1}
    for key in {path[0] for path in changes if len(path) > 1}:
        inner = {path[1:]: value for path, value in changes.items() if path[0] == key}
        with within(f"{record.title}: {key}" if isinstance(record, CustomerClass) else key):
            if (table := getattr(record, key)) is None or key == "constants":
                fields[key] = dict(table or {}) | {path[0]: value for path, value in inner.items()}
                continue
            mean = inner.pop(("mean",), None) if isinstance(table, services.Service) else None
            table = table.replace(**_fields(table, inner))
            fields[key] = table if mean is None else table.with_mean(number(mean, "mean", positive=True))
    return fields


def _with_volume(customer: CustomerClass, volume: float) -> CustomerClass:
    if customer.input is None:
        return customer.replace(arrival_rate=(customer.arrival_rate or 0.0) * volume)
    source = customer.input
    if source.kind == "custom":
        raise ModelError(f"{customer.title}: the volume of a custom input is fixed by its exponent; use another type")
    keys = {field.name for field in dataclasses.fields(source)} & {"arrival_rate", "mean", "variance", "drift"}
    return customer.replace(input=source.replace(**{key: getattr(source, key) * volume for key in keys}))


def with_discipline(model: Model, discipline: str) -> Model:
    """The same customers under another discipline. Keys that it would ignore go, and missing ones make it FCFS."""
    discipline = keyword(discipline, "discipline", disciplines.DISCIPLINES)
    if discipline == model.discipline:
        return model
    keys = disciplines.DISCIPLINES[discipline]
    neutral = disciplines.neutral_keys(discipline)
    kept = keys.of_class
    classes = [neutral | {k: v for k, v in vars(c).items() if k in kept and v is not None} for c in model.classes]
    # A discipline that cannot have the servers or the periods must refuse them, and not answer for another queue.
    shared = {key: getattr(model, key) for key in ("time_unit", "warnings", "server_speeds", "periods", *keys.model)}
    return Model(discipline, classes, **shared)  # type: ignore[arg-type]
