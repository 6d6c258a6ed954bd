"""The settings with the largest least slack, or with the least weighted mean wait."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Self, TypeVar

import numpy as np

from accumq._arrays import Flags, Floats
from accumq.errors import ModelError, NotExactError
from accumq.planning.evaluation import Progress, Request, SettingsSolver, read_method
from accumq.planning.tuning.climbing import Box, StepLimits, climb
from accumq.planning.tuning.space import Space
from accumq.simulation.options import read_customers, read_seed

Answer = TypeVar("Answer")

_EXACT = StepLimits(step=1e-3, least_gain=1e-7, least_region=1e-6, most_steps=60)
_SIMULATED = StepLimits(step=0.25, least_gain=3e-4, least_region=0.05, most_steps=12)
#: Looser than the default tolerance: near a kink, the last two digits would take most of the time.
_SEARCH_TOLERANCE = 1e-7
#: A gain in the log of the mean that is fine enough to tell which of several starts leads to the lowest mean.
_ROUGH_GAIN = 3e-4
#: The fewest and the most customers in a simulation, unless the caller gives a number.
_CUSTOMERS = (500_000, 4_000_000)
#: A slack counts as safe at this many times its error, since the run that checks it has an error too.
SAFETY_FACTOR = 1.5


@dataclass
class Options:
    """How to solve, and a count of the settings that have been tried."""

    method: str
    customers: int | None
    seed: int
    progress: Progress | None
    tried: int = field(default=0, init=False)

    @classmethod
    def read(cls, method: Any, customers: Any, seed: Any, progress: Progress | None) -> Self:
        return cls(read_method(method), read_customers(customers), read_seed(seed) or 0, progress)

    @property
    def unsimulated(self) -> str:
        """The method of a search that does not simulate."""
        return "stationary" if self.method == "stationary" else "exact"

    def count(self, settings: int) -> None:
        self.tried += settings
        if self.progress is not None:
            self.progress(self.tried, self.tried + 30)  # the end is not known

    def exact_or_simulated(self, attempt: Callable[[str | None], Answer]) -> Answer:
        """`attempt(None)` works exactly. If the best setting may have no exact answer, `attempt(why)` simulates."""
        if self.method == "simulation":
            return attempt("that was asked for")
        try:
            return attempt(None)
        except NotExactError as why:
            reason = _without_advice(str(why))
            if self.method == "exact":
                raise NotExactError(f'{reason}; method "auto" or "simulation" tunes by simulation') from None
        return attempt(reason)


def _without_advice(why: str) -> str:
    return re.split(r"; method |\. ", why)[0]


class Search:
    """A search of a Space for the best setting. A target's slack is the share achieved minus the share wanted.

    Its simulations share one seed, and so their customers. It is not the seed of the run that checks the result.
    """

    def __init__(self, space: Space, options: Options, simulated: bool, weights: Floats | None = None) -> None:
        self.space, self.options, self.simulated, self._weights = space, options, simulated, weights
        self.limits = _SIMULATED if simulated else _EXACT
        self._targeted = np.array([customer.target is not None for customer in space.model.classes])
        fewest, most = _CUSTOMERS
        self.customers = options.customers or int(
            np.clip(fewest * (0.15 / (1 - min(space.model.load, 0.99))) ** 2, fewest, most)
        )
        method = "simulation" if simulated else options.unsimulated
        request = Request(weights is not None, (), (), _SEARCH_TOLERANCE, method, self.customers, options.seed + 1)
        self._solver = SettingsSolver(space.model, space.parameters, request)
        self._known: dict[bytes, Floats] = {}
        #: The settings that have no exact solution, each with the reason. Their figures are NaN.
        self._left_out: dict[bytes, str] = {}

    def _figures(self, points: Floats) -> Floats:
        """For each point a row of values and a row of errors: each target's slack, and last −log(weighted mean)."""
        settings = self.space.values(points)
        new = list({row.tobytes(): row for row in settings if row.tobytes() not in self._known}.values())
        for part in [[row] for row in new] if self.simulated else [new] * bool(new):
            figures = self._solver(list(np.array(part).T))
            for row, status, note in zip(part, figures.status, figures.notes, strict=True):
                if status == "not exact":
                    self._left_out[row.tobytes()] = note
                elif status == "invalid" and not self.space.has_constants:  # they may make a formula unsound
                    raise ModelError(note)
            found = np.zeros((len(part), 2, self._targeted.sum() + 1))
            found[:, 0, :-1], found[:, 1, :-1] = figures.slack[:, :, self._targeted]
            if (weights := self._weights) is not None:
                found[:, 0, -1] = -np.log(figures.means[0][:, weights > 0] @ weights[weights > 0] + 1e-300)
            self._known |= {row.tobytes(): rows for row, rows in zip(part, found, strict=True)}
            self.options.count(len(part))
        return np.array([self._known[row.tobytes()] for row in settings])

    def gap_at(self, point: Floats, step: float = 0.02) -> str | None:
        """Why the search could not go on from here, if a setting next to this one has no exact solution."""
        if not self._left_out:
            return None
        steps = step * np.eye(len(point))[self.space.moving]
        self._figures(near := np.clip([point, *(point + steps), *(point - steps)], self.space.low, self.space.high))
        reasons = (self._left_out.get(row.tobytes()) for row in self.space.values(near))
        return next((_without_advice(reason) for reason in reasons if reason), None)

    def require_exact(self, point: Floats, *, is_best: bool = True) -> None:
        """Raise a NotExactError if this setting is not exact. Under "auto", also if one beside the best is not."""
        if reason := self.gap_at(point, 0.02 * (is_best and self.options.method == "auto")):
            raise NotExactError(reason)

    def _values(self, points: Floats) -> Floats:
        return self._figures(points)[:, 0]

    def slacks(self, points: Floats, safety_factor: float = 0.0) -> Floats:
        """Each target's slack, less `safety_factor` times its error. An unstable queue serves nobody in time."""
        figures = self._figures(points)[..., :-1]
        return np.nan_to_num(figures[:, 0] - safety_factor * np.minimum(figures[:, 1], 1), nan=-2.0)

    def least(self, point: Floats, safety_factor: float = 0.0) -> float:
        """The least slack at a point, over the classes that have a target."""
        return float(self.slacks(point[None], safety_factor).min(initial=math.inf))

    def log_mean(self, point: Floats) -> float:
        return -float(self._values(point[None])[0, -1])

    def _best_of(self, points: Floats) -> Floats:
        slacks = self.slacks(points).min(axis=1, initial=math.inf)
        slacks[[row.tobytes() in self._left_out for row in self.space.values(points)]] = -math.inf
        return np.asarray(points[np.argmax(slacks)])

    def _climb(
        self, point: Floats, raised: Flags, floors: Floats, enough: float = math.inf, gain: float = 0.0
    ) -> tuple[Floats, Flags]:
        if not raised.any() or not np.isfinite(self._values(point[None])[0][raised]).all():
            return point, raised
        limits = self.limits._replace(least_gain=max(self.limits.least_gain, gain))
        box = Box(self.space.low, self.space.high, self.space.moving)
        if (point <= self.space.sloped).all() and (self.space.sloped < box.high).any():
            # A long step could end on a plateau, from which no slope leads back to a better point.
            short = box._replace(high=self.space.sloped)
            point = climb(self._values, point, short, raised, floors, limits, enough)[0]
        end, holding = climb(self._values, point, box, raised, floors, limits, enough)
        if not self.space.has_constants or (end == point).all():
            return end, holding
        # Where a formula's plateaus lie is not known, so look back along the way for a point that is as good.
        found = self._values(way := np.linspace(point, end, 7)[1:])
        heights = np.where((found >= floors).all(axis=1), found[:, raised].min(axis=1).clip(max=enough), -math.inf)
        if (best := int(np.argmax(heights >= heights.max() - limits.least_gain))) == len(way) - 1:
            return end, holding
        return climb(self._values, way[best], box, raised, floors, limits, enough)

    def _all_slacks(self) -> tuple[Flags, Floats]:
        count = self._targeted.sum()
        return np.arange(count + 1) < count, np.full(count + 1, -math.inf)

    def raise_least(self, hints: Sequence[Floats] = (), enough: float = math.inf) -> Floats:
        """The point with the largest least slack, or one with `enough`."""
        starts = self.space.starts()
        start = self._best_of(np.vstack([*hints, starts[2:3] if self.simulated and len(hints) else starts]))
        point = self._climb(start, *self._all_slacks(), enough)[0]
        if self.space.model.preemption == "none" or self.least(point) >= enough:
            return point
        # Only a rate of exactly 0 lets the others start at once, and restarts can make a first step a bad one.
        # So no slope need lead to the best point.
        far = np.clip(np.outer([1.0, 3.0, 6.0], starts[2]), self.space.low, self.space.sloped)
        other = self._best_of(np.vstack([far, self.space.with_zero_rates(point), self.space.with_zero_rates(far[0])]))
        return self._best_of(np.array([point, self._climb(other, *self._all_slacks(), enough)[0]]))

    def maximize_slack(self, hints: Sequence[Floats] = ()) -> Floats:
        """The point with the largest least slack; among such points the largest next least, and so on."""
        (raised, floors), point = self._all_slacks(), self._best_of(self.space.starts())
        if len(hints) and self.least(hint := self._best_of(np.array(hints))) > self.least(point):
            # A hint may lie on a plateau, so it competes with a climb from elsewhere.
            point = self._best_of(np.array([self._climb(start, raised, floors)[0] for start in (point, hint)]))
        if self.space.model.preemption != "none":
            point = self.raise_least([point])
        while raised.any():
            point, holding = self._climb(point, raised, floors)
            values = self._values(point[None])[0]
            floors = np.where(holding, self._a_little_below(values), floors)
            raised = raised & ~holding
        return self._with_zeros(point, self._a_little_below(self._values(point[None])[0]))

    def _a_little_below(self, values: Floats) -> Floats:
        """Floors just below these values, such that a target that is met stays met."""
        lower = values - self.limits.least_gain
        return np.where(values >= 0, np.maximum(lower, values / 2), lower)

    def _with_zeros(self, point: Floats, floors: Floats) -> Floats:
        """Rates that have come too close to 0 to matter become 0."""
        for candidate in self.space.with_zero_rates(point)[::-1]:
            gap = point[self.space.rates].max() - point[candidate != point].max(initial=-math.inf)
            if gap > 3 and (self._values(candidate[None])[0] >= floors).all():
                return np.asarray(candidate)
        return point

    def minimize_mean_wait(self, most_slack: Floats) -> Floats:
        """The least weighted mean wait that keeps every target. The problem is not convex, so it has several starts."""
        slacks, no_floors = self._all_slacks()
        values, errors = self._figures(most_slack[None])[0]
        self.require_exact(most_slack, is_best=False)
        if values[-1] == -math.inf:
            raise ModelError("the weighted mean wait is infinite, as a service has too long a tail; tune for slack")
        margins = np.minimum(np.maximum(SAFETY_FACTOR * errors, 10 * _EXACT.least_gain), values)
        floors = np.where(slacks, margins, -math.inf)

        def roughly(start: Floats) -> Floats:
            """A rough minimum from one start: first meet the targets, then lower the mean while they hold."""
            if not (self._values(start[None])[0] >= floors).all():
                start = self._climb(start, slacks, no_floors, 2 * margins[:-1].max(initial=0))[0]
            feasible = (self._values(start[None])[0] >= floors).all()
            return self._climb(start, ~slacks, floors, gain=_ROUGH_GAIN)[0] if feasible else most_slack

        best = min(map(roughly, [most_slack, *self._other_starts()]), key=self.log_mean)
        # Once two rates are far apart, no slope shows that they should change places.
        for _ in range(0 if self.simulated else self.space.rates.sum() - 1):
            found = self._values(swaps := self.space.swapped(best))
            better = found[:, -1] > self._values(best[None])[0, -1] + self.limits.least_gain
            promising = swaps[better][np.argsort(-found[better, -1])]
            previous, best = best, min([best, *map(roughly, promising[:2])], key=self.log_mean)
            if best is previous or self.log_mean(previous) - self.log_mean(best) < _ROUGH_GAIN:
                break
        best = self._climb(best, ~slacks, floors, gain=3 * _EXACT.least_gain)[0]
        # Where the mean hardly depends on the setting, as by the conservation of work, slack decides.
        if self.log_mean(most_slack) - self.log_mean(best) < 3 * self.limits.least_gain:
            return most_slack
        floors[-1] = self._values(best[None])[0, -1] - self.limits.least_gain
        return self._with_zeros(best, floors)

    def _other_starts(self) -> Floats:
        space = self.space
        if self.simulated:
            return space.starts()[:1]
        scattered = np.random.default_rng(0).uniform(-2, 2, (int(space.moving.sum() > 1), len(space.moving)))
        return np.vstack([space.starts()[:1], np.clip(scattered * space.moving, space.low, space.high)])
