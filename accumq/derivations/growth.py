"""A user's formula with its growing exponentials cancelled on paper, where floats would overflow first.

(exp(s) + 1)·exp(−s) becomes 1 + exp(−s), which also has the expansion for large s that shows its kinks.
"""

import math

import sympy as sp

from accumq.derivations.nodes import Expr, expm1, log1p
from accumq.model.expressions import as_float

#: An exponent beyond this, where the argument is as good as infinite, has no bound.
_UNBOUNDED, _FAR = 1e3, 1e30


def without_growth(formula: Expr, x: Expr) -> Expr:
    """The same function of x. A formula in which no exponential grows with x is left as it was written."""
    exponents = (_exponent(part, x) for part in sp.preorder_traversal(formula))
    if all(exponent is None or _far_out(exponent, x) < _UNBOUNDED for exponent in exponents):
        return formula
    return _joined(formula, x)


def _far_out(exponent: Expr, x: Expr) -> float:
    return as_float(str(exponent), {x.name: _FAR, "E": math.e, "I": math.nan})


def _exponent(part: Expr, x: Expr) -> Expr | None:
    """The g in exp(g), expm1(g) or c^(g/log c)."""
    if isinstance(part, sp.exp | expm1):
        return part.args[0]
    return part.exp * sp.log(part.base) if part.is_Pow and part.exp.has(x) and not part.base.has(x) else None


def _joined(formula: Expr, x: Expr) -> Expr:
    rest, exponent = _split(formula, x)
    return rest * sp.exp(exponent)


def _split(formula: Expr, x: Expr) -> tuple[Expr, Expr]:
    """(m, g) with formula = m·exp(g), where m neither grows nor falls exponentially."""
    if formula == x or not formula.has(x):
        return formula, sp.S.Zero
    if (exponent := _exponent(formula, x)) is not None:
        exponent = sp.expand_mul(_joined(exponent, x))
        far = _far_out(exponent, x)
        if isinstance(formula, expm1):
            return (-expm1(-exponent), exponent) if far > _UNBOUNDED else (expm1(exponent), sp.S.Zero)
        return (sp.S.One, exponent) if abs(far) > _UNBOUNDED else (sp.exp(exponent), sp.S.Zero)
    rests, exponents = zip(*(_split(part, x) for part in formula.args), strict=True)
    if formula.is_Mul:
        return sp.Mul(*rests), sp.Add(*exponents)
    if formula.is_Add:
        top = max(exponents, key=lambda exponent: _far_out(exponent, x))
        return sp.Add(*(m * sp.exp(g - top) for m, g in zip(rests, exponents, strict=True))), top
    if formula.is_Pow and not formula.exp.has(x):
        return rests[0] ** formula.exp, sp.expand_mul(exponents[0] * formula.exp)
    if isinstance(formula, sp.log):
        return sp.log(rests[0]) + exponents[0], sp.S.Zero
    if isinstance(formula, log1p) and _far_out(exponents[0], x) > _UNBOUNDED:
        return sp.log(rests[0] + sp.exp(-exponents[0])) + exponents[0], sp.S.Zero
    return formula.func(*(m * sp.exp(g) for m, g in zip(rests, exponents, strict=True))), sp.S.Zero
