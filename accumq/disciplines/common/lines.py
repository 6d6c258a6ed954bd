"""Disciplines whose priorities are lines with a due date or a delay."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from typing import Any, cast

import numpy as np

from accumq.disciplines.common.discipline import Discipline
from accumq.disciplines.common.queue import Queue, RandomVariable, Time
from accumq.disciplines.common.two_levels import TwoLevelQueue
from accumq.distributions.delayed import AsStatic
from accumq.distributions.piecewise import WithTwin
from accumq.errors import NotExactError
from accumq.model.queue import Model


class LineDiscipline(Discipline):
    """Formulas cover two levels at most. In numbers, the integral equation covers any lines that are nested."""

    def queue_in_numbers(self, model: Model) -> Queue:
        def nested() -> Queue:
            from accumq.disciplines.common.nested import nested_queue

            return nested_queue(model, self.levels)

        try:
            queue = self.queue(model)
        except NotExactError:
            if len({(start, delay) for start, delay, _ in self.lines(model)}) == 1:  # it is a linear queue
                raise
            return nested()
        return _Completed(queue, cache(nested)) if isinstance(queue, TwoLevelQueue) else queue

    def amounts_to_rates(self, model: Model) -> bool:
        """Whether it has preemption, and is solved as a linear queue although it has delays or due dates."""
        with suppress(NotExactError):
            return model.preemption != "none" and bool(self.queue(model))
        return False


class _Completed(Queue):
    """Two levels. The equation gives the times that have no transform, and those whose atoms make theirs slow."""

    def __init__(self, known: TwoLevelQueue, nested: Callable[[], Queue]) -> None:
        super().__init__(known.given)
        self._known, self._nested, self.utilization, self._time = known, nested, known.utilization, cache(self._time_of)
        self._atoms = {t for c in self.setup.customers if c.service and c.arrival_rate for t in c.service.outline.atoms}

    def random_variables(self, row: int) -> Sequence[str]:
        return self._known.random_variables(row)

    def random_variable(self, name: str, row: int) -> RandomVariable:
        if name == "number_waiting":
            return self._known.arrivals_during(self.wait(row), row)
        return self._time(name, row) if name in ("wait", "flow") else self._known.random_variable(name, row)

    def wait(self, row: int) -> Time:
        return self._time("wait", row)

    def flow(self, row: int) -> Time:
        return self._time("flow", row)

    def _time_of(self, name: str, row: int) -> Time:
        known = self._known.random_variable(name, row)
        if isinstance(known, Time) and (not self._atoms or isinstance(known.distribution, AsStatic)):
            return known

        def solved() -> WithTwin:
            nested = self._nested()
            own: Any = nested.random_variable(name, nested.row_of(self.setup.customers[row - 1].name)).distribution
            # With the delay on a kink, the inner inversion is slow and gains nothing.
            return WithTwin(
                own, cast(Any, known.distribution), helps=not _is_sum(float(self._known.delay), self._atoms)
            )

        return Time.in_numbers(solved)


def _is_sum(time: float, atoms: set[float]) -> bool:
    """Whether some service times add up to this time. Too many sums to tell count as a yes."""
    sums, steps = np.zeros(1), np.array([atom for atom in atoms if atom])
    while len(sums) and len(sums) * len(steps) < 10**6 and not np.isclose(sums, time, rtol=1e-9, atol=0).any():
        sums = np.unique(np.round(np.add.outer(sums, steps) / time, 12)) * time
        sums = sums[sums < 1.001 * time]
    return bool(len(sums))
