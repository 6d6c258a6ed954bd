"""Raising the least of several functions while others stay above floors, by linear programs in a trust region.

A step goes to the edge of the region however slight the slope, which suits probabilities that level off. The slopes
can be taken over a wide step, which suits a simulation.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from accumq._arrays import Flags, Floats

#: From a row for each point to a row of values for each. A point that cannot be used has NaN.
Functions = Callable[[Floats], Floats]

_WIDEST_REGION = 3.0


class StepLimits(NamedTuple):
    #: Half the step over which slopes are taken.
    step: float
    #: A gain or a region smaller than these is lost in the error of the functions.
    least_gain: float
    least_region: float
    most_steps: int


class Box(NamedTuple):
    low: Floats
    high: Floats
    moving: Flags


class _Step(NamedTuple):
    move: Floats
    gain: float
    #: How much each of the raised functions holds the least back. The shares add up to 1.
    shares: Floats


def climb(
    functions: Functions,
    point: Floats,
    box: Box,
    raised: Flags,
    floors: Floats,
    limits: StepLimits,
    enough: float = math.inf,
) -> tuple[Floats, Flags]:
    """The best point that is reached, and the raised functions that hold it back. `point` must be above the floors."""
    values, region = functions(point[None])[0], 1.0
    holding = raised & (values == values[raised].min())
    for _ in range(limits.most_steps if box.moving.any() else 0):
        if not values[raised].min() < enough:
            break
        slopes = _slopes(functions, point, values, box, limits.step)
        while True:
            bounds = (
                np.maximum(box.low - point, -region) * box.moving,
                np.minimum(box.high - point, region) * box.moving,
            )
            if (step := _best_step(values, slopes, bounds, raised, floors, limits)) is None:
                return point, holding
            holding[raised] = step.shares >= 1e-3 * step.shares.max()
            if step.gain < limits.least_gain or region < limits.least_region:
                return point, holding
            move, found = step.move, functions((point + step.move)[None])[0]
            for _ in range(2):
                if not (found < floors).any():
                    break
                # A floor that curves away is met by aiming a little beyond what the last try lost.
                lost = 1.2 * np.minimum(found - values - slopes @ move, 0) * ~raised
                if (again := _best_step(values + np.nan_to_num(lost), slopes, bounds, raised, floors, limits)) is None:
                    break
                move, found = again.move, functions((point + again.move)[None])[0]
            kept = (found[raised].min() - values[raised].min()) / step.gain
            if kept > 0.05 and not (found < floors).any():
                break
            region = min(region, abs(step.move).max()) / 3
        point, values = point + move, found
        region = min(2 * region, _WIDEST_REGION) if kept > 0.6 else region if kept > 0.25 else region / 2
    return point, holding


def _slopes(functions: Functions, point: Floats, values: Floats, box: Box, step: float) -> Floats:
    """Central differences, or one-sided ones beside an end of the box or a point that cannot be used."""
    offsets = step * np.eye(len(point))[box.moving]
    ends = np.clip(point + np.array([offsets, -offsets]), box.low, box.high)
    found = functions(ends.reshape(-1, len(point))).reshape(2, len(offsets), -1)
    usable = np.isfinite(found)
    rises = np.where(usable, found, values)
    runs = (abs(ends - point).sum(axis=2)[..., None] * usable).sum(axis=0)
    slopes = np.zeros((len(values), len(point)))
    slopes[:, box.moving] = np.divide(rises[0] - rises[1], runs, out=np.zeros_like(runs), where=runs > 0).T
    return slopes


def _best_step(
    values: Floats, slopes: Floats, bounds: tuple[Floats, Floats], raised: Flags, floors: Floats, limits: StepLimits
) -> _Step | None:
    """The step that raises the least function most if the slopes hold, or None if the linear program fails.

    The unknowns are each coordinate's move up, its move down, and the gain, all scaled to suit the solver.
    """
    (down, up), held, count = bounds, np.isfinite(floors), slopes.shape[1]
    region = max(up.max(), -down.min())
    unit = 1e-3 * region * abs(slopes[raised]).max() + 1e-3 * limits.least_gain
    units = np.concatenate([np.full(raised.sum(), unit), 1e-3 * region * abs(slopes[held]).max(axis=1) + 1e-15])
    rows = np.vstack([slopes[raised], slopes[held]]) * region / units[:, None]
    room = np.concatenate([values[raised] - values[raised].min(), (values - floors)[held]]) / units
    # A small charge on moving keeps a coordinate that does not matter from drifting onto a plateau.
    charge = 0.2 * limits.least_gain * min(region, 1) / unit / count
    found = linprog(
        np.append(np.full(2 * count, charge), -1.0),
        np.column_stack([-rows, rows, np.arange(len(rows)) < raised.sum()]),
        np.minimum(room, 1e9),
        bounds=[*((0, limit / region) for limit in (*up, *-down)), (None, None)],
    )
    if not found.success:
        return None
    move = region * (found.x[:count] - found.x[count:-1])
    return _Step(move, found.x[-1] * unit, -found.ineqlin.marginals[: raised.sum()])
