"""The queues that a Lévy process feeds, and its first passage."""

import math
import re
from fractions import Fraction
from functools import cached_property, partial

import sympy as sp

from accumq.algebras.base import Algebra, Value
from accumq.errors import ModelError, UnstableError
from accumq.model.processes import as_input
from accumq.symbolic.field import Formulas
from accumq.symbolic.parameters import SymbolicParameters
from accumq.symbolic.programs import Program
from accumq.symbolic.queues.base import Queue, Variable
from accumq.symbolic.queues.priority import Priority
from accumq.symbolic.ratios import Symbolic
from accumq.symbolic.sources import General, Rows, closed_form, weighted
from accumq.symbolic.truncated import TruncatedTransform
from accumq.transforms.evaluators import Evaluator
from accumq.transforms.law import family
from accumq.transforms.processes import input_law


class _Input(General):
    """A subordinator's exponent. What a distribution has for moments are its cumulants per unit time."""

    def __init__(self, parameters: SymbolicParameters, k: int) -> None:
        super().__init__(parameters, f"kappa_{k}", f"eta_{k}", f"the input of class {k}")
        self.load = parameters.rate(f"rho_{k}", f"load of class {k}", parameters.setup.classes)

    @cached_property
    def example(self) -> Evaluator:
        means = [self.parameters.draw(self.prefix, "0.2", "1.5") for _ in range(2)]
        rates = [self.load / (3 * mean) for mean in means]
        self.parameters.drawn[self.function] = {"drift": self.load / 3, "jump_rates": rates, "exponential_means": means}
        jumps = [(rate, closed_form("exponential", mean=mean)) for rate, mean in zip(rates, means, strict=True)]
        return weighted((self.load / 3, closed_form("drift")), *jumps)

    def moment(self, n: int, centre: Value = 0) -> Value:
        meaning = f"cumulant {n} of {self.title} in unit time"
        name = f"{self.prefix}_{n}"
        return self.load if n == 1 else self.parameters.symbol(name, meaning, lambda: self._drawn(n, 0), higher=True)


class Levy(Priority):
    def bind(self) -> None:
        parameters, N = self.parameters, self.setup.classes
        self.rows = range(1, N + 1)
        given = [self.setup.service(k) for k in self.rows]
        self.exponents = [
            _Input(parameters, k) if source in (None, "general") else family([input_law(as_input(source))])
            for k, source in enumerate(given, 1)
        ]
        self.work = self.times = Rows(self.exponents)
        self.inputs = self.rank() | {"lam": [1] * N, "K": self.work}
        loads: list[Value] = [
            parameters.known.setdefault(f"rho_{k}", parameters.series.moment(self.work, k, 1)) for k in self.rows
        ]
        self.require_stable(load := sum(loads))
        self.name_loads()
        particle = Program(("preemptive",), "particle", self.inputs)
        self.quantities |= {(k, "wait"): Variable(particle, k) for k in self.rows}
        self.quantities[N, "work_ahead"] = Variable(Program(("work_ahead",), "work_ahead", self.inputs))
        self.quantities[0, "workload"] = Variable(Program(("work_ahead",), "workload", self.inputs))
        self.quantities[0, "utilization"] = lambda: load
        for k in self.rows:
            theta = Program(("work_ahead",), "theta", self.inputs | {"N": k})
            self.functions[f"theta_{k}"] = partial(exponent_at, theta)
            self.functions[f"eta_{k}"] = partial(exponent_at, self.exponents[k - 1])

    def load_of(self, k: int) -> Value:
        return sp.Symbol(f"rho_{k}")

    def value_of(self, name: str) -> Value | None:
        found = re.fullmatch(r"kappa_([1-9]\d?)_([2-9]|[12]\d)", name)
        if found and int(found[1]) in self.rows:
            return self.parameters.known.setdefault(
                name, self.parameters.series.moment(self.work, *map(int, found.groups()))
            )
        return super().value_of(name)


def exponent_at(source: Evaluator, algebra: Algebra, x: Value) -> Value:
    return source.evaluate(algebra, 1, x)


