"""FCFS, static and accumulating priority, and the two classes of which one is delayed."""

import math
from fractions import Fraction
from functools import partial
from typing import Any

import sympy as sp

from accumq.algebras.base import Value
from accumq.derivations.nodes import Expr
from accumq.errors import ModelError, NotExactError, UnstableError
from accumq.symbolic.programs import Program
from accumq.symbolic.queues.base import MeanOnly, Queue, Variable, count_of
from accumq.symbolic.sources import Named, Rows, closed_form
from accumq.symbolic.truncated import TruncatedTransform
from accumq.transforms.evaluators import Evaluator, Superposition

_ALONE = ("idle", "interval_after_idle")
_LOWER = (
    "preempts",
    "preempts_undelayed",
    "preempts_delayed",
    "interval_after_accredited",
    "interval_after_preemption",
)


def ranking(tiers: list[int], rates: list[Value]) -> dict[str, Any]:
    bottom = [len(tiers) - tiers[::-1].index(tier) for tier in tiers]
    return {"N": len(tiers), "b": [*rates, 1], "tier": [*tiers, -1], "bottom": bottom}


class Priority(Queue):
    cut = False

    def bind(self) -> None:
        self.bind_classes()
        self.bind_quantities()

    def rank(self) -> dict[str, Any]:
        """Static classes are tiers of their own, and classes with the rate 0 share the last."""
        setup, N = self.setup, self.setup.classes
        static = N if setup.discipline == "static" else setup.urgent
        rates: list[Value] = [1] * N
        self.accumulating = range(static + 1, N + 1 if setup.discipline not in ("fcfs", "due-date") else 0)
        if self.accumulating:
            meanings = [f"priority rate of class {k}" for k in self.accumulating]
            rates[static:] = self.parameters.descending([f"b_{k}" for k in self.accumulating], meanings, 2)
        if math.inf in rates:
            raise ModelError('a priority rate must be finite; for a class above all others, use "static" or "mixed"')
        self.accumulating = range(static + 1, self.accumulating.stop - sum(not rate for rate in rates))
        return ranking([min(i, static) + (not rate) for i, rate in enumerate(rates)], [rate or 1 for rate in rates])

    def bind_classes(self) -> None:
        parameters, setup = self.parameters, self.setup
        self.rows = rows = range(1, setup.classes + 1)
        self.lam = [parameters.rate(f"lambda_{k}", f"arrival rate of class {k}", len(rows)) for k in rows]
        self.inputs: dict[str, Any] = self.rank() | {"lam": self.lam, "servers": setup.servers, "delayed": 1}
        self.times: Evaluator = self._pooled() if setup.servers > 1 else self._service_times()
        self.work = self.gross = self.times
        if setup.preemption.startswith("repeat"):
            nu = [parameters.optional(f"nu_{k}", 1, f"restart probability of class {k}", most=1) for k in rows[1:]]
            inputs = self.inputs | {"K": self.times, "nu": [1, *nu]}
            self.work = Named(parameters, Program(("restarts", setup.preemption), "gross", inputs, "K"))
            self.gross = Program(("gross_service", setup.preemption), "gross", inputs)
        self.inputs["K"] = self.work
        means = [parameters.series.moment(self.work, k, 1) for k in rows]
        if math.inf in means:
            raise UnstableError(f"the queue is unstable: class {means.index(math.inf) + 1} has no mean gross service")
        self.load = sum(parameters.field.number(lam) * mean for lam, mean in zip(self.lam, means, strict=True))
        self.require_stable(self.load)
        self.name_loads()

    def _service_times(self) -> Evaluator:
        title = "the service time of class {}".format
        return Rows(
            [self.service(self.setup.service(k), f"m_{k}", f"B_{k}", title(k), cut=self.cut) for k in self.rows]
        )

    def _pooled(self) -> Evaluator:
        parameters, servers = self.parameters, self.setup.servers
        mu = parameters.positive("mu", "service rate of one server", 1 / parameters.shrink / 2, 1 / parameters.shrink)
        self.require_stable(sum(self.lam) / (servers * mu))
        offered = parameters.named("a", "offered load", sum(self.lam) / mu)
        erlang = Program(("erlang_delay",), "delayed", {"servers": servers, "offered": offered})
        self.inputs["delayed"] = parameters.named("D", "Erlang's C over the load", erlang.constant(parameters.series))
        return Rows([closed_form("exponential", mean=1 / (servers * mu))] * len(self.rows))

    def load_of(self, k: int) -> Expr:
        if self.setup.servers > 1:
            return sp.Symbol(f"lambda_{k}") / (self.setup.servers * sp.Symbol("mu"))
        return sp.Symbol(f"lambda_{k}") * sp.Symbol(f"h_{k}_1" if self.work is not self.times and k > 1 else f"m_{k}_1")

    def name_loads(self) -> None:
        lam, b = (partial(lambda letter, k: sp.Symbol(f"{letter}_{k}"), letter) for letter in ("lambda", "b"))
        rho: list[Expr] = [0, *(self.load_of(k) for k in self.rows)]
        for k in self.rows:
            rho[k] = rho[k] if rho[k].is_Symbol else self.shorthand(f"rho_{k}", f"load of class {k}", rho[k])
        total = self.shorthand("rho", "load", sum(rho))
        self.familiar += [1 - total, total] if len(self.rows) > 1 else [1 - rho[1]]
        self.familiar += [1 - sum(rho[: k + 1]) for k in self.rows[:-1] if self.setup.classes > 2 and k > 1]
        tiers = self.inputs["tier"]
        for k in self.rows[1:]:
            above = [j for j in range(1, k) if tiers[j - 1] != tiers[k - 1] or k in self.accumulating]
            shares = {j: 1 - b(k) / b(j) if tiers[j - 1] == tiers[k - 1] else 1 for j in above}
            self.familiar += [share for share in shares.values() if share != 1]
            sigma: Expr = sum(share * rho[j] for j, share in shares.items())
            if above:
                sigma = (
                    sigma if sigma.is_Symbol else self.shorthand(f"sigma_{k}", f"load that overtakes class {k}", sigma)
                )
                self.familiar += [1 - sigma, sigma]
            if above and self.setup.preemption != "none":
                rate = sum(share * lam(j) for j, share in shares.items())
                self.familiar.append(self.shorthand(f"Lambda_{k}", f"rate of interruptions of class {k}", rate))

    def bind_quantities(self) -> None:
        parameters, quantities, preemptive = self.parameters, self.quantities, self.setup.preemption != "none"
        request = ("preemptive" if preemptive else "nonpreemptive",)
        for name in ("wait", "flow", "residence", "interruption" if preemptive else "completion"):
            program = Program(request, name, self.inputs)
            quantities |= {(k, name): Variable(program, k) for k in self.rows if k > 1 or name != "interruption"}
        for k in self.rows:
            self.bind_count(k)
            theta = Program(("work_ahead",), "theta", self.inputs | {"N": k})
            self.functions[f"theta_{k}"] = partial(lambda theta, algebra, s: theta.evaluate(algebra, 1, s), theta)
            if preemptive:
                quantities[k, "gross_service"] = Variable(self.gross, k)
                for name in (*_ALONE, "accredited", *_LOWER):
                    chance = partial(Program(("arrival_probabilities",), name, self.inputs).constant, parameters.series)
                    for l in [k] if name in _ALONE else self.rows[k - (name not in _LOWER) :]:
                        quantities[k, name if name in _ALONE else f"{name}_{l}"] = partial(chance, l, k)
        quantities[0, "utilization"] = lambda: self.load
        if self.setup.servers == 1 and (total := sum(self.lam)):
            opening = Superposition([[(lam / total, self.work, k) for k, lam in enumerate(self.lam, 1)]])
            quantities[0, "busy_period"] = Variable(
                Program(("busy_period",), "busy_period", self.inputs | {"V": opening})
            )

    def bind_count(self, k: int) -> None:
        if isinstance(wait := self.quantities[k, "wait"], Variable):
            self.quantities[k, "number_waiting"] = count_of(wait, self.lam[k - 1])


