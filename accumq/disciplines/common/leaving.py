"""Customers who leave, under nested priority functions. They have no formulas, only numbers from equations."""

import math
from collections.abc import Callable, Sequence
from functools import cache, partial

import numpy as np

from accumq.disciplines.common.levels import Levels
from accumq.disciplines.common.pooled import PooledQueue, require_poolable
from accumq.disciplines.common.queue import Arrivals, Time
from accumq.distributions.leaving import ClassTimes, Tabulated
from accumq.distributions.result import TIME_TO_SERVICE, Makers
from accumq.errors import NotExactError, UnstableError
from accumq.frontier import counting
from accumq.frontier.patience import patience_of
from accumq.frontier.piecewise import PiecewiseTail
from accumq.model.queue import FULL_LOAD, Model
from accumq.transforms.evaluators import in_floats


class LeavingQueue(PooledQueue):
    def __init__(self, model: Model, levels_of: Callable[[Model], Levels]) -> None:
        super().__init__(model, require_poolable(model, "customers who leave"))
        levels = levels_of(model)
        rates = np.array([self.arrival_rate(row) for row in self.rows])
        rates += 0 if rates.any() else self.offered / self.mean / len(rates)
        level_of = {position: level for level, members in enumerate(levels.members) for position in members}
        self._streams = [
            counting.Arrivals(level_of[position], rate, patience_of(customer.patience))
            for position, (rate, customer) in enumerate(zip(rates.tolist(), model.classes, strict=True))
        ]
        self._levels, self._gamma = levels, self._common_rate_of_leaving(len(levels.members) - 1)
        levels.require_resolved(self.scale * 4.0**n for n in range(-2, 5))
        self._require_stable(model)
        self._counting = counting.Counting(self._streams, levels.catch_up, self.capacity, self._gamma, self.loss)
        self._times = cache(self._times_of)
        served = sum(self.arrival_rate(row) * self._times(row).served for row in self.rows)
        self.utilization = min(served / self.capacity, 1.0)

    def _common_rate_of_leaving(self, lowest: int) -> float:
        """The rate at which all above the lowest level leave. They must share one, as they are only counted."""
        rates = {stream.patience.rate for stream in self._streams if stream.level < lowest and stream.rate} or {0.0}
        if len(rates) > 1 or (rate := rates.pop()) is None:
            raise NotExactError(
                "patience has an exact solution only if all classes but the lowest share one exponential patience, "
                "or have none"
            )
        return rate

    def _require_stable(self, model: Model) -> None:
        """Raise an UnstableError if a lowest class that never leaves gets too little of the servers' time.

        Those who leave can keep the servers from a class that never does, if it never draws level with them.
        """
        lowest = len(self._levels.members) - 1
        staying = [row for row, s in enumerate(self._streams) if s.level == lowest and s.rate and s.patience.rate == 0]
        above = [stream for stream in self._streams if stream.level < lowest]
        if not (staying and self._gamma):
            return
        # At great ages, a class that is still drawing level has left.
        ages = [self._levels.catch_up(stream.level, lowest).ends[-1:] for stream in above]
        overtaking = sum(stream.rate * float(stream.patience(age)[0]) for stream, age in zip(above, ages, strict=True))
        counts = np.arange(2.0, 3 + min(40 + 3 * overtaking / self._gamma, 1e6))
        falls = in_floats("count_falls", M=self.capacity, n=counts, gamma=self._gamma)["rate"][1]
        with np.errstate(divide="ignore"):
            free = math.exp(-np.logaddexp.reduce(np.cumsum(np.log(overtaking / falls)), initial=0.0))
        rate = sum(self._streams[row].rate for row in staying)
        if (load := rate / max(self.capacity * free, 1e-300)) >= FULL_LOAD:
            raise UnstableError(
                f"the queue is unstable: {model.classes[staying[0]].title} never leaves, and needs {load:.6g} times "
                "the server time that the classes above it leave free; give it more priority or a patience, "
                "or add servers",
                load,
            )

    def _times_of(self, row: int) -> ClassTimes:
        stream = self._streams[row - 1]
        return ClassTimes(self._counting, stream.level, stream.patience, self.scale)

    def random_variables(self, row: int) -> Sequence[str]:
        return ("wait", "flow", "residence", "number_waiting", "offered_wait", "served_wait") if row else ()

    def other_results(self, row: int) -> Makers:
        return {TIME_TO_SERVICE: self._times(row).time_to_service} if row else {}

    def wait(self, row: int) -> Time:
        return Time.in_numbers(self._times(row).wait)

    def offered_wait(self, row: int) -> Time:
        return Time.in_numbers(self._times(row).offered_wait)

    def served_wait(self, row: int) -> Time:
        return Time.in_numbers(self._times(row).served_wait)

    def number_waiting(self, row: int) -> Arrivals:
        return Arrivals(Time.in_numbers(self._times(row).exposure), self.arrival_rate(row), lambda: 10.0)

    def residence(self, row: int) -> Time:
        waited = 1 - self._counting.at_once / max(self._times(row).served, 1e-300)
        return Time.in_numbers(partial(self.service_time, max(waited, 0.0)))

    def flow(self, row: int) -> Time:
        """The flow time of those who are served."""
        times = self._times(row)

        def tail() -> PiecewiseTail:
            return times.of_served(self.flow_tail(times.served_later, self._counting.at_once))

        return Time.in_numbers(lambda: Tabulated(tail, self.mean / self.pool.speeds[0], 1.0))
