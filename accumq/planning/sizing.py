"""`capacity`: the largest volume of arrivals, or the fewest servers, with which the targets can be met."""

import decimal
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from scipy.optimize import brentq

from accumq._arithmetic import own_arithmetic
from accumq._arrays import Floats
from accumq.errors import ModelError, UnstableError
from accumq.model.disciplines import DISCIPLINES
from accumq.model.fields import keyword
from accumq.model.keys import MAX_SERVERS
from accumq.model.queue import Model, blocked_share
from accumq.planning.evaluation import Progress
from accumq.planning.own import require_model
from accumq.planning.parameters import Parameter, changed
from accumq.planning.tuning import require_targets, tuned
from accumq.planning.tuning.assessment import baselines
from accumq.planning.tuning.result import TITLES, Tuning, TuningView, rounded, save_with_comments
from accumq.planning.tuning.search import SAFETY_FACTOR, Options, Search
from accumq.planning.tuning.space import Space
from accumq.reporting.tables import Table, as_html

if TYPE_CHECKING:
    import pandas as pd

_LIGHTEST = 1e-9
#: How near to 1 the load is taken: exactly, and by simulation.
_NEAREST = {False: 1e-6, True: 1e-2}
#: More slack than this shows at once that a number of servers will do.
_PLENTY = 0.03


