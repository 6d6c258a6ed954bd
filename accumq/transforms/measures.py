"""Distributions, or parts of them, whose transform ∫ (1 − exp(−xy)) has no formula: atoms and densities."""

import math
from decimal import Decimal
from typing import Any

import numpy as np

from accumq._arrays import Floats, Integers
from accumq._lazy import cached_property
from accumq.algebras.base import FLOATS, Algebra, Computed, Value
from accumq.errors import NotExactError
from accumq.kernels.calling import Call, address_of
from accumq.kernels.quadrature import coarsest_rule, packed, rule_transform
from accumq.transforms.condensing import condensed_rules
from accumq.transforms.contours import Contour
from accumq.transforms.densities import Density
from accumq.transforms.evaluators import Evaluator
from accumq.transforms.gauss import legendre

Pieces = list[tuple[Any, "Measure"]]

_MANY_ATOMS = 2000


class Measure(Evaluator):
    #: A typical size of y, and the rate below which exponential moments are finite.
    mean: float
    decay = math.inf
    endless = False

    def rule(self, algebra: Algebra) -> tuple[Value, Value]:
        """Nodes on or below the real axis, and their weights."""
        if algebra.key not in self.memo:
            self.memo[algebra.key] = self._rule(algebra)
        rule: tuple[Value, Value] = self.memo[algebra.key]
        return rule

    def _rule(self, algebra: Any) -> tuple[Value, Value]:
        nodes, log_weights = self._log_rule(algebra)
        return nodes, algebra.exp(log_weights)

    def _log_rule(self, algebra: Any) -> tuple[Value, Value]:
        raise NotImplementedError

    def _moment_rule(self, algebra: Any, rate: float, count: int) -> tuple[Value, Value]:
        """Real nodes and weights for y^n·exp(rate·y) with n below `count`."""
        return self.rule(algebra)

    def fine_rule(self, algebra: Any, rate: float) -> tuple[Value, Value]:
        """Real nodes and weights that are accurate on each panel of width 1/rate by itself."""
        return self.rule(algebra)

    def singularities(self, order: float) -> tuple[Any, Any, Any]:
        """(d, p, c) such that ∫ exp(−xy) behaves like Σ c·exp(−xd)/x^p, up to this order, for large x."""
        raise NotImplementedError

    def piece(self, start: float, stop: float) -> Pieces:
        """The time that y spends between `start` and `stop`, as weighted measures."""
        raise NotImplementedError

    def mass(self, algebra: Any) -> Value:
        weights = self.rule(getattr(algebra, "quadrature", algebra) or FLOATS)[1]
        return algebra.number(weights.sum().real) if len(weights) else algebra.number(0)

    def evaluate(self, algebra: Algebra, row: int, x: Value) -> Value:
        return algebra.transform(self, x)

    def tilted_moments(self, field: Any, rate: Decimal, count: int) -> list[Decimal]:
        """∫ (1 − exp(rate·y)), and then ∫ y^n·exp(rate·y) for n from 1 up to `count` − 1 or the last finite one.

        The sums are exact for the rule's own discrete measure, so what cancels in theory cancels here too.
        """
        rule = self._moment_rule(field.quadrature or FLOATS, float(rate), count)
        nodes, weights = ([field.number(value) for value in part.tolist()] for part in rule)
        terms = [w * (rate * y).exp() for y, w in zip(nodes, weights, strict=True)] if rate else weights
        moments = [sum(weights, Decimal()) - sum(terms)]
        for _ in range(1, count):
            terms = [term * y for term, y in zip(terms, nodes, strict=True)]
            moments.append(sum(terms, Decimal()))
        return moments

    @cached_property
    def call(self) -> Call:
        return rule_call(*self._log_rule(FLOATS), self.mean, self.decay)


def rule_call(nodes: Any, log_weights: Any, unit: float, decay: float = math.inf) -> Call:
    table, constants = packed(nodes, log_weights, unit), np.array([unit, decay])
    inputs = [rule_transform.address, 1, len(nodes), address_of(table), address_of(constants), _octave(nodes)]
    return Call(np.array([inputs], dtype=np.int64), 2, (table, constants))


