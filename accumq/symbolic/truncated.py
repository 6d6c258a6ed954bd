"""What happens up to a fixed time, which has no algebraic form: the integrals J_n = ∫ tⁿ P(τ > t) dt up to it."""

import functools
import math
import re
from collections.abc import Callable
from fractions import Fraction
from typing import Any

from accumq.algebras.base import Algebra, Value
from accumq.algebras.precise import PreciseAlgebra
from accumq.codegen.compiler import Request
from accumq.symbolic.programs import Program
from accumq.symbolic.symbols import Symbols
from accumq.symbolic.variables import Variable
from accumq.transforms.evaluators import Evaluator

#: The Gaver-Stehfest rule takes twice as many values, and gives about as many digits.
_HALF = 16


@functools.cache
def stehfest_weight(k: int, half: int) -> Fraction:
    terms = (
        j ** (half + 1) * math.comb(half, j) * math.comb(2 * j, j) * math.comb(j, k - j)
        for j in range((k + 1) // 2, min(k, half) + 1)
    )
    return Fraction((-1) ** (half + k) * sum(terms), math.factorial(half))


class TruncatedTransform(Evaluator):
    """H(z) = ∫ exp(−zt) P(τ > t) dt up to `time`. With `jumps`, it is 1 − E[exp(−zτ); τ ≤ time] instead."""

    function = "H"

    def __init__(
        self,
        symbols: Symbols,
        tau: Variable,
        time: Value,
        title: str,
        name: str,
        *,
        jumps: bool = False,
    ) -> None:
        super().__init__()
        self.symbols, self.tau, self.time, self.jumps = symbols, tau, time, jumps
        symbols.real_arguments = True  # the Gaver-Stehfest rule cannot follow an oscillation
        self._rules: dict[float, list[tuple[Value, Value]]] = {}
        self._meaning = f"integral of t^{{}} P(tau > t) from 0 to {name}, where tau is {title}".format
        self.title = f"1 - E[exp(-z tau); tau <= {name}]" if jumps else self._meaning("z").replace("t^z", "exp(-zt)")

    def formula(self, request: Request, inputs: dict[str, Any], passes: float = 1) -> Program:
        """The counterpart of `InnerRule.formula`, with the inverse transform written in terms of this one."""
        return Program((*request, "exact"), None, inputs | {"H": self, "horizon": self.time})

    def _rule(self, shift: Value) -> list[tuple[Value, Value]]:
        """Nodes q and weights w, such that Σ w·f(q) inverts f(q) times the transform of exp(−shift·t) P(τ > t)."""
        if shift not in self._rules:
            algebra = PreciseAlgebra(3 * _HALF)
            step = algebra.ctx.ln2 / algebra.number(self.time)
            self._rules[shift] = [
                (
                    q := k * step,
                    step
                    * algebra.number(stehfest_weight(k, _HALF))
                    * (1 - self.tau.transform(algebra, q + shift))
                    / (q + shift),
                )
                for k in range(1, 2 * _HALF + 1)
            ]
        return self._rules[shift]

    def _inverted(self, function: Callable[[Value], Value], shift: float = 0.0) -> Fraction:
        """Ten digits are enough, since both sides of a claim take the same rounded number."""
        return Fraction(f"{float(sum(weight * function(q) for q, weight in self._rule(shift))):.10g}")

    def integral(self, n: int) -> Value:
        if not self.time:
            return Fraction(0)

        def by_parts(q: Value) -> Value:
            time = q.context.mpf(self.time.numerator) / self.time.denominator
            return sum((-1) ** i * math.perm(n, i) * time ** (n - i) / q ** (i + 1) for i in range(n + 1))

        return self.symbols.symbol(f"J_{n}", self._meaning(n), lambda: self._inverted(by_parts), higher=True)

    def tail(self) -> Value:
        return self.symbols.symbol(
            "J_tail", "P(tau > t) at the end of those integrals", lambda: self._inverted(lambda q: 1)
        )

    def value_of(self, name: str) -> Value | None:
        found = re.fullmatch(r"J_(\d\d?)", name)
        return self.integral(int(found[1])) if found else None

    def evaluate(self, algebra: Algebra, row: int, x: Value) -> Value:
        symbols, number = self.symbols, algebra.number
        if algebra is symbols.series:
            terms = [(-1) ** n * number(self.integral(n)) / math.factorial(n) for n in range(x.terms_needed())]
            integral = x.substituted_in(terms)
        elif symbols.symbolic:
            integral = algebra.unknown(self, x)  # type: ignore[attr-defined]
        else:
            integral = number(self._inverted(lambda q: 1 / q, float(x)) if self.time else 0)
        return x * integral + algebra.exp(-x * number(self.time)) * number(self.tail()) if self.jumps else integral
