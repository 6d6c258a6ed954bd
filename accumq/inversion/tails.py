"""Tails and densities at any times: picks the lines, and moves them left where a tail is too small to see."""

import functools
import math
from itertools import pairwise

import numpy as np

from accumq._arrays import Estimates, Floats
from accumq.inversion.band import Band
from accumq.inversion.transform import MANY_ROWS, ROUNDING, Transform
from accumq.kernels.inversion import Line

#: A tail whose relative error is above this is computed again on a shifted line.
RELATIVE_GOAL = 3e-7
#: Times further than this factor from the scale are beyond the kernels' range.
_RANGE = 1e25
_NO_OCTAVE = -9999
#: The absolute tolerance gives a tail above this its relative accuracy too.
_NOT_SMALL = 1e-2
_MOST_STORED = 2**24
#: The kernel's nanoseconds for a point, below which every tail gets its own line.
_CHEAP = 1e4
#: The shifts on offer, times the top of a band. Steps of 3 lose at most a factor e³ in accuracy.
_SHIFTS = np.append(np.arange(3.0, 75, 3), 72 * 2.0 ** np.arange(1, 9))


def line_settings(condition: float, tol: float, *, gentle: bool, hurried: bool = False) -> tuple[float, float]:
    """The stretch and the aliasing exponent. A longer period costs nodes and amplifies rounding less.

    Densities and kinks need a `gentle` line. Only where the kernel takes most of the time is a `hurried` one worth it.
    """
    aliasing = max(27.6, min(36.0, math.ceil(math.log(100 / max(tol, 1e-100)))))
    allowed = tol / (4 * ROUNDING * max(condition, 1e-200))  # 0 in a queue to which nobody comes
    stretches = (6.0, 12.0, 24.0) if gentle else (3.0, 4.5, 6.0, 12.0, 24.0)[not hurried :]
    return next((s for s in stretches if math.exp(aliasing / s) <= allowed), stretches[-1]), aliasing


def _line_for(transform: Transform, top: float, tol: float, density_tol: float | None) -> Line:
    traits = transform.traits
    # The rounding error of a density is that of a probability, divided by a time.
    wanted = tol if density_tol is None else min(tol, density_tol * top / 100)
    growth = traits.condition * traits.size * traits.rounding(top) / ROUNDING
    gentle = density_tol is not None or traits.roughness.kinked
    return Line(top, *line_settings(growth, wanted, gentle=gentle, hurried=transform.rows > MANY_ROWS))


