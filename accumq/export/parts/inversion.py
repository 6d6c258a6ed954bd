"""Euler inversion (Abate and Whitt, 1995), in which one line of transform values serves an octave of times."""

import math
from dataclasses import dataclass
from typing import Any, Protocol

import numba
import numpy as np

from accumq.export.parts.arithmetic import Complexes, Floats, Function
from accumq.export.parts.laws import Law
from accumq.inversion.tails import line_settings
from accumq.inversion.transform import ROUNDING
from accumq.kernels.inversion import Line, filters


class Invertible(Protocol):
    def complement(self, s: Complexes) -> Any:
        """1 − E exp(−sX)."""

    def tail(self, times: Floats, tol: float) -> tuple[Floats, Floats]:
        """P(X > t) and its error, for finite t ≥ 0."""


@numba.njit(nogil=True)  # type: ignore[untyped-decorator]
def horner(coefficients: Complexes, points: Complexes) -> Complexes:
    values = np.zeros_like(points)
    for coefficient in coefficients[::-1]:
        for p in range(len(points)):
            values[p] = values[p] * points[p] + coefficient
    return values


def fourier_sum(line: Line, terms: Complexes, times: Floats) -> Any:
    """The real part is the inverse transform. The modulus is an amplitude, which no lucky phase can hide."""
    front = np.exp((line.abscissa + 0.5j * line.step) * times) * (line.step / math.pi)
    return front * horner(terms, np.exp(1j * line.step * times))


