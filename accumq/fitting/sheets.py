"""Rows of text from a delimited file, a workbook or a DataFrame."""

import csv
import datetime
import io
import os
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from typing import IO, Any

from accumq._files import detect_encoding, error_handler
from accumq._warnings import silenced
from accumq.errors import ModelError
from accumq.model.fields import shown, suggestion

MAX_BYTES = 2 * 2**30
_SEPARATORS = ",\t;|"
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected workbook",
    b"\x1f\x8b": "compressed",
    b"PAR1": "a Parquet file",
    b"%PDF": "a PDF file",
}


@dataclass(frozen=True)
class Sheet:
    """One way to read the log: a worksheet, or a text file split at one separator."""

    rows: Callable[[], Iterator[Sequence[str]]]
    worksheet: str | None = None


def open_sheets(log: Any, worksheet: str | None, encoding: str | None, stack: ExitStack) -> list[Sheet]:
    """The readings of a path, an open file or a DataFrame. They last until `stack` closes."""
    if hasattr(log, "columns"):
        sheets = [Sheet(partial(_frame_rows, log))]
    else:
        file = _seekable(log, stack)
        start = file.read(400)
        file.seek(0)
        if start.startswith(b"PK\x03\x04"):
            return _worksheets(file, worksheet, stack)
        for mark, kind in _OTHER_FORMATS.items():
            if start.startswith(mark):
                raise ModelError(f"the file is {kind}; save it as CSV, TSV or xlsx")
        encoding = encoding or detect_encoding(start)
        try:
            text = io.TextIOWrapper(file, encoding, error_handler(encoding), newline="")
        except LookupError:
            raise ModelError(f"unknown --encoding {shown(encoding)}; give a name such as cp1251 or gbk") from None
        stack.enter_context(text)
        try:
            text.read(1)
        except UnicodeError:
            raise ModelError(f"the file is not in the encoding {shown(encoding)}; check --encoding") from None
        sheets = [Sheet(partial(_text_rows, text, separator)) for separator in _SEPARATORS]
    if worksheet is not None:
        raise ModelError("--sheet is for xlsx workbooks; remove it")
    return sheets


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


def _text_rows(text: IO[str], separator: str) -> Iterator[Sequence[str]]:
    text.seek(0)
    # readline, unlike iteration, leaves the file able to seek.
    reader = csv.reader(iter(text.readline, ""), delimiter=separator, skipinitialspace=True)
    line, width = 1, 0
    try:
        if text.read(1) != "\ufeff":
            text.seek(0)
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


def _worksheets(file: IO[bytes], wanted: str | None, stack: ExitStack) -> list[Sheet]:
    import openpyxl

    # openpyxl warns of styles and extensions that it skips, none of which is data.
    stack.enter_context(silenced(module="openpyxl"))
    try:
        size = sum(member.file_size for member in zipfile.ZipFile(file).infolist())
        book = openpyxl.load_workbook(file, read_only=True, data_only=True) if size <= MAX_BYTES else None
    except Exception as error:  # a damaged workbook fails in many ways
        raise ModelError("the file is not a readable xlsx workbook; save it again as xlsx or CSV") from error
    if book is None:
        raise ModelError(f"the workbook unpacks to more than the limit of {MAX_BYTES >> 30} GB; save it as CSV")
    stack.callback(book.close)
    sheets = [Sheet(partial(_worksheet_rows, sheet), sheet.title) for sheet in book.worksheets]
    chosen = [sheet for sheet in sheets if wanted is None or str(sheet.worksheet).casefold() == wanted.casefold()]
    if not chosen:
        names = [sheet.title for sheet in book.worksheets]
        raise ModelError(f"there is no sheet {shown(wanted)}; {suggestion(str(wanted), names)}")
    return chosen


def _worksheet_rows(sheet: Any) -> Iterator[Sequence[str]]:
    sheet.reset_dimensions()  # some programs record a wrong size, which would cut the sheet short
    try:
        for row in sheet.iter_rows(values_only=True):
            yield [_cell_text(value) for value in row]
    except Exception as error:
        raise ModelError(f"the sheet {shown(sheet.title)} is damaged; save it again as xlsx or CSV") from error


def _cell_text(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(abs(value.total_seconds()), 60)
        return f"{'-' if value.days < 0 else ''}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if value is None else str(value)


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
    return ["" if missing else _cell_text(value) for value, missing in pairs]