class Delayed(Priority):
    """The inner inverse transform is not algebraic, so moments hold the integrals J_n of P(τ > t) up to the delay."""

    def bind(self) -> None:
        parameters, setup = self.parameters, self.setup
        if setup.classes != 2 or setup.preemption != "none":
            raise NotExactError("a delay has formulas only for two classes without preemption")
        self.bind_classes()
        if not self.inputs["b"][1] or self.inputs["tier"][1]:
            raise NotExactError("with b_2 = 0 the delay makes no difference; leave it out")
        self.familiar.append(1 - sp.Symbol("rho_1"))
        delay = parameters.number("delay", "delay, or later due date, of class 2")
        static = self.inputs | ranking([0, 1], [1, 1])
        self.tau = Variable(Program(("nonpreemptive",), "wait", static | {"delayed": 1}), 2)
        self.horizon = TruncatedTransform(
            parameters, self.tau, delay, "the wait of class 2 under static priority", "delay"
        )
        self.functions["H"] = lambda algebra, z: self.horizon.evaluate(algebra, 1, z)
        inputs = self.inputs | {"H": self.horizon, "horizon": delay, "delay": delay}
        residence = Program(("nonpreemptive",), "residence", static)
        for k, place in ((1, "first"), (2, "second")):
            own = {"S": Superposition([[(Fraction(1), residence, k)]])}
            for name in ("wait", "flow"):
                self.quantities[k, name] = Variable(Program(("due_date", "exact"), f"{place}_{name}", inputs | own))
            self.quantities[k, "residence"] = Variable(residence, k)
        if self.inputs["b"][0] != self.inputs["b"][1]:
            self.quantities[1, "wait"] = MeanOnly(self._first_mean)
            self.quantities[1, "flow"] = MeanOnly(
                lambda: self._first_mean() + Variable(residence).moment(parameters, 1)
            )
        self.bind_count(1)
        self.bind_count(2)
        self.quantities[0, "utilization"] = lambda: self.load

    def _first_mean(self) -> Value:
        parameters, second = self.parameters, self.quantities[2, "wait"]
        assert isinstance(second, Variable)
        fcfs = Variable(Program(("nonpreemptive",), "wait", self.inputs | ranking([0, 0], [1, 1])))
        loads = [
            parameters.field.number(lam) * parameters.series.moment(self.work, k, 1)
            for k, lam in enumerate(self.lam, 1)
        ]
        inputs = {"rho": loads, "fcfs_mean": fcfs.moment(parameters, 1), "second_mean": second.moment(parameters, 1)}
        return Program(("conserved_mean",), "first_mean", inputs).constant(parameters.series)

    def value_of(self, name: str) -> Value | None:
        return self.horizon.value_of(name) or super().value_of(name)
