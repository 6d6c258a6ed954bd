"""Standard output and standard error that remember a failed write, so that the exit code can tell of it.

A failure raises nothing. So a command still writes its files, and no library on the way can hide the failure.
"""

import errno
import io
import os
import sys
from typing import Any


class _Watched(io.RawIOBase):
    """`raw` is None for a stream that was closed before the program started."""

    def __init__(self, raw: Any) -> None:
        self._raw = raw
        self.failure: OSError | None = None

    def writable(self) -> bool:
        return True

    def isatty(self) -> bool:
        return self._raw is not None and bool(self._raw.isatty())

    def fileno(self) -> int:
        return super().fileno() if self._raw is None else int(self._raw.fileno())

    def write(self, data: Any) -> int:
        if self.failure is None:
            try:
                if (written := self._raw and self._raw.write(data)) is not None:
                    return int(written)
                code = errno.EBADF if self._raw is None else errno.EAGAIN
                self.failure = OSError(code, os.strerror(code))
            except OSError as error:
                self.failure = error
        return len(data)


_watched: dict[str, _Watched] = {}


def _watch(name: str, stream: Any, *, by_line: bool) -> io.TextIOWrapper:
    raw = _watched[name] = _Watched(stream and getattr(stream.buffer, "raw", stream.buffer))
    # A file or a pipe gets UTF-8 and the line ends as they are, whatever the terminal speaks.
    encoding, newline = (stream.encoding, None) if raw.isatty() else ("utf-8", "\n")
    # It is buffered even under PYTHONUNBUFFERED, where Python would drop the rest of a write that is cut short.
    return io.TextIOWrapper(io.BufferedWriter(raw), encoding, "backslashreplace", newline, line_buffering=by_line)


def watch_streams() -> None:
    sys.stdout = _watch("standard output", sys.stdout, by_line=bool(sys.stdout and sys.stdout.isatty()))
    # With these two closed on purpose, there is nothing to read and no wish for messages.
    sys.stdin = sys.stdin or open(os.devnull)  # noqa: SIM115
    sys.stderr = _watch("standard error", sys.stderr, by_line=True) if sys.stderr else open(os.devnull, "w")  # noqa: SIM115


def finish_writing() -> None:
    """Flush both streams, and raise the first failure of either."""
    sys.stdout.flush()
    sys.stderr.flush()
    for name, stream in _watched.items():
        if (failure := stream.failure) is not None:
            # That is how Windows reports a closed pipe.
            closed = sys.platform == "win32" and failure.errno == errno.EINVAL
            raise OSError(errno.EPIPE if closed else failure.errno, failure.strerror, name)
