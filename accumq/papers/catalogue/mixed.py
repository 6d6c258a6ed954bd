"""Fajardo (2015), chapter 4: the mixed queue. The moment formulas that end section 4.4 have no numbers.

V(k, i) is Υ_i^(k) for i ≤ k and Φ_i^(k) for i > k, as in `nested.mixed`.
"""

import sympy as sp

from accumq.derivations.language import total
from accumq.derivations.nodes import Expr
from accumq.papers.catalogue.entries import (
    E,
    Entry,
    N,
    R,
    W,
    X,
    abbreviation,
    b,
    cases,
    i,
    j,
    k,
    l,
    lam,
    n,
    section,
    x,
)
from accumq.papers.catalogue.preemptive import Lambda, V, gain, gamma_up, mean_gain

ENTRIES: list[Entry] = []
RULES = {
    rule: tuple(
        case
        for count, urgent in ((2, 1), (3, 1), (3, 2), (3, 3))
        for case in cases("mixed", count, urgent=urgent, discretion=rule)
    )
    for rule in ("proportion", "front-end", "tail-end")
}
ANY_RULE = (*cases("mixed", 2, 3, urgent=0), *(case for listed in RULES.values() for case in listed))
m = sp.Symbol("urgent")
#: above(k) urgent classes may interrupt class k, and limit(i, k) is the threshold against class i.
Z, A_p, beta, kappa, P_0, above, limit = map(sp.Function, ("Z", "A_p", "beta", "kappa", "P_0", "above", "limit"))
#: Beyond(k, t, c, n) is the integral of (x − c)^n dB^(k)(x) from t on.
Beyond = sp.Function("Beyond")
U = abbreviation("U_bar", (k,), total(lam[i] * E(X(i)), i, 1, k))
tail = abbreviation("B_bar", (k, x), Beyond(k, x, 0, 0))
between = abbreviation("Between", (k, i, j, x, n), Beyond(k, limit(i, k), x, n) - Beyond(k, limit(j, k), x, n))

urgent, others = (k, 1, m), (k, m + 1, N)
add = section(ENTRIES, "thesis", ANY_RULE)


def protected(order: int) -> Expr:
    return total(lam[i] * kappa(k, i) * E(V(k, i), order), i, k + 1, N)


top = P_0(k) * total(lam[i] * E(V(k, i), 2), i, 1, k - 1) + lam[k] * E(V(k, k), 2) + protected(2)
add("4.11", "mean wait of an urgent class", E(W(k)), top / (2 * (1 - lam[k] * E(V(k, k)))), urgent)
add(
    "4.13",
    "its chance of no wait",
    P_0(k),
    (1 - lam[k] * E(V(k, k)) - protected(1)) / (1 + total(lam[i] * E(V(k, i)), i, 1, k - 1)),
    urgent,
)
add("4.18", "mean priority gained in an interval", E(gain(k, l)), mean_gain(beta(k)), others, (l, 0, N))

# A share of time is a rate of intervals times their mean length.
rho, room = U(N), 1 - gamma_up(k) * E(beta(k))
from_below, from_above = rho * lam[j] * E(V(k, j)) / room, rho * lam[j] * b[k + 1] / b[j] * E(V(k, j)) / room
from_idle = (1 - rho) / room * (total(lam[j] * E(V(k, j)), j, 1, k) + total(lam[j] * E(V(k, j)), j, k + 1, N))
add(
    "4.24",
    "time in intervals that a lower class starts",
    rho * lam[j] * E(V(k + 1, j)),
    from_below,
    others,
    (j, k + 1, N),
)
add(
    "4.25",
    "time in those that a higher class starts",
    rho * lam[j] * b[k + 1] / b[j] * E(V(k + 1, j)),
    from_above,
    others,
    (j, m + 1, k),
)
add(
    "4.26",
    "time in those that start a busy period",
    (1 - rho) * total(lam[j] * E(V(k + 1, j)), j, 1, N),
    from_idle,
    others,
)
add(
    "4.26-sum",
    "4.24 to 4.26 add up to the load",
    rho,
    from_idle + total(from_above, j, m + 1, k) + total(from_below, j, k + 1, N),
    others,
)


def delay_busy_period(name: str, left: Expr, first: Expr, room: Expr, spread: Expr, *over: Expr) -> None:
    add(f"s4.4-{name}-1", f"mean of {name}", E(left), E(first) / room, *over)
    add(
        f"s4.4-{name}-2",
        f"second moment of {name}",
        E(left, 2),
        spread / room**3 * E(first) + E(first, 2) / room**2,
        *over,
    )


starts, spread = (k, 1, sp.Min(m + 1, N)), total(lam[j] * E(X(j), 2), j, 1, k - 1)
delay_busy_period("Upsilon", V(k, i), X(i), 1 - U(k - 1), spread, starts, (i, 1, k))
delay_busy_period("Phi", V(k, i), Z(k, i), 1 - U(k - 1), spread, starts, (i, k + 1, N))
spread = gamma_up(k) * E(beta(k), 2)
delay_busy_period("next-Upsilon", V(k + 1, i), V(k, i), room, spread, others, (i, 1, k))
delay_busy_period("next-Phi", V(k + 1, i), V(k, i), room, spread, others, (i, k + 2, N))
delay_busy_period("next-C", V(k + 1, k + 1), V(k, k + 1), room, spread, (k, m + 1, N - 1))
add("s4.4-A", "mean interruption period", E(A_p(i)), U(i) / (Lambda(i) * (1 - U(i))), (i, 1, m))

share, front, back = (section(ENTRIES, "thesis", listed, urgent, (i, k + 1, N)) for listed in RULES.values())
T, every = limit(k, i), (k, 1, N)
interrupted = abbreviation("Lambda_A", (i,), Lambda(i) * E(A_p(i)))
for order in (1, 2):
    about = f"{('mean', 'second moment')[order - 1]} of the protected part"
    share(f"s4.4-PB-Z-{order}", about, E(Z(k, i), order), (1 - T) ** order * E(X(i), order))
    front(f"s4.4-FETB-Z-{order}", about, E(Z(k, i), order), Beyond(i, T, T, order) / tail(i, T))
    back(
        f"s4.4-TETB-Z-{order}",
        about,
        E(Z(k, i), order),
        Beyond(i, 0, 0, order) - Beyond(i, T, 0, order) + T**order * tail(i, T),
    )

# The printed sums run to k − 1, but their terms vanish past the urgent classes.
width = limit(i, k) - limit(i + 1, k)
share(
    "s4.4-PB-R",
    "mean residence, proportion rule",
    E(R(k)),
    E(X(k)) * (total((1 + interrupted(i)) * width, i, 1, above(k)) + 1 - limit(1, k)),
    every,
)
passed = between(k, i + 1, i, 0, 0) * total(interrupted(j) * (limit(j, k) - limit(j + 1, k)), j, i + 1, above(k))
within = interrupted(i) * (width * tail(k, limit(1, k)) + between(k, i + 1, i, limit(i + 1, k), 1))
front("s4.4-FETB-R", "mean residence, front-end rule", E(R(k)), E(X(k)) + total(passed + within, i, 1, above(k)), every)
passed = between(k, i, i + 1, 0, 0) * total(interrupted(j) * (limit(j + 1, k) - limit(j, k)), j, 1, i - 1)
within = interrupted(i) * between(k, i, i + 1, limit(i, k), 1)
back("s4.4-TETB-R", "mean residence, tail-end rule", E(R(k)), E(X(k)) + total(within + passed, i, 1, above(k)), every)
