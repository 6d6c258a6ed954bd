"""Finding the table in a sheet, and reading the columns that are needed."""

import re
from collections import Counter, deque
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from accumq.errors import ModelError
from accumq.fitting import names
from accumq.fitting.sheets import Sheet
from accumq.model.fields import shown

MAX_ROWS = 10_000_000
#: The header must be among this many first rows.
HEADER_ROWS = 100
_BATCH = 20_000
_TOTAL = re.compile(r"(grand )?totals?:?|sum:?|average:?")


@dataclass(frozen=True)
class Column:
    """A column as its distinct cells and, for each row, an index into them. Each cell is then parsed once."""

    name: str
    cells: list[str]
    codes: NDArray[np.int32]
    unit: str | None

    @property
    def title(self) -> str:
        return f"column {shown(self.name)}"


@dataclass(frozen=True)
class LogTable:
    columns: dict[int, Column]
    #: Each row's number in the file, as a spreadsheet shows it.
    row_numbers: NDArray[np.int64]
    #: The rows with more cells than the header has, whose cells may be under the wrong names.
    overlong: NDArray[np.bool_]


@dataclass(frozen=True)
class Layout:
    """Where the table is: the rows up to `skip` are titles, the header and perhaps units."""

    sheet: Sheet
    header: list[str]
    units: list[str | None]
    sample: list[Sequence[str]]
    skip: int


def find_layout(sheets: Sequence[Sheet], named: Sequence[str]) -> Layout:
    """The sheet and row that look most like a log's header. `named` are columns that the user mentioned."""
    found = []
    for sheet in sheets:
        top: list[Sequence[str]] = []
        with suppress(ModelError):  # a wrong separator upsets the quotes; a real fault shows when the table is read
            top.extend(islice(sheet.rows(), HEADER_ROWS + 50))
        scores = [(names.header_score(row, named), _filled(row)) for row in top[:HEADER_ROWS]]
        if any(filled for _, filled in scores):
            found.append((max(scores), sheet, top, scores))
    if not found:
        raise ModelError("the log is empty; it needs a header row, then one row for each customer")
    best, sheet, top, scores = max(found, key=lambda entry: entry[0])
    rivals = [shown(other.worksheet) for score, other, _, _ in found if score[0] == best[0] > 1 and other.worksheet]
    if len(rivals) > 1:
        raise ModelError(f"the sheets {', '.join(rivals[:20])} all look like logs; choose one with --sheet")
    at = scores.index(best)
    if best[0] < 2:  # no telling names, so take the first row as wide as most
        usual = Counter(filled for _, filled in scores if filled).most_common(1)[0][0]
        at = next(i for i, (_, filled) in enumerate(scores) if filled >= usual)
    header = [names.tidy(cell) for cell in top[at]]
    units = [names.unit_of_name(name) for name in header]
    below = top[at + 1] if at + 1 < len(top) else ()
    if any(map(names.unit_of_word, below)) and not re.search(r"\d", "".join(below).replace("8601", "")):
        units = [(names.unit_of_word(below[i]) if i < len(below) else None) or unit for i, unit in enumerate(units)]
        at += 1
    return Layout(sheet, header, units, top[at + 1 :], at + 1)


def _filled(row: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def read_table(layout: Layout, positions: Collection[int]) -> LogTable:
    """The columns at `positions`, without empty rows, repeats of the header, and totals at the end."""
    width = len(layout.header)
    distinct: dict[int, dict[str, int]] = {position: {} for position in positions}
    codes: dict[int, list[NDArray[np.int32]]] = {position: [] for position in positions}
    numbers, overlong = [], []
    last: deque[Sequence[str]] = deque(maxlen=3)
    rows = enumerate(islice(layout.sheet.rows(), layout.skip, None), layout.skip + 1)
    header = [names.folded(name) for name in layout.header]
    probe = min(positions)
    while batch := list(islice(rows, _BATCH)):
        if batch[-1][0] > MAX_ROWS + layout.skip:
            raise ModelError(f"the log has more than the limit of {MAX_ROWS:,} rows; fit a shorter period")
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
        for position, seen in distinct.items():
            codes[position].append(np.array([seen.setdefault(row[position], len(seen)) for _, row in kept], np.int32))
    while last and _is_summary(last[-1]):
        last.pop()
    count = sum(map(len, numbers))
    count -= min(count, 3) - len(last)
    if not count:
        raise ModelError("the log has a header but no rows; it needs one row for each customer")
    columns = {}
    for position, seen in distinct.items():
        used = np.concatenate(codes[position])[:count]
        cells = list(islice(seen, int(used.max()) + 1))
        columns[position] = Column(layout.header[position], cells, used, layout.units[position])
    row_numbers = np.concatenate(numbers)[:count]
    return LogTable(columns, row_numbers, np.isin(row_numbers, overlong))


def _is_summary(row: Sequence[str]) -> bool:
    first = names.folded(next(cell for cell in row if cell.strip()))
    return bool(_TOTAL.fullmatch(first)) or first in ("```", "")
