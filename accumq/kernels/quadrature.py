"""Σ w_i·(1 − exp(−x·y_i)): the transform of any distribution, given as atoms or as a rule along a contour.

The nodes y_i lie on or below the real axis, in order of size. The rule serves Im x ≥ 0, and its mirror image
the rest.
"""

import math

import numpy as np
from numpy.typing import NDArray

from accumq.kernels.blocks import BLOCK, KERNEL, Pointer, at, fill, pointer_to, put, slot, structure
from accumq.kernels.complex_math import exp, expm1, size
from accumq.kernels.jit import inline, native

#: Nodes with |x·y| below this are summed together, by the Taylor series with _MOMENTS terms.
_SMALL = 0.24
_MOMENTS = 12
_COLUMNS = 3 + _MOMENTS


def packed(nodes: NDArray[np.complex128], log_weights: NDArray[np.complex128], unit: float) -> NDArray[np.complex128]:
    """The kernel's table. Row i has y_i/unit, w_i, log w_i, and the Taylor coefficients of all earlier nodes."""
    order = np.argsort(abs(nodes), kind="stable")
    nodes, log_weights = nodes[order] / unit, log_weights[order]
    table = np.zeros((len(nodes) + 1, _COLUMNS), dtype=complex)
    table[:-1, 0], table[:-1, 1], table[:-1, 2] = nodes, np.exp(log_weights), log_weights
    term, factors = -table[:-1, 1], np.where(abs(nodes) < 1e25, -nodes, 0)
    for n in range(1, _MOMENTS + 1):
        term = term * factors * (1 / n)
        # Only the first few are large enough for the rounding of a long sum to count.
        table[1:, 2 + n] = term.cumsum(dtype=np.clongdouble if n < 5 else complex)
    return table


@inline
def _entry(table: Pointer, row: int, column: int) -> complex:
    place = 2 * (row * _COLUMNS + column)
    return complex(table[place], table[place + 1])


@inline
def _doubled(excess: complex) -> complex:
    """exp(2z) − 1, from exp(z) − 1."""
    re, im = excess.real, excess.imag
    return complex(re * (2.0 + re) - im * im, im * (2.0 + 2.0 * re))


@native(KERNEL)
def rule_transform(inputs: Pointer, first: int, last: int, x: Pointer, out: Pointer, work: Pointer, count: int) -> None:
    """inputs[2] is the number of nodes, inputs[3] the table, and inputs[4] holds its unit and the decay rate.

    Unless inputs[5] is 0, the nodes double at that interval. A node's exponential is then the square of an earlier one.
    """
    nodes, table, unit, decay = inputs[2], pointer_to(inputs[3]), pointer_to(inputs[4])[0], pointer_to(inputs[4])[1]
    values, slopes, z, latest = out, slot(out, 1), work, slot(work, 1)
    least_re, least_im, least, most = math.inf, math.inf, 1.0, 0.0
    for p in range(count):
        re, im = x[p] * unit, abs(x[BLOCK + p]) * unit
        put(z, p, complex(re, im))
        if re == re and im == im:
            least_re, least_im = min(least_re, re), min(least_im, im)
            least, most = min(least, abs(re) + im), max(most, abs(re) + im)

    small = 0
    while small < nodes and (_entry(table, small, 0).real - _entry(table, small, 0).imag) * max(most, 1e-25) < _SMALL:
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
    octave = inputs[5] if inputs[5] > 0 and least_re >= 0 else nodes
    for start in range(small, min(small + octave, nodes)):
        i, has_half = start, False
        while i < nodes:
            node, weight, log_weight = _entry(table, i, 0), _entry(table, i, 1), _entry(table, i, 2)
            if log_weight.real - least_re * node.real + least_im * node.imag < floor:
                addend = weight - lost  # compensated, since a million atoms may pass here
                total = saturated + addend
                saturated, lost, has_half = total, (total - saturated) - addend, False
            elif has_half:  # two at a time, to save on stores; the table's last row has no weight
                i += octave
                further = _entry(table, min(i, nodes), 1)
                moment, further_moment = weight * node, further * (node + node)
                for p in range(count):
                    once = _doubled(at(latest, p))
                    twice = _doubled(once)
                    put(latest, p, twice)
                    put(values, p, at(values, p) - (weight * once + further * twice))
                    put(slopes, p, at(slopes, p) + moment * (once + 1) + further_moment * (twice + 1))
            elif log_weight.real > -300.0:
                has_half = True
                for p in range(count):
                    excess = expm1(-at(z, p) * node)
                    put(latest, p, excess)
                    put(values, p, at(values, p) - weight * excess)
                    put(slopes, p, at(slopes, p) + (weight * excess + weight) * node)
            else:  # a weight that underflows may still count, far left of 0
                for p in range(count):
                    term = exp(log_weight - at(z, p) * node)
                    put(values, p, at(values, p) - term)
                    put(slopes, p, at(slopes, p) + term * node)
            i += octave

    for p in range(count):
        side = 1.0 if x[BLOCK + p] > 0 else -1.0 if x[BLOCK + p] < 0 else 0.0
        guard = math.nan if side == 0 and x[p] < -decay else 0.0
        value, slope = at(values, p) + saturated, at(slopes, p)
        put(values, p, complex(value.real + guard, side * value.imag))
        put(slopes, p, complex(slope.real * unit, side * slope.imag * unit))


@native(KERNEL)
def coarsest_rule(inputs: Pointer, first: int, last: int, x: Pointer, out: Pointer, work: Pointer, count: int) -> None:
    """The first of several families that is good for these points. Their addresses start at inputs[3].

    inputs[2] lists the greatest |x| for each, which is inf for the last. Left of 0 the terms grow, so less is allowed.
    """
    reaches, most, choice = pointer_to(inputs[2]), 0.0, 0
    for p in range(count):
        needed = size(at(x, p)) + (-15 * x[p] if x[p] < 0 else 0.0)
        most = needed if needed > most else most
    while most > reaches[choice]:
        choice += 1
    fill(structure(inputs[3 + choice]), first, last, x, out, work, count)
