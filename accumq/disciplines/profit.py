"""The economics of the q-policy, and the search for its best q."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from accumq.errors import ModelError
from accumq.model.queue import FULL_LOAD


@dataclass(frozen=True)
class Profit:
    """The economics of one value of q (Fajardo, 2015, 2.76 and 2.77)."""

    q: float
    rate: float
    holding_cost_per_cycle: float


@dataclass(frozen=True)
class BestQ:
    """The q with the highest profit rate, and every local maximum in order of q."""

    q: float
    rate: float
    local_maxima: tuple[Profit, ...]


def best_q(at: Callable[[float], Profit], load: float) -> BestQ:
    """The q with the highest profit rate. `at` gives the profit of a q, and `load` is the offered one."""
    from scipy.optimize import minimize_scalar

    # A grid that crowds towards the least stable q finds every peak, and Brent's method refines each.
    overloaded = load >= FULL_LOAD
    least = 1 - (1 - 1e-9) / load if overloaded else 0.0
    grid = np.minimum(1, least + (1 - least) * np.union1d(np.linspace(0, 1, 61), np.geomspace(1e-7, 0.3, 70)))
    rates = np.array([-np.inf, *(at(q).rate for q in grid), -np.inf])
    if overloaded and rates.argmax() == 1:
        raise ModelError(
            f"there is no best q: the profit rises as q falls to {1 - 1 / load:.6g}, where the queue "
            "becomes unstable; give a larger holding_cost"
        )
    peaks = []
    for i in map(int, np.flatnonzero((rates[1:-1] > rates[:-2]) & (rates[1:-1] >= rates[2:]))):
        peak = at(grid[i])
        if np.isfinite(rates[1:-1]).all():  # with an infinite mean wait, only q = 1 has a finite profit
            bounds = grid[max(i - 1, 0)], grid[min(i + 1, len(grid) - 1)]
            inner = minimize_scalar(lambda q: -at(q).rate, bounds=bounds, options={"xatol": 1e-11})
            peak = max(peak, at(inner.x), key=lambda profit: profit.rate)
        peaks.append(peak)
    best = max(peaks, key=lambda profit: profit.rate)
    return BestQ(best.q, best.rate, tuple(peaks))
