"""Two levels of priority, of which the lower is delayed or has a later due date."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from accumq.export.parts.arithmetic import Complexes, Floats, checked, from_one, one_for_each
from accumq.export.parts.formulas import lower_level, lower_level_beyond, nonpreemptive, upper_level
from accumq.export.parts.inversion import Invertible, Time
from accumq.export.parts.laws import Family, Law, mixture
from accumq.export.parts.queues import Queue, nonpreemptive_time
from accumq.kernels.inversion import Line, filters


def inner_rule(source: Time, delay: float, count: int, nudge: complex) -> dict[str, Any]:
    """Nodes q, weights w, and v = w·T(q), for inverting at the delay. A nudge adds a shorter sum's change to w."""
    line = Line(delay, 9.7, 32.3)  # odd settings, so that these nodes do not fall on the outer ones
    nodes, (weights, change) = line.nodes(0, count), filters(count, line.stretch, (0.5,))
    w = (weights + nudge * change) * np.exp(nodes * delay) * (line.step / math.pi)
    v = w * source.complement(nodes) / nodes
    lists = {"q_im": nodes.imag, "w_re": w.real, "w_im": w.imag, "v_re": v.real, "v_im": v.imag}
    return {"M": count, "q_re": line.abscissa} | {name: from_one(part.tolist()) for name, part in lists.items()}


@dataclass(frozen=True)
class Nested:
    """A transform that is itself an inverse transform. `at(count, nudge)` has it with an inner rule of that length."""

    at: Callable[[int, complex], Time]

    def complement(self, s: Complexes) -> Any:
        return self.at(8192 if self.at(1024, 0).texture.kinked else 1024, 0).complement(s)

    def tail(self, times: Floats, tol: float) -> tuple[Floats, Floats]:
        """The result is linear in the inner weights, so two nudged copies give the amplitude of the inner error."""
        values, errors, open_ = np.zeros(len(times)), np.zeros(len(times)), np.arange(len(times))
        for count in (1024, 2048, 4096, 8192):
            (found, outer), *nudged = (self.at(count, nudge).tail(times[open_], tol) for nudge in (0, 1, 1j))
            inner = 3 * np.hypot(*(other - found for other, _ in nudged))
            values[open_], errors[open_] = found, outer + inner
            if not len(open_ := open_[inner > np.maximum(tol / 2, 10 * outer)]):
                break
        return values, errors


@dataclass(frozen=True)
class Spliced:
    """A tail that is `before` up to the joint, where it has a kink, and then `after`, or with `adds` their sum."""

    before: Time
    joint: float
    after: Nested
    whole: Nested
    adds: bool

    def complement(self, s: Complexes) -> Any:
        return self.whole.complement(s)

    def tail(self, times: Floats, tol: float) -> tuple[Floats, Floats]:
        estimates, late = np.zeros((2, len(times))), times > self.joint
        if (early := ~late | self.adds).any():
            estimates[:, early] += self.before.tail(times[early], tol / (1 + self.adds))
        if late.any():
            estimates[:, late] += self.after.tail(times[late] - self.joint, tol / (1 + self.adds))
        return estimates[0], estimates[1]


def two_level_time(queue: Queue, of: str, rates: tuple[float, float], delay: float) -> Invertible:
    """In `queue` the upper level has static priority over the lower."""
    count, is_lower = len(queue.laws), queue.tiers[queue.row - 1] == queue.tiers[-1]
    if not is_lower and rates[0] != rates[1]:
        raise ValueError("in the delayed queue, no exact distribution is known for a class without the delay")
    classes = list(zip(queue.tiers, queue.arrivals, queue.laws, strict=True))
    levels = [
        [(arrival, law) for tier, arrival, law in classes if tier == own and arrival] for own in (count, count + 1)
    ]
    totals = [sum(arrival for arrival, _ in level) for level in levels]
    laws = [
        mixture((arrival / total, law) for arrival, law in level) for level, total in zip(levels, totals, strict=True)
    ]
    inputs = {
        "N": 2,
        "lam": from_one(totals),
        "K": Family(laws),
        "b": from_one([*rates, 1.0]),
        "S": Family([queue.own]),
    }
    inputs |= {"tier": from_one([0, 0, -1]), "delayed": queue.delayed, "delay": delay}
    source = nonpreemptive_time(count - 1, "wait", queue.arrivals, queue.laws, [count + 1 - t for t in queue.tiers], 1)

    def nested(formula: Callable[..., Any], result: str, *, monotone: bool = True) -> Nested:
        @functools.cache
        def at(nodes: int, nudge: complex) -> Time:
            given = inputs | inner_rule(source, delay, nodes, nudge)
            size, own = (queue.delayed, []) if of == "wait" else (1.0, [queue.own])
            time = queue.time(lambda s: formula(s, **given)[result], size, levels=False, more=own)
            time.texture.cost += 100 * nodes
            return replace(time, condition=10 * time.condition, monotone=monotone)

        return Nested(at)

    if not is_lower:
        return nested(upper_level, f"first_{of}")
    before = queue.result(nonpreemptive, of, servers=queue.servers, delayed=queue.delayed)
    after = nested(lower_level_beyond, "beyond") if of == "wait" else nested(lower_level, "flow_change", monotone=False)
    return Spliced(before, delay, after, nested(lower_level, f"second_{of}"), adds=of == "flow")


def due_date_time(
    k: int, of: str, arrival_rates: Sequence[float], services: Sequence[Law], dues: Sequence[float], servers: int
) -> Invertible:
    dues = [checked(due, "a due date", most=math.inf) for due in one_for_each(dues, "dues", len(arrival_rates))]
    earliest, *later = sorted(set(dues))
    rates = [float(due == earliest) for due in dues]
    if later in ([], [math.inf]):
        return nonpreemptive_time(k, of, arrival_rates, services, rates, servers)
    if len(later) > 1:
        raise ValueError("due dates have an exact solution only if there are at most two different ones")
    queue = Queue(k, arrival_rates, services, rates).with_own_service(of == "flow").pooled(servers)
    return two_level_time(queue, of, (1.0, 1.0), later[0] - earliest)


def delayed_time(k: int, of: str, *classes: Sequence[Any], delays: Sequence[float], servers: int) -> Invertible:
    arrival_rates, services, given = classes
    count = len(arrival_rates)
    pairs = zip(one_for_each(given, "priority_rates", count), one_for_each(delays, "delays", count), strict=True)
    kinds = [(checked(rate, "a priority rate"), checked(delay, "a delay", most=math.inf)) for rate, delay in pairs]
    # A class that never starts to accumulate has the rate 0, and for that rate a delay makes no difference.
    kinds = [(rate, delay) if rate and delay < math.inf else (0.0, 0.0) for rate, delay in kinds]
    upper, *later = sorted(set(kinds), key=lambda kind: kind[1])
    if not later or not later[-1][1]:
        return nonpreemptive_time(k, of, arrival_rates, services, [rate for rate, _ in kinds], servers)
    if len(later) > 1 or upper[1] or upper[0] < later[0][0]:
        raise ValueError("delays have an exact solution only for two levels, with the delay on the lower rate alone")
    queue = Queue(k, arrival_rates, services, [float(kind == upper) for kind in kinds])
    return two_level_time(
        queue.with_own_service(of == "flow").pooled(servers), of, (upper[0], later[0][0]), later[0][1]
    )
