"""One result of a derivation, for the classes that one pass of it serves, and what is known about it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from decimal import Decimal
from typing import TYPE_CHECKING, Any

import numpy as np

from accumq._arrays import Complexes, Floats
from accumq._lazy import cached_property
from accumq.algebras.base import Algebra, Value
from accumq.kernels.calling import Call
from accumq.transforms.evaluators import Bound
from accumq.transforms.law import Roughness

if TYPE_CHECKING:
    from accumq.inversion.expansions import Expansion

#: The rounding error of a well-conditioned kernel, as a share of the size of its terms.
ROUNDING = 6e-16
#: With more rows than this, the kernel takes most of the time.
MANY_ROWS = 15


@dataclass(frozen=True)
class Traits:
    """What the inversion should know beforehand. Times are in the units of the transform's argument."""

    #: A typical short time, such as a mean service time.
    scale: float
    #: How many times the rounding error grows as s nears 0, which in a queue is about 1/(1 − load).
    condition: float = 1.0
    roughness: Roughness = field(default_factory=Roughness)
    #: The size of the terms that cancel in the transform.
    size: float = 1.0
    #: The least factor by which the derivation scales s on the way.
    least_ratio: float = 1.0
    #: The formula is 0/0 at some s > 0.
    removable: bool = False
    #: False for a function that is no tail, such as the difference of two.
    monotone: bool = True
    #: A user wrote the derivation itself, so its rounding error has to be measured on each line.
    own: bool = False
    #: P(X > 0), where that is known and the transform would not show it.
    positive: float | None = None

    def rounding(self, top: float) -> float:
        """The rounding error on the lines for times up to `top`, as a share of the size of the terms."""
        if not self.roughness.formulas:
            return ROUNDING
        return max([ROUNDING, *(formula.rounding(self.least_ratio / top) for formula in self.roughness.formulas)])


