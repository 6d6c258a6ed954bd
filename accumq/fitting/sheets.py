"""Rows of text from a text file, a workbook or a DataFrame."""

import csv
import gzip
import io
import os
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from typing import IO, Any

from accumq._files import detect_encoding, error_handler
from accumq.errors import ModelError
from accumq.fitting import traces, workbooks
from accumq.fitting.table import MAX_BYTES, Sheet
from accumq.model.fields import shown

_SEPARATORS = ",\t;|"
_GZIP = b"\x1f\x8b"
_OTHER_FORMATS = {_GZIP: "compressed twice", b"PAR1": "a Parquet file", b"%PDF": "a PDF file"}


def open_sheets(log: Any, worksheet: str | None, encoding: str | None, stack: ExitStack) -> list[Sheet]:
    """The readings of a path, an open file or a DataFrame. They last until `stack` closes."""
    if hasattr(log, "columns"):
        sheets = [Sheet(partial(_frame_rows, log))]
    else:
        file = _unpacked(_seekable(log, stack), stack)
        start = file.read(400)
        file.seek(0)
        if start.startswith(workbooks.MARKS):
            return workbooks.worksheets(file, worksheet, stack)
        for mark, kind in _OTHER_FORMATS.items():
            if start.startswith(mark):
                raise ModelError(f"the file is {kind}; save it as CSV, TSV or xlsx")
        sheets = _text_sheets(stack.enter_context(_decoded(file, encoding or detect_encoding(start))))
    if worksheet is not None:
        raise ModelError("--sheet is for xlsx, xls and ods workbooks; remove it")
    return sheets


def _unpacked(file: IO[bytes], stack: ExitStack) -> IO[bytes]:
    packed = file.read(len(_GZIP)) == _GZIP
    file.seek(0)
    try:
        return _seekable(gzip.GzipFile(fileobj=file), stack) if packed else file
    except (OSError, EOFError, zlib.error):
        raise ModelError("the compressed file is damaged or cut short; copy it again") from None


def _decoded(file: IO[bytes], encoding: str) -> IO[str]:
    try:
        text = io.TextIOWrapper(file, encoding, error_handler(encoding), newline="")
        text.read(1)
    except LookupError:
        raise ModelError(f"unknown --encoding {shown(encoding)}; give a name such as cp1251 or gbk") from None
    except UnicodeError:
        raise ModelError(f"the file is not in the encoding {shown(encoding)}; check --encoding") from None
    return text


def _text_sheets(text: IO[str]) -> list[Sheet]:
    lines = partial(_lines, text)
    if trace := traces.swf_sheet(lines):
        return [trace]
    sheets = [Sheet(partial(_text_rows, lines, separator), separator=separator) for separator in _SEPARATORS]
    return [*sheets, aligned] if (aligned := traces.aligned_sheet(lines)) else sheets


def _lines(text: IO[str]) -> Iterator[str]:
    text.seek(0)
    if text.read(1) != "\ufeff":
        text.seek(0)
    # readline, unlike iteration, leaves the file able to seek.
    return iter(text.readline, "")


def _seekable(log: Any, stack: ExitStack) -> IO[bytes]:
    file: IO[bytes]
    if hasattr(log, "read"):
        data = log.read(MAX_BYTES + 1)
        file = io.BytesIO(data.encode(errors="replace") if isinstance(data, str) else data)
    elif isinstance(log, str | os.PathLike):
        try:
            file = stack.enter_context(open(log, "rb"))  # noqa: SIM115
        except OSError as error:
            raise ModelError(f"cannot read the file: {error.strerror}") from error
        if not file.seekable():
            return _seekable(file, stack)
    else:
        raise ModelError(f"the log must be a path, an open file or a DataFrame, not {shown(log)}")
    if file.seek(0, os.SEEK_END) > MAX_BYTES:
        raise ModelError(f"the file is larger than the limit of {MAX_BYTES >> 30} GB; fit a shorter period")
    file.seek(0)
    return file


def _text_rows(lines: traces.Lines, separator: str) -> Iterator[Sequence[str]]:
    reader = csv.reader(lines(), delimiter=separator, skipinitialspace=True)
    line, width = 1, 0
    try:
        for row in reader:
            if reader.line_num == line:
                width = len(row)
            elif width > 1 and any(_holds_rows(cell, separator, width) for cell in row):
                raise csv.Error
            yield row
            line = reader.line_num + 1
    except csv.Error:
        raise ModelError(f'line {line:,} has a quote (") that is not closed, or a huge cell; mend it') from None


def _holds_rows(cell: str, separator: str, width: int) -> bool:
    """Whether a cell of several lines is really the rows that a stray quote swallowed."""
    later = cell.splitlines()[1:]
    return bool(later) and 2 * sum(line.count(separator) == width - 1 for line in later) >= len(later)


def _frame_rows(frame: Any) -> Iterator[Sequence[str]]:
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    yield [str(name) for name in frame.columns]
    for first in range(0, len(frame), 10_000):
        columns = (column for _, column in frame.iloc[first : first + 10_000].items())
        yield from zip(*map(_frame_cells, columns), strict=True)


def _frame_cells(column: Any) -> list[str]:
    values = column.astype(str) if column.dtype.kind == "M" else column
    pairs = zip(values.tolist(), column.isna().tolist(), strict=True)
    return ["" if missing else workbooks.cell_text(value) for value, missing in pairs]
