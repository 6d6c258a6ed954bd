"""The mixed queue as printed: Fajardo (2015), 4.17 to 4.37, with 4.10 to 4.15 for the waits.

V(k, i) is Υ_i^(k) for i ≤ k, Φ_i^(k) for i > k, and V_0^(k) for i = 0. B holds the service times, and Z(k, i) the
protected parts, given that there is one, which happens with the probability kappa(k, i).
"""

from collections.abc import Callable
from functools import partial

import sympy as sp

from accumq.derivations.language import Derivation, total
from accumq.derivations.nodes import Expr
from accumq.papers.nested.notation import Page, pair, unless


def urgent_busy_period() -> Derivation:
    p = Page("Equation 4.37")
    rate = p.d.let("Lambda", p.Lambda(p.k))
    return p.result(p.busy_period(rate, lambda x: p.sum(lambda i: p.lam[i] / rate * p.lst("B", i)(x), 1, p.k)))


def _interrupted(p: Page, count: Expr) -> Expr:
    return unless(count < 1, p.s, p.s + p.Lambda(count) * (1 - p.lst("A_p", count)(p.s)))


def _lengthened(p: Page, k: Expr, s: Expr) -> Expr:
    return s + p.gamma_up(k) * (1 - p.lst("Gamma", k)(s))


def service() -> Derivation:
    p = Page("Important Observation 4.10")
    k, b = p.k, p.b
    return p.result(p.sum(lambda i: p.lam[i] * b[k] / b[i] * p.lst("V", k, i)(p.s), p.m + 1, k) / p.gamma(k))


def accredited_busy_period() -> Derivation:
    p = Page("The busy period in 4.30 to 4.32")
    return p.result(p.busy_period(p.gamma_up(p.k), p.lst("beta", p.k)))


def auxiliary() -> Derivation:
    p = Page("Equations 4.27 to 4.32, and V_0 of 4.21", paired=True)
    k, i, starts = p.k, p.l, p.k <= p.m + 1
    x = p.d.let("x", sp.Piecewise((p.s, i < 1), (_interrupted(p, k - 1), starts), (_lengthened(p, k - 1, p.s), True)))
    empty = p.sum(lambda j: p.lam[j] * p.lst("V", k, j)(x), 1, p.N) / p.Lambda(p.N)
    first = unless((i > k) & (k <= p.m), p.lst("Z", k, i)(x), p.lst("B", i)(x))
    return p.result(sp.Piecewise((empty, i < 1), (first, starts), (p.lst("V", k - 1, i)(x), True)))


def gain() -> Derivation:
    p = Page("Equation 4.17", paired=True)
    return p.result(p.accumulated("beta", lambda s: p.lst("V", p.k, p.l)(_lengthened(p, p.k, s))))


def priority() -> Derivation:
    p = Page("Equation 4.20")
    k, b = p.k, p.b
    lower = unless(k >= p.N, 0, b[k + 1] / b[k] * p.lst("P_BP", k + 1)(p.s))
    return p.result((b[k] - b[k + 1]) / b[k] * p.lst("P_acc", k)(p.s) + lower)


def _load(p: Page) -> Expr:
    return p.d.let("rho", p.sum(lambda i: p.lam[i] * p.mean("B", i), 1, p.N))


def accredited() -> Derivation:
    p = Page("Equations 4.21 to 4.26")
    k, lam, b, s, rho = p.k, p.lam, p.b, p.s, _load(p)
    room = p.d.let("room", 1 - p.gamma_up(k) * p.mean("beta", k))
    from_idle = p.d.let("pi_0", (1 - rho) / room * p.sum(lambda j: lam[j] * p.mean("V", k, j), 1, p.N))

    def above(j: Expr) -> Expr:
        return rho * lam[j] * b[k + 1] / b[j] * p.mean("V", k, j) / room

    def below(j: Expr) -> Expr:
        return rho * lam[j] * p.mean("V", k, j) / room

    later = p.sum(lambda j: above(j) * p.lst("P_BP", k + 1)(s) * p.lst("gain", k, j)(s), p.m + 1, k)
    later += p.sum(lambda j: below(j) * p.lst("P_BP", j)(s) * p.lst("gain", k, j)(s), k + 1, p.N)
    later /= p.sum(above, p.m + 1, k) + p.sum(below, k + 1, p.N)
    return p.result((from_idle * p.lst("gain", k, 0)(s) + unless(k >= p.N, 0, (rho - from_idle) * later)) / rho)


