"""A simulated summary beside the exact one, or beside the stationary approximation if the model has periods."""

import math
from collections.abc import Iterator
from typing import Any

from accumq.reporting.tables import Table, class_label, figure, heading, unit_suffix

_LABELS = {"probability_positive": "P(>0)", "std": "sd"}


def comparison_rows(exact: dict[str, Any], simulated: dict[str, Any]) -> list[dict[str, Any]]:
    """One row for each figure that both have. `covered` says whether the interval holds the exact value."""
    known = {(name, label): (value, error) for name, label, value, error in _figures(exact)}
    rows, method = [], exact["method"]
    for name, label, estimate, half_width in _figures(simulated):
        if (name, label) in known:
            value, error = known[name, label]
            covered = value == estimate or abs(value - estimate) <= half_width + error + 1e-12 * abs(estimate)
            comparable = not (math.isnan(value) or math.isnan(estimate)) and half_width < math.inf
            rows.append(
                {"name": name, "figure": label, method: value, f"{method}_error": error, "simulated": estimate}
                | {"error": half_width, "covered": covered if comparable else None}
            )
    return rows


def _figures(summary: dict[str, Any]) -> Iterator[tuple[str, str, float, float]]:
    for figures in summary["classes"]:
        for quantity in ("wait", "flow", "served_wait", "offered_wait"):
            if quantity in figures:
                found = _of_distribution(quantity.replace("_", " "), figures[quantity])
                yield from ((figures["name"], *each) for each in found)
        yield from ((figures["name"], *share) for share in _shares(figures))
    for period in summary.get("periods", ()):
        for figures in period["classes"]:
            mean = "wait mean", figures["wait"]["mean"], figures["wait"]["errors"]["mean"]
            for label, value, error in (mean, *_shares(figures)):
                yield figures["name"], f"{period['name']}: {label}", value, error
    for name, value in ({"utilization": summary["utilization"]} | summary["queue"]).items():
        label = name.replace("_", " ")
        if isinstance(value, dict):
            yield from (("whole queue", *found) for found in _of_distribution(label, value))
        elif name != "utilization" or summary.get("errors", {}).get(name) != 0:  # a known load is no estimate
            yield "whole queue", label, value, summary.get("errors", {}).get(name, 0.0)


def _shares(figures: dict[str, Any]) -> Iterator[tuple[str, float, float]]:
    if "abandonment_probability" in figures:
        yield "share who leave", figures["abandonment_probability"], figures["abandonment_error"]
    if target := figures["target"]:
        yield f"share within {target['within']:g}", target["achieved"], target["error"]


def _of_distribution(quantity: str, figures: dict[str, Any]) -> Iterator[tuple[str, float, float]]:
    for key, error in figures["errors"].items():
        if not isinstance(error, dict):
            yield f"{quantity} {_LABELS.get(key, key)}", figures[key], error
            continue
        for point in error:
            label = f"P(>{point})" if key == "sf" else f"{100 * float(point):.10g}%"
            yield f"{quantity} {label}", figures[key][point], error[point]


def comparison_tables(exact: dict[str, Any], simulated: dict[str, Any]) -> tuple[list[str], list[Table]]:
    """The lines above the tables, and a table for each class."""
    rows, method = comparison_rows(exact, simulated), exact["method"]
    unit = unit_suffix(simulated["time_unit"])
    tables = {
        row["name"]: Table(class_label(row["name"]) + unit, ["figure", method, "simulated", "covered"], [])
        for row in rows
    }
    for row in rows:
        values = (
            figure(row[method], row[f"{method}_error"], digits=6),
            figure(row["simulated"], row["error"], interval=True),
        )
        tables[row["name"]].rows.append([row["figure"], *values, {True: "yes", False: "no", None: ""}[row["covered"]]])
    verdicts = [row["covered"] for row in rows if row["covered"] is not None]
    tally = f"{sum(verdicts)} of {len(verdicts)} intervals cover the {method} value. "
    if method == "exact":
        tally += "On average 1 in 20 misses, and related figures miss together."
    else:
        tally += "Where they differ, trust the simulation."
    return list(dict.fromkeys([*heading(simulated), *heading(exact)[1:], tally])), list(tables.values())
