"""What a planning plot varies, and over which values, when the caller leaves that open."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from accumq._arrays import Floats
from accumq.errors import ModelError
from accumq.model import disciplines
from accumq.model.durations import holds_times
from accumq.model.fields import as_seen, items, number, shown, suggestion
from accumq.model.queue import Model, blocked_share, has_patience, lasting_load, mean_capacity
from accumq.planning.parameters import TEXT_KEYS, Parameter, parameter, plain_values
from accumq.reporting.style import literal, unit_of
from accumq.reporting.tables import class_label

_MOST_VALUES = 10_000
_WORDS = {"volume": "volume, as a multiple of the model's", "due": "due date", "thresholds": "threshold"}


@dataclass(frozen=True)
class ParameterRange:
    """One axis of a plot. `current` is the model's own value, or NaN."""

    name: str
    words: str
    values: Floats
    current: float
    logarithmic: bool
    whole: bool

    def scaled(self, values: Any) -> Floats:
        """Values as distances along the axis."""
        return np.asarray(np.log(values) if self.logarithmic else values, dtype=float)

    def finer(self, count: int) -> Floats:
        low, high = self.values[[0, -1]]
        if self.whole:
            return np.linspace(low - 0.5, high + 0.5, count)
        return np.geomspace(low, high, count) if self.logarithmic else np.linspace(low, high, count)

    def spread(self, figures: Floats, fine: Floats, axis: int = 0) -> Floats:
        """Figures at the values, interpolated along one axis. A count has nothing between its values."""
        places = np.interp(self.scaled(fine), self.scaled(self.values), np.arange(len(self.values)))
        places = np.round(places) if self.whole else places
        before, after = (figures.take(side(places).astype(int), axis) for side in (np.floor, np.ceil))
        shares = (places % 1).reshape([-1 if n == axis else 1 for n in range(figures.ndim)])
        return np.asarray(before + shares * (after - before))


def free_parameters(model: Model) -> list[str]:
    """What a planner would vary first: priority rates or due dates from the last class up, constants, the volume."""
    rated = sorted((c for c in model.classes if c.priority_rate is not None), key=lambda c: -(c.priority_rate or 0))
    dated = sorted((c for c in model.classes if c.due is not None), key=lambda c: c.due or 0)
    # Only ratios of rates and differences of due dates matter, so the first class stays as it is.
    names = [f"{c.name}.priority_rate" for c in rated[:0:-1]] + [f"{c.name}.due" for c in dated[:0:-1]]
    names += [f"{c.name}.{constant}" for c in model.classes for constant in c.constants or ()]
    return [*names, *["q"] * (model.q is not None), "volume"]


def _named(model: Model, name: Any) -> Parameter:
    """The parameter of an axis. A class's name by itself stands for its priority rate, or its due date."""
    for customer in model.classes:
        if isinstance(name, str) and as_seen(name) == as_seen(customer.name) and name not in ("volume", "servers"):
            if customer.priority_rate is None and customer.due is None:
                advice = suggestion("", free_parameters(model))
                raise ModelError(f"{customer.title} has no priority_rate to vary; {advice}")
            name = f"{customer.name}.{'priority_rate' if customer.due is None else 'due'}"
            break
    named = parameter(model, name)
    if named.key in TEXT_KEYS:
        raise ModelError(f"{shown(name)} is not a number, so it makes no axis; compare its values with sweep")
    return named


def _current(model: Model, named: Parameter) -> float:
    if named.path == ("volume",):
        return 1.0
    if named.path[0] == "periods":
        own = getattr(model.periods[int(named.path[1])], named.key)
        return float({"volume": 1.0, "servers": model.servers}[named.key] if own is None else own)
    if named.path[0] == "thresholds":
        found = {disciplines.thresholds(model, position)[int(named.path[1]) - 1] for position in named.positions}
    elif named.key == "constant":
        found = {(model.classes[position].constants or {})[named.path[1]] for position in named.positions}
    else:
        owners: list[Any] = [model.classes[position] for position in named.positions] or [model]
        for key in named.path:
            owners = [getattr(owner, key, None) for owner in owners]
        unset = {"delay": 0.0, "restart_probability": 1.0}.get(named.key, math.nan)
        found = {unset if value is None else value for value in owners}
    return float(found.pop()) if len(found) == 1 else math.nan


def _span(model: Model, named: Parameter, current: float) -> tuple[float, float]:
    key, load = named.key, model.load * (1 - blocked_share(model))
    if key == "priority_rate":
        rates = [c.priority_rate for c in model.classes if c.priority_rate] or [1.0]
        return min(rates) / 20, 2 * max(rates)
    if key == "volume":
        limit = min(0.99 / load, 20.0) if load else 2.0
        if has_patience(model):  # overload is worth seeing
            limit = min(max(1.5 * limit, 1.2), 0.99 / (lasting_load(model) or 1e-9))
        return 0.4 * min(limit, 1.0), limit
    if key == "servers":
        fewest = math.floor(max(lasting_load(model), 0.7 * load) * mean_capacity(model)) + 1
        if named.path[0] == "periods":
            fewest = math.floor(0.7 * current)
        return fewest, max(current + 1, fewest + 4 + math.ceil(2 * math.sqrt(fewest)))
    if key in ("q", "restart_probability", "fraction") or (named.path[0], model.discretion) == (
        "thresholds",
        "proportion",
    ):
        return 0.0, 1.0
    if key in ("due", "delay", "within") or (key == "constant" and not current > 0) or named.path[0] == "thresholds":
        times = [current, *(c.due or 0 for c in model.classes), *(c.target.within for c in model.classes if c.target)]
        return 0.0, 2 * max(time for time in [0.0, *times] if time < math.inf) or 1.0
    if not 0 < current < math.inf:
        raise ModelError(f"the model suggests no range for {shown(named.name)}; give its values")
    return current / 4, 2 * current


def range_of(model: Model, name: Any, values: Any, count: int) -> ParameterRange:
    named = _named(model, name)
    key, current = named.key, _current(model, named)
    whole = key in ("servers", "preemption_distance")
    if values is None:
        low, high = _span(model, named, current)
        values = np.geomspace(low, high, count) if key == "priority_rate" else np.linspace(low, high, count)
        values = np.unique(np.round(values)) if whole else values
    values = plain_values(model, named, values)
    given = (
        values if isinstance(values, np.ndarray) and values.ndim == 1 else items(values, "values", most=_MOST_VALUES)
    )
    points = np.unique([number(value, f"a value of {shown(named.name)}") for value in given])
    if len(points) < 2:
        raise ModelError(f"a plot needs at least two different values of {shown(named.name)}")
    # Values that crowd towards the low end were meant for a log scale.
    logarithmic = not whole and points[0] > 0 and points[-1] > 15 * points[0] and np.median(points) < points[-1] / 3
    owner = f" of {literal(class_label(model.classes[named.positions[0]].name))}" if len(named.positions) == 1 else ""
    is_time = holds_times(named.path, model.discretion)
    words = " ".join(_WORDS.get(part, part.replace("_", " ")) for part in named.path[key == "constant" :])
    if named.path[0] == "periods":
        words = f"{key} in {literal(model.periods[int(named.path[1])].name)}"
    return ParameterRange(
        named.name, words + owner + unit_of(model) * is_time, points, current, bool(logarithmic), whole
    )
