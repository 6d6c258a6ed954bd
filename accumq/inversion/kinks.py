"""The atoms and kinks near a band of times, as a function whose transform is known exactly.

On a kink the error of a Fourier series falls only as 1/N. What is left after subtracting this is smooth there.
"""

import math
from dataclasses import dataclass

import numpy as np

from accumq._arrays import Complexes, Floats
from accumq._lazy import cached_property
from accumq.inversion.transform import Transform
from accumq.transforms.measures import rule_call

_MOST_TERMS = 1500
#: The kinks of a band are those up to this many times its top.
HORIZON = 1.1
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
        found = (transform.expansion(row, HORIZON * top, order, coarse) for order, coarse in attempts)
        expansion = next((expansion for expansion in found if expansion is not None), None)
        if expansion is None:
            return None
        expansion = expansion.part((expansion.delays > 0.45 * top) & (expansion.powers > -1e-9)).largest(_MOST_TERMS)
        if not len(expansion):
            return None
        powers = np.round(expansion.powers, 9) + (not density)
        return cls(expansion.delays, powers, -expansion.weights if density else expansion.weights)

    @cached_property
    def _by_power(self) -> list[tuple[float, Floats, Floats]]:
        """Each power with its delays and weights."""
        chosen = {power: self.powers == power for power in np.unique(self.powers).tolist()}
        return [(power, self.delays[mask], self.weights[mask]) for power, mask in chosen.items()]

    @property
    def cost(self) -> float:
        return 3.0 * len(self.delays) + 60 * len(self._by_power)

    def transform(self, s: Complexes) -> Complexes:
        total = np.zeros(len(s), dtype=complex)
        for power, delays, weights in self._by_power:
            call = rule_call(delays, np.log(weights.astype(complex)), delays[0])
            whole = int(power) if power.is_integer() else power  # which NumPy raises to far sooner
            total += (weights.sum() - call.run(s[None], 1, 1, range(1), 3.0 * len(delays))[0, 0]) * (1 / s) ** whole
        return total

    def size(self, s: Complexes) -> Floats:
        """The size of the terms of the transform, for its rounding error."""
        moduli = abs(s)
        return sum((abs(weights).sum() * moduli**-power for power, _, weights in self._by_power), np.zeros(len(s)))

    def at(self, times: Floats) -> Floats:
        total = np.zeros(len(times))
        for power, delays, weights in self._by_power:
            for start in range(0, len(times) if power > 0 else 0, 256):
                t = times[start : start + 256, None]
                with np.errstate(divide="ignore"):
                    shapes = np.where(t >= delays * (1 - SAME_TIME), np.maximum(t - delays, 0) ** (power - 1), 0)
                total[start : start + 256] += (shapes * weights).sum(axis=1) / math.gamma(power)
        return total