class _Exponent(Evaluator):
    """A driver's ψ. `anchors` names the points where it is expanded, and gives its value at each."""

    function, title = "psi", "the Laplace exponent of the driver"

    def __init__(
        self, parameters: SymbolicParameters, example: Evaluator, anchors: dict[str, tuple[Value, Value]]
    ) -> None:
        super().__init__()
        self.parameters, self.example, self.anchors = parameters, example, anchors

    def derivative(self, place: str, n: int) -> Value:
        parameters, (centre, value) = self.parameters, self.anchors[place]

        def drawn() -> Value:
            return (-1) ** (n + 1) * parameters.series.moment(self.example, 1, n, parameters.field.number(centre))

        if n == 0 or (n, place) == (1, "0"):
            return parameters.known["mu"] if n else value
        return parameters.symbol(f"psi_{place}_{n}", f"derivative {n} of {self.title} at {place}", drawn, higher=n > 1)

    def evaluate(self, algebra: Algebra, row: int, x: Value) -> Value:
        if algebra is self.parameters.series:
            centre, rest = x.split()
            near = partial(self.parameters.series.cancelled, operand=centre)
            place = next(name for name, (point, _) in self.anchors.items() if near(algebra.number(point) - centre))
            terms = [algebra.number(self.derivative(place, n)) / math.factorial(n) for n in range(rest.terms_needed())]
            return rest.substituted_in(terms)
        if not self.parameters.symbolic:
            return self.example.evaluate(algebra, 1, x)
        return dict(self.anchors.values()).get(x) or algebra.unknown(self, x)  # type: ignore[attr-defined]


def _driver(drift: Value, variance: Value, jumps: Value, mean: Value) -> Evaluator:
    parts = (drift, closed_form("drift")), (variance, closed_form("square"))
    return weighted(*parts, (-jumps, closed_form("exponential", mean=mean)))


