"""The M/G/1 queue that turns away a share q of those who arrive while it is busy."""

import copy
import math
from collections.abc import Sequence
from functools import partial
from typing import Any

from accumq._lazy import cached_property
from accumq.algebras.base import Value, exact
from accumq.disciplines.common.discipline import Discipline, Exported
from accumq.disciplines.common.parameters import Parameters
from accumq.disciplines.common.queue import Arrivals, Queue, Time
from accumq.disciplines.common.setup import Setup
from accumq.disciplines.profit import BestQ, Profit, best_q
from accumq.distributions.inverted import Inverted
from accumq.distributions.result import Makers
from accumq.inversion.tails import Tails
from accumq.inversion.transform import Traits, Transform
from accumq.model.fields import number
from accumq.model.queue import Model, blocked_share
from accumq.simulation.rule import Linear, Rule
from accumq.transforms.law import blend

_STATES = ("idle_open", "idle_closed", "busy_open", "busy_closed")
_COSTS = {"reward": "reward for a customer", "closedown_cost": "cost of a closedown", "holding_cost": "cost of holding"}


class BlockingQueue(Queue):
    def __init__(self, given: Parameters) -> None:
        super().__init__(given)
        setup = self.setup
        self.arrival = given.arrival_rate("lambda_1", "arrival rate")
        q = given.number("q", "blocking proportion", "0.05", "0.95", most=1)
        self.times = opening = given.family([given.service(setup.service(1), "m_1", "B_1", "the service time")])
        if setup.first_service is not None:
            title = "the service time that opens a busy period"
            opening = given.family([given.service(setup.first_service, "v", "V", title)])
        closedown = given.optional("closedown", 0, "mean closedown period")
        self.inputs = {"lam": self.arrival, "q": q, "closedown": closedown, "K": self.times, "V": opening}
        self.offered = given.scalars.number(self.arrival) * given.means(self.times)[0]
        given.require_stable(self.offered * given.scalars.number(1 - q))
        #: The priority of those who wait, and the wait of those turned away, need a threshold that grows.
        self._has_threshold = given.for_formulas or "b_1" in setup.values

    def random_variables(self, row: int) -> Sequence[str]:
        if row:
            return ["wait", "delayed_wait", "flow", "residence"] + ["accumulated_priority"] * self._has_threshold
        return ["busy_period", "number_served"] + ["overall_wait"] * self._has_threshold

    def _time(self, result: str, factor: Value = None) -> Time:
        formula = self.given.formula(("q_policy",), self.inputs, passes=10)

        def invert() -> Inverted:
            return Inverted(Tails(Transform(formula, result, self._traits())), 1, 1 / exact(factor or 1))

        return Time(formula, result, invert, factor=factor)

    def wait(self, row: int) -> Time:
        return self._time("wait")

    def delayed_wait(self, row: int) -> Time:
        return self._time("delayed_wait")

    def flow(self, row: int) -> Time:
        return self._time("flow")

    def residence(self, row: int) -> Time:
        return self._time("residence")

    def accumulated_priority(self, row: int) -> Time:
        return self._time("delayed_wait", self.given.positive("b_1", "priority rate"))

    def overall_wait(self) -> Time:
        return self._time("overall_wait")

    def busy_period(self) -> Time:
        """Fajardo (2015), remark 2.4: that of the ordinary queue with the admitted share of the arrivals."""
        admitted = exact(self.arrival) * (1 - exact(self.inputs["q"]))
        formula = self.given.formula(("busy_period",), self.inputs | {"N": 1, "lam": [admitted]}, passes=5)
        return Time(formula, "busy_period", lambda: Inverted.of(formula, "busy_period", self._traits()))

    def number_served(self) -> Arrivals:
        """The formula at s is the count's generating function at 1 − s, as if it were the transform of a time."""
        formula = self.given.formula(("number_served",), self.inputs, "N", passes=5)

        def invert() -> Inverted:
            return Inverted.of(formula, "number_served", Traits(1.0, self._traits().condition, positive=1.0))

        return Arrivals(Time(formula, "number_served", invert), 1, lambda: self._traits().condition, least=1)

    def cycle(self, result: str, **costs: Value) -> Value:
        """A constant of the busy cycle. Those that hold costs need them all, and the `mean_wait`."""
        formula = self.given.formula(("cycle",), self.inputs | dict.fromkeys([*_COSTS, "mean_wait"], 0) | costs)
        return self.given.scalars.number(self.given.constant(formula, result))

    @cached_property
    def utilization(self) -> Value:
        return self.cycle("busy_open") + self.cycle("busy_closed")

    def _cycle_constants(self) -> Makers:
        number = self.given.scalars.number
        return {
            "blocking_probability": lambda: self.cycle("idle_closed") + self.cycle("busy_closed"),
            "mean_cycle": lambda: self.cycle("arrivals") / number(self.arrival) if self.arrival else math.inf,
        }

    def constants(self, row: int) -> Makers:
        if row:
            return {}
        self._costs = {name: self.given.number(name, meaning) for name, meaning in _COSTS.items()}
        states: Makers = {state: partial(self.cycle, state) for state in _STATES}
        return states | {"profit": partial(self.cost, "profit")} | super().constants(row) | self._cycle_constants()

    def cost(self, result: str) -> Value:
        """A constant of the busy cycle, with the costs as symbols."""
        return self.cycle(result, mean_wait=self.given.mean_of(self.wait(1)), **self._costs)

    def name_shorthands(self, notation: Any) -> None:
        q, rho = notation.symbol("q"), notation.symbol("lambda_1") * notation.symbol("m_1_1")
        admitted = notation.shorthand(
            "rho_q", "admitted load", notation.shorthand("rho", "offered load", rho) * (1 - q)
        )
        notation.familiar += [1 - q, 1 - admitted]

    # What follows runs on numbers only.

    def _traits(self) -> Traits:
        q = float(self.inputs["q"])
        roughness = blend(self.inputs[name].law(1).roughness for name in "KV").scaled([1.0, q])
        condition = 10 / (1 - self.offered * (1 - q))
        return Traits(self.times.means[0], condition, roughness, least_ratio=max(q, 1e-20) if q else 1.0)

    def other_results(self, row: int) -> Makers:
        if row:
            return {}
        states: Makers = {"state_probabilities": lambda: {state: self.cycle(state) for state in _STATES}}
        return states | self._cycle_constants() | {"profit": lambda: self.profit, "best_q": lambda: self.best_q}

    def profit(self, *, reward: float, closedown_cost: float = 0.0, holding_cost: float = 0.0) -> Profit:
        """The profit per unit time, from each customer served, each busy period, and each customer's time inside."""
        costs = {"reward": reward, "closedown_cost": closedown_cost, "holding_cost": holding_cost}
        costs = {key: number(value, key) for key, value in costs.items()}
        mean_wait = 0.0
        if costs["holding_cost"]:
            # Not mean(), which would warn of the conditioning when best_q tries a q next to instability.
            moments = self.wait(1).distribution._moments(1)
            mean_wait = float(moments[0][0]) if moments else math.inf
        rate, holding = (self.cycle(result, mean_wait=mean_wait, **costs) for result in ("profit", "holding"))
        return Profit(float(self.inputs["q"]), rate, holding)

    def best_q(self, *, reward: float, closedown_cost: float = 0.0, holding_cost: float = 0.0) -> BestQ:
        """The q with the highest profit rate, whatever the model's own q is."""

        def at(q: float) -> Profit:
            other = copy.copy(self)  # which keeps the service moments that are worked out already
            other.inputs = self.inputs | {"q": float(q)}
            return other.profit(reward=reward, closedown_cost=closedown_cost, holding_cost=holding_cost)

        return best_q(at, self.offered)


