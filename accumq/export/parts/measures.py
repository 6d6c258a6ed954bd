"""Atoms and densities, for what has no closed form."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numba
import numpy as np

from accumq.export.parts.arithmetic import Complexes, Floats, Function, log1p

#: Terms this many powers of e below the largest are left out of a quadrature rule.
NEGLIGIBLE = 42.0


@numba.njit(nogil=True)  # type: ignore[untyped-decorator]
def rule_transform(nodes: Complexes, weights: Complexes, points: Complexes) -> Complexes:
    """Σ weight·(1 − exp(−x·node)). The nodes lie on or below the real axis, and are mirrored for Im x < 0."""
    values = np.empty_like(points)
    for p, x in enumerate(points):
        total, lost = 0j, 0j
        for i in range(len(nodes)):
            z = -complex(x.real, abs(x.imag)) * nodes[i]
            if z.real < -45:
                change = -1 + 0j
            elif abs(z.real) + abs(z.imag) < 1e-4:
                change = z * (1 + z * (1 / 2 + z * (1 / 6 + z * (1 / 24))))
            else:
                excess, sine, cosine = math.expm1(z.real), math.sin(z.imag / 2), math.cos(z.imag / 2)
                change = excess + 2 * (excess + 1) * sine * complex(-sine, cosine)
            term = -weights[i] * change - lost  # Kahan's summation
            lost, total = (total + term - total) - term, total + term
        values[p] = complex(total.real, np.sign(x.imag) * total.imag)
    return values


@dataclass(frozen=True)
class Rule:
    """A measure as nodes and weights: atoms, or a density along a path in the complex plane."""

    nodes: Any
    weights: Any

    def __call__(self, x: Complexes) -> Complexes:
        nodes, weights, points = (np.array(array, dtype=complex) for array in (self.nodes, self.weights, x))
        return np.asarray(rule_transform(nodes, weights, points.ravel()).reshape(points.shape))

    def between(self, start: float, stop: float) -> "Rule":
        """For atoms: the time spent between the ages `start` and `stop`."""
        return Rule(np.clip(self.nodes, start, stop) - start, self.weights)

    def on_axis(self, rate: float) -> "Rule":
        return self


@dataclass(frozen=True)
class Density:
    """exp(log) from `start` to `stop`. It behaves like y^(onset − 1) near 0, and like exp(−decay·y) far out.

    On the real axis exp(−xy) oscillates too fast to follow. The path y = exp(u − i·angle), u real, makes it decay
    instead, and the trapezoid rule in u converges geometrically. Between two ends the path is the like arc.
    """

    log: Function
    mean: float
    cv: float
    start: float = 0.0
    stop: float = math.inf
    decay: float = math.inf
    onset: float = 1.0

    def along(self, v: Any) -> tuple[Any, Any]:
        """The distance y from the start, and the logarithm of density·dy/dv."""
        growth, width = np.exp(v), self.stop - self.start
        if width == math.inf:
            y, stretching = self.mean * growth, v + math.log(self.mean)
        else:
            y, stretching = growth / (1 + growth) * width, v + math.log(width) - 2 * log1p(growth)
        return y, self.log(y + self.start) + stretching

    def profile(self, angle: float) -> tuple[Floats, Floats, Floats]:
        """u, |y| and the log of the integrand's modulus: coarsely along the path, and finely at a narrow peak."""
        y = self.mean * np.exp(min(self.cv, 0.5) * np.arange(-40, 40, 0.5)) - self.start
        y = y[(y > 0) & (y < self.stop - self.start)]
        peak = np.log(y / (self.mean if self.stop == math.inf else self.stop - self.start - y))
        u = np.union1d(np.arange(-112, 112, 0.5), peak)
        y, logs = self.along(u - 1j * angle if angle else u)
        return u, abs(y), np.nan_to_num(logs.real, nan=-1e300, neginf=-1e300, posinf=1e300)

    @cached_property
    def angle(self) -> float:
        """As wide as the density allows: at twice the angle it may grow only a few times."""
        angle, peak = math.pi / 5, max(self.profile(0)[2].max(), -100.0)
        while angle > 1e-5 and self.profile(2 * angle)[2].max() > peak + 3:
            angle /= 1.3
        return angle

    def steps(self, u: Floats, heights: Floats, step: float) -> Floats:
        """Equal steps over all the u whose height matters, and their neighbours."""
        matter = np.flatnonzero(heights > heights.max() - NEGLIGIBLE)
        low, high = u[max(matter[0] - 1, 0)], u[min(matter[-1] + 1, len(u) - 1)]
        return step * np.arange(math.floor(low / step), math.ceil(high / step) + 1)

    @cached_property
    def rule(self) -> Rule:
        mantissa, exponent = math.frexp(2 * math.pi * self.angle / 40.8)
        step = math.ldexp(math.floor(32 * mantissa), exponent - 5)  # few digits, so that its multiples are exact
        u, y, logs = self.profile(self.angle)
        # Where x is small, a far node counts in proportion to its distance.
        heights = np.minimum(logs + np.clip(np.log(y / self.mean), 0, 70), logs.max())
        y, logs = self.along(self.steps(u, heights, step) - 1j * self.angle)
        weights = np.where(np.isfinite(logs), step * np.exp(logs), 0)
        if self.start == 0 and self.onset < 1:  # the weights below the first node form a geometric series
            weights[0] /= -math.expm1(-self.onset * step)
        return Rule(y + self.start, weights)

    def whole(self) -> Rule:
        return Rule(self.rule.nodes, self.rule.weights / self.rule.weights.sum())

    def between(self, start: float, stop: float) -> Rule:
        """The time spent between the ages `start` and `stop`. All who outlast `stop` make an atom."""
        nodes, weights = [np.zeros(0)], [np.zeros(0)]
        if (low := max(start, self.start)) < (high := min(stop, self.stop)):
            inside = replace(self, start=low, stop=high).rule
            nodes.append(inside.nodes - start)
            weights.append(inside.weights)
        if stop < self.stop:
            nodes.append(np.array([stop - start]))
            weights.append(replace(self, start=max(stop, self.start)).rule.weights.sum(keepdims=True).real)
        return Rule(np.concatenate(nodes), np.concatenate(weights))

    def on_axis(self, rate: float) -> Rule:
        """Real nodes, for integrands that grow like exp(rate·y): Gauss's rule on panels no wider than 1/rate."""
        if rate >= self.decay * (1 - 1e-12):
            raise ValueError("the queue is unstable: a service has too long a tail ever to be sure of finishing")
        u, y, logs = self.profile(0)
        edges = self.start + self.along(self.steps(u, logs + rate * y, min(0.5, self.angle)))[0]
        edges[0], edges[-1] = self.start, edges[-1] if self.stop == math.inf else self.stop
        edges = np.union1d(edges, np.arange(math.ceil(edges[0] * rate), min(edges[-1] * rate, 1e3)) / rate)
        points, shares = np.polynomial.legendre.leggauss(16)
        nodes = (edges[:-1, None] + np.outer(np.diff(edges), (points + 1) / 2)).ravel()
        weights = np.outer(np.diff(edges), shares / 2).ravel() * np.exp(self.log(nodes))
        return Rule(nodes, weights)


def family_density(log: Callable[..., Any], facts: Callable[..., Any], spread: float, **given: float) -> Density:
    return Density(lambda y: log(y, **given), given["mean"], spread, **facts(**given))


def condensed(nodes: Floats, weights: Floats, count: int) -> tuple[Floats, Floats]:
    """The Gauss rule of a discrete measure, by Lanczos's method."""
    if len(nodes) <= count:
        return nodes, weights
    offsets, basis = nodes - nodes.min(), np.sqrt(weights / weights.sum())[None]
    while len(basis) < count:
        vector = offsets * basis[-1]
        for _ in range(2):  # twice is enough to keep the basis orthogonal
            vector = vector - (basis @ vector) @ basis
        if not (norm := np.linalg.norm(vector)) > 1e-13 * (offsets @ basis[0] ** 2):
            break
        basis = np.vstack([basis, vector / norm])
    found, vectors = np.linalg.eigh((basis * offsets) @ basis.T)
    return found + nodes.min(), vectors[0] ** 2 * weights.sum()
