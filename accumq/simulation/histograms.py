"""The histograms of a finished run, from which distributions are made when they are first wanted."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from accumq.distributions.distribution import Distribution
from accumq.simulation.distribution import BiasedDistribution, SimulatedDistribution, Tail, Unobserved
from accumq.simulation.kernels.records import LEFT, OFFERED, WAIT
from accumq.simulation.kernels.tally import LARGEST, SUM
from accumq.simulation.run import Run

#: The rows of some series: an array of their numbers.
Rows = Any


class Histograms:
    """The counts and totals of every series of a run. They are plain arrays, so that results can be pickled."""

    def __init__(self, run: Run) -> None:
        self._times, self._counts, self._totals = run.grid.times, run.counts, run.totals
        self._kind = BiasedDistribution if run.biased else SimulatedDistribution
        self._scale = run.inputs.longest / run.inputs.capacity
        self._numbers = np.arange(math.prod(run.inputs.layout)).reshape(run.inputs.layout)

    def rows(self, periods: slice, position: int, series: Sequence[int]) -> Rows:
        """The rows of these series of one class, in some periods."""
        return self._numbers[periods, position, series].ravel()

    def _counted(self, rows: Rows) -> Any:
        return sum((self._counts[:, row] for row in rows[1:]), self._counts[:, rows[0]])

    def mean_of(self, rows: Rows) -> float:
        return float(self._totals[:, rows, SUM].sum() / max(self._counted(rows).sum(), 1))

    def distribution(self, rows: Rows, tail: Tail, never: Any = 0) -> Distribution:
        """The distribution of all the observations in these rows together."""
        counts, totals = self._counted(rows), self._totals[:, rows].sum(axis=1)
        totals[:, LARGEST] = self._totals[:, rows, LARGEST].max(axis=1)
        if not (counts.any() or np.any(never)):
            return Unobserved()
        return self._kind(self._times, counts, totals, self._scale, tail, never)

    def time_to_service(self, periods: slice, position: int) -> Distribution:
        """The time until service starts, which is infinite for those who leave."""
        left = self._counted(self.rows(periods, position, [LEFT])).sum(axis=1)
        return self.distribution(self.rows(periods, position, [WAIT]), Tail(), left)

    def offered_wait(self, periods: slice, position: int, tail: Tail) -> Distribution:
        """The wait that customers would have if they stayed. It is known only if the turns of those who left came."""
        served, left, called = (
            self._counted(self.rows(periods, position, [series])).sum(axis=1, dtype=float)
            for series in (WAIT, LEFT, OFFERED)
        )
        rows, missing = self.rows(periods, position, [WAIT, OFFERED]), left - called
        lost = missing.mean() > 1e-3 * (served + left).mean() + 4 * missing.std() / math.sqrt(len(missing))
        if lost or np.isinf(self._totals[:, rows, LARGEST]).any():
            return Unobserved("the offered wait is too long to simulate: for some who left, the turn never came")
        return self.distribution(rows, tail)
