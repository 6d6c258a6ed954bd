"""The preemptive queue as printed: Fajardo (2015), 3.4 to 3.58, with 3.61 to 3.76 for what those use.

V(k, l) is the initial delay of a level-k accreditation interval that starts in an empty system if l < k, with a
service if l = k, and with the preemption of class l if l > k. B holds the service times.
"""

from collections.abc import Callable
from functools import partial

import sympy as sp

from accumq.derivations.language import Derivation, total
from accumq.derivations.nodes import Expr
from accumq.papers.nested.notation import Page, unless


class _Chapter(Page):
    def overtaking(self, i: Expr, k: Expr) -> Expr:
        """λ_i^(k)."""
        return self.lam[i] * (1 - self.b[k] / self.b[i])

    def preempting(self, m: Expr, k: Expr) -> Expr:
        """Λ_m^(k)."""
        return self.sum(lambda i: self.overtaking(i, k), 1, m)

    def rho(self, i: Expr) -> Expr:
        return self.lam[i] * self.mean("G", i)

    def U(self, j: Expr, k: Expr | None = None) -> Expr:
        """Ū_j, or Ū_j^(k)."""
        return self.sum(lambda i: (self.lam[i] if k is None else self.overtaking(i, k)) * self.mean("G", i), 1, j)

    def lengthened(self, k: Expr, s: Expr) -> Expr:
        return s + self.gamma_up(k) * (1 - self.lst("eta", k)(s))

    def pi(self, k: Expr, l: Expr) -> Expr:
        """Equation 3.70."""
        return self.U(l) * (self.b[l] - self.b[l + 1]) / self.b[k]

    def alpha(self, k: Expr, l: Expr) -> Expr:
        """Equation 3.71."""
        return self.rho(l) * (1 - self.b[l] / self.b[k])

    def pi_acc(self, k: Expr) -> Expr:
        return total(self.pi(k, self.j), self.j, k, self.N)

    def alpha_int(self, k: Expr) -> Expr:
        return total(self.alpha(k, self.j), self.j, k + 1, self.N)


def initial_delay() -> Derivation:
    p = _Chapter("Equations 3.4, 3.12 and 3.15", paired=True)
    k, l, s, R = p.k, p.l, p.s, p.lst("R", p.k)
    preempted = (p.preempting(k - 1, l) * p.lst("A_p", l, k)(s) + p.overtaking(k, l) * R(s)) / p.preempting(k, l)
    empty = (p.lam[k] * R(s) + p.Lambda(k - 1) * p.lst("A_0", k)(s)) / p.Lambda(k)
    return p.result(sp.Piecewise((empty, l < k), (preempted, l > k), (p.lst("Phi", k)(s), True)))


def subperiod() -> Derivation:
    p = _Chapter("Equation 3.5")
    k, lam, b = p.k, p.lam, p.b
    mixed = p.sum(lambda i: lam[i] / b[i], 1, k - 1) * p.lst("A_np", k)(p.s) + lam[k] / b[k] * p.lst("R", k)(p.s)
    return p.result(mixed / p.sum(lambda i: lam[i] / b[i], 1, k))


def interval() -> Derivation:
    p = _Chapter("Equation 3.6", paired=True)
    return p.result(p.lst("V", p.k, p.l)(p.lengthened(p.k, p.s)))


def eta() -> Derivation:
    p = _Chapter("Equation 3.7")
    return p.result(p.busy_period(p.gamma_up(p.k), p.lst("Phi", p.k)))


def interruption() -> Derivation:
    p = _Chapter("Equation 3.8")
    return p.result(p.lst("A_p", p.k, p.k)(p.s))


def after_preemption() -> Derivation:
    p = _Chapter("Equation 3.9", paired=True)
    k, m = p.k, p.l - 1
    x = p.d.let("x", unless(m < 1, p.s, p.lengthened(m, p.s)))
    mixed = p.preempting(m - 1, k) * p.lst("A_p", k, m)(x) + p.overtaking(m, k) * p.lst("R", m)(x)
    return p.result(unless(m < 1, 1, mixed / p.preempting(m, k)))


def after_service() -> Derivation:
    p = _Chapter("Equation 3.12")
    return p.result(unless(p.k < 2, 1, p.lst("eta", p.k - 1)(p.s)))


def after_idling() -> Derivation:
    p = _Chapter("Equation 3.16")
    k = p.k - 1
    x = p.d.let("x", unless(k < 1, p.s, p.lengthened(k, p.s)))
    return p.result(
        unless(k < 1, 1, (p.Lambda(k - 1) * p.lst("A_0", k)(x) + p.lam[k] * p.lst("R", k)(x)) / p.Lambda(k))
    )


