"""Lévy inputs and drivers whose parameters are symbols."""

import math
import re
from fractions import Fraction
from functools import partial

import sympy as sp

from accumq._lazy import cached_property
from accumq.algebras.base import Algebra, Value
from accumq.derivations.nodes import Expr
from accumq.errors import UnstableError
from accumq.symbolic.field import Formulas
from accumq.symbolic.ratios import Symbolic
from accumq.symbolic.sources import General, closed_form, weighted
from accumq.symbolic.symbols import Symbols
from accumq.transforms.evaluators import Evaluator


class GeneralInput(General):
    """A subordinator's exponent. What a distribution has for moments are its cumulants per unit time."""

    def __init__(self, symbols: Symbols, k: int) -> None:
        super().__init__(symbols, f"kappa_{k}", f"eta_{k}", f"the input of class {k}")
        self.load = symbols.arrival_rate(f"rho_{k}", f"load of class {k}", symbols.setup.classes)

    @cached_property
    def example(self) -> Evaluator:
        means = [self.symbols.draw(self.prefix, "0.2", "1.5") for _ in range(2)]
        rates = [self.load / (3 * mean) for mean in means]
        self.symbols.drawn[self.function] = {"drift": self.load / 3, "jump_rates": rates, "exponential_means": means}
        jumps = [(rate, closed_form("exponential", mean=mean)) for rate, mean in zip(rates, means, strict=True)]
        return weighted((self.load / 3, closed_form("drift")), *jumps)

    def moment(self, n: int, centre: Value = 0) -> Value:
        meaning = f"cumulant {n} of {self.title} in unit time"
        name = f"{self.prefix}_{n}"
        return self.load if n == 1 else self.symbols.symbol(name, meaning, lambda: self._drawn(n, 0), higher=True)


class _Exponent(Evaluator):
    """A driver's ψ. `anchors` names the points where it is expanded, and gives its value at each."""

    function, title = "psi", "the Laplace exponent of the driver"

    def __init__(self, symbols: Symbols, example: Evaluator, anchors: dict[str, tuple[Value, Value]]) -> None:
        super().__init__()
        self.symbols, self.example, self.anchors = symbols, example, anchors
        symbols.on_demand.append(self._derivative_named)

    def _derivative_named(self, name: str) -> Value | None:
        found = re.fullmatch(r"psi_(\w+)_([1-9]\d?)", name)
        return self.derivative(found[1], int(found[2])) if found and found[1] in self.anchors else None

    def derivative(self, place: str, n: int) -> Value:
        symbols, (centre, value) = self.symbols, self.anchors[place]

        def drawn() -> Value:
            return (-1) ** (n + 1) * symbols.series.moment(self.example, 1, n, symbols.field.number(centre))

        if n == 0 or (n, place) == (1, "0"):
            return symbols.known["mu"] if n else value
        return symbols.symbol(f"psi_{place}_{n}", f"derivative {n} of {self.title} at {place}", drawn, higher=n > 1)

    def evaluate(self, algebra: Algebra, row: int, x: Value) -> Value:
        if algebra is self.symbols.series:
            centre, rest = x.split()
            near = partial(self.symbols.series.cancelled, operand=centre)
            place = next(name for name, (point, _) in self.anchors.items() if near(algebra.number(point) - centre))
            terms = [algebra.number(self.derivative(place, n)) / math.factorial(n) for n in range(rest.terms_needed())]
            return rest.substituted_in(terms)
        if not self.symbols.symbolic:
            return self.example.evaluate(algebra, 1, x)
        return dict(self.anchors.values()).get(x) or algebra.unknown(self, x)  # type: ignore[attr-defined]


def _driver(drift: Value, variance: Value, jumps: Value, mean: Value) -> Evaluator:
    parts = (drift, closed_form("drift")), (variance, closed_form("square"))
    return weighted(*parts, (-jumps, closed_form("exponential", mean=mean)))


