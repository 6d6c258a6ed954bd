"""A Lévy process with one-sided jumps: its exponent, the roots of that, and the rate of its local time."""

import math
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np

from accumq._arrays import Floats
from accumq.algebras.base import FLOATS, Computed, exact
from accumq.errors import ModelError, UnstableError
from accumq.model import expressions
from accumq.model.processes import CompoundPoissonDriver, CustomDriver, Driver
from accumq.transforms.law import Roughness, family
from accumq.transforms.processes import driver_law

_GRID = 2.0 ** np.arange(-100.0, 100)


class DriverExponent:
    """The exponent ψ of a driver, as a `family` and on the real axis."""

    def __init__(self, driver: Driver) -> None:
        self.driver, self.spectrum, self.law = driver, driver.spectrum, driver_law(driver)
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
        return np.asarray(self.family.on_real_axis(y)[0].real)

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
        if not self.law.roughness.formulas:
            return self.driver.service.outline.decay if isinstance(self.driver, CompoundPoissonDriver) else math.inf
        rates, low = 2.0 ** np.arange(-60, 60, 0.25), 0.0
        for _ in range(9):
            values = self.family.on_real_axis(-rates)[0] / rates
            with np.errstate(invalid="ignore"):
                rising = np.diff(values.real, prepend=-np.inf) >= -1e-9 * abs(values)
                sound = int(np.logical_and.accumulate(rising & (abs(values.imag) <= 1e-14 * abs(values))).sum())
            if sound == len(rates) or (sound and values[sound - 1].real > 1e200):
                return math.inf
            if not sound:
                break
            low, rates = rates[sound - 1], np.linspace(rates[sound - 1], rates[sound], 64)
        return float(low)

    def search_inputs(self, near: float) -> dict[str, Any]:
        """For the search for ψ's inverse. With bounded variation, these make it the equation of a busy period."""
        y = np.array([1.0, 2.0]) * max(self.origin, near)
        reach = (
            self.inverse_drift()
            if isinstance(self.driver, CompoundPoissonDriver)
            else float(y[0] / np.diff(self(y))[0])
        )
        return {"psi": self.family, "origin": self.origin, "reach": reach}

    def local_time(self) -> tuple[float, float, Any]:
        """The rate of local time, θ*, and the drift of the inverse local time."""
        positive = self.spectrum == "positive"
        if not (self.slope > 0 if positive else self.slope < 0):
            mean = -self.slope if positive else self.slope
            raise UnstableError(
                f"the driver must drift down, E Y(1) < 0, for its reflection to be stationary; "
                f"here E Y(1) = {mean + 0.0:g}"
            )
        rate = self.slope if positive else self.origin
        if rate >= 1 - 1e-12:
            raise UnstableError(
                f"the rate of local time must be below 1, the rate of service; here it is {rate:.6g}", rate
            )
        if not positive:
            return rate, float(self(np.ones(1))[0]), 0.0
        drift = self.inverse_drift()
        if float(drift) >= 1:
            raise ModelError(
                "a spectrally positive driver of bounded variation must have a drift below -1, "
                "or no backlog ever forms; "
                f"here it is {-1 / float(drift):g}"
            )
        return rate, self.crossing(lambda y: self(y) - y), drift
