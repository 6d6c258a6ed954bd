"""A Lévy process with one-sided jumps: the queue that its local time feeds, and its first passage."""

import dataclasses
import math
from collections.abc import Callable
from decimal import Decimal
from functools import partial
from typing import Any

import numpy as np

from accumq._arrays import Complexes, Floats
from accumq._lazy import cached_property
from accumq.algebras.base import FLOATS, Computed, exact
from accumq.disciplines.priority import Makers
from accumq.distributions.distribution import Distribution
from accumq.distributions.inverted import Inverted, ServiceTime
from accumq.distributions.nested import InnerRule, Nested, Spliced
from accumq.distributions.result import Solution
from accumq.errors import ModelError, NotExactError, UnstableError
from accumq.inversion.tails import Tails
from accumq.inversion.transform import Traits, Transform
from accumq.model import expressions
from accumq.model.fields import number, within
from accumq.model.processes import CompoundPoissonDriver, CustomDriver, Driver, as_driver
from accumq.model.queue import Model
from accumq.transforms.evaluators import Bound
from accumq.transforms.law import Roughness, family
from accumq.transforms.processes import driver_law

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
        digits = Decimal(str(limit)) if limit > 1e-200 else Decimal()
        return Computed(lambda other: float(digits) if other is FLOATS else other.number(digits))

    def roughness(self) -> Roughness:
        """Jumps of nearly one size take nearly one time to drain, and that time spaces the ripples."""
        if isinstance(self.driver, CompoundPoissonDriver):
            return self.law.roughness.scaled([1 / self.driver.drift])
        return self.law.roughness

    def jump_decay(self) -> float:
        """The rate beyond which the jumps have no exponential moment: where ψ stops being convex left of 0."""
        if isinstance(self.driver, CompoundPoissonDriver):
            return ServiceTime(self.driver.service).decay_rate
        if not isinstance(self.driver, CustomDriver):
            return math.inf
        rates, low = 2.0 ** np.arange(-60, 60, 0.25), 0.0
        for _ in range(9):
            values = self.family.call.run(-rates[None].astype(complex), 1, 1, range(1))[0, 0] / rates
            with np.errstate(invalid="ignore"):
                rising = np.diff(values.real, prepend=-np.inf) >= -1e-9 * abs(values)
                sound = int(np.logical_and.accumulate(rising & (abs(values.imag) <= 1e-14 * abs(values))).sum())
            if sound == len(rates) or (sound and values[sound - 1].real > 1e200):
                return math.inf
            if not sound:
                break
            low, rates = rates[sound - 1], np.linspace(rates[sound - 1], rates[sound], 64)
        return float(low)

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

    def __init__(self, bound: Bound, traits: Traits, typical: "_Period | None" = None) -> None:
        super().__init__(Inverted.of(bound, "period", traits)._tails)
        self._typical = typical

    def straddling(self) -> "_Period":
        return _Period(Bound(("straddling_period",), {"K": self._transform.bound}), self._tails.traits, self)

    @cached_property
    def decay_rate(self) -> float:
        """Picking by length does not change it, and the typical period's transform has more digits near 0."""
        return self._typical.decay_rate if self._typical else self._transform.decay_rate(1)


def solve_local_time(model: Model) -> Solution:
    assert model.driver is not None  # the discipline requires it
    with within("driver"):
        psi = _Exponent(model.driver)
        rate, theta, drift = _checked_rates(psi)
    inverse = Bound(("inverse_local_time", model.driver.spectrum), psi.inputs(1e-3 * theta), passes=10)
    inputs = {"Psi": inverse, "guess": theta, "drift": drift}
    condition = 30 / (rate * (1 - rate) * (1 - float(drift)))
    backlog = Bound(("backlog",), inputs, passes=3)
    makers: Makers = {
        "local_time_rate": lambda: rate,
        "backlog": lambda: Inverted.of(backlog, "backlog", Traits(1 / theta, condition)),
    }
    for name in ("idle", "busy"):
        # Each period has a time scale of its own, which is far from the other's if the rate is near 0 or 1.
        mean = (1 if name == "busy" else (1 - rate) / rate) / (theta * (1 - float(drift)))
        traits = Traits(mean, condition, psi.roughness(), removable=True, positive=1.0)
        typical = partial(_Period, Bound(("typical_period", name), inputs, passes=10), traits)
        makers[f"{name}_period"] = partial(lambda make: make().straddling(), typical)
        makers[f"typical_{name}_period"] = typical
    return Solution(model, "exact", rate, [], makers)


class _Passage(Inverted):
    """With no drift the passage is certain, but has no mean."""

    endless_mean = False

    def _moments(self, count: int) -> list[tuple[Decimal, float]]:
        return [] if self.endless_mean else super()._moments(count)


class _Stopped(Spliced):
    """The passage of a process whose input stops at the time `until`."""

    def __init__(self, psi: _Exponent, free: _Passage, level: float, until: float) -> None:
        self._psi, rule = psi, InnerRule(free, until, power=0)
        inputs = {"psi": psi.family, "tau": free._transform.bound, "level": level, "u": until}
        # Far tails would need the transform left of 0, where the inner inversion misses a pole.
        traits = Traits(level, 1000.0, free._tails.traits.roughness, monotone=False)
        bound = rule.binder("stopped_passage", inputs)
        after, whole = (Nested(rule, bound, result, traits, psi.jump_decay) for result in ("beyond", "passage"))
        super().__init__(free, until, after, whole)

    def _late(self, t: Any, density: bool) -> Any:
        """The density jumps at the joint, and is continuous from the right."""
        return t >= self._joint if density else t > self._joint

    def _lst(self, s: Complexes) -> Complexes:
        values, left = super()._lst(s), s.real < 0
        if left.any() and (np.isnan(values[left]).any() or (self._joint * self._psi(s[left].real) > 0.5).any()):
            raise NotExactError("with a finite until, the transform is not available this far left of Re s = 0")
        return values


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
            f"the process drifts up, and reaches 0 only with probability {math.exp(-level * psi.origin):.6g}; "
            "give a finite until"
        )
    # With bounded variation, the paths with no jump are the fastest, and make an atom.
    fastest, roughness = level * float(psi.inverse_drift()), psi.roughness()
    roughness = dataclasses.replace(roughness, kinked=True) if fastest else roughness
    if until <= fastest * (1 + 1e-15):
        bound = Bound(("early_stop",), {"psi": psi.family, "level": level, "u": until})
        traits = Traits(level, 100.0, dataclasses.replace(psi.law.roughness, kinked=True))
        early = _Passage(
            Tails(Transform(bound, "passage", traits)),
            least=until + level * max(0, 1 - until / fastest),
            decay=psi.jump_decay,
        )
        return early
    traits = Traits(1 / float(psi(np.array([psi.origin + 1 / level]))[0]), 100.0, roughness)
    bound = Bound(("first_passage",), psi.inputs(1 / level) | {"level": level}, passes=10)
    free = _Passage(Tails(Transform(bound, "passage", traits)), least=fastest)
    free.endless_mean = psi.slope <= 0
    return free if until == math.inf else _Stopped(psi, free, level, until)