class SymbolicDriver:
    """The counterpart of `DriverExponent`, for a driver that `feeds_queue` with its local time or for its passage."""

    def __init__(self, symbols: Symbols, *, feeds_queue: bool) -> None:
        self.symbols, self.queued = symbols, feeds_queue
        self.spectrum = "negative" if symbols.setup.driver == "negative" else "positive"
        self.familiar: list[Expr] = []
        self.drift: Value = 0
        self.search: dict[str, Value] = {"origin": 0, "reach": 1}
        if self.symbols.setup.driver == "brownian":
            self.rate = symbols.positive("mu", "downward drift", "0.1", "0.9")
            self.family = _driver(self.rate, symbols.positive("sigma", "volatility") ** 2, 0, 1)
        elif self.symbols.setup.driver == "compound-poisson":
            if feeds_queue and not symbols.symbolic:
                self._draw_stable_jumps()
            drift, mean = (
                symbols.positive("alpha", "downward drift", "1.1", "1.5"),
                symbols.positive("m_1_1", "mean jump"),
            )
            jumps = symbols.positive("lambda_1", "rate of the exponential jumps", "0.3", "1.5")
            self.family, self.rate, self.drift = _driver(drift, 0, jumps, mean), drift - jumps * mean, 1 / drift
        else:  # "positive" or "negative"
            self._general()
        if not isinstance(self.rate, Symbolic) and self.rate <= 0:
            raise UnstableError("with these values the driver does not drift down")

    def _draw_stable_jumps(self) -> None:
        """A backlog forms if alpha > 1, and is stable if the jumps take nearly all of it. Few free draws meet both."""
        symbols, point = self.symbols, self.symbols.point
        drift = symbols.symbol("alpha", "", lambda: 1 + symbols.draw("alpha", "0.1", "0.5") * point.stretch("alpha", 2))
        mean, rate = symbols.positive("m_1_1", ""), symbols.draw("rate", "0.1", "0.9") * symbols.scale("rate")
        symbols.symbol("lambda_1", "", lambda: max(drift - rate, drift / 10**6) / mean)

    def search_inputs(self, near: Value) -> dict[str, Value]:
        return self.search | {"psi": self.family}

    def local_time(self) -> tuple[Value, Value, Value]:
        self.symbols.require_stable(self.rate)
        return self.rate, self.theta if isinstance(self.family, _Exponent) else self._root(), self.drift

    def _general(self) -> None:
        """An example is a drift, a Brownian part and exponential jumps, fitted to the rate and the root."""
        symbols, positive = self.symbols, self.symbols.setup.driver == "positive"
        self.rate = mu = symbols.positive("mu", "rate of local time" if self.queued else "downward drift", "0.1", "0.9")
        self.symbols.require_stable(mu if self.queued else 0)
        self.theta = theta = symbols.positive("theta", "decay rate of the backlog") if self.queued else mu
        anchors = {"0": (0, 0), "theta": (theta, theta)} if positive else {"mu": (mu, 0), "1": (1, theta)}
        example, bounded = weighted(), symbols.point.seed % 2 and positive
        if not symbols.symbolic:
            mean, share = symbols.draw("psi", "0.2", "1.5"), Fraction(0 if bounded else 1, 2)
            # ψ(x)/x = drift + variance·x/2 − jumps·mean/(1 + mean·x) must rise by `rise` between the anchors.
            low, high, start = (Fraction(0), theta, mu) if positive else (mu, Fraction(1), 0)
            rise = abs((1 if positive else theta) - start)
            variance = 2 * share * rise / (high - low)
            jumps = (1 - share) * rise / (mean / (1 + mean * low) - mean / (1 + mean * high))
            drift = start - variance * low / 2 + jumps * mean / (1 + mean * low)
            example, self.drift = _driver(drift, variance, jumps, mean), 1 / drift if bounded else 0
            symbols.drawn["psi"] = {
                "drift": drift,
                "variance": variance,
                "jump_rate": jumps,
                "exponential_mean": mean,
            }
        if positive and self.queued:
            if (
                "d" in self.symbols.setup.values
                and not symbols.symbolic
                and self.symbols.setup.values["d"] != self.drift
            ):
                raise UnstableError("no driver was found with this d")
            self.drift = symbols.symbol(
                "d", "limit of s/psi(s), 0 for unbounded variation", lambda: Fraction(self.drift)
            )
        self.family = _Exponent(symbols, example, anchors)
        if not positive:
            self.search = {"origin": mu, "reach": (1 - mu) / theta}
        self.familiar.append(1 - sp.Symbol("mu"))

    def _root(self) -> Value:
        """θ* for a driver whose exponent is rational, where ψ(x) = x is linear once x is divided out."""
        field = self.symbols.field if self.symbols.symbolic else Formulas()
        x = field.symbol(sp.Dummy())
        theta = field.solved(self.family.evaluate(field, 1, x) / x - 1, *x.positions())
        if not theta or (not isinstance(theta, Symbolic) and theta < 0):
            raise UnstableError("with these values no backlog forms, or it grows for ever")
        self.symbols.known["theta"] = theta
        return theta
