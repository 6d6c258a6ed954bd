"""The M/G/1 queue under the q-policy, and the busy period of the ordinary one."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from accumq.algebras.base import FLOATS, exact
from accumq.disciplines.priority import Makers, priority_queue, service_of
from accumq.distributions.counts import Count
from accumq.distributions.distribution import Distribution
from accumq.distributions.inverted import Inverted
from accumq.distributions.result import ClassResult, Solution
from accumq.errors import ModelError, UnstableError
from accumq.inversion.tails import Tails
from accumq.inversion.transform import Traits, Transform
from accumq.model.classes import CustomerClass
from accumq.model.fields import number
from accumq.model.queue import Model
from accumq.model.services import Service, as_service
from accumq.transforms.evaluators import Bound
from accumq.transforms.law import blend, family
from accumq.transforms.services import service_law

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


class _Generating(Inverted):
    """Its transform at s is a count's generating function at 1 − s, so it has no limit at infinity to look up."""

    _positive = 1.0


class _Policy:
    def __init__(self, model: Model, q: Any, like: "_Policy | None" = None) -> None:
        """`like` is the same model at another q, whose service moments need not be worked out again."""
        self.model, self.q, self.arrival = model, q, model.classes[0].arrival_rate or 0.0
        service, closedown = service_of(model, 0), model.closedown.mean if model.closedown else 0.0
        given = (
            like.inputs
            if like
            else {"K": family([service_law(service)]), "V": family([service_law(model.first_service or service)])}
        )
        self.inputs: dict[str, Any] = given | {"lam": self.arrival, "q": q, "closedown": closedown}
        self.bound = Bound(("q_policy",), self.inputs, passes=10)
        roughness = blend(self.inputs[name].law(1).roughness for name in "KV").scaled([1.0, float(q)])
        self.traits = Traits(
            service.mean,
            10 / (1 - model.load * (1 - float(q))),
            roughness,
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
        bound = Bound(("number_served",), self.inputs, passes=5)
        generating = _Generating.of(bound, "number_served", Traits(1.0, self.traits.condition))
        return Count(generating, 1.0, self.traits.condition, least=1)

    def profit(self, *, reward: float, closedown_cost: float = 0.0, holding_cost: float = 0.0) -> Profit:
        """The profit per unit time, from each customer served, each busy period, and each customer's time inside."""
        costs = {"reward": reward, "closedown_cost": closedown_cost, "holding_cost": holding_cost}
        costs = {key: number(value, key) for key, value in costs.items()}
        mean_wait = 0.0
        if costs["holding_cost"]:
            # Not mean(), which would warn of the conditioning when best_q tries a q next to instability.
            moments = self.distribution("wait")._moments(1)
            mean_wait = float(moments[0][0]) if moments else math.inf
        cycle = self.cycle(mean_wait=mean_wait, **costs)
        return Profit(float(self.q), cycle["profit"], cycle["holding"])

    def best_q(self, *, reward: float, closedown_cost: float = 0.0, holding_cost: float = 0.0) -> BestQ:
        """The q with the highest profit rate, whatever the model's own q is."""
        from scipy.optimize import minimize_scalar

        def at(q: float) -> Profit:
            policy = _Policy(self.model, float(q), self)
            return policy.profit(reward=reward, closedown_cost=closedown_cost, holding_cost=holding_cost)

        # A grid that crowds towards the least stable q finds every peak, and Brent's method refines each.
        overloaded = self.model.load >= 1 - 1e-15
        least = 1 - (1 - 1e-9) / self.model.load if overloaded else 0.0
        grid = np.minimum(1, least + (1 - least) * np.union1d(np.linspace(0, 1, 61), np.geomspace(1e-7, 0.3, 70)))
        rates = np.array([-np.inf, *(at(q).rate for q in grid), -np.inf])
        if overloaded and rates.argmax() == 1:
            raise ModelError(
                f"there is no best q: the profit rises as q falls to {1 - 1 / self.model.load:.6g}, where the queue "
                "becomes unstable; give a larger holding_cost"
            )
        peaks = []
        for i in map(int, np.flatnonzero((rates[1:-1] > rates[:-2]) & (rates[1:-1] >= rates[2:]))):
            peak = at(grid[i])
            if np.isfinite(rates[1:-1]).all():  # with an infinite mean wait, only q = 1 has a finite profit
                bounds = grid[max(i - 1, 0)], grid[min(i + 1, len(grid) - 1)]
                inner = minimize_scalar(lambda q: -at(q).rate, bounds=bounds, options={"xatol": 1e-11})
                peak = max(peak, at(inner.x), key=lambda profit: profit.rate)
            peaks.append(peak)
        best = max(peaks, key=lambda profit: profit.rate)
        return BestQ(best.q, best.rate, tuple(peaks))


def solve_q_policy(model: Model) -> Solution:
    customer = model.classes[0]
    rate = exact(customer.priority_rate or 1.0)
    policy = _Policy(model, model.q if model.threshold_rate is None else exact(model.threshold_rate) / rate)
    cycle = policy.cycle()
    own: Makers = {name: partial(policy.distribution, name) for name in ("wait", "delayed_wait", "flow", "residence")}
    whole: Makers = {
        "busy_period": policy.busy_period,
        "number_served": policy.number_served,
        "state_probabilities": lambda: {state: cycle[state] for state in _STATES},
        "blocking_probability": lambda: cycle["idle_closed"] + cycle["busy_closed"],
        "mean_cycle": lambda: cycle["arrivals"] / policy.arrival if policy.arrival else math.inf,
        "profit": lambda: policy.profit,
        "best_q": lambda: policy.best_q,
    }
    if model.threshold_rate is not None:
        own["accumulated_priority"] = lambda: policy.distribution("delayed_wait", 1 / rate)
        whole["overall_wait"] = lambda: policy.distribution("overall_wait")
    return Solution(model, "exact", cycle["busy_open"] + cycle["busy_closed"], [ClassResult(customer, own)], whole)


def busy_period(
    arrival_rate: float, service: Service | dict[str, Any], delay: Service | dict[str, Any] | None = None
) -> Distribution:
    """The busy period of an M/G/1 queue; with `delay`, the one that starts with that much work."""
    arrival_rate, service = number(arrival_rate, "arrival_rate"), as_service(service)
    opening = service if delay is None else as_service(delay, "delay")
    model = Model("fcfs", (CustomerClass("all", arrival_rate, service),))
    if model.load >= 1 - 1e-15:
        raise UnstableError(
            f"the queue is unstable: its load is {model.load:.6g}, and must be below 1; "
            "lower arrival_rate or the mean service time",
            model.load,
        )
    period = priority_queue(model, [1.0]).busy_period(family([service_law(opening)]))
    period._support = opening.outline.support[0], math.inf
    return period
