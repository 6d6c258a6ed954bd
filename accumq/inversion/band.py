"""One line of transform values, shared by an octave of times and by all the classes of a pass.

The sum is lengthened until its error estimate meets the goal, or its budget is spent.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from accumq._arrays import Complexes, Estimates, Floats, extremes
from accumq._lazy import cached_property
from accumq.inversion.kinks import HORIZON, Kinks
from accumq.inversion.transform import ROUNDING, Transform, kernel_errors
from accumq.kernels.calling import address_of
from accumq.kernels.inversion import Line, Noise, Series, Weights, euler_weights, filters, series, synthesize
from accumq.transforms.law import Roughness

_MOST_NANOSECONDS = 1.5e9
_MOST_NODES = 2**20
_MOST_VALUES = 2**22
_MOST_PROBES = 12
#: Euler's weights are still flat this far along the sum.
_FLAT = 0.25
#: For a first try on a smooth function, and for all else: the shorter sums to compare with, and what the
#: amplitude of each change is multiplied by. A kink's error falls as 1/N, so it is a few times the change.
_QUICK, _CAREFUL = ((0.85,), (2.0,)), ((0.5, 0.25), (3.0, 1.0))


class Goal(NamedTuple):
    """An error of `absolute` + `relative`·value."""

    absolute: float
    relative: float


def _live_ripples(line: Line, roughness: Roughness) -> list[int]:
    """The nodes at the frequencies of the ripples that are still alive at the line's times."""
    if not roughness.ripples:
        return []
    alive = {spacing for spacing, cv in roughness.ripples if math.pi**2 * cv**2 * line.top / spacing < 30}
    nodes = sorted({int(line.period / spacing) for spacing in alive if line.period / spacing < 1e12})
    return [node for node in nodes if node > _FLAT * line.fewest]


def least_count(line: Line, roughness: Roughness, *, reach_all: bool = False) -> int:
    """The length of a first sum. It reaches all the ripples, or those near which a window would see the pole at 0."""
    fewest = line.fewest
    if not (roughness.ripples or roughness.kinked):
        return fewest
    near = [node for node in _live_ripples(line, roughness) if reach_all or node < 2 * fewest]
    needed = max(4 * fewest if roughness.kinked else fewest, max(near, default=0) / _FLAT)
    return fewest * int(2 ** math.ceil(math.log2(needed / fewest)))


@functools.lru_cache(maxsize=16)
def _weights(count: int, stretch: float, quick: bool) -> Weights:
    shorter, factors = _QUICK if quick else _CAREFUL
    return Weights.of(filters(count, stretch, shorter) * np.array([1, *factors])[:, None])


