"""A Lévy process with one-sided jumps: the queue that its local time feeds, and its first passage."""

import dataclasses
import math
from collections.abc import Callable
from decimal import Decimal
from functools import cache, partial
from typing import Any

import numpy as np

from accumq.algebras.base import Computed, exact
from accumq.errors import ModelError, UnstableError
from accumq.model import expressions
from accumq.model.fields import number, within
from accumq.model.processes import CompoundPoissonDriver, CustomDriver, Driver, as_driver
from accumq.model.queue import Model
from accumq.solution.disciplines.priority import Makers
from accumq.solution.distribution import Distribution, Floats
from accumq.solution.evaluators import Bound
from accumq.solution.inversion.nested import InnerRule, Nested, Spliced
from accumq.solution.inversion.transform import Traits
from accumq.solution.inverted import Inverted
from accumq.solution.laws.law import family
from accumq.solution.laws.services import driver_law
from accumq.solution.result import Solution

_GRID = 2.0 ** np.arange(-100.0, 100)


class _Exponent:
    """ψ on the real axis."""

    def __init__(self, driver: Driver) -> None:
        self.driver, self.law = driver, driver_law(driver)
        self.family = family([self.law])
        self.slope = (
            expressions.near_zero(driver.exponent, "exponent")[1] if isinstance(driver, CustomDriver) else self.law.mean
        )
        ratios = self(_GRID[70:]) / _GRID[70:]
        if not ratios[-1] > 0:
            raise ModelError(
                "the driver must not be monotone (a subordinator or its negative): its exponent never turns positive"
            )
        if not (np.diff(ratios) >= -1e-6 * abs(ratios[1:])).all():
            raise ModelError(
                "the driver's exponent must be convex on s > 0, as that of a process with one-sided jumps is"
            )
        #: The largest root of ψ.
        self.origin = self.crossing(lambda y: self(y)) if self.slope < 0 else 0.0

    def __call__(self, y: Floats) -> Floats:
        return np.asarray(self.family.call.run(y[None].astype(complex), 1, 1, range(1))[0, 0].real)

    @staticmethod
    def crossing(function: Callable[[Floats], Floats]) -> float:
        """Where a convex function last rises through 0."""
        grid = _GRID
        for _ in range(9):
            below = np.flatnonzero(function(grid[:-1]) <= 0)
            last = below[-1] if len(below) else 0
            grid = np.linspace(grid[last], grid[last + 1], 65)
        return float(grid[32])

    def inverse_drift(self) -> Any:
        """The limit of s/ψ(s): 0 unless the paths have bounded variation."""
        if isinstance(self.driver, CompoundPoissonDriver):
            return 1 / exact(self.driver.drift)
        if not isinstance(self.driver, CustomDriver):
            return 0.0
        from accumq.algebras.precise import PreciseAlgebra

        algebra = PreciseAlgebra(120)
        far = algebra.ctx.mpf(10) ** 100_000
        limit = far / self.family.evaluate(algebra, 1, far)
        return Computed(
            lambda other: (
                float(limit) if other.digits <= 16 else other.number(Decimal(str(limit)) if limit > 1e-200 else 0)
            )
        )

    def inputs(self, near: float) -> dict[str, Any]:
        """For the search for ψ's inverse. With bounded variation, these make it the equation of a busy period."""
        y = np.array([1.0, 2.0]) * max(self.origin, near)
        reach = (
            self.inverse_drift()
            if isinstance(self.driver, CompoundPoissonDriver)
            else float(y[0] / np.diff(self(y))[0])
        )
        return {"psi": self.family, "origin": self.origin, "reach": reach}


def _checked_rates(psi: _Exponent) -> tuple[float, float, Any]:
    """The rate of local time, θ*, and the drift of the inverse local time."""
    positive = psi.driver.spectrum == "positive"
    if not (psi.slope > 0 if positive else psi.slope < 0):
        mean = -psi.slope if positive else psi.slope
        raise UnstableError(
            f"the driver must drift down, E Y(1) < 0, for its reflection to be stationary; here E Y(1) = {mean + 0.0:g}"
        )
    rate = psi.slope if positive else psi.origin
    if rate >= 1 - 1e-12:
        raise UnstableError(f"the rate of local time must be below 1, the rate of service; here it is {rate:.6g}", rate)
    if not positive:
        return rate, float(psi(np.ones(1))[0]), 0.0
    drift = psi.inverse_drift()
    if float(drift) >= 1:
        raise ModelError(
            "a spectrally positive driver of bounded variation must have a drift below -1, or no backlog ever forms; "
            f"here it is {-1 / float(drift):g}"
        )
    return rate, psi.crossing(lambda y: psi(y) - y), drift


