"""Accuracy warnings."""

import sys
import warnings

from accumq.errors import AccuracyWarning


def warn(message: str) -> None:
    """An AccuracyWarning that points at the caller's own line."""
    level, frame = 2, sys._getframe(1)
    while frame.f_back is not None and _is_ours(frame.f_globals.get("__name__", "")):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, AccuracyWarning, stacklevel=level)


def _is_ours(module: str) -> bool:
    """An exported module is all one module, under a name of the user's choice."""
    return module == __name__ or module.startswith("accumq.")
