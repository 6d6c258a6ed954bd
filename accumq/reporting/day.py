"""Demand, staff and service level over the periods of a schedule."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from accumq._arithmetic import own_arithmetic
from accumq._arrays import Floats
from accumq.distributions.result import ClassResult, Solution, share_who_leave
from accumq.errors import ModelError
from accumq.model.classes import CustomerClass, limits_wait
from accumq.model.queue import has_patience
from accumq.reporting.curves import TOLERANCE, errors_are_drawn
from accumq.reporting.style import (
    INK,
    MOST_NAMED,
    add_key,
    as_percentages,
    axes_or_new,
    colour,
    keep_apart,
    literal,
    stacked,
    target_dashes,
)
from accumq.reporting.summary import period_facts
from accumq.reporting.tables import class_label

_MOST_LABELS = 12


@own_arithmetic
def plot_periods(solution: Solution, ax: Axes | None = None) -> Axes:
    """Demand and staff in each period, above each class's service level and the share of it who leave.

    The axes are divided into those panels, and the lowest is returned.
    """
    if not isinstance(solution, Solution) or not solution.periods:
        raise ModelError("this plot needs the solution of a model with periods; add [[periods]], and solve it")
    model = solution.model
    staff, *panels = stacked(axes_or_new(ax), 2 + has_patience(model))
    facts = [period_facts(model, period) for period in model.periods]
    edges = np.cumsum([0.0, *(period.length for period in model.periods)])
    staff.stairs([f["demand"] for f in facts], edges, fill=True, color="0.8", label="demand")
    staff.stairs([f["servers"] for f in facts], edges, baseline=None, color=INK, linewidth=1.8, label="staff")
    staff.set(ylabel="servers", ylim=(0, None))
    add_key(staff, size="small")
    if solution.method == "stationary":
        staff.set_title("Stationary approximation", loc="left", fontsize="medium")
    with errors_are_drawn():
        for panel, figure, words in zip(panels, (_in_time, _leaving), ("served in time", "leave"), strict=False):
            _draw_shares(panel, solution, edges, figure)
            panel.set_ylabel(words)
    # A closed night at either end would only squeeze the rest.
    first, *_, last = [i for i, period in enumerate(facts) if period["demand"]] * 2 or [0, len(facts) - 1]
    name_periods(panels[-1], [period["name"] for period in facts[first : last + 1]], edges[first : last + 2])
    return panels[-1]


def name_periods(ax: Axes, names: list[str], edges: Floats) -> None:
    """Label the starts of as many periods as there is room for."""
    shown, room = [0], np.ptp(edges) / (_MOST_LABELS if len(names) > _MOST_LABELS else 2 * _MOST_LABELS)
    for position in range(1, len(names)):
        if edges[position] - edges[shown[-1]] >= 0.999 * room:
            shown.append(position)
    labels = [literal(names[position], 16) for position in shown]
    ax.set_xticks(edges[shown], labels, rotation=40, ha="right", rotation_mode="anchor")
    ax.set_xlim(edges[0], edges[-1])


def _in_time(customer: CustomerClass, result: ClassResult) -> tuple[Any, float | None, str]:
    """The share and its error, the target's, and what follows the class's name in the legend."""
    target = customer.target if limits_wait(customer.target) else None
    share = result.service_level(target.within if target else 0.0, tol=TOLERANCE, return_error=True)
    return share, target.fraction if target else None, f", within {target.within:g}" if target else ", at once"


def _leaving(customer: CustomerClass, result: ClassResult) -> tuple[Any, float | None, str]:
    share = share_who_leave(result, TOLERANCE) if customer.patience else (math.nan, math.nan)
    return share, customer.target.abandonment if customer.target else None, ""


def _draw_shares(ax: Axes, solution: Solution, edges: Floats, figure: Any) -> None:
    classes, steps, has_targets = solution.model.classes, np.repeat(edges, 2)[1:-1], False
    lines: list[Line2D] = []
    for position, customer in enumerate(classes):
        found = [figure(customer, period[position]) for period in solution.periods.values()]
        (_, wanted, words), shade = found[0], colour(position, len(classes))
        shares, errors = np.repeat([share for share, _, _ in found], 2, axis=0).T
        if np.isnan(shares).all():
            continue
        label = literal(class_label(customer.name), 24) + words if len(classes) <= MOST_NAMED else None
        lines += ax.plot(steps, shares, color=shade, linewidth=1.6, label=label)
        ax.fill_between(
            steps, np.clip(shares - errors, 0, 1), np.clip(shares + errors, 0, 1), color=shade, alpha=0.2, lw=0
        )
        if wanted is not None:
            ax.axhline(wanted, color=shade, linestyle=target_dashes(position, len(classes)), linewidth=1)
            has_targets = True
    as_percentages(ax.yaxis)
    keep_apart(ax, lines)
    key: list[Any] = [Line2D([], [], color=INK, lw=1, linestyle="--", label="target")] * has_targets
    key += [Patch(color=INK, alpha=0.2, lw=0, label="95% interval")] * (
        solution.method == "simulation" and figure is _in_time
    )
    add_key(ax, key, size="small")
