"""Checks of a simulation's options. The command line uses them too, before Numba is imported."""

import operator
from typing import Any

from accumq.errors import ModelError
from accumq.model.fields import number, shown, whole_number

#: A replication's share of this many customers still fits in the 32-bit counts of its histograms.
MAX_CUSTOMERS = 10**11


def read_customers(value: Any, key: str = "customers") -> int | None:
    return None if value is None else whole_number(value, key, most=MAX_CUSTOMERS)


def read_threads(value: Any, key: str = "threads") -> int | None:
    return None if value is None else whole_number(value, key, most=100_000)


def read_precision(value: Any, key: str = "precision") -> float | None:
    if value is None:
        return None
    share = number(value, key, positive=True)
    if share >= 1:
        raise ModelError(f'{key} is a share of the mean wait, so it must be below 1, as in 0.01 or "1%", not {share:g}')
    return share


def read_seed(value: Any, key: str = "seed") -> int | None:
    if value is None:
        return None
    try:
        seed = operator.index(value)
    except TypeError:
        seed = -1
    if seed < 0:
        raise ModelError(f"{key} must be a whole number, 0 or more, not {shown(value)}")
    return seed
