"""Two classes, of which the lower starts to accumulate priority after a delay; equal rates make it a due date.

Up to the delay, class 2 waits like τ, its wait under static priority (Sarhangian and Balcioglu, 2013). Beyond
it, everything follows from G(z) = ∫ exp(−zy) P(τ > delay + y) dy. The wait of class 1 is this project's own
result; docs/disciplines/due-date.md derives it.
"""

from collections.abc import Callable

import sympy as sp

from accumq.derivations.classes import Classes, of_sum
from accumq.derivations.language import Derivation, total
from accumq.derivations.nodes import Expr, Positive
from accumq.derivations.registry import registered


def _inverse_by_rule(d: Derivation) -> Callable[[Expr, Expr], Expr]:
    """The inverse transform, in q and at a fixed time, of (value − T(q)) / (q − z), as a function of z and value.

    The caller supplies an inversion rule: nodes q = q_re + i·q_im, weights w, and v = w·T(q). Each term is
    added to its conjugate, so that all parameters are real.
    """
    i, M, q_re, q_im = d.index("i"), d.integer("M"), d.number("q_re"), d.numbers("q_im")
    w_re, w_im, v_re, v_im = (d.numbers(name) for name in ("w_re", "w_im", "v_re", "v_im"))

    def inverse(z: Expr, value: Expr) -> Expr:
        gap = q_re - z
        top = (value * w_re[i] - v_re[i]) * gap + (value * w_im[i] - v_im[i]) * q_im[i]
        return total(top / (gap**2 + q_im[i] ** 2), i, 1, M)

    return inverse


def _exact_inverse(d: Derivation) -> Callable[[Expr, Expr], Expr]:
    """The same inverse transform for formulas, where H is T's own integral stopped at the horizon."""
    H, horizon = d.family("H"), d.number("horizon")
    return lambda z, value: sp.exp(z * horizon) * (value - H(1, z))


INNER_INVERSES = {"rule": _inverse_by_rule, "exact": _exact_inverse}


@registered()
def due_date(inversion: str = "rule") -> Derivation:
    """The tails of class 2 have a kink at the delay, so they are inverted from there on: `beyond` is the wait's,
    and `flow_change` is what the flow time's differs by from static priority, for Re s ≥ 0. S is the service
    of the customer in question; the rest is as in priority.py.
    """
    d = Derivation("Two classes with a delay or a due date")
    c = Classes(d)
    s, eta, inverse = d.argument, c.eta, INNER_INVERSES[inversion](d)
    delayed, service = d.number("delayed"), d.let("R", d.family("S")(1, s))
    rho = d.let("rho", c.rho(1) + c.rho(2))

    def workload(x: Expr) -> Expr:
        return 1 - Positive((1 - rho) * x / (x - eta(1, x) - eta(2, x)))

    # τ has the workload's transform at the root of x − eta_1(x) = z, so at z = x − eta_1(x) no root is needed.
    x = c.theta("x", 2, s)
    z, z_1 = d.let("z", x - eta(1, x)), d.let("z_1", s - eta(1, s))
    beyond = d.let("Y", delayed * z * inverse(z, d.let("T", workload(x) / z)))
    d.emit("beyond", beyond)

    static = 1 - ((1 - rho) * s + eta(2, s)) / z_1
    first = d.let("W_1", delayed * (static + eta(2, s) * inverse(z_1, d.let("T_1", workload(s) / z_1))))
    d.emit("first_wait", first)
    d.emit("first_flow", of_sum(first, service))

    tau = d.let("tau", workload(c.static_theta("x_0", 1, s)))
    # Left of 0 any value will do at the pole q = s, and τ's own diverges sooner than the whole does.
    delay = d.number("delay")
    pole = d.let("tau_s", sp.Piecewise((0, sp.Abs(s * delay + 1) < sp.Abs(s * delay - 1)), (tau, True)))
    change = d.let("C", beyond - delayed * s * inverse(s, pole / s))
    second = d.let("W_2", delayed * pole + sp.exp(-s * delay) * change)
    d.emit("second_wait", second)
    d.emit("second_flow", of_sum(second, service))
    d.emit("flow_change", change * (1 - service))
    return d


@registered(kernel=None)
def conserved_mean() -> Derivation:
    """The mean wait of class 1 from that of class 2, since Σ rho_k E W_k is the same under every discipline."""
    d = Derivation("Conservation of work")
    rho, fcfs, second = d.numbers("rho"), d.number("fcfs_mean"), d.number("second_mean")
    d.emit("first_mean", fcfs + rho[2] * (fcfs - second) / rho[1])
    return d
