"""The time until service ends, where servers are exponential and perhaps unequal."""

import numpy as np

from accumq._arrays import Estimates, Floats, Integers
from accumq.frontier.piecewise import PiecewiseTail, gauss
from accumq.frontier.resolving import as_tail, distinct

#: After this many of its means, a service has ended.
_OVER = 42.0


def with_service(waited: PiecewiseTail, rates: Floats, after_waiting: Floats, at_once: Floats) -> PiecewiseTail:
    """The tail of the flow time, from the tail `waited` of the wait.

    For each rate of service, `after_waiting` is the share that it serves of those who wait, and `at_once` the chance
    of going to it with no wait.
    """
    edges, (shares, weights) = waited.edges, gauss(40)
    start = np.array(waited.estimates(edges[:1]))[:, 0]

    def averaged(rate: float, panels: Integers, t: Floats) -> Floats:
        """The tail and its error over the last service time before t, as far as that lies in t's own panel."""
        nearest, farthest = np.maximum(t - edges[-1], 0), np.minimum(t - edges[panels], _OVER / rate)
        lengths = np.maximum(farthest - nearest, 0)[:, None]
        lags = nearest[:, None] + lengths * shares
        found = np.reshape(waited.estimates((t[:, None] - lags).clip(0, edges[-1]).ravel()), (2, *lags.shape))
        return np.asarray((found * (rate * lengths * np.exp(-rate * lags))) @ weights)

    def at_edges(rate: float) -> Floats:
        gains, fading = averaged(rate, np.arange(len(edges) - 1), edges[1:]), np.exp(-rate * np.diff(edges))
        found = [start]
        for gain, kept in zip(gains.T, fading, strict=True):
            found.append(found[-1] * kept + gain)
        return np.transpose(found)

    known = [at_edges(rate) for rate in rates]

    def tail(t: Floats) -> Estimates:
        panels, total = np.searchsorted(edges[1:-1], t, "right"), np.zeros((2, len(t)))
        for rate, share, direct, before in zip(rates, after_waiting, at_once, known, strict=True):
            total += share * (before[:, panels] * np.exp(-rate * (t - edges[panels])) + averaged(rate, panels, t))
            total += direct * np.outer([1, start[1] + 1e-14], np.exp(-rate * t))
        return total[0], total[1]

    end = edges[-1] + _OVER / rates.min()
    return as_tail(tail, distinct([*edges, *(end / 2.0 ** np.arange(np.log2(end * rates.max())))], 0.0, end))