@own_arithmetic
def capacity(
    model: Model,
    find: str = "volume",
    *,
    free: str | Sequence[str] | None = None,
    method: str = "auto",
    customers: int | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> "Capacity":
    """The largest factor on all arrival rates, or with `find="servers"` the fewest servers, that meets the targets.

    What is `free` is tuned again at every step, as by `tune`; "none" keeps the model's own setting. The model itself
    may be unstable. docs/planning.md has the details.
    """
    require_model(model, "capacity")
    find, options = keyword(find, "find", ("volume", "servers")), Options.read(method, customers, seed, progress)
    require_targets(model)
    if find == "servers" and "servers" not in DISCIPLINES[model.discipline].model:
        raise ModelError(f"the {model.discipline} discipline has one server; find the volume instead")
    if find == "volume" and not model.load * (1 - blocked_share(model)):
        raise ModelError("no volume makes this queue unstable, as no work arrives or all can be blocked; change that")
    trials = _Trials(model, find, free, options)
    value = trials.limit(SAFETY_FACTOR)
    # The run that checks a simulated answer has other customers, and may disagree. Then an easier value is tried.
    for retreat in range(8):
        tuning = trials.tuning(trials.easiest if value is None else value)
        if value is None or tuning.feasible or retreat == 7:
            break
        value = value + 1 if find == "servers" else trials.floor(value * (1 - 0.002 * 2**retreat))
    if value is None or not tuning.feasible:
        return Capacity(find, None, None, tuning, {}, False)
    saturated = trials.saturated  # the search for what cannot be ruled out may go on to the end as well
    possibly = trials.limit(-1.0) if trials.simulated else value
    comparison = {}
    for key, baseline in baselines(tuning.model).items() if len(model.classes) > 1 else ():
        classes = [c.replace(**_demand(model, c.name)) for c in baseline.classes]
        comparison[key] = _Trials(baseline.replace(classes=classes), find, (), options, value).limit(SAFETY_FACTOR)
    return Capacity(find, value, possibly or value, tuning, comparison, saturated)


def _demand(model: Model, name: str) -> dict[str, Any]:
    customer = model.classes[model.position(name)]
    return {"arrival_rate": customer.arrival_rate, "input": customer.input}


class _Trials:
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
            return tuned(self._model_at(value), self.free, None, self.options, hint)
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
        unstable = 1 / (self.model.load * (1 - blocked_share(self.model)))
        self._slack(min(max(self._guess or 1.0, 0.3 * unstable), 0.9 * unstable), safety_factor)
        while True:
            low = max((volume for volume in self._tried if self._slack(volume, safety_factor) >= 0), default=0.0)
            high = min((volume for volume in self._tried if volume > low), default=unstable)
            if low and high < unstable:
                break
            if not low and high < _LIGHTEST * unstable:
                return None
            if low >= (last := unstable * (1 - _NEAREST[self.simulated])):
                self.saturated = True
                return self.floor(low)
            self._slack(
                min(low + 0.6 * (unstable - low), last) if low else high * min(0.75, 2 * high / unstable), safety_factor
            )
        if self.simulated and high < 1.01 * low:  # over so short a way, a line is as good as another run
            above, below = self._slack(low, safety_factor), self._slack(high, safety_factor)
            return self.floor(low + (high - low) * above / (above - below))
        precision = 2e-3 if self.simulated else 1e-8
        found = brentq(self._slack, low, high, (safety_factor,), xtol=1e-300, rtol=precision)
        return self.floor(found * (1 - 2e-8))

    def _fewest_servers(self, safety_factor: float) -> int | None:
        work = self.model.load * self.model.servers
        too_few, step = int(work + 1e-9), max(1, round(work**0.5 / 2))
        enough = max(int(self._guess or 0), too_few + step + (work % 1 > 0.5))
        while self._slack(min(enough, MAX_SERVERS), safety_factor) < 0:
            if enough >= min(3 * work + 50, MAX_SERVERS):
                return None
            too_few, enough, step = enough, enough + step, 2 * step
        enough = min(enough, MAX_SERVERS)
        while enough - too_few > 1:
            middle = (too_few + enough + 1) // 2
            too_few, enough = (too_few, middle) if self._slack(middle, safety_factor) >= 0 else (middle, enough)
        return enough


@dataclass(frozen=True, eq=False, repr=False)
class Capacity:
    """The largest volume or the fewest servers. `tuning` is the best setting there, and `model` has both."""

    #: "volume" or "servers".
    find: str
    #: None if the targets cannot be met at all. A simulation gives a value at which they are surely met.
    value: float | None
    #: The farthest value that a simulation cannot rule out. For an exact answer it is `value`.
    possibly: float | None
    tuning: Tuning
    #: The same limit under "fcfs" and "static" priority.
    comparison: dict[str, float | None]
    _saturated: bool

    @property
    def feasible(self) -> bool:
        return self.value is not None

    @property
    def model(self) -> Model:
        return self.tuning.model

    def __repr__(self) -> str:
        return f"<Capacity ({self.tuning.method}): {self.find} {self.value}>"

    def to_dict(self) -> dict[str, Any]:
        """What `accumq capacity --json` prints."""
        return {
            "feasible": self.feasible,
            "find": self.find,
            self.find: self.value,
            "possibly": self.possibly,
            "method": self.tuning.method,
            "arrival_rates": {c.name: c.arrival_rate for c in self.model.classes if c.arrival_rate is not None},
            "priority_rates": self.tuning.priority_rates,
            "binding": list(self.tuning.binding),
            "comparison": dict(self.comparison),
            "tuning": self.tuning.to_dict(),
        }

    def to_frame(self) -> "pd.DataFrame":
        """One row for each class, as `accumq capacity --csv` prints."""
        import pandas as pd

        return pd.DataFrame(CapacityView(self).rows()).set_index("name")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model file at the limit, as `Tuning.save` does."""
        if not self.feasible:
            raise ModelError(f"the targets cannot be met, so there is no model to write to {os.fspath(path)}")
        save_with_comments(self.model, ["Sized by accumq.", *CapacityView(self).lines()], path)

    def _repr_html_(self) -> str:
        view = CapacityView(self)
        return as_html(view.lines(), view.tables())


@dataclass(frozen=True)
class CapacityView:
    """The ResultView of a Capacity."""

    capacity: Capacity

    def rows(self) -> list[dict[str, Any]]:
        result = self.capacity
        return [
            {"name": c.name, result.find: result.value, "arrival_rate": c.arrival_rate} | row
            for c, row in zip(result.model.classes, TuningView(result.tuning).rows(), strict=True)
        ]

    def lines(self) -> list[str]:
        result = self.capacity
        tuning, load = result.tuning, result.tuning.to_dict()["utilization"]
        if result.value is None:
            tried = f"{result.model.servers:,} servers" if result.find == "servers" else f"a utilization of {load:.2g}"
            lines = [f"The targets cannot be met, or not shown to be, even with {tried}."]
        elif result.find == "servers":
            lines = [f"The fewest servers that meet the targets: {result.value:,}, with a utilization of {load:.4g}."]
        else:
            lines = [
                f"The largest volume that meets the targets: {result.value:g} times the arrival rates "
                f"({result.value - 1:+.1%}), with a utilization of {load:.{7 if result._saturated else 4}g}."
            ]
        if result._saturated:
            lines.append("The targets still hold there. The search stopped because the queue is nearly unstable.")
        elif result.possibly != result.value:
            lines.append(f"That is the safe side of a simulation, which cannot rule out {result.possibly:g}.")
        if tuning.binding:
            lines.append(f"Binding: {', '.join(tuning.binding)}.")
        return [*lines, *(note for note in tuning.notes if not note.startswith("Nothing"))]

    def tables(self) -> list[Table]:
        result = self.capacity
        setting = TuningView(result.tuning).tables()[0]
        if result.find == "volume":
            rates = [
                "arrival rate",
                *("" if c.arrival_rate is None else f"{c.arrival_rate:.5g}" for c in result.model.classes),
            ]
            header, *rows = (
                [row[0], rate, *row[1:]] for row, rate in zip([setting.header, *setting.rows], rates, strict=True)
            )
            setting = Table(setting.title, header, rows)
        limits = {"tuned" if result.tuning.to_dict()["free"] else TITLES["given"]: result.value}
        limits |= {TITLES[key]: value for key, value in result.comparison.items()}
        rows = [[name, "none" if value is None else f"{value:g}"] for name, value in limits.items()]
        title = "Largest volume" if result.find == "volume" else "Fewest servers"
        return [setting, Table(title, ["priority", result.find], rows)][: 1 + bool(result.comparison)]