class Tails:
    """Everything here is cached by band, so later calls and other classes of the pass reuse the values."""

    def __init__(self, transform: Transform) -> None:
        self.transform, self.traits = transform, transform.traits
        self._bands: dict[Line, Band] = {}
        self._moments: dict[float, Floats] = {}
        self._line = functools.cache(functools.partial(_line_for, transform))

    def _band(self, line: Line, row: int) -> Band:
        """The first to ask for a line gets the rows from its own on. If that is too few, the next gets them all."""
        if (band := self._bands.get(line)) is None or band.transform.first > row:
            if len(self._bands) % 8 == 7 and sum(band.stored for band in list(self._bands.values())) > _MOST_STORED:
                self._bands = {}
            band = self._bands[line] = Band(self.transform if band else self.transform.from_row(row), line)
        return band

    def at(
        self, row: int, times: Floats, tol: float, *, density: bool = False, far: bool = True, absolute: float = 0.0
    ) -> Estimates:
        """P(X > t) or the density, with its error. With `far`, a small tail gets a small relative error too.

        A density has units, so its tolerance is `tol` relative plus `absolute`.
        """
        traits = self.traits
        low, high = traits.scale * traits.least_ratio / _RANGE, traits.scale * traits.condition * _RANGE
        inside = np.minimum(np.maximum(times, low), high)
        values, errors = self._by_octave(row, np.where(times > 0, inside, 0), tol, absolute if density else None, far)
        if (early := times < low).any():
            start = self.transform.density_at_zero(row) if density else self.transform.at_infinity(row)
            with np.errstate(invalid="ignore"):
                errors[early] = np.where(times[early] > 0, errors[early] + abs(values[early] - start), 0)
            errors[early] += 1e-12 * min(abs(start), 1e300) if density else 4 * ROUNDING * traits.size
            values[times == 0] = start
        late = times > high
        errors[late] += abs(values[late])
        return values, np.where(np.isnan(values) | np.isnan(errors), np.inf, errors)

    def _by_octave(self, row: int, times: Floats, tol: float, density_tol: float | None, far: bool) -> Estimates:
        """Times of 0 are left at 0."""
        octaves = np.where(times > 0, np.frexp(times)[1], _NO_OCTAVE).astype(np.int16)
        order = np.argsort(octaves, kind="stable")
        octaves, times, (values, errors) = octaves[order], times[order], np.zeros((2, len(times)))
        density = density_tol is not None
        goal = (tol / 4, 0.0) if density_tol is None else (density_tol / 4, tol / 4)
        tail = self.traits.monotone and not density
        for start, stop in pairwise([0, *(np.flatnonzero(octaves[1:] != octaves[:-1]) + 1).tolist(), len(times)]):
            if (octave := int(octaves[start])) == _NO_OCTAVE:
                continue
            line, t = self._line(math.ldexp(1, octave), tol, density_tol), times[start:stop]
            found, slack = self._band(line, row).invert(row, t, *goal, density)
            # What leaks in is the tail a period later, which is no larger than it is now.
            slack += math.exp(-line.aliasing) * (abs(found) if tail else 1 / line.top if density else 1.0)
            if far and tail and not found.min() > _NOT_SMALL:
                small = np.flatnonzero((slack > RELATIVE_GOAL * found) & (found < _NOT_SMALL))
                if len(small):
                    found[small], slack[small] = self._shifted(row, t[small], line, found[small], slack[small])
            values[start:stop], errors[start:stop] = found, slack
        places = np.empty_like(order)
        places[order] = np.arange(len(order))
        return values.take(places), errors.take(places)

    def _shifted(self, row: int, times: Floats, line: Line, values: Floats, errors: Floats) -> Estimates:
        """Each time takes the shift with the least Chernoff bound, to which all its errors are proportional."""
        shifts = _SHIFTS / line.top
        if line.top not in self._moments:
            self._moments[line.top] = self.transform.exponential_moments(shifts)
        moments = self._moments[line.top][row - self.transform.first]
        usable = np.flatnonzero(moments > 0)
        if not len(usable):
            return values, errors  # a heavy tail keeps its absolute accuracy
        shifts, logs = shifts[usable], np.log(2 * moments[usable])
        best = np.argmin(logs - np.outer(times, shifts), axis=1)
        bounds = np.exp(logs[best] - shifts[best] * times)
        # A large model stops at the promised depth. That bounds its lines per band, whatever its class count.
        wanted = bounds > (1e-300 if self.transform.bound.cost < _CHEAP else 1e-16)
        for index in np.unique(best[wanted]):
            chosen = np.flatnonzero(wanted & (best == index))
            band = self._band(Line(line.top, line.stretch, line.aliasing, float(shifts[index])), row)
            with np.errstate(invalid="ignore", over="ignore"):  # an overflow makes the error NaN, which is never better
                found, slack = band.invert(row, times[chosen], 1e-23, RELATIVE_GOAL / 2, False)
            slack += math.exp(-line.aliasing) * bounds[chosen]
            better = (slack < errors[chosen]) & (abs(found - values[chosen]) <= slack + errors[chosen])
            values[chosen[better]], errors[chosen[better]] = found[better], slack[better]
        capped = (bounds < errors) & (values - errors <= bounds)
        return np.where(capped, np.clip(values, 0, bounds), values), np.where(capped, bounds, errors)
