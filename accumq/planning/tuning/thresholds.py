"""The fewest interruptions that the targets allow.

A wait ends when service first starts, so it only gains from interruptions, and the search runs with the free
thresholds wide open. They are then closed against one urgent class after another, for as long as that costs nothing.
"""

import math

import numpy as np

from accumq._arrays import Floats
from accumq.model import disciplines
from accumq.model.queue import Model
from accumq.planning.tuning.search import SAFETY_FACTOR, Search
from accumq.planning.tuning.space import Space

_STEPS = 1000


def _threshold(model: Model, position: int, openness: float) -> float:
    """The threshold that makes a class never interruptible at an `openness` of 0, and always at 1."""
    if model.discretion == "proportion":
        return openness
    share = openness if model.discretion == "front-end" else 1 - openness
    service = model.classes[position].service
    return math.inf if share == 1 or service is None else float(f"{service.mean * share / (1 - share):.4g}")


def with_fewest_interruptions(search: Search, model: Model, weights: Floats | None) -> Model:
    """The model with its thresholds closed as far as keeps the least slack, or with `weights` the targets and mean."""

    def measured(candidate: Model) -> tuple[Floats, float]:
        one = Search(Space(candidate, ()), search.options, search.simulated, weights)
        return one.slacks(np.zeros((1, 0)), SAFETY_FACTOR * (weights is not None))[0], one.log_mean(np.zeros(0))

    def with_openness(urgent: int, steps: int) -> Model:
        result = model
        for position in (i for i in search.space.thresholds if i > urgent):
            row = list(disciplines.thresholds(model, position))
            row[urgent] = _threshold(model, position, steps / _STEPS)
            result = result.replace_class(position, thresholds=row)
        return result

    slacks, cost = measured(model)
    floors = np.minimum(slacks - 1e-9, 0.0 if weights is not None else max(slacks.min(initial=1.0), 0.0))
    # A higher class must interrupt whenever a lower one may, so the lowest goes first and sets a limit for the next.
    least = 0
    for urgent in reversed(range(sum(bool(c.urgent) for c in model.classes[: max(search.space.thresholds)]))):
        refused, accepted = least - 1, _STEPS
        while accepted - refused > (_STEPS // 50 if search.simulated else 1):
            steps = least if refused < least else (refused + accepted) // 2
            found, found_cost = measured(with_openness(urgent, steps))
            if (found >= floors).all() and found_cost <= cost + search.limits.least_gain:
                accepted = steps
            else:
                refused = steps
        model, least = with_openness(urgent, accepted), accepted
    return model
