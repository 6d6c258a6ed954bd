"""The equations of a whole queue, from the lowest level up, and the choice of solver."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from accumq._arrays import Floats
from accumq._lazy import cached_property
from accumq.frontier.catching_up import CatchUp
from accumq.frontier.collocation import Accuracy, solve_by_collocation
from accumq.frontier.equation import Equation, Source
from accumq.frontier.grid import solve_on_grids
from accumq.frontier.integrand import Integrand
from accumq.frontier.piecewise import PiecewiseTail
from accumq.frontier.work import Work, safe_shift
from accumq.kernels.inversion import Line
from accumq.transforms.law import Roughness, blend

#: Sums of service times with a smaller cv than this make peaks that only a grid can afford.
_NARROWEST = 0.09
_MOST_BREAKS = 120
_FINEST = 3
_USUAL = 1e-9
#: The tolerances that are solved for. A request takes the first that is enough, so near ones share their work.
_TOLERANCES = (1e-7, _USUAL, 1e-11)


@dataclass(frozen=True)
class Stream:
    """The arrivals of one class, which belongs to the `level` of its priority function, counted from the top."""

    level: int
    rate: float
    work: Work


class System:
    """The equations of all levels of one queue, each solved when it is first needed.

    `catch_up(j, k)` is h for the levels j < k. They are for one server, and `delayed` is the factor for several.
    """

    def __init__(
        self,
        streams: Sequence[Stream],
        catch_up: Callable[[int, int], CatchUp],
        *,
        preemptive: bool,
        delayed: float,
    ) -> None:
        self.streams = sorted((stream for stream in streams if stream.rate), key=lambda stream: stream.level)
        self.catch_up, self.preemptive, self.delayed = catch_up, preemptive, delayed
        self.rates = np.array([stream.rate for stream in self.streams])
        self.loads = self.rates * [stream.work.law.mean for stream in self.streams]
        self.breaks, self._solutions = functools.cache(self._breaks), functools.cache(self._solution)
        self._estimates, self._integrands = functools.cache(self._estimate), functools.cache(Integrand)

    def wait(self, level: int, tolerance: float) -> PiecewiseTail:
        return self._estimates(level, None, _solved_for(tolerance)).times(self.delayed)

    def flow(self, level: int, service: Work, tolerance: float) -> PiecewiseTail:
        """The tail of the flow time.

        For a level that is never interrupted, it leaves out those who do not wait: they have a plain service.
        """
        return self._estimates(level, service, _solved_for(tolerance))

    def _breaks(self, level: int) -> Floats:
        """The kinks of the windows of those above, and the images of the breaks of those below."""
        found = [np.zeros(1), *(self.catch_up(upper, level).lows for upper in self._arriving if upper < level)]
        below = [lower for lower in self._arriving[::-1] if lower > level]
        found += [self.catch_up(level, lower).breaks_from(self.breaks(lower)) for lower in below]
        ages = np.sort(np.concatenate(found))
        ages, scale = ages[np.isfinite(ages)], min((stream.work.law.mean for stream in self.streams), default=1.0)
        return np.asarray(ages[np.append(True, np.diff(ages) > 1e-11 * ages[1:] + 1e-13 * scale)])

    @cached_property
    def _arriving(self) -> list[int]:
        return sorted({stream.level for stream in self.streams})

    @cached_property
    def shift(self) -> float:
        """A rate a little below that at which the workload's tail falls. No wait's falls more slowly."""
        return safe_shift([stream.work for stream in self.streams], self.rates) if self.streams else math.inf

    def is_light(self, service: Work | None = None) -> bool:
        return self.shift > 0 and (service is None or service.shift > 0)

    def _roughness(self, service: Work | None) -> Roughness:
        return blend(row.law.roughness for row in (*(stream.work for stream in self.streams), service) if row)

    def needs_grid(self, service: Work | None = None) -> bool:
        roughness = self._roughness(service)
        rough = roughness.kinked or any(cv < _NARROWEST for _, cv in roughness.ripples)
        return rough or max(len(self.breaks(level)) for level in self._arriving or [0]) > _MOST_BREAKS

    def _estimate(self, level: int, service: Work | None, tolerance: float) -> PiecewiseTail:
        """Collocation is refined until two solutions agree. They share no nodes, panels or lines."""
        self._roughness(service).refuse_jumps()
        if not self.streams and not (service and self.preemptive and level):  # nobody arrives, so nobody would wait
            return PiecewiseTail(np.arange(2.0), np.zeros((1, 2)), np.zeros(1), np.zeros(1))
        if self.needs_grid(service) or not self.streams:
            if tolerance < _USUAL:  # a grid has done all that it can by then
                return self._estimates(level, service, _USUAL)
            return self._solutions(level, service, tolerance, None)[0]
        if tolerance > _USUAL:  # fewer nodes would need more panels, and save no time
            return self._estimates(level, service, _USUAL)
        best = None
        for fineness in range(1, _FINEST + 1):
            (rough, _), (tail, missing) = (
                self._solutions(level, service, tolerance, n) for n in (fineness - 1, fineness)
            )
            rounding = 2e-13 * min(1, 10 * math.sqrt(self.loads.sum())) / (1 - self.loads.sum())
            found = _with_errors(tail, rough, abs(missing) + rounding)
            if best and found.errors.max() > best.errors.max() / 2:
                return min(best, found, key=lambda tail: tail.errors.max())
            if (best := found).errors.max() * self.delayed <= 0.8 * tolerance:
                break
        return found

    def _solution(
        self, level: int, service: Work | None, tolerance: float, fineness: int | None
    ) -> tuple[PiecewiseTail, float]:
        """The wait, or with a `service` the time until that is done too. `fineness` is None for the grid."""

        def solved(level: int, service: Work | None) -> PiecewiseTail:
            if fineness is None:  # the grid may be wanted for the last service alone
                return self._estimates(level, service, tolerance)
            return self._solutions(level, service, tolerance, fineness)[0]

        if service is None:
            for lower in self._arriving[::-1]:  # from the bottom, so that the recursion stays shallow
                if lower > level:
                    solved(lower, None)
            equation, shift = self._wait_equation(level, solved), self.shift
        else:
            equation = self._passage_equation(level, service, solved(level, None))
            shift = min(self.shift, service.shift)
        if fineness is None:
            return solve_on_grids(equation, tolerance), 0.0
        # A longer period has less rounding, and a heavy tail needs that for its moments.
        is_delicate = tolerance * (1 - self.loads.sum()) < 3e-11 or fineness > 1
        stretch = (6.0 if not shift else 4.5 if is_delicate else 3.0) * (1 + 0.005 * (1 - fineness))
        line = Line(1.0, stretch, 27.6 if tolerance >= _USUAL else 31.0, shift)
        nodes = (12 if tolerance >= _USUAL else 14) + 2 * fineness
        accuracy = Accuracy(nodes, tolerance / 4 / 3**fineness, line, 0.5 / 3**fineness)
        # The terms change with the nodes, so that two solutions do not share that error either.
        return solve_by_collocation(equation, accuracy, self._integrands(tuple(equation.work), line, nodes + 8))

    def _overtakers(self, level: int) -> Callable[[Floats], Floats]:
        above = [stream for stream in self.streams if stream.level < level]

        def mean_numbers(ages: Floats) -> Floats:
            windows = {upper: self.catch_up(upper, level).window(ages) for upper in self._arriving if upper < level}
            return np.array([stream.rate * windows[stream.level] for stream in above]).reshape(len(above), len(ages))

        return mean_numbers

    def _wait_equation(self, level: int, solved: Callable[[int, Work | None], PiecewiseTail]) -> Equation:
        levels, idle = np.array([stream.level for stream in self.streams]), 1 - self.loads.sum()
        own_rates, room = self.rates * (levels <= level), 1 - self.loads[levels <= level].sum()

        def image(lower: int, service: Work | None, rates: Floats, share: float) -> Source:
            """A lower level's time as a source, in the ages at which this level draws level."""
            tail, h = solved(lower, service), self.catch_up(level, lower)
            error = _passed_on(tail, 0.0 if self.preemptive else self.loads.sum() / self.rates.sum())
            return Source(rates, 1.0, lambda y: tail(h.last_age(y)), lambda y: share * error(h.last_age(y)))

        if self.preemptive:
            lower_streams = [(s, load) for s, load in zip(self.streams, self.loads, strict=True) if s.level > level]
            parts = [(load, image(s.level, s.work.excess, own_rates, load)) for s, load in lower_streams]

            def tail(ages: Floats) -> Floats:
                return sum((load * part.tail(ages) for load, part in parts), 0 * ages)

            sources = [Source(own_rates, room, tail, lambda y: sum((part.error(y) for _, part in parts), 0 * y))]
            mass = 1 - room
        else:
            below = [(lower, levels == lower) for lower in self._arriving if lower > level]
            sources = [Source(own_rates, idle, np.zeros_like)]
            sources += [image(lower, None, self.rates * rows, self.loads[rows].sum()) for lower, rows in below]
            mass = 1 - idle
        work = [stream.work for stream in self.streams]
        return Equation(
            work, self._overtakers(level), sources, self.breaks(level), own_rates, self.preemptive, mass, 1 / room
        )

    def _passage_equation(self, level: int, service: Work, wait: PiecewiseTail) -> Equation:
        above = [stream.work for stream in self.streams if stream.level < level and self.preemptive]
        overtakers = self._overtakers(level if self.preemptive else 0)
        wait = wait.times(self.delayed)
        mass = 1.0 if service.is_excess or (self.preemptive and level) else float(wait(np.zeros(1))[0])
        source = Source(np.append(np.zeros(len(above)), 1.0), mass, wait, _passed_on(wait, service.law.mean))
        return Equation([*above, service], overtakers, [source], self.breaks(level), mass=mass)


