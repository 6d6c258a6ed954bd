"""What the solvers for nested priority functions need beside generated code."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from accumq._arrays import Floats
from accumq.kernels.blocks import BLOCK, KERNEL, SLOT, Pointer, at, fill, pointer_to, put, slot, structure
from accumq.kernels.calling import address_of
from accumq.kernels.complex_math import exp, size
from accumq.kernels.jit import inline, native, signature


def aligned(values: Floats) -> Floats:
    """A copy that starts on a cache line. A vector that straddles two takes twice as long to load or store."""
    memory = np.empty(values.size + 8)
    copy = memory[-address_of(memory) % 64 // 8 :][: values.size].reshape(values.shape)
    copy[...] = values
    return copy


@inline
def _next_legendre(n: int, x: float, current: float, previous: float) -> float:
    """The polynomial of degree n + 1, from those of degrees n and n − 1."""
    return (2 * n + 1) / (n + 1) * x * current - n / (n + 1) * previous


@native(signature("*float64", "*float64", "int64", "int64"))
def legendre_basis(shares: Pointer, values: Pointer, points: int, count: int) -> None:
    """For each share of [0, 1], a row of the first `count` Legendre polynomials."""
    for point in range(points):
        x, current, previous = 2 * shares[point] - 1, 1.0, 0.0
        for n in range(count):
            values[point * count + n] = current
            current, previous = _next_legendre(n, x, current, previous), current


@native(signature("*float64", "*int64", "*float64", "*int64", "*float64", "int64", "int64", "int64"))
def legendre_sums(
    series: Pointer,
    panels: Pointer,
    shares: Pointer,
    terms: Pointer,
    sums: Pointer,
    points: int,
    count: int,
    columns: int,
) -> None:
    """Add to each point's row of `sums` the first terms of its panel's series: `count` rows by `columns`."""
    for point in range(points):
        x, current, previous = 2 * shares[point] - 1, 1.0, 0.0
        for n in range(terms[point]):
            row = (panels[point] * count + n) * columns
            for column in range(columns):
                sums[point * columns + column] += current * series[row + column]
            current, previous = _next_legendre(n, x, current, previous), current


@native(KERNEL)
def tabulated(inputs: Pointer, first: int, last: int, x: Pointer, out: Pointer, work: Pointer, count: int) -> None:
    """A family that is known on the nodes of one line. inputs[2] holds a slot for each block of nodes and each row,
    and inputs[3] the step between the nodes.
    """
    block = int(x[BLOCK] / (pointer_to(inputs[3])[0] * BLOCK))
    for row in range(first, last + 1):
        known, values = slot(pointer_to(inputs[2]), block * inputs[1] + row - 1), slot(out, 2 * (row - first))
        for p in range(SLOT):
            values[p] = known[p]


@native(signature("*int64", "*float64", "*float64", "*float64", "*float64"))
def invert_each(job: Pointer, lines: Pointer, weights: Pointer, sums: Pointer, work: Pointer) -> None:
    """For each setting of a kernel, the Fourier series of its transform at one time, under two rows of weights.

    `job` holds the address of the first input array, the bytes from one to the next, the settings and the terms.
    `lines` holds each one's time, abscissa and step. `sums` gets the value, the second sum's amplitude, and the size of
    the first term.
    """
    terms, turns, x, first, second, out = job[3], work, slot(work, 1), slot(work, 2), slot(work, 3), slot(work, 4)
    for setting in range(job[2]):
        time, abscissa, step = lines[3 * setting], lines[3 * setting + 1], lines[3 * setting + 2]
        turn, known = exp(complex(0.0, step * time)), 1
        put(turns, 0, exp(complex(abscissa * time, 0.5 * step * time)) * (step / math.pi))
        while known < BLOCK:
            for p in range(known):
                put(turns, known + p, at(turns, p) * turn)
            turn, known = turn * turn, 2 * known
        for p in range(2 * SLOT):
            first[p] = 0.0
        for start in range(0, terms, BLOCK):
            for p in range(BLOCK):
                put(x, p, complex(abscissa, step * (start + p + 0.5)))
            fill(structure(job[0] + setting * job[1]), 1, 1, x, out, slot(out, 2), BLOCK)
            if not start:
                sums[3 * setting + 2] = size(at(out, 0) * at(turns, 0))
            for p in range(BLOCK):
                put(x, p, at(out, p) * at(turns, p))
                put(turns, p, at(turns, p) * turn)
            for p in range(BLOCK):
                first[p] += x[p] * weights[start + p]
            for p in range(BLOCK):
                put(second, p, at(second, p) + at(x, p) * weights[terms + start + p])
        value, change = 0.0, 0j
        for p in range(BLOCK):
            value, change = value + first[p], change + at(second, p)
        sums[3 * setting], sums[3 * setting + 1] = value, size(change)


def _priority(_: Any, address: Any, age: Any, numbers: Any) -> Any:
    """Call a compiled priority formula."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        function = ir.FunctionType(ir.DoubleType(), [argument.type for argument in arguments[1:]])
        return builder.call(builder.inttoptr(arguments[0], function.as_pointer()), arguments[1:])

    return types.float64(types.int64, types.float64, numbers), emit


