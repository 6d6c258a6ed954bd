"""Figures for files. They are drawn without pyplot, so no display is ever asked for."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from matplotlib import font_manager, rc_context, rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from accumq._warnings import silenced
from accumq.reporting.style import FIGURE_SIZE

#: Matplotlib's own font lacks many scripts. Those of these that are installed fill in.
_FALLBACK_FONTS = (
    "Noto Sans CJK JP", "Noto Sans CJK SC", "Noto Sans Devanagari", "Noto Sans Thai", "Arial Unicode MS",
    "Microsoft YaHei", "Yu Gothic", "Malgun Gothic", "Nirmala UI", "Hiragino Sans",
)  # fmt: skip
#: With these, the same figure is the same bytes.
_UNDATED: dict[str, Any] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


@contextmanager
def new_axes() -> Iterator[Axes]:
    """The axes of a new figure. Draw and save inside the block, where the font settings hold."""
    installed = {font.name for font in font_manager.fontManager.ttflist}
    fonts = [*rcParams["font.family"], *(name for name in _FALLBACK_FONTS if name in installed)]
    # A user's own settings must not hand class names to LaTeX.
    with rc_context({"font.family": fonts, "text.usetex": False, "text.parse_math": True, "svg.hashsalt": "accumq"}):
        yield Figure(figsize=FIGURE_SIZE, layout="constrained").add_subplot()


def save(ax: Axes, target: Any, kind: str, dpi: float = 150) -> bool:
    """Write the figure, and return whether every character could be shown. SVG leaves its text to the viewer."""
    figure: Any = ax.figure
    with silenced(".*(Glyph .* missing|does not support .* natively)") as lacking, rc_context({"svg.fonttype": "none"}):
        figure.savefig(target, format=kind, dpi=dpi, metadata=_UNDATED.get(kind))
    return kind == "svg" or not lacking
