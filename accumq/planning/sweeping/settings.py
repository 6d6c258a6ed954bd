"""A grid or a table of settings as one column of values for each parameter."""

import csv
import io
import math
import os
import re
from collections.abc import Iterable, Mapping
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from accumq._files import decode_text
from accumq.errors import ModelError
from accumq.model.fields import items, label, number, shown, spelling, whole_number, within
from accumq.model.queue import Model
from accumq.model.servers import MAX_SERVERS
from accumq.planning.evaluation import subjects
from accumq.planning.parameters import TEXT_KEYS, Parameter, changed, parameter, plain_values

MAX_ROWS = 20_000_000
_MAX_FILE_BYTES = 2**28
#: A column of a table with one of these names only describes its row.
_LABELS = ("label", "scenario")
_SAMPLED = 200


class SweepSettings:
    """The settings of a sweep: each row of the table with each point of the grid, its last parameter fastest."""

    def __init__(self, model: Model, grid: Mapping[str, Any], table: Any) -> None:
        listed = {} if table is None else _table_columns(table)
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


def _table_columns(table: Any) -> dict[Any, Any]:
    """From a CSV file, a DataFrame, a dictionary of columns, or a list of dictionaries."""
    if isinstance(table, str | os.PathLike):
        with within(os.fspath(table)):
            return _csv_columns(table)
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


def _csv_columns(path: "str | os.PathLike[str]") -> dict[str, list[str]]:
    try:
        with open(path, "rb") as file:
            data = file.read(_MAX_FILE_BYTES + 1)
    except OSError as error:
        raise ModelError(f"cannot read the file: {error.strerror}") from error
    if len(data) > _MAX_FILE_BYTES or data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ModelError(f"a table of settings is a CSV file of at most {_MAX_FILE_BYTES >> 20} MB; save it as one")
    text = re.sub(r"\Asep=.\n", "\n", decode_text(data)).lstrip("\n")  # Excel may name its separator first
    separator = max(",;\t", key=text.partition("\n")[0].count)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        lines = [(reader.line_num, [cell.strip() for cell in row]) for row in reader if "".join(row).strip()]
    except csv.Error as error:
        raise ModelError(f"line {reader.line_num} is not CSV: {error}") from None
    if len(lines) < 2:
        raise ModelError("the table needs a line of parameter names, and then a line for each setting")
    while all(len(row) > 1 and not row[-1] for _, row in lines):  # a separator at the end of every line
        lines = [(line, row[:-1]) for line, row in lines]
    (_, names), *rows = lines
    words = [spelling(name.rpartition(".")[2], "_") in (*_LABELS, *TEXT_KEYS) for name in names]
    for line, row in rows:
        if len(row) != len(names) or not all(cell or word for cell, word in zip(row, words, strict=True)):
            raise ModelError(f"line {line} must have a value for each of the {len(names)} column(s), and no more")
        if separator == ";":  # as spreadsheets write where the decimal mark is a comma
            row[:] = [cell if word else cell.replace(",", ".") for cell, word in zip(row, words, strict=True)]
    return _distinct([(name, [row[place] for _, row in rows]) for place, name in enumerate(names)])
