"""Priority functions that the user writes. They are exact where they amount to another discipline."""

from dataclasses import replace
from functools import partial

from accumq.disciplines.common.discipline import Discipline, Exported, discipline_named
from accumq.disciplines.common.queue import solution_of
from accumq.disciplines.common.setup import Setup
from accumq.disciplines.equivalence import equivalent_model
from accumq.distributions.result import Solution
from accumq.errors import NotExactError
from accumq.model.queue import Model
from accumq.simulation.rule import Rule


class Custom(Discipline):
    name, title = "custom", "custom priority functions"
    interchangeable = True

    def setup(self, model: Model) -> Setup:
        raise self.no_formulas()

    def no_formulas(self) -> NotExactError:
        return NotExactError(f"{super().no_formulas()}; derive the discipline that solve() finds it equal to")

    def solve(self, model: Model) -> Solution:
        if (found := equivalent_model(model)) is None:
            raise NotExactError(
                "these priority functions are not known to serve in the order of any exactly solved discipline"
            )
        equivalent, sentence = found
        try:
            queue = discipline_named(equivalent.discipline).queue(equivalent)
        except NotExactError as why:
            raise NotExactError(f"{sentence[0].lower()}{sentence[1:].rstrip('.')}, and {why}") from None
        solution = solution_of(model, queue)
        solution.reason, solution.equivalent = sentence, equivalent
        return solution

    def simulator_rule(self, model: Model) -> Rule:
        return Rule(formulas=[c.priority or "" for c in model.classes], same_order=partial(_same_order, model))

    def exported(self, model: Model) -> Exported:
        equivalent = self.solve(model).equivalent
        assert equivalent is not None
        exported = discipline_named(equivalent.discipline).exported(equivalent)
        return replace(exported, title=f"{exported.title}.\nThe model's priority functions serve in the same order")


def _same_order(model: Model) -> tuple[Model, Rule] | None:
    """Where priorities such as exp(w) or tanh(w) outgrow a float, an equivalent model keeps their true order."""
    found = equivalent_model(model)
    if found is None or [c.name for c in found[0].classes] != [c.name for c in model.classes]:
        return None
    return found[0], discipline_named(found[0].discipline).simulator_rule(found[0])


DISCIPLINE = Custom()
