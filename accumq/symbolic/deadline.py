"""A time limit that long computations check as they go. It needs no signal, so it holds in any thread and system."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_deadline = ContextVar("deadline", default=math.inf)


class TooLong(Exception):
    """The time or the work allowed has run out."""


@contextmanager
def until(deadline: float) -> Iterator[None]:
    """A deadline on the monotonic clock. An earlier one that is already set still holds."""
    token = _deadline.set(min(deadline, _deadline.get()))
    try:
        yield
    finally:
        _deadline.reset(token)


def require_time(seconds: float = 0.0) -> None:
    """Raise TooLong unless a step of this length can end in time."""
    if time.monotonic() + seconds >= _deadline.get():
        raise TooLong
