"""The tiers and rates of the classes, and the passes of a derivation that serve them."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Self

from accumq.algebras.base import FLOATS, Algebra, Computed, Value, exact

#: A class with a rate this much below the head of its pass starts a pass of its own, to stay in range of floats.
_NEW_PASS = 1e-12
#: To floats, a level with a rate this much lower is static.
_STATIC = 1e-80


@dataclass(frozen=True)
class Ranking:
    """A tier and a rate for each row. Rows count from 1, highest class first; see `derivations.classes` for tiers."""

    tiers: list[int]
    rates: list[Value]

    @classmethod
    def of(cls, rates: Sequence[Value | None]) -> Self:
        """A rate of None is a static class, which is a tier of its own. The rates of 0 share the last tier."""
        static = sum(rate is None for rate in rates)
        tiers = [row if rate is None else static + (not rate) for row, rate in enumerate(rates)]
        return cls(tiers, [rate or 1 for rate in rates])

    def __len__(self) -> int:
        return len(self.tiers)

    def ratio(self, row: int, above: int) -> float:
        return (
            float(self.rates[row - 1] / self.rates[above - 1]) if self.tiers[row - 1] == self.tiers[above - 1] else 0.0
        )

    def factor(self, row: int, first: int) -> Fraction | int:
        return 1 if row == first else exact(self.rates[row - 1]) / exact(self.rates[first - 1])

    def bottom(self, row: int, least: float = _STATIC, known: int = 0) -> int:
        """The last row whose rate is at least this share of the row's. It is `known` to be no earlier one."""
        last = known or row
        while last < len(self) and self.tiers[last] == self.tiers[row - 1]:
            if least and self.ratio(last + 1, row) < least:
                break
            last += 1
        return last

    def passes(self) -> list[tuple[int, int]]:
        """The first and last row of each pass."""
        found = [(1, self.bottom(1, _NEW_PASS))]
        while (first := found[-1][1] + 1) <= len(self):
            found.append((first, self.bottom(first, _NEW_PASS)))
        return found

    def inputs(self) -> dict[str, Any]:
        def bottoms(algebra: Algebra) -> list[int]:
            least, last, found = _STATIC if algebra is FLOATS else 0.0, 1, []
            for row in range(1, len(self) + 1):
                found.append(last := self.bottom(row, least, max(last, row)))
            return found

        return {"N": len(self), "b": [*self.rates, 1], "tier": [*self.tiers, -1], "bottom": Computed(bottoms)}