def _solved_for(tolerance: float) -> float:
    return next((solved for solved in _TOLERANCES if solved <= tolerance), _TOLERANCES[-1])


def _with_errors(tail: PiecewiseTail, rough: PiecewiseTail, floor: float) -> PiecewiseTail:
    """The tail, with errors that take in how far it is from a rougher solution."""
    ages = tail.nodes(8)[0]

    def change(*, density: bool) -> Floats:
        fine, other = (solution.estimates(ages.ravel(), density=density)[0] for solution in (tail, rough))
        return _with_neighbours(abs(fine - other).reshape(ages.shape).max(axis=1))

    errors = 2 * (_with_neighbours(tail.errors) + change(density=False) + floor * np.sqrt(abs(tail(tail.edges[:-1]))))
    return replace(tail, errors=errors, density_errors=tail.density_errors + 3 * change(density=True))


def _with_neighbours(errors: Floats) -> Floats:
    """Each panel's error, or a share of its neighbour's, since two solutions may agree on one panel by chance."""
    padded = np.pad(errors, 1)
    return np.asarray(np.maximum(errors, np.minimum(np.maximum(padded[:-2], padded[2:]) / 4, 10 * errors)))


def _passed_on(tail: PiecewiseTail, scale: float) -> Callable[[Floats], Floats]:
    """A tail's errors by age. Work of the mean `scale` follows, which averages out an error that lasts less long."""
    shares = np.minimum(1, 4 * np.diff(tail.edges) / scale + 0.05) if scale else 1.0
    damped = replace(tail, errors=tail.errors * shares)
    return lambda ages: damped.estimates(ages)[1]
