"""The latest arrival goes first, without preemption."""

from collections.abc import Sequence
from dataclasses import replace

from accumq.disciplines.common.discipline import Discipline
from accumq.disciplines.common.parameters import Parameters
from accumq.disciplines.common.priority import Customers, PriorityQueue
from accumq.disciplines.common.queue import Arrivals, Queue, Time
from accumq.disciplines.common.ranking import Ranking
from accumq.disciplines.common.setup import Setup
from accumq.distributions.inverted import Inverted
from accumq.model.queue import Model
from accumq.simulation.rule import Rule


class LatestFirstQueue(PriorityQueue):
    """All that does not depend on who is served next is as under first come, first served."""

    def random_variables(self, row: int) -> Sequence[str]:
        return ("wait", "flow", "residence", "number_waiting") if row else super().random_variables(row)

    def wait(self, row: int) -> Time:
        formula = self.given.formula(("lcfs",), self.inputs | {"S": self.given.family([self.given.nothing])}, passes=5)
        return Time(formula, "wait", lambda: Inverted.of(formula, "wait", self.traits(size=self.chance_of_waiting)))

    def flow(self, row: int) -> Time:
        service = self.customers.services[row - 1]
        formula = self.given.formula(("lcfs",), self.inputs | {"S": self.given.family([service])}, passes=5)

        def invert() -> Inverted:
            return Inverted.of(formula, "flow", self.traits(service), least=self.shortest_service(row))

        return Time(formula, "flow", invert)

    def number_waiting(self, row: int) -> Arrivals:
        """The length of the line does not depend on the order of service."""
        return replace(super().number_waiting(row), during=super().wait(row))


class LastComeFirstServed(Discipline):
    name, title = "lcfs", "last come, first served"
    options, default_classes = ("classes", "services", "servers"), 1
    interchangeable = True

    def setup(self, model: Model) -> Setup:
        return Setup.of(model)

    def bind(self, given: Parameters) -> Queue:
        return LatestFirstQueue(given, Customers.of(given), Ranking.of([1] * given.setup.classes))

    def simulator_rule(self, model: Model) -> Rule:
        return Rule(formulas=["-w"] * len(model.classes))


DISCIPLINE = LastComeFirstServed()
