"""The service families: each one's transform, where it has a closed form, and its density and moments.

A family without a closed form is integrated from its density. So is any stretch of a service time that a
threshold cuts out. Hyperexponential service is a mixture of exponentials, and an empirical one of atoms.
"""

import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass

import sympy as sp

from accumq.derivations.language import FIRST, LAST, Derivation, total
from accumq.derivations.nodes import Expr, Positive, expm1, exprem, log1p, powm1
from accumq.derivations.parsing import to_sympy
from accumq.derivations.registry import registered

InClosedForm = Callable[..., Expr]


def closed_form(title: str) -> Callable[[InClosedForm], InClosedForm]:
    """A decorator that registers a family, whose row j is the formula at x and at the j-th entry of each parameter.

    The formula is 1 − E exp(−xX), or a Laplace exponent, in a form that keeps its digits as x nears 0.
    """

    def register(formula: InClosedForm) -> InClosedForm:
        @registered(formula.__name__, kernel="slopes")
        def make() -> Derivation:
            d = Derivation(title, "x")
            j, parameters = d.index("j"), [d.numbers(name) for name in list(inspect.signature(formula).parameters)[1:]]
            with d.each(j, FIRST, LAST):
                d.emit("K", formula(d.argument, *(parameter[j] for parameter in parameters)), j)
            return d

        return formula

    return register


@closed_form("Exponential service")
def exponential(x: Expr, mean: Expr) -> Expr:
    return x * mean / Positive(1 + x * mean)


@closed_form("Deterministic service")
def deterministic(x: Expr, mean: Expr) -> Expr:
    return -expm1(-x * mean)


@closed_form("Gamma service")
def gamma(x: Expr, mean: Expr, shape: Expr) -> Expr:
    return -powm1(x * mean / shape, -shape)


def _after(x: Expr, delay: Expr, rest: Expr) -> Expr:
    """One minus the transform of a fixed delay and then another time, from the same for that time."""
    return -expm1(-x * delay) + (1 + expm1(-x * delay)) * rest


@closed_form("Uniform service")
def uniform(x: Expr, low: Expr, high: Expr) -> Expr:
    width = x * (high - low)
    return _after(x, low, width * exprem(-width, 2))


@closed_form("Triangular service")
def triangular(x: Expr, low: Expr, mode: Expr, high: Expr) -> Expr:
    """A mixture of its rising and its falling side."""
    rise, fall = x * (mode - low), x * (high - mode)
    rising = _after(x, low, 2 * rise * exprem(-rise, 2) - 2 * rise * exprem(-rise, 3))
    falling = _after(x, mode, 2 * fall * exprem(-fall, 3))
    return ((mode - low) * rising + (high - mode) * falling) / (high - low)


@registered(kernel="slopes")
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


@dataclass(frozen=True)
class DensityFormula:
    """A density that is analytic from `start` to `stop`, as its logarithm at x and its n-th moment.

    Moments of the order `limit` and above are infinite. E exp(cX) is finite for c < `decay`.
    Just above 0, the density is a power series in x^`step` times x^(`onset` − 1).
    """

    log_density: Expr
    moment: Expr
    start: Expr = 0
    stop: Expr = sp.oo
    decay: Expr = 0
    limit: Expr = sp.oo
    onset: Expr = 1
    step: Expr = 1


#: Each takes x, the order n of a moment, and then its parameters.
DENSITIES: dict[str, Callable[..., DensityFormula]] = {}


def density(formula: Callable[..., DensityFormula]) -> Callable[..., DensityFormula]:
    """A decorator that registers a density, in three parts: "log_density" and "moment" at the argument, and "facts"."""
    DENSITIES[formula.__name__] = formula

    @registered(formula.__name__, variants=("log_density", "moment", "facts"), kernel=None)
    def make(part: str) -> Derivation:
        d = Derivation(f"The {formula.__name__}: {part}".replace("_", " "), "x")
        fields = vars(formula(d.argument, d.argument, *map(d.number, list(inspect.signature(formula).parameters)[2:])))
        if part == "log_density":  # large constants must cancel each other before they meet what depends on x
            fixed, varying = fields[part].as_independent(d.argument, as_Add=True)
            fields[part] = varying + d.let("fixed", fixed)
        for name in [part] if part in fields else [name for name in fields if name not in ("log_density", "moment")]:
            d.emit(name, fields[name])
        return d

    return formula


@density
def uniform_density(x: Expr, n: Expr, low: Expr, high: Expr) -> DensityFormula:
    moment = (high ** (n + 1) - low ** (n + 1)) / ((n + 1) * (high - low))
    return DensityFormula(-sp.log(high - low), moment, start=low, stop=high)


