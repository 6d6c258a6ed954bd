"""One integral equation, as both solvers take it.

Picture work that starts when a customer has some age, and that all who overtake from then on add to. The equation is
for the age at which such work ends.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from accumq._arrays import Floats
from accumq.frontier.work import Work


@dataclass(frozen=True)
class Source:
    """Work that starts at a random age, whose `tail` is that of a measure with the total `mass`."""

    #: The rate of each row of the equation's `work`.
    rates: Floats
    mass: float
    tail: Callable[[Floats], Floats]
    #: At some ages, the error that the tail passes on to the result, before the equation's `gain`.
    error: Callable[[Floats], Floats] = np.zeros_like


@dataclass(frozen=True)
class Equation:
    #: The rows of those who overtake come first.
    work: Sequence[Work]
    #: For each of those rows, the mean number who have overtaken by these ages: a column for each age.
    overtakers: Callable[[Floats], Floats]
    sources: Sequence[Source]
    #: The ages at which something may have a kink or an atom.
    breaks: Floats
    #: For a wait, each end starts new work at these rates, and work is the equilibrium excess of a service. Without
    #: them the equation is for a first passage, and its one source starts a whole time of the last row.
    feedback: Floats | None = None
    #: Whether the source is itself a part of the wait, as it is under preemption.
    source_counts: bool = False
    #: The mass of all that ends.
    mass: float = 1.0
    #: How much an error in a source's tail can grow on its way into the result.
    gain: float = 1.0

    def source_errors(self, ages: Floats) -> Floats:
        return np.asarray(self.gain * sum(source.error(ages) for source in self.sources))
