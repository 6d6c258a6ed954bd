"""What the notation of the catalogue means: for each random variable and constant, the derivation that gives it."""

import functools
import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import partial
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef

from accumq._lazy import cached_property
from accumq.algebras.base import Algebra, Value
from accumq.algebras.precise import PreciseAlgebra
from accumq.algebras.series import Series
from accumq.codegen.compiler import build
from accumq.derivations.classes import Classes
from accumq.derivations.language import FIRST, Derivation, sum_parts
from accumq.derivations.nodes import Expr
from accumq.derivations.slicing import handing_out
from accumq.papers.catalogue.entries import ABBREVIATIONS, N, s, t, x, z
from accumq.papers.nested.recursion import Recursion, limit, tail
from accumq.symbolic.algebras import Unprovable
from accumq.symbolic.claims import Undefined, evaluated
from accumq.symbolic.programs import Program
from accumq.symbolic.queue import SymbolicQueue
from accumq.symbolic.sources import closed_form, weighted
from accumq.symbolic.subjects import argument_in
from accumq.symbolic.truncated import stehfest_weight
from accumq.symbolic.variables import Variable, exponent_at, variable_of

CLASS_VARIABLES = {
    "W": "wait",
    "R": "residence",
    "F": "flow",
    "G": "gross_service",
    "A": "interruption",
    "C": "completion",
}
_OF_THE_POLICY = {
    "T_d": (0, "busy_period"),
    "N_bp": (0, "number_served"),
    "W_all": (0, "overall_wait"),
    "W_plus": (1, "delayed_wait"),
    "P_acc": (1, "accumulated_priority"),
}
_STATES = {
    "P_I0": ["idle_closed"],
    "P_I1": ["idle_open"],
    "P_B0": ["busy_closed"],
    "P_B1": ["busy_open"],
    "C_bp": ["holding"],
}
_STATES |= {"P_I": ["idle_closed", "idle_open"], "P_B": ["busy_closed", "busy_open"]}
#: Half the number of values from which the Gaver-Stehfest rule gives a density to over 50 digits.
_HALF = 70


@functools.cache
def _with_name(request: str, name: str) -> Derivation:
    """A built-in derivation that also hands out one of its own names."""
    return handing_out(build((request,)), {name: sp.Symbol(name)})


@functools.cache
def _interrupting() -> Derivation:
    """What a particle of priority.py waits beyond a customer, in units of priority."""
    d = Derivation("Priority gained before interrupting")
    c = Classes(d)
    theta = c.theta("x", FIRST, d.number("rate") * d.argument)
    d.result("gain", c.K(FIRST, theta) / (c.K.mean(FIRST) * theta), FIRST)
    return d


class StableExample(SymbolicQueue):
    """Example 3 of the slides: ψ(θ) = 3bθ + σ²θ²/2 − 2c√θ, spectrally negative."""

    def bind(self) -> None:
        b, c, sigma = (
            self.parameters.number(name, "", low, high)
            for name, low, high in (("b", "0.4", 1), ("c", "0.1", "0.5"), ("sigma", "0.5", 2))
        )
        psi = weighted(
            (3 * b, closed_form("drift")),
            (sigma**2, closed_form("square")),
            (-2 * c, closed_form("stable", index=Fraction(1, 2))),
        )
        inverse = Variable(Program(("inverse_local_time", "negative"), "Psi", {"psi": psi, "origin": 1, "reach": 1}))
        self.functions["psi"] = partial(exponent_at, psi)
        self.quantities[0, "local_time_rate"] = lambda: 1 / inverse.moment(self.parameters, 1)


