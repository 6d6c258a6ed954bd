"""A back-test as a picture: dots are observed, and lines predicted."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from accumq._arithmetic import own_arithmetic
from accumq.model.queue import Model
from accumq.reporting.day import name_periods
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
    unit_of,
)
from accumq.reporting.tables import class_label

Row = dict[str, Any]


@own_arithmetic
def plot_backtest(model: Model, whole: Row, classes: list[Row], periods: list[Row], ax: Axes | None) -> Axes:
    ax = axes_or_new(ax)
    tails = stacked(ax, 2, share_x=False)[0] if periods else ax
    groups = [("all", INK, whole)]
    if 1 < len(classes) <= MOST_NAMED:
        groups += [(class_label(row["name"]), colour(i, len(classes)), row) for i, row in enumerate(classes)]
    times, lines = [float(t) for t in whole["observed"]["sf"]], []
    for name, shade, row in groups:
        seen, errors, predicted = (
            list(f["sf"].values()) for f in (row["observed"], row["observed"]["errors"], row["predicted"])
        )
        lines += tails.plot(times, predicted, color=shade, linewidth=1.8, marker="_", label=literal(name))
        _dots(tails, times, seen, errors, shade)
    tails.set(xlabel=f"t{unit_of(model)}", ylabel="share waiting longer than t")
    _finish(tails, lines, has_bars=True)
    if periods:
        _by_period(ax, periods)
    return ax


def _by_period(ax: Axes, periods: list[Row]) -> None:
    times, edges, lines = list(periods[0]["observed"]["sf"]), np.arange(len(periods) + 1.0), []
    middle = times[len(times) // 2 :][:1]
    figures: dict[str, str | None] = {f"wait > {t}": t for t in (*times[:1], *middle)} | {"leave": None}

    def figure(found: Row, t: str | None) -> Any:
        return found["abandonment_probability"] if t is None else found["sf"][t]

    for (name, t), shade in zip(figures.items(), (INK, "royalblue", "deeppink")[-len(figures) :], strict=True):
        seen, predicted = ([figure(row[side], t) for row in periods] for side in ("observed", "predicted"))
        lines += ax.plot(np.repeat(edges, 2)[1:-1], np.repeat(predicted, 2), color=shade, linewidth=1.6, label=name)
        _dots(ax, edges[:-1] + 0.5, seen, None, shade)
    ax.set_ylabel("share of all customers")
    name_periods(ax, [row["name"] for row in periods], edges)
    _finish(ax, lines)


def _dots(ax: Axes, x: Any, shares: Any, errors: Any, shade: Any) -> None:
    bars = None if errors is None else np.nan_to_num(errors, posinf=0)
    ax.errorbar(x, shares, bars, color=shade, linestyle="", marker="o", markersize=4, linewidth=0.8)


def _finish(ax: Axes, lines: list[Line2D], *, has_bars: bool = False) -> None:
    ax.set_ylim(0, min(ax.get_ylim()[1], 1.02))
    as_percentages(ax.yaxis)
    keep_apart(ax, lines)
    key = [
        Line2D([], [], color="0.6", label="predicted"),
        Line2D([], [], color="0.6", ls="", marker="o", ms=4, label="observed" + ", with 95% intervals" * has_bars),
    ]
    add_key(ax, key, size="small")
