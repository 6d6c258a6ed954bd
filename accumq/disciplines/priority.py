"""FCFS, static and accumulating priority, with or without preemption."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import partial
from typing import Any

from accumq._lazy import cached_property
from accumq.algebras.base import FLOATS, exact
from accumq.disciplines.ranking import Ranking
from accumq.distributions.counts import Count
from accumq.distributions.exact import ExactDistribution
from accumq.distributions.inverted import Inverted, ServiceTime
from accumq.distributions.result import ClassResult, Solution
from accumq.errors import NotExactError, UnstableError
from accumq.inversion.tails import Tails
from accumq.inversion.transform import Levels, Traits
from accumq.model import services
from accumq.model.queue import Model
from accumq.transforms.evaluators import Bound, Evaluator, Superposition, constant
from accumq.transforms.law import Law, blend, family
from accumq.transforms.services import exponential_law, service_law

Makers = dict[str, Callable[[], Any]]


def service_of(model: Model, position: int) -> services.Service:
    service = model.classes[position].service
    assert service is not None  # every discipline with customers requires one
    return service


def common_exponential_mean(model: Model) -> float | None:
    """The mean service time, if all classes share one exponential distribution."""
    given = [service_of(model, position) for position in range(len(model.classes))]
    memoryless = all(
        isinstance(s, services.Exponential) or (isinstance(s, services.Gamma | services.Weibull) and s.shape == 1)
        for s in given
    )
    return given[0].mean if memoryless and len({service.mean for service in given}) == 1 else None


def pooled(model: Model) -> tuple[list[Law], Any]:
    """Each class's service time as one fast server gives it, and the factor on the chance of waiting."""
    if model.servers == 1:
        return [service_law(service_of(model, position)) for position in range(len(model.classes))], 1.0
    if model.preemption != "none":
        raise NotExactError("no exact solution is known for preemption with several servers")
    if (mean := common_exponential_mean(model)) is None:
        raise NotExactError("several servers have an exact solution only if all classes share one exponential service")
    offered = sum(exact(customer.arrival_rate or 0.0) for customer in model.classes) * exact(mean)
    delayed = constant(("erlang_delay",), "delayed", servers=model.servers, offered=offered)
    return [exponential_law(exact(mean) / model.servers)] * len(model.classes), delayed