class Band:
    def __init__(self, transform: Transform, line: Line) -> None:
        self.transform, self.line = transform, line
        self.traits = traits = transform.traits
        self._ripples = _live_ripples(line, traits.roughness)
        self.first_count = least_count(line, traits.roughness)
        #: K for each row at the nodes so far, and the address of its first value.
        self._known: tuple[Complexes, int] | None = None
        #: The first series of a tail, which is the same for all rows.
        self._of_tails: Series | None = None
        #: About how many values it holds.
        self.stored = self.first_count * transform.rows
        self._kinks: dict[tuple[int, bool], tuple[Kinks | None, Complexes]] = {}
        # Cancellation sets in only once s is small for the slowest level. The phase of exp(−s·delay) is rounded too.
        scale, phase = traits.scale * traits.least_ratio, line.top * 2e-16 * traits.roughness.kinked
        self._noise = Noise(traits.rounding(line.top), traits.size, traits.condition - 1, scale, phase, 0.0)

    def _values(self, count: int) -> tuple[Complexes, int]:
        values, address = self._known or (np.zeros((self.transform.rows, 0), dtype=complex), 0)
        if (known := values.shape[1]) < count:
            values = np.concatenate([values, self.transform.values(self.line.nodes(known, count))], axis=1)
            self._known = values, (address := address_of(values))
            self.stored = values.size * (1 + self.traits.roughness.kinked)
        return values, address

    def _series(self, row: int, weights: Weights, density: bool, first: int = 0) -> Series:
        noise = self._noise
        if self.traits.own:
            noise = noise._replace(measured=self._measured_rounding[row - self.transform.first])
        return series(self.line, weights, noise, self.transform.at_infinity(row) if density else None, first)

    def first_sum(self, row: int, density: bool) -> tuple[Series, int, Complexes]:
        """Its series, and the address of its K within an array that must be kept meanwhile."""
        values, address = self._known or self._values(self.first_count)
        if (found := self._of_tails) is None or density:
            count = self.first_count
            found = self._series(row, _weights(count, self.line.stretch, count == self.line.fewest), density)
            self._of_tails = self._of_tails if density or self.traits.own else found
        return found, address + (row - self.transform.first) * values.strides[0], values

    def _summed(self, row: int, K: Complexes, weights: Weights, times: Floats, density: bool, first: int = 0) -> Floats:
        return synthesize([self._series(row, weights, density, first)], [address_of(K)], [len(times)], times)

    @cached_property
    def _measured_rounding(self) -> Floats:
        """For a user's derivation: the kernel's error at the nodes that count most."""
        return 4 * kernel_errors(self.transform, self.line.fewest_nodes[:8:3])

    @cached_property
    def _probes(self) -> list[tuple[int, Complexes]]:
        """A window of values around each ripple that the first sum does not reach.

        Two sums that both stop short of a ripple agree with each other, and both are wrong.
        """
        half = self.line.fewest
        probes: list[tuple[int, Complexes]] = []
        for node in self._ripples:
            if node > _FLAT * self.first_count and (not probes or node > probes[-1][0] + half // 4):
                probes.append((node, self.transform.values(self.line.nodes(node - half, node + half))))
            if len(probes) == _MOST_PROBES:
                break
        return probes

    def _unreached_ripples(self, row: int, times: Floats, count: int, density: bool) -> Floats:
        half, total = self.line.fewest, np.zeros(len(times))
        for node, values in self._probes:
            if node > _FLAT * count:
                slope = euler_weights(half, self.line.stretch)
                window = Weights.of(np.outer([1, 3], np.append(slope[::-1], slope)))
                total += self._summed(row, values[row - self.transform.first], window, times, density, node - half)[1]
        return total

    def _kinks_of(self, row: int, density: bool, nodes: Complexes) -> tuple[Kinks | None, Complexes]:
        kinks, known = self._kinks.get((row, density)) or (
            Kinks.near(self.transform, row, self.line.top, density=density),
            nodes[:0],
        )
        if kinks is not None and len(known) < len(nodes):
            known = np.append(known, kinks.transform(nodes[len(known) :]))
        self._kinks[row, density] = kinks, known
        return kinks, known[: len(nodes)]

    def _subtract_kinks(self, row: int, K: Complexes, times: Floats, density: bool, sums: Floats) -> None:
        """Change the sums wherever that helps."""
        line, count, nodes = self.line, len(K), self.line.nodes(0, len(K))
        kinks, subtracted = self._kinks_of(row, density, nodes)
        if kinks is None:
            return
        K = K + subtracted if density else K - subtracted * nodes
        smooth = self._summed(row, K, _weights(count, line.stretch, False), times, density)
        # The kinks' own aliasing is known exactly, so it goes too.
        smooth[0] += kinks.at(times) - math.exp(-line.aliasing) * kinks.at(times + line.period)
        size = np.linalg.norm(kinks.size(nodes[: count // 2]))
        smooth[2] = sums[2] + np.exp(line.abscissa * times) * (line.step / math.pi * ROUNDING * size)
        np.copyto(sums, smooth, where=smooth[1] + smooth[2] < sums[1] + sums[2])

    def _attempt(self, row: int, times: Floats, count: int, goal: Goal, density: bool) -> Floats:
        """The sum of `count` terms, the error of stopping there, and the error of rounding."""
        K = self._values(count)[0][row - self.transform.first, :count]
        sums = self._summed(row, K, _weights(count, self.line.stretch, False), times, density)
        if self.traits.roughness.kinked and not self.line.shift and count >= 4 * self.first_count:
            # Beside a kink the error falls as 1/N, so a sum that is nearly there may cost less than finding the kinks.
            enough = count * np.fmax.reduce(sums[1]) / goal.absolute
            if not enough * self.transform.bound.cost < self.transform.cost_of_expansion(HORIZON * self.line.top):
                self._subtract_kinks(row, K, times, density, sums)
        if self._ripples:
            sums[1] += self._unreached_ripples(row, times, count, density)
        return sums

    def _affordable(self, row: int, density: bool, count: int, times: int) -> bool:
        kinks = self._kinks.get((row, density), (None,))[0]
        cost = self.transform.bound.cost + 0.4 * times + (kinks.cost if kinks else 0)
        within_memory = count <= min(_MOST_NODES, _MOST_VALUES / self.transform.rows)
        return count <= 4 * self.first_count or (within_memory and count * cost <= _MOST_NANOSECONDS)

    def settle(self, row: int, times: Floats, sums: Floats, goal: Goal, density: bool) -> None:
        """Lengthen the first `sums` where they are short of the goal."""
        (values, unsettled, rounding), count = sums, self.first_count
        if self._ripples:
            unsettled += self._unreached_ripples(row, times, count, density)
        while np.fmax.reduce(unsettled) > goal.absolute:
            again = np.flatnonzero(unsettled > np.maximum(goal.absolute + goal.relative * abs(values), 3 * rounding))
            count *= 2
            if not len(again) or not self._affordable(row, density, count, len(again)):
                break
            sums[:, again] = self._attempt(row, times[again], count, goal, density)

    @staticmethod
    def start_together(bands: Sequence["Band"]) -> None:
        """Work out the first values of those bands that have none, by one call of each kernel."""
        fresh: dict[Transform, list[Band]] = {}
        for band in dict.fromkeys(bands):
            if band._known is None and band.first_count == band.line.fewest:
                fresh.setdefault(band.transform, []).append(band)
        for transform, group in fresh.items():
            values = transform.values(np.concatenate([band.line.fewest_nodes for band in group]))
            address, start = address_of(values), 0
            for band in group:
                band._known = values[:, start : start + band.first_count], address + 16 * start
                start += band.first_count


def invert(bands: Sequence[Band], ends: list[int], row: int, times: Floats, goal: Goal, density: bool) -> Estimates:
    """The series at each time, and its error apart from aliasing. Each band takes the times up to its end."""
    Band.start_together(bands)
    first_sums, addresses, _kept = zip(*[band.first_sum(row, density) for band in bands], strict=True)
    sums = synthesize(first_sums, addresses, ends, times)
    excess = sums[1] - goal.relative * abs(sums[0]) if goal.relative else sums[1]
    if bands[0].traits.roughness.ripples or not extremes(excess)[1] <= goal.absolute:
        # The latest times go first, since the kinks up to those include all the earlier ones.
        for band, start, stop in sorted(zip(bands, [0, *ends], ends, strict=False), key=lambda run: -run[0].line.top):
            band.settle(row, times[start:stop], sums[:, start:stop], goal, density)
    return sums[0], sums[1] + sums[2]
