"""Any piecewise smooth function as Legendre series, on panels that are halved until they resolve it."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre

from accumq._arrays import Estimates, Floats
from accumq.frontier.piecewise import PiecewiseTail, basis, gauss, to_series
from accumq.kernels.counting import TERMS

_MOST_ROUNDS, _MOST_PANELS = 130, 20_000
#: Where a function is sampled on a panel: at Gauss's nodes, and near both ends, where a fall could hide from those.
_SHARES = np.append(gauss(TERMS)[0], [1e-4, 1 - 1e-4])
#: From the values at Gauss's nodes to the series, and back to all the samples.
TO_SERIES = to_series(TERMS).T
_TO_SAMPLES = basis(_SHARES, TERMS).T


class Resolved(NamedTuple):
    """The last axes of `series` are the panels and the terms. `misfits` has how far off each may be."""

    edges: Floats
    series: Floats
    misfits: Floats


def samples(lows: Floats, highs: Floats) -> Floats:
    """The points of some panels, a row for each. The first TERMS are Gauss's nodes."""
    return np.asarray(lows[:, None] + np.outer(highs - lows, _SHARES))


def resolved(function: Callable[[Floats], Any], edges: Floats, allowed: Callable[[Floats, Any], Any]) -> Resolved:
    """A function as series on the panels between these edges, halved as often as it takes.

    `function` gives its values at `samples`, or a stack of several. `allowed(samples, values)` gives the misfits.
    """
    lows, highs, done = edges[:-1], edges[1:], []
    before = np.zeros(0)
    for attempt in range(_MOST_ROUNDS):
        values = np.asarray(function(points := samples(lows, highs)))
        series = values[..., :TERMS] @ TO_SERIES
        misfits = abs(series[..., -2:]).sum(axis=-1)
        misfits = np.maximum(misfits, abs(series @ _TO_SAMPLES[:, TERMS:] - values[..., TERMS:]).max(axis=-1) / 8)
        excess = np.reshape(misfits / allowed(points, values), (-1, len(lows))).max(axis=0)
        rough = (
            (excess > 1) & (highs - lows > 1e-13 * highs) & (attempt + 1 < _MOST_ROUNDS and len(lows) < _MOST_PANELS)
        )
        if attempt:  # where neither half has gained on a small misfit, that is the function's own rounding
            rough &= ~np.tile((excess.reshape(2, -1).min(axis=0) > np.maximum(before / 8, 0.1)) & (before < 1e5), 2)
        before = excess[rough]
        done.append((lows[~rough], series[..., ~rough, :], misfits[..., ~rough]))
        if not rough.any():
            break
        middles = (lows + highs)[rough] / 2
        lows, highs = np.append(lows[rough], middles), np.append(middles, highs[rough])
    lows, series, misfits = (
        np.concatenate(parts, axis) for parts, axis in zip(zip(*done, strict=True), (0, -2, -1), strict=True)
    )
    order = np.argsort(lows)
    return Resolved(np.append(lows[order], edges[-1]), series[..., order, :], misfits[..., order])


@functools.cache
def _differences() -> Floats:
    return np.asarray(TO_SERIES @ legendre.legder(2 * np.eye(TERMS), axis=1) @ _TO_SAMPLES[:-1])


def slopes(values: Floats, points: Floats) -> Floats:
    """The derivative of a smooth function at the `samples`."""
    return np.asarray((values - values[:, :1])[:, :TERMS] @ _differences() / widths(points)[:, None])


def widths(points: Floats) -> Floats:
    """The widths of the panels that these `samples` lie on."""
    return np.asarray((points[:, -1] - points[:, -2]) / (_SHARES[-1] - _SHARES[-2]))


def distinct(edges: Any, start: float, stop: float) -> Floats:
    """The edges from `start` to `stop`, in order, and without those that differ only by rounding."""
    inner = np.unique(edges)
    inner = inner[(inner > (start * (1 + 1e-12) or 1e-100 * stop)) & (inner < stop * (1 - 1e-12))]
    return np.concatenate([[start], inner[np.diff(inner, prepend=-math.inf) > 1e-12 * inner], [stop]])


def as_tail(function: Callable[[Floats], Estimates], edges: Floats) -> PiecewiseTail:
    """A function of flat arrays that gives a tail and its errors, to within those."""

    def both(points: Floats) -> Floats:
        values, errors = np.reshape(function(points.ravel()), (2, *points.shape))
        return np.array([values, errors.max(axis=1, keepdims=True) + 0 * errors])

    def allowed(_: Floats, found: Floats) -> Floats:
        return np.array([found[1, :, 0] / 8 + 1e-14 * abs(found[0]).max(axis=1) + 1e-18, np.inf + found[1, :, 0]])

    edges, (series, inherited), (misfits, _) = resolved(both, edges, allowed)
    errors, rounding = inherited[:, 0] + 2 * misfits, 1e-16 * abs(series[:, 0])
    return PiecewiseTail(
        edges, series, errors, TERMS**2 * (2 * misfits + rounding) / np.diff(edges) + _drift(errors, edges)
    )


def _drift(errors: Floats, edges: Floats) -> Floats:
    """The slope of an error that changes no faster than the panels are wide."""
    return np.asarray(4 * errors / np.diff(edges))


def integrated(density: Resolved, relative_error: float = 0.0) -> PiecewiseTail:
    """The tail that a density has. It is summed from the far end, so that it keeps its digits there."""
    edges, series, misfits = density
    lengths = np.diff(edges)
    beyond = np.cumsum((series[:, 0] * lengths)[::-1])[::-1]
    tails = -legendre.legint(series, lbnd=1, axis=1) * lengths[:, None] / 2
    tails[:-1, 0] += beyond[1:]
    errors = np.cumsum((misfits * lengths)[::-1])[::-1] + (relative_error + 2e-15) * abs(beyond)
    return PiecewiseTail(edges, tails, errors, 2 * misfits + (relative_error + 1e-13) * abs(series).sum(axis=1))
