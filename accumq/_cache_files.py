"""The files of the cache folder. Each is checked when it is read, and those unused for longest make way for new ones.

A file is read whole and replaced whole, so another process may delete it at any moment, at the cost of time only.
"""

import contextlib
import os
import re
import zlib
from pathlib import Path

from accumq._environment import cache_folder
from accumq._files import replacing

_MEGABYTES = 200
_MOST_FILES = 4000
_PARTS = ("source", "compiled")
#: The folder is the user's choice and may hold other files. Ours have a hash in their names.
_OUR_NAME = re.compile(r"[-_][0-9a-f]{20}(\.[\w.]+)?\.(py|nbc|nbi)$")


def _sealed(data: bytes) -> bytes:
    """The data behind a first line that shows any damage. In Python source it is a comment."""
    return b"# checksum %08x\n" % zlib.crc32(data) + data


def read_cached(path: Path) -> bytes | None:
    """What `write_cached` wrote, or None if that is missing or damaged."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    with contextlib.suppress(OSError):
        os.utime(path)  # not every file system records reads
    data = stored.partition(b"\n")[2]
    return data if _sealed(data) == stored else None


def write_cached(path: Path, data: bytes) -> None:
    """Keep the data if the folder allows it."""
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as scratch:
            scratch.write_bytes(_sealed(data))
    _trim()


def _trim() -> None:
    chosen = os.environ.get("ACCUMQ_CACHE_MB", "")
    room = (int(chosen) if chosen.isdecimal() else _MEGABYTES) * 10**6
    for count, (_, size, path) in enumerate(sorted(_our_files(), reverse=True), 1):
        room -= size
        if room < 0 or count > _MOST_FILES:
            with contextlib.suppress(OSError):
                os.unlink(path)


def _our_files() -> list[tuple[float, int, str]]:
    """The time of last use, the size and the path of each."""
    files = []
    for part in _PARTS:
        with contextlib.suppress(OSError), os.scandir(cache_folder() / part) as entries:
            for entry in entries:
                if _OUR_NAME.search(entry.name):
                    with contextlib.suppress(OSError):
                        files.append((entry.stat().st_mtime, entry.stat().st_size, entry.path))
    return files
