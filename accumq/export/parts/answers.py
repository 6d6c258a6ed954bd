"""From a distribution to the arrays that the caller gets."""

import math
import operator
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from accumq.export.parts.arithmetic import checked
from accumq.export.parts.inversion import Invertible


class AccuracyWarning(UserWarning):
    """A result could not reach its tolerance. The message gives the error that it did reach."""


def distributions(make: Callable[[int], Invertible], k: int | None, of: str, count: int) -> list[Invertible]:
    if of not in ("wait", "flow"):
        raise ValueError(f'of must be "wait" or "flow", not {of!r}')
    if k is not None and not -count <= operator.index(k) < count:
        raise IndexError(f"there is no class at position {k}; there are {count}")
    return [make(position) for position in (range(count) if k is None else [k % count])]


def transform_values(make: Callable[[int], Invertible], k: int | None, of: str, count: int, s: Any) -> Any:
    points = np.asarray(s, dtype=complex)
    if not (np.isfinite(points) & (points.real >= 0)).all():
        raise ValueError("s must be finite, with a real part of 0 or more")
    values, regular = np.ones((count if k is None else 1, *points.shape), dtype=complex), abs(points) > 1e-150
    with np.errstate(all="ignore"):
        for row, time in enumerate(distributions(make, k, of, count)):
            if regular.any():
                values[row, ...][regular] -= time.complement(points[regular])
    if not np.isfinite(values).all():
        warnings.warn("the transform is beyond floats at some s, and is NaN there", AccuracyWarning, stacklevel=3)
    result = values if np.iscomplexobj(s) else values.real
    return result if k is None else result[0]


def tail_values(make: Callable[[int], Invertible], k: int | None, of: str, count: int, t: Any, tol: float) -> Any:
    times, tol = np.asarray(t, dtype=float), checked(tol, "tol", positive=True)
    inside = (times >= 0) & (times < math.inf)
    outside = np.select([times < 0, times == math.inf], [1.0, 0.0], math.nan)
    values, errors = (np.array([part] * (count if k is None else 1)) for part in (outside, 0 * outside))
    with np.errstate(all="ignore"):
        for row, time in enumerate(distributions(make, k, of, count)):
            if inside.any():
                found, slack = time.tail(times[inside], tol)
                values[row, ...][inside] = np.clip(found, 0, 1)
                errors[row, ...][inside] = np.where(np.isnan(found + slack), math.inf, slack)
    if (missed := errors > tol).any():
        message = f"P(X > t) did not reach the tolerance {tol:g} at {missed.sum():,} time(s); the error is up to "
        warnings.warn(
            f"{message}{errors[missed].max():.1e}. Pass a larger tol to accept that", AccuracyWarning, stacklevel=3
        )
    return (values, errors) if k is None else (values[0], errors[0])
