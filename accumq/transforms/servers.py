"""Servers of any speeds with no waiting room, under exponential service. The queue before them needs no more."""

import functools
import math
from typing import NamedTuple

import numpy as np

from accumq._arrays import Floats
from accumq.algebras.base import FLOATS
from accumq.errors import NotExactError
from accumq.model.servers import Pool
from accumq.transforms.evaluators import in_floats
from accumq.transforms.gauss import legendre

#: In a fixed order of unequal servers, the time grows with the square of their number.
_MOST_IN_ORDER = 2000


class LossSystem(NamedTuple):
    """The logarithm of the chance B that all servers are busy, the chance that some is not, and their relative error.

    `shares` has, for each speed, the share that it serves of those who find a server idle.
    """

    log_busy: float
    not_busy: float
    error: float
    shares: Floats


@functools.lru_cache(maxsize=256)
def loss_system(pool: Pool, offered: float) -> LossSystem:
    """`offered` is the work that arrives in a unit of time, above 0."""
    rates, counts = np.divide(pool.speeds, offered), np.array(pool.counts)
    if len(rates) == 1 or pool.dispatch in ("random", "longest-idle"):
        log_busy, served = _in_any_order(rates, counts)
    elif pool.size > _MOST_IN_ORDER:
        raise NotExactError(f"more than {_MOST_IN_ORDER:,} unequal servers in a fixed order take too long to solve")
    else:
        order = slice(None, None, 1 if pool.dispatch == "fastest" else -1)
        log_busy, served = _in_fixed_order(rates[order], counts[order])
        served = served[order]
    error = 2e-14 + 2e-15 * (min(pool.size, offered) - log_busy) + 4e-15 * pool.size * (len(rates) > 1)
    return LossSystem(log_busy, float(served.sum()), error, served / served.sum())


def _in_any_order(rates: Floats, counts: Floats) -> tuple[float, Floats]:
    """The weight has one peak, below the number of servers, and no narrower than the root of its place."""

    def weight(x: Floats) -> tuple[Floats, Floats]:
        found = in_floats("idle_sets", x, N=len(rates), count=counts.tolist(), r=rates.tolist())
        return found["log_weight"][1], np.array(list(found["taken"].values()))

    edges = np.arange(math.sqrt(counts.sum()) + 14) ** 2
    edges = np.union1d(edges, 2.0 ** -np.arange(max(0, math.log2(rates.max() * counts.max())) + 1))
    shares, weights = legendre(FLOATS)
    logs, taken = weight((edges[:-1, None] + np.outer(np.diff(edges), shares)).ravel())
    weights = np.outer(np.diff(edges), weights).ravel() * np.exp(logs - logs.max())
    return -float(logs.max() + math.log(weights.sum())), taken @ weights / weights.sum()


def _in_fixed_order(rates: Floats, counts: Floats) -> tuple[float, Floats]:
    """The arguments that the recursion reaches multiply with each new speed. But log r is analytic in log s, so
    between speeds it is kept as a Chebyshev series.
    """
    log_busy, served = 0.0, []
    stream = np.polynomial.Chebyshev([0.0])  # log(r/s), which is 0 for the Poisson stream
    for group, (rate, count) in enumerate(zip(rates.tolist(), counts.tolist(), strict=True)):
        later, later_counts = rates[group + 1 :], counts[group + 1 :]
        span = np.log([later.min(), 1.001 * later @ later_counts] if len(later) else [1, 1])
        size = round(6 + 9 * np.ptp(span) + 12 * np.ptp(span) ** 0.5) if len(later) else 0
        nodes = np.exp(span.mean() + np.ptp(span) / 2 * np.cos(np.pi * np.arange(0.5, size) / max(size, 1)))
        # The first column is for this speed's own servers, and the others for the later ones.
        s = np.append(rate, nodes) + rate * np.arange(count + 1)[:, None]
        r, before = s * np.exp(stream(np.log(s).clip(max=stream.domain[1]))), log_busy
        for _ in range(count):
            log_busy -= math.log1p(r[0, 0])
            r = in_floats("overflow", here=r[:-1], beyond=r[1:])["passed"][1]
        served.append(-math.exp(before) * math.expm1(log_busy - before))
        if len(later):
            stream = np.polynomial.Chebyshev.fit(np.log(nodes), np.log(r[0, 1:] / nodes), len(nodes) - 1, span)
    return log_busy, np.array(served)
