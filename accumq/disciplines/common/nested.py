"""Queues whose priority functions are nested. They have no formulas, only numbers from an integral equation."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache, partial
from itertools import pairwise
from typing import Any

from accumq._lazy import cached_property
from accumq.algebras.base import exact
from accumq.disciplines.common.parameters import Parameters
from accumq.disciplines.common.preemptive import PreemptiveQueue
from accumq.disciplines.common.priority import Customers, PriorityQueue
from accumq.disciplines.common.queue import Arrivals, Queue, Time
from accumq.disciplines.common.ranking import Ranking
from accumq.disciplines.common.setup import Setup
from accumq.distributions.inverted import ServiceTime
from accumq.distributions.piecewise import FromEquation, WaitAndService
from accumq.errors import NotExactError
from accumq.frontier.catching_up import CatchUp
from accumq.frontier.system import Stream, System
from accumq.frontier.work import Work
from accumq.model.overtaking import Comeback, Nesting, Segment, nesting_of
from accumq.model.queue import Model

_MOST_LEVELS = 40


def queue_of_lines(model: Model, lines: Sequence[tuple[float, float, float]]) -> Queue:
    """See `LineDiscipline.lines`. They need no proof beyond exact arithmetic."""

    def segments(start: float, delay: float, rate: float) -> list[Segment]:
        level, age = exact(start) if start > -math.inf else start, Fraction(exact(delay))
        before = [Segment.straight(Fraction(0), age, level, 0)] * (age > 0)
        return [*before, Segment.straight(age, math.inf, level, Fraction(exact(rate)))]

    require_solvable(model, lines)
    try:
        return NestedQueue(model, nesting_of([segments(*line) for line in lines]))
    except Comeback as comeback:
        raise not_nested(model, comeback.behind, comeback.ahead, comeback.age) from None


def not_nested(model: Model, behind: int, ahead: int, age: float) -> NotExactError:
    return NotExactError(
        f"the priority functions are not nested: a customer of {model.classes[behind].title} who has been overtaken "
        f"by one of {model.classes[ahead].title} gets back in front after waiting {age:.4g}"
    )


def require_solvable(model: Model, functions: Sequence[object]) -> None:
    """Raise a NotExactError unless it is enough that the classes' priority functions are nested."""
    if len(set(functions)) > _MOST_LEVELS:
        raise NotExactError(f"more than {_MOST_LEVELS} different priority functions take too long to solve exactly")
    if model.preemption.startswith("repeat"):
        raise NotExactError("restarts have an exact solution only under static or linear priority")
    Setup.of(model)


class NestedQueue(Queue):
    """`formula(position)` gives a class's compiled priority, which is needed only where one is curved."""

    was_simulated = True

    def __init__(self, model: Model, nesting: Nesting, formula: Callable[[int], Any] | None = None) -> None:
        super().__init__(Parameters(Setup.of(model, order=[i for level in nesting.levels for i in level])))
        self._nesting, self._formula, self._preemptive = nesting, formula, model.preemption != "none"
        self._levels = [level for level, members in enumerate(nesting.levels) for _ in members]
        self._customers, self._catch_up = Customers.of(self.given), cache(self._catch_up_of)
        self.utilization, self._time = model.load, cache(self._time_of)
        work = [self._work(row, law) for row, law in zip(self.rows, self._customers.pooled, strict=True)]
        streams = list(map(Stream, self._levels, map(float, self._customers.arrivals), work))
        delayed = float(self._customers.delayed)
        self.system = System(streams, self._catch_up, preemptive=self._preemptive, delayed=delayed)
        self._scale = max(row.law.mean for row in work) / math.sqrt(1 - model.load)
        self._require_resolved()

    def _work(self, row: int, law: Any) -> Work:
        outline = self.setup.service(row).outline
        return Work(law, outline.atoms, tuple(sorted({*outline.atoms, *outline.support})))

    def _catch_up_of(self, upper: int, lower: int) -> CatchUp:
        links, levels = self._nesting.links[lower][upper], self._nesting.levels
        if self._formula is None or all(link.slope is not None for link in links):
            return CatchUp(links)
        return CatchUp(links, self._formula(levels[upper][0]), self._formula(levels[lower][0]))

    def _require_resolved(self) -> None:
        ages = [self._scale * 4.0**n for n in range(-3, 3 + round(-math.log(1 - self.utilization, 16)))]
        pairs = ((j, k) for k in range(len(self._nesting.levels)) for j in range(k))
        if not all(self._catch_up(*pair).is_resolved_at(age) for pair in pairs for age in ages):
            raise NotExactError("at long waits these priorities are too large or too close for a float to tell apart")

    @cached_property
    def _far(self) -> PriorityQueue:
        """The linear queue that this one comes to resemble at great ages."""
        tiers, rates = [0], [1.0]
        for upper, lower in pairwise(self._levels):
            slope = 1.0 if upper == lower else self._catch_up(upper, lower).final_slope(self._scale)
            tiers.append(tiers[-1] + (not slope))
            rates.append(rates[-1] * slope or 1.0)
        kind = PreemptiveQueue if self._preemptive else PriorityQueue
        return kind(self.given, self._customers, Ranking(tiers, list(rates)))

    def random_variables(self, row: int) -> Sequence[str]:
        if row:
            return "wait", "flow", "residence", "gross_service", "number_waiting"
        return ("busy_period",) if self.setup.servers == 1 else ()

    def wait(self, row: int) -> Time:
        return self._time("wait", row)

    def flow(self, row: int) -> Time:
        return self._time("flow", row)

    def gross_service(self, row: int) -> Time:
        return _numeric(partial(ServiceTime, self.setup.service(row)))

    def residence(self, row: int) -> Time:
        if self._preemptive and self._levels[row - 1]:
            raise NotExactError("under preemption, nested priority functions give no exact residence time")
        return self.gross_service(row)

    def number_waiting(self, row: int) -> Arrivals:
        return Arrivals(self.wait(row), self._customers.arrivals[row - 1], lambda: 1 / (1 - self.utilization))

    def busy_period(self) -> Time:
        return self._far.busy_period()

    def _time_of(self, name: str, row: int) -> Time:
        return _numeric(partial(self._distribution, name, row))

    def _distribution(self, name: str, row: int) -> FromEquation:
        def far() -> Any:
            return self._far.random_variable(name, row).distribution

        level, system, service = self._levels[row - 1], self.system, self._work(row, self._customers.services[row - 1])
        if name == "wait":
            positive = None if self._preemptive else system.delayed * self.utilization
            return FromEquation(
                partial(system.wait, level), far, self._scale, is_light=system.is_light(), positive=positive
            )
        tail, own = partial(system.flow, level, service), self.gross_service(row).distribution
        if self._preemptive and level:
            return FromEquation(
                tail, far, self._scale, is_light=system.is_light(service), positive=1.0, least=own.support()[0]
            )
        return WaitAndService(tail, far, self.wait(row).distribution, own, service.atoms)


def _numeric(invert: Callable[[], Any]) -> Time:
    return Time(None, None, invert)
