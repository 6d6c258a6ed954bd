"""The keys at the top of a model file, each checked by itself."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from accumq.errors import ModelError
from accumq.model.classes import MAX_CLASSES, CustomerClass, as_thresholds
from accumq.model.durations import with_plain_times
from accumq.model.fields import (
    items,
    keyword,
    label,
    number,
    probability,
    shown,
    spelling,
    whole_number,
)
from accumq.model.processes import Driver, as_driver
from accumq.model.record import Record, build, tidy_keys
from accumq.model.services import Service, as_service
from accumq.model.units import unit_named

PREEMPTIONS = ("none", "resume", "repeat-different", "repeat-identical")
#: For each discretion rule, the thresholds that mean "never interruptible" and "always interruptible".
DISCRETIONS = {"proportion": (0.0, 1.0), "front-end": (0.0, math.inf), "tail-end": (math.inf, 0.0)}
MAX_SERVERS = 1_000_000

_READERS: dict[str, Callable[[Any], object]] = {
    "time_unit": lambda value: label(value, "time_unit"),
    "discretion": lambda value: keyword(value, "discretion", DISCRETIONS),
    "preemption_distance": lambda value: whole_number(value, "preemption_distance", most=MAX_CLASSES),
    "group_thresholds": lambda value: as_thresholds(value, "group_thresholds"),
    "q": lambda value: probability(value, "q"),
    "threshold_rate": lambda value: number(value, "threshold_rate"),
    "closedown": lambda value: as_service(value, "closedown"),
    "first_service": lambda value: as_service(value, "first_service"),
    "driver": as_driver,
}


def _as_class(table: Any, position: int, plain: Callable[[Any], Any]) -> CustomerClass:
    if isinstance(table, CustomerClass):
        return table
    title = f"class {position + 1}"
    try:
        for key in table if isinstance(table, Mapping) else ():
            if spelling(key, "_") == "name":
                title = f"class {shown(label(table[key], 'name'))}"
                break
        values = {"name": title} | tidy_keys(table)
        for key in values.keys() & {field.name for field in dataclasses.fields(ModelKeys)}:
            raise ModelError(f"{key} is a key of the whole model; move it above the first [[classes]]")
        return build(CustomerClass, plain(values))
    except ModelError as error:
        raise (error if str(error).startswith("class ") else ModelError(f"{title}: {error}")) from None


@dataclass(frozen=True)
class ModelKeys(Record):
    """The fields of a `Model`, before they are checked against its discipline."""

    discipline: str
    classes: tuple[CustomerClass, ...] = ()
    preemption: str = "none"
    servers: int = 1
    time_unit: str | None = None
    discretion: str | None = None
    preemption_distance: int | None = None
    group_thresholds: tuple[float, ...] | None = None
    q: float | None = None
    threshold_rate: float | None = None
    closedown: Service | None = None
    first_service: Service | None = None
    driver: Driver | None = None

    def __post_init__(self) -> None:
        if isinstance(self.classes, Mapping):
            raise ModelError("classes must be a list of tables; in TOML, head each one with [[classes]]")
        # The unit and the discretion come first, as they say what a duration means.
        self._read_optional({key: _READERS[key] for key in ("time_unit", "discretion")})
        self._set(**self._with_plain_times({key: getattr(self, key) for key in _READERS}))
        self._read_optional(_READERS)
        classes = items(self.classes, "classes", most=MAX_CLASSES)
        self._set(
            preemption=keyword(self.preemption, "preemption", PREEMPTIONS),
            servers=whole_number(self.servers, "servers", most=MAX_SERVERS),
            classes=tuple(_as_class(table, i, self._with_plain_times) for i, table in enumerate(classes)),
        )

    def _with_plain_times(self, table: Mapping[str, Any]) -> Any:
        return with_plain_times(table, (), unit_named(self.time_unit), self.discretion)
