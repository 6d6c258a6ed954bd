"""Decoding text as people save it, and writing files so that a failure loses nothing."""

import codecs
import io
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

# UTF-32 comes first because its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}


def decode_text(data: bytes) -> str:
    """Text with Unix line ends, from UTF-8, UTF-16, UTF-32 or the Western Windows code page."""
    encoding = detect_encoding(data)
    text = mend_stray_bytes(data.decode(encoding, errors=error_handler(encoding)))
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def detect_encoding(start: bytes) -> str:
    """The Unicode encoding that the first bytes of a file point to."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as zeros in every other byte.
    even, odd = start[0:400:2].count(0), start[1:400:2].count(0)
    if max(even, odd) > min(len(start), 400) // 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def error_handler(encoding: str) -> str:
    """Bytes that are not UTF-8 are kept, for `mend_stray_bytes`."""
    return "surrogateescape" if encoding.startswith("utf-8") else "replace"


def mend_stray_bytes(text: str) -> str:
    """The text with each byte that was not UTF-8 read by the Western Windows code page."""
    return text if text.isascii() else text.translate(_STRAY_BYTES)


def looks_garbled(text: str) -> bool:
    """Whether text with stray bytes kept is in another code page: Western words seldom have three accents in a row."""
    return any(re.search("[\udc80-\udcff]", run) for run in re.findall("[^\x00-\x7f]{3,}", text))


@contextmanager
def naming_failures(path: str | os.PathLike[str], scratch: Path | None = None) -> Iterator[None]:
    """An error in writing names no file, or only the scratch file. Inside the block it names `path`."""
    try:
        yield
    except OSError as error:
        if error.filename is None or Path(error.filename) == scratch:
            raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from None
        raise


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which takes the place of `path` if the block succeeds."""
    if Path(path).exists() and not (Path(path).is_file() or Path(path).is_dir()):
        with naming_failures(path):
            yield Path(path)  # a pipe or a device is written to, never replaced
        return
    target = Path(os.path.realpath(path))
    scratch = target.with_name(f".{target.stem[:60]}.{os.urandom(6).hex()}{target.suffix}")
    try:
        with naming_failures(path, scratch):
            yield scratch
            if target.is_file():
                shutil.copymode(target, scratch)
            os.replace(scratch, target)
    finally:
        if os.path.lexists(scratch):
            scratch.unlink()


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Write UTF-8 text atomically."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def csv_cell(value: object) -> object:
    """A value for a CSV cell. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if isinstance(value, str) and value.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r", "\n")):
        return f"'{value}"
    return "" if value != value else value  # NaN is an empty cell


class CsvText(io.StringIO):
    """What a CSV writer writes to, with ROW_END as its line terminator. The text has Unix line ends.

    Before Python 3.13, a writer quotes only the line breaks that its own terminator has.
    """

    ROW_END = "\r\n"

    def write(self, row: str) -> int:
        return super().write(row.removesuffix(self.ROW_END) + "\n")
