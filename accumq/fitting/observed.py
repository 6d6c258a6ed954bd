"""Figures of groups of customers, from a log and from a solution."""

import math

import numpy as np

from accumq._arrays import Floats, Integers
from accumq.simulation.distribution import ratio


def shares_by_group(values: Floats, groups: Integers, count: int, batches: Integers) -> tuple[Floats, Floats, Floats]:
    """For each group: the mean of its values that are not NaN, its 95% half-width by batches, and their number."""
    known, width = ~np.isnan(values), int(batches.max(initial=0)) + 1
    cells = (groups * width + batches)[known]
    sums, sizes = (
        np.bincount(cells, weights, count * width).reshape(count, width) for weights in (values[known], None)
    )
    found = [
        ratio(own.astype(float), size.astype(float)) if size.any() else (math.nan, math.nan)
        for own, size in zip(sums, sizes, strict=True)
    ]
    means, errors = np.array(found, dtype=float).T
    return means, errors, sizes.sum(axis=1).astype(float)


def pooled_prediction(figures: Floats, weights: Floats) -> Floats:
    """The mean over the first axis of figures that have a weight. With no weight, it is NaN."""
    used = (weights > 0) & ~np.isnan(figures).reshape(len(figures), -1).all(axis=1)
    if not used.any():
        return np.full(figures.shape[1:], math.nan)
    return np.asarray(np.tensordot(weights[used] / weights[used].sum(), figures[used], 1))


def rounding_step(waits: Floats) -> float:
    """The step to which a log rounds its waits, or 0 if they show none."""
    positive = waits[waits > 0]
    if not len(positive):
        return 0.0
    step = float(positive.min())
    multiples = positive / step
    return step if (abs(multiples - np.round(multiples)) < 1e-3).all() and multiples.max() > 1 else 0.0
