"""A time limit that long computations check as they go. It needs no signal, so it holds in any thread and system."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

#: The seconds past a timeout that numerical points may take, so that even a timeout of 0 gives a check.
GRACE = 5.0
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


def with_grace(deadline: float) -> float:
    return deadline + GRACE


def require_time(seconds: float = 0.0) -> None:
    """Raise TooLong unless a step of this length can end in time."""
    if time.monotonic() + seconds >= _deadline.get():
        raise TooLong