class QPolicy(Discipline):
    name, title = "q-policy", "the q-policy"
    options, default_classes, fixed_classes = ("classes", "services", "first_service"), 1, True
    headlines = ("blocking_probability", "busy_period", "overall_wait")

    def setup(self, model: Model) -> Setup:
        rate = model.classes[0].priority_rate
        q = model.q if model.threshold_rate is None else exact(model.threshold_rate) / exact(rate)
        values = {"q": q, "closedown": model.closedown and model.closedown.mean}
        return Setup.of(model, [rate], values, first_service=model.first_service)

    def bind(self, given: Parameters) -> Queue:
        return BlockingQueue(given)

    def simulator_rule(self, model: Model) -> Rule:
        return Rule([Linear(1.0)], admitted_share=1 - blocked_share(model))

    def exported(self, model: Model) -> Exported:
        """A closedown period changes how many are served, and not how long they wait."""
        plain = model.replace(
            classes=[model.classes[0].replace(priority_rate=None)],
            q=blocked_share(model),
            threshold_rate=None,
            closedown=None,
        )
        keys = {"q": "from 0 to 1", "first_service": "the service that opens a busy period, or None"}
        return Exported(self.title, plain, {"arrival_rate": "", "service": ""}, keys)


DISCIPLINE = QPolicy()
