"""The CSV file that a sweep grows as it goes, and takes up again after an interruption.

Every row ends with a mark made from the model, the settings and the options. It shows that the row is whole, and
that it belongs to this sweep.
"""

import hashlib
import io
import os
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from accumq._files import CsvText, csv_cell, naming_failures, write_text
from accumq.errors import ModelError


def mark_of(parts: Iterable[object]) -> str:
    digest = hashlib.sha256()
    for part in parts:
        numeric = isinstance(part, np.ndarray) and part.dtype != object
        digest.update(np.asarray(part, "<f8").tobytes() if numeric else repr(np.asarray(part).tolist()).encode())
    return f"s{digest.hexdigest()[:9]}"  # the letter keeps a spreadsheet from seeing a number


def as_csv(rows: pd.DataFrame, *, header: bool = True) -> str:
    texts = [name for name, kind in rows.dtypes.items() if kind.kind == "O"]
    safe = rows.assign(**{name: rows[name].map({t: csv_cell(t) for t in rows[name].unique()}) for name in texts})
    text, titles = CsvText(), header and [*map(csv_cell, rows.columns)]
    safe.to_csv(text, index=False, header=titles, lineterminator=CsvText.ROW_END)
    return text.getvalue()


class Journal:
    """A sweep's output file. `empty` has the columns of the result and no rows."""

    def __init__(self, path: "str | os.PathLike[str]", mark: str, empty: pd.DataFrame, classes: int) -> None:
        self.path, self._mark, self._empty, self._classes = Path(path), mark, empty, classes
        self._header = as_csv(empty.assign(sweep=mark)).encode()
        if self.path.suffix.lower() in (".json", ".xlsx", ".parquet", ".toml"):
            raise ModelError(f"{self.path}: a sweep is written as CSV; give the file a name that ends in .csv")

    def open(self, *, resume: bool, overwrite: bool) -> pd.DataFrame:
        """The rows of the settings that the file already has. After them it is ready to grow."""
        data = self.path.read_bytes() if self.path.is_file() and not overwrite else b""
        if data and not resume:
            raise ModelError(f"{self.path} exists; use resume to go on with it, or overwrite to start again")
        if self._header.startswith(data):
            write_text(self.path, self._header.decode())
            return self._empty
        *rows, rest = data.removeprefix(self._header).split(ending := f",{self._mark}\n".encode())
        # What follows the last mark may be a row that was cut short, but not a whole row of something else.
        if not data.startswith(self._header) or rest.count(b"\n") > max((row.count(b"\n") for row in rows), default=0):
            raise self._not_this_sweep()
        del rows[len(rows) - len(rows) % self._classes :]
        kept = self._header + b"".join(row + ending for row in rows)
        known = self._parsed(kept)
        os.truncate(self.path, len(kept))
        return known

    def _parsed(self, data: bytes) -> pd.DataFrame:
        kinds = dict(self._empty.dtypes)
        blank = {name: [""] for name, kind in kinds.items() if kind.kind != "O"}
        try:
            names = [*kinds, "sweep"]
            rows = pd.read_csv(
                io.BytesIO(data), header=0, names=names, dtype=kinds, keep_default_na=False, na_values=blank
            )
        except ValueError:
            raise self._not_this_sweep() from None
        if not np.array_equal(rows["setting"], np.arange(len(rows)) // self._classes):
            raise self._not_this_sweep()
        return rows.drop(columns="sweep")

    def _not_this_sweep(self) -> ModelError:
        return ModelError(
            f"{self.path} was edited, or is not from this sweep: the model, the settings and the options must be the "
            "same to resume. Name another file, or use overwrite to start again"
        )

    def append(self, rows: pd.DataFrame) -> None:
        with naming_failures(self.path), open(self.path, "ab") as file:
            file.write(as_csv(rows.assign(sweep=self._mark), header=False).encode())
