"""The model: a discipline and its classes."""

import math
import operator
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

from accumq._arithmetic import own_arithmetic
from accumq._files import write_text
from accumq.errors import ModelError, UnstableError
from accumq.model import disciplines, writing
from accumq.model.fields import as_seen, keyword, shown, suggestion
from accumq.model.keys import ModelKeys
from accumq.model.periods import Period, rates_in
from accumq.model.servers import Pool

if TYPE_CHECKING:
    from accumq.distributions.result import Solution

#: A queue is unstable from this load on. Rates such as 0.7 + 0.2 + 0.1 add up to 1 only within rounding.
FULL_LOAD = 1 - 1e-15


@dataclass(frozen=True)
class Model(ModelKeys):
    """A queue. It is immutable, hashable and picklable; docs/model-file.md describes the fields."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(discipline=keyword(self.discipline, "discipline", disciplines.DISCIPLINES))
        if self.preemption == disciplines.DISCIPLINES[self.discipline].implied_preemption:
            self._set(preemption="none")
        disciplines.check(self)

    def position(self, key: str | int) -> int:
        """The 0-based position of a class, from its name or its position."""
        return position_among([customer.name for customer in self.classes], key, "class")

    def replace_class(self, key: str | int, **changes: Any) -> Self:
        """A copy with some fields of one class changed."""
        classes = list(self.classes)
        position = self.position(key)
        classes[position] = classes[position].replace(**self._with_plain_times(changes))
        old, new = as_seen(self.classes[position].name), classes[position].name

        def renamed(period: Period) -> Period:
            rates = {new if as_seen(name) == old else name: rate for name, rate in (period.arrival_rates or {}).items()}
            return period.replace(arrival_rates=rates)

        return self.replace(classes=classes, periods=map(renamed, self.periods) if "name" in changes else self.periods)

    @property
    def load(self) -> float:
        """The offered work per server and unit time, without restarts, blocking or leaving. Periods are averaged."""
        capacity = mean_capacity(self)
        return sum(_offered_work(self)) / capacity if capacity else math.inf

    @own_arithmetic
    def solve(self, method: str = "auto", **simulation: Any) -> "Solution":
        """The steady state of the queue.

        `method` is "auto" (exact where possible, otherwise simulated), "exact" (refuse rather than simulate),
        "simulation", "stationary" (each period in its own steady state, which is an approximation), or "lattice" (the
        series for static M/M/c priority). Other keywords go to `simulate`.
        """
        from accumq.disciplines.solve import solve

        return solve(self, method, simulation)

    @own_arithmetic
    def simulate(self, customers: int | None = None, seed: int | None = 0, **options: Any) -> "Solution":
        """Estimate the steady state by simulation. docs/simulation.md lists the options."""
        from accumq.disciplines.solve import simulate

        return simulate(self, customers=customers, seed=seed, **options)

    def to_toml(self) -> str:
        """The text of a model file for this model."""
        return writing.to_toml(self.to_dict())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model file atomically: JSON if the name ends in .json, otherwise TOML."""
        as_json = os.fspath(path).lower().endswith(".json")
        write_text(path, writing.to_json(self.to_dict()) if as_json else self.to_toml())


class UnknownClassError(ModelError, KeyError):
    """No class, or no period, has this name."""

    def __str__(self) -> str:
        return str(self.args[0])


def position_among(names: Sequence[str], key: str | int, word: str) -> int:
    """The 0-based position of a class or a period, from its name or its position."""
    if not isinstance(key, str):
        if not -len(names) <= operator.index(key) < len(names):
            raise IndexError(f"there is no {word} at position {key}; the model has {len(names)}")
        return int(key) % len(names)
    if key in names:
        return names.index(key)
    for position, name in enumerate(names):
        if as_seen(name) == as_seen(key):
            return position
    raise UnknownClassError(f"there is no {word} {shown(key)}; {suggestion(key, names)}")


def pool_of(model: Model, period: Period | None = None) -> Pool:
    servers = model.servers if period is None or period.servers is None else period.servers
    return Pool.of(servers, model.server_speeds, model.dispatch)


