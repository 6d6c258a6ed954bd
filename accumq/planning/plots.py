"""Compliance against one parameter, and the region of two in which all targets are met."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter
from numpy.typing import ArrayLike

from accumq._arithmetic import own_arithmetic
from accumq._arrays import Floats
from accumq.distributions.piecewise import FromEquation
from accumq.errors import ModelError, NotExactError
from accumq.model.classes import limits_wait
from accumq.model.queue import Model
from accumq.planning.evaluation import Progress
from accumq.planning.parameter_ranges import ParameterRange, free_parameters, range_of
from accumq.planning.parameters import changed, parameter
from accumq.planning.sweeping import sweep
from accumq.reporting.curves import errors_are_drawn
from accumq.reporting.style import INK, MOST_NAMED, add_key, as_percentages, axes_or_new, colour, keep_apart, literal
from accumq.reporting.tables import class_label

_MET, _CLOSE, _UNKNOWN = "#cfe8cf", "#f7f0cd", "0.88"
#: How many values each axis gets, by the number of axes: if the model is solved in milliseconds, and if it is slow.
_COUNTS = {1: (61, 13), 2: (31, 7)}
#: Unless the caller says otherwise, a plot simulates this many customers at each setting.
_CUSTOMERS = 300_000
_MOST_TINTED = 10
#: Shares are solved to within less than a pixel, which spares the long sums that kinks would need.
_TOLERANCE = 1e-4


@dataclass(frozen=True)
class _Grid:
    """The sweep behind a plot. Its arrays have an axis for each range, and a last for the goals of the targets."""

    ranges: list[ParameterRange]
    #: The class of each goal, and its words in the legend.
    positions: list[int]
    labels: list[str]
    achieved: Floats
    wanted: Floats
    errors: Floats
    simulated: bool
    #: What to call the settings that have no figures.
    gap: str

    @property
    def named(self) -> bool:
        """Whether the classes are few enough to be named in the legend."""
        return len(self.positions) <= MOST_NAMED

    def zones(self, fine: list[Floats]) -> tuple[Floats, Floats, Floats]:
        """On a finer grid: each class's slack, and the least slack with the errors counted against it and for it."""
        slack, errors = self.achieved - self.wanted, np.minimum(self.errors, 1)
        for axis, (extent, points) in enumerate(zip(self.ranges, fine, strict=True)):
            slack, errors = extent.spread(slack, points, axis), extent.spread(errors, points, axis)
        return slack, (slack - errors).min(axis=-1), (slack + errors).min(axis=-1)


def is_slow(model: Model, method: str = "auto") -> bool:
    """Whether some class's compliance has to be simulated, or comes from an integral equation."""
    if method == "simulation":
        return True
    # A low volume keeps the question of stability out of this one.
    try:
        trial = changed(model, [parameter(model, "volume")], [0.1 / max(model.load, 0.1)]).solve("exact")
        return any(isinstance(result.wait, FromEquation) for result in trial)
    except ModelError as error:  # a custom input has no volume, and is always exact
        return isinstance(error, NotExactError)


