"""The queue: from its parameters to the inputs of its formula."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from accumq.export.parts.arithmetic import Complexes, Function, checked, from_one, one_for_each
from accumq.export.parts.formulas import (
    erlang_delay,
    nonpreemptive,
    preemptive,
    q_policy,
    repeat_different,
    repeat_identical,
)
from accumq.export.parts.inversion import Time
from accumq.export.parts.laws import Family, Law, nothing, scaled


def require_stable(load: float) -> float:
    if not load < 1 - 1e-15:
        raise ValueError(f"the queue is unstable: its load is {load:.6g}, and must be below 1")
    return load


def checked_laws(laws: Sequence[Law], name: str, count: int) -> list[Law]:
    if not all(isinstance(law, Law) for law in laws):
        raise TypeError(f"{name} takes this module's own types, as in its defaults")
    return one_for_each(laws, name, count)


class Queue:
    """The classes in rows, highest first, as the class at position `k` meets them.

    A priority rate of None is a static class, which outranks all that have a rate and all listed after it. Within
    a tier priority accumulates, and a whole tier outranks the next.
    """

    def __init__(self, k: int, arrival_rates: Sequence[float], services: Sequence[Law], rates: Sequence[Any]) -> None:
        count = len(arrival_rates)
        services, rates = checked_laws(services, "services", count), one_for_each(rates, "priority_rates", count)
        self.positions = sorted(
            range(count), key=lambda i: -math.inf if rates[i] is None else -checked(rates[i], "a priority rate")
        )
        self.row = self.positions.index(k) + 1
        self.arrivals = [checked(arrival_rates[i], "an arrival rate") for i in self.positions]
        # The tail of a class that never arrives must not count against the others.
        self.laws = [services[i] if arrival_rates[i] else nothing() for i in self.positions]
        self.own = services[k]
        self.rates = [float(rates[i] or 1) for i in self.positions]
        self.tiers = [i if rates[i] is None else count + (rates[i] == 0) for i in self.positions]
        self.servers, self.delayed, self.extra_condition = 1, 1.0, 0.0
        #: About how often each level of the formula runs through the service transforms.
        self.passes = 8.0

    def ratio(self, row: int, above: int) -> float:
        return self.rates[row - 1] / self.rates[above - 1] if self.tiers[row - 1] == self.tiers[above - 1] else 0.0

    def bottom(self, row: int, least: float = 1e-80) -> int:
        """The last row whose rate is at least this share of the row's. To floats, a lower one is static."""
        return max(lower for lower in range(row, len(self.rates) + 1) if self.ratio(lower, row) >= least)

    def with_own_service(self, wanted: bool = True) -> "Queue":
        """A class that never arrives still has a flow time."""
        if wanted:
            self.laws[self.row - 1] = self.own
        return self

    def pooled(self, servers: int) -> "Queue":
        """Several servers with one exponential service wait like one fast server, but less often."""
        if servers != int(checked(servers, "servers", positive=True, most=1e6)):
            raise ValueError(f"servers must be a whole number, not {servers}")
        if servers > 1:
            mean, x = self.own.mean, np.array([0.3, 1, 3], dtype=complex) / self.own.mean
            for law in (law for law in (self.own, *self.laws) if law.mean):
                if abs(law.mean - mean) > 1e-15 * mean or abs(law(x) * (1 + 1 / (x * mean)) - 1).max() > 1e-13:
                    raise ValueError("several servers have an exact solution only with one exponential service for all")
            offered = sum(self.arrivals) * mean
            require_stable(offered / servers)
            self.servers, self.delayed = int(servers), erlang_delay(servers=int(servers), offered=offered)
            self.laws = [scaled(law, 1 / servers) for law in self.laws]
        return self

    def restarted(self, formula: Callable[..., Any], probabilities: Sequence[float], cost: float) -> "Queue":
        """Put gross service times, wasted attempts included, in place of the service times."""
        given = one_for_each(probabilities, "restart_probabilities", len(self.laws))
        chances = [checked(given[i], "a restart probability", most=1) for i in self.positions]
        rates = [
            chance * sum(self.arrivals[j - 1] * (1 - self.ratio(row, j)) for j in range(1, row))
            for row, chance in enumerate(chances, 1)
        ]
        inputs = self.inputs() | {"K": Family(self.laws, rates), "nu": from_one(chances)}
        latest: list[Any] = [None, None]

        def gross(row: int) -> Function:
            def transform(x: Complexes) -> Any:
                if latest[0] is not x:  # all rows come from one recursion
                    latest[:] = x, formula(x, 1, len(rates), **inputs)
                return latest[1][row]

            return transform

        # The formula keeps its digits as x nears 0, so its slope there needs no derivative.
        tiny = np.array([1e-250 / self.own.mean], dtype=complex)
        means = [float((gross(row)(tiny) / tiny)[0].real) for row in range(1, len(rates) + 1)]
        self.laws = [
            Law(gross(row), mean if math.isfinite(mean) else math.inf).like([law]) if rate and law.mean else law
            for row, (law, rate, mean) in enumerate(zip(self.laws, rates, means, strict=True), 1)
        ]
        self.extra_condition = max(rate * law.mean for rate, law in zip(rates, self.laws, strict=True))
        self.passes *= cost
        return self

    def load(self) -> float:
        return require_stable(sum(arrival * law.mean for arrival, law in zip(self.arrivals, self.laws, strict=True)))

    def scale(self) -> float:
        """A typical short time."""
        return self.load() / sum(self.arrivals) if self.load() else self.own.mean

    def unranked(self) -> dict[str, Any]:
        return {"N": len(self.laws), "lam": from_one(self.arrivals), "K": Family(self.laws)}

    def inputs(self) -> dict[str, Any]:
        return self.unranked() | {"b": from_one([*self.rates, 1.0]), "tier": from_one([*self.tiers, -1])}

    def time(self, transform: Function, size: float = 1.0, *, levels: bool = True, more: Sequence[Law] = ()) -> Time:
        """With `levels`, the formula evaluates each lower class of the tier at its own share of s."""
        ratios, head = [1.0], 1
        while (last := self.bottom(head, 1e-12)) < self.row:
            head = last + 1
        if levels:
            ratios = [self.ratio(row, self.row) for row in range(head, self.bottom(self.row) + 1)]
        seen = [scaled(law, ratio) for law in self.laws for ratio in (set(ratios) if law.ripples else [1.0])]
        texture = Law(transform, self.scale()).like([*seen, *more])
        texture.cost = self.passes * len(ratios) * sum(law.cost for law in (*self.laws, *more))
        condition = 1 / (1 - self.load()) + self.extra_condition
        return Time(transform, texture, condition, size, ratios[-1], self.ratio(self.row, head) if levels else 1.0)

    def result(self, formula: Callable[..., Any], of: str, **more: Any) -> Time:
        inputs = self.inputs() | {"bottom": {self.row: self.bottom(self.row)}} | more
        size = self.delayed * self.load() if of == "wait" else 1.0
        return self.time(lambda s: formula(s, self.row, **inputs)[of][self.row], size)


