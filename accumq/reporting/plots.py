"""Tail curves, with the targets marked."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter

from accumq._arithmetic import own_arithmetic
from accumq._arrays import Floats
from accumq.distributions.distribution import DEFAULT_TOLERANCE, Distribution, plain_times
from accumq.distributions.result import TIME_TO_SERVICE, Solution
from accumq.errors import ModelError, NotExactError
from accumq.model.classes import Target, limits_wait
from accumq.model.fields import keyword, number, spelling
from accumq.model.queue import has_patience
from accumq.reporting.curves import Extent, tail_at, traced
from accumq.reporting.style import (
    INK,
    MOST_NAMED,
    add_key,
    as_percentages,
    axes_or_new,
    colour,
    keep_apart,
    literal,
    unit_of,
)
from accumq.reporting.tables import class_label
from accumq.reporting.targets import Goal

SCALES = ("auto", "linear", "log", "log-log")
_POINTS = 240
#: Where the plot is this many times longer than the shortest median, time gets a log scale too.
_WIDE = 400
_MARKERS = {
    "target met": "o",
    "service level met": "^",
    "target missed": "X",
    "too close to call": "D",
    "target, no curve": "s",
}
_SHARES = {"wait": "share waiting longer than t", TIME_TO_SERVICE: "share not served within t"}
#: What a model without classes shows. The two periods can coincide, so their lines differ.
_WITHOUT_CLASSES = {"backlog": "-", "idle_period": "-", "busy_period": "--"}


@dataclass
class _Curve:
    distribution: Distribution | None
    style: dict[str, Any]
    target: Target | None = None
    extent: Extent | None = None
    #: Why there is no curve: a few words for the legend, and the whole reason.
    missing: tuple[str, str] | None = None
    #: For a tail that never falls to 0, another that shows how far to draw it.
    as_long_as: Distribution | None = None

    def measure(self) -> None:
        try:
            self.extent = Extent.of(self.as_long_as or self.distribution) if self.distribution else None
        except NotExactError as reason:
            self.missing = "no curve; simulate", str(reason)
        if self.extent and math.isnan(self.extent.positive):
            self.extent, self.missing = None, ("not observed", "the simulation did not observe it; run it for longer")


def plot_distribution(
    distribution: Distribution, ax: Axes | None = None, *, until: float | None = None, scale: str = "auto", **style: Any
) -> Axes:
    """P(X > t). Other keywords, such as `label` and `color`, go to Matplotlib's `plot`."""
    ax = _draw([_Curve(distribution, normalize_kwargs(style, Line2D))], ax, until, scale)
    ax.set(xlabel=ax.get_xlabel() or "t", ylabel=ax.get_ylabel() or "P(X > t)")
    return ax


def plot_solution(
    solution: Solution,
    ax: Axes | None = None,
    *,
    of: str | None = None,
    classes: Sequence[str | int] | str | int | None = None,
    until: float | None = None,
    scale: str = "auto",
    label: str | None = None,
    **style: Any,
) -> Axes:
    """The tail of the quantity `of` for the given classes. `label` follows each name in the legend."""
    style = normalize_kwargs(style, Line2D)
    offered = dict.fromkeys([*(name for result in solution for name in result.quantities), *solution.quantities])
    if of is not None:
        of = keyword(spelling(of, "_") if isinstance(of, str) else of, "the quantity to plot", offered)
    unnamed = 0
    if solution.classes and of not in solution.quantities:
        of = of or (TIME_TO_SERVICE if has_patience(solution.model) else "wait")
        curves = _class_curves(solution, of, classes)
        unnamed = len(solution) if len(curves) > MOST_NAMED else 0
    elif classes is not None:
        raise ModelError(f"{of or 'this model'} has no classes to choose from; leave them out")
    else:
        lines = {of: "-"} if of else _WITHOUT_CLASSES
        looks = {
            q: {"label": q.replace("_", " "), "linestyle": lines[q], "color": colour(i, 3)} for i, q in enumerate(lines)
        }
        curves = [_curve_of(solution, q, look) for q, look in looks.items()]
    for curve in curves:
        name = curve.style["label"] + (f", {literal(label)}" if label else "")
        curve.style |= {"label": None if unnamed else name, "linewidth": 0.8 if unnamed else 1.8} | style
    ax = _draw(curves, ax, until, scale, unnamed)
    if (of or "").startswith("number"):
        ax.set(xlabel="n", ylabel=f"P({(of or '').replace('_', ' ')} > n)")
    else:
        words = _SHARES.get(of or "", f"P({(of or 'X').replace('_', ' ')} > t)")
        ax.set(xlabel=f"t{unit_of(solution.model)}", ylabel=words)
    return ax


