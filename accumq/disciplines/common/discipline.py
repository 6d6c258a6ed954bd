"""All that the other packages may ask of a discipline."""

import importlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from accumq.disciplines.common.parameters import Parameters
from accumq.disciplines.common.queue import Queue, solution_of
from accumq.disciplines.common.setup import Setup
from accumq.distributions.result import Solution
from accumq.errors import ModelError, NotExactError
from accumq.model.disciplines import DISCIPLINES
from accumq.model.queue import Model, has_patience, has_unequal_servers
from accumq.simulation.rule import Rule

if TYPE_CHECKING:
    from accumq.disciplines.common.levels import Levels
    from accumq.model.overtaking import Nesting


@dataclass(frozen=True)
class Exported:
    """What an exported module is made from: a model, and those of its keys that become keywords."""

    title: str
    model: Model
    #: Keys of a class, and keys of the model, each with a remark for the reader or an empty one.
    class_keys: Mapping[str, str]
    model_keys: Mapping[str, str] = field(default_factory=dict)
    #: Whether some values of the keywords need the integral equation.
    by_equation: bool = False
    #: The user's own priority functions, by position, and who overtakes whom. These take the discipline's place.
    functions: "tuple[Sequence[str], Nesting] | None" = None


class Discipline:
    """A rule of who is served next, with all that the library can do for it.

    A subclass overrides what it offers. The rest raises, so nothing is answered by another discipline's rule.
    """

    #: As in a model file, and as in a sentence.
    name: str
    title: str
    #: The options of `derive` that it takes, beside `values` and `free`. With None it has no formulas.
    options: Sequence[str] | None = None
    #: The count of classes that `derive` assumes, and whether it has formulas for no other.
    default_classes = 2
    fixed_classes = False
    #: The rules of preemption under which it has formulas for every number of classes. It then gives `rate_ratio`.
    preemptions_for_every_count: Sequence[str] = ()
    #: The results of the whole queue that a summary shows.
    headlines: Sequence[str] = ()
    #: The keys of a class that `tune` may change. The first is its default.
    tunable: Sequence[str] = ()
    #: Whether `tune` may put its customers under another such discipline.
    interchangeable = False
    #: Whether the order of the list is the order of priority.
    ranks_as_listed = False

    def setup(self, model: Model) -> Setup:
        """The model as `bind` takes it. It raises a NotExactError, with the reason, if no formula covers the model."""
        raise NotExactError(f"the {self.name} discipline has no exact solution")

    def bind(self, given: Parameters) -> Queue:
        """Its formulas with their inputs. Solve, derive, verify and exported modules all go through this."""
        raise self.no_formulas()

    def rate_ratio(self, lower: Any, higher: Any) -> Any:
        """How fast a class gains priority beside a higher one, from the symbols for their rates. 0 is static."""
        raise NotExactError(f"the {self.name} discipline has no formulas for every number of classes")

    def no_formulas(self) -> NotExactError:
        return NotExactError(f"the {self.name} discipline has no formulas")

    def queue(self, model: Model) -> Queue:
        return self.bind(Parameters(self.setup(model)))

    def queue_in_numbers(self, model: Model) -> Queue:
        """What `solve` uses, which may cover models that have no formulas."""
        return self.queue(model)

    def lines(self, model: Model) -> Sequence[tuple[float, float, float]]:
        """Each class's priority is `start` until its `delay`, and then grows at its `rate`: (start, delay, rate)."""
        if (rates := self.linear_rates(model)) is None:
            raise NotExactError(f"no exact solution is known for customers who leave under the {self.name} discipline")
        return [(len(rates) - i, 0.0, 0.0) if rate is None else (0.0, 0.0, rate) for i, rate in enumerate(rates)]

    def levels(self, model: Model) -> "Levels":
        """Who overtakes whom, if its priority functions are nested. With that, patience is solved exactly."""
        from accumq.disciplines.common.levels import Levels

        return Levels.of_lines(model, self.lines(model))

    def queue_to_solve(self, model: Model) -> Queue:
        """Patience and unequal servers are the same for every discipline. They are imported only if needed."""
        if has_patience(model):
            from accumq.disciplines.common.leaving import LeavingQueue

            return LeavingQueue(model, self.levels)
        if has_unequal_servers(model):
            from accumq.disciplines.common.pooled import UnequalServersQueue

            return UnequalServersQueue(model, self.queue_in_numbers)
        return self.queue_in_numbers(model)

    def solve(self, model: Model) -> Solution:
        return solution_of(model, self.queue_to_solve(model))

    def simulator_rule(self, model: Model) -> Rule:
        """How the simulator picks the next customer."""
        if "arrival_rate" not in DISCIPLINES[self.name].required:
            raise ModelError(f"the {self.name} discipline has a fluid and no customers to simulate; solve it exactly")
        raise ModelError(f"the {self.name} discipline cannot be simulated; solve it exactly")

    def require_exportable(self, model: Model) -> None:
        """Raise a NotExactError unless an exported module could solve it."""
        if model.periods:
            raise NotExactError("a queue with periods has no steady state")
        self.queue_to_solve(model)

    def exported(self, model: Model) -> Exported:
        """What an exported module is made from, for a model that has an exact solution.

        The discipline's required keys become the keywords, with those of its servers or its preemption.
        """
        class_keys = dict.fromkeys([*DISCIPLINES[self.name].required, *["patience"] * has_patience(model)], "")
        if model.preemption == "none":
            several = "more than 1 only if all classes share one exponential service"
            servers = {"servers": several} if "servers" in DISCIPLINES[self.name].model else {}
            servers = {"server_speeds": "one for each server"} if model.server_speeds else servers
            return Exported(f"{self.title}, without preemption", model, class_keys, servers)
        if model.preemption.startswith("repeat"):
            class_keys["restart_probability"] = ""
        return Exported(f"{self.title}, with the {model.preemption} rule of preemption", model, class_keys)

    def model_from(self, classes: list[dict[str, Any]], keys: dict[str, Any]) -> Model:
        """The model that the keywords of an exported module describe."""
        return Model(self.name, classes, **keys)  # type: ignore[arg-type]

    def linear_rates(self, model: Model) -> list[float | None] | None:
        """Each class's priority rate, or None for a static class, if `batch` can vary the model as a linear queue."""
        return None

    def is_fcfs(self, model: Model) -> bool:
        """Whether its keys make it plain that this model serves in order of arrival."""
        return False


def treats_all_alike(model: Model) -> bool:
    return len({(customer.priority_rate, customer.delay, customer.due) for customer in model.classes}) == 1


def discipline_named(name: str) -> Discipline:
    """A module is imported only for its own discipline, to keep start-up short."""
    module = f"accumq.disciplines.{name.replace('-', '_')}"
    try:
        discipline: Discipline = importlib.import_module(module).DISCIPLINE
    except ModuleNotFoundError as error:
        if error.name != module:
            raise
        raise ModelError(f"the {name} discipline has keys, but no module {module} to say what they mean") from None
    return discipline
