"""The settings of `decimal` and of NumPy's floats under which accumq works, whatever the caller's are."""

import decimal
import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])


def decimal_context(digits: int = 38, rounding: str = decimal.ROUND_HALF_EVEN) -> decimal.Context:
    """Every field is given, since a missing one would come from `decimal.DefaultContext`, which anyone may change."""
    traps = [decimal.InvalidOperation, decimal.DivisionByZero, decimal.Overflow]
    return decimal.Context(digits, rounding, decimal.MIN_EMIN, decimal.MAX_EMAX, 1, 0, [], traps)


_USUAL = decimal_context()


def own_arithmetic(function: Function) -> Function:
    """A decorator for the ways into the library. Underflow is routine there, and a NaN shows in a result's error."""

    @functools.wraps(function)
    def isolated(*arguments: Any, **keywords: Any) -> Any:
        with decimal.localcontext(_USUAL), np.errstate(all="ignore"):
            return function(*arguments, **keywords)

    return cast(Function, isolated)


def rounded(value: float, digits: int, rounding: str = decimal.ROUND_HALF_EVEN) -> float:
    return float(decimal_context(digits, rounding).create_decimal(repr(float(value))))
