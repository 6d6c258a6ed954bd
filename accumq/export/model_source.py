"""The end of a module that is exported from a model: its values, and how keywords become its distributions."""

from collections.abc import Sequence

from accumq.codegen.cache import source_of
from accumq.disciplines.common.discipline import Exported
from accumq.export.answers import KEYWORDS
from accumq.export.modules import Module
from accumq.export.writing import RootSource, bracketed
from accumq.model.forms import split_numbers
from accumq.model.overtaking import Nesting
from accumq.model.queue import Model, has_patience, has_unequal_servers
from accumq.model.units import unit_named
from accumq.simulation.formulas import priority_module

#: What a class has where its model leaves the key out.
_UNSET = {"delay": 0.0, "restart_probability": 1.0}
_REMARKS = {
    "service": "of the service types that this file defines",
    "input": "of the input types that this file defines",
    "patience": "of the service types that this file defines, or None",
}

_DISTRIBUTIONS = """def queue_of(model):
    return {queue}


def distributions(k, of, {names}):
    lists = {lists}
    return chosen_distributions(DISCIPLINE, queue_of, lists, {keys}, {order}, k, of)"""

_FUNCTIONS = """#: Who overtakes whom, and each curved priority function with its numbers.
LEVELS = {levels}
LINKS = {links}
PRIORITIES = {priorities}


def levels_of(model):
    def priority(position):
        function, numbers = PRIORITIES[position]
        return SimpleNamespace(value_address=function.address, numbers=numbers)

    return Levels(Nesting(LEVELS, [[[Link(*link) for link in h] for h in row] for row in LINKS]), priority)


def solver(model):
    return nested_queue(model, levels_of)


"""


class ModelSource(RootSource):
    """`model` is the user's. The `exported` one may list the classes in another order."""

    subject = 'the "wait" or the "flow" time of the class k'
    positions, choices = ("k=None",), ('of="wait"',)

    def __init__(self, model: Model, exported: Exported) -> None:
        super().__init__()
        self._exported, solved = exported, exported.model
        #: Our own word for the model's unit of time, if it has a known one.
        self._unit = unit_named(model.time_unit)
        self.title = (
            f"Waiting times in a priority queue: {exported.title}.\n\n"
            "k is a class's position in the model, counted from 0. Without k, there is a row for each class.\n"
            + (f"Times are numbers of {self._unit}, or durations." if self._unit else "Times are plain numbers.")
        )
        order = [model.position(customer.name) for customer in solved.classes]
        self._order = order if order != sorted(order) or exported.functions else []
        classes = [solved.classes[solved.position(customer.name)] for customer in model.classes]
        for key, remark in exported.class_keys.items():
            values = [_UNSET.get(key) if (value := getattr(c, key)) is None else value for c in classes]
            meaning = "; ".join(filter(None, ["one for each class", remark or _REMARKS.get(key)]))
            self.keywords[KEYWORDS[key]] = self.literal(values), meaning
        for key, remark in exported.model_keys.items():
            self.keywords[key] = self.literal(getattr(solved, key)), remark
        self._functions = self._functions_text(*exported.functions) if exported.functions else ""

    def _functions_text(self, formulas: Sequence[str], nesting: Nesting) -> str:
        self.imports |= {
            "from accumq.disciplines.common.levels import Levels",
            "from accumq.disciplines.common.nested import nested_queue",
            "from accumq.model.overtaking import Link, Nesting",
        }
        priorities = []
        if any(link.slope is None for row in nesting.links for h in row for link in h):
            for position, (template, numbers) in enumerate(map(split_numbers, formulas)):
                name = f"accumq.generated.priority_{position}"
                self.modules[name] = Module(name, source_of(priority_module(template, len(numbers))))
                self.imports.add(f"from {name} import value as value_{position}")
                priorities.append(f"(value_{position}, {self.literal(numbers)})")
        levels, links = self.literal(nesting.levels), self.literal(nesting.links)
        return _FUNCTIONS.format(levels=levels, links=links, priorities=bracketed("(", priorities, ")"))

    def _queue(self) -> str:
        model = self._exported.model
        solver = "DISCIPLINE.queue_in_numbers" if self._exported.by_equation else "DISCIPLINE.queue"
        solver, levels = ("solver", "levels_of") if self._functions else (solver, "DISCIPLINE.levels")
        if has_patience(model):
            self.imports.add("from accumq.disciplines.common.leaving import LeavingQueue")
            return f"LeavingQueue(model, {levels})"
        if has_unequal_servers(model):
            self.imports.add("from accumq.disciplines.common.pooled import UnequalServersQueue")
            return f"UnequalServersQueue(model, {solver})"
        return f"{solver}(model)"

    def definitions(self) -> str:
        exported = self._exported
        self.imports.add(f"from accumq.disciplines.{exported.model.discipline.replace('-', '_')} import DISCIPLINE")
        self.imports.add("from accumq.export.answers import chosen_distributions")
        # All that is left of the model are words of fixed lists, such as its rule of preemption.
        words = ("preemption", "discretion", "dispatch")
        fixed = {key: repr(value) for key in words if (value := getattr(exported.model, key))}
        fixed |= {"time_unit": repr(self._unit)} if self._unit else {}
        keys = fixed | {key: key for key in exported.model_keys}
        return self._functions + _DISTRIBUTIONS.format(
            queue=self._queue(),
            names=", ".join(self.keywords),
            lists=f"dict({', '.join(f'{key}={KEYWORDS[key]}' for key in exported.class_keys)})",
            keys=f"dict({', '.join(f'{key}={text}' for key, text in keys.items())})",
            order=tuple(self._order),
        )
