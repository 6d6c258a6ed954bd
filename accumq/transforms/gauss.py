"""Gauss rules on the real axis, for expectations whose integrand has poles near it."""

import functools
import math
from typing import Any

import numpy as np

from accumq.algebras.base import FLOATS, Value


def _from_recurrence(algebra: Any, diagonal: list[Value], beside: list[Value]) -> tuple[Value, Value]:
    """Golub and Welsch: the nodes, and weights that add up to 1, from the Jacobi matrix."""
    matrix = np.diag(diagonal) + np.diag(beside, 1) + np.diag(beside, -1) if beside else np.array([diagonal])
    if algebra is FLOATS:
        nodes, vectors = np.linalg.eigh(matrix)
        return nodes, vectors[0] ** 2
    nodes, vectors = algebra.ctx.eigsy(algebra.ctx.matrix(matrix.tolist()))
    return algebra.array(nodes), algebra.array(vectors[0, :]) ** 2


@functools.lru_cache(maxsize=4)
def legendre(algebra: Any) -> tuple[Value, Value]:
    """A rule on [0, 1] with one node for each digit of the arithmetic."""
    half, orders = algebra.number(0.5), range(1, algebra.digits)
    beside = [half * n / algebra.number(4 * n * n - 1) ** half for n in orders]
    return _from_recurrence(algebra, [half] * algebra.digits, beside)


def _compressed(algebra: Any, nodes: Value, weights: Value, count: int) -> tuple[Value, Value]:
    """The Gauss rule of a discrete measure, by Lanczos's method."""
    if len(nodes) <= count:
        return nodes, weights
    mass, low = weights.sum(), nodes.min()
    offsets, basis = nodes - low, [(weights / mass) ** 0.5]
    diagonal, beside = [], []
    for _ in range(count):
        vector = offsets * basis[-1]
        diagonal.append(vector @ basis[-1])
        stack = np.array(basis)
        for _ in range(2):  # twice is enough to keep the basis orthogonal
            vector = vector - (stack @ vector) @ stack
        norm = (vector @ vector) ** 0.5
        if len(diagonal) == count or not norm > 10.0 ** (3 - algebra.digits) * diagonal[0]:
            break
        beside.append(norm)
        basis.append(vector / norm)
    found, shares = _from_recurrence(algebra, diagonal, beside)
    return found + low, shares * mass


def panel_rule(algebra: Any, nodes: Value, weights: Value, rate: float) -> tuple[Value, Value]:
    """Few nodes for the same measure, for integrands that grow like exp(rate·y) and have poles 1/(2·rate) away.

    Each panel of width 1/rate gets as many nodes as its share of the integral calls for.
    """
    rough, rough_weights = nodes.astype(float), weights.astype(float)
    used = rough_weights > 0
    nodes, weights, rough, rough_weights = nodes[used], weights[used], rough[used], rough_weights[used]
    panels, log_shares = np.floor(rough * rate), np.log(rough_weights) + rate * rough
    rules = [(nodes[:0], weights[:0])]
    for panel in np.unique(panels):
        inside = panels == panel
        digits = 2.3 * algebra.digits + min(0, np.logaddexp.reduce(log_shares[inside]))
        reach = min(1.0, 2 * rate * np.ptp(rough[inside]) + 1e-9)
        count = max(1, math.ceil(digits / (1.75 - 2 * math.log(reach))) + 1)
        rules.append(_compressed(algebra, nodes[inside], weights[inside], count))
    return np.concatenate([rule[0] for rule in rules]), np.concatenate([rule[1] for rule in rules])
