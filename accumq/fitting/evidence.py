"""What a log shows of each class, and of the work that they bring."""

import math
from dataclasses import dataclass

from accumq.fitting.families import ServiceFit
from accumq.fitting.patience import PatienceFit
from accumq.model.queue import Model, mean_capacity


@dataclass(frozen=True)
class ClassEvidence:
    arrivals: int
    served: int
    mean: float
    cv: float
    fit: ServiceFit
    patience: PatienceFit | None = None

    @property
    def rate_error(self) -> float:
        """The 95% half-width of the arrival rate, as a share of it."""
        return 1.96 / math.sqrt(self.arrivals)

    @property
    def mean_error(self) -> float:
        return 1.96 * self.cv / math.sqrt(self.served - 1) if self.served > 1 else math.nan


def busy_servers(model: Model) -> float:
    """The servers that the work keeps busy, on average over the time in which anybody arrives."""
    lengths = [(period.length, period.volume != 0) for period in model.periods] or [(1.0, True)]
    return model.load * mean_capacity(model) * sum(x for x, _ in lengths) / sum(x * is_open for x, is_open in lengths)


def servers_needed(model: Model) -> int:
    """The fewest servers that can do all the work."""
    return int(busy_servers(model) + 1e-9) + 1
