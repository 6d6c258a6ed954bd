"""One line of transform values, shared by an octave of times and by all the classes of a pass.

The sum is lengthened until its error estimate meets the goal, or its budget is spent.
"""

import math

import numpy as np

from accumq._arrays import Complexes, Estimates, Floats
from accumq._lazy import cached_property
from accumq.inversion.kinks import Kinks
from accumq.inversion.transform import ROUNDING, Transform
from accumq.kernels.inversion import Line, euler_weights, filters, synthesize
from accumq.transforms.law import Roughness

_MOST_NANOSECONDS = 1.5e9
_MOST_NODES = 2**20
_MOST_VALUES = 2**22
_MOST_PROBES = 12
#: Euler's weights are still flat this far along the sum.
_FLAT = 0.25
#: For a first try on a smooth function, and for all else: the shorter sums to compare with, and what the
#: amplitude of each change is multiplied by. A kink's error falls as 1/N, so it is a few times the change.
_QUICK, _CAREFUL = ((0.85,), np.array([2.0])), ((0.5, 0.25), np.array([3.0, 1.0]))


def _live_ripples(line: Line, roughness: Roughness) -> list[int]:
    """The nodes at the frequencies of the ripples that are still alive at the line's times."""
    alive = {spacing for spacing, cv in roughness.ripples if math.pi**2 * cv**2 * line.top / spacing < 30}
    nodes = sorted({int(line.period / spacing) for spacing in alive if line.period / spacing < 1e12})
    return [node for node in nodes if node > _FLAT * line.fewest]


def least_count(line: Line, roughness: Roughness, *, reach_all: bool = False) -> int:
    """The length of a first sum. It reaches all the ripples, or those near which a window would see the pole at 0."""
    fewest = line.fewest
    near = [node for node in _live_ripples(line, roughness) if reach_all or node < 2 * fewest]
    needed = max(4 * fewest if roughness.kinked else fewest, max(near, default=0) / _FLAT)
    return fewest * int(2 ** math.ceil(math.log2(needed / fewest)))


