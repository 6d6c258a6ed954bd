"""The inverse transform of `derivations.frontier`, for many pairs of ages at once.

All lags of one octave share a line, so each service time's transform is computed once for that line.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np

from accumq._arrays import Floats, Integers
from accumq.frontier.work import Work
from accumq.inversion.band import least_count
from accumq.kernels.blocks import SLOT
from accumq.kernels.calling import Call, address_of, in_slots
from accumq.kernels.frontier import invert_each, tabulated
from accumq.kernels.inversion import Line, filters
from accumq.transforms.evaluators import Bound, Evaluator
from accumq.transforms.law import blend

_MOST_NODES = 2**13


class _Placeholder(Evaluator):
    """The family in the kernel's first setting. Each pair of ages then gets the table of its own line."""

    def __init__(self, rows: int) -> None:
        super().__init__()
        self.rows, self.call = rows, Call(np.array([[tabulated.address, rows, 0, 0]], dtype=np.int64), 0, ())


class Integrand:
    """The first `overtaking` rows of `work` overtake. `line` gives the line for the lags up to a power of two."""

    def __init__(self, work: Sequence[Work], overtaking: int, line: Line) -> None:
        self._work, self._line = work, line
        self._means = np.array([row.law.mean for row in work])
        numbers = {"overtakers": [0.0], "nobody": 1.0, "starts": [0.0], "ended": 0.0}
        self._bound = Bound(("frontier",), numbers | {"K": _Placeholder(len(work)), "N": overtaking, "M": len(work)})
        self._roughness = blend(row.law.roughness for row in work)
        self._first_count, self._table = functools.cache(self._least_count), functools.cache(self._tabulated)
        #: How many values of the integrand have been computed.
        self.spent = 0

    def _line_of(self, octave: int) -> Line:
        return Line(math.ldexp(1, octave), self._line.stretch, self._line.aliasing, self._line.shift)

    def _least_count(self, octave: int) -> int:
        return least_count(self._line_of(octave), self._roughness, reach_all=True)

    def _tabulated(self, octave: int, count: int) -> tuple[list[int], object]:
        """The inputs of the kernel `tabulated` for one line, and the arrays that they point to."""
        line = self._line_of(octave)
        values = in_slots(np.array([row.on_line(line, count) for row in self._work]))
        arrays = np.ascontiguousarray(values.swapaxes(0, 1)), np.array([line.step])
        return [tabulated.address, len(self._work), *map(address_of, arrays)], arrays

    def __call__(self, lags: Floats, overtakers: Floats, starts: Floats, ended: Floats, tolerances: Floats) -> Floats:
        """A row of each argument is one pair. Sums are lengthened until they have settled."""
        values, (octaves, lines) = np.empty(len(lags)), np.unique(np.frexp(lags)[1], return_inverse=True)
        counts = np.array([self._first_count(octave) for octave in octaves.tolist()], dtype=int)[lines]
        sizes = abs(ended) / lags + abs(starts) @ self._means / np.maximum(lags, self._means.min())
        nobody = np.exp(-overtakers.sum(axis=1))
        fields = {"overtakers": overtakers, "nobody": nobody[:, None], "starts": starts, "ended": ended[:, None]}
        unsettled = np.arange(len(lags))
        while len(unsettled):
            count = int(counts[unsettled].min())
            now, later = unsettled[counts[unsettled] == count], unsettled[counts[unsettled] != count]
            chosen = {name: field[now] for name, field in fields.items()}
            values[now], changes = self._summed(lags[now], octaves, lines[now], count, chosen)
            again = now[(changes > tolerances[now] * sizes[now]) & (count < _MOST_NODES)]
            counts[again], unsettled = 2 * count, np.append(later, again)
        return values

    def _summed(
        self, lags: Floats, octaves: Integers, lines: Integers, count: int, fields: dict[str, Floats]
    ) -> tuple[Floats, Floats]:
        """The sums of `count` terms, and the amplitude of their change from shorter ones, beyond rounding."""
        families, unit = np.zeros((len(octaves), 4), dtype=np.int64), Line(1.0, self._line.stretch, self._line.aliasing)
        for line in np.flatnonzero(np.bincount(lines)):
            families[line] = self._table(int(octaves[line]), count)[0]
        call, scales = self._bound.varied({"K": Call(families[lines], 0, ())} | fields), np.ldexp(1.0, -octaves)[lines]
        job, sums = np.array([call.address, call.inputs.strides[0], len(lags), count]), np.empty((len(lags), 3))
        places = np.column_stack([lags, scales * unit.abscissa - self._line.shift, scales * unit.step])
        arrays = job, places, filters(count, unit.stretch, (0.85,)), sums, np.empty((call.workspace + 7) * SLOT)
        *addresses, work = map(address_of, arrays)
        invert_each.call(*addresses, (work + 63) & -64)
        self.spent += len(lags) * count
        return sums[:, 0], sums[:, 1] - 1e-13 * sums[:, 2]
