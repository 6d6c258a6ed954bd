"""The earliest due date goes first."""

import math
from dataclasses import replace

from accumq.algebras.base import exact
from accumq.disciplines.common.discipline import Exported, discipline_named, treats_all_alike
from accumq.disciplines.common.lines import LineDiscipline
from accumq.disciplines.common.parameters import Parameters
from accumq.disciplines.common.preemptive import linear_queue
from accumq.disciplines.common.priority import Customers
from accumq.disciplines.common.queue import Queue
from accumq.disciplines.common.setup import Setup
from accumq.disciplines.common.two_levels import TwoLevelQueue
from accumq.errors import NotExactError
from accumq.model.queue import Model
from accumq.simulation.rule import Linear, Rule


def _dues(model: Model) -> list[float]:
    return [customer.due or 0.0 for customer in model.classes]


class DueDate(LineDiscipline):
    name, title = "due-date", "due dates"
    options, fixed_classes = ("classes", "services", "servers"), True
    tunable, interchangeable = ("due",), True

    def setup(self, model: Model) -> Setup:
        dues = _dues(model)
        earliest, latest = min(dues), max(dues)
        if len(set(dues)) > 2:
            raise NotExactError("due dates have formulas only if there are at most two different ones")
        delay = 0 if latest == earliest else latest if latest == math.inf else exact(latest) - exact(earliest)
        order = sorted(range(len(dues)), key=dues.__getitem__)
        return Setup.of(model, values={"delay": delay}, order=order, undelayed=dues.count(earliest) if delay else 1)

    def bind(self, given: Parameters) -> Queue:
        setup, delay = given.setup, given.setup.values.get("delay")
        if given.for_formulas or delay not in (0, math.inf):
            return TwoLevelQueue(given, Customers.of(given), (1, 1))
        return linear_queue(given, [int(row < setup.undelayed or not delay) for row in range(setup.classes)])

    def lines(self, model: Model) -> list[tuple[float, float, float]]:
        return [(-due, 0.0, float(due < math.inf)) for due in _dues(model)]

    def simulator_rule(self, model: Model) -> Rule:
        dues = _dues(model)
        earliest, last_of_all = min(dues), Linear(offset=-math.inf)
        return Rule([Linear(1.0, due - earliest) if due < math.inf else last_of_all for due in dues], starts_below=True)

    def exported(self, model: Model) -> Exported:
        if not self.amounts_to_rates(model):
            return replace(super().exported(model), by_equation=True)
        earliest = min(_dues(model))
        classes = [c.replace(due=None, priority_rate=float(c.due == earliest)) for c in model.classes]
        return discipline_named("accumulating").exported(model.replace(discipline="accumulating", classes=classes))

    def is_fcfs(self, model: Model) -> bool:
        return treats_all_alike(model)


DISCIPLINE = DueDate()
