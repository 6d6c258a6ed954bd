"""Last come, first served, without preemption."""

from accumq.derivations.classes import Classes, of_sum
from accumq.derivations.language import Derivation
from accumq.derivations.registry import registered


@registered()
def lcfs() -> Derivation:
    """W(s) = 1 − ρ + η(θ)/θ: the rest of the service in progress, lengthened by all who arrive meanwhile.

    S is the customer's own service time. K and `delayed` serve several servers, as in priority.py.
    """
    d = Derivation("Last come, first served")
    c = Classes(d, ranked=False)
    rho, x = d.let("rho", c.sum(c.rho(c.j), 1, c.N)), c.static_theta("x", c.N, d.argument)
    wait = d.let("W", d.number("delayed") * (rho - c.sum(c.eta(c.j, x), 1, c.N) / x))
    d.emit("wait", wait)
    d.emit("flow", of_sum(wait, d.family("S")(1, d.argument)))
    return d