def has_unequal_servers(model: Model) -> bool:
    return bool(model.server_speeds or model.servers % 1)


def has_patience(model: Model) -> bool:
    return any(customer.patience for customer in model.classes)


def _over_cycle(model: Model, values: Sequence[float]) -> float:
    """The mean over time of a value for each period."""
    lengths = [period.length for period in model.periods]
    return math.fsum(map(operator.mul, lengths, values)) / math.fsum(lengths)


def mean_capacity(model: Model) -> float:
    """The work that the servers can do in a unit of time."""
    if model.server_speeds:
        return math.fsum(model.server_speeds)
    staff = [model.servers if period.servers is None else period.servers for period in model.periods]
    return _over_cycle(model, staff) if staff else model.servers


def mean_rates(model: Model) -> list[float]:
    """Each class's arrival rate, over the whole cycle if there are periods."""
    if not model.periods:
        return [customer.arrival_rate or 0.0 for customer in model.classes]
    by_class = zip(*(rates_in(period, model.classes) for period in model.periods), strict=True)
    return [_over_cycle(model, rates) for rates in by_class]


def _offered_work(model: Model) -> list[float]:
    if not model.periods:
        return [customer.load for customer in model.classes]
    return [rate * c.service.mean for rate, c in zip(mean_rates(model), model.classes, strict=True) if c.service]


def steady_model(model: Model, period: Period | None = None) -> Model:
    """The queue without a schedule: as it is during one period, which must have staff, or on average."""
    if not model.periods:
        return model
    one = model.replace(periods=[period]) if period else model
    classes = [c.replace(arrival_rate=rate) for c, rate in zip(model.classes, mean_rates(one), strict=True)]
    # Rounding keeps a whole number of servers whole.
    servers = 1 if model.server_speeds else float(f"{mean_capacity(one):.14g}")
    return model.replace(classes=classes, servers=servers, periods=())


def blocked_share(model: Model) -> float:
    """The q of a q-policy, whichever way it was given; 0 for the other disciplines."""
    if model.threshold_rate is not None:
        return model.threshold_rate / (model.classes[0].priority_rate or 1.0)
    return model.q or 0.0


def lasting_load(model: Model) -> float:
    """The load that must be below 1: that of the classes that never leave, less what is blocked, before restarts."""
    work = sum(work for work, c in zip(_offered_work(model), model.classes, strict=True) if c.patience is None)
    capacity = mean_capacity(model)
    return work / capacity * (1 - blocked_share(model)) if capacity else math.inf


def require_stable(model: Model, advice: str = "") -> None:
    """Raise UnstableError if the offered load, before any restarts, is too high. `advice` replaces the usual one."""
    load = lasting_load(model)
    if load < FULL_LOAD:
        return
    if not (capacity := mean_capacity(model)):
        raise UnstableError("the queue is unstable: no period has any servers; give some to at least one", load)
    staying = [pair for pair in zip(_offered_work(model), model.classes, strict=True) if pair[1].patience is None]
    heaviest = max(staying, key=operator.itemgetter(0))[1]
    remedies = {
        "periods": model.periods and f"have more than {load * capacity:.6g} servers on average",
        "server_speeds": model.server_speeds and f"let the speeds add up to more than {load * capacity:.6g}",
        "q": f"raise q above {1 - 1 / model.load:.6g}",
        "servers": f"set servers to at least {int(load * capacity + 1e-9) + 1:,}",
    }
    keys = disciplines.DISCIPLINES[model.discipline].model
    remedy = next((remedy for key, remedy in remedies.items() if key in keys and remedy), "lower the input")
    advice = advice or f"{remedy}, or cut the work of the classes ({heaviest.title} brings the most)"
    whose = "the load of the classes that never leave" if has_patience(model) else "its load"
    whose += " over the whole cycle" * bool(model.periods)
    raise UnstableError(f"the queue is unstable: {whose} is {load:.6g}, and must be below 1; {advice}", load)
