"""Priority that grows in proportion to the time waited, perhaps after a delay."""

import math
from dataclasses import replace
from typing import Any

from accumq.disciplines.common.discipline import Exported, treats_all_alike
from accumq.disciplines.common.lines import LineDiscipline
from accumq.disciplines.common.parameters import Parameters
from accumq.disciplines.common.preemptive import linear_queue
from accumq.disciplines.common.priority import Customers, priority_rates
from accumq.disciplines.common.queue import Queue
from accumq.disciplines.common.setup import Setup
from accumq.disciplines.common.two_levels import TwoLevelQueue
from accumq.errors import NotExactError
from accumq.model.queue import Model
from accumq.simulation.rule import Linear, Rule


def _rates_and_delays(model: Model) -> list[tuple[float, float]]:
    """A class that never starts to accumulate has the rate 0, and for that rate a delay makes no difference."""
    pairs = ((customer.priority_rate or 0.0, customer.delay or 0.0) for customer in model.classes)
    return [(rate, delay) if rate and delay < math.inf else (0.0, 0.0) for rate, delay in pairs]


class Accumulating(LineDiscipline):
    name, title = "accumulating", "accumulating priority"
    options = ("classes", "services", "servers", "preemption")
    tunable, interchangeable = ("priority_rate", "delay"), True
    preemptions_for_every_count = ("none", "resume")

    def setup(self, model: Model) -> Setup:
        kinds = _rates_and_delays(model)
        rates, levels = [rate for rate, _ in kinds], sorted(set(kinds), key=lambda kind: kind[1])
        (upper_rate, upper_delay), (lower_rate, delay) = levels[0], levels[-1]
        if len(levels) == 1 or not delay:
            return Setup.of(model, rates)
        if len(levels) > 2 or upper_delay or upper_rate < lower_rate:
            raise NotExactError(
                "delays have formulas only for two classes, of which just the one with the lower rate is delayed"
            )
        order = sorted(range(len(kinds)), key=lambda position: kinds[position][1])
        return Setup.of(model, rates, {"delay": delay}, order=order, undelayed=kinds.count(levels[0]))

    def bind(self, given: Parameters) -> Queue:
        customers, rates = Customers.of(given), priority_rates(given)
        if given.setup.values.get("delay") or given.setup.frees("delay"):
            return TwoLevelQueue(given, customers, (rates[0], rates[-1]))
        return linear_queue(given, rates, customers)

    def lines(self, model: Model) -> list[tuple[float, float, float]]:
        return [(0.0, delay, rate) for rate, delay in _rates_and_delays(model)]

    def rate_ratio(self, lower: Any, higher: Any) -> Any:
        return lower / higher

    def simulator_rule(self, model: Model) -> Rule:
        fastest = max(customer.priority_rate or 0.0 for customer in model.classes) or 1.0
        return Rule([Linear(rate / fastest, delay) for rate, delay in _rates_and_delays(model)])

    def exported(self, model: Model) -> Exported:
        if any(customer.delay for customer in model.classes) and not self.amounts_to_rates(model):
            plain = super().exported(model)
            keys = {**plain.class_keys, "delay": ""}
            return replace(plain, title=f"{plain.title}, with delays", class_keys=keys, by_equation=True)
        kinds = zip(model.classes, _rates_and_delays(model), strict=True)
        return super().exported(model.replace(classes=[c.replace(priority_rate=b, delay=None) for c, (b, _) in kinds]))

    def linear_rates(self, model: Model) -> list[float | None] | None:
        return None if any(c.delay for c in model.classes) else [c.priority_rate for c in model.classes]

    def is_fcfs(self, model: Model) -> bool:
        return treats_all_alike(model)


DISCIPLINE = Accumulating()
