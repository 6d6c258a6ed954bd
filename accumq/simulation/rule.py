"""What a discipline tells the simulator: who goes first, and who may interrupt."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

from accumq.model.queue import Model


class Linear(NamedTuple):
    """The priority offset + rate·(w − delay), after waiting w. A greater offset always wins."""

    rate: float = 0.0
    delay: float = 0.0
    offset: float = 0.0

    @classmethod
    def static(cls, position: int, count: int) -> Self:
        """The priority of a class that outranks all listed after it, and anything that accumulates."""
        return cls(offset=(count - position) * 1e200)


@dataclass(frozen=True)
class Rule:
    """The greatest priority goes first, and a tie goes to the earlier arrival. The model says whether it preempts."""

    #: For each class as listed, either its linear priority or a formula in the time waited, w.
    linear: Sequence[Linear] = ()
    formulas: Sequence[str] = ()
    #: Whether a linear priority is below its offset until its delay is over, as with due dates, or rests there.
    starts_below: bool = False
    #: Where urgent arrivals interrupt: for each class, its threshold against each urgent class above it.
    thresholds: Sequence[Sequence[float]] = ()
    discretion: str | None = None
    #: For a queue that turns customers away while it is busy, the share that it admits.
    admitted_share: float | None = None
    #: For formulas that outgrow a float: a model and a rule that serve in the same order, if any is known.
    same_order: "Callable[[], tuple[Model, Rule] | None] | None" = None
