"""First come, first served, and the busy period of the M/G/1 queue."""

from typing import Any

from accumq._arithmetic import own_arithmetic
from accumq.disciplines.common.discipline import Discipline
from accumq.disciplines.common.parameters import Parameters
from accumq.disciplines.common.priority import Customers, PriorityQueue
from accumq.disciplines.common.ranking import Ranking
from accumq.disciplines.common.setup import Setup
from accumq.distributions.distribution import Distribution
from accumq.distributions.recipes import Recipe, made_by
from accumq.model.classes import CustomerClass
from accumq.model.fields import number
from accumq.model.queue import Model, require_stable
from accumq.model.services import Service, as_service
from accumq.simulation.rule import Linear, Rule
from accumq.transforms.law import family
from accumq.transforms.services import service_law


class FirstComeFirstServed(Discipline):
    name, title = "fcfs", "first come, first served"
    options, default_classes = ("classes", "services", "servers"), 1
    interchangeable = True
    preemptions_for_every_count = ("none",)

    def setup(self, model: Model) -> Setup:
        return Setup.of(model)

    def bind(self, given: Parameters) -> PriorityQueue:
        return PriorityQueue(given, Customers.of(given), Ranking.of([1] * given.setup.classes))

    def rate_ratio(self, lower: Any, higher: Any) -> Any:
        return 1

    def simulator_rule(self, model: Model) -> Rule:
        return Rule([Linear(1.0)] * len(model.classes))

    def linear_rates(self, model: Model) -> list[float | None]:
        return [1.0] * len(model.classes)

    def is_fcfs(self, model: Model) -> bool:
        return True


DISCIPLINE = FirstComeFirstServed()


@own_arithmetic
def busy_period(
    arrival_rate: float, service: Service | dict[str, Any], delay: Service | dict[str, Any] | None = None
) -> Distribution:
    """The busy period of an M/G/1 queue; with `delay`, the one that starts with that much work."""
    arrival_rate, service = number(arrival_rate, "arrival_rate"), as_service(service)
    opening = service if delay is None else as_service(delay, "delay")
    model = Model("fcfs", (CustomerClass("all", arrival_rate, service),))
    require_stable(model, "lower arrival_rate or the mean service time")
    queue = DISCIPLINE.bind(Parameters(DISCIPLINE.setup(model)))
    period: Distribution = queue.busy_period(family([service_law(opening)]), opening.outline.support[0]).distribution
    return made_by(period, Recipe(busy_period, arrival_rate, service, opening))
