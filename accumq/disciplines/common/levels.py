"""The classes of a model whose priority functions are nested: their order, and where each draws level with another."""

import math
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from functools import cache
from typing import Any, Self

from accumq.algebras.base import exact
from accumq.errors import NotExactError
from accumq.frontier.catching_up import CatchUp
from accumq.model.overtaking import Comeback, Nesting, Segment, nesting_of
from accumq.model.queue import Model

_MOST_LEVELS = 40


class Levels:
    """The classes of a model, grouped by their priority function and put in order.

    `formula(position)` gives a class's compiled priority, which is needed only where one is curved.
    """

    def __init__(self, nesting: Nesting, formula: Callable[[int], Any] | None = None) -> None:
        self.nesting, self._formula = nesting, formula
        #: The positions of the classes that share a function, highest first.
        self.members = nesting.levels
        self.catch_up = cache(self._catch_up)

    @classmethod
    def of_lines(cls, model: Model, lines: Sequence[tuple[float, float, float]]) -> Self:
        """The levels of priorities as `Discipline.lines` gives them. Lines need no proof beyond exact arithmetic."""

        def segments(start: float, delay: float, rate: float) -> list[Segment]:
            level, age = exact(start) if start > -math.inf else start, Fraction(exact(delay))
            before = [Segment.straight(Fraction(0), age, level, 0)] * (age > 0)
            return [*before, Segment.straight(age, math.inf, level, Fraction(exact(rate)))]

        require_few(lines)
        try:
            return cls(nesting_of([segments(*line) for line in lines]))
        except Comeback as comeback:
            raise not_nested(model, comeback.behind, comeback.ahead, comeback.age) from None

    def _catch_up(self, upper: int, lower: int) -> CatchUp:
        links = self.nesting.links[lower][upper]
        if self._formula is None or all(link.slope is not None for link in links):
            return CatchUp(links)
        return CatchUp(links, self._formula(self.members[upper][0]), self._formula(self.members[lower][0]))

    def require_resolved(self, ages: Iterable[float]) -> None:
        pairs = [self.catch_up(j, k) for k in range(len(self.members)) for j in range(k)]
        if not all(h.is_resolved_at(age) for age in ages for h in pairs if h.is_curved):
            raise NotExactError("at long waits these priorities are too large or too close for a float to tell apart")


def require_few(functions: Sequence[object]) -> None:
    if len(set(functions)) > _MOST_LEVELS:
        raise NotExactError(f"more than {_MOST_LEVELS} different priority functions take too long to solve exactly")


def not_nested(model: Model, behind: int, ahead: int, age: float) -> NotExactError:
    return NotExactError(
        f"the priority functions are not nested: a customer of {model.classes[behind].title} who has been overtaken "
        f"by one of {model.classes[ahead].title} gets back in front after waiting {age:.4g}"
    )
