"""Running a sweep in chunks of about half a second, here or on an executor, with the results in order."""

import time
from collections import deque
from collections.abc import Generator, Sequence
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

Job = tuple[Model, Sequence[Parameter], Request]


def as_executor(executor: Any) -> Any:
    """Anything with `submit`. A Dask client lends its executor, which runs a lost worker's chunks again."""
    if hasattr(executor, "get_executor"):
        return executor.get_executor(pure=False)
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
            figures, seconds = pending[0].result()
            pending.popleft()
            size, in_flight = min(_next_size(figures, seconds), largest), min(in_flight + 3, _MOST_IN_FLIGHT)
            yield figures
    finally:
        for future in pending:
            future.cancel()
