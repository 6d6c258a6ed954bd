"""Service that an interruption may waste: Fajardo (2015), 3.35, 3.41 and section 3.7.

Class k restarts with probability nu_k. The result is the family K of priority.py. Without the time that
interruptions take (`gross`), it is the distribution of the gross service time.
"""

import sympy as sp

from accumq.derivations.classes import Classes
from accumq.derivations.language import FIRST, LAST, Derivation, total
from accumq.derivations.nodes import Expr, Positive, expm1
from accumq.derivations.registry import registered


def _attempts(x: Expr, g: Expr, e: Expr, one_minus_e: Expr) -> Expr:
    """One minus the transform of all attempts together, where e stands for exp(−(x + g)·attempt)."""
    return x * one_minus_e / Positive(x + g * e, (x + g * e) / (x + g))


def _different(c: Classes, x: Expr, g: Expr) -> Expr:
    return _attempts(x, g, 1 - c.K(c.k, x + g), c.K(c.k, x + g))


def _identical(c: Classes, x: Expr, g: Expr) -> Expr:
    n = c.d.index("n")
    # Quadrature cannot follow exp(−xX) once x is large, and there the quotient expands in powers of g/x.
    expanded = (1 + g / x) * total((-g / x) ** n * c.K(c.k, (n + 1) * (x + g)), n, 0, sp.oo)
    averaged = c.K.expect(c.k, lambda X: _attempts(x, g, sp.exp(-(x + g) * X), -expm1(-(x + g) * X)))
    return sp.Piecewise((expanded, 2 * sp.Abs(g) < sp.Abs(x)), (averaged, True))


_RULES = {"repeat-different": _different, "repeat-identical": _identical}


@registered(variants=tuple(_RULES), kernel="slopes")
def restarts(rule: str, *, gross: bool = False) -> Derivation:
    d = Derivation(f"Service under the {rule} rule", "x")
    c = Classes(d)
    x, k, lam, nu = d.argument, c.k, c.lam, d.numbers("nu")
    repeated = _RULES[rule]
    K = d.table("K_gross", c.N)

    # Running sums over j < k of u_j = lam_j − eta_j(x), in all and weighted by 1 − r(k, j); and the latter at x = 0.
    every, overtaking = d.let("U", 0), d.let("G", 0)
    every_at_0, rate = d.let("U_0", 0), d.let("Lambda", 0)
    with d.each(k, 1, LAST):
        g = d.let("g", nu[k] * (rate if gross else overtaking))
        d.let(K[k], sp.Piecewise((c.K(k, x), sp.Eq(nu[k] * rate, 0)), (repeated(c, x, g), True)))
        step = d.let("r_k", c.r(k + 1, k))
        d.let(every_at_0, every_at_0 + lam[k])
        d.let(rate, (1 - step) * every_at_0 + step * rate)
        if not gross:
            d.let(every, every + lam[k] * (1 - K[k]))
            d.let(overtaking, (1 - step) * every + step * overtaking)
    with d.each(k, FIRST, LAST):
        d.emit("gross", K[k], k)
    return d


@registered(variants=tuple(_RULES))
def gross_service(rule: str) -> Derivation:
    return restarts(rule, gross=True)