class _Period(Inverted):
    """It has no atom at 0, though its transform may near its limit too slowly to show that."""

    def __init__(self, bound: Bound, traits: Traits) -> None:
        super().__init__(Inverted.of(bound, "period", traits)._tails)
        vars(self._transform)["_far_out"] = np.ones((1, 2))


def solve_local_time(model: Model) -> Solution:
    assert model.driver is not None  # the discipline requires it
    with within("driver"):
        psi = _Exponent(model.driver)
        rate, theta, drift = _checked_rates(psi)
    inverse = Bound(("inverse_local_time", model.driver.spectrum), psi.inputs(1e-3 * theta), slopes=True, passes=10)
    inputs = {"Psi": inverse, "guess": theta, "drift": drift}
    condition = 30 / (rate * (1 - rate) * (1 - float(drift)))
    traits = Traits(1 / theta, condition, psi.law.texture, removable=True)
    typical = cache(lambda period: Bound(("typical_period", period), inputs, slopes=True, passes=10))
    makers: Makers = {
        "local_time_rate": lambda: rate,
        "backlog": lambda: Inverted.of(
            Bound(("backlog",), inputs, passes=3), "backlog", dataclasses.replace(traits, removable=False)
        ),
    }
    for period in ("idle", "busy"):
        makers[f"{period}_period"] = partial(
            lambda p: _Period(Bound(("straddling_period",), {"K": typical(p)}), traits), period
        )
        makers[f"typical_{period}_period"] = partial(lambda p: _Period(typical(p), traits), period)
    return Solution(model, "exact", rate, [], makers)


class _Passage(Inverted):
    """With no drift the passage is certain, but has no mean."""

    endless_mean = False

    def _moments(self, count: int) -> list[tuple[Decimal, float]]:
        return [] if self.endless_mean else super()._moments(count)


def first_passage(driver: Driver | dict[str, Any], level: float, until: float = math.inf) -> Distribution:
    """The time for level + Y(t) to reach 0, where Y is spectrally positive (Sarhangian and Balcioglu, 2013).

    From the time `until` on, the input stops and what is left drains at unit rate.
    """
    driver, level = as_driver(driver), number(level, "level", positive=True)
    until = number(until, "until", positive=True, most=math.inf)
    if driver.spectrum != "positive":
        raise ModelError(
            'first passage is for a process without downward jumps; use a driver with spectrum = "positive"'
        )
    psi = _Exponent(driver)
    if psi.slope < 0 and until == math.inf:
        raise UnstableError(
            f"the process drifts up, and reaches 0 only with probability {math.exp(-level * psi.origin):.6g}; give a finite until"
        )
    scale = 1 / float(psi(np.array([psi.origin + 1 / level]))[0])
    # With bounded variation, the paths with no jump make an atom.
    texture = dataclasses.replace(psi.law.texture, kinked=True) if float(psi.inverse_drift()) else psi.law.texture
    traits = Traits(scale, 100.0, texture)
    free = Bound(("first_passage",), psi.inputs(1 / level) | {"level": level}, passes=10)
    before = _Passage(Inverted.of(free, "passage", traits)._tails)
    before.endless_mean = psi.slope <= 0
    if until == math.inf:
        return before
    rule = InnerRule(before, until, power=0)

    def stopped(result: str, inputs: dict[str, Any]) -> Inverted:
        bound = Bound(("stopped_passage",), inputs | {"psi": psi.family, "tau": free, "level": level, "u": until})
        bound.cost += 6 * inputs["M"].as_float
        return Inverted.of(bound, result, Traits(level, 1000.0, texture))

    return Spliced(before, until, Nested(rule, partial(stopped, "beyond")), Nested(rule, partial(stopped, "passage")))
