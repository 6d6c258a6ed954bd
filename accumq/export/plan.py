"""A model's parameters as Python text, and the call that binds them in an exported module.

Only numbers and fixed words are ever written, so no text of the user's reaches the code.
"""

import math
import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from accumq.codegen.compiler import Request
from accumq.errors import ModelError
from accumq.model import processes, services
from accumq.model.classes import CustomerClass
from accumq.model.disciplines import thresholds
from accumq.model.queue import Model, blocked_share
from accumq.model.record import Record
from accumq.transforms.processes import input_law
from accumq.transforms.services import service_law

_CLASSES = "arrival_rates, services"
_RULES = {"none": "without preemption", "resume": "with preemptive resume"}


@dataclass(frozen=True)
class Parameter:
    default: str
    meaning: str


def _bracketed(start: str, members: list[str], end: str) -> str:
    """On one line if that is short. Otherwise numbers fill the lines, and anything else has a line of its own."""
    line = ", ".join(members) + "," * (start == "(" and len(members) == 1)
    if len(line) <= 72 and "\n" not in line:
        return start + line + end
    filled = textwrap.fill(line + ",", 104) if "(" not in line else "\n".join(f"{member}," for member in members)
    return f"{start}\n{textwrap.indent(filled, '    ')}\n{end}"


