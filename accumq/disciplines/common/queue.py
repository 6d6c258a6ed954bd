"""A queue is a discipline's formulas with their inputs filled in. This is what one offers, in any arithmetic."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

from accumq._lazy import cached_property
from accumq.algebras.base import Value
from accumq.disciplines.common.parameters import Parameters
from accumq.distributions.counts import Count
from accumq.distributions.distribution import Distribution
from accumq.distributions.result import ClassResult, Makers, Solution, UnsimulatedSolution
from accumq.model.queue import Model


@dataclass(frozen=True, eq=False)
class Time:
    """A random time: `factor` times the one in a row of a formula's result. Without a result, a row of a family.

    Formulas are read off that row. `invert` gives its distribution, and is called only if the parameters are numbers.
    """

    source: Any
    result: str | None
    invert: Callable[[], Any]
    row: int = 1
    factor: Value = None

    @classmethod
    def in_numbers(cls, invert: Callable[[], Any]) -> Self:
        """A time that has a distribution, but no formula."""
        return cls(None, None, invert)

    @cached_property
    def distribution(self) -> Any:
        return self.invert()


@dataclass(frozen=True, eq=False)
class Arrivals:
    """The number of Poisson arrivals at `rate` during a time. `condition` is that of `Traits`."""

    during: Time
    rate: Value
    condition: Callable[[], float]
    least: int = 0

    @cached_property
    def distribution(self) -> Count:
        return Count(self.during.distribution, self.rate, self.condition(), least=self.least)


@dataclass(frozen=True, eq=False)
class MeanOnly:
    """A random time of which no more than the mean is known."""

    mean: Callable[[], Value]
    distribution: Distribution | None


RandomVariable = Time | Arrivals | MeanOnly


class Queue:
    """A discipline's formulas, bound to one set of parameters.

    A random variable is a method, which takes the row if it belongs to a class. Row 0 is the queue as a whole.
    """

    #: The share of the time that a server is busy.
    utilization: Value
    #: Whether earlier releases simulated such a queue.
    was_simulated = False

    def __init__(self, given: Parameters) -> None:
        self.given, self.setup = given, given.setup
        self.rows = range(1, self.setup.classes + 1)

    def random_variables(self, row: int) -> Sequence[str]:
        """The names of those on offer. One that these values rule out raises a NotExactError when it is asked for."""
        raise NotImplementedError

    def random_variable(self, name: str, row: int) -> RandomVariable:
        variable: RandomVariable = getattr(self, name)(*([row] if row else []))
        return variable

    def row_of(self, name: str) -> int:
        return self._rows_by_name[name]

    @cached_property
    def _rows_by_name(self) -> dict[str, int]:
        return {customer.name: row for row, customer in enumerate(self.setup.customers, 1)}

    def other_results(self, row: int) -> Makers:
        """What a solution has beside the distributions."""
        return {}

    def constants(self, row: int) -> Makers:
        """What `derive` has formulas for beside the random variables."""
        return {} if row else {"utilization": lambda: self.utilization}

    def functions(self) -> dict[str, tuple[Any, str | None]]:
        """Functions of s that a claim may call, each a formula and its result, or a family and None."""
        return {}

    def name_shorthands(self, notation: Any) -> None:
        """Give a `symbolic.shorthands.Shorthands` the abbreviations in which formulas are best read."""


def solution_of(model: Model, queue: Queue, solved_by: str = "exact") -> Solution:
    """The queue as users get it. `solved_by` is the method with which `Model.solve` finds this solution again."""

    def distribution(name: str, row: int) -> Any:
        return queue.random_variable(name, row).distribution

    def makers(row: int) -> Makers:
        distributions: Makers = {name: partial(distribution, name, row) for name in queue.random_variables(row)}
        return distributions | queue.other_results(row)

    classes = [ClassResult(customer, makers(queue.row_of(customer.name))) for customer in model.classes]
    kind = UnsimulatedSolution if queue.was_simulated else Solution
    return kind(model, "exact", queue.utilization, classes, makers(0), solved_by=solved_by)
