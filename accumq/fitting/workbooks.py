"""Rows of text from the sheets of an xlsx, xlsb, xls or ods workbook."""

import datetime
import re
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import cache, partial
from typing import IO, TYPE_CHECKING, Any

from accumq.errors import ModelError
from accumq.fitting.table import MAX_BYTES, Sheet
from accumq.model.fields import shown, suggestion

if TYPE_CHECKING:
    from python_calamine import CalamineSheet

_ZIP, _XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
MARKS = (_ZIP, _XLS)
#: Where a zipped workbook says that its days count from 1904, and how.
_FROM_1904 = {
    "xl/workbook.xml": rb"""date1904=["'](1|true)""",
    "xl/workbook.bin": rb"(?s)\x99\x01.[\x01\x21\x41\x61]",
    "content.xml": rb"""null-date [^>]*date-value=["']1904""",
}
_XLS_FROM_1904 = b"\x22\x00\x02\x00\x01\x00"
_SETTINGS_BYTES = 2**20


def worksheets(file: IO[bytes], wanted: str | None, stack: ExitStack) -> list[Sheet]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    zipped = file.read(len(_ZIP)) == _ZIP
    try:
        size, from_1904 = _zipped_facts(file) if zipped else (0, _XLS_FROM_1904 in file.read(_SETTINGS_BYTES))
        file.seek(0)
        book = CalamineWorkbook.from_filelike(file) if size <= MAX_BYTES else None
    except Exception as error:  # a damaged workbook fails in many ways
        fault = (
            "not a readable xlsx or ods workbook" if zipped else "a damaged, very old or password-protected workbook"
        )
        raise ModelError(f"the file is {fault}; save it again as xlsx or CSV") from error
    if book is None:
        raise ModelError(f"the workbook unpacks to more than the limit of {MAX_BYTES >> 30} GB; save it as CSV")
    stack.callback(book.close)
    titles = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    chosen = [title for title in titles if wanted is None or title.casefold() == wanted.casefold()]
    if not chosen:
        raise ModelError(f"there is no sheet {shown(wanted)}; {suggestion(str(wanted), titles)}")

    @cache
    def load(title: str) -> "CalamineSheet":
        try:
            return book.get_sheet_by_name(title)
        except Exception as error:
            fault = "has cells far outside its table" if "limit" in str(error) else "is damaged"
            raise ModelError(f"the sheet {shown(title)} {fault}; copy its table to a new file") from error

    def rows(title: str) -> Iterator[Sequence[str]]:
        for row in load(title).iter_rows():
            # A workbook holds whole numbers as floats.
            yield [str(value).removesuffix(".0") if isinstance(value, float) else cell_text(value) for value in row]

    return [Sheet(partial(rows, title), worksheet=title, from_1904=from_1904) for title in chosen]


def _zipped_facts(file: IO[bytes]) -> tuple[int, bool]:
    """The unpacked size, and whether days count from 1904."""
    with zipfile.ZipFile(file) as archive:
        parts = _FROM_1904.keys() & archive.namelist()
        from_1904 = any(re.search(_FROM_1904[part], archive.open(part).read(_SETTINGS_BYTES)) for part in parts)
        return sum(member.file_size for member in archive.infolist()), from_1904


def cell_text(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(abs(value.total_seconds()), 60)
        return f"{'-' if value.days < 0 else ''}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return str(value)
