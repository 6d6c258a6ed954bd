"""Post-Widder inversion (Fajardo, 2015, A.5 to A.7). It shares no node and no sum with Euler inversion."""

import math
from collections.abc import Callable

import numpy as np

from accumq._arrays import Complexes, Floats

_ORDERS = 8
_SPACING = 10
#: Points on a circle for each order of derivative. More of them let the circle be wider, and so round less.
_OVERSAMPLING = 16


def post_widder(transform: Callable[[Complexes], Complexes], times: Floats) -> tuple[Floats, Floats]:
    """The function with this Laplace transform at each time, and an estimate of the error."""
    approximations = []
    for n in range(_SPACING, _SPACING * _ORDERS + 1, _SPACING):
        # The n-th derivative at (n + 1)/t, by Cauchy's integral over the upper half of a circle.
        count = _OVERSAMPLING * n
        z = 1e-16 ** (1 / count) * np.exp(2j * np.pi * np.arange(0.5, count / 2) / count)
        points = np.outer((n + 1) / times, 1 - z).astype(complex)
        values = transform(points.ravel()).reshape(points.shape)
        approximations.append(2 * (n + 1) / (count * times) * (values * z**-n).real.sum(axis=1))

    def extrapolated(m: int) -> Floats:
        weights = [(-1) ** (m - k) * k**m / (math.factorial(k) * math.factorial(m - k)) for k in range(1, m + 1)]
        return np.asarray(np.dot(weights, approximations[:m]))

    best, shorter, shortest = (extrapolated(_ORDERS - fewer) for fewer in range(3))
    return best, 3 * np.maximum(abs(best - shorter), abs(shorter - shortest)) + 1e-10 * np.maximum(1, abs(best))
