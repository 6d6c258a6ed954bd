"""Laplace exponents of Lévy processes, and what follows from them alone."""

import sympy as sp

from accumq.derivations.classes import Classes
from accumq.derivations.due_date import INNER_INVERSES
from accumq.derivations.language import Derivation
from accumq.derivations.nodes import Expr, Positive, expm1, log1p
from accumq.derivations.registry import registered
from accumq.derivations.services import closed_form

# Exponents −log E exp(−x J(1)). A driver's ψ is a sum of them.


@closed_form("Drift")
def drift(x: Expr) -> Expr:
    return x


@closed_form("Brownian motion")
def square(x: Expr) -> Expr:
    return x**2 / 2


@closed_form("Stable subordinator")
def stable(x: Expr, index: Expr) -> Expr:
    return Positive(x) ** index


@closed_form("Gamma process")
def gamma_process(x: Expr, mean: Expr, variance: Expr) -> Expr:
    return mean**2 / variance * log1p(x * variance / mean)


@closed_form("Inverse Gaussian process")
def inverse_gaussian_process(x: Expr, mean: Expr, variance: Expr) -> Expr:
    return 2 * mean * x / (1 + sp.sqrt(Positive(1 + 2 * x * variance / mean)))


@registered()
def work_ahead() -> Derivation:
    """Kella and Ravner, (3) and section 3.2: the workload, and the work ahead of a particle of the last class.

    The joint transform of that particle's wait and work ahead is the latter's at `theta`(α) + β.
    """
    d = Derivation("Work ahead of a particle")
    c = Classes(d)
    s, j, N = d.argument, c.j, c.N
    workload = d.let("V", Positive((1 - c.sum(c.rho(j), 1, N)) * s / (s - c.sum(c.eta(j, s), 1, N))))
    d.result("workload", workload)
    d.result("work_ahead", workload * c.K(N, s) / (c.K.mean(N) * s))
    d.emit("theta", c.theta("x", N, s))
    return d


def _right_inverse(d: Derivation) -> tuple[Expr, Expr]:
    """Φ(s), the root of ψ(Φ) = s in the right half-plane. `origin` is near Φ(0), and `reach` near a slope of Φ."""
    psi, origin, reach = d.family("psi"), d.number("origin"), d.number("reach")
    s = d.argument
    return psi, d.root("Phi", lambda y: y + reach * (s - psi(1, y)), origin + reach * s, contracts=False)


@registered(variants=("positive", "negative"), kernel="slopes")
def inverse_local_time(spectrum: str) -> Derivation:
    """Ψ, the Laplace exponent of the inverse local time at 0 of the reflected driver."""
    d = Derivation("Inverse local time")
    _, Phi = _right_inverse(d)
    d.emit("Psi", Phi if spectrum == "positive" else d.argument / Phi)
    return d


@registered()
def first_passage() -> Derivation:
    """The time τ for a spectrally positive process to fall by `level`."""
    d = Derivation("First passage")
    _, Phi = _right_inverse(d)
    d.emit("passage", -expm1(-d.number("level") * Phi))
    return d


@registered()
def early_stop() -> Derivation:
    """Theorem 1 where the process cannot reach 0 before the input stops at time u."""
    d = Derivation("First passage with input that stops early")
    s, u = d.argument, d.number("u")
    d.emit("passage", -expm1(u * d.family("psi")(1, s) - s * (u + d.number("level"))))
    return d


@registered()
def stopped_passage(inversion: str = "rule") -> Derivation:
    """Sarhangian and Balcioglu (2013), Theorem 1, split at the time u when the input stops.

    What is left then drains at unit rate, so `beyond` is E[1 − exp(−s·left); τ > u]. In u, the transform of
    E[exp(−s·left); τ > u] is (exp(−s·level) − E exp(−qτ)) / (q − ψ(s)). The rule's T is 1 − E exp(−qτ).
    """
    d = Derivation("First passage with input that stops")
    s, psi, inverse = d.argument, d.family("psi"), INNER_INVERSES[inversion](d)
    level = d.number("level")
    z, value = d.let("z", psi(1, s)), d.let("T", -expm1(-level * s))
    left = d.let("Y", inverse(z, value))
    d.emit("beyond", left - inverse(0, 0))
    # Any value at the pole q = s gives the same whole. Near 0 it must not be τ's, whose moments may not exist.
    u = d.number("u")
    pole = d.let("T_s", sp.Piecewise((0, 10 * u * sp.Abs(s) < 1), (d.family("tau")(1, s), True)))
    d.emit("passage", pole + sp.exp(-s * u) * (left - inverse(s, pole)))
    return d