def _class_curves(solution: Solution, of: str, classes: Sequence[str | int] | str | int | None) -> list[_Curve]:
    keys = range(len(solution)) if classes is None else [classes] if isinstance(classes, str | int) else classes
    positions = list(dict.fromkeys(map(solution.model.position, keys)))
    if not positions:
        raise ModelError("classes is empty; name at least one, or leave it out")
    # A few classes picked from many would have colours too alike to tell apart.
    picked = len(positions) <= MOST_NAMED < len(solution)
    curves = []
    for order, position in enumerate(positions):
        result = solution[position]
        shade = colour(order, len(positions)) if picked else colour(position, len(solution))
        curves.append(curve := _curve_of(result, of, {"label": literal(class_label(result.name)), "color": shade}))
        leaves = solution.model.classes[position].patience is not None
        if limits_wait(result.target) and (of == TIME_TO_SERVICE or (of == "wait" and not leaves)):
            curve.target = result.target
        if of == TIME_TO_SERVICE and leaves:
            curve.as_long_as = result.wait
            curve.style["label"] += f" ({100 * result.abandonment_probability:.2g}% leave)"
    return curves


def _curve_of(owner: object, name: str, style: dict[str, Any]) -> _Curve:
    try:
        found = getattr(owner, name)
    except NotExactError as reason:
        return _Curve(None, style, missing=("none", str(reason)))
    if not isinstance(found, Distribution):
        raise ModelError(f"{name} is not a distribution, so it has no tail to plot")
    return _Curve(found, style)


@own_arithmetic
def _draw(curves: list[_Curve], ax: Axes | None, until: float | None, scale: str, unnamed: int = 0) -> Axes:
    scale = keyword(scale, "scale", SCALES)
    if until is not None:
        drawn = next((curve.distribution for curve in curves if curve.distribution), None)
        until = number(plain_times(drawn, until, "until"), "until", positive=True)
    for curve in curves:
        curve.measure()
    if all(reasons := [curve.missing for curve in curves]):
        raise NotExactError(f"there is no curve to plot: {reasons[0] and reasons[0][1]}")
    ax = axes_or_new(ax)
    grid, floor = _frame(curves, ax, until, scale)
    key: dict[str, Artist] = {}
    lines = []
    for curve in curves:
        lines.append(_draw_curve(curve, ax, grid, floor, key))
        shade = lines[-1].get_color()
        if curve.target and curve.target.within <= grid[-1]:
            verdict, late = _verdict(curve, curve.target)
            look: dict[str, Any] = {"marker": _MARKERS[verdict], "linestyle": "", "markeredgecolor": "white"}
            height = max(1 - curve.target.fraction, floor or 0.0)
            if not unnamed:  # a stem ties the mark to its own curve
                ax.plot([curve.target.within] * 2, [height, np.maximum(late, floor or 0)], ":", color=shade, lw=1)
            ax.plot(curve.target.within, height, color=shade, ms=6 if unnamed else 9, clip_on=False, zorder=4, **look)
            key[verdict] = Line2D([], [], color=INK, markersize=9, label=verdict, **look)
    keep_apart(ax, lines * (not unnamed))
    add_key(ax, [key[name] for name in sorted(key)], unnamed_classes=unnamed)
    return ax


