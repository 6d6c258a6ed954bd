"""Van Vianen, Gabor and van Ommeren (2014): static priority with c exponential servers.

Only `lattice-paths-rho` has ρ_i as printed. The others have it corrected.
"""

import sympy as sp

from accumq.derivations.language import total
from accumq.derivations.nodes import Expr
from accumq.papers.catalogue.entries import (
    LST,
    Density,
    Entry,
    N,
    W,
    abbreviation,
    cases,
    i,
    j,
    k,
    lam,
    m,
    n,
    s,
    section,
    t,
)

ENTRIES: list[Entry] = []
c, mu, eta_0 = sp.symbols("servers mu no_wait")
#: The busy period x(s) is the completion period of the class.
x = LST(sp.Function("C")(k), s)
Lambda = abbreviation("Lambda_above", (k,), total(lam[i], i, 1, k - 1))(k)
gamma = Lambda + c * mu


def sigma(k: Expr, capacity: Expr = c * mu) -> Expr:
    return total(lam[i] / capacity, i, 1, k)


def no_wait(rho: Expr) -> Expr:
    return 1 - 1 / (
        1 + (1 - rho) * sp.factorial(c) / (c * rho) ** c * total((c * rho) ** j / sp.factorial(j), j, 0, c - 1)
    )


def transform(capacity: Expr) -> Expr:
    idle, load = no_wait(sigma(N, capacity)), sigma(k, capacity)
    return idle + (1 - idle) * (1 - load) * x / (1 - load * x)


add = section(ENTRIES, "lattice-paths", cases("static", 2, 3, servers=2) + cases("static", 2, servers=3), (k, 2, N))
add(
    "rho",
    "the transform, with rho_i = lambda_i/mu",
    LST(W(k), s),
    transform(mu),
    correction=transform(c * mu),
    note="rho_i must be lambda_i / (c mu).",
)
add("2", "chance of no wait", eta_0, no_wait(sigma(N)), (k, 1, 1))
add("transform", "wait", LST(W(k), s), eta_0 + (1 - eta_0) * (1 - sigma(k)) * x / (1 - sigma(k) * x))
add("7", "equation of the busy period", (gamma + s) * x, Lambda * x**2 + c * mu)
printed, corrected = (
    (gamma + s) / (2 * Lambda) - sp.sqrt(((gamma + s) / (d * Lambda)) ** 2 - c * mu / Lambda) for d in (4, 2)
)
add("8", "its solution", x, printed, correction=corrected, note="4 Lambda_i under the root must be 2 Lambda_i.")
paths = (c * mu / gamma) ** (n + m) * (Lambda / gamma) ** m * n / (n + 2 * m) * sp.binomial(n + 2 * m, m)
add(
    "9",
    "the sum over paths, with Lemma 2",
    x**n,
    total(paths / (1 + s / gamma) ** (n + 2 * m), m, 0, sp.oo),
    (k, N, N),
    (n, 1, 3),
    points=6,
)

found = (1 - eta_0) * (1 - sigma(k)) * sigma(k) ** (n - 1)
passage = (c * mu / Lambda) ** (n / 2) * sp.exp(-gamma * t) * sp.besseli(n, 2 * t * sp.sqrt(Lambda * c * mu)) / t
corrected = total(found * n * passage, n, 1, sp.oo)
add = section(ENTRIES, "lattice-paths", cases("static", 2, servers=2), (k, 2, 2))
add(
    "density",
    "density of the wait",
    Density(W(k), t),
    total(found * total(passage, m, 0, sp.oo), n, 1, sp.oo),
    correction=corrected,
    note="The sum over m must go, and each term lacks a factor n.",
    points=4,
)
add(
    "density-n",
    "the same without the sum over m",
    Density(W(k), t),
    total(found * passage, n, 1, sp.oo),
    correction=corrected,
    note="Each term lacks a factor n.",
    points=4,
)
