"""A service time as the solvers need it: on lines of the complex plane, and on a grid of real times."""

import math
from collections.abc import Sequence

import numpy as np

from accumq._arrays import Complexes, Floats
from accumq._lazy import cached_property
from accumq.inversion.tails import Tails
from accumq.inversion.transform import Traits, Transform
from accumq.kernels.inversion import Line
from accumq.transforms.evaluators import Bound, Evaluator
from accumq.transforms.law import Law, family


class Work:
    """A service time with its transform and its tail, kept for reuse.

    `atoms` are the equally likely values of a time that has no others. `corners` are times at which it has kinks.
    """

    def __init__(
        self, law: Law, atoms: tuple[float, ...] = (), corners: tuple[float, ...] = (), *, is_excess: bool = False
    ) -> None:
        self.law, self.atoms, self.corners = law, np.sort(atoms), corners
        #: Whether it stands for the equilibrium excess of that time.
        self.is_excess = is_excess
        self._on_lines: dict[tuple[Line, int], Complexes] = {}
        self._beyond: dict[tuple[float, int], Floats] = {}

    @cached_property
    def excess(self) -> "Work":
        other = Work(self.law, tuple(self.atoms), self.corners, is_excess=True)
        other._beyond = self._beyond
        return other

    @cached_property
    def transform(self) -> Evaluator:
        return self._excess if self.is_excess else family([self.law])

    @cached_property
    def _excess(self) -> Bound:
        return Bound(("excess",), {"K": family([self.law])})

    @cached_property
    def cv(self) -> float:
        """Roughly the coefficient of variation, from the transform. It is finite for any tail."""
        small = 0.05
        complement = family([self.law]).on_real_axis(np.array([small / self.law.mean]))[0].real[0]
        return math.sqrt(max(2 * (math.log1p(-complement) + small), 0)) / small

    @cached_property
    def shift(self) -> float:
        """A rate below that at which its tail falls. It is 0 for a heavy tail."""
        return safe_shift([self])

    def on_line(self, line: Line, count: int) -> Complexes:
        """1 − E exp(−zX) at the first nodes of a line."""
        if (line, count) not in self._on_lines:
            self._on_lines[line, count] = self.transform.call.run(line.nodes(0, count)[None], 1, 1, range(1))[0, 0]
        return self._on_lines[line, count]

    @cached_property
    def _excess_tails(self) -> Tails:
        return Tails(
            Transform(self._excess, "excess", Traits(self.law.mean, roughness=self.law.roughness, positive=1.0))
        )

    def mean_beyond(self, reach: float, count: int) -> Floats:
        """E max(X − x, 0) of the service time, at `count` + 1 equal steps of x from 0 to `reach`."""
        if (reach, count) not in self._beyond:
            x = np.linspace(0, reach, count + 1)
            if len(self.atoms):
                first, sums = np.searchsorted(self.atoms, x), np.append(np.cumsum(self.atoms[::-1])[::-1], 0.0)
                found = (sums[first] - x * (len(self.atoms) - first)) / len(self.atoms)
            elif self.corners and self.corners[-1] < reach:  # nothing lasts beyond the end of its support
                found, inside = np.zeros(count + 1), x < self.corners[-1]
                found[inside] = self.law.mean * self._excess_tails.at(1, x[inside], 1e-10, far=False)[0]
            else:
                found = self.law.mean * self._excess_tails.at(1, x, 1e-10, far=False)[0]
            self._beyond[reach, count] = found
        return self._beyond[reach, count]


def safe_shift(work: Sequence[Work], rates: Floats | None = None) -> float:
    """Most of the way to where the mean of exp(cX) passes 10, or with `rates` where the workload's diverges."""
    trials = 2.0 ** np.arange(-30, 5, 0.125) / max(row.law.mean for row in work)
    growth = -np.array([row.transform.on_real_axis(-trials)[0].real for row in work])
    with np.errstate(invalid="ignore"):
        sound = ((growth > 0) & (growth < 9)).all(axis=0) & (rates @ growth < trials if rates is not None else True)
    count = int(np.logical_and.accumulate(sound).sum())
    return float(0.85 * trials[count - 1]) if count else 0.0
