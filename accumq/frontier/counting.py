"""Customers who leave, under one exponential service: an equation for each class, solved from the lowest class up.

The state is the age of the class's frontier, and the count of those who have overtaken it. docs/patience.md states the
equations. Masses are relative to that of one idle server until the end, when they are scaled to add up to 1.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from accumq._arrays import Floats
from accumq._lazy import cached_property
from accumq.errors import NotExactError
from accumq.frontier.catching_up import CatchUp
from accumq.frontier.marching import MOST_COUNTS, March
from accumq.frontier.patience import Patience
from accumq.frontier.piecewise import PiecewiseTail, gauss
from accumq.frontier.resolving import TO_SERIES, Resolved, distinct, resolved, slopes, widths
from accumq.kernels.counting import TERMS
from accumq.transforms.evaluators import in_floats
from accumq.transforms.servers import LossSystem

#: The logarithm of a share that is too small to matter.
_NEGLIGIBLE = -42.0


class Arrivals(NamedTuple):
    """The arrivals of one class, which belongs to the `level` of its priority function, counted from the top."""

    level: int
    rate: float
    patience: Patience


@dataclass(frozen=True)
class Frontier:
    """The density of one level's offered wait. On each step it is a series times exp(`log_scales`)."""

    density: Resolved
    log_scales: Floats
    #: For each step, the relative error up to there.
    errors: Floats
    #: Whether the steps hold all its mass. Otherwise the rest lies beyond the last one.
    is_whole: bool
    #: The rate of the level's arrivals who are still there at each age.
    staying: Callable[[Floats], Floats]

    @cached_property
    def _scaled(self) -> PiecewiseTail:
        return PiecewiseTail(*self.density, self.density.misfits)

    def scaled_density(self, ages: Floats, log_scales: Floats) -> Floats:
        """The density over exp(`log_scales`), at a row of ages for each of those scales."""
        edges, flat = self.density.edges, ages.ravel().clip(0, 2 * self.density.edges[-1])
        own = self.log_scales[np.searchsorted(edges[1:-1], flat * (1 + 1e-14), "right")].reshape(ages.shape)
        return np.asarray(self._scaled(flat).reshape(ages.shape) * np.exp(np.minimum(own - log_scales[:, None], 700)))

    @cached_property
    def log_mass(self) -> float:
        masses = np.diff(self.density.edges) * self.density.series[:, 0]
        return float(np.logaddexp.reduce(self.log_scales + np.log(masses.clip(1e-300))))

    @cached_property
    def log_served(self) -> Floats:
        """For each step, the rate at which services start at its ages."""
        edges, (shares, weights) = self.density.edges, gauss(TERMS)
        ages = edges[:-1, None] + np.outer(np.diff(edges), shares)
        rates = self.staying(ages) * (self.density.series @ np.linalg.inv(TO_SERIES))
        with np.errstate(divide="ignore"):
            return np.asarray(self.log_scales + np.log(np.diff(edges) * np.maximum(rates @ weights, 0)))

    @cached_property
    def log_peaks(self) -> Floats:
        """For each step, the greatest density of those rates up to there."""
        return np.maximum.accumulate(self.log_served - np.log(np.diff(self.density.edges)))

    @cached_property
    def _last_serving_step(self) -> int:
        return int(np.flatnonzero(self.log_served > self.log_served.max() + _NEGLIGIBLE).max(initial=-1))

    @property
    def last_served(self) -> float:
        """The age beyond which next to nobody is served."""
        return float(self.density.edges[self._last_serving_step + 1])

    @property
    def served_error(self) -> float:
        return float(self.errors[self._last_serving_step])


class OfferedWait(NamedTuple):
    """The density of a level's offered wait, with the relative `error`.

    Up to the ages at which the class is served, the error is only `early_error`.
    """

    density: Resolved
    error: float
    early_error: float
    #: The chance that the density lacks. It is all but 0 if the density `is_whole`.
    missing: float
    is_whole: bool


