"""The M/G/1 queue under the q-policy, and the busy period of the ordinary one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from accumq.algebras.base import FLOATS, exact
from accumq.errors import ModelError
from accumq.model.classes import CustomerClass
from accumq.model.fields import number
from accumq.model.queue import Model, require_stable
from accumq.model.services import Service, as_service
from accumq.solution.counts import Count
from accumq.solution.disciplines.priority import Makers, priority_queue, service_of
from accumq.solution.distribution import Distribution
from accumq.solution.evaluators import Bound
from accumq.solution.inversion.tails import Tails
from accumq.solution.inversion.transform import Traits, Transform
from accumq.solution.inverted import Inverted
from accumq.solution.laws.law import blend, family
from accumq.solution.laws.services import service_law
from accumq.solution.result import ClassResult, Solution

_STATES = ("idle_open", "idle_closed", "busy_open", "busy_closed")


@dataclass(frozen=True)
class Profit:
    """The economics of one value of q (Fajardo, 2015, 2.76 and 2.77)."""

    q: float
    rate: float
    holding_cost_per_cycle: float


@dataclass(frozen=True)
class BestQ:
    """The q with the highest profit rate, and every local maximum in order of q."""

    q: float
    rate: float
    local_maxima: tuple[Profit, ...]


class _Policy:
    def __init__(self, model: Model, q: Any) -> None:
        self.model, self.q, self.arrival = model, q, model.classes[0].arrival_rate or 0.0
        service = service_of(model, 0)
        self.service, self.opening = service_law(service), service_law(model.first_service or service)
        closedown = model.closedown.mean if model.closedown else 0.0
        self.inputs = {
            "lam": self.arrival,
            "q": q,
            "closedown": closedown,
            "K": family([self.service]),
            "V": family([self.opening]),
        }
        self.bound = Bound(("q_policy",), self.inputs, passes=10)
        texture = blend([self.service.texture, self.opening.texture]).scaled([1.0, float(q)])
        self.traits = Traits(
            self.service.mean,
            10 / (1 - model.load * (1 - float(q))),
            texture,
            least_ratio=max(float(q), 1e-20) if q else 1.0,
        )

    def distribution(self, result: str, factor: Any = 1) -> Inverted:
        return Inverted(Tails(Transform(self.bound, result, self.traits)), 1, factor)

    def cycle(self, **costs: float) -> dict[str, float]:
        costs = dict.fromkeys(("reward", "closedown_cost", "holding_cost", "mean_wait"), 0.0) | costs
        return {name: rows[1] for name, rows in Bound(("cycle",), self.inputs | costs).results(FLOATS).items()}

    def busy_period(self) -> Inverted:
        """Remark 2.4: that of the ordinary queue with the admitted share of the arrivals."""
        inputs = self.inputs | {"N": 1, "lam": [exact(self.arrival) * (1 - exact(self.q))]}
        return Inverted.of(Bound(("busy_period",), inputs, passes=5), "busy_period", self.traits)

    def number_served(self) -> Count:
        generating = Inverted.of(
            Bound(("number_served",), self.inputs, passes=5), "number_served", Traits(1.0, self.traits.condition)
        )
        return Count(generating, 1.0, self.traits.condition, least=1)

    def profit(self, reward: float, closedown_cost: float, holding_cost: float) -> Profit:
        costs = {"reward": reward, "closedown_cost": closedown_cost, "holding_cost": holding_cost}
        costs = {key: number(value, key) for key, value in costs.items()}
        cycle = self.cycle(mean_wait=self.distribution("wait").mean() if costs["holding_cost"] else 0.0, **costs)
        return Profit(float(self.q), cycle["profit"], cycle["holding"])

    def best_q(self, reward: float, closedown_cost: float, holding_cost: float) -> BestQ:
        """A grid that crowds towards the least stable q finds every peak, and Brent's method refines each."""
        from scipy.optimize import minimize_scalar

        def at(q: float) -> Profit:
            return _Policy(self.model, float(q)).profit(reward, closedown_cost, holding_cost)

        load = self.model.load
        least = 0.0 if load < 1 else 1 - (1 - 1e-9) / load
        grid = least + (1 - least) * np.union1d(np.linspace(0, 1, 61), np.geomspace(1e-5, 0.3, 60))
        rates = np.array([-np.inf, *(at(min(q, 1)).rate for q in grid), -np.inf])
        if not np.isfinite(rates[1:-2]).all():
            raise ModelError("the mean wait is infinite for every q below 1, so only q = 1 has a finite profit")
        peaks = []
        for i in np.flatnonzero((rates[1:-1] > rates[:-2]) & (rates[1:-1] >= rates[2:])):
            bounds = grid[max(i - 1, 0)], min(1, grid[min(i + 1, len(grid) - 1)])
            inner = minimize_scalar(lambda q: -at(q).rate, bounds=bounds, method="bounded", options={"xatol": 1e-11})
            peaks.append(max(at(min(grid[i], 1)), at(inner.x), key=lambda profit: profit.rate))
        best = max(peaks, key=lambda profit: profit.rate)
        return BestQ(best.q, best.rate, tuple(peaks))


def _with_costs(method: Callable[[float, float, float], Any]) -> Callable[[], Any]:
    def call(*, reward: float, closedown_cost: float = 0.0, holding_cost: float = 0.0) -> Any:
        return method(reward, closedown_cost, holding_cost)

    return lambda: call


def solve_q_policy(model: Model) -> Solution:
    customer = model.classes[0]
    rate = exact(customer.priority_rate or 1.0)
    policy = _Policy(model, model.q if model.threshold_rate is None else exact(model.threshold_rate) / rate)
    cycle = policy.cycle()
    own: Makers = {
        name: (lambda name=name: policy.distribution(name)) for name in ("wait", "delayed_wait", "flow", "residence")
    }  # type: ignore[misc]
    whole: Makers = {
        "busy_period": policy.busy_period,
        "number_served": policy.number_served,
        "state_probabilities": lambda: {state: cycle[state] for state in _STATES},
        "blocking_probability": lambda: cycle["idle_closed"] + cycle["busy_closed"],
        "mean_cycle": lambda: cycle["arrivals"] / policy.arrival if policy.arrival else np.inf,
        "profit": _with_costs(policy.profit),
        "best_q": _with_costs(policy.best_q),
    }
    if model.threshold_rate is not None:
        own["accumulated_priority"] = lambda: policy.distribution("delayed_wait", 1 / rate)
        whole["overall_wait"] = lambda: policy.distribution("overall_wait")
    return Solution(model, "exact", cycle["busy_open"] + cycle["busy_closed"], [ClassResult(customer, own)], whole)


def busy_period(
    arrival_rate: float, service: Service | dict[str, Any], delay: Service | dict[str, Any] | None = None
) -> Distribution:
    """The busy period of an M/G/1 queue; with `delay`, the one that starts with that much work."""
    model = Model("fcfs", (CustomerClass("all", arrival_rate, as_service(service)),))
    require_stable(model)
    opening = service_law(as_service(service if delay is None else delay, "delay"))
    return priority_queue(model, [1.0]).busy_period(family([opening]))
