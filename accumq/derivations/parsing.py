"""A user's formula, already checked against the whitelist, as a SymPy expression."""

from collections.abc import Mapping
from typing import Any

import sympy as sp

from accumq.model.expressions import interpret

_NAMES: dict[str, Any] = {
    "exp": sp.exp,
    "log": sp.log,
    "sqrt": sp.sqrt,
    "expm1": lambda x: sp.exp(x) - 1,
    "log1p": lambda x: sp.log(1 + x),
    "min": sp.Min,
    "max": sp.Max,
    "abs": sp.Abs,
    "floor": sp.floor,
    "ceiling": sp.ceiling,
    "tanh": sp.tanh,
    "atan": sp.atan,
    "heaviside": sp.Heaviside,
    "pi": sp.pi,
    "e": sp.E,
    "if": lambda condition, then, otherwise: sp.Piecewise((then, condition), (otherwise, True)),
    "and": sp.And,
    "or": sp.Or,
}


def to_sympy(text: str, symbols: Mapping[str, Any]) -> Any:
    """Decimals become exact rationals. `symbols` gives the variables, and may replace a function."""
    return interpret(text, _NAMES | dict(symbols), lambda exact: sp.Rational(exact.numerator, exact.denominator))
