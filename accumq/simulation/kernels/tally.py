"""Observations into histograms, whose size does not depend on the length of the run."""

from typing import Any

import numpy as np

from accumq.kernels.jit import jit
from accumq.simulation.kernels.records import OPTIONS

#: The columns of `totals`.
SUM, SQUARES, LARGEST = range(3)


@jit(**OPTIONS)
def tally(series: Any, values: Any, edges: Any, guide: Any, origin: int, shift: int, counts: Any, totals: Any) -> None:
    """Count each value in the first bin whose upper edge is not below it.

    The leading bits of a float grow like its logarithm, so they index `guide`, which names that bin or one just
    below. `edges` ends with inf.
    """
    for i in range(len(values)):
        row, value = series[i], values[i]
        column = guide[min(max((np.float64(value).view(np.int64) >> shift) - origin, 0), len(guide) - 1)]
        column += value > edges[column]
        while value > edges[column]:
            column += 1
        counts[row, column] += 1
        totals[row, SUM] += value
        totals[row, SQUARES] += value * value
        totals[row, LARGEST] = max(totals[row, LARGEST], value)
