"""Finding the table in a sheet, and reading the columns that are needed."""

import re
from collections import Counter, deque
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from accumq._arrays import Flags
from accumq.errors import ModelError
from accumq.fitting import names
from accumq.model.fields import shown

MAX_BYTES = 2 * 2**30
MAX_ROWS = 10_000_000
#: The header must be among this many first rows.
HEADER_ROWS = 100
#: Columns are chosen by this many rows.
_SAMPLE_ROWS = 1000
_BATCH = 2000
#: A column with more different cells than this, in few more rows, is no longer searched for repeats.
_MOST_REMEMBERED = 100_000
_TOTAL = re.compile(r"(grand )?totals?:?|sum:?|```")


@dataclass(frozen=True)
class Sheet:
    """One way to read a file: a worksheet, or its text split in one way."""

    rows: Callable[[], Iterator[Sequence[str]]]
    worksheet: str | None = None
    separator: str | None = None
    #: The names and units of the columns, for a format that has no header row.
    header: Mapping[str, str | None] | None = None
    time_zone: str | None = None
    #: Whether a workbook's serial dates count from 1904.
    from_1904: bool = False


@dataclass(frozen=True)
class Column:
    """A column as a list of cells and, for each row, an index into it. A cell that recurs is then parsed once."""

    name: str
    cells: list[str]
    codes: NDArray[np.int32]
    unit: str | None

    @property
    def title(self) -> str:
        return f"column {shown(self.name)}"

    def where_written(self, test: Callable[[str], object]) -> Flags:
        """The rows whose cell passes a test."""
        return np.array([bool(test(cell)) for cell in self.cells], bool)[self.codes]

    def where(self, test: Callable[[str], object]) -> Flags:
        """The rows whose label passes a test, whatever its spelling."""
        return self.where_written(lambda cell: test(names.folded(cell)))


@dataclass(frozen=True)
class LogTable:
    columns: dict[int, Column]
    #: Each row's number in the file, as a spreadsheet shows it.
    row_numbers: NDArray[np.int64]
    #: The rows with more cells than the header has, whose cells may be under the wrong names.
    overlong: Flags


@dataclass(frozen=True)
class Layout:
    """Where the table is: the rows up to `skip` are titles, the header and perhaps units."""

    sheet: Sheet
    header: list[str]
    units: list[str | None]
    sample: list[Sequence[str]]
    skip: int


def find_layout(sheets: Sequence[Sheet], score: Callable[[Sequence[str]], int], least: int) -> Layout | None:
    """The sheet and row that `score` most like a header, if any has cells. A score under `least` tells nothing."""
    found, faults = [], []
    for sheet in sheets:
        if sheet.header:
            sample = list(islice(filter(None, sheet.rows()), _SAMPLE_ROWS))
            return Layout(sheet, list(sheet.header), list(sheet.header.values()), sample, 0)
        top: list[Sequence[str]] = []
        try:
            top.extend(islice(sheet.rows(), HEADER_ROWS + _SAMPLE_ROWS))
        except ModelError as error:  # a wrong separator upsets the quotes; a real fault shows when the table is read
            if sheet.worksheet:
                raise
            faults.append(error)
        scores = [(score(row), _filled(row)) for row in top[:HEADER_ROWS]]
        if any(filled for _, filled in scores):
            # A sheet that describes the columns has their names too, but no figures below them.
            below = [row for row in top[scores.index(max(scores)) + 1 :] if _filled(row)]
            has_data = bool(sheet.worksheet) and 2 * sum(map(_has_figure, below)) > len(below)
            found.append(((has_data and max(scores)[0] > 0, *max(scores)), sheet, top, scores))
    if not found:
        if faults:
            raise faults[0]
        return None
    best, sheet, top, scores = max(found, key=lambda entry: entry[0])
    rivals = [shown(other.worksheet) for merit, other, _, _ in found if merit[:2] == best[:2] and other.worksheet]
    if len(rivals) > 1 and best[1] >= least:
        raise ModelError(f"the sheets {', '.join(rivals[:20])} all have such a table; choose one with --sheet")
    at = scores.index(max(scores))
    if best[1] < least:  # no telling names, so take the first row as wide as most
        usual = Counter(filled for _, filled in scores if filled).most_common(1)[0][0]
        at = next(i for i, (_, filled) in enumerate(scores) if filled >= usual)
    header = [names.tidy(cell) for cell in top[at]]
    return Layout(sheet, header, [names.unit_of_name(name) for name in header], top[at + 1 :], at + 1)


