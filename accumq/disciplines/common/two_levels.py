"""Two levels of priority, of which the lower is delayed or has a later due date. A level may hold several classes."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from accumq._lazy import cached_property
from accumq.algebras.base import Value, exact
from accumq.disciplines.common.parameters import Parameters
from accumq.disciplines.common.priority import Customers, PriorityQueue
from accumq.disciplines.common.queue import Arrivals, MeanOnly, Queue, Time
from accumq.disciplines.common.ranking import Ranking
from accumq.distributions.delayed import AsStatic, KnownByMean, refuse_beyond_mean
from accumq.distributions.distribution import Distribution
from accumq.distributions.exact import ExactDistribution
from accumq.distributions.nested import Nested, Spliced
from accumq.errors import NotExactError
from accumq.transforms.law import mixture

#: A chance so small that the inner inversion would return only its own rounding.
_NEGLIGIBLE = 1e-17


class TwoLevelQueue(Queue):
    """The setup's `undelayed` classes accumulate at the first rate. The others have the second, after their delay."""

    def __init__(self, given: Parameters, customers: Customers, rates: tuple[Value, Value]) -> None:
        super().__init__(given)
        if given.for_formulas and (self.setup.classes != 2 or self.setup.preemption != "none"):
            raise NotExactError("a delay has formulas only for two classes without preemption")
        if self.setup.preemption != "none":
            raise NotExactError("due dates and delays have no formulas with preemption")
        if not rates[1]:
            raise NotExactError("with b_2 = 0 the delay makes no difference; leave it out")
        self.customers, self.rates = customers, rates
        self.delay = given.number("delay", "delay, or later due date, of class 2")
        self.levels = self.rows[: self.setup.undelayed], self.rows[self.setup.undelayed :]
        self.static = self._without_delay(1, 0)
        self.times, self.load, self.utilization = self.static.times, self.static.load, self.static.load
        arrivals, laws = zip(*map(self._merged, self.levels), strict=True)
        self.inputs = self.static.inputs | Ranking.of(rates).inputs()
        self.inputs |= {"lam": arrivals, "K": given.family(laws), "delay": self.delay}
        #: With one server and static priority, the lower level waits τ.
        self.tau = PriorityQueue(given, replace(customers, delayed=1), self.static.ranking).wait(self.rows[-1])
        title = "the wait of class 2 under static priority"
        self.inner = given.inner_inverse(self.tau, self.delay, title, "delay", of_tail=True)
        self._formula, self._time = cache(self._formula_for), cache(self._time_of)

    def _without_delay(self, *rates: Value) -> PriorityQueue:
        by_row = [rate for rate, level in zip(rates, self.levels, strict=True) for _ in level]
        return PriorityQueue(self.given, self.customers, Ranking.of(by_row))

    def _merged(self, level: range) -> tuple[Value, Any]:
        """The classes of a level as one: their arrival rate and their service time."""
        rates, laws = [exact(self.static.arrivals[k - 1]) for k in level], [self.static.laws[k - 1] for k in level]
        if len(level) == 1:
            return rates[0], laws[0]
        return sum(rates), mixture((rate / sum(rates), law) for rate, law in zip(rates, laws, strict=True) if rate)

    def _own_service(self, name: str, row: int) -> Any:
        return self.customers.services[row - 1] if name == "flow" else self.given.nothing

    def _formula_for(self, service: Any) -> Any:
        return self.inner.formula(("due_date",), self.inputs | {"S": self.given.family([service])}, passes=10)

    def random_variables(self, row: int) -> Sequence[str]:
        return ("wait", "flow", "residence", "number_waiting") if row else self.static.random_variables(row)

    def wait(self, row: int) -> Time | MeanOnly:
        return self._time("wait", self.levels[row in self.levels[1]][0])  # all of a level wait alike

    def flow(self, row: int) -> Time | MeanOnly:
        return self._time("flow", row)

    def residence(self, row: int) -> Time:
        return self.static.residence(row)

    def number_waiting(self, row: int) -> Arrivals:
        if not isinstance(wait := self.wait(row), Time):
            refuse_beyond_mean()
        return self.arrivals_during(wait, row)

    def arrivals_during(self, wait: Time, row: int) -> Arrivals:
        return Arrivals(wait, self.static.arrivals[row - 1], lambda: 1000 / (1 - self.load))

    def busy_period(self) -> Time:
        return self.static.busy_period()

    def _time_of(self, name: str, row: int) -> Time | MeanOnly:
        """The "wait" or the "flow" of a class."""
        service = self._own_service(name, row)
        if row in self.levels[0] and self.rates[0] != self.rates[1]:
            (own,) = self.given.means(self.given.family([service]))
            return MeanOnly(lambda: self._upper_mean() + own, KnownByMean(self._upper_estimate, own))
        result = f"{'first' if row in self.levels[0] else 'second'}_{name}"
        return Time(self._formula(service), result, partial(self._inverted, result, name, row))

    def _upper_mean(self) -> Value:
        """By conservation of work, from the mean of the lower level."""
        given, means = self.given, self.given.means(self.inputs["K"])
        loads = [given.scalars.number(rate) * mean for rate, mean in zip(self.inputs["lam"], means, strict=True)]
        if not loads[0]:
            raise NotExactError(
                "the class without a delay never arrives, so conservation of work does not give its mean"
            )
        fcfs, second = given.mean_of(self._without_delay(1, 1).wait(1)), given.mean_of(self.wait(self.rows[-1]))
        if fcfs == math.inf:
            return fcfs
        conserved = given.formula(("conserved_mean",), {"rho": loads, "fcfs_mean": fcfs, "second_mean": second})
        return given.constant(conserved, "first_mean")

    def functions(self) -> dict[str, tuple[Any, str | None]]:
        return {"H": (self.inner, None)}

    def name_shorthands(self, notation: Any) -> None:
        self._undelayed.name_shorthands(notation)
        notation.familiar.append(1 - notation.symbol("rho_1"))

    @cached_property
    def _undelayed(self) -> PriorityQueue:
        return self._without_delay(*self.rates)

    # What follows serves the inversion, so it runs on numbers only.

    @cached_property
    def _reached(self) -> float:
        """A bound on the chance that anybody waits as long as the delay."""
        tail, error = self.tau.distribution._curve(np.array([float(self.delay)]), 1e-6)
        return float(tail[0] + error[0])

    def _inverted(self, result: str, name: str, row: int) -> Distribution:
        static, service = self.static.random_variable(name, row).distribution, self._own_service(name, row)
        delay, is_lower = float(self.delay), row in self.levels[1]

        def decay() -> float:
            """A delay does not change how fast the far tails fall."""
            return float(self._undelayed.probe(row).time(name, row).distribution.decay_rate)

        def nested(result: str, *, kinked: bool = False, monotone: bool = True) -> Nested:
            traits = self.static.traits(service, size=float(self.customers.delayed) if name == "wait" else 1.0)
            roughness = replace(traits.roughness, kinked=kinked or traits.roughness.kinked)
            traits = replace(traits, condition=10 * traits.condition, roughness=roughness, monotone=monotone)
            least = self.static.shortest_service(row) if name == "flow" and not is_lower else 0.0
            return Nested(self.inner, self._formula(service), result, traits, decay, least)

        assert isinstance(static, ExactDistribution)
        if self._reached < _NEGLIGIBLE:
            return AsStatic(static, self._reached, delay * is_lower, decay)
        if not is_lower:
            return nested(result)
        after = nested("beyond") if name == "wait" else nested("flow_change", monotone=False)
        return Spliced(static, delay, after, nested(result, kinked=True), adds=name == "flow")  # the delay is a kink

    def _upper_estimate(self) -> tuple[float, float]:
        """The upper level's mean wait, and its error."""
        if self._reached < _NEGLIGIBLE:
            mean, error = self.static.wait(1).distribution.mean(return_error=True)
            return mean, error
        mean, (upper, lower) = float(self._upper_mean()), np.multiply(self.inputs["lam"], self.inputs["K"].means)
        lower_wait: Any = self.wait(self.rows[-1]).distribution
        return mean, lower_wait.mean(return_error=True)[1] * lower / upper if mean < math.inf else 0.0
