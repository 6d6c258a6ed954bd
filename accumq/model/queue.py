"""The model: a discipline and its classes."""

import dataclasses
import operator
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

from accumq._files import write_text
from accumq.errors import ModelError, UnstableError
from accumq.model import disciplines, writing
from accumq.model.classes import MAX_CLASSES, CustomerClass, as_thresholds
from accumq.model.fields import (
    as_seen,
    items,
    keyword,
    label,
    number,
    probability,
    shown,
    spelling,
    suggestion,
    whole_number,
)
from accumq.model.processes import Driver, as_driver
from accumq.model.record import Record, build, tidy_keys
from accumq.model.services import Service, as_service

if TYPE_CHECKING:
    from accumq.distributions.result import Solution

MAX_SERVERS = 1_000_000

_READERS: dict[str, Callable[[Any], object]] = {
    "time_unit": lambda value: label(value, "time_unit"),
    "discretion": lambda value: keyword(value, "discretion", disciplines.DISCRETIONS),
    "preemption_distance": lambda value: whole_number(value, "preemption_distance", most=MAX_CLASSES),
    "group_thresholds": lambda value: as_thresholds(value, "group_thresholds"),
    "q": lambda value: probability(value, "q"),
    "threshold_rate": lambda value: number(value, "threshold_rate"),
    "closedown": lambda value: as_service(value, "closedown"),
    "first_service": lambda value: as_service(value, "first_service"),
    "driver": as_driver,
}


def _as_class(table: Any, position: int) -> CustomerClass:
    if isinstance(table, CustomerClass):
        return table
    title = f"class {position + 1}"
    try:
        for key in table if isinstance(table, Mapping) else ():
            if spelling(key, "_") == "name":
                title = f"class {shown(label(table[key], 'name'))}"
                break
        values = {"name": title} | tidy_keys(table)
        for key in values.keys() & {field.name for field in dataclasses.fields(Model)}:
            raise ModelError(f"{key} is a key of the whole model; move it above the first [[classes]]")
        return build(CustomerClass, values)
    except ModelError as error:
        raise (error if str(error).startswith("class ") else ModelError(f"{title}: {error}")) from None


@dataclass(frozen=True)
class Model(Record):
    """A queue. It is immutable, hashable and picklable; docs/model-file.md describes the fields."""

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
        fields = vars(self)
        fields.update({key: read(fields[key]) for key, read in _READERS.items() if fields[key] is not None})
        self._set(
            discipline=keyword(self.discipline, "discipline", disciplines.DISCIPLINES),
            preemption=keyword(self.preemption, "preemption", disciplines.PREEMPTIONS),
            servers=whole_number(self.servers, "servers", most=MAX_SERVERS),
            classes=tuple(_as_class(c, i) for i, c in enumerate(items(self.classes, "classes", most=MAX_CLASSES))),
        )
        if (self.discipline, self.preemption) == ("mixed", "resume"):
            self._set(preemption="none")  # it says only what the mixed discipline does anyway
        disciplines.check(self)

    def position(self, key: str | int) -> int:
        """The 0-based position of a class, from its name or its position."""
        names = [customer.name for customer in self.classes]
        if not isinstance(key, str):
            if not -len(names) <= operator.index(key) < len(names):
                raise IndexError(f"there is no class at position {key}; the model has {len(names)}")
            return int(key) % len(names)
        if key in names:
            return names.index(key)
        for position, name in enumerate(names):
            if as_seen(name) == as_seen(key):
                return position
        raise UnknownClassError(f"there is no class {shown(key)}; {suggestion(key, names)}")

    def replace_class(self, key: str | int, **changes: Any) -> Self:
        """A copy with some fields of one class changed."""
        classes = list(self.classes)
        position = self.position(key)
        classes[position] = classes[position].replace(**changes)
        return self.replace(classes=classes)

    @property
    def load(self) -> float:
        """The offered work per server and unit time, without restarts or blocking."""
        return sum(customer.load for customer in self.classes) / self.servers

    def solve(self, method: str = "auto", **simulation: Any) -> "Solution":
        """The steady state of the queue.

        `method` is "auto" (exact where possible, otherwise simulated), "exact" (refuse rather than simulate),
        "simulation", or "lattice" (the series for static M/M/c priority). Other keywords go to `simulate`.
        """
        from accumq.disciplines.solve import solve

        return solve(self, method, simulation)

    def simulate(self, customers: int | None = None, seed: int | None = 0, **options: Any) -> "Solution":
        """Estimate the steady state by simulation. docs/simulation.md lists the options."""
        from accumq.simulation.simulate import simulate

        return simulate(self, customers=customers, seed=seed, **options)

    def to_toml(self) -> str:
        """The text of a model file for this model."""
        return writing.to_toml(self.to_dict())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model file atomically: JSON if the name ends in .json, otherwise TOML."""
        as_json = os.fspath(path).lower().endswith(".json")
        write_text(path, writing.to_json(self.to_dict()) if as_json else self.to_toml())


class UnknownClassError(ModelError, KeyError):
    """No class has this name."""

    def __str__(self) -> str:
        return str(self.args[0])


def blocked_share(model: Model) -> float:
    """The q of a q-policy, whichever way it was given; 0 for the other disciplines."""
    if model.threshold_rate is not None:
        return model.threshold_rate / (model.classes[0].priority_rate or 1.0)
    return model.q or 0.0


def require_stable(model: Model) -> None:
    """Raise UnstableError if the offered load, before any restarts, is too high."""
    load = model.load * (1 - blocked_share(model))
    if load < 1 - 1e-15:  # rates such as 0.7 + 0.2 + 0.1 add up to 1 only within rounding
        return
    heaviest = max(model.classes, key=lambda customer: customer.load)
    mend = {
        "q-policy": f"raise q above {1 - 1 / model.load:.6g}",
        "levy": "lower the input",
    }.get(model.discipline, f"set servers to at least {int(load * model.servers + 1e-9) + 1:,}")
    raise UnstableError(
        f"the queue is unstable: its load is {load:.6g}, and must be below 1; {mend}, "
        f"or cut the work of the classes ({heaviest.title} brings the most)",
        load,
    )
