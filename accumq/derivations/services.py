"""The service families: each one's transform, where it has a closed form, and its density and moments.

A family without a closed form is integrated from its density. So is any stretch of a service time that a
threshold cuts out. Hyperexponential service is a mixture of exponentials, and an empirical one of atoms.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass

import sympy as sp

from accumq.derivations.language import FIRST, LAST, Derivation, total
from accumq.derivations.nodes import Expr, Positive, expm1, exprem, log1p, powm1
from accumq.derivations.parsing import to_sympy

Maker = Callable[[], Derivation]


def _parameters(formula: Callable[..., Expr]) -> list[str]:
    return list(inspect.signature(formula).parameters)[1:]


def closed_form(title: str, formula: Callable[..., Expr]) -> Maker:
    """A family whose row j is `formula` at x and at the j-th entry of each parameter."""

    def make() -> Derivation:
        d = Derivation(title, "x")
        j, parameters = d.index("j"), [d.numbers(name) for name in _parameters(formula)]
        with d.each(j, FIRST, LAST):
            d.emit("K", formula(d.argument, *(parameter[j] for parameter in parameters)), j)
        return d

    return make


def _uniform(x: Expr, low: Expr, high: Expr) -> Expr:
    width = x * (high - low)
    return -expm1(-x * low) + (1 + expm1(-x * low)) * width * exprem(-width)


def phase_type() -> Derivation:
    """x·alpha·(xI − S)⁻¹·1. The matrix is diagonally dominant, so elimination needs no pivoting."""
    d = Derivation("Phase-type service", "x")
    x, n, alpha, S = d.argument, d.integer("n"), d.numbers("alpha"), d.matrix("S")
    i, j, k = d.index("i"), d.index("j"), d.index("k")
    A, y = d.table("A", n, n), d.table("y", n)
    with d.each(i, 1, n):
        d.let(y[i], 1)
        with d.each(j, 1, n):
            d.let(A[i, j], -S[i, j])
        d.let(A[i, i], x - S[i, i])
    with d.each(k, 1, n), d.each(i, k + 1, n):
        factor = d.let("factor", A[i, k] / A[k, k])
        d.let(y[i], y[i] - factor * y[k])
        with d.each(j, k + 1, n):
            d.let(A[i, j], A[i, j] - factor * A[k, j])
    with d.each(i, 1, n, descending=True):
        d.let(y[i], (y[i] - total(A[i, j] * y[j], j, i + 1, n)) / Positive(A[i, i]))
    d.emit("K", x * total(alpha[i] * y[i], i, 1, n))
    return d


#: 1 − E exp(−xX), in a form that keeps its digits as x nears 0.
TRANSFORMS: dict[str, Maker] = {
    "exponential": closed_form("Exponential service", lambda x, mean: x * mean / Positive(1 + x * mean)),
    "deterministic": closed_form("Deterministic service", lambda x, mean: -expm1(-x * mean)),
    "gamma": closed_form("Gamma service", lambda x, mean, shape: -powm1(x * mean / shape, -shape)),
    "uniform": closed_form("Uniform service", _uniform),
    "phase_type": phase_type,
}


@dataclass(frozen=True)
class DensityFormula:
    """A density that is analytic from `start` on, as its logarithm at x and its n-th moment.

    Moments of the order `limit` and above are infinite. E exp(cX) is finite for c < `decay`.
    Just above 0, the density is a power series in x^`step` times x^(`onset` − 1).
    """

    log_density: Expr
    moment: Expr
    start: Expr = 0
    decay: Expr = 0
    limit: Expr = sp.oo
    onset: Expr = 1
    step: Expr = 1


def _gamma(x: Expr, n: Expr, mean: Expr, shape: Expr) -> DensityFormula:
    rate, ratio = shape / mean, x / mean
    # Measured from the mean, so that a large shape cancels little.
    log_density = (shape - 1) * sp.log(ratio) - shape * (ratio - 1) + shape * (sp.log(shape) - 1)
    moment = sp.exp(sp.loggamma(shape + n) - sp.loggamma(shape)) / rate**n
    return DensityFormula(log_density - sp.loggamma(shape) - sp.log(mean), moment, decay=rate, onset=shape)


def _lognormal(x: Expr, n: Expr, mean: Expr, cv: Expr) -> DensityFormula:
    variance = log1p(cv**2)
    log_density = -((sp.log(x / mean) + variance / 2) ** 2) / (2 * variance) - sp.log(x)
    moment = mean**n * (1 + cv**2) ** (n * (n - 1) / 2)
    return DensityFormula(log_density - sp.log(2 * sp.pi * variance) / 2, moment, onset=sp.oo)


def _weibull(x: Expr, n: Expr, mean: Expr, shape: Expr) -> DensityFormula:
    scale = mean / sp.exp(sp.loggamma(1 + 1 / shape))
    log_density = sp.log(shape / scale) + (shape - 1) * sp.log(x / scale) - (x / scale) ** shape
    decay = sp.Piecewise((0, shape < 1), (sp.oo, shape > 1), (1 / mean, True))
    return DensityFormula(
        log_density, scale**n * sp.exp(sp.loggamma(1 + n / shape)), decay=decay, onset=shape, step=shape
    )


def _pareto(x: Expr, n: Expr, mean: Expr, shape: Expr) -> DensityFormula:
    least = mean * (shape - 1) / shape
    log_density = sp.log(shape / least) - (shape + 1) * sp.log(x / least)
    return DensityFormula(log_density, shape * least**n / (shape - n), start=least, limit=shape)


def _lomax(x: Expr, n: Expr, mean: Expr, shape: Expr) -> DensityFormula:
    scale = mean * (shape - 1)
    moment = scale**n * sp.exp(sp.loggamma(shape - n) + sp.loggamma(n + 1) - sp.loggamma(shape))
    return DensityFormula(sp.log(shape / scale) - (shape + 1) * log1p(x / scale), moment, limit=shape)


DENSITIES: dict[str, Callable[..., DensityFormula]] = {
    "gamma": _gamma,
    "lognormal": _lognormal,
    "weibull": _weibull,
    "pareto": _pareto,
    "lomax": _lomax,
}


def density(family: str, part: str) -> Derivation:
    """One part of a DensityFormula: "log_density" or "moment" at the argument, or "facts" for all the others."""
    d = Derivation(f"The {family} family: {part}", "x")
    formula = DENSITIES[family]
    fields = vars(formula(d.argument, d.argument, *map(d.number, _parameters(formula)[1:])))
    for name in [part] if part in fields else [name for name in fields if name not in ("log_density", "moment")]:
        d.emit(name, fields[name])
    return d


def scaled() -> Derivation:
    """Row j is the share `factor`_j of a time from row j of K."""
    d = Derivation("A share of a service time", "x")
    j, factor, K = d.index("j"), d.numbers("factor"), d.family("K")
    with d.each(j, FIRST, LAST):
        d.emit("share", sp.Piecewise((K(j, factor[j] * d.argument), factor[j] > 0), (0, True)), j)
    return d


def custom(text: str, *, is_transform: bool) -> Derivation:
    """A user's formula in s: a service transform, or else a Laplace exponent."""
    d = Derivation("A user's own formula", "x")
    x = d.argument
    formula = to_sympy(text, {"s": x, "expm1": expm1, "log1p": log1p})

    def guarded(power: Expr) -> Expr:
        at_zero = power.base.subs(x, 0)
        return (at_zero * Positive(power.base / at_zero)) ** power.exp if at_zero.is_nonzero else power

    formula = formula.replace(lambda e: e.is_Pow and e.base.has(x) and not e.exp.is_positive, guarded)
    d.emit("K", 1 - formula if is_transform else formula)
    return d


def near_zero() -> Derivation:
    """A user's formula may cancel at small x, so there the kernel takes its Taylor polynomial instead."""
    d = Derivation("A formula, or its Taylor polynomial near 0", "x")
    x, i, n, K = d.argument, d.index("i"), d.integer("n"), d.family("K")
    coefficients, radius = d.numbers("c"), d.number("radius")
    polynomial = d.let("P", 0)
    with d.each(i, 1, n, descending=True):
        d.let(polynomial, (polynomial + coefficients[i]) * x / radius)
    d.emit("K", sp.Piecewise((polynomial, sp.Abs(x) < radius), (K(1, x), True)))
    return d
