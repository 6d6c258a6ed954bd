"""Running kernels from Python: their input arrays, their workspace, and threads for large batches."""

import contextvars
import ctypes
import struct
import threading
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from accumq._arrays import Complexes, Floats
from accumq._environment import thread_count
from accumq._lazy import cached_property
from accumq.kernels.blocks import BLOCK, SLOT, run_points

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

#: Work that is expected to take longer than this many nanoseconds is shared among threads.
THREAD_WORTHY = 4e6
_inside_worker = threading.local()


def address_of(array: NDArray[Any]) -> int:
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(cast(Any, array)))
    except (TypeError, ValueError):  # it is empty, read-only or has gaps, and this way takes longer
        return array.ctypes.data


def in_slots(values: Complexes) -> Floats:
    """The last axis as slots, filled up with zeros: its shape becomes (blocks, SLOT)."""
    padded = np.zeros((*values.shape[:-1], -(-values.shape[-1] // BLOCK) * BLOCK), dtype=complex)
    padded[..., : values.shape[-1]] = values
    blocks = padded.reshape(*values.shape[:-1], -1, BLOCK)
    return np.concatenate([blocks.real, blocks.imag], axis=-1)


@dataclass(frozen=True)
class Call:
    """A kernel with its inputs, as `blocks.py` describes them. `inputs` has one row for each setting."""

    inputs: NDArray[np.int64]
    #: The slots of workspace that the kernel and its families need.
    workspace: int
    #: Whatever the addresses in `inputs` point to, which must live as long as they do.
    owned: Sequence[object]

    @cached_property
    def size(self) -> int:
        return int(self.inputs[0, 1])

    @cached_property
    def address(self) -> int:
        return address_of(self.inputs)

    def run(self, points: Complexes, first: int, last: int, kept: range, cost: float = 0.0) -> Complexes:
        """Rows `kept` of the kernel's output at a row of points for each setting: shape (settings, rows, points).

        `cost` is the expected time for one point, in nanoseconds.
        """
        points = np.ascontiguousarray(points, dtype=complex)
        settings, count = points.shape
        values = np.empty((settings, len(kept), count), dtype=complex)
        step, source, target = self.inputs.strides[0], address_of(points), address_of(values)

        def run_part(part: tuple[range, range]) -> None:
            rows, columns = part
            job = self.address + rows.start * step, step, len(rows), first, last, kept.start, len(kept), len(columns)
            work = np.empty((self.workspace + 2 * self.size + 2) * SLOT)
            run_points.call(
                struct.pack("=9q", *job, count),
                source + 16 * (rows.start * count + columns.start),
                target + 16 * (rows.start * len(kept) * count + columns.start),
                (address_of(work) + 63) & -64,
            )

        if (pieces := 1 + int(cost * points.size / THREAD_WORTHY)) == 1:
            run_part((range(settings), range(count)))
            return values
        # Parts are short enough for Ctrl-C to be heard between them.
        pieces = min(pieces, max(4 * thread_count(), pieces // 50))
        if settings > 1:
            parts = [(rows, range(count)) for rows in _split(settings, pieces, 1)]
        else:
            parts = [(range(1), columns) for columns in _split(count, pieces, BLOCK)]
        in_threads(run_part, parts)
        return values


def _split(count: int, pieces: int, multiple: int) -> list[range]:
    size = max(1, -(-count // (pieces * multiple))) * multiple
    return [range(start, min(start + size, count)) for start in range(0, count, size)]


def in_threads(function: Callable[[Item], Outcome], items: Iterable[Item]) -> list[Outcome]:
    """`map`, on as many threads as are allowed. No pool outlives the call, so a later fork is safe.

    Each item runs in the caller's context, so that its warnings go where the caller's do.
    """
    items = list(items)
    threads = min(len(items), thread_count()) if len(items) > 1 and not hasattr(_inside_worker, "mark") else 1
    if threads <= 1:
        return [function(item) for item in items]
    from concurrent.futures import ThreadPoolExecutor

    context = contextvars.copy_context()
    pool = ThreadPoolExecutor(threads, initializer=lambda: setattr(_inside_worker, "mark", True))
    try:
        return list(pool.map(lambda item: context.copy().run(function, item), items))
    finally:
        pool.shutdown(cancel_futures=True)
