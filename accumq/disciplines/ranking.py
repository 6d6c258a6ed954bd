"""The order of the classes, their tiers, and the passes of a derivation that serve them."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from accumq.algebras.base import FLOATS, Computed, exact

#: A class with a rate this much below the head of its pass starts a pass of its own, to stay in range of floats.
_NEW_PASS = 1e-12
#: To floats, a level with a rate this much lower is static.
_STATIC = 1e-80


@dataclass(frozen=True)
class Ranking:
    """Rows count from 1, highest class first. See `derivations.classes` for tiers."""

    #: For each row: the class's position as listed, its tier and its rate.
    positions: list[int]
    tiers: list[int]
    rates: list[float]

    @classmethod
    def of(cls, rates: Sequence[float | None]) -> "Ranking":
        """A rate of None is a static class, which outranks all listed after it. Zero rates come last, as FCFS."""
        static = [i for i, rate in enumerate(rates) if rate is None]
        others = sorted((i for i, rate in enumerate(rates) if rate is not None), key=lambda i: -(rates[i] or 0))
        tiers = [*range(len(static)), *(len(static) + (rates[i] == 0) for i in others)]
        return cls(static + others, tiers, [rates[i] or 1.0 for i in static + others])

    def __len__(self) -> int:
        return len(self.positions)

    def row(self, position: int) -> int:
        return self.positions.index(position) + 1

    def ratio(self, row: int, above: int) -> float:
        return self.rates[row - 1] / self.rates[above - 1] if self.tiers[row - 1] == self.tiers[above - 1] else 0.0

    def factor(self, row: int, first: int) -> Fraction | int:
        return 1 if row == first else exact(self.rates[row - 1]) / exact(self.rates[first - 1])

    def bottom(self, row: int, least: float = _STATIC, known: int = 0) -> int:
        """The last row whose rate is at least this share of the row's. It is `known` to be no earlier one."""
        last = known or row
        while last < len(self) and self.tiers[last] == self.tiers[row - 1] and self.ratio(last + 1, row) >= least:
            last += 1
        return last

    def passes(self) -> list[tuple[int, int]]:
        """The first and last row of each pass."""
        found = [(1, self.bottom(1, _NEW_PASS))]
        while (first := found[-1][1] + 1) <= len(self):
            found.append((first, self.bottom(first, _NEW_PASS)))
        return found

    def inputs(self) -> dict[str, Any]:
        def bottoms(algebra: Any) -> list[int]:
            least, last, found = _STATIC if algebra is FLOATS else 0.0, 1, []
            for row in range(1, len(self) + 1):
                found.append(last := self.bottom(row, least, max(last, row)))
            return found

        return {"N": len(self), "b": [*self.rates, 1.0], "tier": [*self.tiers, -1], "bottom": Computed(bottoms)}