def nonpreemptive_time(
    k: int, of: str, arrival_rates: Sequence[float], services: Sequence[Law], rates: Sequence[Any], servers: int
) -> Time:
    queue = Queue(k, arrival_rates, services, rates).with_own_service(of == "flow").pooled(servers)
    return queue.result(nonpreemptive, of, servers=queue.servers, delayed=queue.delayed)


def resume_time(k: int, of: str, arrival_rates: Sequence[float], services: Sequence[Law], rates: Sequence[Any]) -> Time:
    return Queue(k, arrival_rates, services, rates).with_own_service(of == "flow").result(preemptive, of)


def repeat_different_time(k: int, of: str, *classes: Sequence[Any], chances: Sequence[float]) -> Time:
    queue = Queue(k, *classes).with_own_service(of == "flow")
    return queue.restarted(repeat_different, chances, cost=2).result(preemptive, of)


def repeat_identical_time(k: int, of: str, *classes: Sequence[Any], chances: Sequence[float]) -> Time:
    queue = Queue(k, *classes).with_own_service(of == "flow")
    return queue.restarted(repeat_identical, chances, cost=20).result(preemptive, of)


def q_policy_time(
    k: int, of: str, arrival_rates: Sequence[float], services: Sequence[Law], q: float, first_service: Law | None
) -> Time:
    """A closedown period changes how many are served, and not how long they wait."""
    (arrival,), (service,) = one_for_each(arrival_rates, "arrival_rates", 1), checked_laws(services, "services", 1)
    (opening,) = checked_laws([first_service or service], "first_service", 1)
    load = require_stable(checked(arrival, "an arrival rate") * service.mean * (1 - checked(q, "q", most=1)))
    inputs = {"lam": arrival, "q": q, "closedown": 0.0, "K": Family([service]), "V": Family([opening])}
    texture = Law(service, service.mean).like([scaled(law, share) for law in (service, opening) for share in (1, q)])
    texture.cost *= 5
    time = Time(lambda s: q_policy(s, **inputs)[of], texture, 10 / (1 - load))
    return replace(time, least_ratio=max(q, 1e-20)) if q else time
