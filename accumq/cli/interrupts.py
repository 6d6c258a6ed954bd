"""Ctrl-C and SIGTERM. Both unwind the command, so that it stops its workers and removes its scratch files."""

import _thread
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

#: The seconds that a command has to stop by itself, and the fewer that it has if it waits for the compiler.
_GRACE, _GRACE_WHEN_COMPILING = 15.0, 1.0
_received: list[int] = []
_held = False


def stop_on_signals() -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _stop)


def _stop(number: int, _frame: object) -> None:
    if first := not _received:
        _received.append(number)
        # What is cut short from here on is no fault to report.
        sys.unraisablehook, threading.excepthook = lambda _: None, lambda _: None
        _thread.start_new_thread(_insist, ())  # `threading` takes locks, which the interrupted code may hold
    if not _held and (first or sys.exception() is None):  # a clean-up that is under way is left to finish
        raise KeyboardInterrupt


def _insist() -> None:
    """Repeat the interrupt, because Python drops one that lands in a finalizer, and a library may catch it."""
    start = time.monotonic()
    while time.monotonic() - start < (_GRACE_WHEN_COMPILING if _threads_at_work() else _GRACE):
        time.sleep(0.25)
        _thread.interrupt_main(signal.Signals(_received[0]))
    if os.isatty(2):
        os.write(2, b"\x1b[?25h\n")  # a progress bar hides the cursor
    os._exit(128 + _received[0])


def _threads_at_work() -> bool:
    """Whether a thread of accumq's is running. They stop within a moment, unless they are compiling."""
    return any(thread.name.startswith("accumq") for thread in threading.enumerate())


def was_interrupted() -> bool:
    return bool(_received)


@contextmanager
def starting_workers() -> Iterator[None]:
    """An interrupt waits for the end of the block, and the processes started in it never hear Ctrl-C.

    A terminal sends that to them all, and each would print a traceback. Their parent stops them instead.
    """
    global _held
    _held, mask = True, None
    try:
        if sys.platform != "win32":
            from multiprocessing import resource_tracker

            resource_tracker.ensure_running()  # which would lift the mask, if it were left until later
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        yield
    finally:
        if mask is not None:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        _held = False
    if _received:
        raise KeyboardInterrupt


def leave(code: int) -> NoReturn:
    """Exit with this code, or after an interrupt with the one that shells use for its signal."""
    global _held
    _held = True
    if _received and _threads_at_work():
        os._exit(128 + _received[0])  # Python would wait for the compiler to finish
    sys.exit(128 + _received[0] if _received else code)