def _swept(model: Model, wanted: list[tuple[Any, Any]], method: str, customers: int | None, **options: Any) -> _Grid:
    if not isinstance(model, Model):
        raise ModelError(f"expected a Model, not {type(model).__name__}; a solution's own is its .model")
    if not any(customer.target for customer in model.classes):
        raise ModelError("this plot needs targets; give a class one, as in target = { within = 60, fraction = 0.85 }")
    with errors_are_drawn():
        count = _COUNTS[len(wanted)][is_slow(model, method)]
        taken = [range_of(model, name, values, count).name for name, values in wanted if name is not None]
        free = (name for name in free_parameters(model) if name not in taken)
        names = [name if name is not None else next(free, None) for name, _ in wanted]
        if None in names:
            raise ModelError(
                'this model has no priority rate to vary; name two parameters, such as "servers" and "volume"'
            )
        ranges = [range_of(model, name, values, count) for name, (_, values) in zip(names, wanted, strict=True)]
        if set(names) == {"servers", "volume"} and wanted[at := names.index("volume")][1] is None:
            most = ranges[1 - at].values[-1]  # the volume reaches as far as the most servers can bear
            ranges[at] = range_of(model.replace(servers=most), "volume", None, count)
        if len(grid := {extent.name: extent.values for extent in ranges}) < len(ranges):
            raise ModelError("the two axes vary the same parameter; name another for one of them")
        customers = _CUSTOMERS if customers is None else customers
        rows = sweep(model, grid, means=False, tol=_TOLERANCE, method=method, customers=customers, **options)
    shape = [*(len(extent.values) for extent in ranges), len(model.classes)]

    def figures(chosen: list[int], *columns: str) -> Floats:
        return np.array([rows[column].to_numpy(float).reshape(shape)[..., chosen] for column in columns])

    positions = [i for i, c in enumerate(model.classes) if limits_wait(c.target)]
    achieved, fractions, errors = figures(positions, "target_achieved", "target_fraction", "target_error")
    labels = [class_label(model.classes[position].name) for position in positions]
    # A limit on the share who leave is one on the share who are served at all.
    if chosen := [i for i, c in enumerate(model.classes) if c.target and c.target.abandonment is not None]:
        leaving, most, slack = figures(chosen, "abandonment_probability", "target_abandonment", "abandonment_error")
        pairs = (achieved, 1 - leaving), (fractions, 1 - most), (errors, slack)
        achieved, fractions, errors = (np.concatenate(pair, axis=-1) for pair in pairs)
        positions += chosen
        labels += [f"{class_label(model.classes[position].name)}, served at all" for position in chosen]
    failed = rows[~rows["status"].isin(["ok", "inaccurate"])]
    if np.isnan(achieved).all():
        raise ModelError(
            f"there is nothing to plot: {next(iter(failed['note']), 'no class with a target was observed')}"
        )
    gap = " or ".join(sorted(set(failed["status"]))) or "not observed"
    simulated = bool((rows["method"] == "simulation").any())
    return _Grid(ranges, positions, labels, achieved, fractions, errors, simulated, gap)


def _set_axis(ax: Axes, axis: Axis, extent: ParameterRange, fine: Floats) -> None:
    letter = "x" if axis is ax.xaxis else "y"
    ax.set(**{f"{letter}scale": "log" if extent.logarithmic else "linear"})
    ax.set(**{f"{letter}lim": (fine[0], fine[-1]), f"{letter}label": extent.words})
    if extent.logarithmic:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if fine[-1] < 2000 * fine[0] else (1,)))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_formatter(NullFormatter())
    elif extent.whole:
        axis.set_major_locator(MaxNLocator(integer=True))


def _zone_key(grid: _Grid, sure: Floats, possible: Floats) -> list[Artist]:
    zones = (
        ("all targets met" if (sure >= 0).any() else "", _MET),
        (
            "too close to call" if ((possible >= 0) & (sure < 0) & (possible - sure > 2 * _TOLERANCE)).any() else "",
            _CLOSE,
        ),
        (grid.gap if np.isnan(sure).any() else "", _UNKNOWN),
    )
    return [Patch(color=shade, label=words) for words, shade in zones if words]


def _add_title_and_key(ax: Axes, model: Model, grid: _Grid, key: list[Artist], possible: Floats) -> None:
    if not (possible >= 0).any():
        ax.set_title("No setting shown meets all targets", loc="left", fontsize="medium")
    add_key(ax, key, unnamed_classes=0 if grid.named else len(model.classes))


