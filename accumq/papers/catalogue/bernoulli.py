"""Fajardo (2015), section 3.7: service restarts with the probability ν_k.

Only the entry for 3.85 has ω_k as printed. The others have it corrected, so that each stands or falls by itself.
"""

import sympy as sp

from accumq.derivations.nodes import Expr
from accumq.papers.catalogue.entries import (
    LST,
    B,
    E,
    Entry,
    G,
    N,
    Over,
    R,
    Tilted,
    X,
    abbreviation,
    b,
    cases,
    k,
    s,
    section,
    x,
)
from accumq.papers.catalogue.preemptive import A, L, P_int, grown, stretch

ENTRIES: list[Entry] = []
nu = sp.IndexedBase("nu")[k]
g = L * nu
omega = abbreviation("omega", (k, s), s + L - L * (1 - nu) * LST(A(k), s))
resumed = abbreviation("resumed", (k, s), s + L * (1 - nu) * (1 - LST(A(k), s)))
#: Equations 3.80 to 3.82.
X_w = abbreviation("X_w", (k, s), g * (1 - B(k, s + g)) / ((s + g) * (1 - B(k, g))))
X_suc = abbreviation("X_suc", (k, s), B(k, s + g) / B(k, g))
H_w = abbreviation("H_w", (k, s), LST(A(k), s) * X_w(k, resumed(k, s)))
u = b[k] * s


def below(argument: Expr, attempt: Expr) -> Expr:
    return argument + L - L * LST(A(k), argument) * (1 - attempt)


def rule(name: str, **options: str) -> Expr:
    return section(ENTRIES, "thesis", cases("accumulating", 2, 3, preemption=name, free=("nu",), **options), (k, 2, N))


different, identical, given_x = (
    rule("repeat-different"),
    rule("repeat-identical"),
    rule("repeat-identical", services="deterministic"),
)
succeeds = X_suc(k, resumed(k, s)) * B(k, g)
different(
    "3.84",
    "residence, Bernoulli repeat-different",
    LST(R(k), s),
    succeeds / (1 - H_w(k, s) * B(k, g)),
    correction=succeeds / (1 - H_w(k, s) * (1 - B(k, g))),
    note="The last factor of the denominator must be 1 - B, not B.",
)
residence = omega(k, s) * B(k, omega(k, s)) / below(s, nu * B(k, omega(k, s)))
different(
    "3.85",
    "the same through omega_k",
    LST(R(k), s),
    residence.subs(omega(k, s), s + L - L * LST(A(k), s)),
    correction=residence,
    note="omega_k(s) must be s + Lambda - Lambda (1 - nu_k) A(s).",
)
common = L * E(A(k), 2) * E(G(k)) + (1 + L * (1 - nu) * E(A(k))) * stretch * E(G(k), 2)
different("3.86", "its mean", E(R(k)), stretch * E(G(k)))
different("3.87", "its second moment", E(R(k), 2), common + 2 * g * E(A(k)) * stretch * E(G(k)) ** 2)
different(
    "3.88", "gross service, Bernoulli repeat-different", LST(G(k), s), B(k, s + g) * (s + g) / (s + g * B(k, s + g))
)
different("3.89", "its mean", E(G(k)), (1 - B(k, g)) / (g * B(k, g)))
different("3.90", "its second moment", E(G(k), 2), 2 * (1 - B(k, g) - g * Tilted(X(k), 1, g)) / (g * B(k, g)) ** 2)
past = (1 - B(k, omega(k, u))) * g / (omega(k, u) * (1 - B(k, g)))
different(
    "3.98",
    "priority gained before interrupting, with 3.99",
    LST(P_int(k), s),
    B(k, g) * past / (1 - H_w(k, u) * (1 - B(k, g))),
)
printed, corrected = ((1 - B(k, omega(k, u))) / (E(G(k)) * below(u, factor * B(k, omega(k, u)))) for factor in (1, nu))
lacks_nu = {"correction": corrected, "note": "The denominator must have 1 - nu_k B for 1 - B."}
different("3.100", "the same, simplified", LST(P_int(k), s), printed, **lacks_nu)
different(
    "3.102",
    "the same for a restart",
    LST(P_int(k), s),
    B(k, g) * X_w(k, resumed(k, u)) / (1 - H_w(k, u) * (1 - B(k, g))),
)
different("3.103", "that one simplified", LST(P_int(k), s), printed, **lacks_nu)
different(
    "3.105",
    "its mean",
    E(P_int(k)),
    b[k] * ((1 + L * (1 - nu) * E(A(k))) * E(G(k), 2) / (2 * E(G(k))) + g * E(A(k)) * E(G(k))),
)

attempt = sp.exp(-omega(k, s) * x)
identical(
    "3.111",
    "residence, Bernoulli repeat-identical",
    LST(R(k), s),
    Over(k, omega(k, s) * attempt / below(s, nu * attempt)),
)
identical("3.112", "its mean", E(R(k)), stretch * E(G(k)))
identical("3.113", "its second moment", E(R(k), 2), common + 2 / g * E(A(k)) * stretch * Over(k, (grown(g) - 1) ** 2))
attempt = sp.exp(-(s + g) * x)
identical(
    "3.114", "gross service, Bernoulli repeat-identical", LST(G(k), s), Over(k, (s + g) * attempt / (s + g * attempt))
)
identical("3.115", "its mean", E(G(k)), (B(k, -g) - 1) / g)
identical("3.116", "its second moment", E(G(k), 2), 2 * (B(k, -2 * g) - B(k, -g) - g * Tilted(X(k), 1, -g)) / g**2)
printed, corrected = (
    Over(k, (1 - sp.exp(-omega(k, u) * x)) / (E(G(k)) * below(u, nu * sp.exp(-omega(k, u) * time)))) for time in (1, x)
)
lacks_x = {"correction": corrected, "note": "The exponent in the denominator must be -omega_k x."}
given_x("3.122", "priority gained before interrupting a service of length x", LST(P_int(k), s), printed, **lacks_x)
given_x("3.124", "the same for a restart", LST(P_int(k), s), printed, **lacks_x)
identical("3.126", "the same for any length", LST(P_int(k), s), printed, **lacks_x)
identical(
    "3.127",
    "its mean",
    E(P_int(k)),
    b[k]
    * (
        E(G(k), 2) / (2 * E(G(k))) * stretch + g * E(A(k)) / E(G(k)) * Over(k, (g * x * grown(g) + 1 - grown(g)) / g**2)
    ),
)
