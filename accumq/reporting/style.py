"""What all plots share: axes, colours, percentages, and users' text kept as text."""

import re
from collections.abc import Sequence
from typing import Any

from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from accumq.errors import ModelError
from accumq.model.queue import Model

FIGURE_SIZE = (7.6, 4.2)
#: More classes than this get a colour scale in place of a legend.
MOST_NAMED = 20
INK = "0.25"


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=FIGURE_SIZE, layout="constrained").add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(True, color="0.9", linewidth=0.6)
    ax.set_axisbelow(True)
    return ax


def stacked(ax: Axes, count: int) -> list[Axes]:
    """Panels above one another in the place of these axes, which become the lowest. They share their x axis."""
    figure: Any = ax.figure
    if (place := ax.get_subplotspec()) is None:
        raise ModelError("this plot has several panels, so it needs axes that are a subplot")
    if len(figure.axes) == 1 and tuple(figure.get_size_inches()) == FIGURE_SIZE:
        figure.set_figheight(1.0 + 1.8 * count)
    rows = place.subgridspec(count, 1)
    ax.set_subplotspec(rows[-1])
    above = [axes_or_new(figure.add_subplot(rows[row], sharex=ax)) for row in range(count - 1)]
    for panel in above:
        panel.tick_params(labelbottom=False)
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
    if count <= 10:
        return f"C{position}"
    if count <= MOST_NAMED:
        return colormaps["tab20"](2 * (position % 10) + position // 10)
    return colormaps["viridis"](position / (count - 1))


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
        scale = ScalarMappable(Normalize(1, unnamed_classes), "viridis")
        bar = ax.figure.colorbar(scale, ax=ax, label="class, as listed", ticks=MaxNLocator(integer=True))
        bar.ax.invert_yaxis()
    handles = [*ax.get_legend_handles_labels()[0], *extra]
    if handles and unnamed_classes:
        ax.legend(handles=handles, loc="lower left", bbox_to_anchor=(0, 1), ncols=4, frameon=False, fontsize="small")
    elif handles:
        size = size if len(handles) <= 12 else "small" if len(handles) <= 17 else "x-small"
        ax.legend(handles=handles, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize=size)