class Counting:
    """The offered waits of all levels of one queue.

    `catch_up(j, k)` is h for the levels j < k. All servers together finish at the rate `capacity`.
    Every level but the lowest leaves at the rate `gamma`.
    """

    def __init__(
        self,
        arrivals: Sequence[Arrivals],
        catch_up: Callable[[int, int], CatchUp],
        capacity: float,
        gamma: float,
        servers: LossSystem,
    ) -> None:
        self._arrivals, self._catch_up, self._capacity = arrivals, catch_up, capacity
        self._rate, levels = sum(stream.rate for stream in arrivals), 1 + max(stream.level for stream in arrivals)
        self._falls = in_floats("count_falls", M=capacity, n=np.arange(1.0, MOST_COUNTS + 1), gamma=gamma)["rate"][1]
        self._frontiers: dict[int, Frontier] = {}
        self._breaks: dict[int, Floats] = {}
        for level in reversed(range(levels)):
            self._frontiers[level] = self._solved(level)
        if not self._frontiers[0].is_whole:
            raise NotExactError("the waits of this queue are too long to compute")
        # Every level has the same mass, which checks them all.
        log_busy = self._frontiers[0].log_mass
        log_idle = math.log(self._rate / capacity * servers.not_busy) - servers.log_busy
        self._log_total = float(np.logaddexp(log_busy, log_idle))
        #: The chances that an arrival has to wait and that it does not, and the relative error of any chance.
        self.waits, self.at_once = math.exp(log_busy - self._log_total), math.exp(log_idle - self._log_total)
        unexplained = max(abs(f.log_mass - log_busy) - f.errors[-1] for f in self._frontiers.values() if f.is_whole)
        self.error = servers.error + 2 * float(self._frontiers[0].errors[-1] + 2 * max(unexplained, 0))
        self.error += 4e-16 * (abs(log_busy) + abs(log_idle))

    def offered_wait(self, level: int) -> OfferedWait:
        frontier = self._frontiers[level]
        (edges, series, misfits), factors = frontier.density, np.exp(frontier.log_scales - self._log_total)
        density = Resolved(edges, series * factors[:, None], misfits * factors)
        error, early_error = self.error + 2 * float(frontier.errors[-1]), self.error + 2 * frontier.served_error
        missing = self.waits - math.exp(frontier.log_mass - self._log_total)
        return OfferedWait(density, error, early_error, missing, frontier.is_whole)

    def _solved(self, level: int) -> Frontier:
        below = [(self._frontiers[lower], self._catch_up(level, lower)) for lower in self._frontiers]
        below = [(frontier, h) for frontier, h in below if frontier.last_served]
        breaks = self._breaks[level] = self._breaks_of(level)
        jumps = sorted(itertools.chain.from_iterable(itertools.starmap(_jumps, below)), reverse=True)
        last_source = max((float(h(np.array([frontier.last_served]))[0]) for frontier, h in below), default=0.0)
        unit = 1 / (self._capacity + self._rate)
        march = March(self._falls, math.log(self._rate), 2 * unit)
        # The rates are resolved a few octaves at a time, since there is no telling how far the march will go.
        first = 0
        while True:
            ages = unit * 4.0 ** np.arange(first + 1, first + 5)
            edges = distinct([*ages, *breaks, last_source], ages[0] if first else 0.0, ages[-1])
            edges, series, misfits = resolved(functools.partial(self._rates, level, below), edges, self._allowed)
            for panel, (start, stop) in enumerate(itertools.pairwise(edges.tolist())):
                while jumps and jumps[-1][0] <= start * (1 + 2e-12):
                    march.add(jumps.pop()[1])
                may_end = start >= last_source * (1 - 2e-12)
                drift = (stop - start) * misfits[:2, panel].sum() / TERMS + misfits[2, panel] * min(
                    1, (stop - start) / unit
                )
                march.through(stop, series[:3, panel], series[3, panel, 0], float(drift), may_end=may_end)
                if march.is_too_stiff or (may_end and march.has_died_out):
                    return self._frontier(level, march, max((f.served_error for f, _ in below), default=0.0))
            first += 3

    def _frontier(self, level: int, march: March, error: float) -> Frontier:
        own = [stream for stream in self._arrivals if stream.level == level]

        def staying(ages: Floats) -> Floats:
            return sum((stream.rate * stream.patience(ages) for stream in own), 0 * ages)

        stops, log_scales, values, misfits, errors = map(np.array, zip(*march.steps, strict=True))
        if march.is_too_stiff and any(stream.patience(stops[-1:])[0] > 1e-15 for stream in own):
            raise NotExactError("the waits of this queue are too long to compute")
        density = Resolved(np.append(0.0, stops), values @ TO_SERIES, misfits)
        # An error in a patience acts on the rates for as long as the class waits.
        ages = np.minimum([stream.patience.mean for stream in self._arrivals], stops[-1])
        error += sum(s.patience.error * (1 + s.rate * age) for s, age in zip(self._arrivals, ages, strict=True))
        return Frontier(density, log_scales, errors + error, not march.is_too_stiff, staying)

    def _breaks_of(self, level: int) -> Floats:
        """The kinks of the level's patiences and of the windows of those above, and the images of those below."""
        found = [stream.patience.breaks for stream in self._arrivals if stream.level == level]
        found += [self._catch_up(upper, level).lows for upper in range(level)]
        for lower, breaks in self._breaks.items():
            found.append(self._catch_up(level, lower).breaks_from(breaks))
        ages = np.concatenate(found)
        return np.unique(ages[np.isfinite(ages)])

    def _rates(self, level: int, below: list[tuple[Frontier, CatchUp]], ages: Floats) -> Floats:
        """At `samples`: the rates of overtaking and of finding, the source over a scale, and that scale's logarithm."""
        drawn = {upper: _with_slopes(self._catch_up(upper, level), ages) for upper in range(level)} | {
            level: (ages, 1.0)
        }
        streams = [stream for stream in self._arrivals if stream.level <= level]
        found = in_floats(
            "scan_rates",
            N=len(streams),
            lam=[stream.rate for stream in streams],
            S=[stream.patience(drawn[stream.level][0]) for stream in streams],
            slope=[drawn[stream.level][1] for stream in streams],
        )
        images = [_image(frontier, h, ages) for frontier, h in below]
        log_scales = np.max([np.full(len(ages), -1e6), *(log_scale for _, log_scale in images)], axis=0)
        source = sum((values * np.exp(own - log_scales)[:, None] for values, own in images), 0 * ages)
        return np.array([found["overtaking"][1], found["found"][1], source, log_scales[:, None] + 0 * ages])

    def _allowed(self, ages: Floats, _: Floats) -> Floats:
        """A misfit in a rate adds up over a panel. One in the source does so only until the next service ends."""
        lengths = widths(ages)
        of_rates = 3e-14 * (1 + self._rate * ages[:, -1]) / lengths
        of_source = 1e-12 * np.maximum(1, 1 / (lengths * (self._capacity + self._rate)))
        return np.array([of_rates, of_rates, of_source, lengths + math.inf])