def _frame(curves: list[_Curve], ax: Axes, until: float | None, scale: str) -> tuple[Floats, float | None]:
    """Set the scales and limits, and return the times to start from and the least probability of a log scale."""
    extents = [curve.extent for curve in curves if curve.extent and curve.extent.far > 0]
    targets = [curve.target for curve in curves if curve.target]
    earlier = ax.has_data()  # a second plot on the same axes keeps the first one whole, and its scales
    reach = max([1.05 * extent.far for extent in extents] + [1.15 * target.within for target in targets], default=0)
    until = until or max(reach, ax.get_xlim()[1] if earlier else 0) or 1.0
    shortest = min([extent.middle for extent in extents if extent.middle > 0] + [until / 10])
    if scale == "auto" and earlier:
        scale = "linear" if ax.get_yscale() == "linear" else "log" if ax.get_xscale() == "linear" else "log-log"
    elif scale == "auto":
        scale = "linear" if not extents else "log-log" if until > _WIDE * shortest else "log"

    grid = np.linspace(0, until, _POINTS + 1)
    if scale == "log-log":
        # The scale is linear near 0, so that the atom there and a target of no wait have a place.
        bend = 10.0 ** math.floor(math.log10(max(shortest, until * 1e-12)))
        grid = np.append(np.linspace(0, bend, 20, endpoint=False), np.geomspace(bend, until, _POINTS))
        ax.set_xscale("symlog", linthresh=bend, linscale=0.5, subs=range(2, 10))
        ax.xaxis.set_major_formatter(FuncFormatter(lambda t, _: f"{t:g}"))
    ax.set_xlim(0, until)

    allowed = [1 - target.fraction for target in targets if target.fraction < 1]
    highest = max([extent.positive for extent in extents] + allowed, default=1.0)
    floor = None
    if scale == "linear":
        ax.set_yscale("linear")
        ax.set_ylim(0, max(min(1.1 * highest, 1.02), ax.get_ylim()[1] if earlier else 0))
    else:
        tops = [extent.positive for extent in extents]
        lowest = min([highest / 300] + [share / 3 for share in allowed] + [top / 5 for top in tops])
        if len(curves) == 1 and curves[0].distribution:  # the caller may have asked for a far tail
            last, error = (float(part[0]) for part in tail_at(curves[0].distribution, grid[-1:], DEFAULT_TOLERANCE))
            lowest = min(lowest, last) if last > 10 * error else lowest
        floor = 10.0 ** math.floor(math.log10(max(lowest, highest * 1e-9, 1e-290)))
        floor = min(floor, ax.get_ylim()[0]) if earlier and ax.get_ylim()[0] > 0 else floor
        top = max(1.15 * 10.0 ** math.ceil(math.log10(highest)), ax.get_ylim()[1] if earlier else 0)
        ax.set_ylim(floor, top)
        ax.set_yscale("log")
    as_percentages(ax.yaxis)
    return np.union1d(grid, [target.within for target in targets if target.within < until]), floor


def _draw_curve(curve: _Curve, ax: Axes, grid: Floats, floor: float | None, key: dict[str, Artist]) -> Line2D:
    """Draw the line and the band of its errors."""
    style = dict(curve.style)
    if curve.distribution is None or curve.missing:
        style["label"] = style["label"] and f"{style['label']} ({curve.missing and curve.missing[0]})"
        style["linestyle"] = ":"
        return ax.plot([], [], **style)[0]
    times, values, errors = traced(curve.distribution, grid, floor)
    exact = curve.distribution.method != "simulation"
    if floor and values[0] < floor and style.get("label"):
        style["label"] += " (below the scale)" if values[0] > 0 else " (always 0)" if exact else " (only 0 seen)"
    (line,) = ax.plot(times, values, **style)
    if not exact or (errors > 0.01 * np.maximum(values, floor or 0.1)).any():
        low, high = np.clip(values - errors, (floor or 0) / 10, 1), np.clip(values + errors, 0, 1)
        ax.fill_between(times, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
        words = "error bound" if exact else "95% interval"
        key[words] = Patch(color=INK, alpha=0.2, linewidth=0, label=words)
    return line


def _verdict(curve: _Curve, target: Target) -> tuple[str, float]:
    """The words for the mark, and the share that is late."""
    if curve.distribution is None or curve.missing:
        return "target, no curve", math.nan
    late, error = (float(part[0]) for part in tail_at(curve.distribution, np.array([target.within]), DEFAULT_TOLERANCE))
    goal = Goal(target.within, target.fraction, 1 - late, error)
    if goal.is_close:
        return "too close to call", late
    met = "target met" if target.abandonment is None else "service level met"  # the limit on leaving has no mark
    return met if goal.slack >= 0 else "target missed", late