@density
def ramp_density(x: Expr, n: Expr, foot: Expr, top: Expr) -> DensityFormula:
    """One side of a triangle: it is 0 at `foot` and greatest at `top`, which may lie on either side."""
    power_gap = (top ** (n + 2) - foot ** (n + 2)) / (n + 2) - foot * (top ** (n + 1) - foot ** (n + 1)) / (n + 1)
    start, stop = (sp.Piecewise((a, foot < top), (b, True)) for a, b in ((foot, top), (top, foot)))
    log_density = sp.log(2 * (x - foot) / ((top - foot) * (stop - start)))
    return DensityFormula(log_density, 2 * power_gap / (top - foot) ** 2, start=start, stop=stop)


@density
def gamma_density(x: Expr, n: Expr, mean: Expr, shape: Expr) -> DensityFormula:
    rate, ratio = shape / mean, x / mean
    # Measured from the mean, so that a large shape cancels little.
    log_density = (shape - 1) * sp.log(ratio) - shape * (ratio - 1) + shape * (sp.log(shape) - 1)
    moment = sp.exp(sp.loggamma(shape + n) - sp.loggamma(shape)) / rate**n
    return DensityFormula(log_density - sp.loggamma(shape) - sp.log(mean), moment, decay=rate, onset=shape)


@density
def lognormal_density(x: Expr, n: Expr, mean: Expr, cv: Expr) -> DensityFormula:
    variance = log1p(cv**2)
    log_density = -((sp.log(x / mean) + variance / 2) ** 2) / (2 * variance) - sp.log(x)
    moment = mean**n * (1 + cv**2) ** (n * (n - 1) / 2)
    return DensityFormula(log_density - sp.log(2 * sp.pi * variance) / 2, moment, onset=sp.oo)


@density
def weibull_density(x: Expr, n: Expr, mean: Expr, shape: Expr) -> DensityFormula:
    scale = mean / sp.exp(sp.loggamma(1 + 1 / shape))
    log_density = sp.log(shape / scale) + (shape - 1) * sp.log(x / scale) - (x / scale) ** shape
    decay = sp.Piecewise((0, shape < 1), (sp.oo, shape > 1), (1 / mean, True))
    return DensityFormula(
        log_density, scale**n * sp.exp(sp.loggamma(1 + n / shape)), decay=decay, onset=shape, step=shape
    )


@density
def pareto_density(x: Expr, n: Expr, mean: Expr, shape: Expr) -> DensityFormula:
    least = mean * (shape - 1) / shape
    log_density = sp.log(shape / least) - (shape + 1) * sp.log(x / least)
    return DensityFormula(log_density, shape * least**n / (shape - n), start=least, limit=shape)


@density
def lomax_density(x: Expr, n: Expr, mean: Expr, shape: Expr) -> DensityFormula:
    scale = mean * (shape - 1)
    moment = scale**n * sp.exp(sp.loggamma(shape - n) + sp.loggamma(n + 1) - sp.loggamma(shape))
    return DensityFormula(sp.log(shape / scale) - (shape + 1) * log1p(x / scale), moment, limit=shape)


@registered(kernel="slopes")
def scaled() -> Derivation:
    """Row j is the share `factor`_j of a time from row j of K."""
    d = Derivation("A share of a service time", "x")
    j, factor, K = d.index("j"), d.numbers("factor"), d.family("K")
    with d.each(j, FIRST, LAST):
        d.emit("share", sp.Piecewise((K(j, factor[j] * d.argument), factor[j] > 0), (0, True)), j)
    return d


@registered(kernel=None)
def time_between_ages() -> Derivation:
    """Rows 1 and 2 of U are a service time capped at the age `start` and at a later age."""
    d = Derivation("The time that a service spends between two ages", "x")
    x, U = d.argument, d.family("U")
    d.emit("stretch", sp.exp(x * d.number("start")) * (U(2, x) - U(1, x)))
    return d


@registered(kernel="slopes")
def custom_formula(form: str) -> Derivation:
    """A user's formula in s, in the form that `model.forms.split_analytic` gives. Its numbers are the inputs."""
    d = Derivation("A user's own formula", "x")
    x, numbers = d.argument, {name: d.number(name) for name in re.findall(r"\bc\d+", form)}
    numbers |= {name: sp.Symbol(name, positive=True) for name in re.findall(r"\*\* (c\d+)", form)}
    d.emit("K", to_sympy(form, numbers | {"s": x, "expm1": expm1, "log1p": log1p, "positive": Positive}))
    return d


@registered(kernel="slopes")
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
