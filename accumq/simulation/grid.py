"""The bins of a simulation's histograms: even in the logarithm, with a bin of no width at each special time."""

import bisect
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from accumq._arrays import Floats
from accumq.simulation.inputs import LONGEST_WAIT, SimulatorInputs
from accumq.simulation.kernels.tally import tally

#: Times that differ by less than this share are the same time, but for rounding.
SAME_TIME = 1e-10
#: Counts in all of a run's histograms together. Bins get wider where there are very many classes.
_MOST_COUNTS = 48_000_000
_MOST_MARKS, _FEWEST_BINS = 2000, 64
#: An octave has up to 2 to this power of bins.
_FINEST_BITS, _PERIOD_BITS = 8, 4


class Grid:
    """Bin i holds the values in (times[i − 1], times[i]], or the value times[i] alone where those two are equal.

    Bin 0 holds the zeros, and the last time is inf. `marks` are the times with a bin of their own, the most
    wanted first. A `coarse` grid is for a caller who reads it only at those.
    """

    def __init__(
        self, inputs: SimulatorInputs, replications: int, marks: Iterable[float], coarse: bool = False
    ) -> None:
        most_bins = max(_MOST_COUNTS // (replications * inputs.series), _FEWEST_BINS)
        kept = _distinct(marks, min(_MOST_MARKS, most_bins // 4))
        quickest = inputs.shortest / inputs.capacity
        usual = low, high = quickest * 2.0**-14, max(inputs.longest, quickest) * LONGEST_WAIT
        if inputs.scheduled.periods:  # they have many series, so only the usual times get fine bins
            usual = quickest / 2, max(32 * inputs.longest, 32 * quickest, inputs.step * inputs.gap)
        bits = math.floor(math.log2((most_bins - 2 * len(kept)) / math.log2(usual[1] / usual[0])))
        bits = min(bits, 0 if coarse else _PERIOD_BITS if inputs.scheduled.periods else _FINEST_BITS)
        self._shift = 52 - bits
        self._origin, last = (int(np.float64(end).view(np.int64)) >> self._shift for end in (low, high))
        cells = (np.arange(self._origin, last + 1, dtype=np.int64) << self._shift).view(np.float64)
        is_edge = (cells >= usual[0]) & (cells <= usual[1]) | (not inputs.scheduled.periods)
        is_edge[:: 2 ** max(bits - 1, 1)] = True
        below, above = kept * (1 - SAME_TIME), kept * (1 + SAME_TIME)
        plain = cells[is_edge & (np.searchsorted(below, cells, "right") == np.searchsorted(above, cells))]
        edges = np.concatenate([[0.0], plain, below, above, [math.inf]])
        order = np.argsort(edges)
        self._edges = edges[order]
        self.times: Floats = np.concatenate([[0.0], plain, kept, kept, [math.inf]])[order]
        self._guide = np.searchsorted(self._edges, np.append(0.0, cells[1:])).astype(np.uint32)

    def tally(self, series: NDArray[np.uint32], values: Floats, counts: Any, totals: Floats) -> None:
        tally(series, values, self._edges, self._guide, self._origin, self._shift, counts, totals)


def _distinct(marks: Iterable[float], most: int) -> Floats:
    kept: list[float] = []
    for mark in marks:
        if len(kept) == most:
            break
        place = bisect.bisect(kept, mark)
        neighbours = kept[max(0, place - 1) : place + 1]
        if 1e-200 < mark < 1e200 and all(abs(mark - other) > 4 * SAME_TIME * mark for other in neighbours):
            kept.insert(place, mark)
    return np.array(kept)


def known_marks(inputs: SimulatorInputs) -> list[float]:
    """The times of the targets, and of the atoms that the model's own numbers show."""
    marks = [customer.target.within for customer in inputs.model.classes if customer.target]
    patiences = (customer.patience for customer in inputs.model.classes)
    for service in filter(None, (*inputs.services, inputs.model.first_service, *patiences)):
        if len(values := set(service.outline.atoms)) <= _MOST_MARKS // 4:
            marks += sorted(values)
    return marks


def observed_atoms(series: NDArray[np.uint32], values: Floats) -> list[float]:
    """The values that came up more than once in some series, the most frequent first."""
    series, values = series[values > 0], values[values > 0]
    order = np.lexsort((values, series))
    series, values = series[order], values[order]
    repeats = (np.diff(series) == 0) & (np.diff(values) <= SAME_TIME / 4 * values[1:])
    starts = np.flatnonzero(np.append(True, ~repeats))
    sizes = np.diff(np.append(starts, len(values)))
    frequent = [i for i in np.argsort(-sizes, kind="stable")[:_MOST_MARKS] if sizes[i] > 1]
    return [float(f"{values[starts[i] + sizes[i] // 2]:.12g}") for i in frequent]
