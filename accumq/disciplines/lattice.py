"""Static M/M/c priority without inversion: the series of van Vianen, Gabor and van Ommeren (2014), Theorem 3.

It is written by hand and shares nothing with the derivations, so that it checks them and the inversion.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.special import gammaln, logsumexp, pdtr, pdtrc, xlogy

from accumq._arrays import Estimates, Floats
from accumq.disciplines.common.parameters import Parameters
from accumq.disciplines.common.priority import Customers, PriorityQueue
from accumq.disciplines.common.queue import Time, solution_of
from accumq.disciplines.common.ranking import Ranking
from accumq.disciplines.common.setup import common_exponential_mean
from accumq.disciplines.static import DISCIPLINE as STATIC
from accumq.distributions.inverted import Inverted
from accumq.distributions.result import Solution
from accumq.errors import NotExactError
from accumq.model.queue import Model

_MOST_STEPS = 30_000


def _erlang_c(servers: int, offered: float) -> float:
    """Equation 2, in logarithms."""
    terms = xlogy(np.arange(servers + 1), offered) - gammaln(np.arange(servers + 1) + 1)
    terms[-1] -= math.log1p(-offered / servers)
    return float(np.exp(terms[-1] - logsumexp(terms)))


class _LatticeWait(Inverted):
    """A customer who has to wait starts service after a random number of steps of a walk, at the rate `pace`."""

    _absolute_only = True

    def __init__(self, inverted: Inverted, delayed: float, above: float, own: float, capacity: float) -> None:
        super().__init__(inverted._tails, inverted._row)
        self._delayed, self._pace = delayed, above + capacity
        self._up, self._sigma = above / self._pace, (above + own) / capacity
        self._known: Floats = np.zeros(1)
        self._positive = delayed

    def _steps(self, count: int) -> Floats:
        """P(k steps) for k below `count`: the walk starts at n and has m steps up, so k = n + 2m (Lemma 2)."""
        if len(self._known) < count:
            factorials, more = gammaln(np.arange(count) + 1), []
            for k in range(len(self._known), count):
                m = np.arange((k + 1) // 2)
                n = k - 2 * m
                paths = np.log(n / k) + factorials[k] - factorials[m] - factorials[k - m]
                chances = xlogy(m, self._up) + (n + m) * math.log1p(-self._up) + xlogy(n - 1, self._sigma)
                more.append((1 - self._sigma) * np.exp(paths + chances).sum())
            self._known = np.append(self._known, more)
        return self._known[:count]

    def _curve(self, t: Floats, tol: float, *, density: bool = False, far: bool = True) -> Estimates:
        ticks = self._pace * t
        count = int(min(ticks.max() + 9 * math.sqrt(ticks.max()) + 40, _MOST_STEPS))
        steps = self._steps(count + 1)
        left = max(0.0, 1 - math.fsum(steps))
        # By time t the walk has made j steps, where j is Poisson. It is still going if it needs more than j.
        weights = self._pace * steps[1:] if density else left + np.cumsum(steps[:0:-1])[::-1]
        j = np.arange(count)
        values = np.array([weights @ np.exp(xlogy(j, mean) - mean - gammaln(j + 1)) for mean in ticks])
        unit = self._pace if density else 1.0
        truncation = unit * pdtrc(count - 1, ticks) * (left + steps[-1])
        rounding = unit * 4e-16 * (count + 10) * math.log(count) * pdtr(count, ticks)
        return self._delayed * values, self._delayed * (truncation + rounding)


class _LatticeQueue(PriorityQueue):
    def wait(self, row: int) -> Time:
        time, mean, servers = super().wait(row), self.setup.service(row).mean, self.setup.servers
        delayed = _erlang_c(servers, sum(self.arrivals) * mean)
        above, own = sum(self.arrivals[: row - 1]), self.arrivals[row - 1]
        return replace(time, invert=lambda: _LatticeWait(time.distribution, delayed, above, own, servers / mean))


def solve_lattice(model: Model) -> Solution:
    if model.discipline != STATIC.name or model.preemption != "none" or common_exponential_mean(model) is None:
        raise NotExactError(
            "the lattice method is for static priority without preemption, with one exponential service for all classes"
        )
    given = Parameters(STATIC.setup(model))
    queue = _LatticeQueue(given, Customers.of(given), Ranking.of([None] * len(model.classes)))
    solution = solution_of(model, queue, "lattice")
    solution.reason = "Waits come from the lattice-path series, without inversion."
    return solution
