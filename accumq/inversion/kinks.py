"""The atoms and kinks near a band of times, as a function whose transform is known exactly.

On a kink the error of a Fourier series falls only as 1/N. What is left after subtracting this is smooth there.
"""

import math
from dataclasses import dataclass

import numpy as np

from accumq._arrays import Complexes, Floats
from accumq.inversion.transform import Transform
from accumq.transforms.measures import rule_call

_MOST_TERMS = 1500
#: A time this near an atom counts as on it, so that 0.1 + 0.2 is at 0.3.
SAME_TIME = 1e-14


@dataclass(frozen=True)
class Kinks:
    """Σ weight·(t − delay)^(power − 1)/Γ(power) over the delays up to t; a power of 0 is a spike."""

    delays: Floats
    powers: Floats
    weights: Floats

    @classmethod
    def near(cls, transform: Transform, row: int, top: float, *, density: bool) -> "Kinks | None":
        """Those of the tail, or of the density, around the times from top/2 to top."""
        attempts = ((2.0 + density, False), (1.0 + density, False), (1.0 + density, True), (0.0, True))
        found = (transform.expansion(row, 1.1 * top, order, coarse) for order, coarse in attempts)
        expansion = next((expansion for expansion in found if expansion is not None), None)
        if expansion is None:
            return None
        expansion = expansion.part((expansion.delays > 0.45 * top) & (expansion.powers > -1e-9)).largest(_MOST_TERMS)
        if not len(expansion):
            return None
        powers = np.round(expansion.powers, 9) + (not density)
        return cls(expansion.delays, powers, -expansion.weights if density else expansion.weights)

    @property
    def cost(self) -> float:
        return 3.0 * len(self.delays) + 60 * len(np.unique(self.powers))

    def transform(self, s: Complexes) -> Complexes:
        total = np.zeros(len(s), dtype=complex)
        for power in np.unique(self.powers):
            delays, weights = self.delays[self.powers == power], self.weights[self.powers == power]
            call = rule_call(delays, np.log(weights.astype(complex)), delays[0])
            total += (weights.sum() - call.run(s[None], 1, 1, range(1), 3.0 * len(delays))[0, 0]) * s**-power
        return total

    def size(self, s: Complexes) -> Floats:
        """The size of the terms of the transform, for its rounding error."""
        return sum(
            (abs(self.weights[self.powers == p]).sum() * abs(s) ** -p for p in np.unique(self.powers)), np.zeros(len(s))
        )

    def at(self, times: Floats) -> Floats:
        total = np.zeros(len(times))
        for delay, power, weight in zip(self.delays, self.powers, self.weights, strict=True):
            if power > 0:
                reached = times >= delay * (1 - SAME_TIME)
                with np.errstate(divide="ignore"):
                    total[reached] += weight / math.gamma(power) * np.maximum(times[reached] - delay, 0) ** (power - 1)
        return total
