"""Tails and densities at any times: picks the lines, and moves them left where a tail is too small to see."""

import functools
import math

import numpy as np

from accumq._arrays import Estimates, Floats, Integers, extremes
from accumq.inversion.band import Band, Goal, invert
from accumq.inversion.transform import MANY_ROWS, ROUNDING, Transform
from accumq.kernels.inversion import Line

#: A tail whose relative error is above this is computed again on a shifted line.
RELATIVE_GOAL = 3e-7
#: Times further than this factor from the scale are beyond the kernels' range.
_RANGE = 1e25
#: A float whose exponent bits are n + _BIAS lies from 2^(n − 1) to 2^n.
_BIAS = 1022
#: Times that change octave more often than this are sorted first.
_MOST_RUNS = 24
#: The absolute tolerance gives a tail above this its relative accuracy too.
_NOT_SMALL = 1e-2
_MOST_STORED = 2**24
#: The kernel's nanoseconds for a point, below which every tail gets its own line.
_CHEAP = 1e4
#: The shifts on offer, times the top of a band. Steps of 3 lose at most a factor e³ in accuracy.
_SHIFTS = np.append(np.arange(3.0, 75, 3), 72 * 2.0 ** np.arange(1, 9))


@functools.lru_cache(maxsize=16)
def line_settings(condition: float, tol: float, *, gentle: bool, hurried: bool = False) -> tuple[float, float]:
    """The stretch and the aliasing exponent. A longer period costs nodes and amplifies rounding less.

    Densities and kinks need a `gentle` line. Only where the kernel takes most of the time is a `hurried` one worth it.
    """
    aliasing = max(27.6, min(36.0, math.ceil(math.log(100 / max(tol, 1e-100)))))
    allowed = tol / (4 * ROUNDING * max(condition, 1e-200))  # 0 in a queue to which nobody comes
    stretches = (6.0, 12.0, 24.0) if gentle else (3.0, 4.5, 6.0, 12.0, 24.0)[not hurried :]
    return next((s for s in stretches if math.exp(aliasing / s) <= allowed), stretches[-1]), aliasing


#: Lines recur from model to model, and each keeps its nodes.
_line = functools.lru_cache(maxsize=256)(Line)


def _line_for(transform: Transform, tol: float, density_tol: float | None, exponent: int) -> Line:
    traits, top = transform.traits, math.ldexp(1, exponent - _BIAS)
    # The rounding error of a density is that of a probability, divided by a time.
    wanted = tol if density_tol is None else min(tol, density_tol * top / 100)
    growth = traits.condition * traits.size * traits.rounding(top) / ROUNDING
    gentle = density_tol is not None or traits.roughness.kinked
    return _line(top, *line_settings(growth, wanted, gentle=gentle, hurried=transform.rows > MANY_ROWS))


def _runs(keys: Integers) -> tuple[Integers | None, list[int], list[int]]:
    """An order of the keys if theirs has too many runs of equal ones, and then the key and the end of each run."""
    if len(keys) == 1:
        return None, keys.tolist(), [1]
    order, (lasts,) = None, (keys[1:] != keys[:-1]).nonzero()
    if len(lasts) > _MOST_RUNS:
        keys = keys.take(order := np.argsort(keys.astype(np.int16), kind="stable"))
        (lasts,) = (keys[1:] != keys[:-1]).nonzero()
    return order, [*keys[lasts].tolist(), int(keys[-1])], [*(lasts + 1).tolist(), len(keys)]


