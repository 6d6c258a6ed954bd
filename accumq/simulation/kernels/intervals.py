"""Interval arithmetic with slopes, which generated priority functions call to bound themselves.

An enclosure is (least value, greatest value, least slope, greatest slope) over a stretch of ages. A jump up counts as
a slope of inf, and a jump down as −inf. Rounding is not directed: the bounds hold to within it.
"""

import math
from typing import Any

import numpy as np

from accumq.simulation.kernels.records import outlined

Enclosure = tuple[Any, Any, Any, Any]
_ANYTHING = (-math.inf, math.inf, -math.inf, math.inf)


@outlined
def constant(value: float) -> Enclosure:
    return value, value, 0.0, 0.0


@outlined
def _product(x: float, y: float) -> float:
    return 0.0 if x == 0 or y == 0 else x * y  # a jump times nothing is nothing


@outlined
def _products(a: float, b: float, c: float, d: float) -> tuple[float, float]:
    """The range of [a, b] × [c, d]."""
    corners = _product(a, c), _product(a, d), _product(b, c), _product(b, d)
    return min(corners), max(corners)


@outlined
def _chain(x: Enclosure, first: Any, last: Any, slope: Any, other_slope: Any) -> Enclosure:
    """f(x), from the extremes of f and of its derivative over x's range, each pair in any order."""
    least, most = _products(slope, other_slope, x[2], x[3])
    return min(first, last), max(first, last), least, most


@outlined
def add(x: Enclosure, y: Enclosure) -> Enclosure:
    return x[0] + y[0], x[1] + y[1], x[2] + y[2], x[3] + y[3]


@outlined
def multiply(x: Enclosure, y: Enclosure) -> Enclosure:
    low, high = _products(x[0], x[1], y[0], y[1])
    left, right = _products(x[2], x[3], y[0], y[1]), _products(x[0], x[1], y[2], y[3])
    return low, high, left[0] + right[0], left[1] + right[1]


@outlined
def raised(base: float, exponent: float) -> Any:
    """A power of numbers. The usual exponents avoid the cost of pow."""
    if exponent == 1 or exponent == 2:
        return base if exponent == 1 else base * base
    if exponent == -1 or exponent == -2:
        return 1 / base if exponent == -1 else 1 / (base * base)
    return np.sqrt(base) if exponent == 0.5 else np.power(base, exponent)


@outlined
def power(x: Enclosure, y: Enclosure) -> Enclosure:
    p = y[0]
    if p != y[1] or y[2] != 0 or y[3] != 0:
        return exp(multiply(y, log(x)))
    if p == 0:
        return constant(1.0)
    if x[0] < 0 and (p != np.floor(p) or (p < 0 <= x[1])):
        return _ANYTHING
    first, last = raised(x[0], p), raised(x[1], p)
    slope, other_slope = p * raised(x[0], p - 1), p * raised(x[1], p - 1)
    if x[0] < 0 < x[1] and p % 2 == 0:
        first, last = 0.0, max(first, last)
    elif x[0] < 0 < x[1] and p > 1:
        slope, other_slope = 0.0, max(slope, other_slope)
    return _chain(x, first, last, slope, other_slope)


@outlined
def exp(x: Enclosure) -> Enclosure:
    first, last = np.exp(x[0]), np.exp(x[1])
    return _chain(x, first, last, first, last)


@outlined
def expm1(x: Enclosure) -> Enclosure:
    return _chain(x, np.expm1(x[0]), np.expm1(x[1]), np.exp(x[0]), np.exp(x[1]))


@outlined
def log(x: Enclosure) -> Enclosure:
    return _ANYTHING if x[0] < 0 else _chain(x, np.log(x[0]), np.log(x[1]), 1 / abs(x[0]), 1 / abs(x[1]))


@outlined
def log1p(x: Enclosure) -> Enclosure:
    return _ANYTHING if x[0] < -1 else _chain(x, np.log1p(x[0]), np.log1p(x[1]), 1 / (1 + x[0]), 1 / (1 + x[1]))


@outlined
def absolute(x: Enclosure) -> Enclosure:
    near, far = max(x[0], -x[1], 0.0), max(-x[0], x[1])
    return _chain(x, near, far, 1.0 if x[0] >= 0 else -1.0, 1.0 if x[1] > 0 or x[0] >= 0 else -1.0)


@outlined
def tanh(x: Enclosure) -> Enclosure:
    near, far, _, _ = absolute(x)
    return _chain(x, np.tanh(x[0]), np.tanh(x[1]), np.cosh(near) ** -2.0, np.cosh(far) ** -2.0)


@outlined
def arctan(x: Enclosure) -> Enclosure:
    near, far, _, _ = absolute(x)
    return _chain(x, np.arctan(x[0]), np.arctan(x[1]), 1 / (1 + near * near), 1 / (1 + far * far))


@outlined
def maximum(x: Enclosure, y: Enclosure) -> Enclosure:
    if x[0] > y[1] or y[0] > x[1]:
        return x if x[0] > y[1] else y
    return max(x[0], y[0]), max(x[1], y[1]), min(x[2], y[2]), max(x[3], y[3])


@outlined
def minimum(x: Enclosure, y: Enclosure) -> Enclosure:
    if x[1] < y[0] or y[1] < x[0]:
        return x if x[1] < y[0] else y
    return min(x[0], y[0]), min(x[1], y[1]), min(x[2], y[2]), max(x[3], y[3])


@outlined
def _stepped(x: Enclosure, first: Any, last: Any) -> Enclosure:
    return _chain(x, first, last, 0.0, 0.0 if first == last else math.inf)


@outlined
def floor(x: Enclosure) -> Enclosure:
    return _stepped(x, np.floor(x[0]), np.floor(x[1]))


@outlined
def ceil(x: Enclosure) -> Enclosure:
    return _stepped(x, np.ceil(x[0]), np.ceil(x[1]))


@outlined
def step(x: Enclosure, at_zero: Enclosure) -> Enclosure:
    return _stepped(x, stepped(x[0], at_zero[0]), stepped(x[1], at_zero[0]))


@outlined
def stepped(x: float, at_zero: float) -> float:
    """The unit step of a number."""
    return 1.0 if x > 0 else 0.0 if x < 0 else at_zero + x  # the sum keeps a NaN


@outlined
def choose(condition: Enclosure, x: Enclosure, y: Enclosure) -> Enclosure:
    """x where the condition is 1, and y where it is 0."""
    if condition[0] == condition[1]:
        return x if condition[0] else y
    down, up = _products(condition[2], condition[3], x[0] - y[1], x[1] - y[0])
    return min(x[0], y[0]), max(x[1], y[1]), min(x[2], y[2]) + down, max(x[3], y[3]) + up


@outlined
def chosen(condition: float, x: float, y: float) -> float:
    """x if the condition is 1, y if it is 0, and NaN if it is NaN."""
    return x if condition == 1 else y if condition == 0 else condition
