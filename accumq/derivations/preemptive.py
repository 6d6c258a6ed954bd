"""The preemptive accumulating priority queue: Fajardo (2015), chapter 3, with one root for each level.

K holds gross service times, so the restart rule enters only through it (see restarts.py). Rows and `bottom`
are as in nonpreemptive.py. With Laplace exponents of subordinators for lam·K, `particle` is the wait of a
particle in the Lévy-driven queue of Kella and Ravner.
"""

import sympy as sp

from accumq.derivations.classes import Classes, of_sum
from accumq.derivations.language import FIRST, Derivation, total
from accumq.derivations.nodes import Positive


def preemptive() -> Derivation:
    d = Derivation("Preemptive accumulating priority")
    c = Classes(d)
    N, j, l, r = c.N, c.j, d.index("l"), c.r
    bottom = d.integers("bottom")
    eta, eta_below = d.table("eta", N), d.table("eta_below", N)

    rho = d.let("rho", c.sum(c.rho(j), 1, N))
    with d.each(j, 1, N):
        d.let(eta_below[j], 0)
    # Running sums over the levels m > l keep a level at O(N): J = Σ (1 − r(m, l)) I_m and H = Σ r(m, l) I_m.
    A, J, H = d.let("A", 0), d.let("J", c.sum(c.rho(j), bottom[FIRST] + 1, N)), d.let("H", 0)
    with d.each(l, FIRST, bottom[FIRST], descending=True):
        s = d.let("s_l", d.argument * r(l, FIRST))
        x = c.theta("x", l, s)
        with d.each(j, 1, l):
            d.let(eta[j], c.eta(j, x))
        phi = d.let("phi", x - c.sum(eta[j], 1, l))
        weight = 1 - rho + r(l + 1, j) * A + J + (1 - r(l, j)) * H
        d.let(A, r(l + 1, l) * A + Positive(c.sum(weight * (eta[j] - eta_below[j]), 1, l) / phi))
        wait, residence = d.let("W", rho - A - J), d.let("R", c.K(l, x))
        found = d.let("F", (1 - wait) * residence / x)  # I_l / lam_l
        step = d.let("r_l", sp.Piecewise((r(l, l - 1), l > 1), (0, True)))
        d.let(J, J + (1 - step) * (H + c.lam[l] * found))
        d.let(H, step * (H + c.lam[l] * found))
        with d.each(j, 1, l):
            d.let(eta_below[j], eta[j])

        d.emit("wait", wait, l)
        d.emit("residence", residence, l)
        d.emit("flow", of_sum(wait, residence), l)
        d.emit("particle", sp.Piecewise((1 - found / c.K.mean(l), c.K.mean(l) > 0), (0, True)), l)
        rate = d.let("Lambda", c.sum((1 - r(l, j)) * c.lam[j], 1, l - 1))
        interruption = c.sum((1 - r(l, j)) * eta[j], 1, l - 1) / rate
        d.emit("interruption", sp.Piecewise((interruption, rate > 0), (0, True)), l)
    return d


def arrival_probabilities() -> Derivation:
    """What an arrival of class `first` meets: Fajardo (2015), 3.70 to 3.76. Row l concerns level or class l."""
    d = Derivation("Steady-state probabilities of the preemptive queue")
    c = Classes(d)
    N, j, k, l, r = c.N, c.j, FIRST, d.index("l"), c.r
    i = d.index("i")

    def overtaking(level: sp.Symbol) -> sp.Expr:
        return total(c.rho(i) * (1 - r(level, i)), i, 1, k)

    idle = d.let("pi_0", 1 - c.sum(c.rho(j), 1, N))
    share = d.let("share", (1 - r(k + 1, k)) / (1 - overtaking(k + 1)))
    d.emit("idle", idle, k)
    d.emit("interval_after_idle", idle * c.sum(c.rho(j), 1, k) * share, k)
    with d.each(l, k, N):
        d.emit("accredited", c.sum(c.rho(j), 1, l) * (r(l, k) - r(l + 1, k)), l)
    with d.each(l, k + 1, N):
        preempts = d.let("alpha", c.rho(l) * (1 - r(l, k)))
        d.emit("preempts", preempts, l)
        d.emit("preempts_undelayed", idle * preempts, l)
        d.emit("preempts_delayed", (1 - idle) * preempts, l)
        d.emit("interval_after_accredited", c.sum(c.rho(j), 1, l) * (overtaking(l + 1) - overtaking(l)) * share, l)
        d.emit("interval_after_preemption", c.rho(l) * overtaking(l) * share, l)
    return d