@dataclass(frozen=True)
class Time:
    """A random time, known by its transform."""

    transform: Function
    #: What is hard about the transform; its mean is a typical short time.
    texture: Law
    #: How many times the rounding error grows as s nears 0, which in a queue is about 1/(1 − load).
    condition: float
    #: The size of the terms that cancel in the transform.
    size: float = 1.0
    #: The least factor by which the formula scales s on the way.
    least_ratio: float = 1.0
    #: Octaves are those of pace·t: accumq counts them in accumulated priority, and the same lines give the same sums.
    pace: float = 1.0
    #: False for a function that is no tail, such as the difference of two.
    monotone: bool = True

    def complement(self, s: Complexes) -> Any:
        # Parts are small enough for the processor's cache.
        return np.concatenate([self.transform(s[start : start + 4096]) for start in range(0, len(s), 4096)])

    def tail(self, times: Floats, tol: float) -> tuple[Floats, Floats]:
        values, errors = np.zeros(len(times)), np.zeros(len(times))
        low, high = 1e-25 * self.texture.mean * self.least_ratio, 1e25 * self.texture.mean * self.condition
        inside = np.clip(times, low, high)
        octaves = np.frexp(self.pace * inside)[1]
        settings = line_settings(self.condition * self.size, tol, gentle=self.texture.kinked)
        lines = {n: Line(math.ldexp(1, int(n)) / self.pace, *settings) for n in np.unique(octaves[times > 0])}
        starts = [line.nodes(0, self.first_count(line)) for line in lines.values()]
        # One call serves the first try on every line, and the limit at infinity, which is P(X > 0).
        found = self.complement(np.concatenate([*starts, np.array([1e40, 1e95], dtype=complex) / low]))
        *known, (far, limit) = np.split(found, np.cumsum([len(nodes) for nodes in starts], dtype=int))
        for (n, line), K in zip(lines.items(), known, strict=True):
            chosen = (octaves == n) & (times > 0)
            values[chosen], errors[chosen] = self.on_line(line, K, inside[chosen], tol / 4)
        early = times < low
        values[times == 0] = limit.real
        errors[early] += abs(values[early] - limit.real) + 100 * abs(far - limit) + 4 * ROUNDING * self.size
        errors[times > high] += abs(values[times > high])
        return values, errors

    def ripples(self, line: Line) -> list[int]:
        """The nodes at the frequencies of the ripples that are still alive at these times."""
        alive = {spacing for spacing, cv in self.texture.ripples if (math.pi * cv) ** 2 * line.top < 30 * spacing}
        return sorted(
            {int(line.period / spacing) for spacing in alive if line.fewest / 4 < line.period / spacing < 1e12}
        )

    def first_count(self, line: Line) -> int:
        """Euler's weights are flat for a quarter of the sum, which must hold the near ripples."""
        near = [node for node in self.ripples(line) if node < 2 * line.fewest]
        needed = max([line.fewest * (4 if self.texture.kinked else 1), *(4 * node for node in near)])
        return int(line.fewest * 2 ** math.ceil(math.log2(needed / line.fewest)))

    def far_ripples(self, line: Line, count: int, times: Floats) -> list[tuple[int, Floats]]:
        """What each further ripple would add. Two sums that stop short of one agree, and both are wrong."""
        found: list[tuple[int, Floats]] = []
        half = line.fewest
        slope, last = filters(half, line.stretch, ())[0], 0
        for node in self.ripples(line):
            if 4 * node > count and node > last + half // 4 and len(found) < 12:
                nodes, last = line.nodes(node - half, node + half), node
                terms = np.append(slope[::-1], slope) * self.complement(nodes) / nodes
                found.append((node, 3 * abs(fourier_sum(line, terms, times))))
        return found

    def rounding(self, line: Line, nodes: Complexes, K: Complexes) -> Any:
        """The rounding error of each value."""
        growth = 1 + (self.condition - 1) / (1 + abs(nodes) * self.texture.mean * self.least_ratio)
        errors = np.maximum(abs(K), self.size) * ROUNDING * growth
        if self.texture.kinked:  # the phase of exp(−s·delay) is rounded too
            errors += abs(K - K[len(K) // 2 :].mean()) * abs(nodes) * (2e-16 * line.top)
        if self.texture.unvetted:  # a fourth difference over tiny steps leaves nothing but rounding
            nearby = np.outer(nodes[:8], 1 + 1e-5 * np.arange(5))
            errors += abs(np.diff(self.complement(nearby.ravel()).reshape(nearby.shape), 4)).max()
        return errors

    def on_line(self, line: Line, K: Complexes, times: Floats, goal: float) -> tuple[Floats, Floats]:
        """Double the sum until it agrees with shorter ones, or until it has had a few seconds."""
        most = max(4 * len(K), min(2**18, 4e9 / self.texture.cost))
        ripples, open_ = self.far_ripples(line, len(K), times), np.arange(len(times))
        values, errors = np.zeros(len(times)), np.zeros(len(times))
        while True:
            count, t = len(K), times[open_]
            nodes = line.nodes(0, count)
            # A kink's error falls as 1/count, so it is a few times the change from half the sum.
            shorter, factors = ((0.85,), (2,)) if count == line.fewest else ((0.5, 0.25), (3, 1))
            weights = filters(count, line.stretch, shorter)
            found, *changes = (fourier_sum(line, row * K / nodes, t) for row in weights)
            unsettled = np.max([factor * abs(change) for factor, change in zip(factors, changes, strict=True)], axis=0)
            unsettled += sum(amplitude[open_] for node, amplitude in ripples if 4 * node > count)
            noise = np.linalg.norm(weights[0] * self.rounding(line, nodes, K) / abs(nodes))
            rounding = noise * np.exp(line.abscissa * t) * (line.step / math.pi)
            # What leaks in is the tail a period later, which is no larger than it is now.
            leak = math.exp(-line.aliasing) * (abs(found.real) if self.monotone else 1.0)
            values[open_], errors[open_] = found.real, unsettled + rounding + leak
            open_ = open_[unsettled > np.maximum(goal, 3 * rounding)]
            if not len(open_) or 2 * count > most or count * len(open_) > 2e8:
                return values, errors
            K = np.append(K, self.complement(line.nodes(count, 2 * count)))
