"""One step of the counting equations, by a discontinuous Galerkin method, which stiffness does not trouble.

Each count's density is a polynomial on the step, held as its TERMS values at Gauss's nodes. Neighbouring counts are
coupled node by node, so the counts are eliminated one after another, from the highest down.
"""

from accumq.kernels.blocks import BLOCK, SLOT, Pointer, slot
from accumq.kernels.jit import inline, native, signature

TERMS = 16
#: A matrix takes two slots.
_SQUARE = TERMS * TERMS // SLOT
#: Where vectors lie among the constants, which start with the derivative, and in the slot of the rates.
NODES, LIFT, END, LAST_TERMS = (TERMS * TERMS + TERMS * i for i in range(4))
_OVERTAKING, _FOUND, _SOURCE = (TERMS * i for i in range(3))
#: The slots of workspace for each count, and beside those.
SLOTS_PER_COUNT, OTHER_SLOTS = _SQUARE + 1, _SQUARE + 3


@inline
def _invert(a: Pointer, scratch: Pointer) -> None:
    """Gauss and Jordan's elimination, in place. `scratch` keeps the pivot's row, and which rows were swapped."""
    for k in range(TERMS):
        pivot = k
        for i in range(k + 1, TERMS):
            pivot = i if abs(a[i * TERMS + k]) > 2 * abs(a[pivot * TERMS + k]) else pivot
        scratch[BLOCK + k], factor = pivot, 1 / a[pivot * TERMS + k]
        for j in range(TERMS):
            scratch[j] = a[pivot * TERMS + j] * factor
            a[pivot * TERMS + j] = a[k * TERMS + j]
        scratch[k] = factor
        for i in range(TERMS):
            weight, a[i * TERMS + k] = a[i * TERMS + k], 0.0
            for j in range(TERMS):
                a[i * TERMS + j] -= weight * scratch[j]
        for j in range(TERMS):
            a[k * TERMS + j] = scratch[j]
    for k in range(TERMS - 1, -1, -1):
        pivot = int(scratch[BLOCK + k])
        for i in range(TERMS if pivot != k else 0):
            a[i * TERMS + k], a[i * TERMS + pivot] = a[i * TERMS + pivot], a[i * TERMS + k]


@inline
def _dot(a: Pointer, start: int, x: Pointer) -> float:
    total = 0.0
    for j in range(TERMS):
        total += a[start + j] * x[j]
    return total


@inline
def _rates_at_nodes(
    series: Pointer, constants: Pointer, start: float, share: float, step: float, rates: Pointer
) -> None:
    """Three Legendre series, on the part of their panel that the step covers, and times its length."""
    for i in range(TERMS):
        x, before, now = 2 * (start + share * constants[NODES + i]) - 1, 0.0, step
        for row in range(3):
            rates[row * TERMS + i] = 0.0
        for k in range(TERMS):
            for row in range(3):
                rates[row * TERMS + i] += series[row * TERMS + k] * now
            before, now = now, ((2 * k + 1) * x * now - k * before) / (k + 1)


@native(signature("int64", *["float64"] * 4, *["*float64"] * 6))
def count_step(
    counts: int,
    start: float,
    share: float,
    step: float,
    source_scale: float,
    series: Pointer,
    falls: Pointer,
    constants: Pointer,
    before: Pointer,
    after: Pointer,
    work: Pointer,
) -> None:
    """From the density of each count `before` the step to those `after` it. The highest count gets no overtakers.

    `work` is left with the sum of the densities at the nodes, the size of their last terms, and the highest count's.
    """
    total, rates, matrix, stored = work, slot(work, 1), slot(work, 3), slot(work, OTHER_SLOTS)
    scratch, mass = slot(work, 2), 0.0
    _rates_at_nodes(series, constants, start, share, step, rates)
    # Count n's density is the inverse of its matrix, times its vector plus what the count below sends up.
    for n in range(counts - 1, -2, -1):
        own = matrix if n < 0 else slot(stored, n * SLOTS_PER_COUNT)
        above, vector = slot(stored, (n + 1) * SLOTS_PER_COUNT), total if n < 0 else slot(own, _SQUARE)
        mass += before[max(n, 0)] * (n >= 0)
        for i in range(TERMS * TERMS):
            own[i] = constants[i]
        for i in range(TERMS):
            vector[i] = constants[LIFT + i] * (mass if n < 0 else before[n])
            own[i * TERMS + i] += -rates[_FOUND + i] if n < 0 else step * falls[n]
        if n + 1 < counts:
            # The sum's own equation closes the system: it loses what count 1 loses, and gains what is found.
            fall, feeding, known = step * falls[n + 1] * (-1 if n < 0 else 1), _FOUND * (n < 0), slot(above, _SQUARE)
            for i in range(TERMS if n < 0 else 0):
                known[i] += source_scale * rates[_SOURCE + i]
                vector[i] += source_scale * rates[_SOURCE + i]
            for i in range(TERMS):
                vector[i] += fall * _dot(above, i * TERMS, known)
                own[i * TERMS + i] += rates[_OVERTAKING + i] * (n >= 0)
                for j in range(TERMS):
                    own[i * TERMS + j] -= fall * above[i * TERMS + j] * rates[feeding + j]
        _invert(own, scratch)
    for i in range(TERMS):
        scratch[i] = _dot(matrix, i * TERMS, total)
    roughness = 0.0
    for i in range(TERMS):
        total[i] = 0.0
    for n in range(counts):
        own = slot(stored, n * SLOTS_PER_COUNT)
        vector = slot(own, _SQUARE)
        for i in range(TERMS):
            vector[i] += rates[(_FOUND if n == 0 else _OVERTAKING) + i] * scratch[i]
        for i in range(TERMS):
            scratch[i] = _dot(own, i * TERMS, vector)
            total[i] += scratch[i]
        after[n] = _dot(constants, END, scratch)
        roughness += abs(_dot(constants, LAST_TERMS, scratch)) + abs(_dot(constants, LAST_TERMS + TERMS, scratch))
    total[TERMS], total[TERMS + 1] = roughness, 0.0
    for i in range(TERMS):
        total[TERMS + 1] = max(total[TERMS + 1], abs(scratch[i]))