class Notation:
    """The catalogue's formulas, evaluated in one queue. An unknown name or index raises a LookupError."""

    def __init__(self, queue: Any) -> None:
        self.queue, self.parameters = queue, queue.parameters
        self.variable = functools.cache(self._variable)
        self._values: dict[Any, Value] = {}

    @cached_property
    def recursion(self) -> Recursion:
        return Recursion(self.queue.bound)

    def _variable(self, name: str, *indices: int, nested: bool = False) -> Variable:
        queue, quantities = self.queue, self.queue.quantities
        if nested:
            return (
                self.recursion.variable("V", *indices * 2) if name == "C" else self.recursion.variable(name, *indices)
            )
        if name in ("X", "P_int", "T") and indices and indices[0] not in range(1, queue.setup.classes + 1):
            raise IndexError(indices)
        found: Any
        match name, indices:
            case "X", (k,):
                found = Variable(queue.bound.times, k)
            case _, (k,) if name in CLASS_VARIABLES:
                found = quantities[k, CLASS_VARIABLES[name]]
            case "P_int", (k,):
                found = Variable(
                    Program(_interrupting(), "gain", queue.bound.inputs | {"rate": queue.bound.inputs["b"][k - 1]}), k
                )
            case "T", (k,):
                found = Variable(Program(("work_ahead",), "theta", queue.bound.inputs | {"N": k}))
            case _, (_, *_):
                found = self.recursion.variable(name, *indices)
            case "V", ():
                found = Variable(queue.bound.inputs["V"])
            case "T", ():
                found = Variable(
                    Program(
                        ("busy_period",),
                        "busy_period",
                        quantities[0, "busy_period"].source.inputs | {"V": queue.bound.inputs["K"]},
                    )
                )
            case "first_busy_period", ():
                found = Variable(
                    Program(("busy_period",), "busy_period", queue.bound.inputs | {"N": 1, "V": queue.bound.times})
                )
            case "tau", ():
                found = variable_of(queue.bound.tau)
            case "workload" | "work_ahead", ():
                found = Variable(Program(("work_ahead",), name, queue.bound.inputs))
            case _:
                found = quantities[_OF_THE_POLICY.get(name, (0, name))]
        return found  # type: ignore[no-any-return]

    def constant(self, name: str, *indices: int) -> Value:
        queue, parameters = self.queue, self.parameters
        match name, indices:
            case "urgent" | "servers", ():
                return getattr(queue.setup, name)
            case "b", (k,) if k == queue.setup.classes + 1:
                return 0
            case "P_0", ():
                return Program(_with_name("q_policy", name), name, queue.bound.inputs).constant(parameters.series)
            case "P_0", (k,):
                return Program(
                    _with_name("urgent_wait", name), name, queue.quantities[k, "wait"].source.inputs
                ).constant(parameters.series)
            case _, () if name in _STATES:
                return sum(queue.bound.cost(state) for state in _STATES[name])
            case "no_wait", ():
                return 1 - queue.bound.inputs["delayed"] * queue.bound.load
            case "v", ():
                return parameters.number(name, "work ahead")
            case "J_tail", ():
                return queue.bound.inner.tail()
            case "above", (k,):
                return len(queue.bound.thresholds[k])
            case "limit", (i, k):
                return limit(queue.bound, i, k)
            case "kappa", (k, i):
                return tail(queue.bound, i, limit(queue.bound, k, i)) if queue.setup.discretion == "front-end" else 1
        joined = "_".join([name, *map(str, indices)])
        for key in ((0, joined), (indices[0], "_".join([name, *map(str, indices[1:])])) if indices else None):
            if callable(quantity := queue.quantities.get(key)):
                return quantity()
        if (value := queue.value_of(joined)) is None:
            raise KeyError(joined)
        return value

    def beyond(self, k: int, age: Value, centre: Value, order: int) -> Value:
        """The integral of (x − centre)^order dB(x) from an age on, from the moments of the capped service."""
        if age == math.inf:
            return 0
        queue, number = self.queue, self.parameters.field.number
        age = next(a for a in (0, *queue.bound.thresholds[k]) if a != math.inf and not number(a) - age)
        whole, capped = Variable(queue.bound.times, k), queue.bound.laws[k - 1].capped(age)

        def moment(n: int) -> Value:
            below = Variable(capped).moment(self.parameters, n) if capped else int(n == 0)
            return (
                whole.moment(self.parameters, n)
                - below
                + (number(age) ** n if n else 1) * number(tail(queue.bound, k, age))
            )

        return sum(math.comb(order, n) * math.prod([-centre] * (order - n)) * moment(n) for n in range(order + 1))

    def density(self, variable: Variable, time: Value) -> Value:
        if self.parameters.symbolic:
            raise Unprovable
        if (key := (variable, time)) not in self._values:
            algebra = PreciseAlgebra(5 * _HALF // 2)
            step = algebra.ctx.ln2 / algebra.ctx.mpf(time)
            terms = (
                algebra.number(stehfest_weight(k, _HALF)) * variable.transform(algebra, k * step)
                for k in range(1, 2 * _HALF + 1)
            )
            self._values[key] = self.parameters.points.ctx.mpf(step * sum(terms))
        return self._values[key]

    def instances(self, over: tuple[tuple[Expr, Expr, Expr], ...], bound: dict[Expr, int]) -> Iterator[dict[Expr, int]]:
        if not over:
            yield bound
            return
        (index, *ends), known = (
            over[0],
            bound | {N: self.queue.setup.classes, sp.Symbol("urgent"): self.queue.setup.urgent},
        )
        low, high = (int(sp.S(end).subs(known)) for end in ends)
        for value in range(low, high + 1):
            yield from self.instances(over[1:], bound | {index: value})

    def value(self, expression: Expr, algebra: Algebra, bound: dict[Expr, Value]) -> Value:
        return evaluated(expression, algebra, partial(self._leaf, algebra, bound))

    def _named(self, node: Expr, value: Callable[[Expr], Value], *, nested: bool = False) -> Variable:
        if node.name == "Nested":
            return self._named(node.args[0], value, nested=True)
        return self.variable(node.name, *(int(value(index)) for index in node.args), nested=nested)

    def _leaf(self, algebra: Any, bound: dict[Expr, Value], node: Expr, value: Callable[[Expr], Value]) -> Value:
        parameters = self.parameters
        if node in bound:
            return bound[node]
        if node in (s, z, t):
            real = argument_in(self.queue, real=node != s)
            return real if node != z else real + 1j * algebra.number(parameters.number("imaginary_part", "", 1, 9))
        if node == N:
            return self.queue.setup.classes
        if isinstance(node, sp.Indexed):
            return self.constant(str(node.base.label), int(value(node.indices[0])))
        if isinstance(node, sp.Sum):
            return self._sum(algebra, bound, node, value)
        if isinstance(node, sp.Piecewise):
            whole = {symbol: int(bound[symbol]) for _, holds in node.args for symbol in holds.free_symbols}
            return value(next(piece for piece, holds in node.args if holds.subs(whole)))
        if isinstance(node, sp.factorial | sp.binomial):
            return int(node.func(*(int(value(argument)) for argument in node.args)))
        if isinstance(node, sp.besseli | sp.erfc):
            return getattr(algebra.ctx, type(node).__name__)(*map(value, node.args))
        if node.name in ABBREVIATIONS and len(ABBREVIATIONS[node.name][0]) == len(node.args):
            names, body = ABBREVIATIONS[node.name]
            return self.value(body, algebra, bound | dict(zip(names, map(value, node.args), strict=True)))
        return self._call(algebra, bound, node, value) if isinstance(node, AppliedUndef) else self.constant(node.name)

    def _sum(self, algebra: Any, bound: dict[Expr, Value], node: Expr, value: Callable[[Expr], Value]) -> Value:
        term, index, low, high = sum_parts(node)

        def at(i: int) -> Value:
            return self.value(term, algebra, bound | {index: i})

        if high != sp.oo:
            return algebra.total(map(at, range(int(value(low)), int(value(high)) + 1)))
        if index not in term.free_symbols:
            raise Undefined
        return algebra.endless_total(at, int(low))

    def _call(self, algebra: Any, bound: dict[Expr, Value], node: Expr, value: Callable[[Expr], Value]) -> Value:
        parameters, (first, *rest) = self.parameters, node.args
        match node.name:
            case "E":
                return self._named(first, value).moment(parameters, int(value(rest[0])))
            case "LST" if parameters.transforms:
                return self._named(first, value).transform(algebra, value(rest[0]))
            case "LST" | "Tilted":
                variable, order = self._named(first, value), int(value(rest[0])) if rest[1:] else 0
                return parameters.series.moment(variable.source, variable.row, order, value(rest[-1]))
            case "Density":
                return self.density(self._named(first, value), value(rest[0]))
            case "Over":
                row = self.variable("X", int(value(first))).row
                if parameters.transforms:
                    return algebra.family(self.queue.bound.times).expect(
                        row, lambda X: self.value(rest[0], algebra, bound | {x: X})
                    )
                series = parameters.series
                return series.family(self.queue.bound.times).expect(
                    row, lambda X: Series(series, 0, [self.value(rest[0], series, bound | {x: X})])
                )[0]
            case "Beyond":
                return self.beyond(int(value(first)), value(rest[0]), value(rest[1]), int(value(rest[2])))
            case "eta" | "theta":
                return self.queue.functions[f"{node.name}_{int(value(first))}"](algebra, value(rest[0]))
            case "H" | "psi":
                return self.queue.functions[node.name](algebra, value(first))
        return self.constant(node.name, *(int(value(index)) for index in node.args))
