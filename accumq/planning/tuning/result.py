"""What `tune` returns, as data, as tables and as a model file."""

import dataclasses
import decimal
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import chain
from typing import TYPE_CHECKING, Any

from accumq._arithmetic import rounded
from accumq._files import write_text
from accumq.model.queue import Model
from accumq.planning.tuning.advice import at_the_desk, simple_rule
from accumq.planning.tuning.interval import Interval
from accumq.planning.tuning.space import KEYS
from accumq.reporting.tables import Table, as_html, caveats, class_label, figure, goal_cells, percent, unit_suffix
from accumq.reporting.targets import goals_of
from accumq.reporting.text import comment_lines

if TYPE_CHECKING:
    import pandas as pd

TITLES = {"given": "as given", "fcfs": "FCFS", "static": "static"}


@dataclass(frozen=True, eq=False, repr=False)
class Tuning:
    """The best setting that was found. If it is not `feasible`, it is the closest one."""

    model: Model
    #: "exact", "stationary", or "simulation" if the search was simulated.
    method: str
    #: The classes that have the least slack, or that keep the weighted mean wait from falling further.
    binding: tuple[str, ...]
    #: With one free value and targets that can be met, all its values that meet them.
    interval: Interval | None
    notes: tuple[str, ...]
    _free: tuple[str, ...]
    _weights: dict[str, float] | None
    _tuned: dict[str, Any]
    _comparison: dict[str, dict[str, Any]]

    @property
    def feasible(self) -> bool:
        return bool(self._tuned["feasible"])

    @property
    def too_close_to_call(self) -> bool:
        """Whether the errors of the figures leave `feasible` in doubt."""
        return bool(self._tuned["too_close_to_call"])

    @property
    def slack(self) -> float:
        """The least, over the classes, of the achieved fraction minus the target's."""
        return float(self._tuned["slack"])

    @property
    def priority_rates(self) -> dict[str, float]:
        return _by_class(self.model, "priority_rate")

    @property
    def constants(self) -> dict[str, dict[str, float]]:
        """The named numbers of the priority formulas, by class."""
        return {name: dict(table) for name, table in _by_class(self.model, "constants").items()}

    def __repr__(self) -> str:
        verdict = "feasible" if self.feasible else "not feasible"
        values = self.priority_rates or _by_class(self.model, "due") or self.constants
        return f"<Tuning ({self.method}): {verdict}, least slack {self.slack:.4g}, {values}>"

    def to_dict(self) -> dict[str, Any]:
        """What `accumq tune --json` prints."""
        shown = {key: value for key, value in self._tuned.items() if key not in ("status", "note")}
        return {
            "feasible": self.feasible,
            "priority_rates": self.priority_rates,
            "delays": _by_class(self.model, "delay"),
            "dues": _by_class(self.model, "due"),
            "thresholds": {name: list(row) for name, row in _by_class(self.model, "thresholds").items()},
            "constants": self.constants,
            "free": list(self._free),
            "objective": "slack" if self._weights is None else "mean",
            "weights": self._weights,
            "binding": list(self.binding),
            "interval": self.interval and dataclasses.asdict(self.interval),
            **shown,
            "method": self.method,
            "comparison": self._comparison,
            "notes": list(self.notes),
            "advice": at_the_desk(self.model),
            "model": self.model.to_dict(),
        }

    def to_frame(self) -> "pd.DataFrame":
        """One row for each class, as `accumq tune --csv` prints."""
        import pandas as pd

        return pd.DataFrame(TuningView(self).rows()).set_index("name")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the tuned model file atomically, with the verdict as a comment. A name ending in .json gets JSON."""
        save_with_comments(self.model, ["Tuned by accumq.", *TuningView(self).lines()], path)

    def _repr_html_(self) -> str:
        view = TuningView(self)
        return as_html([*view.lines(), *caveats(self.model.warnings)], view.tables())


@dataclass(frozen=True)
class TuningView:
    """The ResultView of a Tuning."""

    tuning: Tuning

    def _settings(self) -> dict[str, dict[str, Any]]:
        """For each tunable key that the model uses, its value by class."""
        return {key: values for key in KEYS if (values := _by_class(self.tuning.model, key))}

    def rows(self) -> list[dict[str, Any]]:
        rows, settings = [], self._settings()
        for place, figures in enumerate(self.tuning._tuned["classes"]):
            name, wait = figures["name"], figures["wait"]
            row = {"name": name} | {key: values.get(name, math.nan) for key, values in settings.items()}
            if isinstance(row.get("thresholds"), tuple):
                row["thresholds"] = _listed(row["thresholds"])
            if row.pop("constants", None):
                own = settings["constants"].get(name, {})
                row |= {f"constant_{key}": own.get(key, math.nan) for key in chain(*settings["constants"].values())}
            row |= {"wait_mean": wait["mean"], "wait_mean_error": wait["errors"]["mean"]}
            row |= {key: figures[key] for key in ("abandonment_probability", "abandonment_error") if key in figures}
            if target := figures["target"]:
                keys = ("within", "fraction", "achieved", "error", "abandonment", "met")
                row |= {f"target_{key}": target[key] for key in keys if key in target}
                row |= {
                    f"{k}_achieved": v["classes"][place]["target"]["achieved"]
                    for k, v in self.tuning._comparison.items()
                }
            rows.append(row | {"binding": name in self.tuning.binding, "method": self.tuning.method})
        return rows

    def lines(self) -> list[str]:
        tuned, names = self.tuning._tuned, ", ".join(map(class_label, self.tuning.binding))
        slack = _points(tuned)
        if math.isnan(self.tuning.slack):
            lines = ["No class has a target."]
        elif self.tuning.feasible:
            doubt = " by the estimates, but it is too close to call" if self.tuning.too_close_to_call else ""
            lines = [f"Every target is met{doubt}. The least slack is {slack} percentage points."]
        else:
            doubt = ", but it is too close to call" if self.tuning.too_close_to_call else ""
            verdict = "No setting was found that meets every target" if self.tuning._free else "Not every target is met"
            closest = "The closest one, shown here, has a least slack of" if self.tuning._free else "The least slack is"
            lines = [f"{verdict}{doubt}. {closest} {slack} percentage points."]
        if self.tuning._weights is not None and self.tuning.feasible:
            lines.append(f"The weighted mean wait is {_weighted_mean(tuned)}.")
        if names:
            lines.append(f"Binding: {names}.")
        if interval := self.tuning.interval:
            lines.append(_interval_line(interval, self.tuning.method == "simulation"))
        return [*self._simple_rule(), *lines, *at_the_desk(self.tuning.model), *self.tuning.notes]

    def _simple_rule(self) -> list[str]:
        """With a mean to lower, meeting the targets is not all that was asked."""
        compared = self.tuning._comparison if self.tuning._weights is None else {}
        will_do = {
            key: found for key, found in compared.items() if found["feasible"] and not found["too_close_to_call"]
        }
        return simple_rule("fcfs" in will_do, will_do.get("static", {}).get("order"), "")

    def tables(self) -> list[Table]:
        unit = unit_suffix(self.tuning.model.time_unit)
        settings = self._settings()
        simulated, rows = self.tuning._tuned["method"] == "simulation", []
        for figures in self.tuning._tuned["classes"]:
            name, wait, target = figures["name"], figures["wait"], figures["target"]
            row = [class_label(name), *(_listed(values.get(name, ())) for values in settings.values())]
            row.append(figure(wait["mean"], wait["errors"]["mean"], interval=simulated, digits=4))
            for goal in goals_of(target) if target else ():
                rows.append(
                    [*row, *goal_cells(goal), percent(goal.achieved, goal.error, interval=simulated), goal.verdict]
                )
                row = [""] * len(row)
            rows += [[*row, "", "", "", ""]] * (not target)
        header = ["class", *(key.replace("_", " ") for key in settings), f"mean wait{unit}", "within", "target"]
        title = "Tuned setting" if self.tuning.feasible else "Closest setting"
        return [
            Table(title if self.tuning._free else "Setting", [*header, "achieved", "result"], rows),
            *self._compared(),
        ]

    def _compared(self) -> list[Table]:
        columns = {"tuned": self.tuning._tuned} if self.tuning._free else {TITLES["given"]: self.tuning._tuned}
        columns |= {TITLES[key]: found for key, found in self.tuning._comparison.items()}
        rows = [
            [
                class_label(own["name"]) + " (share who leave)" * (goal.within is None),
                *(_achieved(f, i, g) for f in columns.values()),
            ]
            for i, own in enumerate(self.tuning._tuned["classes"])
            for g, goal in enumerate(goals_of(own["target"]) if own["target"] else ())
        ]
        if rows:
            rows.append(["least slack (points)", *map(_points, columns.values())])
            rows.append(["all targets", *map(_verdict, columns.values())])
        if self.tuning._weights is not None:
            rows.append(["weighted mean wait", *map(_weighted_mean, columns.values())])
        return [Table("Share served within the target time", ["class", *columns], rows)] * (len(columns) > 1)


def _by_class(model: Model, key: str) -> dict[str, Any]:
    return {c.name: getattr(c, key) for c in model.classes if getattr(c, key) is not None}


def save_with_comments(model: Model, lines: list[str], path: str | os.PathLike[str]) -> None:
    if os.fspath(path).lower().endswith(".json"):
        model.save(path)
        return
    comments = "".join(f"{line}\n" for line in comment_lines(lines))
    write_text(path, f"{comments}\n{model.to_toml()}")


def _listed(value: Any) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{name} = {number:.6g}" for name, number in value.items())
    return ", ".join(f"{member:.6g}" for member in (value if isinstance(value, tuple) else [value]))


def _achieved(found: dict[str, Any], position: int, which: int) -> str:
    goal = goals_of(found["classes"][position]["target"])[which]
    return percent(goal.achieved, goal.error, interval=found["method"] == "simulation")


def _verdict(found: dict[str, Any]) -> str:
    if found.get("status") in ("unstable", "not exact"):
        return str(found["status"])
    return "too close to call" if found["too_close_to_call"] else "met" if found["feasible"] else "missed"


def _points(found: dict[str, Any]) -> str:
    return figure(100 * found["slack"], 100 * found["slack_error"], interval=found["method"] == "simulation", digits=3)


def _weighted_mean(found: dict[str, Any]) -> str:
    return figure(found["weighted_mean"], found["weighted_mean_error"], interval=found["method"] == "simulation")


def _range(low: float, high: float, digits: int) -> str:
    """The ends are rounded inwards, so that they can be typed into a model file."""
    while (first := rounded(low, digits, decimal.ROUND_CEILING)) > rounded(high, digits, decimal.ROUND_FLOOR):
        digits += 1
    return f"from {first:.{digits}g} " + (
        "up" if high == math.inf else f"to {rounded(high, digits, decimal.ROUND_FLOOR):.{digits}g}"
    )


def _interval_line(interval: Interval, simulated: bool) -> str:
    line = f"The targets are met with {interval.parameter}"
    if not simulated:
        ranges = sorted([(interval.low, interval.high), *interval.others])
        return f"{line} {' and '.join(_range(*ends, 5) for ends in ranges)}."
    surely = f"surely {_range(*interval.surely, 2)}" if interval.surely else "nowhere surely"
    estimate, possibly = _range(interval.low, interval.high, 2), _range(*interval.possibly, 2)
    return f"{line} {estimate}, by estimate: {surely}, and possibly {possibly}."