class Band:
    def __init__(self, transform: Transform, line: Line) -> None:
        self.transform, self.line, self.traits = transform, line, transform.traits
        self._known = np.zeros(0, dtype=complex), np.zeros((transform.rows, 0), dtype=complex)
        self._kinks: dict[tuple[int, bool], tuple[Kinks | None, Complexes]] = {}
        self._rounding: dict[tuple[int, bool], Floats] = {}
        self._ripples = _live_ripples(line, self.traits.roughness)
        self._first_count = least_count(line, self.traits.roughness)

    @property
    def stored(self) -> int:
        return self._known[1].size + sum(len(values) for _, values in list(self._kinks.values()))

    def _values(self, count: int) -> tuple[Complexes, Complexes]:
        nodes, values = self._known
        if len(nodes) < count:
            more = self.line.nodes(len(nodes), count)
            found = self.transform.values(more)
            nodes, values = (np.append(nodes, more), np.hstack([values, found])) if len(nodes) else (more, found)
            self._known = nodes, values
        return nodes[:count], values[:, :count]

    def _terms(self, row: int, nodes: Complexes, values: Complexes, density: bool) -> Complexes:
        K = values[row - self.transform.first]
        return np.asarray(self.transform.at_infinity(row) - K if density else K / nodes)

    @cached_property
    def _probes(self) -> list[tuple[int, Complexes, Complexes]]:
        """A window of values around each ripple that the first sum does not reach.

        Two sums that both stop short of a ripple agree with each other, and both are wrong.
        """
        half = self.line.fewest
        probes: list[tuple[int, Complexes, Complexes]] = []
        for node in self._ripples:
            if node > _FLAT * self._first_count and (not probes or node > probes[-1][0] + half // 4):
                nodes = self.line.nodes(node - half, node + half)
                probes.append((node, nodes, self.transform.values(nodes)))
            if len(probes) == _MOST_PROBES:
                break
        return probes

    @cached_property
    def _measured_rounding(self) -> Floats:
        """For a user's derivation: how far the kernel is from mpmath at the nodes that count most."""
        from accumq.algebras.precise import PreciseAlgebra

        algebra, (nodes, values) = PreciseAlgebra(26), self._values(self.line.fewest)
        rows = range(self.transform.first, self.transform.last + 1)
        precise = [self.transform.in_algebra(algebra, algebra.ctx.mpc(node)) for node in nodes[:8:3]]
        differences = np.array([[complex(found[row]) for found in precise] for row in rows]) - values[:, :8:3]
        return np.asarray(4 * abs(differences).max(axis=1))

    def _rounding_of(self, count: int, density: bool) -> Floats:
        """For each row, the root sum of squares of the rounding errors of the terms."""
        if (count, density) not in self._rounding:
            (nodes, values), traits = self._values(count), self.traits
            moduli = abs(nodes)
            # Cancellation sets in only once s is small for the slowest level.
            growth = 1 + (traits.condition - 1) / (1 + moduli * (traits.scale * traits.least_ratio))
            errors = np.maximum(abs(values), traits.size) * (traits.rounding(self.line.top) * growth)
            if traits.roughness.kinked:  # the phase of exp(−s·delay) is rounded too
                errors += (
                    abs(values - values[:, count // 2 :].mean(axis=1, keepdims=True)) * moduli * (self.line.top * 2e-16)
                )
            if traits.own:
                errors += self._measured_rounding[:, None]
            errors *= euler_weights(count, self.line.stretch) / (1 if density else moduli)
            self._rounding[count, density] = np.sqrt(np.einsum("ij,ij->i", errors, errors))
        return self._rounding[count, density]

    def _kinks_of(self, row: int, density: bool, nodes: Complexes) -> tuple[Kinks | None, Complexes]:
        kinks, known = self._kinks.get((row, density)) or (
            Kinks.near(self.transform, row, self.line.top, density=density),
            nodes[:0],
        )
        if kinks is not None and len(known) < len(nodes):
            known = np.append(known, kinks.transform(nodes[len(known) :]))
        self._kinks[row, density] = kinks, known
        return kinks, known[: len(nodes)]

    def _summed(self, terms: Complexes, times: Floats, quick: bool) -> Estimates:
        shorter, factors = _QUICK if quick else _CAREFUL
        sums = synthesize(self.line, terms, filters(len(terms), self.line.stretch, shorter), times)
        return sums[0], factors[0] * sums[1] if quick else (factors[:, None] * sums[1:]).max(axis=0)

    def _unreached_ripples(self, row: int, times: Floats, count: int, density: bool) -> Floats:
        total = np.zeros(len(times))
        for node, nodes, values in self._probes:
            if node > _FLAT * count:
                slope = euler_weights(self.line.fewest, self.line.stretch)
                window = np.tile(np.append(slope[::-1], slope), (2, 1))
                total += 3 * synthesize(self.line, self._terms(row, nodes, values, density), window, times)[1]
        return total

    def _attempt(self, row: int, times: Floats, count: int, density: bool) -> tuple[Floats, Floats, Floats]:
        """The sum of `count` terms, the error of stopping there, and the error of rounding."""
        line, (nodes, values) = self.line, self._values(count)
        terms = self._terms(row, nodes, values, density)
        found, unsettled = self._summed(terms, times, quick=count == line.fewest)
        gain = np.exp(line.abscissa * times)
        rounding = gain * (line.step / math.pi * self._rounding_of(count, density)[row - self.transform.first])
        if self.traits.roughness.kinked and not line.shift and count >= 4 * self._first_count:
            kinks, subtracted = self._kinks_of(row, density, nodes)
            if kinks is not None:
                smooth, left = self._summed(terms - subtracted, times, quick=False)
                # The kinks' own aliasing is known exactly, so it goes too.
                smooth += kinks.at(times) - math.exp(-line.aliasing) * kinks.at(times + line.period)
                size = np.linalg.norm(kinks.size(nodes[: count // 2]))
                more = rounding + gain * (line.step / math.pi * ROUNDING * size)
                helps = left + more < unsettled + rounding
                found[helps], unsettled[helps], rounding[helps] = smooth[helps], left[helps], more[helps]
        if self._ripples:
            unsettled += self._unreached_ripples(row, times, count, density)
        return found, unsettled, rounding

    def _affordable(self, row: int, density: bool, count: int, times: int) -> bool:
        kinks = self._kinks.get((row, density), (None,))[0]
        cost = self.transform.bound.cost + 0.4 * times + (kinks.cost if kinks else 0)
        within_memory = count <= min(_MOST_NODES, _MOST_VALUES / self.transform.rows)
        return count <= 4 * self._first_count or (within_memory and count * cost <= _MOST_NANOSECONDS)

    def invert(self, row: int, times: Floats, absolute: float, relative: float, density: bool) -> Estimates:
        """The series at each time, and its error apart from aliasing. The goal is absolute + relative·value."""
        count = self._first_count
        values, unsettled, rounding = self._attempt(row, times, count, density)
        while np.fmax.reduce(unsettled) > absolute:
            again = np.flatnonzero(unsettled > np.maximum(absolute + relative * abs(values), 3 * rounding))
            count *= 2
            if not len(again) or not self._affordable(row, density, count, len(again)):
                break
            values[again], unsettled[again], rounding[again] = self._attempt(row, times[again], count, density)
        return values, unsettled + rounding
