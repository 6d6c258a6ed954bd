"""Urgent classes that may interrupt, above accumulating ones that may not."""

import math
from collections.abc import Sequence
from functools import cache
from itertools import pairwise
from typing import Any

from accumq.algebras.base import Value, exact
from accumq.disciplines.common.discipline import Discipline, Exported, discipline_named
from accumq.disciplines.common.parameters import Parameters
from accumq.disciplines.common.priority import Customers, PriorityQueue, priority_rates
from accumq.disciplines.common.queue import Queue, Time
from accumq.disciplines.common.ranking import Ranking
from accumq.disciplines.common.setup import Setup, order_by_rate
from accumq.distributions.inverted import Inverted
from accumq.errors import NotExactError
from accumq.model.disciplines import thresholds
from accumq.model.queue import Model
from accumq.simulation.rule import Linear, Rule
from accumq.transforms.evaluators import Bound, Evaluator

#: The symbol of a threshold under each rule of discretion.
_LETTERS = {"proportion": "alpha", "front-end": "T", "tail-end": "t"}


class MixedQueue(PriorityQueue):
    """Classes that are not urgent wait as they do without preemption, and all have that queue's completion period."""

    def __init__(self, given: Parameters, customers: Customers, ranking: Ranking, probe: int = 0) -> None:
        super().__init__(given, customers, ranking, probe)
        self.discretion = self.setup.discretion
        #: Whether the thresholds are ages of a service, rather than shares of it.
        self.cut = self.discretion != "proportion"
        #: For each class, its threshold against each urgent class above it, highest first.
        self.thresholds = {k: self._thresholds(k) for k in self.rows}
        self.protected, self._urgent_wait = cache(self._protected), cache(self._urgent_wait_of)
        self._residence = cache(self._residence_of)

    def _threshold_names(self, k: int) -> dict[str, int]:
        """The names of class k's thresholds, from the largest down, each with the urgent class that it is against."""
        above = range(1, min(k - 1, self.setup.urgent) + 1)
        return {f"{_LETTERS[self.discretion]}_{i}_{k}": i for i in above[:: -1 if self.discretion == "tail-end" else 1]}

    def _thresholds(self, k: int) -> list[Value]:
        names = self._threshold_names(k)
        meanings = [f"threshold of class {k} against class {i}" for i in names.values()]
        values = self.given.descending(list(names), meanings, most=math.inf if self.cut else 1)
        for name, value in zip(names, values, strict=True):
            if self.cut and value not in (0, math.inf):
                self.laws[k - 1].cut_at(value, name)
        return values[::-1] if self.discretion == "tail-end" else values

    def _protected(self, k: int) -> Evaluator:
        """For each lower class, the part of its service that the urgent class k cannot interrupt."""
        limits = {i: self.thresholds[i][k - 1] for i in self.rows[k:]}
        if not self.cut:
            return self.given.shares_of(self.work, [1 - exact(limits[i]) if i > k else 0 for i in self.rows])
        ages = {i: (t, math.inf) if self.discretion == "front-end" else (0, t) for i, t in limits.items()}
        return self.given.family([law.piece(*ages.get(i, (0, 0))) for i, law in enumerate(self.laws, 1)])

    def _urgent_wait_of(self, k: int) -> Bound:
        return self.given.formula(("urgent_wait",), self.inputs | {"own": k, "Z": self.protected(k)}, passes=3)

    def _residence_of(self, k: int) -> Bound:
        """A service is cut at its thresholds. Between two cuts, the same classes may interrupt it."""
        limits, counts = self.thresholds[k], range(len(self.thresholds[k]) + 1)
        # Only the lengths of the stretches matter, so the tail-end rule can count its ages from the end.
        if self.discretion != "tail-end":
            limits, counts = limits[::-1], counts[::-1]
        ends = pairwise([0, *limits, math.inf if self.cut else 1])
        levels = {cut: count for cut, count in zip(ends, counts, strict=True) if cut[0] != cut[1]}
        sizes = [0 if stop == math.inf else exact(stop) - exact(start) for start, stop in levels]
        inputs = self.inputs | {"M": len(levels), "level": list(levels.values()), "size": sizes, "own": k}
        if self.cut:
            inputs["P"] = self.given.family([self.laws[k - 1].piece(*cut) for cut in levels])
        return self.given.formula(("mixed_residence", self.discretion), inputs, passes=3 * len(levels))

    def wait(self, row: int) -> Time:
        if row > self.setup.urgent:
            return super().wait(row)
        formula = self._urgent_wait(row)
        return Time(formula, "wait", lambda: Inverted.of(formula, "wait", self.traits(*self.protected(row).laws)))

    def residence(self, row: int) -> Time:
        formula = self.probe(row)._residence(row)

        def invert() -> Inverted:
            if not any(formula.inputs["level"]):
                return self.service_time(row)
            return Inverted.of(
                formula, "residence", self.traits(*self._stretches(row)), least=self.shortest_service(row)
            )

        return Time(formula, "residence", invert)

    def flow(self, row: int) -> Time:
        wait, residence = self.wait(row), self.residence(row)
        formula = self.given.formula(("independent_sum",), {"own": wait.row, "A": wait.source, "B": residence.source})

        def invert() -> Inverted:
            if row > self.setup.urgent:
                traits = self.traits(*self._stretches(row), first=row)
            else:
                traits = self.traits(*self._stretches(row), *self.protected(row).laws)
            return Inverted.of(formula, "sum", traits, least=self.shortest_service(row))

        return Time(formula, "sum", invert)

    def _stretches(self, row: int) -> Sequence[Any]:
        """The laws that a class's residence is made of."""
        queue = self.probe(row)
        return queue._residence(row).inputs["P"].laws if self.cut else [queue.laws[row - 1]]

    def name_shorthands(self, notation: Any) -> None:
        super().name_shorthands(notation)
        if not self.cut:
            notation.familiar += [1 - notation.symbol(name) for k in self.rows for name in self._threshold_names(k)]


