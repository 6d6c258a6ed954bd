"""Where `accumq sweep` runs: in this process, in a pool of processes, or on Dask."""

import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from accumq.cli.interrupts import starting_workers
from accumq.cli.output import say
from accumq.errors import ModelError
from accumq.model.fields import shown, whole_number

_MOST_WORKERS = 1024
#: Python's process pool refuses more there.
_MOST_ON_WINDOWS = 61
_RESUME = "with --output, --resume goes on from there"


@contextmanager
def chosen_executor(workers: int | None, dask: str | None) -> Iterator[Any]:
    if workers is not None:
        whole_number(workers, "--workers", most=_MOST_WORKERS)
    if dask is not None:
        with _dask_client(dask, workers) as client:
            yield client
    elif workers is None or workers == 1:
        yield None
    else:
        with _Pool(pool_size(workers, sys.platform), multiprocessing.get_context("spawn"), _set_up_worker) as pool:
            try:
                yield pool
            except BrokenExecutor:
                raise ModelError(f"a worker process was lost; {_RESUME}") from None


def pool_size(workers: int, platform: str) -> int:
    if platform == "win32" and workers > _MOST_ON_WINDOWS:
        say(f"using {_MOST_ON_WINDOWS} workers, the most that Windows allows; --dask local can start more")
        return _MOST_ON_WINDOWS
    return workers


class _Pool(ProcessPoolExecutor):
    """A pool that does not wait for its workers when the sweep ends early."""

    def __enter__(self) -> "_Pool":
        self._others = set(multiprocessing.active_children())
        return self

    def submit(self, *arguments: Any, **keywords: Any) -> Any:
        with starting_workers():
            future: Any = super().submit(*arguments, **keywords)
        # Before Python 3.12, a pool that loses a worker prints a traceback if any of its work was cancelled.
        future.cancel = lambda: False
        return future

    def __exit__(self, failure: Any, *_: Any) -> None:
        if failure is not None:
            for worker in set(multiprocessing.active_children()) - self._others:
                worker.kill()
            # The pool would wait for ever for the rest of a result that was on its way.
            with suppress(AttributeError):
                self._result_queue._writer.close()  # type: ignore[attr-defined]
        self.shutdown()


def _set_up_worker() -> None:
    os.environ.setdefault("ACCUMQ_THREADS", "1")
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # on Windows, `starting_workers` cannot see to this
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


@contextmanager
def _dask_client(address: str, workers: int | None) -> Iterator[Any]:
    try:
        from distributed import Client, KilledWorker, LocalCluster
    except ImportError:
        raise ModelError("--dask needs Dask; install it with: pip install 'accumq[dask]'") from None
    if address != "local" and workers is not None:
        raise ModelError("--workers would be ignored, as that cluster has its own; remove it")
    with ExitStack() as stack:
        # Dask logs a traceback for each connection and task that is cut short.
        stack.callback(logging.disable, logging.root.manager.disable)
        logging.disable()
        if address == "local":
            local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
            with starting_workers():
                cluster = LocalCluster(n_workers=workers, threads_per_worker=1, silence_logs=logging.CRITICAL, **local)
                stack.enter_context(cluster)
        try:
            client = stack.enter_context(Client(cluster if address == "local" else address, set_as_default=False))
        except (OSError, ValueError) as error:
            raise ModelError(f"--dask {shown(address)}: cannot reach a scheduler there: {error}") from None
        try:
            yield client
        except KilledWorker:
            raise ModelError(f"Dask lost every worker that took one part of the sweep; {_RESUME}") from None
