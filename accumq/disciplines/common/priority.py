"""Poisson classes under FCFS, static or accumulating priority, without preemption."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

from accumq._lazy import cached_property
from accumq.algebras.base import Value, exact
from accumq.codegen.compiler import Request
from accumq.disciplines.common.parameters import Parameters
from accumq.disciplines.common.queue import Arrivals, Queue, Time
from accumq.disciplines.common.ranking import Ranking
from accumq.distributions.inverted import Inverted, ServiceTime
from accumq.errors import ModelError, NotExactError
from accumq.inversion.tails import Tails
from accumq.inversion.transform import Levels, Traits
from accumq.transforms.evaluators import Bound, Evaluator, Superposition
from accumq.transforms.law import blend


@dataclass(frozen=True)
class Customers:
    """Who arrives, and how long a service takes. Lists are by row."""

    arrivals: Sequence[Value]
    services: Sequence[Any]
    #: Several servers wait like one that is as fast as all of them together, but less often, by the factor `delayed`.
    pooled: Sequence[Any]
    delayed: Value = 1

    @classmethod
    def of(cls, given: Parameters, *, cut: bool = False) -> Self:
        """Thresholds may `cut` the service times."""
        setup, servers = given.setup, given.setup.servers
        rows = range(1, setup.classes + 1)
        arrivals = [given.arrival_rate(f"lambda_{k}", f"arrival rate of class {k}", len(rows)) for k in rows]
        if servers == 1:
            title = "the service time of class {}".format
            services = [given.service(setup.service(k), f"m_{k}", f"B_{k}", title(k), cut=cut) for k in rows]
            return cls(arrivals, services, services)
        mu = given.service_rate("mu", "service rate of one server")
        offered = sum(map(exact, arrivals)) / mu
        given.require_stable(offered / servers)
        erlang = given.formula(
            ("erlang_delay",), {"servers": servers, "offered": given.named("a", "offered load", offered)}
        )
        delayed = given.named("D", "Erlang's C over the load", given.constant(erlang, "delayed"))
        services, pooled = ([given.exponential(1 / rate)] * len(rows) for rate in (mu, servers * mu))
        return cls(arrivals, services, pooled, delayed)


def priority_rates(given: Parameters, static: int = 0) -> list[Value | None]:
    """The rates b_k by row, with None for the `static` classes at the top."""
    rows = range(static + 1, given.setup.classes + 1)
    rates = given.descending([f"b_{k}" for k in rows], [f"priority rate of class {k}" for k in rows], 2)
    if math.inf in rates:
        raise ModelError('a priority rate must be finite; for a class above all others, use "static" or "mixed"')
    return [None] * static + rates


class PriorityQueue(Queue):
    """The linear priority queue without preemption, on which most other queues build.

    In numbers, a class that never arrives has no service time, so that its tail cannot count against the others.
    The exception is the row `probe`, whose own residence is wanted.
    """

    derivation: Request = ("nonpreemptive",)

    def __init__(self, given: Parameters, customers: Customers, ranking: Ranking, probe: int = 0) -> None:
        super().__init__(given)
        self.customers, self.ranking, self.arrivals = customers, ranking, customers.arrivals
        self.laws = [
            law if arrival or row == probe or given.for_formulas else given.nothing
            for row, arrival, law in zip(self.rows, self.arrivals, customers.pooled, strict=True)
        ]
        self.inputs: dict[str, Any] = ranking.inputs() | {
            "lam": self.arrivals,
            "servers": self.setup.servers,
            "delayed": customers.delayed,
        }
        #: The service times, and the work that a customer brings, which restarts make longer.
        self.times, self.work = self._times_and_work()
        self.inputs["K"] = self.work
        means = given.means(self.work)
        loads = (given.scalars.number(arrival) * mean for arrival, mean in zip(self.arrivals, means, strict=True))
        self.load = self.utilization = math.inf if math.inf in means else sum(loads)
        self._require_stable()
        self._tails: dict[tuple[str, int], Tails] = {}
        self._probes: dict[int, Any] = {probe: self}

    def _times_and_work(self) -> tuple[Evaluator, Evaluator]:
        times = self.given.family(self.laws)
        return times, times

    def _require_stable(self) -> None:
        self.given.require_stable(self.load)

    @cached_property
    def formula(self) -> Bound:
        levels = max(Counter(self.ranking.tiers).values())
        return self.given.formula(self.derivation, self.inputs, rows=len(self.rows), passes=2.0 * levels)

    def probe(self, row: int) -> Self:
        """A queue in which this row has its service time."""
        if not (self.arrivals[row - 1] or self.given.for_formulas or row in self._probes):
            self._probes[row] = type(self)(self.given, self.customers, self.ranking, row)
        queue: Self = self._probes.get(row, self)
        return queue

    def random_variables(self, row: int) -> Sequence[str]:
        if row:
            return "wait", "flow", "residence", "number_waiting", "completion"
        return ("busy_period",) if self.setup.servers == 1 else ()

    def wait(self, row: int) -> Time:
        return self.time("wait", row)

    def flow(self, row: int) -> Time:
        return self.probe(row).time("flow", row, holds_service=True)

    def residence(self, row: int) -> Time:
        return replace(self.time("residence", row), invert=partial(self.service_time, row))

    def completion(self, row: int) -> Time:
        return self.probe(row).time("completion", row)

    def number_waiting(self, row: int) -> Arrivals:
        """A class is served in order of arrival, so those whom a customer leaves waiting came during its wait."""
        return Arrivals(self.wait(row), self.arrivals[row - 1], lambda: 1 / (1 - self.load))

    def busy_period(self, opening: Evaluator | None = None, least: float = 0.0) -> Time:
        """The busy period, opened by a customer's service or by the work `opening`, which is at least `least`."""
        total = sum(map(exact, self.arrivals))
        if opening is None and not total:
            raise NotExactError("nobody arrives, so there is no busy period")
        rates = enumerate(map(exact, self.arrivals), 1)
        first = opening or Superposition([[(rate / total, self.work, row) for row, rate in rates if rate]])
        formula = self.given.formula(("busy_period",), self.inputs | {"V": first}, passes=5)

        def invert() -> Inverted:
            traits = self.traits(*opening.laws if opening else ())
            traits = replace(traits, scale=opening.law(1).mean) if opening else traits
            return Inverted.of(formula, "busy_period", traits, least=least)

        return Time(formula, "busy_period", invert)

    def functions(self) -> dict[str, tuple[Any, str | None]]:
        return {f"theta_{k}": (self.given.formula(("work_ahead",), self.inputs | {"N": k}), "theta") for k in self.rows}

    def name_shorthands(self, notation: Any) -> None:
        loads = [self._load_in_symbols(notation.symbol, k) for k in self.rows]
        notation.name_loads(loads, self.ranking.tiers, preemptive=self.setup.preemption != "none")

    def _load_in_symbols(self, symbol: Any, k: int) -> Any:
        servers = self.setup.servers
        return symbol(f"lambda_{k}") * (symbol(f"m_{k}_1") if servers == 1 else 1 / (servers * symbol("mu")))

    def time(self, result: str, row: int, *, holds_service: bool = False) -> Time:
        """A result of the main formula. One that `holds_service` is no shorter than the class's shortest service."""

        def invert() -> Inverted:
            first, last = next((first, last) for first, last in self._passes if first <= row <= last)
            if (result, first) not in self._tails:
                traits = self.traits(first=first, size=self.chance_of_waiting if result == "wait" else 1.0)
                ratio = partial(self.ranking.ratio, above=first)
                self._tails[result, first] = Tails(Levels(self.formula, result, traits, (first, last), ratio))
            least = self.shortest_service(row) if holds_service else 0.0
            return Inverted(self._tails[result, first], row, self.ranking.factor(row, first), least=least)

        return Time(self.formula, result, invert, row)

    # What follows serves the inversion, so it runs on numbers only.

    @cached_property
    def _passes(self) -> list[tuple[int, int]]:
        return self.ranking.passes()

    @property
    def chance_of_waiting(self) -> float:
        return float(self.customers.delayed) * float(self.load)

    def service_time(self, row: int) -> ServiceTime:
        return ServiceTime(self.setup.service(row))

    def shortest_service(self, row: int) -> float:
        return float(self.setup.service(row).outline.support[0])

    def traits(self, *other_laws: Any, first: int = 0, size: float = 1.0) -> Traits:
        """What the inversion should know of a formula that holds this queue's service times, and perhaps others.

        A formula that scales s for each class of a tier gives the row `first` at which its pass starts.
        """
        ratios = (
            [self.ranking.ratio(row, first) for row in range(first, self.ranking.bottom(first) + 1)] if first else [1.0]
        )
        scale = self.load / float(sum(self.arrivals)) if self.load else max(law.mean for law in self.laws) or 1.0
        roughness = blend(law.roughness for law in self.laws).scaled(ratios)
        roughness = blend([roughness, *(law.roughness for law in other_laws)]) if other_laws else roughness
        return Traits(scale, 1 / (1 - self.load), roughness, size, ratios[-1])
