"""Fajardo (2015), sections 3.2 to 3.6: the preemptive queue.

The pseudo-interruption periods exist only in the nested recursion, so their moments are its derivatives.
"""

import sympy as sp

from accumq.derivations.language import total
from accumq.derivations.nodes import Expr
from accumq.papers.catalogue.entries import (
    LST,
    B,
    E,
    Entry,
    F,
    G,
    N,
    Over,
    R,
    Tilted,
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
    m,
    s,
    section,
    x,
)

ENTRIES: list[Entry] = []
RULES = {
    rule: cases("accumulating", 2, 3, preemption=rule) for rule in ("resume", "repeat-different", "repeat-identical")
}
ANY_RULE = tuple(case for listed in RULES.values() for case in listed)
#: A_p(l, m) is A_{p_l}^(m). V(k, l) and gain(k, l) are as in `nested.preemptive`, and P_int(k) is 𝒫^(int:k).
A, A_p, A_np, A_0, Phi, V, gain, P_int = map(sp.Function, ("A", "A_p", "A_np", "A_0", "Phi", "V", "gain", "P_int"))
accredited, preempts, undelayed, delayed = map(
    sp.Function, ("accredited", "preempts", "preempts_undelayed", "preempts_delayed")
)
after_idle, after_service, after_preemption = (
    sp.Function(f"interval_after_{name}") for name in ("idle", "accredited", "preemption")
)

lam_up = abbreviation("lambda_up", (i, k), lam[i] * (1 - b[k] / b[i]))
Lambda = abbreviation("Lambda", (k,), total(lam[i], i, 1, k))
Lambda_up = abbreviation("Lambda_up", (m, k), total(lam_up(i, k), i, 1, m))
gamma = abbreviation("gamma", (k,), total(lam[i] * b[k] / b[i], i, sp.Symbol("urgent") + 1, k))
gamma_up = abbreviation("gamma_up", (k,), gamma(k) * (1 - b[k + 1] / b[k]))
rho = abbreviation("rho", (i,), lam[i] * E(G(i)))
U = abbreviation("U", (j,), total(rho(i), i, 1, j))
U_up = abbreviation("U_up", (j, k), total(lam_up(i, k) * E(G(i)), i, 1, j))


def room(k: Expr, rate: Expr) -> Expr:
    """The bracket in the denominators of 3.10 to 3.18, whose last term has the rate λ_k^(k+1) where it is right."""
    return 1 - total(lam[i] * (b[k] - b[k + 1]) / b[i] * E(A_np(k)), i, 1, k - 1) - rate * E(R(k))


def preempted(k: Expr, m: Expr, order: int) -> Expr:
    return Lambda_up(m - 1, k + 1) * E(A_p(k + 1, m), order) + lam_up(m, k + 1) * E(R(m), order)


def served(order: int) -> Expr:
    return total(lam[i] * b[k] / b[i] * E(A_np(k), order), i, 1, k - 1) + lam[k] * E(R(k), order)


def opened(order: int) -> Expr:
    return Lambda(k - 1) * E(A_0(k), order) + lam[k] * E(R(k), order)


def mean_gain(service: Expr) -> Expr:
    """Equations 3.54 and 4.18."""
    ratio = b[k + 1] / b[k] / (1 - gamma_up(k) * E(service))
    first = E(V(k, l), 2) / (2 * E(V(k, l))) * (1 + ratio)
    return b[k] * (first + gamma(k) * E(service, 2) / (2 * (1 - gamma(k) * E(service))) * (1 - ratio**2))


levels, classes, lower = (k, 1, N - 1), (k, 2, N), (l, k + 1, N)
add = section(ENTRIES, "thesis", ANY_RULE, levels)
right, below = lam_up(k, k + 1), Lambda_up(m, k + 1) * room(m, lam_up(m, m + 1))
add("3.10", "mean period after a preemption", E(A_p(k + 1, m + 1)), preempted(k, m, 1) / below, levels, (m, 1, k))
add(
    "3.11",
    "its second moment",
    E(A_p(k + 1, m + 1), 2),
    (gamma_up(m) * E(Phi(m), 2) * preempted(k, m, 1) + (1 - gamma_up(m) * E(Phi(m))) * preempted(k, m, 2))
    / (below * room(m, lam_up(m, m + 1)) ** 2),
    levels,
    (m, 1, k),
)
last_term = "The last term of the denominator must have lambda_k^(k+1) for {}.".format
add(
    "3.13",
    "mean period after a service",
    E(A_np(k + 1)),
    served(1) / (gamma(k) * room(k, lam[k])),
    correction=served(1) / (gamma(k) * room(k, right)),
    note=last_term("lambda_k"),
)
add(
    "3.14",
    "its second moment",
    E(A_np(k + 1), 2),
    served(2) / (gamma(k) * room(k, lam[k]) ** 3),
    correction=served(2) / (gamma(k) * room(k, right) ** 3),
    note=last_term("lambda_k"),
)
add(
    "3.17",
    "mean period after idling",
    E(A_0(k + 1)),
    opened(1) / (Lambda(k) * room(k, lam_up(k, k))),
    correction=opened(1) / (Lambda(k) * room(k, right)),
    note=last_term("lambda_k^(k)"),
)
first, below = gamma_up(k) * E(Phi(k), 2) * opened(1), Lambda(k) * room(k, right) ** 3
add(
    "3.18",
    "its second moment",
    E(A_0(k + 1), 2),
    first / below + (1 - gamma_up(k)) * E(Phi(k)) * opened(2) / below,
    correction=first / below + (1 - gamma_up(k) * E(Phi(k))) * opened(2) / below,
    note="(1 - gamma) mu must be 1 - gamma mu.",
)

