"""`capacity`: the largest volume of arrivals, or the fewest servers, with which the targets can be met."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from accumq._arithmetic import own_arithmetic
from accumq.errors import ModelError
from accumq.model.disciplines import DISCIPLINES
from accumq.model.fields import keyword
from accumq.model.queue import Model, blocked_share, require_stable
from accumq.planning.evaluation import Progress
from accumq.planning.own import require_model
from accumq.planning.staffing import read_shrinkage, scheduled, staffing
from accumq.planning.staffing_table import Staffing
from accumq.planning.trials import Trials
from accumq.planning.tuning import require_targets
from accumq.planning.tuning.advice import at_the_desk, simple_rule
from accumq.planning.tuning.assessment import baselines
from accumq.planning.tuning.result import TITLES, Tuning, TuningView, save_with_comments
from accumq.planning.tuning.search import SAFETY_FACTOR, Options
from accumq.reporting.tables import Table, as_html, caveats, class_label

if TYPE_CHECKING:
    import pandas as pd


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
    shrinkage: float | str | None = None,
) -> "Capacity | Staffing":
    """The largest factor on all arrival rates, or with `find="servers"` the fewest servers, that meets the targets.

    What is `free` is tuned again at every step, as by `tune`; "none" keeps the model's own setting. The model itself
    may be unstable. With periods, the servers are a `Staffing` table. `shrinkage` is the share of scheduled staff who
    are not serving. docs/planning.md has the details.
    """
    require_model(model, "capacity")
    find, options = keyword(find, "find", ("volume", "servers")), Options.read(method, customers, seed, progress)
    require_targets(model)
    if find == "servers" and "servers" not in DISCIPLINES[model.discipline].model:
        raise ModelError(f"the {model.discipline} discipline has one server; find the volume instead")
    if find == "servers" and model.server_speeds:
        raise ModelError(
            "server_speeds lists the servers; remove it to find a number of equal ones, or find the volume"
        )
    if find == "volume" and shrinkage is not None:
        raise ModelError("shrinkage is about staff, so a search for the volume would ignore it; find the servers")
    away = read_shrinkage(shrinkage)
    if find == "servers" and model.periods:
        return staffing(model, free, options, away)
    if find == "volume" and model.load == math.inf:
        require_stable(model)
    if find == "volume" and not model.load * (1 - blocked_share(model)):
        raise ModelError("no volume makes this queue unstable, as no work arrives or all can be blocked; change that")
    trials = Trials(model, find, free, options)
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
        comparison[key] = Trials(
            baseline.replace(classes=classes, periods=model.periods), find, (), options, value
        ).limit(SAFETY_FACTOR)
    return Capacity(find, value, possibly or value, tuning, comparison, saturated, away)


def _demand(model: Model, name: str) -> dict[str, Any]:
    customer = model.classes[model.position(name)]
    return {"arrival_rate": customer.arrival_rate, "input": customer.input}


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
    shrinkage: float = 0.0

    @property
    def scheduled(self) -> int | None:
        """The staff to schedule, so that `value` servers are left after the shrinkage."""
        return scheduled(self.value, self.shrinkage) if self.find == "servers" and self.value is not None else None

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
        } | ({"shrinkage": self.shrinkage, "scheduled": self.scheduled} if self.shrinkage else {})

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
        return as_html([*view.lines(), *caveats(self.model.warnings)], view.tables())


@dataclass(frozen=True)
class CapacityView:
    """The ResultView of a Capacity."""

    capacity: Capacity

    def rows(self) -> list[dict[str, Any]]:
        result = self.capacity
        staff = {"scheduled": result.scheduled} if result.shrinkage else {}
        return [
            {"name": c.name, result.find: result.value, **staff, "arrival_rate": c.arrival_rate} | row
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
        if result.shrinkage and result.scheduled:
            lines.append(f"With a shrinkage of {100 * result.shrinkage:g}%, schedule {result.scheduled:,}.")
        if result._saturated:
            lines.append(
                "The targets still hold there. The search stopped because the queue is nearly unstable, or swamped."
            )
        elif result.possibly != result.value:
            lines.append(f"That is the safe side of a simulation, which cannot rule out {result.possibly:g}.")
        if tuning.binding:
            lines.append(f"Binding: {', '.join(map(class_label, tuning.binding))}.")
        notes = (note for note in tuning.notes if not note.startswith("Nothing"))
        return [*self._simple_rule(), *lines, *at_the_desk(tuning.model), *notes]

    def _simple_rule(self) -> list[str]:
        result, sign = self.capacity, 1 if self.capacity.find == "servers" else -1
        limits = {key: value for key, value in result.comparison.items() if value is not None}
        will_do = [key for key, value in limits.items() if sign * value <= sign * (result.value or 0)]
        order = result.tuning._comparison["static"]["order"] if "static" in will_do else None
        return simple_rule("fcfs" in will_do, order, " with as few servers" if sign > 0 else " at as large a volume")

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
