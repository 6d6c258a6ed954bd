"""What all plots share: axes, colours, percentages, and users' text kept as text."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize, to_rgb
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from accumq.errors import ModelError
from accumq.model.queue import Model

FIGURE_SIZE = (7.6, 4.2)
#: More classes than this get a colour scale in place of a legend.
MOST_NAMED = 20
INK = "0.25"
#: None of these is green, which means that targets are met.
_COLOURS = (
    "tab:blue", "tab:orange", "tab:purple", "tab:red", "tab:brown", "tab:pink", "tab:gray", "goldenrod", "navy",
    "skyblue",
)  # fmt: skip
_SCALE = ListedColormap(colormaps["plasma"](np.linspace(0, 0.9, 256)))


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=FIGURE_SIZE, layout="constrained").add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(True, color="0.9", linewidth=0.6)
    ax.set_axisbelow(True)
    return ax


def stacked(ax: Axes, count: int, *, share_x: bool = True) -> list[Axes]:
    """Panels above one another in the place of these axes, which become the lowest."""
    figure: Any = ax.figure
    if (place := ax.get_subplotspec()) is None:
        raise ModelError("this plot has several panels, so it needs axes that are a subplot")
    if len(figure.axes) == 1 and tuple(figure.get_size_inches()) == FIGURE_SIZE:
        figure.set_figheight(1.0 + (1.8 if share_x else 2.6) * count)
    rows = place.subgridspec(count, 1)
    ax.set_subplotspec(rows[-1])
    above = [axes_or_new(figure.add_subplot(rows[row], sharex=ax if share_x else None)) for row in range(count - 1)]
    for panel in above:
        panel.tick_params(labelbottom=not share_x)
    return [*above, ax]


def literal(text: str, longest: int = 36) -> str:
    """A user's text as Matplotlib must be given it: it reads $ as mathematics, and hides a label that starts with _."""
    text = re.sub(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]", " ", text)
    if len(text) > longest:  # names that are alike often differ at the end
        text = f"{text[: longest - 11]}…{text[-10:]}"
    return "\u200b" * text.startswith("_") + text.replace("$", r"\$")


def unit_of(model: Model) -> str:
    return f" ({literal(model.time_unit)})" if model.time_unit else ""


def colour(position: int, count: int) -> Any:
    """The colour of the class at `position` among `count`. It is the same in every plot of its model."""
    if count > MOST_NAMED:
        return _SCALE(position / (count - 1))
    full = to_rgb(_COLOURS[position % len(_COLOURS)])
    return full if position < len(_COLOURS) else tuple((part + 1) / 2 for part in full)


def keep_apart(ax: Axes, lines: Sequence[Line2D]) -> None:
    """Curves that lie on one another take turns, dash by dash. Call it once the axes have their scales and limits."""
    ax.autoscale_view()
    groups: list[tuple[Any, list[Line2D]]] = []
    for line in lines:
        x, y = (ax.transScale + ax.transLimits).transform(np.array(line.get_xydata())).T
        if line.get_linestyle() != "-" or len(x) < 2:
            continue
        heights = np.interp(np.linspace(0.001, 0.999, 97), x, np.nan_to_num(y, nan=-1).clip(0, 1))
        twins = next((members for others, members in groups if abs(others - heights).max() < 0.006), None)
        if twins is None:
            groups.append((heights, twins := []))
        twins.append(line)
    for _, twins in groups:
        for turn, line in enumerate(twins[1:], 1):
            line.set_linestyle((0, (3 * (len(twins) - turn), 3 * turn)))


def target_dashes(position: int, count: int) -> Any:
    """Each class's dashes fill the gaps of the others', so that equal targets all show."""
    turns = max(2, min(count, 4))
    return 4 * (position % turns), (4, 4 * (turns - 1))


def as_percentages(axis: Axis) -> None:
    axis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:.10g}%"))
    axis.set_minor_formatter(NullFormatter())


def add_key(ax: Axes, extra: Sequence[Artist] = (), *, unnamed_classes: int = 0, size: str = "medium") -> None:
    """A legend beside the axes, for all that is labelled there. Classes without labels get a colour scale."""
    if unnamed_classes:
        scale = ScalarMappable(Normalize(1, unnamed_classes), _SCALE)
        bar = ax.figure.colorbar(scale, ax=ax, label="class, as listed", ticks=MaxNLocator(integer=True))
        bar.ax.invert_yaxis()
    handles = [*ax.get_legend_handles_labels()[0], *extra]
    if handles and unnamed_classes:
        ax.legend(handles=handles, loc="lower left", bbox_to_anchor=(0, 1), ncols=4, frameon=False, fontsize="small")
    elif handles:
        size = size if len(handles) <= 12 else "small" if len(handles) <= 17 else "x-small"
        ax.legend(handles=handles, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize=size)