weighted = total(lam[i] * b[k] / b[i] * E(G(i)), i, 1, k)
add("3.19", "Proposition 3.9, after a service", gamma(k) * E(A_np(k + 1)), weighted / (1 - U_up(k, k + 1)))
add("3.19b", "its second form", gamma(k) * E(A_np(k + 1)), (U(k) - U_up(k - 1, k)) / (1 - U_up(k, k + 1)))
add(
    "3.20",
    "Proposition 3.9, after a preemption",
    Lambda_up(m, k + 1) * E(A_p(k + 1, m + 1)),
    U_up(m, k + 1) / (1 - U_up(m, m + 1)),
    levels,
    (m, 1, k),
)
add("3.21", "Proposition 3.9, after idling", Lambda(k) * E(A_0(k + 1)), U(k) / (1 - U_up(k, k + 1)))
earlier = gamma(k - 1) * E(A_np(k)), weighted.subs(k, k - 1) / (1 - U_up(k - 1, k))
add("3.22", "3.19 one level down", *earlier, classes)
add("3.23", "mean residence", E(R(k)), E(G(k)) / (1 - U_up(k - 1, k)), classes)
add("3.24", "3.13 as its proof has it", E(A_np(k + 1)), served(1) / (gamma(k) * room(k, right)))
add(
    "3.25",
    "3.20 one level down",
    Lambda_up(j - 1, k + 1) * E(A_p(k + 1, j)),
    U_up(j - 1, k + 1) / (1 - U_up(j - 1, j)),
    levels,
    (j, 2, k + 1),
)
add("3.26", "3.19 one level down, again", *earlier, classes)
L = abbreviation("L", (k,), Lambda_up(k - 1, k))(k)
stretch = 1 + L * E(A(k))
add("3.27", "mean residence from the period after a preemption", E(R(k)), E(G(k)) * (1 + L * E(A_p(k, k))), classes)
add(
    "3.28",
    "3.10 as its proof has it",
    E(A_p(k + 1, j + 1)),
    preempted(k, j, 1) / (Lambda_up(j, k + 1) * room(j, lam_up(j, j + 1))),
    levels,
    (j, 1, k),
)

resume, different, identical = (section(ENTRIES, "thesis", listed, classes) for listed in RULES.values())
resume("3.29", "residence, resume", LST(R(k), s), B(k, s + L * (1 - LST(A(k), s))))
resume("3.30", "its mean", E(R(k)), stretch * E(X(k)))
resume("3.31", "its second moment", E(R(k), 2), stretch**2 * E(X(k), 2) + L * E(X(k)) * E(A(k), 2))
resume("3.32", "gross service, resume", LST(G(k), s), B(k, s))
resume("3.33", "its mean", E(G(k)), E(X(k)))
resume("3.34", "its second moment", E(G(k), 2), E(X(k), 2))


def repeated(attempt: Expr, interruption: Expr) -> Expr:
    return (s + L) * attempt / (s + L - L * interruption * (1 - attempt))


common = stretch * E(G(k), 2) + L * E(A(k), 2) * E(G(k))
different("3.35", "residence, repeat-different", LST(R(k), s), repeated(B(k, s + L), LST(A(k), s)))
different("3.36", "its mean", E(R(k)), stretch * E(G(k)))
different("3.37", "its second moment", E(R(k), 2), common + 2 * L * E(A(k)) * stretch * E(G(k)) ** 2)
different("3.38", "gross service, repeat-different", LST(G(k), s), (s + L) * B(k, s + L) / (s + L * B(k, s + L)))
different("3.39", "its mean", E(G(k)), (1 - B(k, L)) / (L * B(k, L)))
different("3.40", "its second moment", E(G(k), 2), 2 / (L * B(k, L)) ** 2 * (1 - B(k, L) - L * Tilted(X(k), 1, L)))

#: exp(cx), under a name so that its square stays a square.
grown = abbreviation("grown", (s,), sp.exp(s * x))
given_x = (grown(L) - 1) / L, 2 / L**2 * (grown(L) ** 2 - grown(L) - L * x * grown(L))
identical("3.41", "residence, repeat-identical", LST(R(k), s), Over(k, repeated(sp.exp(-(s + L) * x), LST(A(k), s))))
identical("3.42", "its mean", E(R(k)), stretch * E(G(k)))
identical("3.43", "its second moment", E(R(k), 2), common + 2 * E(A(k)) * stretch / L * Over(k, (grown(L) - 1) ** 2))
identical("3.44", "gross service, repeat-identical", LST(G(k), s), Over(k, repeated(sp.exp(-(s + L) * x), 1)))
identical("3.45", "its mean", E(G(k)), (B(k, -L) - 1) / L)
identical("3.46", "its second moment", E(G(k), 2), Over(k, given_x[1]))
identical(
    "3.47", "the same from the transform", E(G(k), 2), 2 / L**2 * (B(k, -2 * L) - B(k, -L) - L * Tilted(X(k), 1, -L))
)

