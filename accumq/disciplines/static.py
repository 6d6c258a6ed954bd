"""Static priority, in the order in which the classes are listed."""

from typing import Any

from accumq.disciplines.common.discipline import Discipline
from accumq.disciplines.common.parameters import Parameters
from accumq.disciplines.common.preemptive import linear_queue
from accumq.disciplines.common.queue import Queue
from accumq.disciplines.common.setup import Setup
from accumq.model.queue import Model
from accumq.simulation.rule import Linear, Rule


class Static(Discipline):
    name, title = "static", "static priority"
    options = ("classes", "services", "servers", "preemption")
    interchangeable = ranks_as_listed = True
    preemptions_for_every_count = ("none", "resume")

    def setup(self, model: Model) -> Setup:
        return Setup.of(model)

    def bind(self, given: Parameters) -> Queue:
        return linear_queue(given, [None] * given.setup.classes)

    def rate_ratio(self, lower: Any, higher: Any) -> Any:
        return 0

    def simulator_rule(self, model: Model) -> Rule:
        return Rule([Linear.static(position, len(model.classes)) for position in range(len(model.classes))])

    def linear_rates(self, model: Model) -> list[float | None]:
        return [None] * len(model.classes)


DISCIPLINE = Static()
