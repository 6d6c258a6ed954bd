"""Drawing into a file."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from accumq._files import replacing
from accumq.cli.output import say
from accumq.errors import ModelError
from accumq.model.fields import shown

_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg", "webp", "eps")


def picture_format(path: str, flag: str) -> str:
    if (form := Path(path).suffix[1:].lower()) not in _FORMATS:
        raise ModelError(f"{flag} must end in .{', .'.join(_FORMATS)}, and {shown(path)} does not")
    return form


@contextmanager
def picture(path: str, form: str, dpi: int = 150) -> Iterator[Any]:
    """Axes to draw on, which are then written to the file."""
    from accumq.reporting.figure_files import new_axes, save

    with new_axes() as ax:
        yield ax
        # Matplotlib does not survive every failed write, so it draws in memory.
        legible = save(ax, drawn := io.BytesIO(), form, dpi)
    with replacing(path) as scratch:
        scratch.write_bytes(drawn.getvalue())
    if not legible:
        say("warning: no installed font has all the characters of the names; an .svg file leaves them to the viewer")
    say(f"wrote {path}")
