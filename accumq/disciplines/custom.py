"""Priority functions that the user writes. They are exact where they amount to another discipline, or are nested."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

from accumq.disciplines.common.discipline import Discipline, Exported, discipline_named
from accumq.disciplines.common.levels import Levels, not_nested, require_few
from accumq.disciplines.common.queue import Queue, solution_of
from accumq.disciplines.common.setup import Setup
from accumq.disciplines.equivalence import equivalent_model
from accumq.disciplines.findings import findings
from accumq.distributions.result import Solution
from accumq.errors import NotExactError
from accumq.model.classes import priority_formula
from accumq.model.overtaking import Link, Nesting
from accumq.model.queue import Model, has_patience, has_unequal_servers
from accumq.simulation.rule import Rule


class Custom(Discipline):
    name, title = "custom", "custom priority functions"
    tunable, interchangeable = ("constants",), True

    def setup(self, model: Model) -> Setup:
        raise self.no_formulas()

    def no_formulas(self) -> NotExactError:
        return NotExactError(f"{super().no_formulas()}; derive the discipline that solve() finds it equal to")

    def require_exportable(self, model: Model) -> None:
        if (found := _equivalent(model)) is None:
            return super().require_exportable(model)
        with _saying(found[1]):
            return discipline_named(found[0].discipline).require_exportable(found[0])

    def queue_in_numbers(self, model: Model) -> Queue:
        from accumq.disciplines.common.nested import nested_queue

        return nested_queue(model, self.levels)

    def levels(self, model: Model) -> Levels:
        from accumq.simulation.formulas import compile_priority

        require_few(formulas := list(map(priority_formula, model.classes)))
        match findings(formulas):
            case {"nested": [levels, links]}:
                nesting = Nesting(levels, [[[Link(*link) for link in pair] for pair in row] for row in links])
                return Levels(nesting, lambda position: compile_priority(formulas[position]))
            case {"comeback": [behind, ahead, age]}:
                raise not_nested(model, behind, ahead, age)
            case {"falls": [position, age]}:
                where = f"that of {model.classes[position].title} falls after waiting {age:g}"
                raise NotExactError(f"the priority functions are not nested: {where}")
        raise NotExactError("these priority functions could not be proved nested, or equal to another discipline")

    def solve(self, model: Model) -> Solution:
        if (found := _equivalent(model)) is None:
            solution = super().solve(model)
            solution.reason = "These priority functions are nested: nobody who is overtaken gets back in front."
            return solution
        equivalent, sentence = found
        with _saying(sentence):
            solution = solution_of(model, discipline_named(equivalent.discipline).queue_to_solve(equivalent))
        solution.reason, solution.equivalent = sentence, equivalent
        return solution

    def simulator_rule(self, model: Model) -> Rule:
        return Rule(formulas=list(map(priority_formula, model.classes)), same_order=partial(_same_order, model))

    def exported(self, model: Model) -> Exported:
        if (found := _equivalent(model)) is None:
            classes = [customer.replace(priority=None, constants=None) for customer in model.classes]
            plain = discipline_named("static").exported(model.replace(discipline="static", classes=classes))
            functions = list(map(priority_formula, model.classes)), self.levels(model).nesting
            return replace(plain, title="the model's own priority functions", functions=functions)
        exported = discipline_named(found[0].discipline).exported(found[0])
        return replace(exported, title=f"{exported.title}.\nThe model's priority functions serve in the same order")


def _equivalent(model: Model) -> tuple[Model, str] | None:
    """Static priority with ties has urgent classes as its equivalent, and those are solved for one server only."""
    found, is_pooled = equivalent_model(model), has_patience(model) or has_unequal_servers(model)
    return None if found and found[0].classes[0].urgent and is_pooled else found


@contextmanager
def _saying(sentence: str) -> Iterator[None]:
    """Put what the model amounts to before the reason why that is not exact."""
    try:
        yield
    except NotExactError as why:
        raise NotExactError(f"{sentence[0].lower()}{sentence[1:].rstrip('.')}, and {why}") from None


def _same_order(model: Model) -> tuple[Model, Rule] | None:
    """Where priorities such as exp(w) or tanh(w) outgrow a float, an equivalent model keeps their true order."""
    found = equivalent_model(model)
    if found is None or [c.name for c in found[0].classes] != [c.name for c in model.classes]:
        return None
    return found[0], discipline_named(found[0].discipline).simulator_rule(found[0])


DISCIPLINE = Custom()