def _octave(nodes: Any) -> int:
    """The interval at which the nodes double exactly, or 0."""
    places = np.flatnonzero(nodes[1:] == 2 * nodes[:1]) + 1
    return next((n for n in places[:1].tolist() if nodes[0] and (nodes[n:] == 2 * nodes[:-n]).all()), 0)


class Atoms(Measure):
    """Equally likely values."""

    def __init__(self, samples: Any) -> None:
        super().__init__()
        self.samples = np.asarray(samples, dtype=float)
        self.values, self.counts = np.unique(self.samples, return_counts=True)
        self.shares = self.counts / len(self.samples)
        self.mean, self.cost = float(self.samples.mean()) or 1.0, 10 + 3.0 * min(len(self.values), 5 * _MANY_ATOMS)

    @cached_property
    def _condensed(self) -> list[tuple[float, Floats, Floats]]:
        """Of very many atoms: rules with far fewer, the longest first."""
        return list(condensed_rules(self.values, self.shares)) if len(self.values) >= _MANY_ATOMS else []

    @cached_property
    def call(self) -> Call:
        exact, rules = rule_call(*self._log_rule(FLOATS), self.mean), self._condensed[::-1]
        if not rules:
            return exact
        calls = [*(rule_call(nodes, np.log(weights + 0j), self.mean) for _, nodes, weights in rules), exact]
        reaches = np.array([*(reach for reach, _, _ in rules), math.inf])
        inputs = [coarsest_rule.address, 1, address_of(reaches), *(call.address for call in calls)]
        return Call(np.array([inputs], dtype=np.int64), exact.workspace, (reaches, calls))

    def _moment_rule(self, algebra: Any, rate: float, count: int) -> tuple[Value, Value]:
        if algebra is FLOATS and len(self.values) > 10 * _MANY_ATOMS:
            # One rule serves every rate, so that what cancels between them still does.
            for reach, nodes, weights in self._condensed:
                if len(nodes) < 10 * _MANY_ATOMS and 16 * abs(rate) < reach and count < 30:
                    return nodes, weights
        return self.rule(algebra)

    def _rule(self, algebra: Any) -> tuple[Value, Value]:
        if algebra is FLOATS:
            return self.values, self.shares
        weights = algebra.array(self.counts.tolist()) / len(self.samples)
        return algebra.array([algebra.number(value) for value in self.values.tolist()]), weights

    def _log_rule(self, algebra: Any) -> tuple[Value, Value]:
        return self.values, np.log(self.shares)

    def singularities(self, order: float) -> tuple[Any, Any, Any]:
        return self.values[self._heaviest], np.zeros(len(self._heaviest)), self.shares[self._heaviest]

    @cached_property
    def _heaviest(self) -> Integers:
        """Among very many atoms, only one at 0 and those that stand out are worth following."""
        many = len(self.values) > 10 * _MANY_ATOMS
        return np.flatnonzero((self.counts > (np.sort(self.counts)[-_MANY_ATOMS] if many else 0)) | (self.values == 0))

    def piece(self, start: float, stop: float) -> Pieces:
        return [(1, Atoms(np.clip(self.samples, start, stop) - start))]


