"""Σ w_i·(1 − exp(−x·y_i)): the transform of any distribution, given as atoms or as a rule along a contour.

The nodes y_i lie on or below the real axis, in order of size. The rule serves Im x ≥ 0, and its mirror image
the rest.
"""

import math

import numpy as np
from numpy.typing import NDArray

from accumq.kernels.blocks import BLOCK, KERNEL, Pointer, at, pointer_to, put, slot
from accumq.kernels.complex_math import exp, expm1
from accumq.kernels.jit import inline, native

#: Nodes with |x·y| below this are summed together, by the Taylor series with _MOMENTS terms.
_SMALL = 0.1
_MOMENTS = 10
_COLUMNS = 3 + _MOMENTS


def packed(nodes: NDArray[np.complex128], log_weights: NDArray[np.complex128], unit: float) -> NDArray[np.complex128]:
    """The kernel's table. Row i has y_i/unit, w_i, log w_i, and the Taylor coefficients of all earlier nodes."""
    order = np.argsort(abs(nodes), kind="stable")
    nodes, log_weights = nodes[order] / unit, log_weights[order]
    table = np.zeros((len(nodes) + 1, _COLUMNS), dtype=complex)
    table[:-1, 0], table[:-1, 1], table[:-1, 2] = nodes, np.exp(log_weights), log_weights
    term = -table[:-1, 1]
    usable = np.where(abs(nodes) < 1e25, nodes, 0)
    for n in range(1, _MOMENTS + 1):
        term = term * -usable / n
        table[1:, 2 + n] = np.cumsum(term.astype(np.clongdouble))
    return table


@inline
def _entry(table: Pointer, row: int, column: int) -> complex:
    place = 2 * (row * _COLUMNS + column)
    return complex(table[place], table[place + 1])


@native(KERNEL)
def rule_transform(inputs: Pointer, first: int, last: int, x: Pointer, out: Pointer, work: Pointer, count: int) -> None:
    """inputs[2] is the number of nodes, inputs[3] the table, and inputs[4] holds its unit and the decay rate."""
    size, table, unit, decay = inputs[2], pointer_to(inputs[3]), pointer_to(inputs[4])[0], pointer_to(inputs[4])[1]
    values, slopes, z = out, slot(out, 1), work
    least_re, least_im, least, most = math.inf, math.inf, 1.0, 0.0
    for p in range(count):
        re, im = x[p] * unit, abs(x[BLOCK + p]) * unit
        put(z, p, complex(re, im))
        if re == re and im == im:
            least_re, least_im = min(least_re, re), min(least_im, im)
            least, most = min(least, abs(re) + im), max(most, abs(re) + im)

    small = 0
    while small < size and (_entry(table, small, 0).real - _entry(table, small, 0).imag) * max(most, 1e-25) < _SMALL:
        small += 1
    for p in range(count):
        put(values, p, 0j)
        put(slopes, p, 0j)
    for n in range(_MOMENTS if small else 0, 0, -1):
        coefficient = _entry(table, small, 2 + n)
        for p in range(count):
            inner = at(values, p) + coefficient
            put(slopes, p, at(slopes, p) * at(z, p) + inner)
            put(values, p, inner * at(z, p))

    saturated, lost, floor = 0j, 0j, math.log(least + 1e-300) - 45.0
    for i in range(small, size):
        node, weight, log_weight = _entry(table, i, 0), _entry(table, i, 1), _entry(table, i, 2)
        if log_weight.real - least_re * node.real + least_im * node.imag < floor:
            addend = weight - lost  # compensated, since a million atoms may pass here
            total = saturated + addend
            saturated, lost = total, (total - saturated) - addend
        elif log_weight.real > -300.0:
            for p in range(count):
                change = weight * expm1(-at(z, p) * node)
                put(values, p, at(values, p) - change)
                put(slopes, p, at(slopes, p) + (change + weight) * node)
        else:  # a weight that underflows may still count, far left of 0
            for p in range(count):
                term = exp(log_weight - at(z, p) * node)
                put(values, p, at(values, p) - term)
                put(slopes, p, at(slopes, p) + term * node)

    for p in range(count):
        side = 1.0 if x[BLOCK + p] > 0 else -1.0 if x[BLOCK + p] < 0 else 0.0
        guard = math.nan if side == 0 and x[p] < -decay else 0.0
        value, slope = at(values, p) + saturated, at(slopes, p)
        put(values, p, complex(value.real + guard, side * value.imag))
        put(slopes, p, complex(slope.real * unit, side * slope.imag * unit))
