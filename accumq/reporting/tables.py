"""Summaries as tables of text for people, and those tables as HTML."""

import html
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

from accumq.reporting.targets import Goal, goals_of, verdict_of

if TYPE_CHECKING:
    from accumq.distributions.result import Solution

_METHODS = {"simulation": "simulation, with 95% intervals", "stationary": "stationary approximation"}


@dataclass(frozen=True)
class Table:
    """Plain text in every cell. The first column names the row, and the others hold figures."""

    title: str
    header: list[str]
    rows: list[list[str]]

    def html(self) -> str:
        def line(cells: list[str], tag: str) -> str:
            first, *others = (html.escape(cell) for cell in cells)
            figures = "".join(f'<{tag} style="text-align:right">{cell}</{tag}>' for cell in others)
            return f'<tr><th style="text-align:left">{first}</th>{figures}</tr>'

        body = "\n".join(line(row, "td") for row in self.rows)
        # The two class names stop notebooks from reading a "$" in a user's text as mathematics.
        return (
            f'<table class="tex2jax_ignore mathjax_ignore">\n<caption>{html.escape(self.title)}</caption>\n'
            f"<thead>{line(self.header, 'th')}</thead>\n<tbody>\n{body}\n</tbody>\n</table>"
        )


class ResultView(Protocol):
    """A result laid out for printing. It is a separate object, so that the result's public methods stay few."""

    def lines(self) -> list[str]:
        """The sentences above the tables."""

    def tables(self) -> list[Table]: ...

    def rows(self) -> list[dict[str, Any]]:
        """Flat rows for CSV: one for each class, or period, or both."""


def figure(value: float, error: float = 0.0, *, interval: bool = False, digits: int = 5) -> str:
    """A number with no more digits than its error supports. With `interval`, the error follows it."""
    if not math.isfinite(value):
        return "n/a" if math.isnan(value) else str(value)
    if not 0 < error < math.inf:
        return f"{value:.{digits}g}" + (" ± ?" if interval and error != 0 else "")
    place = math.floor(math.log10(error))
    if not interval:
        if abs(value) <= error:
            return f"<{2 * error:.0e}"
        return f"{value:.{min(digits, max(1, math.floor(math.log10(abs(value))) - place))}g}"
    if error < 3 * 10.0**place:
        place -= 1  # rounding an error of 1.4 to one digit would change it too much
    error = math.ceil(error / 10.0**place - 1e-9) * 10.0**place
    if -7 <= place <= 6:
        return f"{round(value, -place):.{max(0, -place)}f} ± {error:.{max(0, -place)}f}"
    return f"({round(value / 10.0**place)} ± {round(error / 10.0**place)})e{place}"


def percent(share: float, error: float = 0.0, *, interval: bool = False) -> str:
    text = figure(100 * share, 100 * error, interval=interval, digits=4)
    if text == "100" and 100 * share < 100:
        text = ">99.99"
    return text if math.isnan(share) else f"{text}%"


def unit_suffix(time_unit: str | None) -> str:
    """What follows a title to give its unit, such as " (minutes)"."""
    return f" ({time_unit})" if time_unit else ""


def class_label(name: str) -> str:
    """A class's name where it stands by itself in a sentence or a legend. A bare number would not read as one."""
    return name if any(map(str.isalpha, name)) else f"class {name}"


#: What a planner's result says of its method.
STATIONARY_NOTE = "This is the stationary approximation, in which no line carries over from one period to the next."
WHOLE_CYCLE_NOTE = "The targets are judged over the whole cycle. `accumq solve` shows each period."


def goal_cells(goal: Goal) -> list[str]:
    """A goal's time and the share that must be served within that, or the most that may leave."""
    share = f"{100 * goal.wanted:.10g}%"
    return ["", f"at most {share} leave"] if goal.within is None else [f"{goal.within:g}", share]


def heading(summary: dict[str, Any]) -> list[str]:
    """The lines above the tables: how the answer was obtained, and the utilization."""
    how = _METHODS.get(summary["method"], summary["method"])
    busy = _constant(summary, "utilization", summary["utilization"], digits=4)
    lines = [f"Discipline: {summary['discipline']}. Method: {how}. Utilization: {busy}."]
    if (run := summary.get("simulation")) and summary["method"] == "simulation":
        lines.append(f"Simulated {run['customers']:,} customers after warm-up, with seed {run['seed']}.")
    return (
        lines + [line for line in (summary["reason"], *summary["notes"]) if line] + caveats(summary.get("warnings", ()))
    )


def caveats(warnings: Sequence[str]) -> list[str]:
    """A model's warnings, as lines above its figures."""
    return [f"Warning from the fit: {text}." for text in warnings]


def _constant(summary: dict[str, Any], name: str, value: float, digits: int = 5) -> str:
    """A plain number of the summary, with its interval if a simulation estimated it."""
    return figure(value, summary.get("errors", {}).get(name, 0.0), interval=True, digits=digits)


