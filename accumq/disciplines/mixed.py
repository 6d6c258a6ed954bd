"""Urgent classes that may interrupt, above accumulating ones that may not."""

import dataclasses
import math
from functools import cache, partial
from itertools import pairwise
from typing import Any

from accumq.algebras.base import exact
from accumq.disciplines.priority import Makers, PriorityQueue, priority_queue, service_of, solution_of
from accumq.distributions.counts import Count
from accumq.distributions.inverted import Inverted, ServiceTime
from accumq.distributions.result import Solution
from accumq.errors import NotExactError
from accumq.inversion.tails import Tails
from accumq.inversion.transform import Traits, Transform
from accumq.model.disciplines import thresholds
from accumq.model.queue import Model
from accumq.transforms.evaluators import Bound, Evaluator
from accumq.transforms.law import Law, blend, family


class _Mixed:
    def __init__(self, queue: PriorityQueue) -> None:
        self.queue, self.model = queue, queue.model
        self.rule = self.model.discretion or "proportion"
        self.thresholds = [thresholds(self.model, position) for position in queue.ranking.positions]
        self.urgent = [self.model.classes[position].urgent for position in queue.ranking.positions]
        self.urgent_wait, self.residence = cache(self._urgent_wait), cache(self._residence)
        if self.rule != "proportion":
            for law, row in zip(queue.laws, self.thresholds, strict=True):
                if any(0 < threshold < math.inf for threshold in row):
                    law.measures  # noqa: B018 - refuses a service without a density now, while solve can still simulate

    def _traits(self, laws: list[Law], first: int = 0) -> Traits:
        traits = self.queue.traits(first)
        return dataclasses.replace(traits, roughness=blend([traits.roughness, *(law.roughness for law in laws)]))

    def _protected(self, row: int) -> tuple[Evaluator, list[Law]]:
        """For each lower class, the part of its service that the urgent class of this row cannot interrupt."""
        limits = [limits[row - 1] if lower > row else None for lower, limits in enumerate(self.thresholds, 1)]
        if self.rule == "proportion":
            shares = [0 if limit is None else 1 - exact(limit) for limit in limits]
            parts = Bound(("scaled",), {"factor": shares, "K": self.queue.work}, rows=len(shares))
            parts.laws = [
                Law((), float(share) * law.mean, law.roughness.scaled([float(share)]))
                for share, law in zip(shares, self.queue.laws, strict=True)
            ]
            return parts, list(parts.laws)
        ages = [(0.0, 0.0) if t is None else (t, math.inf) if self.rule == "front-end" else (0.0, t) for t in limits]
        laws = [law.piece(*age) for law, age in zip(self.queue.laws, ages, strict=True)]
        return family(laws), laws

    def _urgent_wait(self, row: int) -> tuple[Bound, list[Law]]:
        protected, laws = self._protected(row)
        inputs = self.queue.inputs | {"K": self.queue.work, "own": row, "Z": protected}
        return Bound(("urgent_wait",), inputs, passes=3), laws

    def _residence(self, row: int) -> tuple[Bound, list[Law]]:
        """A service is cut at its thresholds. Between two cuts, the same classes may interrupt it."""
        queue, limits = self.queue.probe(row), self.thresholds[row - 1]
        cuts = list(pairwise(sorted({0.0, *limits, 1.0 if self.rule == "proportion" else math.inf})))
        # Only the lengths of the stretches matter, so the tail-end rule can count its ages from the end.
        levels = [sum(limit <= a if self.rule == "tail-end" else limit >= b for limit in limits) for a, b in cuts]
        sizes = [exact(b) - exact(a) if b < math.inf else 0 for a, b in cuts]
        inputs: dict[str, Any] = queue.inputs | {
            "K": queue.work,
            "M": len(cuts),
            "level": levels,
            "size": sizes,
            "own": row,
        }
        laws = [queue.laws[row - 1]]
        if self.rule != "proportion":
            laws = [laws[0].piece(*cut) for cut in cuts]
            inputs["P"] = family(laws)
        return Bound(("mixed_residence", self.rule), inputs, passes=3 * len(cuts)), laws

    def wait(self, row: int) -> Inverted:
        if not self.urgent[row - 1]:
            return self.queue.distribution("wait", row)
        bound, laws = self.urgent_wait(row)
        return Inverted.of(bound, "wait", self._traits(laws))

    def _longer_than_service(self, row: int, bound: Bound, result: str, traits: Traits) -> Inverted:
        service = service_of(self.model, self.queue.ranking.positions[row - 1])
        return Inverted(Tails(Transform(bound, result, traits)), least=service.outline.support[0])

    def flow(self, row: int) -> Inverted:
        residence, laws = self.residence(row)
        if self.urgent[row - 1]:
            (wait, protected), own = self.urgent_wait(row), 1
            traits = self._traits(laws + protected)
        else:
            wait, own = self.queue.bound, row
            traits = self._traits(laws, row)
        bound = Bound(("independent_sum",), {"own": own, "A": wait, "B": residence})
        return self._longer_than_service(row, bound, "sum", traits)

    def class_makers(self, position: int) -> Makers:
        row, service = self.queue.ranking.row(position), service_of(self.model, position)

        def residence() -> Inverted:
            bound, laws = self.residence(row)
            if not any(bound.inputs["level"]):
                return ServiceTime(service)
            return self._longer_than_service(row, bound, "residence", self._traits(laws))

        return self.queue.class_makers(position) | {
            "wait": partial(self.wait, row),
            "flow": partial(self.flow, row),
            "residence": residence,
            "number_waiting": lambda: Count(self.wait(row), self.queue.arrivals[row - 1], 1 / (1 - self.queue.load)),
        }


def solve_mixed(model: Model) -> Solution:
    queue = priority_queue(model, [customer.priority_rate for customer in model.classes])
    if not model.classes[0].urgent:
        return solution_of(queue)
    if model.servers > 1:
        raise NotExactError("no exact solution is known for urgent classes with several servers")
    return solution_of(queue, _Mixed(queue).class_makers)
