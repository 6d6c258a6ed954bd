"""Queues whose priority functions are nested. They have no formulas, only numbers from an integral equation."""

import math
from collections.abc import Callable, Sequence
from functools import cache, partial
from itertools import pairwise
from typing import Any

from accumq._lazy import cached_property
from accumq.disciplines.common.levels import Levels
from accumq.disciplines.common.parameters import Parameters
from accumq.disciplines.common.preemptive import PreemptiveQueue
from accumq.disciplines.common.priority import Customers, PriorityQueue
from accumq.disciplines.common.queue import Arrivals, Queue, Time
from accumq.disciplines.common.ranking import Ranking
from accumq.disciplines.common.setup import Setup
from accumq.distributions.inverted import ServiceTime
from accumq.distributions.piecewise import FromEquation, WaitAndService
from accumq.errors import NotExactError
from accumq.frontier.system import Stream, System
from accumq.frontier.work import Work
from accumq.model.queue import Model


def nested_queue(model: Model, levels_of: Callable[[Model], Levels]) -> "NestedQueue":
    """The levels may take a proof, so all else that rules the model out is checked first."""
    if model.preemption.startswith("repeat"):
        raise NotExactError("restarts have an exact solution only under static or linear priority")
    Setup.of(model)
    return NestedQueue(model, levels_of(model))


class NestedQueue(Queue):
    was_simulated = True

    def __init__(self, model: Model, levels: Levels) -> None:
        super().__init__(Parameters(Setup.of(model, order=[i for members in levels.members for i in members])))
        self._levels = [level for level, members in enumerate(levels.members) for _ in members]
        self._preemptive, self._catch_up = model.preemption != "none", levels.catch_up
        self._customers = Customers.of(self.given)
        self.utilization, self._time = model.load, cache(self._time_of)
        work = [self._work(row, law) for row, law in zip(self.rows, self._customers.pooled, strict=True)]
        streams = list(map(Stream, self._levels, map(float, self._customers.arrivals), work))
        delayed = float(self._customers.delayed)
        self.system = System(streams, self._catch_up, preemptive=self._preemptive, delayed=delayed)
        self._scale = max(row.law.mean for row in work) / math.sqrt(1 - model.load)
        levels.require_resolved(self._scale * 4.0**n for n in range(-3, 3 + round(-math.log(1 - model.load, 16))))

    def _work(self, row: int, law: Any) -> Work:
        outline = self.setup.service(row).outline
        return Work(law, outline.atoms, tuple(sorted({*outline.atoms, *outline.support})))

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
        return (
            ("wait", "flow", "residence", "gross_service", "number_waiting") if row else self._far.random_variables(0)
        )

    def wait(self, row: int) -> Time:
        return self._time("wait", row)

    def flow(self, row: int) -> Time:
        return self._time("flow", row)

    def gross_service(self, row: int) -> Time:
        return Time.in_numbers(partial(ServiceTime, self.setup.service(row)))

    def residence(self, row: int) -> Time:
        if self._preemptive and self._levels[row - 1]:
            raise NotExactError("under preemption, nested priority functions give no exact residence time")
        return self.gross_service(row)

    def number_waiting(self, row: int) -> Arrivals:
        return Arrivals(self.wait(row), self._customers.arrivals[row - 1], lambda: 1 / (1 - self.utilization))

    def busy_period(self) -> Time:
        return self._far.busy_period()

    def _time_of(self, name: str, row: int) -> Time:
        return Time.in_numbers(partial(self._distribution, name, row))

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
