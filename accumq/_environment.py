"""What the machine offers: a cache folder, threads, and a place to say that something is compiling."""

import contextlib
import os
import sys
from pathlib import Path

_announced = False


class CompilerError(RuntimeError):
    """Numba cannot make machine code here. The message says why, in one line."""


def cache_folder() -> Path:
    """Where generated source and compiled code are kept. It may be missing or read-only."""
    if chosen := os.environ.get("ACCUMQ_CACHE_DIR"):
        return Path(chosen).absolute()
    import platformdirs

    return platformdirs.user_cache_path("accumq", appauthor=False)


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def thread_count() -> int:
    """How many threads a large batch may use."""
    for variable in ("ACCUMQ_THREADS", "NUMBA_NUM_THREADS"):
        if (chosen := os.environ.get(variable, "")).isdecimal():
            return max(1, int(chosen))
    return core_count()


def announce_compiling() -> None:
    """Explain the pause, once in a process."""
    global _announced
    if not _announced and sys.stderr is not None and not os.environ.get("ACCUMQ_QUIET"):
        with contextlib.suppress(OSError):
            print("accumq: compiling kernels for this kind of model; later runs reuse them", file=sys.stderr)
            sys.stderr.flush()
    _announced = True
