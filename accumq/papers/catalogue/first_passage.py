"""Sarhangian and Balcioglu (2013): first passage, and the two-class due-date queue."""

import sympy as sp

from accumq.papers.catalogue.entries import LST, B, E, Entry, W, X, abbreviation, cases, lam, s, section

ENTRIES: list[Entry] = []
#: tau is the wait of class 2 under static priority, and J(n) the integral of tⁿ P(tau > t) up to u.
V, tau, g, u, tail = sp.symbols("workload tau first_busy_period delay J_tail")
J, H, psi = map(sp.Function, ("J", "H", "psi"))

level, until = sp.symbols("level until")
section(ENTRIES, "first-passage", cases("first-passage"))(
    "4",
    "Theorem 1: passage with input that stops",
    LST(sp.Symbol("stopped_passage"), s),
    sp.exp(-until * (s - psi(s))) * (sp.exp(-s * level) - (1 - H(psi(s)))) + 1 - H(s),
)

add = section(ENTRIES, "first-passage", cases("due-date", 2))
rho_1, spread = lam[1] * E(X(1)), lam[1] * E(X(1), 2)
rho = rho_1 + lam[2] * E(X(2))
add("workload", "workload", LST(V, s), (1 - rho) * s / (s - lam[1] - lam[2] + lam[1] * B(1, s) + lam[2] * B(2, s)))
add(
    "kendall",
    "Kendall's equation",
    LST(g, s),
    B(1, s + lam[1] - LST(g, s)),
    correction=B(1, s + lam[1] - lam[1] * LST(g, s)),
    note="g must be multiplied by lambda_1.",
)
add("12", "wait of class 2 under static priority", LST(tau, s), LST(V, s + lam[1] - lam[1] * LST(g, s)))
alpha = abbreviation("alpha_V", (s,), 1 - s * H(s) - sp.exp(-s * u) * tail)
add(
    "13",
    "wait of class 2, with 16",
    LST(W(2), s),
    sp.exp(u * lam[1] * (B(1, s) - 1)) * (LST(V, s) - alpha(lam[1] * (B(1, s) - 1) + s)) + alpha(s),
    note="The first exponent is illegible, and is taken from Theorem 1.",
)
add("17", "mean wait of class 2", E(W(2)), E(V) + rho_1 * J(0))
slope, curvature = u * tail - J(0), -(u**2) * tail + 2 * J(1)
add(
    "18",
    "its second moment",
    E(W(2), 2),
    E(V, 2)
    + 2 * u * rho_1 * E(V)
    + curvature * rho_1 * (2 - rho_1)
    + slope * (2 * u * rho_1 * (1 - rho_1) - spread)
    + tail * (u * spread + u**2 * rho_1**2),
)
last = 2 * rho_1 * (2 - rho_1) * J(1)
add(
    "19",
    "the same, simplified",
    E(W(2), 2),
    E(V, 2) + 2 * u * rho_1 * E(V) + (spread - 2 * u * rho_1 * (1 - rho_1)) * J(0) + last,
)
add(
    "20",
    "its variance",
    E(W(2), 2) - E(W(2)) ** 2,
    E(V, 2)
    - E(V) ** 2
    + 2 * rho_1 * u * E(V)
    + (spread - 2 * u * rho_1 * (1 - rho_1) - 2 * rho_1 * E(V)) * J(0)
    - (rho_1 * J(0)) ** 2
    + last,
)
