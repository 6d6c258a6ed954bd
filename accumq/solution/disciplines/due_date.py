"""Two levels of priority, of which the lower is delayed or has a later due date. A level may hold several classes."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np

from accumq._lazy import cached_property
from accumq.algebras.base import exact
from accumq.errors import NotExactError
from accumq.model.queue import Model
from accumq.solution.counts import Count
from accumq.solution.disciplines.priority import Makers, PriorityQueue, pooled, service_of, solution_of
from accumq.solution.disciplines.ranking import Ranking
from accumq.solution.distribution import Distribution, Estimates, Floats
from accumq.solution.evaluators import Bound, constant
from accumq.solution.exact import ExactDistribution
from accumq.solution.inversion.nested import InnerRule, Nested, Spliced
from accumq.solution.inverted import Inverted
from accumq.solution.laws.law import Law, blend, family, mixture
from accumq.solution.laws.services import service_law
from accumq.solution.result import Solution


class _TwoLevels:
    def __init__(self, model: Model, lower: Sequence[bool], rates: tuple[float, float], delay: Any) -> None:
        self.model, self.lower, self.rates, self.delay = model, lower, rates, delay
        laws, delayed = pooled(model)
        arrivals = [customer.arrival_rate or 0.0 for customer in model.classes]
        positions = sorted(range(len(lower)), key=lambda i: lower[i])
        #: Under static priority between the levels, the lower one waits τ.
        self.static = PriorityQueue(
            model, Ranking(positions, sorted(map(int, lower)), [1.0] * len(lower)), arrivals, laws, delayed
        )
        self.fcfs = PriorityQueue(model, Ranking.of([1.0] * len(lower)), arrivals, laws, delayed)
        members = [[i for i in positions if lower[i] == level and arrivals[i]] for level in (False, True)]
        totals = [sum(exact(arrivals[i]) for i in group) for group in members]
        levels = [
            mixture((exact(arrivals[i]) / total, laws[i]) for i in group)
            for group, total in zip(members, totals, strict=True)
        ]
        self.loads = [float(total) * law.mean for total, law in zip(totals, levels, strict=True)]
        self.inputs = Ranking([0, 1], [0, 0], list(rates)).inputs() | {
            "lam": totals,
            "K": family(levels),
            "delayed": delayed,
            "delay": delay,
        }
        unscaled = PriorityQueue(model, self.static.ranking, arrivals, laws)
        self.rule = InnerRule(unscaled.distribution("wait", len(lower)), float(delay), power=1)

    def _nested(self, result: str, service: Law, *, monotone: bool = True) -> Nested:
        traits = self.static.traits(size=float(self.inputs["delayed"]) if "flow" not in result else 1.0)
        texture = blend([traits.texture, service.texture])
        if result.startswith("second"):  # the delay itself is a kink
            texture = dataclasses.replace(texture, kinked=True)
        traits = dataclasses.replace(traits, condition=10 * traits.condition, texture=texture, monotone=monotone)
        own = family([service])

        def make(rule: dict[str, Any]) -> Inverted:
            bound = Bound(("due_date",), self.inputs | rule | {"S": own}, passes=10)
            bound.cost += 6 * rule["M"].as_float
            return Inverted.of(bound, result, traits)

        return Nested(self.rule, make)

    @cached_property
    def lower_wait(self) -> Spliced:
        before = self.static.distribution("wait", len(self.lower))
        return Spliced(before, float(self.delay), self._nested("beyond", Law()), self._nested("second_wait", Law()))

    @cached_property
    def upper_wait(self) -> Distribution:
        return self._nested("first_wait", Law()) if self.rates[0] == self.rates[1] else _MeanOnly(self, 0.0)

    def _flow(self, position: int) -> Distribution:
        service = service_law(service_of(self.model, position))
        if not self.lower[position]:
            return (
                self._nested("first_flow", service) if self.rates[0] == self.rates[1] else _MeanOnly(self, service.mean)
            )
        before = self.static.distribution("flow", self.static.ranking.row(position))
        change, whole = self._nested("flow_change", service, monotone=False), self._nested("second_flow", service)
        return Spliced(before, float(self.delay), change, whole, adds=True)

    def upper_mean(self) -> tuple[float, float]:
        if not self.loads[0]:
            raise NotExactError(
                "the class without a delay never arrives, so conservation of work does not give its mean"
            )
        fcfs, (second, error) = self.fcfs.distribution("wait", 1).mean(), self.lower_wait.mean(return_error=True)
        mean = constant(("conserved_mean",), "first_mean", rho=self.loads, fcfs_mean=fcfs, second_mean=second)
        return (float(mean), error * self.loads[1] / self.loads[0]) if math.isfinite(fcfs) else (math.inf, 0.0)

    def class_makers(self, position: int) -> Makers:
        def wait() -> Distribution:
            return self.lower_wait if self.lower[position] else self.upper_wait

        def number_waiting() -> Count:
            time = wait()
            if not isinstance(time, ExactDistribution):
                _refuse()
            return Count(time, self.model.classes[position].arrival_rate or 0.0, 1000 / (1 - self.static.load))

        residence = self.static.class_makers(position)["residence"]
        return {
            "wait": wait,
            "flow": lambda: self._flow(position),
            "residence": residence,
            "number_waiting": number_waiting,
        }


def _refuse(*_: object) -> NoReturn:
    raise NotExactError(
        "in the delayed queue, the class without a delay has an exact mean and P(wait > 0) only; the delayed class "
        "has its whole distribution. For the rest, use simulate(), or solve --method simulation"
    )


class _MeanOnly(Distribution):
    def __init__(self, levels: _TwoLevels, service_mean: float) -> None:
        self._levels, self._service_mean = levels, service_mean

    def _sf(self, t: Floats, tol: float) -> Estimates:
        if self._service_mean or np.any(t):
            _refuse()
        return self._levels.lower_wait._sf(t, tol)

    def _moment(self, order: int) -> tuple[float, float]:
        if order > 1:
            _refuse()
        mean, error = self._levels.upper_mean()
        return mean + self._service_mean, error

    _pdf = _isf = _variance = _lst = _precise = _refuse


def solve_two_levels(model: Model, lower: Sequence[bool], rates: tuple[float, float], delay: Any) -> Solution:
    """The classes marked `lower` accumulate at the second rate, once they have waited for `delay`."""
    if model.preemption != "none":
        raise NotExactError("no exact solution is known for preemption with due dates or delays")
    levels = _TwoLevels(model, lower, rates, delay)
    tail, error = levels.rule.source._curve(np.array([float(delay)]), 1e-6)
    if tail[0] + error[0] < 1e-17 and rates[0] == rates[1]:
        return solution_of(levels.static)  # nobody waits that long, as far as a float can tell
    return solution_of(levels.static, levels.class_makers)