def _discretion(model: Model) -> str:
    return model.discretion or "proportion"


class Mixed(Discipline):
    name, title = "mixed", "mixed priority"
    options = ("classes", "services", "urgent", "discretion")
    tunable = ("priority_rate", "thresholds")

    def setup(self, model: Model) -> Setup:
        rates, rule = self.linear_rates(model), _discretion(model)
        if model.servers > 1 and None in rates:
            raise NotExactError("no exact solution is known for urgent classes with several servers")
        limits = {
            f"{_LETTERS[rule]}_{i}_{k}": limit
            for k, position in enumerate(order_by_rate(rates), 1)
            for i, limit in enumerate(thresholds(model, position), 1)
        }
        return Setup.of(model, rates, limits, urgent=rates.count(None), discretion=rule)

    def bind(self, given: Parameters) -> Queue:
        customers = Customers.of(given, cut=given.setup.discretion != "proportion")
        ranking = Ranking.of(priority_rates(given, given.setup.urgent))
        return (MixedQueue if given.setup.urgent or given.for_formulas else PriorityQueue)(given, customers, ranking)

    def simulator_rule(self, model: Model) -> Rule:
        rates = self.linear_rates(model)
        fastest = max(rate or 0.0 for rate in rates) or 1.0
        linear = [Linear.static(i, len(rates)) if b is None else Linear(b / fastest) for i, b in enumerate(rates)]
        limits = [thresholds(model, position) for position in range(len(rates))]
        return Rule(linear, thresholds=limits, discretion=_discretion(model) if None in rates else None)

    def exported(self, model: Model) -> Exported:
        if not model.classes[0].urgent:
            classes = [c.replace(urgent=None, thresholds=None, group=None) for c in model.classes]
            unmixed = dict.fromkeys(("discretion", "preemption_distance", "group_thresholds"))
            plain = model.replace(discipline="accumulating", classes=classes, **unmixed)
            return discipline_named(plain.discipline).exported(plain)
        classes = [c.replace(group=None, thresholds=thresholds(model, i)) for i, c in enumerate(model.classes)]
        keys = {"arrival_rate": "", "service": "", "priority_rate": "None for an urgent class"}
        keys["thresholds"] = "a value for each urgent class above it, highest first"
        written_out = Model(self.name, tuple(classes), discretion=_discretion(model))
        return Exported(f"{self.title} with the {written_out.discretion} rule", written_out, keys)

    def model_from(self, classes: list[dict[str, Any]], keys: dict[str, Any]) -> Model:
        urgent = [table | {"urgent": True} for table in classes if table["priority_rate"] is None]
        return super().model_from(urgent + [table for table in classes if table["priority_rate"] is not None], keys)

    def linear_rates(self, model: Model) -> list[float | None]:
        return [customer.priority_rate for customer in model.classes]


DISCIPLINE = Mixed()
