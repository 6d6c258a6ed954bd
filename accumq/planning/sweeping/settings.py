"""A grid or a table of settings as one column of values for each parameter."""

import io
import math
import os
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from accumq._files import looks_garbled, mend_stray_bytes
from accumq.errors import ModelError
from accumq.model.fields import items, label, number, shown, spelling, whole_number, within
from accumq.model.queue import Model
from accumq.model.servers import MAX_SERVERS
from accumq.planning.evaluation import subjects
from accumq.planning.parameters import TEXT_KEYS, Parameter, changed, parameter, plain_values

MAX_ROWS = 20_000_000
#: This many columns are enough to tell the header from a title.
_MOST_COLUMNS = 20
#: A column of a table with one of these names only describes its row.
_LABELS = ("label", "scenario")
_SAMPLED = 200


class SweepSettings:
    """The settings of a sweep: each row of the table with each point of the grid, its last parameter fastest."""

    def __init__(self, model: Model, grid: Mapping[str, Any], table: Any) -> None:
        listed = {} if table is None else _table_columns(model, table)
        for name in listed.keys() & grid.keys():
            raise ModelError(f"{shown(name)} is in both the grid and the table; keep one")
        labels = [name for name in listed if spelling(name, "_") in _LABELS]
        given = {name: values for name, values in (listed | dict(grid)).items() if name not in labels}
        self.parameters = [parameter(model, name) for name in given]
        if not self.parameters:
            raise ModelError("there is nothing to vary; give a parameter and its values, such as volume = 0.8, 1, 1.2")
        for first, second in combinations(self.parameters, 2):
            if first.overlaps(second):
                raise ModelError(f"{shown(first.name)} and {shown(second.name)} set the same value; keep one")
        values = {name: np.array([str(cell) for cell in listed[name]], dtype=object) for name in labels}
        values |= {
            named.name: _column(named, plain_values(model, named, given[named.name])) for named in self.parameters
        }
        if len(lengths := {len(values[name]) for name in listed} or {1}) > 1:
            raise ModelError("the columns of the table differ in length; give each a value in every row")
        shape = [*lengths, *(len(values[name]) for name in grid)]
        self.count = math.prod(shape)
        if self.count * len(subjects(model)) > MAX_ROWS:
            raise ModelError(f"{self.count:,} settings make more than the limit of {MAX_ROWS:,} rows; use fewer values")
        axes = dict.fromkeys(listed, 0) | {name: axis for axis, name in enumerate(grid, 1)}
        #: The labels and the parameters, in the order of the result's columns.
        self.shown = {
            name: column[np.arange(self.count) // math.prod(shape[axes[name] + 1 :]) % len(column)]
            for name, column in values.items()
        }
        self.columns = [self.shown[named.name] for named in self.parameters]
        self._refuse_if_all_invalid(model)

    def _refuse_if_all_invalid(self, model: Model) -> None:
        """A setting that makes no model is a marked row. If none of a sample makes one, the sweep is a mistake."""
        errors = []
        for row in np.random.default_rng(0).choice(self.count, min(self.count, _SAMPLED), replace=False):
            try:
                changed(model, self.parameters, [column[row] for column in self.columns])
                return
            except ModelError as error:
                errors.append((row, str(error)))
        raise ModelError(min(errors)[1])


def _column(named: Parameter, values: Any) -> NDArray[Any]:
    key, name = named.key, f"parameter {shown(named.name)}"
    if isinstance(values, str) or not isinstance(values, Iterable) or getattr(values, "ndim", 1) == 0:
        values = [values]
    plain = getattr(values, "ndim", 0) == 1 and getattr(values.dtype, "kind", "") in ("f", "i", "u")
    members: Any = values if plain else items(values, name, most=MAX_ROWS)
    if not len(members):
        raise ModelError(f"{name} has no values; give at least one")
    if key in TEXT_KEYS:
        return np.array([label(value, name) for value in members], dtype=object)
    column = np.array(members if plain else [number(v, name, most=math.inf) for v in members], dtype=float)
    number(float(column.min()), name, most=math.inf)  # the least is NaN if any is
    if key not in ("servers", "preemption_distance") or (key == "servers" and (column % 1).any()):
        return column
    for value in np.unique(column).tolist():
        whole_number(value, name, least=int(named.path[0] != "periods"), most=MAX_SERVERS)
    return column.astype(np.int64)


def _table_columns(model: Model, table: Any) -> dict[Any, Any]:
    """From a file, a DataFrame, a dictionary of columns, or a list of dictionaries."""
    if isinstance(table, str | os.PathLike | io.IOBase):
        return read_settings(model, table)
    if isinstance(table, Mapping) or hasattr(table, "columns"):
        return _distinct(list(table.items()))
    rows = items(table, "the table", most=MAX_ROWS)
    for place, row in enumerate(rows, 1):
        if not isinstance(row, Mapping) or row.keys() != rows[0].keys():
            raise ModelError(f"row {place} of the table must be a dictionary, with the same keys as the first row")
    return {name: [row[name] for row in rows] for name in (rows[0] if rows else ())}


def _distinct(columns: list[tuple[Any, Any]]) -> dict[Any, Any]:
    if len(table := dict(columns)) < len(columns):
        raise ModelError("two columns of the table have the same name; keep one")
    return table


def read_settings(model: Model, file: Any, sheet: str | None = None, encoding: str | None = None) -> dict[Any, Any]:
    """The columns of a path or an open file, which is read as `fit` reads a log."""
    from accumq.fitting import names
    from accumq.fitting.sheets import open_sheets
    from accumq.fitting.table import find_layout, is_total, read_table

    with within(os.fspath(file) if isinstance(file, str | os.PathLike) else "the table"), ExitStack() as stack:
        layout = find_layout(open_sheets(file, sheet, encoding, stack), partial(_known_names, model), least=1)
        if layout is None:
            raise ModelError("the table needs a line of parameter names, and then a line for each setting")
        table = read_table(layout, range(len(layout.header)), is_total)
        columns, faulty = [], table.overlong.copy()
        for column in table.columns.values():
            cells = list(map(names.tidy, column.cells))
            if not column.name and not any(cells):
                continue
            if spelling(column.name.rpartition(".")[2], "_") not in (*_LABELS, *TEXT_KEYS):
                faulty |= np.array([not cell for cell in cells])[column.codes]
                cells = _with_decimal_points(cells, column.title, layout.sheet.separator)
            columns.append((column.name, [cells[code] for code in column.codes.tolist()]))
        if faulty.any():
            line = table.row_numbers[faulty.argmax()]
            raise ModelError(f"line {line} must have a value for each of the {len(columns)} column(s), and no more")
        if any(looks_garbled(cell) for column in table.columns.values() for cell in column.cells):
            warnings.warn(names.garbled_warning("labels"), stacklevel=2)
        return _distinct(columns)


def _known_names(model: Model, row: Sequence[str]) -> int:
    """How many cells of a row name a parameter or a label."""
    count = 0
    for name in (mend_stray_bytes(cell).strip() for cell in row[:_MOST_COLUMNS] if re.search(r"[^\W\d]", cell)):
        with suppress(ModelError):
            count += spelling(name, "_") in _LABELS or bool(parameter(model, name))
    return count


def _with_decimal_points(cells: list[str], title: str, separator: str | None) -> list[str]:
    from accumq.fitting.numbers import parse_numbers

    if not any("," in cell for cell in cells):
        return cells
    figures = [cell.removesuffix("%") for cell in cells]
    try:
        # Spreadsheets separate by semicolons where the decimal mark is a comma.
        values = parse_numbers(figures, title, "," if separator == ";" else None).tolist()
    except ModelError:
        raise ModelError(f"{title}: a comma could mark decimals or thousands; write numbers as 1234.5") from None
    pairs = zip(cells, values, strict=True)
    return [cell if math.isnan(value) else f"{value!r}{'%' * cell.endswith('%')}" for cell, value in pairs]
