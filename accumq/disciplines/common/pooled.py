"""Servers that share one exponential service. While all are busy they act as one that is as fast as all together."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from accumq._arrays import Floats
from accumq._lazy import cached_property
from accumq.disciplines.common.parameters import Parameters
from accumq.disciplines.common.queue import Arrivals, Queue, Time
from accumq.disciplines.common.setup import Setup, common_exponential_mean
from accumq.distributions.inverted import ServiceTime
from accumq.distributions.leaving import Tabulated
from accumq.distributions.scaled import ScaledTail
from accumq.errors import NotExactError
from accumq.frontier.piecewise import PiecewiseTail
from accumq.frontier.resolving import as_tail
from accumq.frontier.service_after import with_service
from accumq.model.queue import Model, pool_of
from accumq.model.services import Exponential, Hyperexponential
from accumq.transforms.evaluators import in_floats
from accumq.transforms.servers import loss_system

_MOST_SPEEDS = 1000


def require_poolable(model: Model, what: str) -> float:
    """The mean service time. `what` is the feature of the model that needs this."""
    if model.preemption != "none" or any(customer.urgent for customer in model.classes):
        raise NotExactError(f"no exact solution is known for {what} with interruptions")
    if (mean := common_exponential_mean(model)) is None:
        raise NotExactError(f"an exact solution for {what} needs one exponential service that all classes share")
    return mean


class PooledQueue(Queue):
    """What queues with unequal servers or with patience share: who is served at which speed."""

    def __init__(self, model: Model, mean: float) -> None:
        super().__init__(Parameters(Setup(model.discipline, len(model.classes), customers=model.classes)))
        self.pool, self.mean = pool_of(model), mean
        if len(self.pool.speeds) > _MOST_SPEEDS:
            raise NotExactError(f"more than {_MOST_SPEEDS:,} different speeds take too long to solve exactly")
        self.capacity, self.rates = self.pool.capacity / mean, np.divide(self.pool.speeds, mean)
        # With no arrivals at all, the figures are those of customers who are too rare to meet.
        self.offered = max(model.load, 1e-30) * self.pool.capacity
        self.loss = loss_system(self.pool, self.offered)
        #: Whoever waits gets the next server to finish.
        self._after_waiting = self.rates * self.pool.counts / self.capacity

    def arrival_rate(self, row: int) -> float:
        return self.setup.customers[row - 1].arrival_rate or 0.0

    def service_time(self, waited: float) -> ServiceTime:
        """The service time of customers of whom the share `waited` did not find a server idle."""
        shares = waited * self._after_waiting + (1 - waited) * self.loss.shares
        means = tuple(1 / self.rates)
        return ServiceTime(Hyperexponential(tuple(shares), means) if len(means) > 1 else Exponential(means[0]))

    def flow_tail(self, waited: PiecewiseTail, at_once: float) -> PiecewiseTail:
        return with_service(waited, self.rates, self._after_waiting, at_once * self.loss.shares)

    @cached_property
    def scale(self) -> float:
        """A short wait."""
        return 1 / self.capacity


class UnequalServersQueue(PooledQueue):
    """Unequal servers without patience. Those who wait do so as at one server that is as fast as all.

    `single` makes the queue of a model with one server.
    """

    def __init__(self, model: Model, single: Callable[[Model], Queue]) -> None:
        super().__init__(model, require_poolable(model, "unequal servers"))
        classes = [customer.replace(service=Exponential(1 / self.capacity)) for customer in model.classes]
        self._single = single(model.replace(classes=classes, servers=1, server_speeds=None, dispatch=None))
        self.utilization, load = model.load, self.offered / self.pool.capacity
        self._delayed = float(in_floats("delay_from_loss", B=math.exp(self.loss.log_busy), rho=load)["delayed"][1])
        self._waits = self._delayed * load

    def random_variables(self, row: int) -> Sequence[str]:
        return ("wait", "flow", "residence", "number_waiting") if row else ()

    def _of_single(self, name: str, row: int) -> Any:
        return self._single.random_variable(name, self._single.row_of(self.setup.customers[row - 1].name))

    def _scaled(self, time: Any) -> Time:
        error = self.loss.error + 2e-16 / (1 - self.utilization)
        return Time.in_numbers(lambda: ScaledTail(time.distribution, self._delayed, error))

    def wait(self, row: int) -> Time:
        return self._scaled(self._of_single("wait", row))

    def number_waiting(self, row: int) -> Arrivals:
        single = self._of_single("number_waiting", row)
        return Arrivals(self._scaled(single.during), single.rate, single.condition)

    def residence(self, row: int) -> Time:
        return Time.in_numbers(partial(self.service_time, self._waits))

    def flow(self, row: int) -> Time:
        wait = self.wait(row).distribution

        def tail() -> PiecewiseTail:
            return self.flow_tail(_tabulated(wait, self.scale), 1 - self._waits)

        def decay() -> float:
            return float(min(wait.decay_rate, self.rates.min()))

        return Time.in_numbers(lambda: Tabulated(tail, self.mean / self.pool.speeds[0], 1.0, decay))


def _tabulated(wait: Any, unit: float) -> PiecewiseTail:
    """A light tail, up to where it has sunk into its error."""

    def tail(t: Floats) -> Any:
        return wait._curve(t, 1e-11)

    edges = [0.0, unit]
    while (last := tail(np.array(edges[-1:])))[0] > last[1] + 1e-18 * wait._positive:
        edges.append(2 * edges[-1])
    return as_tail(tail, np.array(edges))