class PriorityQueue:
    """The derivations of one queue. Lists are by row, highest class first.

    A class that never arrives has no service time here, so that its tail cannot count against the others.
    The exception is the row `probe`, whose own residence is wanted.
    """

    def __init__(
        self,
        model: Model,
        ranking: Ranking,
        arrivals: Sequence[Any],
        laws: Sequence[Law],
        delayed: Any = 1.0,
        probe: int = 0,
    ) -> None:
        self.model, self.ranking, self.delayed = model, ranking, delayed
        self._given = arrivals, laws
        self.arrivals = [arrivals[i] for i in ranking.positions]
        self.laws = [laws[i] if arrivals[i] or row == probe else Law() for row, i in enumerate(ranking.positions, 1)]
        self.preemptive = model.preemption != "none" or model.discipline == "levy"
        self.inputs = ranking.inputs() | {"lam": self.arrivals}
        self.work = self._with_restarts("restarts") if model.preemption.startswith("repeat") else family(self.laws)
        self.load = self._stable_load()
        self._tails: dict[tuple[str, int], Tails] = {}
        self._probes = {probe: self}

    @cached_property
    def _restarts(self) -> tuple[list[float], list[float]]:
        """For each row, the chance of a restart when interrupted, and the rate of restarts while served."""
        given = [self.model.classes[i].restart_probability for i in self.ranking.positions]
        chances, rates = [1.0 if chance is None else chance for chance in given], []
        for k, chance in enumerate(chances, 1):
            rates.append(chance * sum(self.arrivals[j - 1] * (1 - self.ranking.ratio(k, j)) for j in range(1, k)))
        return chances, rates

    def _with_restarts(self, name: str) -> Bound:
        chances, rates = self._restarts
        identical = self.model.preemption == "repeat-identical"
        laws = (
            [dataclasses.replace(law, restart_rate=rate) for law, rate in zip(self.laws, rates, strict=True)]
            if identical
            else self.laws
        )
        inputs = self.inputs | {"K": family(laws), "nu": chances}
        bound = Bound(
            (name, self.model.preemption),
            inputs,
            rows=len(laws),
            recursive=True,
            passes=25 if identical else 1.5,
        )
        # The series divide by the rate of restarts, and then cancel.
        bound.lost_digits = max(
            [0.0, *(-math.log10(r * law.mean) for r, law in zip(rates, laws, strict=True) if r * law.mean > 0)]
        )
        return bound

    def _stable_load(self) -> float:
        load = 0.0
        for position, arrival, mean in zip(self.ranking.positions, self.arrivals, self.work.means, strict=True):
            load += arrival * mean if math.isfinite(mean) else math.inf
            if not load < 1 - 1e-15:
                means = zip(self.arrivals, self.work.means, strict=True)
                total = sum(a * m if math.isfinite(m) else math.inf for a, m in means)
                customer = self.model.classes[position]
                endless = "; its service has too long a tail ever to be sure of finishing" if math.isinf(mean) else ""
                raise UnstableError(
                    f"the queue is unstable: with restarts its load is {total:.6g}, and must be below 1. "
                    f"It passes 1 at {customer.title}, whose mean gross service time is {mean:.6g}{endless}. "
                    'Lower its restart_probability, bring the priority rates closer, or use preemption = "resume"',
                    total,
                )
        return load

    @cached_property
    def bound(self) -> Bound:
        inputs = self.inputs | {"K": self.work, "servers": self.model.servers, "delayed": self.delayed}
        levels = max(self.ranking.bottom(first) - first + 1 for first, _ in self.ranking.passes())
        name = "preemptive" if self.preemptive else "nonpreemptive"
        return Bound((name,), inputs, rows=len(self.ranking), passes=2.0 * levels)

    def traits(self, first: int = 0, size: float = 1.0) -> Traits:
        """Those of the pass that starts at the row `first`, or with 0 of a derivation that does not scale s."""
        ratios = (
            [self.ranking.ratio(row, first) for row in range(first, self.ranking.bottom(first) + 1)] if first else [1.0]
        )
        scale = self.load / float(sum(self.arrivals)) if self.load else max(law.mean for law in self.laws) or 1.0
        condition = 1 / (1 - self.load)
        if self.model.preemption.startswith("repeat"):  # a rare success is computed as one minus a failure
            condition += max(rate * mean for rate, mean in zip(self._restarts[1], self.work.means, strict=True))
        return Traits(scale, condition, blend(law.roughness for law in self.laws).scaled(ratios), size, ratios[-1])

    def distribution(self, result: str, row: int, *, least: float = 0.0) -> Inverted:
        """A result of the main derivation for one class."""
        if result not in ("wait", "interruption") and self is not self.probe(row):
            return self.probe(row).distribution(result, row, least=least)
        first, last = next((first, last) for first, last in self._passes if first <= row <= last)
        if (result, first) not in self._tails:
            size = float(self.delayed) * self.load if result == "wait" else 1.0
            ratio = partial(self.ranking.ratio, above=first)
            self._tails[result, first] = Tails(
                Levels(self.bound, result, self.traits(first, size), (first, last), ratio)
            )
        return Inverted(self._tails[result, first], row, self.ranking.factor(row, first), least=least)

    @cached_property
    def _passes(self) -> list[tuple[int, int]]:
        return self.ranking.passes()

    def probe(self, row: int) -> "PriorityQueue":
        """A queue in which this row has its service time."""
        if not self.arrivals[row - 1] and row not in self._probes:
            self._probes[row] = type(self)(self.model, self.ranking, *self._given, self.delayed, row)
        return self._probes.get(row, self)

    def gross_service(self, row: int) -> ExactDistribution:
        if not self.model.preemption.startswith("repeat") or not self._restarts[1][row - 1]:
            return ServiceTime(service_of(self.model, self.ranking.positions[row - 1]))
        queue = self.probe(row)
        return Inverted.of(queue._with_restarts("gross_service"), "gross", queue.traits(), row)

    def interruption(self, row: int) -> Inverted:
        if not any(self.arrivals[j - 1] and self.ranking.ratio(row, j) < 1 for j in range(1, row)):
            title = self.model.classes[self.ranking.positions[row - 1]].title
            raise NotExactError(f"{title} is never interrupted, so it has no interruption period")
        return self.distribution("interruption", row)

    def probabilities(self, row: int) -> dict[str, Any]:
        """A probability that concerns another class, or that class's level, is keyed by its name."""
        results = Bound(("arrival_probabilities",), self.inputs | {"K": self.work}).results(FLOATS, 0, row, row)
        names = [self.model.classes[position].name for position in self.ranking.positions]
        single = ("idle", "interval_after_idle")
        return {
            key: rows[row] if key in single else {names[l - 1]: p for l, p in rows.items()}
            for key, rows in results.items()
        }

    def busy_period(self, delay: Evaluator | None = None) -> Inverted:
        """The time for which the server, or all servers together, stay busy."""
        total = sum(map(exact, self.arrivals))
        if delay is None and not total:
            raise NotExactError("nobody arrives, so there is no busy period")
        shares: list[Fraction] = [exact(arrival) / (total or 1) for arrival in self.arrivals]
        opening = delay or Superposition([[(share, self.work, row) for row, share in enumerate(shares, 1) if share]])
        traits = self.traits()
        if delay is not None:
            traits = dataclasses.replace(
                traits, scale=delay.law(1).mean, roughness=blend([traits.roughness, delay.law(1).roughness])
            )
        return Inverted.of(
            Bound(("busy_period",), self.inputs | {"K": self.work, "V": opening}, passes=5), "busy_period", traits
        )

    def class_makers(self, position: int) -> Makers:
        row, service = self.ranking.row(position), service_of(self.model, position)
        wait = partial(self.distribution, "wait", row)
        makers: Makers = {
            "wait": wait,
            "flow": lambda: self.distribution("flow", row, least=service.outline.support[0]),
            "residence": partial(ServiceTime, service),
            "number_waiting": lambda: Count(wait(), self.arrivals[row - 1], 1 / (1 - self.load)),
        }
        if self.preemptive:
            makers["residence"] = lambda: (
                self.distribution("residence", row, least=service.outline.support[0])
                if row > 1
                else ServiceTime(service)
            )
            makers["gross_service"] = partial(self.gross_service, row)
            makers["interruption"] = partial(self.interruption, row)
            makers["probabilities"] = partial(self.probabilities, row)
        else:
            makers["completion"] = partial(self.distribution, "completion", row)
        return makers


def priority_queue(model: Model, rates: Sequence[float | None]) -> PriorityQueue:
    return PriorityQueue(model, Ranking.of(rates), [c.arrival_rate or 0.0 for c in model.classes], *pooled(model))


def solution_of(queue: PriorityQueue, makers: Callable[[int], Makers] | None = None) -> Solution:
    model, makers = queue.model, makers or queue.class_makers
    classes = [ClassResult(customer, makers(position)) for position, customer in enumerate(model.classes)]
    return Solution(
        model, "exact", queue.load, classes, {"busy_period": queue.busy_period} if model.servers == 1 else {}
    )
