"""Running a sweep in chunks of about half a second, here or on an executor, with the results in order."""

import time
import warnings
from collections import deque
from collections.abc import Generator, Sequence
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from typing import Any

from accumq.errors import ModelError
from accumq.model.fields import shown
from accumq.model.queue import Model
from accumq.planning.evaluation import Columns, Figures, Request, SettingsSolver
from accumq.planning.parameters import Parameter

#: A chunk should take about this long: enough to hide its set-up, and little to lose.
_SECONDS = 0.5
_LARGEST = 20_000
_MOST_IN_FLIGHT = 512
#: An executor gets at least this many chunks, so that its workers all have some.
_FEWEST = 32
#: The seconds between two looks at a chunk that has not come back.
_PATIENCE = 1.0
_LOST = (
    "the Dask scheduler was lost, or it cancelled the sweep; "
    "with an output file, --resume (in Python, resume=True) goes on from there"
)

Job = tuple[Model, Sequence[Parameter], Request]


class _OnDask:
    """A Dask client's executor, which runs a lost worker's chunks again. Left alone, it would wait in silence."""

    def __init__(self, client: Any) -> None:
        self._client, self._executor, self._idle = client, client.get_executor(pure=False), False

    def submit(self, *arguments: Any) -> Any:
        try:
            return self._executor.submit(*arguments)
        except Exception:
            self._require_scheduler()
            raise

    def result(self, future: Any) -> Any:
        while not _ends_soon(future):
            self._require_scheduler()
            with suppress(OSError):  # the scheduler is busy, or its loss will show next time
                was_idle, self._idle = self._idle, not self._client.nthreads(callback_timeout=_PATIENCE)
                if self._idle and not was_idle:
                    warnings.warn("the Dask scheduler has no workers; waiting for one", RuntimeWarning, stacklevel=4)
        if future.cancelled():
            raise ConnectionError(_LOST)
        return future.result()

    def _require_scheduler(self) -> None:
        if self._client.status != "running":
            raise ConnectionError(_LOST)


def _ends_soon(future: Any) -> bool:
    with suppress(TimeoutError, CancelledError):
        future.exception(_PATIENCE)
    return bool(future.done())


def _result(executor: Any, future: Any) -> Any:
    if isinstance(executor, _OnDask):
        return executor.result(future)
    while isinstance(future, Future) and not _ends_soon(future):
        pass  # Windows cannot interrupt an endless wait
    return future.result()


def as_executor(executor: Any) -> Any:
    """Anything with `submit`."""
    if hasattr(executor, "get_executor"):
        return _OnDask(executor)
    if executor is not None and not hasattr(executor, "submit"):
        raise ModelError(f"executor must be a concurrent.futures executor or a Dask client, not {shown(executor)}")
    return executor


def _timed(solver: SettingsSolver, columns: Columns) -> tuple[Figures, float]:
    start = time.perf_counter()
    return solver(columns), time.perf_counter() - start


def _in_worker(job: Job, columns: Columns) -> tuple[Figures, float]:
    return _timed(SettingsSolver(*job), columns)


def _next_size(figures: Figures, seconds: float) -> int:
    """The size of the next chunk. It grows slowly, as unstable settings cost nothing and say nothing of the next."""
    size, solved = len(figures.status), int((figures.methods != "").sum())
    pace = seconds / solved if solved else _SECONDS / size
    return int(max(1, min(_SECONDS / max(pace, 1e-9), 16 * size, _LARGEST)))


def run(job: Job, columns: Columns, start: int, executor: Any) -> Generator[Figures, None, None]:
    """The figures of the settings from `start` on, a chunk at a time."""
    count, size = len(columns[0]), 1
    if executor is None:
        solver = SettingsSolver(*job)
        while start < count:
            figures, seconds = _timed(solver, [column[start : start + size] for column in columns])
            start, size = start + size, max(_next_size(figures, seconds), 64 * (seconds < 0.005))
            yield figures
        return
    # An executor does not say how many workers it has. The first chunk goes alone, so that one of them compiles.
    pending: deque[Any] = deque()
    in_flight, largest = 1, max(1, (count - start) // _FEWEST)
    try:
        while start < count or pending:
            while start < count and len(pending) < in_flight:
                pending.append(executor.submit(_in_worker, job, [column[start : start + size] for column in columns]))
                start += size
            figures, seconds = _result(executor, pending[0])
            pending.popleft()
            size, in_flight = min(_next_size(figures, seconds), largest), min(in_flight + 3, _MOST_IN_FLIGHT)
            yield figures
    finally:
        for future in pending:
            future.cancel()
