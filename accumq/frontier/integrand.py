"""The inverse transform of `derivations.frontier`, for many pairs of ages at once.

All lags of one octave share a line, so each service time's transform is computed once for that line.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from accumq._arrays import Estimates, Floats, Integers
from accumq.frontier.piecewise import gauss, summed, to_series
from accumq.frontier.work import Work
from accumq.inversion.band import least_count
from accumq.kernels.blocks import SLOT
from accumq.kernels.calling import Call, address_of, in_slots
from accumq.kernels.frontier import aligned, invert_each, tabulated
from accumq.kernels.inversion import Line, filters
from accumq.transforms.evaluators import Bound, Evaluator
from accumq.transforms.law import blend

_MOST_NODES = 2**13
#: A mean number of overtakers below this is the rounding error of a window that has stopped growing.
_NOBODY = 1e-13


class Pairs(NamedTuple):
    """Pairs of ages, a row each, with the inputs of the derivation. The first rows of work overtake."""

    lags: Floats
    overtakers: Floats
    starts: Floats
    ended: Floats


class _Placeholder(Evaluator):
    """The family in the kernel's first setting. Each pair of ages then gets the table of its own line."""

    def __init__(self, rows: int) -> None:
        super().__init__()
        self.rows, self.call = rows, Call(np.array([[tabulated.address, rows, 0, 0]], dtype=np.int64), 0, ())


class Integrand:
    """The kernel of the integral equation, for these rows of work.

    `line` gives the line for the lags up to a power of two. `terms` is the length of the series of a tail.
    """

    def __init__(self, work: Sequence[Work], line: Line, terms: int) -> None:
        self._work, self._line, self._terms = work, line, terms
        self._means = np.array([row.law.mean for row in work])
        self._roughness = blend(row.law.roughness for row in work)
        self._first_count, self._table = functools.cache(self._least_count), functools.cache(self._tabulated)
        self._bound, self._tails = functools.cache(self._bound_for), functools.cache(self._service_tails)

    def _bound_for(self, overtaking: int) -> Bound:
        numbers, rows = {"overtakers": [0.0], "nobody": 1.0, "starts": [0.0], "ended": 0.0}, len(self._work)
        return Bound(("frontier",), numbers | {"K": _Placeholder(rows), "N": overtaking, "M": rows})

    def _line_of(self, octave: int) -> Line:
        return Line(math.ldexp(1, octave), self._line.stretch, self._line.aliasing, self._line.shift)

    def _least_count(self, octave: int) -> int:
        return least_count(self._line_of(octave), self._roughness, reach_all=True)

    def _tabulated(self, octave: int, count: int) -> Call:
        line = self._line_of(octave)
        values = in_slots(np.array([row.on_line(line, count) for row in self._work])).swapaxes(0, 1)
        arrays = aligned(values), np.array([line.step])
        return Call(np.array([[tabulated.address, len(self._work), *map(address_of, arrays)]], np.int64), 0, arrays)

    def _service_tails(self, octave: int) -> Floats:
        """A column for each row of work: the Legendre series of its tail over one octave, and then its error."""
        rows, shares = len(self._work), gauss(self._terms)[0]
        lags = np.ldexp(1 + shares, octave - 1).repeat(rows)
        pairs = Pairs(lags, np.zeros((len(lags), 0)), np.tile(np.eye(rows), (self._terms, 1)), np.zeros(len(lags)))
        values, changes = (part.reshape(-1, rows) for part in self._inverted(pairs, self._first_count(octave)))
        series = to_series(self._terms) @ values
        return np.vstack([series, np.maximum(changes.max(axis=0), 0) + abs(series[-2:]).sum(axis=0)])

    def __call__(self, pairs: Pairs, tolerances: Floats) -> tuple[Floats, int]:
        """The values, and how many values of the transform they took. Sums are lengthened until they have settled."""
        lags, overtakers, starts, ended = pairs
        sizes = abs(ended) / lags + abs(starts) @ self._means / np.maximum(lags, self._means.min())
        values, allowed, is_open, spent = np.zeros(len(lags)), tolerances * sizes, sizes != 0, 0
        if len(alone := (is_open & (_row_sums(overtakers) < _NOBODY)).nonzero()[0]):
            values[alone], errors = self._without_overtakers(lags[alone], starts.take(alone, axis=0))
            is_open[alone] = ~(errors <= allowed[alone])
        if not len(unsettled := is_open.nonzero()[0]):
            return values, spent
        counts = np.take(*_by_octave(self._first_count, lags[unsettled]))
        while len(unsettled):
            count = int(counts.min())
            now, is_later = unsettled[counts == count], counts > count
            values[now], changes = self._inverted(Pairs(*(field.take(now, axis=0) for field in pairs)), count)
            again, spent = now[(changes > allowed[now]) & (count < _MOST_NODES)], spent + len(now) * count
            unsettled = np.concatenate([unsettled[is_later], again])
            counts = np.concatenate([counts[is_later], np.full(len(again), 2 * count)])
        return values, spent

    def _without_overtakers(self, lags: Floats, starts: Floats) -> Estimates:
        """Work then lasts as long as the service that starts it, so all pairs share the service times' tails."""
        found, octaves = _by_octave(self._tails, lags)
        series = np.array(found)
        tails = summed(series, octaves, 2 * np.frexp(lags)[0] - 1, np.full(len(lags), self._terms))
        return _row_sums(starts * tails), _row_sums(abs(starts) * series[:, -1].take(octaves, axis=0))

    def _inverted(self, pairs: Pairs, count: int) -> Estimates:
        """The sums of `count` terms, and the amplitude of their change from shorter ones, beyond rounding."""
        lags, overtakers, starts, ended = pairs
        tables, octaves = _by_octave(lambda octave: self._table(octave, count), lags)
        # The call owns its tables, since another thread may replace them in the cache.
        family = Call(np.concatenate([table.inputs for table in tables]).take(octaves, axis=0), 0, tables)
        nobody = np.exp(-_row_sums(overtakers))
        call = self._bound(overtakers.shape[1]).varied(
            {"K": family, "overtakers": overtakers, "nobody": nobody, "starts": starts, "ended": ended}
        )
        job, sums = np.array([call.address, call.inputs.strides[0], len(lags), count]), np.empty((len(lags), 3))
        unit, scales = Line(1.0, self._line.stretch, self._line.aliasing), np.frexp(lags)[0] / lags
        places = np.column_stack([lags, scales * unit.abscissa - self._line.shift, scales * unit.step])
        work = aligned(np.empty((call.workspace + 6) * SLOT))
        invert_each.call(*map(address_of, (job, places, filters(count, unit.stretch, (0.85,)), sums, work)))
        return sums[:, 0], sums[:, 1] - 1e-13 * sums[:, 2]


def _by_octave(function: Callable[[int], Any], lags: Floats) -> tuple[list[Any], Integers]:
    """The function's result for each octave that occurs, and which of those belongs to each lag."""
    octaves = np.frexp(lags)[1]
    lowest = int(octaves.min())
    occurs = np.bincount(steps := octaves - lowest) > 0
    found = [function(lowest + step) for step in occurs.nonzero()[0].tolist()]
    return found, (occurs.cumsum() - 1).take(steps)


def _row_sums(values: Floats) -> Floats:
    """For short rows, a product is several times as fast as `sum`."""
    return values @ np.ones(values.shape[1])
