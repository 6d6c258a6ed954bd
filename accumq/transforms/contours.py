"""The trapezoid rule for a density, along a path that leaves the real axis.

On the real axis exp(−xy) oscillates too fast to follow. The path y = exp(u − i·angle), u real, makes it decay
instead, for every x in the upper right quadrant; between two ends the path is the like arc. The integrand is
analytic in a strip around the path, so equal steps in u converge geometrically.
"""

import math
from typing import Any

import numpy as np

from accumq._lazy import cached_property
from accumq.algebras.base import FLOATS, Value
from accumq.transforms.densities import Density

_WIDEST_ANGLE = math.pi / 5


class Contour:
    """The path from `start` to `start` + `width`, which may be endless. y is measured from the start."""

    def __init__(self, density: Density, start: Any, width: Any, narrowing: float = 1.0) -> None:
        self.density, self.start, self.width, self.narrowing = density, start, width, narrowing
        self.endless = math.isinf(float(width))
        self._surveys: dict[int, Any] = {}

    def along(self, algebra: Any, v: Value, growth: Value = None) -> tuple[Value, Value]:
        """y, and the logarithm of density(start + y)·dy/du, at v = u − i·angle. `growth` is exp(v)."""
        with np.errstate(all="ignore"):
            unit = algebra.number(self.density.mean if self.endless else self.width)
            growth = algebra.exp(v) if growth is None else growth
            y = growth * unit if self.endless else growth / (1 + growth) * unit
            stretching = v + algebra.log(unit) - (0 if self.endless else 2 * algebra.log1p(growth))
            return y, self.density.log(algebra, y + algebra.number(self.start)) + stretching

    def _survey(self, digits: int) -> Any:
        """Values of u that cover the whole path coarsely, and a narrow peak finely."""
        reach = min(7.0 * digits, 650.0)
        near_mean = self.density.mean * np.exp(min(self.density.cv, 0.5) * np.arange(-40, 40, 0.5)) - float(self.start)
        y = near_mean[(near_mean > 0) & (near_mean < float(self.width))]
        peak = np.log(y / (self.density.mean if self.endless else float(self.width) - y))
        return np.union1d(np.arange(-reach, reach, 0.5), peak)

    def profile(self, angle: float, digits: int) -> tuple[Any, Any, Any]:
        """u, |y| and the logarithm of the integrand's modulus, over the survey."""
        u = self._surveys.get(digits)
        u = self._surveys.setdefault(digits, self._survey(digits)) if u is None else u
        y, log_weights = self.along(FLOATS, u - 1j * angle if angle else u)
        return u, abs(y), np.fmin(np.fmax(log_weights.real, -1e300), 1e300)

    @cached_property
    def angle(self) -> float:
        """As wide as the density allows: up to twice the angle it may grow only a few times.

        The search works outwards, because a density such as Weibull's looks tame again after a full turn.
        """
        u, _, log_weights = self.profile(0, 16)
        ceiling = max(log_weights.max(), -100.0) + 3

        def tame(angle: float) -> bool:
            return not np.fmax.reduce(self.along(FLOATS, u - 2j * angle)[1].real) > ceiling

        first, widest = 0.2 * min(self.density.cv, 1), _WIDEST_ANGLE
        angle = first
        for factor in (1.25**4, 1.25**2, 1.25):
            while angle < widest == _WIDEST_ANGLE or factor * angle < widest:
                if tame(wider := min(factor * angle, widest)):
                    angle = wider
                else:
                    widest = 0.99 * wider
        while 1e-6 < angle <= first and not tame(angle):
            angle /= 1.3
        return angle / self.narrowing

    def step(self, digits: int) -> float:
        """A power of two times a small whole number, so that its multiples are exact."""
        mantissa, exponent = math.frexp(2 * math.pi * self.angle / (2.3 * digits + 4))
        return math.ldexp(math.floor(32 * mantissa), exponent - 5)

    @staticmethod
    def span(u: Any, matters: Any, step: float) -> Any:
        """Equal steps over all the survey points that matter, and their neighbours."""
        inside = np.flatnonzero(matters)
        if not len(inside):
            return np.zeros(0)
        low, high = u[max(inside[0] - 1, 0)], u[min(inside[-1] + 1, len(u) - 1)]
        return step * np.arange(math.floor(low / step), math.ceil(high / step) + 1)

    def rule(self, algebra: Any, u: Any, angle: float) -> tuple[Value, Value]:
        """The nodes y and the logarithms of their weights."""
        y, log_weights = self.along(algebra, algebra.array(u - 1j * angle if angle else u))
        return y, log_weights + algebra.log(algebra.array([self.step(algebra.digits)]))[0]

    def doubling_rule(self, u: Any, matters: Any) -> tuple[Any, Any, Any]:
        """The steps, nodes and log weights in floats of an endless path, on which every so many nodes y doubles."""
        octave = math.ceil(math.log(2) / self.step(FLOATS.digits))
        steps = self.span(u, matters, step := math.log(2) / octave)
        twos, rest = np.divmod(np.rint(steps / step), octave)
        y, log_weights = self.along(FLOATS, steps - 1j * self.angle, np.exp(rest * step - 1j * self.angle) * 2.0**twos)
        return steps, y, log_weights + math.log(step)
