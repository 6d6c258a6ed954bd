"""The times of a class whose customers may leave. All follow from its offered wait and its patience."""

import math
from collections.abc import Callable

import numpy as np

from accumq._arrays import Estimates, Floats
from accumq._lazy import cached_property
from accumq.distributions.distribution import Distribution
from accumq.distributions.piecewise import FromEquation
from accumq.errors import NotExactError
from accumq.frontier.counting import Counting
from accumq.frontier.patience import Patience
from accumq.frontier.piecewise import PiecewiseTail
from accumq.frontier.resolving import as_tail, distinct, integrated, resolved, widths

_ROUGH = 1e-10


class Tabulated(FromEquation):
    """A light tail that is worked out once, as finely as floats allow. `decay` gives its rate, where that is known."""

    def __init__(
        self,
        tail: Callable[[], PiecewiseTail],
        scale: float,
        positive: float | None = None,
        decay: Callable[[], float] | None = None,
    ) -> None:
        super().__init__(lambda _: self._table, lambda: self, scale, is_light=True, positive=positive)
        self._make_table, self._decay = tail, decay

    @cached_property
    def _table(self) -> PiecewiseTail:
        return self._make_table()

    @property
    def heavy_tailed(self) -> bool:
        return False

    @cached_property
    def decay_rate(self) -> float:
        if self._decay is None:
            raise NotExactError("with patience, the rate at which a far tail falls is not known")
        return self._decay()


class _Wait(Tabulated):
    """The lesser of the offered wait and the patience. Its tail is a product, so only moments need the table."""

    def __init__(self, times: "ClassTimes") -> None:
        super().__init__(lambda: as_tail(times.wait_tail, times.edges), times.scale)
        self._times = times

    def _of_tail(self, t: Floats, tol: float, *, density: bool) -> Estimates:
        return super()._of_tail(t, tol, density=True) if density else self._times.wait_tail(t)


class _TimeToService(Tabulated):
    """The time until service starts. It is infinite for those who leave, so only its tail has a meaning."""

    def __init__(self, times: "ClassTimes") -> None:
        super().__init__(lambda: times.served_later, times.scale)
        self._times = times

    def _of_tail(self, t: Floats, tol: float, *, density: bool) -> Estimates:
        (values, errors), (leaving, error) = self._table.estimates(t), self._times.leaving
        return values + leaving, errors + error


class ClassTimes:
    """The times of a class of the given level. The tails are those of all arrivals, and leave out the atom at 0."""

    def __init__(self, counting: Counting, level: int, patience: Patience, scale: float) -> None:
        self._counting, self._patience, self.scale = counting, patience, scale
        self._found = found = counting.offered_wait(level)
        self._density, self.edges = found.density, found.density.edges
        # The far part of a very long offered wait is rough. All that it matters for is its mass, which is known.
        is_far_off = not found.is_whole or found.error > max(_ROUGH, 10 * found.early_error)
        self._error = found.early_error if is_far_off else found.error
        self._beyond, self._beyond_error = (found.missing, self._error) if is_far_off else (0.0, 0.0)
        self._offered = integrated(self._density, self._error)

    def offered_wait(self) -> Distribution:
        if not self._found.is_whole:
            raise NotExactError("the offered wait is too long to compute: the classes above leave next to no time")
        return Tabulated(lambda: integrated(self._density, self._found.error), self.scale)

    def wait(self) -> Tabulated:
        return _Wait(self)

    def time_to_service(self) -> Distribution:
        return _TimeToService(self)

    def served_wait(self) -> Tabulated:
        return Tabulated(lambda: self.of_served(self.served_later), self.scale)

    def wait_tail(self, t: Floats) -> Estimates:
        (values, errors), staying = self._offered.estimates(t), self._patience(t)
        values, errors = values + self._beyond, errors + self._beyond_error
        return staying * values, staying * errors + (self._patience.error + 2e-15 * staying) * abs(values)

    def _weighted(self, weight: Callable[[Floats], Floats]) -> PiecewiseTail:
        """The tail of the density times a weight from 0 to 1."""
        edges, _, misfits = self._density

        def product(ages: Floats) -> Floats:
            return weight(ages) * self._offered.estimates(ages.ravel(), density=True)[0].reshape(ages.shape)

        def allowed(ages: Floats, values: Floats) -> Floats:
            own = misfits[np.searchsorted(edges[1:-1], ages[:, 0])]
            return np.asarray(own + 1e-13 * abs(values).max(axis=1) + 1e-17 * self._counting.waits / widths(ages))

        found = resolved(product, edges, allowed)
        inherited = (misfits * weight(edges[:-1]).clip(weight(edges[1:])))[
            np.searchsorted(edges[1:-1], found.edges[:-1], "right")
        ]
        return integrated(found._replace(misfits=found.misfits + inherited), self._error + self._patience.error)

    @cached_property
    def served_later(self) -> PiecewiseTail:
        """The chance of being served, after more than t."""
        return self._weighted(self._patience) if self._patience.rate != 0 else self._offered

    @cached_property
    def leaving(self) -> tuple[float, float]:
        """The share who leave, and its error."""
        if self._patience.rate == 0:
            return 0.0, 0.0
        (share,), (error,) = self._weighted(lambda ages: 1 - self._patience(ages)).estimates(np.zeros(1))
        error += self._counting.waits * (self._patience.error + 2e-16) + self._beyond_error
        return float(share + self._beyond), float(error)

    @cached_property
    def served(self) -> float:
        """The share who are served."""
        return self._counting.at_once + float(self.served_later(np.zeros(1))[0])

    def of_served(self, tail: PiecewiseTail) -> PiecewiseTail:
        """A tail of all arrivals as one of those who are served."""
        if self.served < 1e-280:
            raise NotExactError("next to nobody of this class is served")
        error = self.served_later.errors[0] / self.served + self._counting.error
        shares = tail.times(1 / self.served)
        return PiecewiseTail(
            shares.edges,
            shares.coefficients,
            shares.errors + error * abs(shares(shares.edges[:-1])),
            shares.density_errors + error * abs(shares.coefficients[:, 1:]).sum(axis=1) / np.diff(shares.edges),
        )

    def exposure(self) -> Tabulated:
        """The time that brings, at the class's arrival rate, those of it who are in line at a random moment.

        That is the mean patience up to the frontier's age, since those who came after the frontier may have left.
        """
        if self._patience.rate == 0:
            return self.wait()
        return Tabulated(self._exposure_tail, self.scale)

    def _exposure_tail(self) -> PiecewiseTail:
        staying = resolved(self._patience, self.edges, lambda ages, _: 1e-15 * ages[:, -1] / widths(ages) + 1e-14)
        rest = integrated(staying)
        whole = float(rest(np.zeros(1))[0])

        def tail(x: Floats) -> Estimates:
            low, high = np.zeros(len(x)), np.full(len(x), self.edges[-1])
            for _ in range(52 + round(math.log2(1 + self.edges[-1] / self.scale))):
                middle = (low + high) / 2
                short = whole - rest(middle) < x
                low, high = np.where(short, middle, low), np.where(short, high, middle)
            (values, errors), density = self._offered.estimates(high), self._offered.estimates(high, density=True)[0]
            # Where few are left, the age is not well known from x.
            blur = np.minimum(abs(density) * 1e-14 * whole / self._patience(high).clip(1e-300), abs(values))
            return (values + self._beyond) * (x < whole), errors + blur

        return as_tail(tail, distinct([*(whole - rest(self.edges))], 0.0, whole * 1.001))
