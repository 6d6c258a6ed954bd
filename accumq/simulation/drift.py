"""A test of whether the waits still drift: each replication's first half against its second."""

import math
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from accumq._arrays import Floats, Integers
from accumq.simulation.grid import SAME_TIME, Grid
from accumq.simulation.inputs import SimulatorInputs
from accumq.simulation.kernels.records import LEFT, WAIT
from accumq.simulation.kernels.tally import SUM

#: The chance that a run in the steady state fails the test. It is small because planning makes hundreds of runs.
_FALSE_ALARMS = 1e-5
_FIGURES = ("the mean wait of {}", "the share of {} that waits", "the share of {} that misses its target")


class Drift(NamedTuple):
    figure: str
    early: float
    late: float


class Trend:
    """Each replication's running sums at a few stops. A stop is a count of the steps made in all."""

    def __init__(self, inputs: SimulatorInputs, grid: Grid, replications: int) -> None:
        self._classes = classes = inputs.model.classes
        self._layout, self._waits = inputs.layout, [WAIT, *[LEFT] * inputs.impatient]
        limits = np.array([customer.target.within if customer.target else math.inf for customer in classes])
        self._first_late_bins = np.searchsorted(grid.times, limits * (1 + SAME_TIME), "right")
        #: For each class, its customers and then the sum of each figure.
        self._shape = (replications, len(classes), 1 + len(_FIGURES))
        self._sums: dict[int, Floats] = {}

    def add_stops(self, steps: int) -> list[int]:
        """Where to stop and record on the way to this many steps: at the end, and halfway unless that is past."""
        stops = [steps // 2, steps] if steps // 2 > max(self._sums, default=-1) else [steps]
        self._sums |= {stop: np.zeros(self._shape) for stop in stops}
        return stops

    def record(self, stop: int, replication: int, counts: Any, totals: Floats) -> None:
        counts, totals = (part[: math.prod(self._layout)].reshape(*self._layout, -1) for part in (counts, totals))
        for k, (sums, late) in enumerate(zip(self._sums[stop][replication], self._first_late_bins, strict=True)):
            bins: Any = sum(counts[:, k, series].sum(axis=0, dtype=counts.dtype) for series in self._waits)
            waiting, missing = (bins[first:].sum(dtype=bins.dtype) for first in (1, late))  # a wider type is slow
            sums[:] = bins[0] + waiting, totals[:, k, self._waits, SUM].sum(), waiting, missing

    @property
    def class_sizes(self) -> Integers:
        """How many customers of each class have been observed."""
        return np.asarray(self._sums[max(self._sums)][..., 0].sum(axis=0), dtype=int)

    def drift(self) -> Drift | None:
        """The figure that most plainly differs between the halves, if any does by more than chance explains."""
        *earlier, end = self._sums
        early = self._sums[min(earlier, key=lambda stop: abs(stop - end / 2))]
        before, early_errors = _ratios(early)
        after, late_errors = _ratios(self._sums[end] - early)
        # The halves of one replication are correlated, so the spread is that of their differences.
        replications = len(early)
        spread = np.hypot.reduce(late_errors - early_errors, axis=0) * math.sqrt(replications / (replications - 1))
        # A class that some replication has not seen in both halves has too few customers for the test.
        tested = (spread > 0) & ((early[..., :1] > 0) & (self._sums[end][..., :1] > early[..., :1])).all(axis=0)
        scores = np.divide(abs(after - before), spread, out=np.zeros_like(spread), where=tested)
        if not tested.any() or scores.max() <= critical_score(_FALSE_ALARMS / tested.sum(), replications - 1):
            return None
        position, figure = worst = divmod(int(scores.argmax()), len(_FIGURES))
        return Drift(_FIGURES[figure].format(self._classes[position].title), before[worst], after[worst])


def _ratios(sums: Floats) -> tuple[Floats, Floats]:
    """Each class's figures over all replications, and each replication's part in their errors."""
    sizes, figures = sums[..., :1], sums[..., 1:]
    total = np.maximum(sizes.sum(axis=0), 1)
    values = figures.sum(axis=0) / total
    return values, (figures - values * sizes) / total


def critical_score(chance: float, degrees: int) -> float:
    """The size that Student's t exceeds with this chance. Its log(1 + t²/degrees) is nearly a normal's square."""
    normal = NormalDist().inv_cdf(chance / 2)
    return math.sqrt(degrees * math.expm1(normal**2 / (degrees - 0.5)))
