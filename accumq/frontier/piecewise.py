"""A tail P(X > t) as a Legendre series on each of some panels, with its error."""

import functools
import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.polynomial import legendre

from accumq._arrays import Complexes, Estimates, Floats, Integers
from accumq._lazy import cached_property
from accumq.inversion.kinks import SAME_TIME
from accumq.kernels.calling import address_of
from accumq.kernels.frontier import legendre_basis, legendre_sums


@functools.cache
def gauss(count: int) -> tuple[Floats, Floats]:
    """Gauss's nodes and weights on [0, 1]."""
    nodes, weights = legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def basis(shares: Floats, count: int) -> Floats:
    """The first `count` Legendre polynomials of a panel, at these shares of its width."""
    shares = np.ascontiguousarray(shares, dtype=float)
    values = np.empty((*shares.shape, count))
    legendre_basis.call(address_of(shares), address_of(values), shares.size, count)
    return values


@functools.cache
def to_series(count: int) -> Floats:
    """The matrix that turns the values at Gauss's nodes into a Legendre series."""
    return np.asarray(np.linalg.inv(basis(gauss(count)[0], count)), dtype=float)


def summed(series: Floats, panels: Integers, shares: Floats, terms: Integers) -> Floats:
    """At each share of a panel, the sum of its first `terms`. The axes of `series` are the panel, term and column."""
    series, shares = np.ascontiguousarray(series, dtype=float), np.ascontiguousarray(shares, dtype=float)
    panels, terms = np.ascontiguousarray(panels, dtype=np.int64), np.ascontiguousarray(terms, dtype=np.int64)
    sums = np.zeros((len(shares), series.shape[2]))
    legendre_sums.call(*map(address_of, (series, panels, shares, terms, sums)), len(shares), *series.shape[1:])
    return sums


@dataclass(frozen=True)
class PiecewiseTail:
    """A tail on panels, which may jump at an edge and is continuous from the right.

    Beyond the last edge it is 0, to within its last value.
    """

    edges: Floats
    #: A row for each panel.
    coefficients: Floats
    #: For each panel, a bound on the error of the tail and one on that of the density.
    errors: Floats
    density_errors: Floats

    @cached_property
    def _widths(self) -> Floats:
        return np.diff(self.edges)

    @cached_property
    def _density(self) -> Floats:
        return np.asarray(legendre.legder(self.coefficients, axis=1) * (-2 / self._widths)[:, None])

    def _sums(self, series: Floats, t: Floats) -> tuple[Integers, Floats]:
        """Each time's panel, and the value there of one series for each panel. Beyond the end, that is the end."""
        panels = self.edges[1:-1].searchsorted(t * (1 + SAME_TIME), "right")
        shares = np.minimum(np.maximum((t - self.edges[panels]) / self._widths[panels], 0), 1)
        return panels, summed(series[:, :, None], panels, shares, np.full(len(t), series.shape[1]))[:, 0]

    def __call__(self, t: Floats) -> Floats:
        return np.asarray(self._sums(self.coefficients, t)[1] * (t <= self.edges[-1]))

    def estimates(self, t: Floats, *, density: bool = False) -> Estimates:
        panels, values = self._sums(self._density if density else self.coefficients, t)
        inside = t <= self.edges[-1]
        errors = (self.density_errors if density else self.errors)[panels] + abs(values) * ~inside
        return values * inside, np.where(np.isnan(errors), math.inf, errors)

    def times(self, factor: float) -> Self:
        scaled = {name: factor * getattr(self, name) for name in ("coefficients", "errors", "density_errors")}
        return replace(self, **scaled)

    def nodes(self, count: int) -> tuple[Floats, Floats]:
        """Gauss's nodes and weights, with a row for each panel."""
        (shares, weights), widths = gauss(count), self._widths[:, None]
        return self.edges[:-1, None] + widths * shares, widths * weights

    def moment(self, order: int, *, is_light: bool) -> tuple[float, float]:
        """E X^order and its error. Where a heavy tail sinks into its own error, it is continued as a power of t."""
        count, unit = self.coefficients.shape[1], self.edges[-1]
        t, weights = (part / unit for part in self.nodes(count + order // 2))
        values, ends = self.coefficients @ basis(gauss(t.shape[1])[0], count).T, self.coefficients.sum(axis=1)
        weights, stops = order * weights * t ** (order - 1), self.edges[1:] / unit
        sums, errors = np.cumsum((weights * values).sum(axis=1)), np.cumsum(self.errors * weights.sum(axis=1))
        with np.errstate(all="ignore"):
            power = np.log(self(0.75 * self.edges[1:]) / ends) / math.log(4 / 3)
            factor = np.where(power > order, stops**order * order / (power - order), math.inf)
            rests = np.where(ends > 30 * self.errors, ends * factor, math.inf)

            def change(share: float) -> Floats:
                """What continuing from that share of the time would have changed."""
                earlier = np.searchsorted(stops, share * stops, "right") - 1
                return np.where(earlier >= 0, abs(sums + rests - (sums + rests)[earlier]), math.inf)

            # In a mixture of powers, the power drifts too slowly for the near comparison to show it.
            doubts = 3 * change(0.8) + np.fmin(4 * change(0.2), rests) + 0.03 * rests
            doubts = np.nan_to_num(errors + doubts + self.errors * factor, nan=math.inf, posinf=math.inf)
            # A tail may seem to end, and yet go on at a lower level.
            doubts[abs(sums + rests - sums[-1]) > doubts + errors[-1] + rests] = math.inf
            if is_light and (whole := errors[-1] + abs(ends[-1]) + self.errors[-1]) < doubts.min():
                return float(sums[-1] * unit**order), float(whole * unit**order)
            best = int(doubts.argmin())
            value = sums[best] + rests[best] if doubts[best] < math.inf else sums[-1]
            return float(value * unit**order), float(doubts[best] * unit**order)

    def complement(self, s: Complexes) -> tuple[Complexes, Floats]:
        """1 − E exp(−sX), which is s times the transform of the tail, and its error."""
        count = self.coefficients.shape[1]
        shares, weights = gauss(3 * count + 10)
        at_nodes, values, errors = (
            basis(shares, count) * weights[:, None],
            np.zeros(len(s), dtype=complex),
            np.zeros(len(s)),
        )
        for start, width, series, error in zip(self.edges, self._widths, self.coefficients, self.errors, strict=False):
            alive = np.flatnonzero(s.real * start < 60)
            c = s[alive] * width
            near, integrals = abs(c) < 6 * count, np.zeros(len(c), dtype=complex)
            integrals[near] = np.exp(-np.outer(c[near], shares)) @ (at_nodes @ series)
            # Further out the integrand oscillates, and integration by parts is stable.
            far, derivative = c[~near], series
            for n in range(count if len(far) else 0):
                ends = legendre.legval(-1, derivative) - np.exp(-far) * derivative.sum()
                integrals[~near] += ends * (1 / far) ** (n + 1)
                derivative = 2 * legendre.legder(derivative)
            values[alive] += c * np.exp(-s[alive] * start) * integrals
            # An error is no rougher than a polynomial, so fast oscillation averages it out.
            errors[alive] += (
                error
                * np.minimum(abs(c), 2 * count)
                * np.exp(np.maximum(-s[alive].real * start, -s[alive].real * (start + width)))
            )
        return values, errors + abs(self.coefficients[-1].sum()) * np.exp(np.minimum(-s.real * self.edges[-1], 700))