add("3.54", "mean priority gained in an interval", E(gain(k, l)), mean_gain(Phi(k)), levels, (l, k - 1, N))
during = LST(A(k), b[k] * s)


def in_residence(attempt: Expr) -> Expr:
    return (1 - attempt) / (E(G(k)) * (b[k] * s + L - L * during * (1 - attempt)))


argument = s * b[k] + L - L * during
resume(
    "3.61", "priority gained before interrupting, resume", LST(P_int(k), s), (1 - B(k, argument)) / (E(X(k)) * argument)
)
resume("3.62", "its mean", E(P_int(k)), b[k] * E(X(k), 2) / (2 * E(X(k))) * stretch)
different("3.63", "the same, repeat-different", LST(P_int(k), s), in_residence(B(k, b[k] * s + L)))
different("3.64", "its mean", E(P_int(k)), b[k] * (E(G(k), 2) / (2 * E(G(k))) + L * E(A(k)) * E(G(k))))
identical("3.68", "the same, repeat-identical", LST(P_int(k), s), Over(k, in_residence(sp.exp(-(s * b[k] + L) * x))))
identical(
    "3.69",
    "its mean",
    E(P_int(k)),
    b[k] * Over(k, given_x[1] / (2 * E(G(k))) + L * E(A(k)) * given_x[0] ** 2 / E(G(k))),
)

# The solver takes these probabilities from the thesis. What tests them is that each of 3.72 to 3.74 is a rate of
# intervals times their mean length, that they add up, and that the nested waits, which use them all, come out right.
idle, share, free = 1 - U(N), (b[k] - b[k + 1]) / b[k], 1 - U_up(k, k + 1)


def transcribed(number: str, about: str, left: Expr, right: Expr, *over: Expr) -> None:
    note = (
        "The solver takes this probability from the thesis, so the verdict shows only that two transcriptions agree. "
        "thesis-3.71-sum, thesis-3.74-sum and the nested waits are what test it."
    )
    add(number, f"{about} (transcription only)", left, right, *over, note=note)


transcribed("3.70", "served at a level", accredited(k, l), U(l) * (b[l] - b[l + 1]) / b[k], (k, 1, N), (l, k, N))
transcribed("3.71", "preempts a class", preempts(k, l), rho(l) * (1 - b[l] / b[k]), levels, lower)
add(
    "3.71-sum",
    "3.70 and 3.71 add up to the load",
    U(N),
    total(accredited(k, l), l, k, N) + total(preempts(k, l), l, k + 1, N),
    (k, 1, N),
)
add("3.72", "in an interval after idling", idle * Lambda(k) * E(A_0(k + 1)) * share, idle * U(k) / free * share)
add(
    "3.73",
    "in an interval after a service",
    total(lam[i] * accredited(i, l), i, 1, k) * E(A_np(k + 1)) * share,
    U(l) * total(rho(i) * (b[l] - b[l + 1]) / b[i], i, 1, k) / free * share,
    levels,
    lower,
)
add(
    "3.74",
    "in an interval after a preemption",
    total(lam[i] * preempts(i, l), i, 1, k) * E(A_p(l, k + 1)) * share,
    rho(l) * U_up(k, l) / free * share,
    levels,
    lower,
)
add(
    "3.74-sum",
    "the solver's 3.72 to 3.74 add up to 3.70",
    accredited(k, k),
    after_idle(k) + total(after_service(k, l) + after_preemption(k, l), l, k + 1, N),
)
transcribed("3.75", "preempts one who did not wait", undelayed(k, l), idle * rho(l) * (1 - b[l] / b[k]), levels, lower)
transcribed("3.76", "preempts one who waited", delayed(k, l), (1 - idle) * rho(l) * (1 - b[l] / b[k]), levels, lower)

last, first_delay = (k, N, N), V(k, k - 1)
busy = (
    (1 - gamma_up(k) * E(Phi(k)))
    * (1 - LST(first_delay, s))
    / (E(first_delay) * (s - gamma(k) + gamma(k) * LST(Phi(k), s)))
)
resume("3.77", "wait of the lowest class, with 3.48", LST(W(k), s), idle + (1 - idle) * busy, last, points=6)
argument = s + L * (1 - LST(A(k), s))
resume(
    "3.78",
    "the same in closed form",
    LST(W(k), s),
    argument * idle / (s - total(lam[i] * b[k] / b[i] * (1 - B(i, argument)), i, 1, k)),
    last,
)
resume("3.79", "its interruption period", LST(A(k), s), total(lam_up(i, k) / L * B(i, argument), i, 1, k - 1), last)
resume("3.3", "flow time", LST(F(k), s), LST(W(k), s) * LST(R(k), s), last)