def _with_slopes(h: CatchUp, ages: Floats) -> tuple[Floats, Floats]:
    """h and its derivative at `samples`."""
    drawn = h(ages.ravel()).reshape(ages.shape)
    straight = h.slopes[np.searchsorted(h.lows, ages[:, TERMS // 2], "right") - 1][:, None]
    return drawn, np.where(np.isnan(straight), slopes(drawn, ages).clip(0, 1), straight) if h.is_curved else straight


def _image(lower: Frontier, h: CatchUp, ages: Floats) -> tuple[Floats, Floats]:
    """The density of the ages at which a lower level's services start, as a higher level sees them; and scales."""
    its_ages = h.last_age(ages.ravel()).reshape(ages.shape)
    alive = its_ages[:, -2] < lower.last_served
    its_ages = np.where(alive[:, None], its_ages.clip(max=1e3 * lower.last_served), 0.0)
    straight = h.slopes[np.searchsorted(h.lows, its_ages[:, TERMS // 2], "right") - 1][:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        stretch = np.where(np.isnan(straight), slopes(its_ages, ages), 1 / straight) if h.is_curved else 1 / straight
        stretch = np.where(alive[:, None], stretch, 0.0)
        most = abs(stretch).max(axis=1).clip(1e-300)
    log_scales = lower.log_peaks[np.searchsorted(lower.density.edges[1:-1], its_ages[:, -1])].clip(-1e6)
    values = lower.staying(its_ages) * lower.scaled_density(its_ages, log_scales) * (stretch / most[:, None])
    return values, np.where(alive, log_scales + np.log(most), -1e6)


def _jumps(lower: Frontier, h: CatchUp) -> list[tuple[float, float]]:
    """Where h is flat, all the services that start there are seen at one age: that age, and their log rate."""
    edges = lower.density.edges
    middles, flat = (edges[:-1] + edges[1:]) / 2, np.flatnonzero(h.slopes == 0)
    found = ((h.starts[i], lower.log_served[(middles > h.lows[i]) & (middles < h.highs[i])]) for i in flat)
    return [(age, float(np.logaddexp.reduce(logs))) for age, logs in found if np.isfinite(logs).any()]