class Stretch(Measure):
    """y = X − origin, where X has the density and lies between `start` and `stop`."""

    cost = 400.0

    def __init__(self, density: Density, origin: float = 0.0, stop: float = math.inf) -> None:
        super().__init__()
        self.density, self.origin, self.mean = density, origin, density.mean
        self.start = origin if origin > float(density.start) else density.start
        self.stop = min(stop, density.stop)
        self.whole = origin == 0 and stop >= density.stop
        self.offset = Computed(lambda algebra: algebra.number(self.start) - algebra.number(origin))
        width = Computed(lambda algebra: algebra.number(self.stop) - algebra.number(self.start))
        self.contour = Contour(density, self.start, width)
        self.endless = self.contour.endless
        self.decay = density.facts.decay if self.endless else math.inf
        self.limit = density.facts.limit if self.endless else math.inf

    def _log_rule(self, algebra: Any) -> tuple[Value, Value]:
        contour, cut = self.contour, 2.3 * algebra.digits + 5
        if algebra is FLOATS and self.endless and self.decay == math.inf:
            # Left of 0, exp(−xy) tilts such a density into a far and narrow peak, which needs a narrow path.
            contour = Contour(self.density, self.start, math.inf, narrowing=2.5)
        u, y, log_weights = contour.profile(contour.angle, algebra.digits)
        # Where x is small, a far node counts in proportion to its distance.
        matters = log_weights + np.clip(np.log(y / self.mean), 0, 70) > log_weights.max() - cut
        if algebra is FLOATS and contour.endless and self.decay > 0:  # left of 0, exp(−xy) makes up for the tail
            beyond = u > u[log_weights.argmax()]
            matters |= beyond & (y * self.decay < 1e5 if self.decay < math.inf else log_weights > -700)
        if algebra is FLOATS and contour.endless:
            steps, nodes, log_weights = contour.doubling_rule(u, matters)
        else:
            steps = contour.span(u, matters, contour.step(algebra.digits))
            nodes, log_weights = contour.rule(algebra, steps, contour.angle)
        if algebra is FLOATS:
            nodes, log_weights = self._tidied(steps, nodes, log_weights)
        return nodes + algebra.number(self.offset), log_weights

    def _tidied(self, steps: Any, nodes: Any, log_weights: Any) -> tuple[Any, Any]:
        usable = np.isfinite(log_weights)
        steps, nodes, log_weights = steps[usable], nodes[usable], log_weights[usable]
        if float(self.start) == 0 and (onset := self.density.facts.onset) < 1 and len(steps):
            # The weights below the first node form a geometric series, which is all but exact.
            log_weights[0] -= math.log(-math.expm1(-onset * (steps[1] - steps[0])))
            if self.whole and onset < 0.3:
                log_weights[0] = np.log(1 - np.exp(log_weights[1:]).sum() + 1e-300)
        crowded = steps > (math.inf if self.endless else 19.0)
        if np.exp(log_weights[crowded]).sum() != 0:  # nodes within 1e-8 of the end act as one
            weights = np.exp(log_weights[crowded])
            nodes = np.append(nodes[~crowded], (weights @ nodes[crowded] / weights.sum()).real)
            log_weights = np.append(log_weights[~crowded], np.log(weights.sum()))
        mass = np.exp(log_weights).sum()
        # The mass is real on any path. If it is not, the rule has not resolved the density.
        if not (abs(mass - 1) < 1e-6 if self.whole else abs(mass.imag) < 1e-10):
            raise NotExactError("this service time's density is too narrow or too wide to be integrated")
        if self.whole:
            log_weights -= np.log(mass)
        return nodes, log_weights

    def tilted_moments(self, field: Any, rate: Decimal, count: int) -> list[Decimal]:
        count = count if rate or count <= self.limit else math.ceil(self.limit)
        if rate > 0 and rate >= self.decay:
            return []
        if self.whole and not rate and (first := self.density.moment(field, 1)) is not None:
            return [Decimal(), first, *(self.density.moment(field, n) for n in range(2, count))][:count]
        moments = super().tilted_moments(field, rate, count)
        if not rate and self.limit < math.inf:
            # Beyond the last node a power tail is a geometric series.
            algebra = field.quadrature or FLOATS
            y, weight = (field.number(part[-1]) for part in self._moment_rule(algebra, 0.0, count))
            for n in range(1, count):
                moments[n] += (
                    weight
                    * y**n
                    / (field.exp((field.number(self.limit) - n) * Decimal(self.contour.step(algebra.digits))) - 1)
                )
        return moments

    def _reach(self, digits: int, rate: float, count: int) -> Any:
        """Steps along the real axis over all that matters to y^n·exp(rate·y)."""
        u, y, log_weights = self.contour.profile(0, digits)
        cut = 2.3 * digits + 5
        matters = log_weights > log_weights.max() - cut  # 1 − exp(rate·y) needs the mass that a rate below 0 damps
        log_weights = log_weights + rate * y
        highest = log_weights + (count - 1) * np.log(y)
        matters |= (log_weights > log_weights.max() - cut) | (highest > highest.max() - cut)
        if self.limit < math.inf:
            matters &= y < 10.0 ** (digits + 2) * max(self.mean, self.origin)
        return self.contour.span(u, matters, self.contour.step(digits))

    def _moment_rule(self, algebra: Any, rate: float, count: int) -> tuple[Value, Value]:
        nodes, log_weights = self.contour.rule(algebra, self._reach(algebra.digits, rate, count), 0)
        return nodes + algebra.number(self.offset), algebra.exp(log_weights)

    def panel_edges(self, digits: int, rate: float) -> Any:
        """Real points over all that matters to y·exp(rate·y), between any two of which the density is smooth."""
        steps = self._reach(digits, rate, 2)
        spacing = max(1, round(min(0.7, self.contour.angle) / self.contour.step(digits)))
        return self.contour.along(FLOATS, np.append(steps[::spacing], steps[-1]))[0] + float(self.start)

    def fine_rule(self, algebra: Any, rate: float) -> tuple[Value, Value]:
        edges = self.panel_edges(algebra.digits, rate)
        edges = edges[edges * rate < 700]
        edges = np.union1d(edges, np.arange(math.ceil(edges[0] * rate), edges[-1] * rate) / rate)
        ends = algebra.array(edges.tolist())
        if float(self.start) > 0:  # floats cannot resolve the edges that crowd towards an end away from 0
            ends[0] = algebra.number(self.start)
        if not self.endless:
            ends[-1] = algebra.number(self.stop)
        shares, weights = legendre(algebra)
        nodes = (ends[:-1, None] + np.outer(np.diff(ends), shares)).ravel()
        with np.errstate(all="ignore"):
            return nodes, np.outer(np.diff(ends), weights).ravel() * algebra.exp(self.density.log(algebra, nodes))

    def singularities(self, order: float) -> tuple[Any, Any, Any]:
        facts, start, terms = self.density.facts, float(self.start), []
        edges = [(start, 1.0, *((facts.onset, facts.step) if start == 0 else (1.0, 1.0)))]
        edges += [] if self.endless else [(self.stop, -1.0, 1.0, 1.0)]
        for edge, sign, onset, step in edges:
            if onset > order:
                continue
            # Watson's lemma, with the density's series at the edge from a polynomial fit just beyond it.
            reach = 0.1 * min(self.density.cv, 1) ** 2 * min(edge or math.inf, self.mean)
            z = (1 + np.cos(np.pi * np.arange(0.5, 10) / 10)) / 2
            y = reach * z ** (1 / step)
            with np.errstate(all="ignore"):
                heights = np.exp(self.density.log(FLOATS, edge + y + 0j)).real  # past its end it may turn negative
                series = np.polynomial.polynomial.polyfit(z, heights * y ** (1 - onset), 9)
            for n, coefficient in enumerate(series):
                if (power := onset + n * step) <= order:
                    terms.append(
                        (edge - self.origin, power, sign * coefficient * math.gamma(power) / reach ** (n * step))
                    )
        delays, powers, weights = np.array(terms).reshape(-1, 3).T
        return delays, powers, weights

    def piece(self, start: float, stop: float) -> Pieces:
        pieces: Pieces = []
        if max(start, float(self.start)) < min(stop, self.stop):
            pieces.append((1, Stretch(self.density, start, stop)))
        if stop < self.stop:
            pieces.append((Computed(Stretch(self.density, stop).mass), Atoms([stop - start])))
        return pieces