class Driven(Queue):
    """The queue fed by the local time of a driver, or the driver's first passage."""

    def bind(self) -> None:
        parameters, self.queued = self.parameters, self.setup.discipline == "local-time"
        self.drift: Value = 0
        self.search: dict[str, Value] = {"origin": 0, "reach": 1}
        if self.setup.driver == "brownian":
            self.rate = parameters.positive("mu", "downward drift", "0.1", "0.9")
            self.psi = _driver(self.rate, parameters.positive("sigma", "volatility") ** 2, 0, 1)
        elif self.setup.driver == "compound-poisson":
            drift, mean = (
                parameters.positive("alpha", "downward drift", "1.1", "1.5"),
                parameters.positive("m_1_1", "mean jump"),
            )
            jumps = parameters.positive("lambda_1", "rate of the exponential jumps", "0.3", "1.5")
            self.psi, self.rate, self.drift = _driver(drift, 0, jumps, mean), drift - jumps * mean, 1 / drift
        else:
            self._general()
        self.functions["psi"] = partial(exponent_at, self.psi)
        if not isinstance(self.rate, Symbolic) and self.rate <= 0:
            raise UnstableError("with these values the driver does not drift down")
        if self.queued:
            self._bind_queue()
        else:
            self._bind_passage()

    def _general(self) -> None:
        """An example is a drift, a Brownian part and exponential jumps, fitted to the rate and the root."""
        parameters, positive = self.parameters, self.setup.driver == "positive"
        self.rate = mu = parameters.positive(
            "mu", "rate of local time" if self.queued else "downward drift", "0.1", "0.9"
        )
        self.require_stable(mu if self.queued else 0)
        self.theta = theta = parameters.positive("theta", "decay rate of the backlog") if self.queued else mu
        anchors = {"0": (0, 0), "theta": (theta, theta)} if positive else {"mu": (mu, 0), "1": (1, theta)}
        example, bounded = weighted(), (parameters.seed or 0) % 2 and positive
        if not parameters.symbolic:
            mean, share = parameters.draw("psi", "0.2", "1.5"), Fraction(0 if bounded else 1, 2)
            # ψ(x)/x = drift + variance·x/2 − jumps·mean/(1 + mean·x) must rise by `rise` between the anchors.
            low, high, start = (Fraction(0), theta, mu) if positive else (mu, Fraction(1), 0)
            rise = abs((1 if positive else theta) - start)
            variance = 2 * share * rise / (high - low)
            jumps = (1 - share) * rise / (mean / (1 + mean * low) - mean / (1 + mean * high))
            drift = start - variance * low / 2 + jumps * mean / (1 + mean * low)
            example, self.drift = _driver(drift, variance, jumps, mean), 1 / drift if bounded else 0
            parameters.drawn["psi"] = {
                "drift": drift,
                "variance": variance,
                "jump_rate": jumps,
                "exponential_mean": mean,
            }
        if positive and self.queued:
            if "d" in self.setup.values and not parameters.symbolic and self.setup.values["d"] != self.drift:
                raise UnstableError("no driver was found with this d")
            self.drift = parameters.symbol(
                "d", "limit of s/psi(s), 0 for unbounded variation", lambda: Fraction(self.drift)
            )
        self.psi = _Exponent(parameters, example, anchors)
        if not positive:
            self.search = {"origin": mu, "reach": (1 - mu) / theta}
        self.familiar.append(1 - sp.Symbol("mu"))

    def _root(self) -> Value:
        """θ* for a driver whose exponent is rational, where ψ(x) = x is linear once x is divided out."""
        field = self.parameters.field if self.parameters.symbolic else Formulas()
        x = field.symbol(sp.Dummy())
        theta = field.solved(self.psi.evaluate(field, 1, x) / x - 1, *x.positions())
        if not theta or (not isinstance(theta, Symbolic) and theta < 0):
            raise UnstableError("with these values no backlog forms, or it grows for ever")
        self.parameters.known["theta"] = theta
        return theta

    def _bind_queue(self) -> None:
        self.require_stable(self.rate)
        if not isinstance(self.psi, _Exponent):
            self.theta = self._root()
        spectrum = "negative" if self.setup.driver == "negative" else "positive"
        inverse = Program(("inverse_local_time", spectrum), "Psi", self.search | {"psi": self.psi})
        inputs = {"Psi": inverse, "guess": self.theta, "drift": self.drift}
        self.quantities[0, "backlog"] = Variable(Program(("backlog",), "backlog", inputs))
        self.quantities[0, "local_time_rate"] = lambda: 1 / Variable(inverse).moment(self.parameters, 1)
        for period in ("idle", "busy"):
            typical = Program(("typical_period", period), "period", inputs, "P")
            self.quantities[0, f"{period}_period"] = Variable(Program(("straddling_period",), "period", {"K": typical}))
            self.quantities[0, f"typical_{period}_period"] = Variable(typical)

    def _bind_passage(self) -> None:
        parameters = self.parameters
        level, until = (
            parameters.positive("level", "level that the process starts from"),
            parameters.number("until", "time when the input stops"),
        )
        if not until:
            raise ModelError("until must be above 0")
        inputs = self.search | {"psi": self.psi, "level": level}
        self.quantities[0, "passage"] = tau = Variable(Program(("first_passage",), "passage", inputs, "tau"))
        self.horizon = TruncatedTransform(
            parameters, tau, until, "the passage time if the input never stops", "until", jumps=True
        )
        self.functions["H"] = partial(exponent_at, self.horizon)
        inputs |= {"H": self.horizon, "horizon": until, "u": until, "tau": tau.source}
        self.quantities[0, "stopped_passage"] = Variable(Program(("stopped_passage", "exact"), "passage", inputs))

    def value_of(self, name: str) -> Value | None:
        found = re.fullmatch(r"psi_(\w+)_([1-9]\d?)", name)
        if found and isinstance(self.psi, _Exponent) and found[1] in self.psi.anchors:
            return self.psi.derivative(found[1], int(found[2]))
        return (None if self.queued else self.horizon.value_of(name)) or super().value_of(name)
