"""A staffing table as data, as a table and as a model file."""

import math
import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from accumq.errors import ModelError
from accumq.model.queue import Model
from accumq.planning.tuning.result import save_with_comments
from accumq.reporting.tables import Table, as_html, caveats, class_label, percent
from accumq.reporting.targets import goals_of

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Staffing:
    """What `capacity` finds for a model with periods. `model` has the table as its periods' servers."""

    model: Model
    #: "simulation" or "stationary".
    method: str
    shrinkage: float
    notes: tuple[str, ...]
    _periods: list[dict[str, Any]]
    #: Whether a simpler rule of priority does as well.
    _simple_rule: tuple[str, ...] = ()
    find = "servers"

    @property
    def feasible(self) -> bool:
        return bool(self._periods)

    @property
    def servers(self) -> dict[str, int]:
        """The servers of each period, by its name."""
        return {period["name"]: period["servers"] for period in self._periods}

    @property
    def scheduled(self) -> dict[str, int]:
        """The staff to schedule, so that the servers are left after the shrinkage."""
        return {period["name"]: period["scheduled"] for period in self._periods}

    @property
    def value(self) -> int | None:
        """The most servers in any period."""
        return max(self.servers.values(), default=None)

    def __repr__(self) -> str:
        return f"<Staffing ({self.method}): {self.servers}>"

    def to_dict(self) -> dict[str, Any]:
        """What `accumq capacity --json` prints."""
        head = {"feasible": self.feasible, "find": self.find, "servers": self.value, "method": self.method}
        return head | {
            "shrinkage": self.shrinkage,
            "periods": self._periods,
            "notes": list(self.notes),
            "model": self.model.to_dict(),
        }

    def to_frame(self) -> "pd.DataFrame":
        """One row for each period, as `accumq capacity --csv` prints."""
        import pandas as pd

        return pd.DataFrame(StaffingView(self).rows() or {"period": []}).set_index("period")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model file with this table, as `Tuning.save` does."""
        if not self.feasible:
            raise ModelError(f"the targets cannot be met, so there is no model to write to {os.fspath(path)}")
        save_with_comments(self.model, ["Staffed by accumq.", *StaffingView(self).lines()], path)

    def _repr_html_(self) -> str:
        view = StaffingView(self)
        return as_html([*view.lines(), *caveats(self.model.warnings)], view.tables())


@dataclass(frozen=True)
class StaffingView:
    """The ResultView of a Staffing."""

    staffing: Staffing

    def rows(self) -> list[dict[str, Any]]:
        rows = []
        for period in self.staffing._periods:
            row = {"period": period["name"]} | {
                k: period[k] for k in ("length", "demand", "stationary", "servers", "scheduled")
            }
            for name, target in period["targets"].items():
                keys = ("achieved", "error", "abandonment_achieved", "abandonment_error", "met")
                row |= {f"{name}.{key}": target[key] for key in keys if key in target}
            rows.append(row | {"method": self.staffing.method})
        return rows

    def lines(self) -> list[str]:
        result = self.staffing
        if not result.feasible:
            return ["No staff was found that meets the targets. None meets one of 100%, as arrivals are random."]
        lengths = [period["length"] * bool(period["demand"]) for period in result._periods]
        closed = [period["name"] for period in result._periods if not period["servers"]]
        weights = lengths if any(lengths) else None
        mean, staff = (np.average([*table.values()], weights=weights) for table in (result.servers, result.scheduled))
        while_open = " while open" * (0 in lengths)
        lines = [
            f"The fewest servers that meet every period's targets: {mean:.4g} on average{while_open}, "
            f"{result.value:,} at most."
        ]
        if result.shrinkage:
            lines.append(f"With a shrinkage of {100 * result.shrinkage:g}%, schedule {staff:.4g} on average.")
        if closed:
            lines.append(f"With no servers in {closed[0]}, whoever is still in line then is not served until it ends.")
        return [*result._simple_rule, *lines, *result.notes]

    def tables(self) -> list[Table]:
        result = self.staffing
        simulated = result.method == "simulation"
        keys = ["servers", *["scheduled"] * bool(result.shrinkage), *["stationary"] * simulated]
        rows = [
            [
                period["name"],
                f"{period['demand']:.4g}",
                *(str(period[key]) for key in keys),
                *_tightest(period["targets"], simulated),
            ]
            for period in result._periods
        ]
        return [Table("Staffing", ["period", "demand", *keys, "tightest target", "achieved"], rows)] * result.feasible


def _tightest(targets: dict[str, dict[str, Any]], simulated: bool) -> list[str]:
    goals = [
        (name, goal) for name, target in targets.items() for goal in goals_of(target) if not math.isnan(goal.slack)
    ]
    if not goals:
        return ["", ""]
    name, goal = min(goals, key=lambda pair: pair[1].slack)
    words = f"{class_label(name)}, {100 * goal.wanted:.10g}%" + " leave" * (goal.within is None)
    return [words, percent(goal.achieved, goal.error, interval=simulated)]