class Plan:
    """`solved` is the model that has the exact solution: the model itself, or the one that it amounts to."""

    def __init__(self, model: Model, solved: Model) -> None:
        self._solved = solved
        #: For each class as the user listed it, its position in the solved model.
        self._positions = [solved.position(customer.name) for customer in model.classes]
        self.parameters: dict[str, Parameter] = {}
        self.own_formulas: dict[Request, str] = {}
        self._lists: list[str] = []
        self.title, call = self._levy() if solved.discipline == "levy" else self._customers()
        if solved is not model:
            self.title += ".\nThe model's priority functions serve in the same order"
        function, _, arguments = call[:-1].partition("(")
        self.binding = [f"return {call}"] if len(call) < 105 else [f"return {function}(", f"    {arguments}", ")"]
        if self._positions != sorted(self._positions):
            order = sorted(range(len(self._positions)), key=self._positions.__getitem__)
            self.binding[:0] = [
                *f"order = {self._text(order)}  # the classes, highest first".split("\n"),
                *(f'{name} = [one_for_each({name}, "{name}", len(order))[i] for i in order]' for name in self._lists),
                "k = order.index(k)",
            ]

    def _text(self, value: Any) -> str:
        match value:
            case None | bool() | int():
                return repr(value)
            case float():
                return "math.inf" if value == math.inf else repr(float(value))
            case list() | tuple():
                return _bracketed("(", [self._text(member) for member in value], ")")
            case services.CustomService(transform=text):
                return self._own(("custom_transform", text), service_law(value))
            case processes.CustomInput(exponent=text, drift=drift):
                jumps = self._own(("custom_exponent", text), input_law(value.replace(drift=0.0)))
                return _bracketed("Input(", [jumps, f"drift={drift!r}"], ")")
            case Record():
                kinds = (*services.SERVICE_TYPES.values(), *processes.INPUT_TYPES.values())
                name = next(kind.__name__ for kind in kinds if isinstance(value, kind))
                fields = [f"{key}={self._text(getattr(value, key))}" for key in value.to_dict() if key != "type"]
                return _bracketed(f"{name}(", fields, ")")
        raise ModelError(f"{type(value).__name__} cannot be exported")

    def _own(self, request: Request, law: Any) -> str:
        """The formula is printed from its derivation, and the library supplies its Taylor polynomial."""
        name = self.own_formulas.setdefault(request, f"own_formula_{len(self.own_formulas) + 1}")
        near_zero = law.terms[0][1].inputs
        facts = {
            "mean": law.mean,
            "taylor": near_zero["c"],
            "radius": near_zero["radius"],
            "kinked": law.roughness.kinked,
        }
        return _bracketed("OwnFormula(", [name, *(f"{key}={self._text(value)}" for key, value in facts.items())], ")")

    def _add(self, name: str, value: Any, meaning: str) -> str:
        self.parameters[name] = Parameter(self._text(value), meaning)
        return name

    def _add_list(self, name: str, read: Callable[[CustomerClass], Any], meaning: str = "") -> str:
        self._lists.append(name)
        values = [read(self._solved.classes[position]) for position in self._positions]
        return self._add(name, values, f"one for each class{meaning}")

    def _levy(self) -> tuple[str, str]:
        self._add_list("inputs", lambda c: c.input, ", of the input types that this file defines")
        self._add_list("priority_rates", lambda c: c.priority_rate)
        return "accumulating priority with Lévy input", "particle_time(k, of, inputs, priority_rates)"

    def _customers(self) -> tuple[str, str]:
        model = self._solved
        self._add_list("arrival_rates", lambda c: c.arrival_rate)
        self._add_list("services", lambda c: c.service, ", of the service types that this file defines")
        if model.discipline == "q-policy":
            self._add("q", blocked_share(model), "from 0 to 1")
            self._add("first_service", model.first_service, "the service that opens a busy period, or None")
            return "the q-policy", f"q_policy_time(k, of, {_CLASSES}, q, first_service)"
        if model.classes[0].urgent:
            return self._mixed()
        if model.preemption == "none" and model.discipline == "due-date":
            self._add_list("dues", lambda c: c.due, ", with at most two different values")
            return "due dates", f"due_date_time(k, of, {_CLASSES}, dues, {self._servers()})"
        if model.preemption == "none" and any(customer.delay for customer in model.classes):
            self._add_list("priority_rates", lambda c: c.priority_rate)
            self._add_list(
                "delays", lambda c: c.delay or 0.0, "; of two levels, the one with the lower rate is delayed"
            )
            call = f"delayed_time(k, of, {_CLASSES}, priority_rates, delays=delays, servers={self._servers()})"
            return "accumulating priority with a delay", call
        name, rates = self._ranking()
        title = f"{name} {_RULES.get(model.preemption, f'with the {model.preemption} rule')}"
        if model.preemption == "none":
            return title, f"nonpreemptive_time(k, of, {_CLASSES}, {rates}, {self._servers()})"
        if model.preemption == "resume":
            return title, f"resume_time(k, of, {_CLASSES}, {rates})"
        self._add_list(
            "restart_probabilities", lambda c: 1.0 if c.restart_probability is None else c.restart_probability
        )
        function = f"{model.preemption.replace('-', '_')}_time"
        return title, f"{function}(k, of, {_CLASSES}, {rates}, chances=restart_probabilities)"

    def _servers(self) -> str:
        return self._add(
            "servers", self._solved.servers, "more than 1 only if all classes share one exponential service"
        )

    def _ranking(self) -> tuple[str, str]:
        """The discipline's name, and the text for its priority rates."""
        model = self._solved
        if model.discipline == "fcfs":
            return "first come, first served", "[1.0] * len(arrival_rates)"
        if model.discipline == "static":
            return "static priority", "[None] * len(arrival_rates)"
        # With preemption, due dates and delays are solved only where they amount to plain rates.
        earliest = min(customer.due or 0.0 for customer in model.classes)

        def rate(customer: CustomerClass) -> float | None:
            if customer.due is not None:
                return float(customer.due == earliest)
            return 0.0 if customer.delay == math.inf else customer.priority_rate

        return "accumulating priority", self._add_list("priority_rates", rate)

    def _mixed(self) -> tuple[str, str]:
        model = self._solved
        rule = model.discretion or "proportion"
        self._add_list("priority_rates", lambda c: c.priority_rate, "; None for an urgent class")
        self._add_list(
            "thresholds",
            lambda c: thresholds(model, model.position(c.name)),
            ": a value for each urgent class above it, highest first",
        )
        arguments = f"k, of, {_CLASSES}, priority_rates, thresholds=thresholds"
        call = f"timed_time({arguments}, tail_end={rule == 'tail-end'})"
        return f"mixed priority with the {rule} rule", f"proportion_time({arguments})" if rule == "proportion" else call
