"""Tables as lines of text that fit a terminal. No cell is ever cut: a shortened number would be a wrong one."""

import textwrap
from collections.abc import Iterator

from rich.cells import cell_len

from accumq.reporting.tables import Table
from accumq.reporting.text import printable

WIDTH = 80

#: The lines of a heading, and the cells below it.
_Column = tuple[list[str], list[str]]


def table_texts(table: Table) -> Iterator[str]:
    """A table that is too wide first folds its headings. Then it goes on in further tables, with its first column."""
    columns = [
        ([printable(head)], list(map(printable, cells))) for head, *cells in zip(table.header, *table.rows, strict=True)
    ]
    if _width(columns) > WIDTH:
        columns = [(_folded(heading, cells), cells) for (heading,), cells in columns]
    first, *others = columns
    part, title = [first], printable(table.title)
    for column in others:
        if len(part) > 1 and _width([*part, column]) > WIDTH:
            yield _text(title, part)
            part, title = [first], f"{printable(table.title)}, continued"
        part.append(column)
    yield _text(title, part)


def _folded(heading: str, cells: list[str]) -> list[str]:
    room = max([*map(cell_len, cells), len(heading) // 2, 1])
    return textwrap.wrap(heading, room, break_long_words=False, break_on_hyphens=False) or [""]


def _widths(columns: list[_Column]) -> list[int]:
    return [max(map(cell_len, [*heading, *cells])) for heading, cells in columns]


def _width(columns: list[_Column]) -> int:
    return sum(_widths(columns)) + 2 * (len(columns) - 1)


def _text(title: str, columns: list[_Column]) -> str:
    widths, height = _widths(columns), max(len(heading) for heading, _ in columns)
    filled = [
        [*[""] * (height - len(heading)), *heading, "-" * width, *cells]
        for (heading, cells), width in zip(columns, widths, strict=True)
    ]

    def aligned(cells: tuple[str, ...]) -> str:
        first, *others = ((cell, " " * (width - cell_len(cell))) for cell, width in zip(cells, widths, strict=True))
        return "  ".join([first[0] + first[1], *(gap + cell for cell, gap in others)]).rstrip()

    return "\n".join([title, *map(aligned, zip(*filled, strict=True))])