priority = intrinsic(_priority)


@native(signature("int64", "*float64", "int64", *["*float64"] * 4, "int64"))
def equal_ages(
    known: int,
    its_numbers: Pointer,
    sought: int,
    numbers: Pointer,
    ages: Pointer,
    lows: Pointer,
    highs: Pointer,
    count: int,
) -> None:
    """Leave in `highs` the age at which the formula `sought` passes the level that `known` has at each age."""
    for i in range(count):
        level, low, high = priority(known, ages[i], its_numbers), lows[i], highs[i]
        if high == math.inf:
            high = 2 * low + 1e-300
            while high < 1e300 and priority(sought, high, numbers) <= level:
                low, high = high, 2 * high
        for _ in range(1100):
            middle = 0.5 * (low + high)
            if not low < middle < high:
                break
            low, high = (middle, high) if priority(sought, middle, numbers) <= level else (low, middle)
        highs[i] = high


@inline
def _add(state: Pointer, row: Pointer, weight: float, blocks: int) -> None:
    for p in range(blocks * SLOT):
        state[p] += weight * row[p]


@native(signature("*int64", *["*float64"] * 5))
def march(sizes: Pointer, rows: Pointer, exponents: Pointer, weights: Pointer, taken: Pointer, work: Pointer) -> None:
    """A sequence that is convolved, added to and emptied at its front, by way of its discrete Fourier transform.

    `rows` are such transforms: one that reads the front, the shift by one place, what an emptied front brings back,
    then the `jumps` and the `sources`. Each half step adds `weights` times the sources, and multiplies by the
    exponential of −`exponents` times the jumps. At every second one, the front first goes into `taken`.
    """
    halves, blocks, jumps, sources = sizes[0], sizes[1], sizes[2], sizes[3]
    reader, shift, returned = rows, slot(rows, blocks), slot(rows, 2 * blocks)
    state, factor, sums = work, slot(work, blocks), slot(work, 2 * blocks)
    kept = 0.0
    for p in range(blocks * SLOT):
        state[p] = 0.0
        kept -= reader[p] * returned[p]
    applied = -1  # the half step whose factor is in memory
    for half in range(halves):
        for source in range(sources):
            weight = weights[half * sources + source]
            if weight != 0:
                _add(state, slot(rows, (3 + jumps + source) * blocks), weight, blocks)
        if half & 1:
            for p in range(SLOT):
                sums[p] = 0.0
            for block in range(blocks):
                part, reading = slot(state, block), slot(reader, block)
                for p in range(SLOT):
                    sums[p] += part[p] * reading[p]
            front = 0.0
            for p in range(SLOT):
                front += sums[p]
            taken[half >> 1] = front = front / kept
            for block in range(blocks):
                part, back, moved = slot(state, block), slot(returned, block), slot(shift, block)
                for p in range(BLOCK):
                    put(part, p, (at(part, p) + at(back, p) * front) * at(moved, p))
        changed = applied < 0
        for jump in range(jumps):
            now = exponents[half * jumps + jump]
            changed |= abs(now - exponents[max(applied, 0) * jumps + jump]) > 1e-11 * now + 1e-17
        if changed:
            applied = half
            for p in range(blocks * SLOT):
                factor[p] = 0.0
            for jump in range(jumps):
                _add(factor, slot(rows, (3 + jump) * blocks), -exponents[half * jumps + jump], blocks)
            for block in range(blocks):
                part = slot(factor, block)
                for p in range(BLOCK):
                    put(part, p, exp(at(part, p)))
        for block in range(blocks if jumps else 0):
            part, by = slot(state, block), slot(factor, block)
            for p in range(BLOCK):
                put(part, p, at(part, p) * at(by, p))