def residence(rule: str, *, gross: bool = False) -> Derivation:
    """The gross service time is the same with 1 for the transform of A, as in 3.32, 3.38 and 3.44."""
    p = _Chapter("Equations 3.29, 3.35 and 3.41")
    s, B = p.s, p.lst("B", p.k)
    rate, A = p.d.let("rate", p.preempting(p.k - 1, p.k)), 1 if gross else p.d.let("A_k", p.lst("A", p.k)(s))

    def repeated(attempt: Expr) -> Expr:
        return (s + rate) * attempt / (s + rate - rate * A * (1 - attempt))

    if rule == "repeat-identical":
        return p.result(unless(p.k < 2, B(s), p.expect(lambda x: repeated(sp.exp(-(s + rate) * x)))))
    return p.result(B(s + rate * (1 - A)) if rule == "resume" else unless(p.k < 2, B(s), repeated(B(s + rate))))


def wait() -> Derivation:
    p = _Chapter("Equations 3.48 and 3.49")
    idle = p.d.let("pi_0", 1 - p.U(p.N))
    return p.result(idle + (1 - idle) * p.lst("P_BP", p.k)(p.s / p.b[p.k]))


def priority() -> Derivation:
    p = _Chapter("Equation 3.50")
    k = p.k
    interrupting = unless(k >= p.N, 0, p.alpha_int(k) * p.lst("P_int", k)(p.s))
    return p.result((p.pi_acc(k) * p.lst("P_acc", k)(p.s) + interrupting) / p.U(p.N))


def accredited() -> Derivation:
    p = _Chapter("Equation 3.52")
    k = p.k
    lower = unless(k >= p.N, 0, p.b[k + 1] / p.b[k] * p.pi_acc(k + 1) * p.lst("P_acc", k + 1)(p.s))
    return p.result((p.pi(k, k) * p.lst("P_own", k)(p.s) + lower) / p.pi_acc(k))


def gain_in_interval() -> Derivation:
    p = _Chapter("Equation 3.53", paired=True)
    return p.result(p.accumulated("Phi", p.lst("interval", p.k, p.l)))


def own_level() -> Derivation:
    p = _Chapter("Equation 3.55, with 3.72 to 3.74")
    k, l, b, s = p.k, p.j, p.b, p.s
    share = p.d.let("share", (b[k] - b[k + 1]) / b[k] / (1 - p.U(k, k + 1)))
    first = (1 - p.U(p.N)) * p.U(k) * share * p.lst("gain", k, k - 1)(s)
    second = p.U(l) * p.sum(lambda i: p.rho(i) * (b[l] - b[l + 1]) / b[i], 1, k) * share
    second *= p.lst("P_own", l)(s) * p.lst("gain", k, k)(s)
    third = p.rho(l) * p.U(k, l) * share * p.lst("P_over", l)(s) * p.lst("gain", k, l)(s)
    return p.result((first + total(second, l, k + 1, p.N) + total(third, l, k + 1, p.N)) / p.pi(k, k))


def over_class() -> Derivation:
    p = _Chapter("Equation 3.57")
    idle, gain = p.d.let("pi_0", 1 - p.U(p.N)), p.d.let("P", p.lst("gain_int", p.k)(p.s))
    return p.result(idle * gain + (1 - idle) * p.lst("P_BP", p.k)(p.s) * gain)


def interrupting() -> Derivation:
    p = _Chapter("Equation 3.58")
    return p.result(total(p.alpha(p.k, p.j) * p.lst("P_over", p.j)(p.s), p.j, p.k + 1, p.N) / p.alpha_int(p.k))


def gain_in_residence(rule: str) -> Derivation:
    p = _Chapter("Equations 3.61, 3.63 and 3.68")
    s, B, G = p.d.let("b_s", p.b[p.k] * p.s), p.lst("B", p.k), p.d.let("mean", p.mean("G", p.k))
    rate, A = p.d.let("rate", p.preempting(p.k - 1, p.k)), p.d.let("A_k", p.lst("A", p.k)(s))

    def repeated(attempt: Expr) -> Expr:
        return (1 - attempt) / (G * (s + rate - rate * A * (1 - attempt)))

    if rule == "repeat-identical":
        return p.result(p.expect(lambda x: repeated(sp.exp(-(s + rate) * x))))
    x = s + rate - rate * A
    return p.result((1 - B(x)) / (G * x) if rule == "resume" else repeated(B(s + rate)))


def recursion(rule: str) -> dict[str, Callable[[], Derivation]]:
    return {
        "V": initial_delay,
        "Phi": subperiod,
        "interval": interval,
        "eta": eta,
        "A": interruption,
        "A_p": after_preemption,
        "A_np": after_service,
        "A_0": after_idling,
        "R": partial(residence, rule),
        "G": partial(residence, rule, gross=True),
        "W": wait,
        "P_BP": priority,
        "P_acc": accredited,
        "gain": gain_in_interval,
        "P_own": own_level,
        "P_over": over_class,
        "P_int": interrupting,
        "gain_int": partial(gain_in_residence, rule),
    }
