"""Euler inversion (Fajardo, 2015, appendix), arranged so that one set of transform values serves an octave of times.

The trapezoid rule on the line Re s = a is a Fourier series in t. Euler summation weights its terms by the tail
of a binomial distribution; the weights here are the normal limit of those, which suits any phase and any
length. Nodes lie at half steps, so none is on the real axis, where transforms have their removable poles.
"""

import functools
import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from accumq._arrays import Complexes, Floats
from accumq._lazy import cached_property
from accumq.kernels.blocks import BLOCK, SLOT, Pointer, at, pointer_to, put, slot
from accumq.kernels.calling import address_of
from accumq.kernels.complex_math import exp, size
from accumq.kernels.jit import native, signature

_WORK = 4 * SLOT
#: A `Series` as `_synthesize` reads it: five whole numbers, and then its line, its limit and its `Noise`.
_RECORD = struct.Struct("=5q9d")
_FIELDS = _RECORD.size // 8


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

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        """Lines are looked up many times for each curve."""
        return hash((self.top, self.stretch, self.aliasing, self.shift))

    @property
    def period(self) -> float:
        return self.stretch * self.top

    @cached_property
    def step(self) -> float:
        return 2 * math.pi / self.period

    @cached_property
    def abscissa(self) -> float:
        return self.aliasing / self.period - self.shift

    @cached_property
    def fewest(self) -> int:
        """Enough nodes for a smooth function, in whole blocks."""
        return BLOCK * math.ceil(42 * self.stretch * max(1, self.aliasing / 28) / BLOCK)

    def nodes(self, start: int, stop: int) -> Complexes:
        return np.asarray(self.abscissa + 1j * self.step * np.arange(start + 0.5, stop), dtype=complex)

    @cached_property
    def fewest_nodes(self) -> Complexes:
        return self.nodes(0, self.fewest)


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


class Weights(NamedTuple):
    """Rows of weights for the terms of a series. The first gives its value, and the others its changes."""

    rows: Floats
    address: int

    @classmethod
    def of(cls, rows: Floats) -> "Weights":
        return cls(rows, address_of(rows))


class Noise(NamedTuple):
    """The rounding error of the transform's value K at s:

    share·max(|K|, least)·(1 + growth/(1 + |s|·scale)) + phase·|s|·|K − its far mean| + measured.
    """

    share: float
    least: float
    growth: float
    scale: float
    phase: float
    measured: float


class Series(NamedTuple):
    """A Fourier series, but for its values of K."""

    record: bytes
    length: int
    #: The record holds their address.
    weights: Weights


def series(line: Line, weights: Weights, noise: Noise, limit: float | None, first: int = 0) -> Series:
    """That of a tail, whose terms are K/s; or with the `limit` of K that of a density, whose terms are limit − K.

    It starts at the node `first`. The number of terms is a multiple of 4.
    """
    rows, length = weights.rows.shape
    whole = weights.address, rows, length, first, limit is not None
    return Series(_RECORD.pack(*whole, line.abscissa, line.step, limit or 0.0, *noise), length, weights)


def synthesize(sums: Sequence[Series], addresses: Sequence[int], ends: Sequence[int], times: Floats) -> Floats:
    """Each series, with the K at its address, at the times up to its end. The rows are value, change and rounding.

    The change is the greatest amplitude, which is the modulus of a one-sided sum. It cannot vanish by a lucky phase,
    as the real part can, and it stays large at a jump, where every symmetric sum agrees on the midpoint.
    """
    records, lengths, _ = zip(*sums, strict=True)
    table, count, times = b"".join(records), len(times), np.ascontiguousarray(times)
    memory = np.empty(3 * count + _WORK + 3 * max(lengths))
    found = address_of(memory)
    stops = struct.pack(f"={2 * len(ends)}q", *ends, *addresses)
    _synthesize.call(table, table, stops, len(ends), address_of(times), found, found + 24 * count)
    return memory[: 3 * count].reshape(3, count)


@native(signature("*int64", "*float64", "*int64", "int64", "*float64", "*float64", "*float64"))
def _synthesize(
    whole: Pointer, real: Pointer, ends: Pointer, runs: int, times: Pointer, found: Pointer, work: Pointer
) -> None:
    """Horner's rule in exp(i·step·t), four terms at a time. The addresses follow the `ends`."""
    turn, front, partial, best, terms = work, slot(work, 1), slot(work, 2), slot(work, 3), slot(work, 4)
    start, total = 0, ends[runs - 1]
    for run in range(runs):
        i = _FIELDS * run
        K, weights, rows, length = pointer_to(ends[runs + run]), pointer_to(whole[i]), whole[i + 1], whole[i + 2]
        density, abscissa, step, limit = whole[i + 4] != 0, real[i + 5], real[i + 6], real[i + 7]
        share, least, growth, scale = real[i + 8], real[i + 9], real[i + 10], real[i + 11] * step
        phase, measured = real[i + 12] * step, real[i + 13]

        far_re, far_im, squares = 0.0, 0.0, 0.0
        for k in range(length if phase > 0 else 2 * length, 2 * length, 2):
            far_re, far_im = far_re + K[k] * (2 / length), far_im + K[k + 1] * (2 / length)
        # s is in units of the step, which keeps its square in range.
        re, lowest = abscissa / step, whole[i + 3] + 0.5
        for k in range(length):
            im, x, y = lowest + k, K[2 * k], K[2 * k + 1]
            modulus = math.sqrt(re * re + im * im)
            inverse = 1 / modulus
            terms[k] = (limit - x) * step if density else (x * re + y * im) * (inverse * inverse)
            terms[length + k] = -y * step if density else (y * re - x * im) * (inverse * inverse)
            error = share * max(size(complex(x, y)), least) * (1 + growth / (1 + modulus * scale)) + measured
            error += phase * modulus * size(complex(x - far_re, y - far_im))
            terms[2 * length + k] = error * weights[k] * (step if density else inverse)
        for k in range(2 * length, 3 * length):
            squares += terms[k] * terms[k]

        while start < ends[run]:
            used = min(BLOCK, ends[run] - start)
            count = used if used < 4 else min(BLOCK, (used + 15) & -16)
            for p in range(count):
                partial[p] = times[start + min(p, used - 1)]
            for p in range(count):
                half = exp(complex(abscissa * partial[p], 0.5 * step * partial[p]))
                put(turn, p, exp(complex(0.0, step * partial[p])))
                put(front, p, half * (1 / math.pi))
                best[BLOCK + p] = size(half) * (1 / math.pi)
            for row in range(rows):
                for p in range(count):
                    put(partial, p, 0j)
                for k in range(length - 4, -1, -4):
                    w, j = row * length + k, length + k
                    a = complex(terms[k] * weights[w], terms[j] * weights[w])
                    b = complex(terms[k + 1] * weights[w + 1], terms[j + 1] * weights[w + 1])
                    c = complex(terms[k + 2] * weights[w + 2], terms[j + 2] * weights[w + 2])
                    d = complex(terms[k + 3] * weights[w + 3], terms[j + 3] * weights[w + 3])
                    for p in range(count):
                        z = at(turn, p)
                        put(partial, p, (((at(partial, p) * z + d) * z + c) * z + b) * z + a)
                for p in range(used):
                    value = at(partial, p) * at(front, p)
                    change = size(value)
                    best[p] = best[p] if (row > 1) & (best[p] > change) else change
                    found[min(row, 1) * total + start + p] = best[p] if row else value.real
            for p in range(used):
                found[2 * total + start + p] = best[BLOCK + p] * math.sqrt(squares)
            start += used