class Tails:
    """Everything here is cached by band, so later calls and other classes of the pass reuse the values."""

    def __init__(self, transform: Transform) -> None:
        self.transform = transform
        self.traits = traits = transform.traits
        self._bands: dict[Line, Band] = {}
        self._lines: dict[tuple[float, float | None], dict[int, Line]] = {}
        self._moments: dict[float, Floats] = {}
        self._from_row: dict[int, Transform] = {}
        self._range = traits.scale * traits.least_ratio / _RANGE, traits.scale * traits.condition * _RANGE

    def _band(self, line: Line, row: int) -> Band:
        """The first to ask for a line gets the rows from its own on. If that is too few, the next gets them all."""
        if (band := self._bands.get(line)) is None or band.transform.first > row:
            if len(self._bands) % 8 == 7 and sum(band.stored for band in list(self._bands.values())) > _MOST_STORED:
                self._bands = {}
            rows = self._from_row.get(row) or self._from_row.setdefault(row, self.transform.from_row(row))
            band = self._bands[line] = Band(self.transform if band else rows, line)
        return band

    def at(
        self, row: int, times: Floats, tol: float, *, density: bool = False, far: bool = True, absolute: float = 0.0
    ) -> Estimates:
        """P(X > t) or the density, with its error. With `far`, a small tail gets a small relative error too.

        A density has units, so its tolerance is `tol` relative plus `absolute`.
        """
        (low, high), density_tol = self._range, absolute if density else None
        least, most = extremes(times)
        if low <= least <= most <= high:
            return self._by_octave(row, times, tol, density_tol, far)
        values, errors = np.zeros((2, len(times)))
        if (later := times > 0).any():
            values[later], errors[later] = self._by_octave(row, times[later].clip(low, high), tol, density_tol, far)
        if (early := times < low).any():
            start = self.transform.density_at_zero(row) if density else self.transform.at_infinity(row)
            rounding = (4 + self.transform.rows / 16) * ROUNDING * self.traits.size
            with np.errstate(invalid="ignore"):
                errors[early] = np.where(times[early] > 0, errors[early] + abs(values[early] - start), 0)
            errors[early] += 1e-12 * min(abs(start), 1e300) if density else rounding
            values[times == 0] = start
        late = times > high
        errors[late] += abs(values[late])
        return values, np.where(np.isnan(values) | np.isnan(errors), np.inf, errors)

    def _by_octave(self, row: int, times: Floats, tol: float, density_tol: float | None, far: bool) -> Estimates:
        order, exponents, ends = _runs(times.view(np.int64) >> 52)
        times = times if order is None else times.take(order)
        known = self._lines.setdefault((tol, density_tol), {})
        lines = [known.get(n) or known.setdefault(n, _line_for(self.transform, tol, density_tol, n)) for n in exponents]
        density = density_tol is not None
        goal = Goal(tol / 4, 0.0) if density_tol is None else Goal(density_tol / 4, tol / 4)
        values, errors = invert([self._band(line, row) for line in lines], ends, row, times, goal, density)
        if self.traits.monotone and not density:
            # What leaks in is the tail a period later, which is no larger than it is now.
            errors += math.exp(-lines[0].aliasing) * abs(values)
            if far and not extremes(values)[0] > _NOT_SMALL:
                self._improve_small(row, times, lines, ends, (values, errors))
        else:
            leaks = [math.exp(-line.aliasing) / (line.top if density else 1) for line in lines]
            errors += np.repeat(leaks, np.diff([0, *ends])) + 0 * values
        np.fmin(errors, np.inf, out=errors)  # which is where a value is NaN
        if order is None:
            return values, errors
        places = np.empty_like(order)
        places[order] = np.arange(len(order))
        return values.take(places), errors.take(places)

    def _improve_small(self, row: int, times: Floats, lines: list[Line], ends: list[int], found: Estimates) -> None:
        values, errors = found
        (small,) = ((errors > RELATIVE_GOAL * values) & (values < _NOT_SMALL)).nonzero()
        cuts = small.searchsorted(ends).tolist()
        for line, start, stop in zip(lines, [0, *cuts], cuts, strict=False):
            if start < stop:
                i = small[start:stop]
                values[i], errors[i] = self._shifted(row, times[i], line, values[i], errors[i])

    def _shifted(self, row: int, times: Floats, line: Line, values: Floats, errors: Floats) -> Estimates:
        """Each time takes the shift with the least Chernoff bound, to which all its errors are proportional."""
        shifts = _SHIFTS / line.top
        if line.top not in self._moments:
            self._moments[line.top] = self.transform.exponential_moments(shifts)
        moments = self._moments[line.top][row - self.transform.first]
        if not np.count_nonzero(usable := moments > 0):
            return values, errors  # a heavy tail keeps its absolute accuracy
        shifts, logs = shifts[usable], np.log(2 * moments[usable])
        best = (logs - times[:, None] * shifts).argmin(axis=1)
        bounds = np.exp(logs[best] - shifts[best] * times)
        # A large model stops at the promised depth. That bounds its lines per band, whatever its class count.
        (i,) = (bounds > (1e-300 if self.transform.bound.cost < _CHEAP else 1e-16)).nonzero()
        if len(i):
            order, chosen, ends = _runs(best[i])
            i = i if order is None else i[order]
            bands = [self._band(_line(line.top, line.stretch, line.aliasing, float(shifts[n])), row) for n in chosen]
            with np.errstate(invalid="ignore", over="ignore"):  # an overflow makes the error NaN, which is never better
                found, slack = invert(bands, ends, row, times[i], Goal(1e-23, RELATIVE_GOAL / 2), False)
            slack += math.exp(-line.aliasing) * bounds[i]
            better = (slack < (earlier := errors[i])) & (abs(found - values[i]) <= slack + earlier)
            values[i[better]], errors[i[better]] = found[better], slack[better]
        if np.count_nonzero(capped := bounds < errors):
            capped &= values - errors <= bounds
            values[capped], errors[capped] = values[capped].clip(0, bounds[capped]), bounds[capped]
        return values, errors
