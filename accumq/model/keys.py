"""The keys at the top of a model file, each checked by itself."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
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
from accumq.model.periods import MAX_PERIODS, Period
from accumq.model.processes import Driver, as_driver
from accumq.model.record import AnyRecord, Record, build, tidy_keys
from accumq.model.servers import DISPATCHES, as_speeds, server_count
from accumq.model.services import Service, as_service
from accumq.model.units import unit_named

PREEMPTIONS = ("none", "resume", "repeat-different", "repeat-identical")
#: For each discretion rule, the thresholds that mean "never interruptible" and "always interruptible".
DISCRETIONS = {"proportion": (0.0, 1.0), "front-end": (0.0, math.inf), "tail-end": (math.inf, 0.0)}
MAX_WARNINGS = 100
_PLURALS = {"class": "classes", "period": "periods"}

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
    "server_speeds": as_speeds,
    "dispatch": lambda value: keyword(value, "dispatch", DISPATCHES),
}


def _as_listed(kind: type[AnyRecord], word: str, table: Any, position: int, plain: Callable[[Any], Any]) -> AnyRecord:
    """A class or a period. Errors name it by `word` and its name, or its place in the list."""
    if isinstance(table, kind):
        return table
    title = f"{word} {position + 1}"
    try:
        for key in table if isinstance(table, Mapping) else ():
            if spelling(key, "_") == "name":
                title = f"{word} {shown(label(table[key], 'name'))}"
                break
        values = {"name": title} | tidy_keys(table)
        for key in (values.keys() - kind.__dataclass_fields__.keys()) & ModelKeys.__dataclass_fields__.keys():
            raise ModelError(f"{key} is a key of the whole model; move it above the first [[{_PLURALS[word]}]]")
        return build(kind, plain(values))
    except ModelError as error:
        raise (error if str(error).startswith(f"{word} ") else ModelError(f"{title}: {error}")) from None


@dataclass(frozen=True)
class ModelKeys(Record):
    """The fields of a `Model`, before they are checked against its discipline."""

    discipline: str
    classes: tuple[CustomerClass, ...] = ()
    preemption: str = "none"
    servers: float = 1
    time_unit: str | None = None
    discretion: str | None = None
    preemption_distance: int | None = None
    group_thresholds: tuple[float, ...] | None = None
    q: float | None = None
    threshold_rate: float | None = None
    closedown: Service | None = None
    first_service: Service | None = None
    driver: Driver | None = None
    server_speeds: tuple[float, ...] | None = None
    dispatch: str | None = None
    periods: tuple[Period, ...] = ()
    #: What `fit` warned about. They change no figure, so models that differ only in these are equal.
    warnings: tuple[str, ...] = field(default=(), compare=False)

    def __post_init__(self) -> None:
        # The unit and the discretion come first, as they say what a duration means.
        self._read_optional({key: _READERS[key] for key in ("time_unit", "discretion")})
        self._set(**self._with_plain_times({key: getattr(self, key) for key in _READERS}))
        self._read_optional(_READERS)
        self._set(
            preemption=keyword(self.preemption, "preemption", PREEMPTIONS),
            servers=server_count(self.servers),
            classes=self._listed(CustomerClass, "class", self.classes, MAX_CLASSES),
            periods=self._listed(Period, "period", () if self.periods is None else self.periods, MAX_PERIODS),
            warnings=tuple(label(text, "a warning") for text in items(self.warnings, "warnings", most=MAX_WARNINGS)),
        )

    def _listed(self, kind: type[AnyRecord], word: str, tables: Any, most: int) -> tuple[AnyRecord, ...]:
        key = _PLURALS[word]
        if isinstance(tables, Mapping):
            raise ModelError(f"{key} must be a list of tables; in TOML, head each one with [[{key}]]")
        listed = enumerate(items(tables, key, most=most))
        return tuple(_as_listed(kind, word, table, position, self._with_plain_times) for position, table in listed)

    def _with_plain_times(self, table: Mapping[str, Any]) -> Any:
        return with_plain_times(table, (), unit_named(self.time_unit), self.discretion)
