"""The chances of what an arrival meets, which need no transform."""

import sympy as sp

from accumq.derivations.classes import Classes
from accumq.derivations.language import FIRST, Derivation, total
from accumq.derivations.registry import registered


@registered(kernel=None)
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


@registered(kernel=None)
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
