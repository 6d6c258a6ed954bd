"""Arithmetic on arrays of complex points."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Function = Callable[[Any], Any]


def checked(value: Any, name: str, *, positive: bool = False, most: float = 1e300) -> float:
    result = float(value)
    if not (0 <= result <= most) or (positive and result == 0):
        lower, upper = "above 0" if positive else "0 or more", f" and at most {most:g}" if most < math.inf else ""
        raise ValueError(f"{name} must be {lower}{upper}, not {result:g}")
    return result


def one_for_each(values: Iterable[Any], name: str, count: int) -> list[Any]:
    if len(listed := list(values)) != count:
        raise ValueError(f"{name} needs {count} value(s), not {len(listed)}")
    return listed


def from_one(values: Iterable[Any]) -> dict[int, Any]:
    return dict(enumerate(values, 1))


def log1p(z: Any) -> Any:
    """NumPy's complex log1p loses the digits that it is there to keep."""
    if not np.iscomplexobj(z):
        return np.log1p(z)
    modulus = np.where(abs(z) < 0.5, 0.5 * np.log1p(z.real * (2 + z.real) + z.imag**2), np.log(abs(1 + z)))
    return modulus + 1j * np.arctan2(z.imag, 1 + z.real)


def powm1(z: Any, exponent: float) -> Any:
    """(1 + z)^exponent − 1, without the cancellation."""
    return np.expm1(exponent * log1p(z))


def exprem(z: Any) -> Any:
    """(exp(z) − 1 − z) / z², without the cancellation."""
    near = np.polyval([1 / math.factorial(n) for n in range(19, 1, -1)], z)
    return np.where(abs(z) < 1, near, (np.expm1(z) / z - 1) / z)


def piecewise(condition: Any, first: Callable[..., Any], second: Callable[..., Any], *arguments: Any) -> Complexes:
    """Each function sees only the points that take it."""
    condition, *arrays = np.broadcast_arrays(condition, *arguments)
    values = np.empty(condition.shape, dtype=complex)
    for function, chosen in ((first, condition), (second, ~condition)):
        if chosen.any():
            values[chosen] = function(*(array[chosen] for array in arrays))
    return values


def series(term: Callable[[int], Any], start: int) -> Any:
    """The sum of a series that falls off at least geometrically."""
    total = term(start)
    for n in range(start + 1, start + 400):
        latest = term(n)
        total = total + latest
        if not (abs(latest) > 2e-17 * abs(total)).any():
            break
    return total


def fixed_point(function: Function, start: Complexes) -> Complexes:
    """The root of x = function(x) in the right half-plane, or NaN where the search fails.

    The function contracts, so the plain step to function(x) is always safe, but slow in heavy load. The secant
    step is fast. One that fails to shrink the residual is shortened.
    """
    x, value = start, function(start)
    slope, done = np.zeros_like(x), np.zeros(x.shape, dtype=bool)
    for _ in range(300):
        residual = abs(value - x)
        trial = x + (value - x) / (1 - slope)
        done |= ~(residual > 1e-15 * abs(x))
        if done.all():
            return np.asarray(trial)
        trial = np.where(trial.real >= 0, trial, value)
        at_trial = function(trial)
        better = ~done & (abs(at_trial - trial) < residual)
        done |= ~better & (residual < 1e-12 * abs(x))  # only rounding is left
        secant = (at_trial - value) / (trial - x)
        # Between points that are too near, a secant measures rounding.
        telling = (abs(trial - x) > 1e-9 * abs(x)) & (abs(secant) < 1)
        shorter = np.where(abs(1 - slope) < 0.25, 4 * slope - 3, 0)  # a quarter of the step, or the plain one
        slope = np.where(better & telling, secant, np.where(better | done, slope, shorter))
        x, value = np.where(better, trial, x), np.where(better, at_trial, value)
    return np.where(done, x + (value - x) / (1 - slope), np.nan)
