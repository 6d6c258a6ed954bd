"""Two levels of priority, of which the lower is delayed or has a later due date. A level may hold several classes."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from decimal import Decimal
from functools import cache
from typing import Any, NoReturn

import numpy as np

from accumq._arrays import Complexes, Estimates, Floats
from accumq._lazy import cached_property
from accumq.algebras.base import exact
from accumq.disciplines.priority import Makers, PriorityQueue, pooled, service_of, solution_of
from accumq.disciplines.ranking import Ranking
from accumq.distributions.counts import Count
from accumq.distributions.distribution import DEFAULT_TOLERANCE, Distribution
from accumq.distributions.exact import ExactDistribution, warn
from accumq.distributions.nested import Binder, InnerRule, Nested, Spliced
from accumq.distributions.result import Solution
from accumq.errors import NotExactError
from accumq.model.queue import Model
from accumq.transforms.evaluators import constant
from accumq.transforms.law import Law, blend, family, mixture
from accumq.transforms.services import service_law

#: A chance so small that the inner inversion would return only its own rounding.
_NEGLIGIBLE = 1e-17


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
        #: A delay does not change how fast the far tails fall.
        self.undelayed = PriorityQueue(model, Ranking.of([rates[level] for level in lower]), arrivals, laws, delayed)
        members = [[i for i in positions if lower[i] == level and arrivals[i]] for level in (False, True)]
        totals = [sum(exact(arrivals[i]) for i in group) for group in members]
        levels = [
            mixture((exact(arrivals[i]) / total, laws[i]) for i in group)
            for group, total in zip(members, totals, strict=True)
        ]
        self.loads = [float(total) * law.mean for total, law in zip(totals, levels, strict=True)]
        self.inputs = Ranking([0, 1], [0, 0], list(rates)).inputs()
        self.inputs |= {"lam": totals, "K": family(levels), "delayed": delayed, "delay": delay}
        unscaled = PriorityQueue(model, self.static.ranking, arrivals, laws)
        self.rule = InnerRule(unscaled.distribution("wait", len(lower)), float(delay), power=1)
        self.binder = cache(self._binder)
        tail, error = self.rule.source._curve(np.array([float(delay)]), 1e-6)
        #: A bound on the chance that anybody waits as long as the delay.
        self.reached = float(tail[0] + error[0])

    def _binder(self, position: int | None) -> tuple[Binder, Law]:
        """With the service of the class at this position, or for the waits with none."""
        service = Law() if position is None else service_law(service_of(self.model, position))
        return self.rule.binder("due_date", self.inputs | {"S": family([service])}, passes=10), service

    def _decay(self, time: str, position: int) -> float:
        return self.undelayed.distribution(time, self.undelayed.ranking.row(position)).decay_rate

    def _nested(self, result: str, time: str, position: int) -> Nested:
        bound, service = self.binder(position if time == "flow" else None)
        traits = self.static.traits(size=float(self.static.delayed) if time == "wait" else 1.0)
        roughness = blend([traits.roughness, service.roughness])
        if result.startswith("second"):  # the delay itself is a kink
            roughness = dataclasses.replace(roughness, kinked=True)
        traits = dataclasses.replace(
            traits, condition=10 * traits.condition, roughness=roughness, monotone=result != "flow_change"
        )
        return Nested(self.rule, bound, result, traits, lambda: self._decay(time, position))

    def distribution(self, time: str, position: int) -> Distribution:
        """The "wait" or the "flow" of a class."""
        lower = self.lower[position]
        if not lower and self.rates[0] != self.rates[1]:
            return _MeanOnly(self, service_of(self.model, position).mean if time == "flow" else 0.0)
        static: ExactDistribution = self.static.class_makers(position)[time]()
        if self.reached < _NEGLIGIBLE:
            return _AsStatic(static, self.reached, self.rule.time * lower, lambda: self._decay(time, position))
        if not lower:
            first = self._nested(f"first_{time}", time, position)
            first._support = static._support
            return first
        after = self._nested("beyond" if time == "wait" else "flow_change", time, position)
        return Spliced(
            static, self.rule.time, after, self._nested(f"second_{time}", time, position), adds=time == "flow"
        )

    @cached_property
    def lower_wait(self) -> Distribution:
        return self.distribution("wait", self.lower.index(True))

    @cached_property
    def upper_wait(self) -> Distribution:
        return self.distribution("wait", self.lower.index(False))

    def upper_mean(self) -> tuple[float, float]:
        if self.reached < _NEGLIGIBLE:
            return self.static.distribution("wait", 1)._moment(1)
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
            "flow": lambda: self.distribution("flow", position),
            "residence": residence,
            "number_waiting": number_waiting,
        }


class _AsStatic(ExactDistribution):
    """Static priority, where the delay is all but never `reached`. The two differ only from the time `start` on."""

    def __init__(self, static: ExactDistribution, reached: float, start: float, decay: Callable[[], float]) -> None:
        self._static, self._reached, self._start, self._decay = static, reached, start, decay
        self._scale, self._support = static._scale, static._support

    def _curve(self, t: Floats, tol: float, *, density: bool = False, far: bool = True) -> Estimates:
        values, errors = self._static._curve(t, tol, density=density, far=far)
        return values, errors + (t > self._start) * self._reached

    def _moments(self, count: int) -> list[tuple[Decimal, float]]:
        def slack(order: int) -> float:
            reach = Decimal(self._start + 3 * order / (self.decay_rate or math.inf))
            return float(Decimal(self._reached) * reach**order)

        return [(value, error + slack(n)) for n, (value, error) in enumerate(self._static._moments(count), 1)]

    def _complement(self, s: Complexes) -> Complexes:
        return self._static._complement(s)

    def _in_digits(self, t: float, digits: int, *, density: bool) -> tuple[Any, Any]:
        value, error = self._static._in_digits(t, digits, density=density)
        return value, error + (t > self._start) * self._reached

    @cached_property
    def decay_rate(self) -> float:
        return self._decay()


def _refuse(*_: Any, **__: Any) -> NoReturn:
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
        if error > DEFAULT_TOLERANCE * mean:  # conservation of work magnifies the other class's error
            warn(f"the mean wait is {mean:.10g} only to within {error:.1e}")
        return mean + self._service_mean, error

    _pdf = _isf = _variance = _lst = _precise = _refuse


def solve_two_levels(model: Model, lower: Sequence[bool], rates: tuple[float, float], delay: Any) -> Solution:
    """The classes marked `lower` accumulate at the second rate, once they have waited for `delay`."""
    if model.preemption != "none":
        raise NotExactError("no exact solution is known for preemption with due dates or delays")
    levels = _TwoLevels(model, lower, rates, delay)
    return solution_of(levels.static, levels.class_makers)
