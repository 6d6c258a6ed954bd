"""Tails and means from a few transform values for each setting.

A tail is needed at one time only, so it gets a line of its own, on which the Fourier series alternates. That is
where the binomial weights of Abate and Whitt (1995) converge fastest: 32 nodes usually give ten decimal places.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from accumq._arrays import Complexes, Estimates, Floats
from accumq.inversion.transform import ROUNDING
from accumq.kernels.inversion import Line

#: 1 − E exp(−sX) for some settings, at a row of points for each. The shape is (settings, classes, points).
Estimator = Callable[[NDArray[np.intp], Complexes], Complexes]

_ALIASING = 22.5
#: For each length of the sum: how many of its terms taper off, and the same for the shorter sum that checks it.
_SUMS = {32: (20, 29, 18), 64: (32, 54, 28), 128: (48, 96, 40)}
#: Times further than this factor from the scale are left to the ordinary solver.
_RANGE = 1e12
_STEPS = np.array([1.0, 0.7e-1, 0.3e-2, 1.3e-3]) * 1e-18


class Sizes(NamedTuple):
    """For each setting, what `Traits` holds for one."""

    scale: Floats
    condition: Floats
    size: Floats
    #: The scale, times the least factor by which the derivation scales s.
    least_scale: Floats


def _binomial_weights(count: int, tapered: int, length: int) -> Floats:
    shares = np.array([math.comb(tapered, j) for j in range(tapered)]) / 2**tapered
    return np.concatenate([np.ones(count - tapered), np.cumsum(shares)[::-1], np.zeros(length - count)])


@functools.cache
def _rule(count: int, split: int) -> tuple[Complexes, Complexes]:
    """The nodes for the time 1, and the factors on K there that give the tail and its change from the shorter sum.

    Each alternating term is `split` nodes. More of them cost time, and amplify rounding less.
    """
    line, (tapered, shorter, its_tapered) = Line(1.0, 2.0 * split, _ALIASING), _SUMS[count]
    full = _binomial_weights(count, tapered, count)
    weights = np.repeat([full, full - _binomial_weights(shorter, its_tapered, count)], split, axis=1)
    nodes, steps = line.nodes(0, count * split), np.arange(count * split)
    # The phase is reduced exactly, since its rounding would be amplified too.
    phases = np.exp(1j * line.step * (steps % split + 0.5)) * (-1.0) ** (steps // split)
    return nodes, weights * phases / nodes * (math.exp(line.abscissa) / split)


def _rounding(sizes: Sizes, times: Floats, split: int) -> Floats:
    nodes, weights = _rule(max(_SUMS), split)
    # Cancellation sets in only once s is small for the slowest level.
    growth = 1 + (sizes.condition - 1) / (1 + nodes[0].real / times * sizes.least_scale)
    return np.asarray(4 * ROUNDING * np.linalg.norm(weights[0]) * sizes.size * growth)


def tails_at(estimator: Estimator, sizes: Sizes, times: Floats, tol: float) -> Estimates:
    """P(X > t) at one time for each setting. The sum is lengthened for those that are short of `tol`."""
    values, errors = np.full(len(times), np.nan), np.full(len(times), np.inf)
    if len(zero := np.flatnonzero(times == 0)):
        near, far = estimator(zero, np.outer(1 / sizes.least_scale[zero], [1e40 + 0j, 1e60]))[:, 0].real.T
        values[zero], errors[zero] = far, abs(near - far) + 4 * ROUNDING
    untried = (times > sizes.scale / _RANGE) & (times < sizes.scale * _RANGE)
    for split in (1, 2):
        if not untried.any():
            break
        rounding = _rounding(sizes, np.where(untried, times, 1.0), split)
        open_ = np.flatnonzero(untried & (rounding < 0.6 * tol))
        untried[open_] = False
        known = np.zeros((len(open_), 0), dtype=complex)
        for count in _SUMS:
            if not len(open_):
                break
            nodes, weights = _rule(count, split)
            more = estimator(open_, np.outer(1 / times[open_], nodes[known.shape[1] :]))[:, 0]
            known = np.hstack([known, more]) if known.size else more
            found, change = np.einsum("sn,wn->ws", known, weights)
            # What leaks in is the tail a period later, which is no larger than it is now.
            lasting = rounding[open_] + math.exp(-_ALIASING) * abs(found.real)
            # The modulus of the change cannot vanish by a lucky phase, as its real part can.
            values[open_], errors[open_] = found.real, lasting + 2 * abs(change)
            unsettled = (errors[open_] > tol) & (lasting < tol)
            open_, known = open_[unsettled], known[unsettled]
    return np.clip(values, 0, 1), np.where(np.isnan(errors), np.inf, errors)


def slopes_at_zero(estimator: Estimator, sizes: Sizes) -> Estimates:
    """The means, by a complex step: Im K(ih)/h is the slope to within h², and nothing is subtracted.

    Steps of several sizes round differently, so their spread shows the error.
    """
    steps = np.outer(1 / (sizes.scale * sizes.condition**2), _STEPS)
    slopes = estimator(np.arange(len(steps)), steps.astype(complex) * 1j).imag / steps[:, None, :]
    means = slopes.mean(axis=2)
    errors = 4 * np.ptp(slopes, axis=2) + 16 * ROUNDING * sizes.condition[:, None] * abs(means)
    return means, np.where(np.isnan(errors), np.inf, errors)