@own_arithmetic
def plot_compliance(
    model: Model,
    vary: str | None = None,
    values: ArrayLike | None = None,
    *,
    ax: Axes | None = None,
    method: str = "auto",
    customers: int | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> Axes:
    """The share of each class that is served within its target time, against one parameter.

    `vary` is a class, for its priority rate, or any numeric parameter of `sweep`. By default it is the lowest rate.
    The other options are those of `sweep`.
    """
    grid = _swept(model, [(vary, values)], method, customers, seed=seed, progress=progress)
    (extent,), ax, named = grid.ranges, axes_or_new(ax), grid.named
    fine = extent.finer(2000)
    _, sure, possible = grid.zones([fine])
    for chosen, shade in ((np.isnan(sure), _UNKNOWN), (possible >= 0, _CLOSE), (sure >= 0, _MET)):
        ax.fill_between(fine, 0, 1, where=chosen, color=shade, lw=0, transform=ax.get_xaxis_transform(), zorder=0)
    lines: list[Line2D] = []
    marker = "o" if extent.whole or grid.simulated else ""
    for column, position in enumerate(grid.positions):
        shade, achieved = colour(position, len(model.classes)), grid.achieved[:, column]
        label = literal(grid.labels[column]) if named else None
        look: dict[str, Any] = {
            "marker": marker,
            "ms": 3,
            "linestyle": "-." if position in grid.positions[:column] else "-",
        }
        lines += ax.plot(extent.values, achieved, color=shade, lw=1.8 if named else 0.8, label=label, **look)
        ax.plot(extent.values, grid.wanted[:, column], color=shade, lw=1 if named else 0.5, linestyle="--")
        low, high = (np.clip(achieved + sign * grid.errors[:, column], 0, 1) for sign in (-1, 1))
        ax.fill_between(extent.values, low, high, color=shade, alpha=0.2, lw=0)
    key: list[Artist] = [Line2D([], [], color=INK, lw=1, linestyle="--", label="target")]
    key += [Patch(color=INK, alpha=0.2, lw=0, label="95% interval")] * grid.simulated
    if fine[0] <= extent.current <= fine[-1]:
        ax.axvline(extent.current, color=INK, lw=1, linestyle=":")
        key.append(Line2D([], [], color=INK, lw=1, linestyle=":", label="the model"))
    _set_axis(ax, ax.xaxis, extent, fine)
    # Far below its target, a curve would only squeeze the part that matters.
    lowest = max(np.nanmin(grid.achieved), np.nanmin(grid.wanted) - 0.35)
    lowest = min(lowest, np.nanmin(grid.wanted), np.nanmin(np.fmax.reduce(grid.achieved, axis=0)) - 0.03)
    ax.set(ylim=(max(lowest - 0.02, -0.005), 1.005), ylabel="share served within the target time")
    as_percentages(ax.yaxis)
    keep_apart(ax, lines * named)
    _add_title_and_key(ax, model, grid, key + _zone_key(grid, sure, possible), possible)
    return ax


@own_arithmetic
def plot_region(
    model: Model,
    x: str | None = None,
    y: str | None = None,
    x_values: ArrayLike | None = None,
    y_values: ArrayLike | None = None,
    *,
    ax: Axes | None = None,
    method: str = "auto",
    customers: int | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> Axes:
    """The values of two parameters at which all targets are met, and the line on which each class just meets its own.

    `x` and `y` are as `vary` of `plot_compliance`. By default they are the two lowest priority rates; where there is
    only one to vary, the other is the volume.
    """
    grid = _swept(model, [(x, x_values), (y, y_values)], method, customers, seed=seed, progress=progress)
    ax, named = axes_or_new(ax), grid.named
    fine = [extent.finer(300 if named else 100) for extent in grid.ranges]
    slack, sure, possible = grid.zones(fine)
    for heights, shade in ((np.isnan(sure) - 0.5, _UNKNOWN), (possible, _CLOSE), (sure, _MET)):
        if (heights >= 0).any():
            ax.contourf(*fine, heights.T, levels=[-1e-300, 3], colors=[shade], zorder=0)
    key: list[Artist] = []
    for column, position in enumerate(grid.positions):
        shade, own = colour(position, len(model.classes)), slack[..., column]
        met, missed = (own >= 0).any(), (own < 0).any()
        if met and missed:
            if len(grid.positions) <= _MOST_TINTED:  # the tint shows on which side of its line a class misses
                ax.contourf(*fine, own.T, levels=[-3, 0], colors=[shade], alpha=0.07, zorder=0)
            ax.contour(*fine, own.T, levels=[0], colors=[shade], linewidths=1.8 if named else 0.8)
        # A class that meets its target everywhere bounds nothing.
        if named and missed:
            words = literal(grid.labels[column]) + (" just met" if met else " never met")
            key.append(Line2D([], [], color=shade, lw=1.8, linestyle="-" if met else ":", label=words))
    key += _zone_key(grid, sure, possible)
    if all(points[0] <= extent.current <= points[-1] for extent, points in zip(grid.ranges, fine, strict=True)):
        look: dict[str, Any] = {"color": INK, "marker": "o", "linestyle": "", "markeredgecolor": "white", "ms": 8}
        ax.plot(*(extent.current for extent in grid.ranges), clip_on=False, **look)
        key.append(Line2D([], [], label="the model", **look))
    for axis, extent, points in zip((ax.xaxis, ax.yaxis), grid.ranges, fine, strict=True):
        _set_axis(ax, axis, extent, points)
    _add_title_and_key(ax, model, grid, key, possible)
    return ax
