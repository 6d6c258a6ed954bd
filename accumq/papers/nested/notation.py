"""What the two nested recursions of Fajardo (2015) share.

Each transform of the thesis is a derivation of its own, whose row is the class or level k. They call one another
as families, under the names that they have in their module's table. One with two indices has the row `pair(k, l)`.
"""

from collections.abc import Callable

import sympy as sp

from accumq.derivations.language import FIRST, Derivation, Family, total
from accumq.derivations.nodes import Expr


def pair(k: Expr, l: Expr, classes: Expr) -> Expr:
    return k * (classes + 2) + l


class Page:
    """The thesis's notation. The rates `b` end with b_{N+1} = 0, and `urgent` is its m."""

    def __init__(self, title: str, *, paired: bool = False) -> None:
        self.d = d = Derivation(title)
        self.s, self.N, self.m = d.argument, d.integer("N"), d.integer("urgent")
        self.lam, self.b, self.i, self.j = d.numbers("lam"), d.numbers("b"), d.index("i"), d.index("j")
        self.k: Expr = d.integers("first_of")[FIRST] if paired else FIRST
        self.l: Expr = d.integers("second_of")[FIRST] if paired else None
        self._families: dict[str, Family] = {}

    def _row(self, name: str, indices: tuple[Expr, ...]) -> tuple[Family, Expr]:
        if name not in self._families:
            self._families[name] = self.d.family(name)
        return self._families[name], pair(indices[0], indices[1], self.N) if indices[1:] else indices[0]

    def lst(self, name: str, *indices: Expr) -> Callable[[Expr], Expr]:
        family, row = self._row(name, indices)
        return lambda s: 1 - family(row, s)

    def mean(self, name: str, *indices: Expr) -> Expr:
        family, row = self._row(name, indices)
        return family.mean(row)

    def expect(self, function: Callable[[Expr], Expr]) -> Expr:
        """The integral over dB^(k)(x)."""
        return self._row("B", (self.k,))[0].expect(self.k, function)

    def sum(self, term: Callable[[Expr], Expr], low: Expr, high: Expr) -> Expr:
        return total(term(self.i), self.i, low, high)

    def Lambda(self, k: Expr) -> Expr:
        return self.sum(lambda i: self.lam[i], 1, k)

    def gamma(self, k: Expr) -> Expr:
        return self.sum(lambda i: self.lam[i] * self.b[k] / self.b[i], self.m + 1, k)

    def gamma_up(self, k: Expr) -> Expr:
        """γ_k^(k+1)."""
        return self.gamma(k) * (1 - self.b[k + 1] / self.b[k])

    def busy_period(self, rate: Expr, service: Callable[[Expr], Expr]) -> Expr:
        """Γ(s; rate, service) of 1.3. The unknown is 1 − Γ, which has a positive real part."""
        rate = self.d.let("rate", rate)
        return 1 - self.d.root("y", lambda y: 1 - service(self.s + rate * y), 1 - service(self.s))

    def accumulated(self, service: str, interval: Callable[[Expr], Expr]) -> Expr:
        """Equations 3.53 and 4.17, for the initial delay V(k, l) and the transform `interval` that it leads to."""
        k, b, s = self.k, self.b, self.s
        top = (1 - self.gamma_up(k) * self.mean(service, k)) * (
            interval(b[k + 1] * s) - self.lst("V", k, self.l)(b[k] * s)
        )
        bottom = b[k] * s - self.gamma(k) + self.gamma(k) * self.lst(service, k)(b[k] * s)
        return top / (self.mean("V", k, self.l) * (1 - b[k + 1] / b[k]) * bottom)

    def result(self, transform: Expr) -> Derivation:
        self.d.result("value", transform, FIRST)
        return self.d


def unless(condition: Expr, then: Expr, otherwise: Expr) -> Expr:
    """`otherwise`, but for the case where the recursion starts."""
    return sp.Piecewise((then, condition), (otherwise, True))
