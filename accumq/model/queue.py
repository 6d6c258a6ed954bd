"""The model: a discipline and its classes."""

import operator
import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

from accumq._arithmetic import own_arithmetic
from accumq._files import write_text
from accumq.errors import ModelError, UnstableError
from accumq.model import disciplines, writing
from accumq.model.fields import (
    as_seen,
    keyword,
    shown,
    suggestion,
)
from accumq.model.keys import ModelKeys

if TYPE_CHECKING:
    from accumq.distributions.result import Solution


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
        classes[position] = classes[position].replace(**self._with_plain_times(changes))
        return self.replace(classes=classes)

    @property
    def load(self) -> float:
        """The offered work per server and unit time, without restarts or blocking."""
        return sum(customer.load for customer in self.classes) / self.servers

    @own_arithmetic
    def solve(self, method: str = "auto", **simulation: Any) -> "Solution":
        """The steady state of the queue.

        `method` is "auto" (exact where possible, otherwise simulated), "exact" (refuse rather than simulate),
        "simulation", or "lattice" (the series for static M/M/c priority). Other keywords go to `simulate`.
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
    """No class has this name."""

    def __str__(self) -> str:
        return str(self.args[0])


def blocked_share(model: Model) -> float:
    """The q of a q-policy, whichever way it was given; 0 for the other disciplines."""
    if model.threshold_rate is not None:
        return model.threshold_rate / (model.classes[0].priority_rate or 1.0)
    return model.q or 0.0


def require_stable(model: Model, advice: str = "") -> None:
    """Raise UnstableError if the offered load, before any restarts, is too high. `advice` replaces the usual one."""
    load = model.load * (1 - blocked_share(model))
    if load < 1 - 1e-15:  # rates such as 0.7 + 0.2 + 0.1 add up to 1 only within rounding
        return
    heaviest = max(model.classes, key=lambda customer: customer.load)
    remedies = {
        "q": f"raise q above {1 - 1 / model.load:.6g}",
        "servers": f"set servers to at least {int(load * model.servers + 1e-9) + 1:,}",
    }
    keys = disciplines.DISCIPLINES[model.discipline].model
    remedy = next((remedy for key, remedy in remedies.items() if key in keys), "lower the input")
    advice = advice or f"{remedy}, or cut the work of the classes ({heaviest.title} brings the most)"
    raise UnstableError(f"the queue is unstable: its load is {load:.6g}, and must be below 1; {advice}", load)
