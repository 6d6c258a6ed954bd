"""The M/G/1 queue under the q-policy: Fajardo (2015), chapter 2. V is the service that opens a busy period."""

from accumq.derivations.classes import Classes, of_sum
from accumq.derivations.language import Derivation
from accumq.derivations.nodes import Positive
from accumq.derivations.registry import registered


class _Policy:
    def __init__(self, name: str) -> None:
        self.d = d = Derivation(name)
        self.lam, self.q, self.closedown = d.number("lam"), d.number("q"), d.number("closedown")
        self.K, self.V = d.family("K"), d.family("V")
        self.admitted = d.let("lam_q", self.lam * (1 - self.q))
        self.busy = d.let("T", self.V.mean(1) / (1 - self.admitted * self.K.mean(1)))
        self.served = d.let("N_bp", 1 + self.admitted * self.busy)
        self.arrivals = d.let("N_cycle", 1 + self.lam * (self.busy + self.closedown))


@registered()
def q_policy() -> Derivation:
    p = _Policy("The q-policy")
    d, s, q, K, V = p.d, p.d.argument, p.q, p.K, p.V

    x = d.root("x", lambda x: q * s + p.admitted * K(1, x), q * s)
    # Equation 2.59 with the factor s − x cancelled, which removes the zero of s − lam·K(s) when the load exceeds 1.
    delayed = d.let("W_plus", 1 - Positive(V.quotient(1, s, x) / (p.busy * (1 - p.admitted * K.quotient(1, s, x)))))
    opens = d.let("P_0", 1 / p.served)
    wait = d.let("W", (1 - opens) * delayed)
    d.emit("wait", wait)
    d.emit("delayed_wait", delayed)
    d.emit("residence", opens * V(1, s) + (1 - opens) * K(1, s))
    d.emit("flow", opens * V(1, s) + (1 - opens) * of_sum(delayed, K(1, s)))
    # Equation 2.74: those who are not accredited stay until the busy period ends.
    d.emit("overall_wait", (p.served * wait + p.lam * (q * p.busy - V(1, x) / s)) / p.arrivals)
    return d


@registered()
def number_served() -> Derivation:
    """Equation 2.12, as one minus the generating function at z = 1 − s."""
    p = _Policy("Number served in a busy period")
    d, s = p.d, p.d.argument
    x = d.root("x", lambda x: p.admitted * (s + (1 - s) * p.K(1, x)), p.admitted * s)
    d.emit("number_served", s + (1 - s) * p.V(1, x))
    return d


@registered(kernel=None)
def cycle() -> Derivation:
    """Equations 2.43 to 2.55, 2.76 and 2.77, with a closedown period and a first service together."""
    p = _Policy("The busy cycle of the q-policy")
    d, lam, q = p.d, p.lam, p.q
    reward, closedown_cost, holding_cost = d.number("reward"), d.number("closedown_cost"), d.number("holding_cost")
    holding = d.let("C_bp", holding_cost * (p.served * d.number("mean_wait") + p.busy))

    d.emit("idle_open", 1 / p.arrivals)
    d.emit("idle_closed", lam * p.closedown / p.arrivals)
    d.emit("busy_open", (1 - q) * lam * p.busy / p.arrivals)
    d.emit("busy_closed", q * lam * p.busy / p.arrivals)
    d.emit("arrivals", p.arrivals)
    d.emit("holding", holding)
    d.emit("profit", lam * (reward * p.served - closedown_cost - holding) / p.arrivals)
    return d


@registered()
def busy_period() -> Derivation:
    """The busy period that the work V opens: equations 1.3 and 1.6."""
    d = Derivation("Delay busy period")
    c = Classes(d, ranked=False)
    d.emit("busy_period", d.family("V")(1, c.static_theta("x", c.N, d.argument)))
    return d
