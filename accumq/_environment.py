"""What the machine offers: a cache folder, threads, and a place to say that something is compiling."""

import os
import sys
import zlib
from pathlib import Path

_announced = False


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
        print("accumq: compiling kernels for this kind of model; later runs reuse them", file=sys.stderr, flush=True)
    _announced = True


def sealed(data: bytes) -> bytes:
    """The data behind a first line that lets `unsealed` detect damage. In Python source it is a comment."""
    return b"# checksum %08x\n" % zlib.crc32(data) + data


def unsealed(stored: bytes) -> bytes:
    data = stored.partition(b"\n")[2]
    if sealed(data) != stored:
        raise OSError("a cache file is damaged")
    return data
