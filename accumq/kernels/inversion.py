"""Euler inversion (Fajardo, 2015, appendix), arranged so that one set of transform values serves an octave of times.

The trapezoid rule on the line Re s = a is a Fourier series in t. Euler summation weights its terms by the tail
of a binomial distribution; the weights here are the normal limit of those, which suits any phase and any
length. Nodes lie at half steps, so none is on the real axis, where transforms have their removable poles.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from accumq._arrays import Complexes, Floats
from accumq.kernels.blocks import BLOCK, SLOT, Pointer, at, put, slot
from accumq.kernels.calling import address_of
from accumq.kernels.complex_math import exp, size
from accumq.kernels.jit import native

_WORK = 3 * SLOT


@dataclass(frozen=True)
class Line:
    """The nodes for times from top/2 to top.

    The series has the period stretch·top. Times a period later leak in with the weight exp(−aliasing), and
    rounding errors grow by exp(aliasing/stretch). A `shift` moves the line left, which scales every error by
    exp(−shift·t).
    """

    top: float
    stretch: float
    aliasing: float
    shift: float = 0.0

    @property
    def period(self) -> float:
        return self.stretch * self.top

    @property
    def step(self) -> float:
        return 2 * math.pi / self.period

    @property
    def abscissa(self) -> float:
        return self.aliasing / self.period - self.shift

    @property
    def fewest(self) -> int:
        """Enough nodes for a smooth function, in whole blocks."""
        return BLOCK * math.ceil(42 * self.stretch * max(1, self.aliasing / 28) / BLOCK)

    def nodes(self, start: int, stop: int) -> Complexes:
        return np.asarray(self.abscissa + 1j * self.step * np.arange(start + 0.5, stop), dtype=complex)


@functools.lru_cache(maxsize=48)
def euler_weights(count: int, stretch: float) -> Floats:
    """Weights that fall from 1 to 0 over `count` terms. A short sum trades flatness for reach."""
    steepness = min(12.0, 1.02 * math.sqrt(count * math.pi / stretch))
    arguments = steepness * (np.arange(0.5, count) / count - 0.5)
    return np.fromiter((math.erfc(x) / 2 for x in arguments.tolist()), float, count)


@functools.lru_cache(maxsize=16)
def filters(count: int, stretch: float, shorter: tuple[float, ...]) -> Floats:
    """Euler's weights, and then the change from each sum to the next shorter one, by the given factors."""
    rows = np.zeros((1 + len(shorter), count))
    for row, factor in zip(rows, (1, *shorter), strict=True):
        row[: int(count * factor)] = euler_weights(int(count * factor), stretch)
    rows[1:] = rows[:-1] - rows[1:]
    return rows


def synthesize(line: Line, transform: Complexes, weights: Floats, times: Floats) -> Floats:
    """The series under each row of weights, at each time: the first as a value, the others as amplitudes.

    An amplitude is the modulus of the one-sided sum. It cannot vanish by a lucky phase, as the real part can,
    and it stays large at a jump, where every symmetric sum agrees on the midpoint.
    """
    transform, times = np.ascontiguousarray(transform), np.ascontiguousarray(times)
    memory = np.empty(_WORK + len(weights) * len(times))
    work, inputs = address_of(memory), map(address_of, (transform, weights, times))
    _synthesize.call(*inputs, work + 8 * _WORK, work, *weights.shape, len(times), line.abscissa, line.step)
    return memory[_WORK:].reshape(len(weights), len(times))


@native(
    "void(CPointer(complex128), CPointer(float64), CPointer(float64), CPointer(float64), CPointer(float64), "
    "int64, int64, int64, float64, float64)"
)
def _synthesize(
    transform: Pointer,
    weights: Pointer,
    times: Pointer,
    sums: Pointer,
    work: Pointer,
    rows: int,
    terms: int,
    total: int,
    abscissa: float,
    step: float,
) -> None:
    """Horner's rule in exp(i·step·t), four terms at a time; `terms` is a multiple of 4."""
    turn, front, partial = work, slot(work, 1), slot(work, 2)
    for start in range(0, total, BLOCK):
        used = min(BLOCK, total - start)
        count = used if used < 4 else min(BLOCK, (used + 15) & -16)
        for p in range(count):
            partial[p] = times[start + min(p, used - 1)]
        for p in range(count):
            put(turn, p, exp(complex(0.0, step * partial[p])))
            put(front, p, exp(complex(abscissa * partial[p], 0.5 * step * partial[p])) * (step / math.pi))
        for row in range(rows):
            for p in range(count):
                put(partial, p, 0j)
            for k in range(terms - 4, -1, -4):
                w = row * terms + k
                a, b = transform[k] * weights[w], transform[k + 1] * weights[w + 1]
                c, d = transform[k + 2] * weights[w + 2], transform[k + 3] * weights[w + 3]
                for p in range(count):
                    z = at(turn, p)
                    put(partial, p, (((at(partial, p) * z + d) * z + c) * z + b) * z + a)
            for p in range(used):
                value = at(partial, p) * at(front, p)
                sums[row * total + start + p] = size(value) if row else value.real