def urgent_wait() -> Derivation:
    p = Page("Equations 4.10 and 4.13")
    k, lam, s, kappa = p.k, p.lam, p.s, p.d.numbers("kappa")

    def protected(term: Callable[[Expr], Expr]) -> Expr:
        return p.sum(lambda i: lam[i] * kappa[pair(k, i, p.N)] * term(i), k + 1, p.N)

    free = 1 - lam[k] * p.mean("V", k, k) - protected(lambda i: p.mean("V", k, i))
    free /= 1 + p.sum(lambda i: lam[i] * p.mean("V", k, i), 1, k - 1)
    top = free * (s + p.sum(lambda i: lam[i] * (1 - p.lst("V", k, i)(s)), 1, k - 1))
    return p.result((top + protected(lambda i: 1 - p.lst("V", k, i)(s))) / (s - lam[k] + lam[k] * p.lst("V", k, k)(s)))


def wait() -> Derivation:
    p = Page("Equations 4.14 and 4.15")
    rho = _load(p)
    return p.result(unless(p.k <= p.m, p.lst("W_urgent", p.k)(p.s), 1 - rho + rho * p.lst("P_BP", p.k)(p.s / p.b[p.k])))


def residence(discretion: str) -> Derivation:
    """Only the first above_k classes can interrupt class k, so the other terms of the printed sums vanish.

    At pair(k, i), `limit` is the threshold, U the service time capped at it, and `tail` the chance to exceed it.
    """
    p = Page("Equations 4.33 to 4.36")
    d, k, i, j = p.d, p.k, p.i, p.j
    limits, tail, a = d.numbers("limit"), d.numbers("tail"), d.integers("above")[k]
    S, B = d.table("S", p.N), p.lst("B", k)
    with d.each(j, 0, a):
        d.let(S[j], _interrupted(p, j))

    def T(i: Expr) -> Expr:
        return limits[pair(k, i, p.N)]

    def up_to(i: Expr, s: Expr) -> Expr:
        """∫ exp(−sx) dB(x) from 0 to the i-th threshold."""
        return p.lst("U", k, i)(s) - sp.exp(-s * T(i)) * tail[pair(k, i, p.N)]

    if discretion == "proportion":
        return p.result(B(total(S[i] * (T(i) - T(i + 1)), i, 1, a) + S[0] * (1 - T(1))))
    if discretion == "front-end":
        stretch = sp.exp(-total((S[j] - S[j - 1]) * T(j), j, i + 1, a)) * (up_to(i, S[i]) - up_to(i + 1, S[i]))
        last = sp.exp(-total((S[j] - S[j - 1]) * T(j), j, 1, a)) * (B(S[0]) - up_to(1, S[0]))
        return p.result(total(stretch, i, 1, a) + last)
    stretch = sp.exp(-total((S[j - 1] - S[j]) * T(j), j, 1, i)) * (up_to(i + 1, S[i]) - up_to(i, S[i]))
    return p.result(total(stretch, i, 1, a) + up_to(1, S[0]))


def recursion(discretion: str) -> dict[str, Callable[[], Derivation]]:
    return {
        "A_p": urgent_busy_period,
        "beta": service,
        "Gamma": accredited_busy_period,
        "V": auxiliary,
        "gain": gain,
        "P_BP": priority,
        "P_acc": accredited,
        "W_urgent": urgent_wait,
        "W": wait,
        "R": partial(residence, discretion),
    }
