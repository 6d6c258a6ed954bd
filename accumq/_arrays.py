"""Names for the arrays that all packages pass around."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Integers = NDArray[np.int64]
Complexes = NDArray[np.complex128]
#: Values, and a bound on the error of each (for a simulation, the half-width of a 95% interval).
Estimates = tuple[Floats, Floats]


def extremes(values: Floats) -> tuple[float, float]:
    """The least and the greatest of a flat array, or NaN if it has one or is empty. It is quicker than min and max."""
    return (values.item(values.argmin()), values.item(values.argmax())) if len(values) else (np.nan, np.nan)
