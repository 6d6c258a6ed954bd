"""The search for the largest volume, or the fewest servers, of a model with or without its priorities tuned."""

import decimal
import math
from typing import Any

from scipy.optimize import brentq

from accumq._arithmetic import rounded
from accumq._arrays import Floats
from accumq.errors import UnstableError
from accumq.model.queue import Model, blocked_share, lasting_load, mean_capacity
from accumq.model.servers import MAX_SERVERS
from accumq.planning.parameters import Parameter, changed
from accumq.planning.tuning import tuned
from accumq.planning.tuning.result import Tuning
from accumq.planning.tuning.search import Options, Search
from accumq.planning.tuning.space import Space

_LIGHTEST = 1e-9
#: How near to 1 the load is taken: exactly, and by simulation.
_NEAREST = {False: 1e-6, True: 1e-2}
#: More slack than this shows at once that a number of servers will do.
_PLENTY = 0.03
#: Where everybody may leave, no volume is unstable. The search then ends at this load.
_HEAVIEST = 100.0


class Trials:
    """The best slack at each volume or number of servers that has been tried. It is taken to change one way only."""

    def __init__(self, model: Model, find: str, free: Any, options: Options, guess: float | None = None) -> None:
        self.model, self.find, self.free, self.options, self._guess = model, find, free, options, guess
        self._tried: dict[float, tuple[Search, Floats]] = {}
        self._latest: Model | None = None
        self.simulated = self.saturated = False

    def _model_at(self, value: float) -> Model:
        return changed(self.model, [Parameter(self.find, (self.find,))], [value])

    def _slack(self, value: float, safety_factor: float) -> float:
        if value not in self._tried:
            space = Space(self._model_at(value), self.free)

            def attempt(reason: str | None) -> tuple[Search, Floats]:
                search = Search(space, self.options, reason is not None)
                hints = [space.point_of(self._latest).clip(-5, space.sloped.clip(max=5))] if self._latest else []
                point = search.raise_least(hints, enough := _PLENTY if self.find == "servers" else math.inf)
                search.require_exact(point, is_best=search.least(point) < enough)
                return search, point

            search, point = self._tried[value] = self.options.exact_or_simulated(attempt)
            self.simulated |= search.simulated
            self._latest = space.model_with(space.values(point[None])[0])
        search, point = self._tried[value]
        return search.least(point, safety_factor)

    def tuning(self, value: float) -> Tuning:
        self._slack(value, 0.0)
        search, point = self._tried[value]
        hint = search.space.model_with(search.space.values(point[None])[0])
        try:
            return tuned(
                self._model_at(value),
                self.free,
                None,
                self.options,
                hint,
                "simplest" if self.find == "servers" else "best",
            )
        except UnstableError as error:
            raise UnstableError(f"with {self.find} = {value:g}, {error}", error.load) from None

    @property
    def easiest(self) -> float:
        return min(self._tried) if self.find == "volume" else max(self._tried)

    def floor(self, volume: float) -> float:
        return rounded(volume, 3 if self.simulated else 6, decimal.ROUND_FLOOR)

    def limit(self, safety_factor: float) -> float | None:
        """The largest volume or the fewest servers at which every slack is `safety_factor` errors or more."""
        return self._largest_volume(safety_factor) if self.find == "volume" else self._fewest_servers(safety_factor)

    def _largest_volume(self, safety_factor: float) -> float | None:
        full = 1 / (self.model.load * (1 - blocked_share(self.model)))
        unstable = min(1 / (lasting_load(self.model) or 1e-300), _HEAVIEST * full)
        self._slack(min(max(self._guess or 1.0, 0.3 * full), 0.9 * full), safety_factor)
        while True:
            low = max((volume for volume in self._tried if self._slack(volume, safety_factor) >= 0), default=0.0)
            high = min((volume for volume in self._tried if volume > low), default=unstable)
            if low and high < unstable:
                break
            if not low and high < _LIGHTEST * full:
                return None
            if low >= (last := unstable * (1 - _NEAREST[self.simulated])):
                self.saturated = True
                return self.floor(low)
            higher = min(low + 0.6 * min(unstable - low, max(full, low)), last)
            self._slack(higher if low else high * min(0.75, 2 * high / full), safety_factor)
        if self.simulated and high < 1.01 * low:  # over so short a way, a line is as good as another run
            above, below = self._slack(low, safety_factor), self._slack(high, safety_factor)
            return self.floor(low + (high - low) * above / (above - below))
        precision = 2e-3 if self.simulated else 1e-8
        found = brentq(self._slack, low, high, (safety_factor,), xtol=1e-300, rtol=precision)
        return self.floor(found * (1 - 2e-8))

    def _fewest_servers(self, safety_factor: float) -> int | None:
        work, lasting = (load * mean_capacity(self.model) for load in (self.model.load, lasting_load(self.model)))
        too_few, step = int(lasting + 1e-9), max(1, round(work**0.5 / 2))
        enough = max(int(self._guess or 0), int(work + 1e-9) + step + (work % 1 > 0.5))
        while self._slack(min(enough, MAX_SERVERS), safety_factor) < 0:
            if enough >= min(3 * work + 50, MAX_SERVERS):
                return None
            too_few, enough, step = enough, enough + step, 2 * step
        enough = min(enough, MAX_SERVERS)
        while enough - too_few > 1:
            # With patience, `too_few` may be far below the answer, where the lines are long and slow to solve.
            middle, step = max((too_few + enough + 1) // 2, enough - step), 2 * step
            too_few, enough = (too_few, middle) if self._slack(middle, safety_factor) >= 0 else (middle, enough)
        return enough
