"""Every linear priority queue, from one line. With θ = θ_k(s), the wait of class k has the transform

    W_k(s) = θ·(1 − ρ + Σ_{j>k} I_j) / φ_k(θ),

where I_j is the part that belongs to the services of the lower class j. docs/disciplines/accumulating.md derives
it. It equals the nested recursions of Fajardo (2015), chapters 3 and 4, as `accumq verify` shows.

One pass serves every class of a tier, from `first` down: row k holds class k at the argument s·r(k, first).
`bottom[k]` is the last class of the tier of k. For the classes below it the argument is 0, and I_j is ρ_j.
"""

import sympy as sp

from accumq.derivations.classes import Classes, of_sum
from accumq.derivations.language import FIRST, Derivation
from accumq.derivations.nodes import Expr, Positive
from accumq.derivations.registry import registered


def _one_minus_wait(rho: Expr, x: Expr, above: Expr, below: Expr) -> Expr:
    """1 − W at x = θ, where `above` is Σ_{j≤k} η_j(θ) and `below` is θ·Σ_{j>k} I_j. No term is larger than ρ·θ."""
    complement = (rho * x - above - below) / (x - above)
    return Positive(complement, 1 - complement)


@registered()
def nonpreemptive() -> Derivation:
    """I_j = W_j·η_j(θ)/θ. With c servers, K holds a c-th of the service time, and `delayed` is Erlang's C over ρ."""
    d = Derivation("Non-preemptive accumulating priority")
    c = Classes(d)
    N, j, l = c.N, c.j, d.index("l")
    bottom, servers, delayed = d.integers("bottom"), d.number("servers"), d.number("delayed")
    Q, eta = d.table("Q", N), d.table("eta", N)  # Q_j is 1 − W_j, with one server

    rho = d.let("rho", c.sum(c.rho(j), 1, N))
    with d.each(j, bottom[FIRST] + 1, N):
        d.let(Q[j], 0)
    with d.each(l, FIRST, bottom[FIRST], descending=True):
        s = d.let("s_l", d.argument * c.r(l, FIRST))
        x = c.theta("x", l, s)
        with d.each(j, 1, N):
            d.let(eta[j], c.eta(j, x))
        above, below = d.let("above", c.sum(eta[j], 1, l)), d.let("below", c.sum((1 - Q[j]) * eta[j], l + 1, N))
        d.let(Q[l], _one_minus_wait(rho, x, above, below))

        wait, service = d.let("W", delayed * Q[l]), d.let("R", c.K(l, servers * s))
        d.emit("wait", wait, l)
        d.emit("residence", service, l)
        d.emit("flow", of_sum(wait, service), l)
        d.emit("completion", c.K(l, x), l)
    return d


@registered()
def preemptive() -> Derivation:
    """I_j = W_j·η_j(θ_j)/θ_j. K holds gross service times, so a restart rule enters only through it (restarts.py).

    With the exponents of subordinators for lam·K, `particle` is the wait in the Lévy queue of Kella and Ravner.
    """
    d = Derivation("Preemptive accumulating priority")
    c = Classes(d)
    N, j, l, r = c.N, c.j, d.index("l"), c.r
    bottom, eta = d.integers("bottom"), d.table("eta", N)

    rho = d.let("rho", c.sum(c.rho(j), 1, N))
    lower = d.let("J", c.sum(c.rho(j), bottom[FIRST] + 1, N))  # Σ_{j>l} I_j
    with d.each(l, FIRST, bottom[FIRST], descending=True):
        x = c.theta("x", l, d.let("s_l", d.argument * r(l, FIRST)))
        with d.each(j, 1, l):
            d.let(eta[j], c.eta(j, x))
        wait = d.let("W", _one_minus_wait(rho, x, d.let("above", c.sum(eta[j], 1, l)), x * lower))
        residence = d.let("R", c.K(l, x))
        found = d.let("F", (1 - wait) * residence / x)  # I_l / lam_l
        d.let(lower, lower + c.lam[l] * found)

        d.emit("wait", wait, l)
        d.emit("residence", residence, l)
        d.emit("flow", of_sum(wait, residence), l)
        d.emit("particle", sp.Piecewise((1 - found / c.K.mean(l), c.K.mean(l) > 0), (0, True)), l)
        rate = d.let("Lambda", c.sum((1 - r(l, j)) * c.lam[j], 1, l - 1))
        interruption = c.sum((1 - r(l, j)) * eta[j], 1, l - 1) / rate
        d.emit("interruption", sp.Piecewise((interruption, rate > 0), (0, True)), l)
    return d
