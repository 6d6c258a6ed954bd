"""The class of each customer."""

import re

import numpy as np
from numpy.typing import NDArray

from accumq._files import looks_garbled
from accumq.fitting import names
from accumq.fitting.table import Column
from accumq.model.fields import shown

_NO_CLASS = re.compile(r"|nan|null|#?n/a|#(div/0|value|ref|num|null)!|#name\?")


def class_labels(column: Column, notes: list[str], warnings: list[str]) -> tuple[list[str], NDArray[np.int64]]:
    """The names of the classes, and each row's index into them, or -1. Spellings of one name are merged."""
    groups: dict[str, list[int]] = {}
    for code in np.argsort(-np.bincount(column.codes), kind="stable").tolist():  # the commonest spelling first
        groups.setdefault(names.folded(column.cells[code]), []).append(code)
    index = np.full(len(column.cells), -1)
    labels: list[str] = []
    merged = []
    for key, codes in groups.items():
        if not _NO_CLASS.fullmatch(key):
            index[codes] = len(labels)
            spellings = list(dict.fromkeys(names.tidy(column.cells[code]) for code in codes))
            labels.append(key if re.fullmatch(r"-?\d+", key) else spellings[0])
            merged += [f"{shown(other)} as {shown(labels[-1])}" for other in spellings[1:]]
    if merged:
        notes.append(f"Other spellings of a class were merged: {', '.join(merged[:10])}.")
    if any(map(looks_garbled, column.cells)):
        warnings.append(names.garbled_warning("class names"))
    return labels, index[column.codes]
