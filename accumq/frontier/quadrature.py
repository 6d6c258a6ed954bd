"""Integration over the lags from the nodes of one panel back to all the panels so far."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from accumq._arrays import Floats, Integers
from accumq.frontier.piecewise import gauss


class Points(NamedTuple):
    """The points of a quadrature, in the order of their panels."""

    nodes: Integers
    panels: Integers
    lags: Floats
    weights: Floats
    #: How many terms of the panel's series to take.
    terms: Integers


class Quadrature:
    """Pieces shrink geometrically towards the lag 0, where a power of the lag as the variable takes out singularities.

    Over a distant panel the kernel is nearly a polynomial of low degree. The later terms of the panel's series are
    orthogonal to that, so they are left out, and as few nodes are enough.
    """

    def __init__(
        self, count: int, innermost: float, cv: float, ripples: Sequence[tuple[float, float]], goal: float
    ) -> None:
        self._count, self._innermost, self._ripples, self._digits = count, innermost, ripples, -math.log(goal)
        #: The logarithm of the ratio of lags that one Gauss rule covers. A service with a small `cv` has sharper turns.
        self._span = min(max(2.4 * cv, 0.7), 1.6)
        self._narrowest = min([1.0, *(cv for _, cv in ripples)])
        #: Gauss's rules of 1 to `count` nodes, one after the other.
        self._shares, self._weights = np.hstack([gauss(nodes) for nodes in range(1, count + 1)])
        roots, weights = gauss(count + 6)
        self._innermost_rule = roots**4, 4 * roots**3 * weights

    def __call__(self, furthest: Floats, least_terms: Integers) -> Points:
        """The lags back to the start of each panel have a column for each node. The nodes lie in the last panel."""
        inner = np.minimum(furthest[-1], self._innermost)
        panels, nodes = np.divmod(np.arange(furthest.size), self._count)
        own = panels == panels[-1]
        pairs, starts, ends = self._pieces(np.concatenate([furthest[1:].ravel(), inner]), furthest.ravel(), own)

        widths = ends - starts
        distance = np.maximum(4 * self._narrowest * starts / np.maximum(widths, 1e-16 * ends), 2)
        enough = np.maximum(np.ceil(self._digits / np.log(distance)).astype(int), least_terms[panels[pairs]])
        whole = ((np.bincount(pairs, minlength=len(own)) == 1) & ~own)[pairs]
        pieces, steps, terms = _repeated(np.where(whole, np.minimum(enough, self._count), self._count))
        in_rules, widths = (terms * (terms - 1) >> 1) + steps, widths[pieces]

        inner_lags, inner_weights = ((inner[:, None] * part).ravel() for part in self._innermost_rule)
        pair = np.concatenate([pairs[pieces], own.nonzero()[0].repeat(len(inner_lags) // self._count)])
        return Points(
            nodes[pair],
            panels[pair],
            np.concatenate([starts[pieces] + widths * self._shares[in_rules], inner_lags]),
            np.concatenate([widths * self._weights[in_rules], inner_weights]),
            np.concatenate([terms, np.full(len(inner_lags), self._count)]),
        )

    def _pieces(self, low: Floats, high: Floats, may_be_empty: Integers) -> tuple[Integers, Floats, Floats]:
        """For each piece, which of these ranges it is a part of, and its ends."""
        needed = np.ceil(np.log(high / low) / self._span).astype(int)
        ranges, steps, counts = _repeated(np.maximum(needed, ~may_be_empty))
        starts, ends = (low[ranges] * (high / low)[ranges] ** (n / counts) for n in (steps, steps + 1))
        if not self._ripples:
            return ranges, starts, ends
        # Sums of narrow service times make peaks, which each piece must resolve.
        widest = np.min([5 * cv * np.sqrt(gap * np.maximum(starts, gap)) for gap, cv in self._ripples], axis=0)
        alive = starts < max(3 * gap / cv**2 for gap, cv in self._ripples)
        pieces, steps, counts = _repeated(np.where(alive, (ends - starts) // widest + 1, 1).astype(int))
        starts, widths = starts[pieces], (ends - starts)[pieces] / counts
        return ranges[pieces], starts + widths * steps, starts + widths * (steps + 1)


def _repeated(counts: Integers) -> tuple[Integers, Integers, Integers]:
    """For counts[i] copies of each i: the i, the number of the copy, and the count."""
    items = np.arange(len(counts)).repeat(counts)
    return items, np.arange(len(items)) - (counts.cumsum() - counts)[items], counts[items]