class Transform:
    """Rows `first` to `last` of a result. Row k is 1 − E exp(−sX_k), here called K."""

    def __init__(self, bound: Bound, result: str, traits: Traits, first: int = 1, last: int | None = None) -> None:
        self.bound, self.result, self.traits = bound, result, traits
        self.first, self.last = first, last or first
        self.rows = self.last - first + 1
        self._expansions: dict[tuple[float, float, bool], dict[int, Expansion] | None] = {}
        #: The longest horizon of an expansion so far, and the pairs of terms that it took.
        self._dearest = 0.0, 0
        #: Those that lack no term, after their horizons and orders. They serve shorter horizons too.
        self._complete: list[tuple[float, float, dict[int, Expansion]]] = []
        #: The horizons and orders at which a fine expansion failed. A longer one would only fail again, slowly.
        self._out_of_reach: list[tuple[float, float]] = []

    def values(self, s: Complexes) -> Complexes:
        """K by the compiled kernel, with a row for each class."""
        call, place = self._call
        rows = range(place * self.rows, (place + 1) * self.rows)
        values: Complexes = call.run(s[None], self.first, self.last, rows, self.bound.cost)[0]
        return values

    @cached_property
    def _call(self) -> tuple[Call, int]:
        return self.bound.call_for(self.result)

    def from_row(self, row: int) -> "Transform":
        """A transform that has this row and the later ones, and may be cheaper for lacking the others."""
        return self

    def in_algebra(self, algebra: Algebra, s: Value) -> dict[int, Value]:
        return self.bound.results(algebra, s, self.first, self.last)[self.result]

    def moments(self, row: int, count: int) -> list[Decimal]:
        return self.bound.moments(self.result, row, self.first, self.last, count)

    def expansion(self, row: int, horizon: float, order: float, coarse: bool = False) -> "Expansion | None":
        """K for large s, with the delays up to `horizon`; None if it has no such expansion within reach."""
        from accumq.inversion.expansions import ExpansionAlgebra

        for reach, powers, rows in self._complete if horizon else ():
            if reach >= horizon and powers >= order:
                return rows[row].part((rows[row].delays <= horizon) & (rows[row].powers <= order + 1e-9))
        if (horizon, order, coarse) not in self._expansions:
            if not coarse and any(horizon >= h and order >= o for h, o in self._out_of_reach):
                return None
            algebra = ExpansionAlgebra(horizon, order, 1000 / (horizon or self.traits.scale), coarse=coarse)
            try:
                with np.errstate(all="ignore"):
                    found = {k: algebra.lifted(v) for k, v in self.in_algebra(algebra, algebra.variable()).items()}
                self._complete += [(horizon, order, found)] * algebra.is_complete
            except (ArithmeticError, ValueError):
                found = None
                self._out_of_reach += [] if coarse else [(horizon, order)]
            self._expansions[horizon, order, coarse] = found
            self._dearest = max(self._dearest, (horizon if found else math.inf, algebra.spent))
        found = self._expansions[horizon, order, coarse]
        return None if found is None else found[row]

    def cost_of_expansion(self, horizon: float) -> float:
        """Roughly, in nanoseconds; 0 if nothing is known against it."""
        reach, pairs = self._dearest
        return 20.0 * pairs if horizon > reach else 0.0

    @cached_property
    def far_out(self) -> Floats:
        """K at two arguments that are as good as infinite, for each row."""
        return self.values(np.array([1e40, 1e60], dtype=complex) / (self.traits.scale * self.traits.least_ratio)).real

    def at_infinity(self, row: int) -> float:
        """P(X > 0)."""
        if self.traits.positive is not None:
            return self.traits.positive
        near, far = self.far_out[row - self.first]
        if abs(near - far) <= 1e-15:
            return float(far)
        if (expansion := self.expansion(row, 0.0, 1.0)) is not None:
            return float(expansion.weights[abs(expansion.powers) < 1e-9].sum())
        return float(beyond_floats(self, row)[-1])

    def density_at_zero(self, row: int) -> float:
        """The limit of s·(K(∞) − K(s))."""
        if (expansion := self.expansion(row, 0.0, 1.0)) is not None:
            steep = (expansion.powers > 1e-9) & (expansion.powers < 1 - 1e-9)
            return math.inf if steep.any() else float(-expansion.weights[expansion.powers >= 1 - 1e-9].sum())
        near, far, limit = beyond_floats(self, row)
        near, far = (float((limit - value) * s) / self.traits.scale for value, s in ((near, 10**30), (far, 10**40)))
        return math.inf if far > 2 * near > 0 else far if abs(far) > abs(near) / 2 else 0.0

    def exponential_moments(self, rates: Floats) -> Floats:
        """E exp(cX) − 1 at rising rates c > 0, for each row. From the first rate at which it diverges, NaN."""
        values = self.values(-rates.astype(complex))
        moments = -values.real
        with np.errstate(invalid="ignore"):
            sound = (abs(values.imag) <= 1e-9 * abs(moments)) & (moments >= 0) & (moments < 1e280)
            sound[:, 1:] &= moments[:, 1:] >= moments[:, :-1] * (1 - 1e-9)
        return np.where(np.logical_and.accumulate(sound, axis=1), moments, np.nan)

    def decay_rate(self, row: int, factor: float = 1.0) -> float:
        """The least c at which E exp(cX) diverges, found by ever finer searches of the negative axis.

        The row's times are `factor` times as long as the first row's.
        """
        rates = 2.0 ** np.arange(-33, 40, 0.25) / (self.traits.scale * factor)
        low = 0.0
        for _ in range(9):
            moments = self.exponential_moments(rates)[row - self.first]
            sound = int(np.isfinite(moments).sum())
            if sound == len(rates) or (sound and moments[sound - 1] > 1e200):
                return math.inf
            if not sound:
                break
            low, rates = rates[sound - 1], np.linspace(rates[sound - 1], rates[sound], 64)
        return float(low)


def beyond_floats(transform: Transform, row: int) -> list[Any]:
    """K at 1e30, 1e40 and 1e160 over the scale, with digits to spare for their differences."""
    from accumq.algebras.precise import PreciseAlgebra

    algebra = PreciseAlgebra(100)
    unit = 1 / algebra.ctx.mpf(transform.traits.scale)
    return [transform.in_algebra(algebra, unit * 10**power)[row].real for power in (30, 40, 160)]


def kernel_errors(transform: Transform, nodes: Complexes) -> Floats:
    """For each row, how far the kernel is from mpmath at these nodes."""
    from accumq.algebras.precise import PreciseAlgebra

    algebra, rows = PreciseAlgebra(26), range(transform.first, transform.last + 1)
    precise = [transform.in_algebra(algebra, algebra.ctx.mpc(node)) for node in nodes]
    differences = np.array([[complex(found[row]) for found in precise] for row in rows]) - transform.values(nodes)
    return np.asarray(abs(differences).max(axis=1))


class Levels(Transform):
    """A pass of a priority queue. It works up from the lowest level, so it can stop at any row.

    Row k's argument is s times `ratio`(k).
    """

    def __init__(
        self, bound: Bound, result: str, traits: Traits, rows: tuple[int, int], ratio: Callable[[int], float]
    ) -> None:
        super().__init__(bound, result, traits, *rows)
        self._ratio = ratio

    def values(self, s: Complexes) -> Complexes:
        return super().values(s if (ratio := self._ratio(self.first)) == 1 else s * ratio)

    def from_row(self, row: int) -> Transform:
        # Only `values` rescales s, and kinks need the expansions too.
        if self.rows <= MANY_ROWS or self.traits.roughness.kinked:
            return self
        return Levels(self.bound, self.result, self.traits, (row, self.last), self._ratio)