def summary_tables(summary: dict[str, Any]) -> list[Table]:
    simulated = summary["method"] == "simulation"
    unit = unit_suffix(summary["time_unit"])
    waits = {class_label(figures["name"]): figures["wait"] for figures in summary["classes"]}
    queue = {name.replace("_", " "): value for name, value in summary["queue"].items()}
    tables = _distribution_tables(f"Wait{unit}", "class", "wait", waits, simulated)
    tables += [_leaving_table(summary["classes"], unit, simulated), _target_table(summary["classes"], unit, simulated)]
    tables += _period_tables(summary.get("periods", []), unit, simulated)
    distributions = {name: value for name, value in queue.items() if isinstance(value, dict)}
    tables += _distribution_tables(f"Whole queue{unit}", "quantity", "X", distributions, simulated)
    numbers = {name: value for name, value in summary["queue"].items() if not isinstance(value, dict)}
    constants = [[name.replace("_", " "), _constant(summary, name, value)] for name, value in numbers.items()]
    return [table for table in (*tables, Table("Rates", ["quantity", "value"], constants)) if table.rows]


def _distribution_tables(title: str, kind: str, symbol: str, rows: dict[str, Any], simulated: bool) -> list[Table]:
    if not rows:
        return []

    def cells(values: dict[str, float], errors: dict[str, float], keys: list[str], digits: int = 4) -> list[str]:
        return [figure(values[key], errors[key], interval=simulated, digits=digits) for key in keys]

    first = next(iter(rows.values()))
    levels, times = list(first["quantiles"]), list(first["sf"])
    main = [
        [
            name,
            *cells(f, f["errors"], ["probability_positive", "mean", "std"]),
            *cells(f["quantiles"], f["errors"]["quantiles"], levels),
        ]
        for name, f in rows.items()
    ]
    tails = [[name, *cells(f["sf"], f["errors"]["sf"], times, digits=6)] for name, f in rows.items() if times]
    return [
        Table(title, [kind, f"P({symbol}>0)", "mean", "sd", *(f"{100 * float(q):.10g}%" for q in levels)], main),
        Table(f"P({symbol} > t)", [kind, *(f"t = {t}" for t in times)], tails),
    ]


def _target_table(classes: list[dict[str, Any]], unit: str, simulated: bool) -> Table:
    rows = [
        [
            class_label(figures["name"]),
            *goal_cells(goal),
            percent(goal.achieved, goal.error, interval=simulated),
            goal.verdict,
        ]
        for figures in classes
        for goal in (goals_of(figures["target"]) if figures["target"] else ())
    ]
    return Table("Targets", ["class", f"within{unit}", "target", "achieved", "result"], rows)


def _leaving(figures: dict[str, Any], simulated: bool) -> str:
    return percent(figures["abandonment_probability"], figures["abandonment_error"], interval=simulated)


def _mean(figures: dict[str, Any], simulated: bool) -> str:
    return figure(figures["mean"], figures["errors"]["mean"], interval=simulated, digits=4)


def _leaving_table(classes: list[dict[str, Any]], unit: str, simulated: bool) -> Table:
    rows = [
        [
            class_label(f["name"]),
            _leaving(f, simulated),
            *(_mean(f[name], simulated) for name in ("served_wait", "offered_wait")),
        ]
        for f in classes
        if "offered_wait" in f
    ]
    return Table(f"Leaving{unit}", ["class", "share who leave", "mean wait if served", "mean offered wait"], rows)


def _period_tables(periods: list[dict[str, Any]], unit: str, simulated: bool) -> list[Table]:
    staff = [
        [
            period["name"],
            *(f"{period[key]:.6g}" for key in ("length", "servers")),
            f"{period['demand']:.4g}",
            _constant(period, "utilization", period["utilization"], digits=4),
        ]
        for period in periods
    ]
    header = ["period", f"length{unit}", "servers", "demand (servers)", "utilization"]
    return [Table("Periods", header, staff), *_class_tables_by_period(periods, unit, simulated)]


def _class_tables_by_period(periods: list[dict[str, Any]], unit: str, simulated: bool) -> list[Table]:
    tables = []
    for own in zip(*(period["classes"] for period in periods), strict=True):
        columns = {
            "period": [period["name"] for period in periods],
            "mean wait": [_mean(f["wait"], simulated) for f in own],
        }
        if "abandonment_probability" in own[0]:
            columns["leave"] = [_leaving(figures, simulated) for figures in own]
        targets = [figures["target"] for figures in own]
        goal = next((goals_of(target)[0] for target in targets if target), None)
        if goal and goal.within is not None:
            shares = [percent(t["achieved"], t["error"], interval=simulated) if t else "" for t in targets]
            columns[f"within {goal.within:g}"] = shares
        if goal:
            columns["result"] = [verdict_of(target) if target else "no arrivals" for target in targets]
        rows = [list(row) for row in zip(*columns.values(), strict=True)]
        tables.append(Table(f"{class_label(own[0]['name'])} by period{unit}", list(columns), rows))
    return tables


def as_html(lines: list[str], tables: list[Table]) -> str:
    paragraphs = [f'<p class="tex2jax_ignore mathjax_ignore">{html.escape(line)}</p>' for line in lines]
    return "\n".join(paragraphs + [table.html() for table in tables])


def solution_html(solution: "Solution") -> str:
    summary = solution.to_dict()
    return as_html(heading(summary), summary_tables(summary))
