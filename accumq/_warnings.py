"""Warnings, kept to the call that they belong to. `warnings.catch_warnings` would change them for every thread."""

import os
import re
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

from accumq.errors import AccuracyWarning

#: The process that is collecting, and its list. A child that is forked meanwhile collects nothing.
_collector: ContextVar[tuple[int, list[str]] | None] = ContextVar("collector", default=None)


def warn(message: str) -> None:
    """An AccuracyWarning that points at the caller's own line, unless this call's warnings are being collected."""
    if (collector := _collector.get()) is not None and collector[0] == os.getpid():
        collector[1].append(message)
        return
    level, frame = 2, sys._getframe(1)
    while frame.f_back is not None and _is_ours(frame.f_globals.get("__name__", "")):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, AccuracyWarning, stacklevel=level)


def _is_ours(module: str) -> bool:
    """An exported module is all one module, under a name of the user's choice."""
    return module == __name__ or module.startswith("accumq.")


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """The accuracy warnings of the block go to this list instead, those from `in_threads` too."""
    messages: list[str] = []
    token = _collector.set((os.getpid(), messages))
    try:
        yield messages
    finally:
        _collector.reset(token)


class _PatternOfOneThread(threading.local):
    """Stands for a regular expression in a warnings filter. It matches nothing until a thread sets its own `match`."""

    match: Any = re.compile("(?!)").match


@contextmanager
def silenced(message: str = "", module: str = "") -> Iterator[list[str]]:
    """Keep back the warnings of another library that match these patterns, in this thread only, and list them."""
    messages: list[str] = []

    def match(text: str) -> bool:
        if found := bool(re.match(message, text)):
            messages.append(text)
        return found

    pattern = _PatternOfOneThread()
    pattern.match = match
    filters: Any = getattr(warnings, "_get_filters", lambda: warnings.filters)()  # Python 3.14 may have several lists
    filters.insert(0, entry := ("ignore", pattern, Warning, re.compile(module), 0))
    try:
        yield messages
    finally:
        del pattern.match  # another thread may have copied the list
        with suppress(ValueError):
            filters.remove(entry)
