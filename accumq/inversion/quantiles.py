"""Quantiles from a tail function that may jump."""

from collections.abc import Callable

import numpy as np

from accumq._arrays import Estimates, Floats

_MOST_STEPS = 200


def _ladder(tail: Callable[[Floats], Estimates], levels: Floats, start: float) -> tuple[Floats, Floats]:
    """Times from 0 on, doubling, whose tails enclose every level."""
    # An odd start keeps the rungs off the round numbers at which kinks lie.
    times = [start * 0.7853981]
    tails = [float(tail(np.array(times))[0][0])]
    while tails[-1] > levels.min() and len(times) < 100:
        times.append(times[-1] * 2 ** (1 + len(times) // 8))
        tails.append(float(tail(np.array(times[-1:]))[0][0]))
    while tails[0] <= levels.max() and times[0] > 1e-24 * start:
        times.insert(0, times[0] / 2 ** (1 + len(times) // 8))
        tails.insert(0, float(tail(np.array(times[:1]))[0][0]))
    return np.array([0.0, *times]), np.minimum.accumulate([1.0, *tails])


def quantiles(tail: Callable[[Floats], Estimates], levels: Floats, start: float) -> tuple[Floats, Floats, Floats]:
    """The least t with tail(t) ≤ level, its error, and the error of the tail there.

    Regula falsi on the logarithm of the tail, with the Illinois rule, and bisection whenever that is slow.
    """
    rungs, tails = _ladder(tail, levels, start)
    above = np.clip(np.searchsorted(-tails, -levels), 1, len(rungs) - 1)
    low, high = rungs[above - 1], rungs[above]

    def gap(values: Floats, wanted: Floats) -> Floats:
        return np.log(np.maximum(values, 1e-320) / wanted)

    at_low, at_high = gap(tails[above - 1], levels), gap(tails[above], levels)
    slopes = (at_low - at_high) / (high - low)
    found, slack, residual = high.copy(), np.full(len(levels), np.inf), np.zeros(len(levels))
    last_gap, last_side = np.full(len(levels), np.inf), np.zeros(len(levels))
    i = np.flatnonzero(at_high <= 0)
    slow = np.zeros(len(levels), dtype=bool)
    for _ in range(_MOST_STEPS):
        if not len(i):
            break
        share = np.where(slow[i], 0.5, np.clip(at_low[i] / (at_low[i] - at_high[i]), 1e-9, 1 - 1e-9))
        t = low[i] + share * (high[i] - low[i])
        values, slack[i] = tail(t)
        now = gap(values, levels[i])
        side = np.where(now > 0, 1.0, -1.0)
        with np.errstate(invalid="ignore", divide="ignore"):
            telling = np.isfinite(last_gap[i]) & (abs(now - last_gap[i]) * levels[i] > 100 * slack[i])
            slopes[i] = np.where(telling, abs((now - last_gap[i]) / (t - found[i])), slopes[i])
        damping = np.where(side == last_side[i], 0.5, 1.0)
        low[i], at_low[i] = np.where(now > 0, t, low[i]), np.where(now > 0, now, damping * at_low[i])
        high[i], at_high[i] = np.where(now > 0, high[i], t), np.where(now > 0, damping * at_high[i], now)
        slow[i] = abs(now) > 0.5 * abs(last_gap[i])
        found[i], last_gap[i], last_side[i], residual[i] = t, now, side, abs(values - levels[i])
        reached = residual[i] <= np.maximum(1e-13 * levels[i], slack[i] / 4)
        jumps = ~reached & (high[i] - low[i] <= 2e-14 * high[i])
        for at_atom in i[jumps]:
            found[at_atom], residual[at_atom], slopes[at_atom] = float(f"{high[at_atom]:.13g}"), 0.0, np.inf
        i = i[~(reached | jumps)]
    with np.errstate(divide="ignore", invalid="ignore"):
        return (
            found,
            np.nan_to_num(1.5 * (slack + residual) / (slopes * levels), nan=np.inf, posinf=np.inf) + 1e-13 * found,
            slack,
        )