def with_row_of_units(layout: Layout) -> Layout:
    """The layout with the units that the row under the header gives, if it is such a row."""
    below = layout.sample[0] if layout.sample else ()
    if not any(map(names.unit_of_word, below)) or re.search(r"\d", "".join(below).replace("8601", "")):
        return layout
    units = [(names.unit_of_word(below[i]) if i < len(below) else None) or unit for i, unit in enumerate(layout.units)]
    return replace(layout, units=units, sample=layout.sample[1:], skip=layout.skip + 1)


def _has_figure(row: Sequence[str]) -> bool:
    return any(re.fullmatch(r"[^a-z]*\d[^a-z]*", cell) for cell in row)


def _filled(row: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


class _Cells:
    """The cells of a column while it is read."""

    def __init__(self) -> None:
        self.distinct: dict[str, int] = {}
        #: Takes over from `distinct` in a column that hardly repeats a cell, to save time and memory.
        self.every: list[str] = []
        self.codes: list[NDArray[np.int32]] = []

    def add(self, cells: list[str]) -> None:
        if self.every:
            self.codes.append(np.arange(len(self.every), len(self.every) + len(cells), dtype=np.int32))
            self.every += cells
            return
        seen = self.distinct
        self.codes.append(np.array([seen.setdefault(cell, len(seen)) for cell in cells], np.int32))
        if len(seen) > max(_MOST_REMEMBERED, _BATCH * len(self.codes) / 2):
            self.every, self.distinct = list(seen), {}


def read_table(layout: Layout, positions: Collection[int], is_summary: Callable[[Sequence[str]], bool]) -> LogTable:
    """The columns at `positions`, without empty rows, repeats of the header, and summaries at the end."""
    width = len(layout.header)
    gathered = {position: _Cells() for position in positions}
    numbers, overlong = [], []
    last: deque[Sequence[str]] = deque(maxlen=3)
    rows = enumerate(islice(layout.sheet.rows(), layout.skip, None), layout.skip + 1)
    header = [names.folded(name) for name in layout.header]
    probe = min(positions)
    while batch := list(islice(rows, _BATCH)):
        if batch[-1][0] > MAX_ROWS + layout.skip:
            raise ModelError(f"the table has more than the limit of {MAX_ROWS:,} rows; use a part of it")
        kept = []
        for number, row in batch:
            if len(row) != width:
                if "".join(row[width:]).strip():
                    overlong.append(number)
                row = [*row, *[""] * (width - len(row))]
            cell = row[probe].strip()
            if cell == layout.header[probe] and list(map(names.folded, row[:width])) == header:
                continue
            if cell or "".join(row).strip():
                kept.append((number, row))
        last.extend(row for _, row in kept[-3:])
        numbers.append(np.array([number for number, _ in kept], dtype=np.int64))
        for position, cells in gathered.items():
            cells.add([row[position] for _, row in kept])
    while last and is_summary(last[-1]):
        last.pop()
    count = sum(map(len, numbers))
    count -= min(count, 3) - len(last)
    if not count:
        raise ModelError("the table has a header but no rows below it")
    columns = {}
    for position, cells in gathered.items():
        codes = np.concatenate(cells.codes)[:count]
        listed = (cells.every or list(cells.distinct))[: int(codes.max()) + 1]
        columns[position] = Column(layout.header[position], listed, codes, layout.units[position])
    row_numbers = np.concatenate(numbers)[:count]
    return LogTable(columns, row_numbers, np.isin(row_numbers, overlong))


def is_total(row: Sequence[str]) -> bool:
    """Whether one of the last rows is a total, or the end of a Markdown block."""
    return any(_TOTAL.fullmatch(names.folded(cell)) for cell in row)


def is_footer(row: Sequence[str]) -> bool:
    """Whether one of the last rows of a log is no customer."""
    first = next(cell for cell in row if cell.strip())
    return is_total([first]) or names.folded(first) in ("average", "average:", "")
