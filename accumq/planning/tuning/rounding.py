"""The setting that the search found, as one that people can use."""

from collections.abc import Iterator

import numpy as np

from accumq._arithmetic import rounded
from accumq._arrays import Floats
from accumq.model.queue import Model
from accumq.planning.tuning.search import SAFETY_FACTOR, Search

#: The least ratio of two neighbouring rates, from the mildest on.
_LEAST_RATIOS = (0.1, 0.01, 0.001, 0.0)


def best_model(search: Search, point: Floats) -> Model:
    """The setting with no more digits than it needs. Rounding must not lose a target."""
    space = search.space
    values = space.values(point[None])[0].tolist()
    for digits in (3, 17) if search.simulated else (6, 9, 17):
        model = space.model_with([rounded(value, digits) for value in values])
        if search.least(point, SAFETY_FACTOR) < 0 or search.least(space.point_of(model), 1.0) >= 0:
            break
    return model


def simplest_model(search: Search, point: Floats, *, may_be_equal: bool) -> Model:
    """The roundest setting near this one that still meets the targets. With `may_be_equal`, equal rates come first."""
    space = search.space
    if search.least(point, SAFETY_FACTOR) >= 0:
        for values in _simpler(space.values(point[None])[0], space.rates, may_be_equal):
            model = space.model_with(values)
            if search.least(space.point_of(model), SAFETY_FACTOR) >= 0:
                return model
    return best_model(search, point)


def _simpler(values: Floats, is_rate: Floats, may_be_equal: bool) -> Iterator[list[float]]:
    order = [i for i in np.argsort(-values) if is_rate[i] and values[i]]
    if may_be_equal and order:
        yield np.where(is_rate, rounded(values[order[0]], 1), values).tolist()
    for digits in (1, 2, 3, 4):
        for least in _LEAST_RATIOS:
            milder = values.copy()
            milder[order[1:]] = values[order[:1]] * np.cumprod(
                np.maximum(values[order[1:]] / values[order[:-1]], least)
            )
            yield [rounded(value, digits) for value in milder]
