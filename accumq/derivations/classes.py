"""The notation that the priority disciplines share."""

import sympy as sp

from accumq.derivations.language import Derivation, total
from accumq.derivations.nodes import Expr, expm1
from accumq.derivations.registry import registered


class Classes:
    """N Poisson classes, highest first, with arrival rates lam_j and service times K_j.

    The classes fall into *tiers*. Within a tier, priority accumulates at the rates b_j, and a whole tier
    outranks the next. So FCFS is one tier with equal rates, and static priority is a tier for each class.
    `b` and `tier` have an entry N + 1, in a tier of its own.
    """

    def __init__(self, d: Derivation, *, ranked: bool = True) -> None:
        self.d = d
        self.N, self.lam, self.K = d.integer("N"), d.numbers("lam"), d.family("K")
        self.j, self.k = j, k = d.index("j"), d.index("k")
        if ranked:
            b, tier = d.numbers("b"), d.integers("tier")
            self.r = d.define("r", (k, j), sp.Piecewise((b[k] / b[j], sp.Eq(tier[k], tier[j])), (0, True)))

    def eta(self, j: Expr, x: Expr) -> Expr:
        """The Laplace exponent of the work that class j brings."""
        return self.lam[j] * self.K(j, x)

    def rho(self, j: Expr) -> Expr:
        return self.lam[j] * self.K.mean(j)

    def sum(self, term: Expr, low: Expr, high: Expr) -> Expr:
        """The sum of `term` over the classes j from `low` to `high`."""
        return total(term, self.j, low, high)

    def theta(self, name: str, k: Expr, s: Expr, start: Expr | None = None) -> Expr:
        """θ_k(s): a stretch of work, lengthened by all who overtake class k meanwhile, has the argument θ_k."""
        j = self.j
        equation = lambda x: s + self.sum((1 - self.r(k, j)) * self.eta(j, x), 1, k - 1)  # noqa: E731
        return self.d.root(name, equation, s if start is None else start)

    def static_theta(self, name: str, count: Expr, s: Expr) -> Expr:
        """θ(s) when every arrival of the classes 1 to `count` overtakes."""
        return self.d.root(name, lambda x: s + self.sum(self.eta(self.j, x), 1, count), s)


@registered()
def independent_sum() -> Derivation:
    d = Derivation("The sum of two independent times")
    own, first, second = d.integer("own"), d.family("A"), d.family("B")
    d.emit("sum", of_sum(first(own, d.argument), second(1, d.argument)))
    return d


@registered(kernel=None)
def poisson_count() -> Derivation:
    """The count whose generating function is the transform of a time at rate·(1 − z), taken at z = exp(−s)."""
    d = Derivation("A count")
    d.emit("count", d.family("K")(d.integer("own"), -d.number("rate") * expm1(-d.argument)))
    return d


def of_sum(first: Expr, second: Expr) -> Expr:
    """One minus the transform of a sum of two independent times, from the same for each."""
    return first + second - first * second
