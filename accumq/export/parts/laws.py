"""Distributions as the formulas see them."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from accumq.export.parts.arithmetic import Complexes, Function
from accumq.export.parts.measures import Rule, condensed


class Law:
    """A time X, called as K(x) = 1 − E exp(−xX). The other attributes tell the inversion what to expect."""

    def __init__(self, transform: Function, mean: float, cv: float = 1.0, *, kinked: bool = False) -> None:
        self.transform, self.mean = transform, mean
        #: It has atoms or kinks away from 0.
        self.kinked = kinked
        #: (spacing, cv): sums of narrow times bunch up at multiples of the spacing, until the cv blurs them.
        self.ripples = {(mean, cv)} if cv < 0.35 else set()
        #: Roughly the nanoseconds for one point.
        self.cost = 100.0
        #: The formula is a user's own, so its rounding error has to be measured.
        self.unvetted = False

    def __call__(self, x: Any) -> Any:
        return self.transform(x)

    def like(self, laws: Sequence["Law"], factor: float = 1.0) -> "Law":
        """Take on what is hard about these laws, with their times multiplied by `factor`."""
        self.kinked |= any(law.kinked for law in laws)
        self.unvetted |= any(law.unvetted for law in laws)
        self.ripples |= {(spacing * factor, cv) for law in laws for spacing, cv in law.ripples if factor}
        self.cost = sum(law.cost for law in laws)
        return self

    def measures(self) -> list[tuple[float, Any]]:
        """The same distribution as weighted atoms and densities."""
        if self.mean:
            raise ValueError("this discipline needs the density of each service time, and one has only a transform")
        return []

    def piece(self, start: float, stop: float) -> "Law":
        """The time that a service spends between the ages `start` and `stop`."""
        if start >= stop or not self.mean:
            return nothing()
        if start == 0 and stop == math.inf:
            return self
        parts = [(share, measure.between(start, stop)) for share, measure in self.measures()]
        rule = Rule(np.concatenate([r.nodes for _, r in parts]), np.concatenate([s * r.weights for s, r in parts]))
        # The far end of a heavy tail is beyond any rule, but the whole mean is known.
        mean = (rule.nodes @ rule.weights).real if stop < math.inf else self.mean - self.piece(0, start).mean
        law = Law(rule, mean, kinked=True).like([self])
        law.cost = 20.0 * len(rule.nodes)
        return law

    def restart_rule(self, rate: float) -> Rule:
        """Few real nodes, for integrands that grow like exp(rate·y) and have poles 1/(2·rate) away."""
        parts = [(share, measure.on_axis(rate)) for share, measure in self.measures()]
        nodes, weights = np.concatenate([r.nodes for _, r in parts]), np.concatenate([s * r.weights for s, r in parts])
        if nodes.max() * rate > 500:
            raise ValueError("a service is restarted so often that its mean gross time is out of reach of floats")
        panels = np.where(weights > 0, np.floor(nodes * rate), -1)
        rules = [condensed(nodes[panels == n], weights[panels == n], 23) for n in np.unique(panels[panels >= 0])]
        return Rule(*map(np.concatenate, zip(*rules, strict=True)))


def nothing() -> Law:
    return Law(lambda x: 0 * x, 0.0)


def mixture(parts: Iterable[tuple[float, Law]]) -> Law:
    """Σ weight·law. The weights need not be probabilities."""
    terms = [(weight, law) for weight, law in parts if weight]
    mean = sum(weight * law.mean for weight, law in terms)
    return Law(lambda x: sum((weight * law(x) for weight, law in terms), 0 * x), mean).like([law for _, law in terms])


def scaled(law: Law, factor: float) -> Law:
    return Law(lambda x: law(factor * x), factor * law.mean).like([law], factor) if factor else nothing()


class Family:
    """Laws by row, counted from 1: K(j, x) and K.mean(j). Row j is restarted at the rate `restarts[j − 1]`."""

    def __init__(self, laws: Sequence[Law], restarts: Sequence[float] = ()) -> None:
        self.laws, self.restarts = laws, restarts
        self.rules: dict[int, Any] = {}

    def __call__(self, row: int, x: Any) -> Any:
        return self.laws[row - 1](x)

    def mean(self, row: int) -> float:
        return self.laws[row - 1].mean

    def expect(self, row: int, function: Callable[[Any], Any]) -> Any:
        """E function(X)."""
        if not self.laws[row - 1].mean:
            return function(0.0)
        if row not in self.rules:
            self.rules[row] = self.laws[row - 1].restart_rule(self.restarts[row - 1])
        return self.rules[row].weights @ function(self.rules[row].nodes[:, None])

    def quotient(self, row: int, a: Complexes, b: Complexes) -> Any:
        """(K(a) − K(b)) / (a − b); between near points, by Cauchy's integral around them."""
        law = self.laws[row - 1]
        values, radius = (law(a) - law(b)) / (a - b), np.maximum(a.real / 4, 1e-4 * abs(a))
        if (near := abs(a - b) < radius / 10).any():
            offsets = np.outer(np.exp(2j * np.pi * np.arange(32) / 32), radius[near])
            values[near] = (law(a[near] + offsets) / (offsets + (a - b)[near])).mean(axis=0)
        return values
