"""The non-preemptive accumulating priority queue: Fajardo (2015), 4.17 to 4.26, with one root for each level.

One pass serves every class of a tier, from `first` down: row k holds class k at the argument s·r(k, first).
`bottom[k]` is the last class of the tier of k.
"""

import sympy as sp

from accumq.derivations.classes import Classes, of_sum
from accumq.derivations.language import FIRST, Derivation
from accumq.derivations.nodes import Positive


def nonpreemptive() -> Derivation:
    d = Derivation("Non-preemptive accumulating priority")
    c = Classes(d)
    N, j, l, r = c.N, c.j, d.index("l"), c.r
    bottom = d.integers("bottom")
    # With c servers, K holds a c-th of the service time, and `delayed` is Erlang's C over the load.
    servers, delayed = d.number("servers"), d.number("delayed")
    Q, eta, eta_below = d.table("Q", N + 1), d.table("eta", N), d.table("eta_below", N)

    rho = d.let("rho", c.sum(c.rho(j), 1, N))
    with d.each(j, 1, N):
        d.let(eta_below[j], 0)
        d.let(Q[j + 1], rho)
    with d.each(l, FIRST, bottom[FIRST], descending=True):
        s = d.let("s_l", d.argument * r(l, FIRST))
        x = c.theta("x", l, s)
        with d.each(j, 1, N):
            d.let(eta[j], c.eta(j, x))
        delta = eta[j] - eta_below[j]
        phi = d.let("phi", x - c.sum(eta[j], 1, l))
        above = c.sum((1 - rho + r(l + 1, j) * Q[l + 1]) * delta, 1, l)
        below = c.sum((1 - rho + Q[j]) * delta, l + 1, N)
        d.let(Q[l], r(l + 1, l) * Q[l + 1] + Positive((above + below) / phi))
        with d.each(j, 1, N):
            d.let(eta_below[j], eta[j])

        wait, service = d.let("W", delayed * (rho - Q[l])), d.let("R", c.K(l, servers * s))
        d.emit("wait", wait, l)
        d.emit("residence", service, l)
        d.emit("flow", of_sum(wait, service), l)
        d.emit("completion", c.K(l, x), l)
    return d


def erlang_delay() -> Derivation:
    """Erlang's C over the load, by the recursion for his B."""
    d = Derivation("Erlang's delay formula")
    servers, offered, n = d.integer("servers"), d.number("offered"), d.index("n")
    blocked = d.let("B", sp.S.One)
    with d.each(n, 1, servers - 1):
        d.let(blocked, offered * blocked / (n + offered * blocked))
    # The last step is merged with the division by the load, so that a load of 0 is no 0/0.
    d.emit("delayed", servers * blocked / (servers - offered + offered * blocked))
    return d
