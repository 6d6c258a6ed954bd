"""What may be tuned, as coordinates in which a step of 1 makes a marked difference."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import combinations, pairwise
from typing import Any

import numpy as np

from accumq._arrays import Floats
from accumq.disciplines.common.discipline import discipline_named
from accumq.errors import ModelError
from accumq.model import disciplines
from accumq.model.classes import limits_wait
from accumq.model.durations import Path
from accumq.model.fields import items, shown, spelling, suggestion, within
from accumq.model.keys import DISCRETIONS
from accumq.model.queue import Model, lasting_load, mean_rates
from accumq.planning.parameters import Parameter, changed, located, with_discipline

RATE, DELAY, DUE, THRESHOLDS, CONSTANTS = KEYS = ("priority_rate", "delay", "due", "thresholds", "constants")
MAX_FREE = 100
_WORDS = {
    "rate": RATE, "rates": RATE, "priority_rates": RATE, "delays": DELAY, "dues": DUE, "due_date": DUE,
    "due_dates": DUE, "threshold": THRESHOLDS, "constant": CONSTANTS,
}  # fmt: skip
#: A delay of this many typical waits is as good as for ever.
_LONGEST = 40.0


def urgency(model: Model, position: int) -> float:
    """The decay rate of an exponential wait that would just meet the class's target."""
    customer = model.classes[position]
    if (target := customer.target) is None:
        return 0.0
    if not limits_wait(target) and customer.patience:  # about the mean wait over the mean patience leave
        return 1 / (customer.patience.mean * target.abandonment) if target.abandonment else math.inf
    return -math.log1p(-min(target.fraction, 1 - 1e-9)) / target.within if target.within else math.inf


def _requested(model: Model, free: Any) -> tuple[dict[str, list[int]], list[Parameter]]:
    """For each key, the classes that have it free; and the free constants."""
    if free is None:
        usual = [key for key in discipline_named(model.discipline).tunable if key != CONSTANTS or _constants(model)]
        free = [*usual, RATE][:1] * (len(model.classes) > 1)
    chosen: dict[str, set[int]] = {}
    constants: dict[tuple[Any, ...], Parameter] = {}
    for name in [free] if isinstance(free, str) else items(free, "free", most=10**4):
        if (word := spelling(name, "_")) == "none":
            continue
        with within(f"free {shown(name)}"):
            path, positions = located(model, _known_name(model, _WORDS.get(word, str(name))))
            key, urgent = path[0], [bool(customer.urgent) for customer in model.classes]
            if key == CONSTANTS:
                constants |= {(named.path, named.positions): named for named in _freed(model, path, positions)}
                positions = ()
            elif len(positions) == 1 < len(model.classes):
                if key == RATE and urgent[positions[0]]:
                    raise ModelError("an urgent class has no priority rate; its place in the list is its priority")
            elif key == DELAY:  # a delay for everyone would only be a later start
                positions = tuple(sorted(positions, key=lambda i: -urgency(model, i))[1:])
            if key == THRESHOLDS and not (positions := tuple(i for i in positions if any(urgent[:i]))):
                raise ModelError("only a class below an urgent one, in the mixed discipline, has thresholds")
            chosen.setdefault(key, set()).update(i for i in positions if not (key == RATE and urgent[i]))
    for first, second in combinations(constants.values(), 2):
        if first.overlaps(second):
            raise ModelError(f"{shown(first.name)} and {shown(second.name)} are the same number; free one of them")
    return {key: sorted(chosen[key]) for key in KEYS if key in chosen}, list(constants.values())


def _constants(model: Model) -> list[str]:
    return list(dict.fromkeys(name for customer in model.classes for name in customer.constants or ()))


def _freed(model: Model, path: Path, positions: Sequence[int]) -> Iterator[Parameter]:
    """A constant that has one value in several of these classes moves as one."""
    found = False
    for name in path[1:] or _constants(model):
        values = {i: table[name] for i in positions if name in (table := model.classes[i].constants or {})}
        shared, found = len(values) > 1 and len(set(values.values())) == 1, found or bool(values)
        for users in [tuple(values)] if shared else [(position,) for position in values]:
            yield Parameter(name if shared else f"{model.classes[users[0]].name}.{name}", (CONSTANTS, name), users)
    if not found:
        raise ModelError(
            'there is no such constant; name one, as in priority = "min(w, cap)", constants = { cap = 60 }'
        )


def _known_name(model: Model, name: str) -> str:
    with suppress(ModelError):
        if (path := located(model, name)[0]) in [(key,) for key in KEYS] or (path[0], len(path)) == (CONSTANTS, 2):
            return name
    own = [*_constants(model), *(f"{customer.name}.{key}" for key in KEYS[:-1] for customer in model.classes)]
    raise ModelError(f"that cannot be tuned; {suggestion(name, ['rates', 'delays', 'dues', THRESHOLDS, 'none', *own])}")


def _converted(model: Model, keys: Iterable[str]) -> Model:
    """The model under a discipline that has these keys."""
    suitable = [name for name in disciplines.DISCIPLINES if set(keys) <= set(discipline_named(name).tunable)]
    if model.discipline in suitable:
        return model
    if not suitable:
        raise ModelError(f"no discipline has {' and '.join(keys)} together; tune them one after the other")
    if not discipline_named(model.discipline).interchangeable:
        raise ModelError(f"the {model.discipline} discipline has no {' or '.join(keys)} to tune")
    return with_discipline(model, suitable[0])


class Space:
    """The values that may be tuned, as the coordinates x of a point.

    A rate is unit·exp(x), and 0 at the low end. A delay or a due date is x times a typical wait. A constant is
    x times its given value.

    Thresholds have no coordinates. Interrupting whenever possible is best for every wait, so `model` has the free ones
    wide open, and `thresholds` lists their classes.
    """

    def __init__(self, model: Model, free: Any) -> None:
        chosen, constants = _requested(model, free)
        model = _converted(model, chosen)
        self.thresholds = chosen.pop(THRESHOLDS, [])
        if self.thresholds:
            model = model.replace(discretion=model.discretion or "proportion")
            always = DISCRETIONS[model.discretion or ""][1]
            for position in self.thresholds:
                model = model.replace_class(
                    position, thresholds=[always] * len(disciplines.thresholds(model, position))
                )
        self.model = model
        self.parameters = [Parameter.of_class(model, i, key) for key, positions in chosen.items() for i in positions]
        self.parameters += constants
        if len(self.parameters) > MAX_FREE:
            raise ModelError(f"{len(self.parameters):,} values are free, and the limit is {MAX_FREE}; free fewer")
        self._keys = np.array([named.path[0] for named in self.parameters], dtype=str)
        self._urgency = np.array([urgency(model, named.positions[0]) for named in self.parameters])
        self.rates, self._dues = self._keys == RATE, self._keys == DUE

        fixed_rates, fixed_dues = (self._fixed(key, chosen.get(key, [])) for key in (RATE, DUE))
        #: Only ratios of rates matter, and differences of due dates. So if all are free, one need not move.
        self._relative_rates, self._relative_dues = not any(fixed_rates), not fixed_dues
        self._unit, self._origin = max(fixed_rates, default=0.0) or 1.0, min(fixed_dues, default=0.0)
        wait = typical_wait(model)
        self._wait = float(
            np.clip(max((c.target.within for c in model.classes if c.target), default=wait), wait / 8, wait)
        )
        longest = (_LONGEST * wait + max(fixed_dues, default=0.0) - self._origin) / self._wait
        self.high = np.where(self.rates, min(20.0 * max(1, self.rates.sum() - self._relative_rates), 44.0), longest)
        earliest = -longest if self._relative_dues else -self._origin / self._wait
        self.low = np.select([self.rates, self._dues], [-self.high, earliest], 0.0)
        self._constants, self.has_constants = self._keys == CONSTANTS, bool(constants)
        given = np.array([named.value_in(model) if named in constants else 0.0 for named in self.parameters])
        #: The value that a step of 1 stands for, if it is not a rate.
        self._steps = np.where(given > 0, given, self._wait)
        self.high[self._constants] = _LONGEST * np.maximum(1, wait / self._steps[self._constants])
        self._given = given / self._steps
        self.moving = np.ones(len(self.parameters), dtype=bool)
        for members, relative in ((self.rates, self._relative_rates), (self._dues, self._relative_dues)):
            if relative and members.any():
                self.moving[np.argmax(np.where(members, self._urgency, -1))] = False
        # A class that is held back for longer than its target time does no worse for being held back more.
        times = [model.classes[named.positions[0]].target for named in self.parameters]
        plateaus = np.array([0.85 * t.within / self._wait if t and t.within else math.inf for t in times])
        #: The high end of the part in which every target still feels its own value.
        self.sloped = np.where(self.rates | self._constants, self.high, np.minimum(plateaus, self.high))

    def _fixed(self, key: str, free: Sequence[int]) -> list[float]:
        values = [getattr(c, key) for i, c in enumerate(self.model.classes) if i not in free]
        return [value for value in values if value is not None and value < math.inf]

    def values(self, points: Floats) -> Floats:
        """The parameters at each row of points. If all are free, the highest rate is 1 and the earliest due date 0."""
        rates = np.where(points <= self.low, 0.0, self._unit * np.exp(points * self.rates))
        times = self._steps * points + self._origin * self._dues
        if self._relative_rates and self.rates.any():
            highest = rates[:, self.rates].max(axis=1, keepdims=True)
            rates /= np.where(highest > 0, highest, 1.0)
        if self._relative_dues and self._dues.any():
            times -= times[:, self._dues].min(axis=1, keepdims=True)
        return np.where(self.rates, rates, np.maximum(times, 0.0))

    def model_with(self, values: Iterable[float]) -> Model:
        return changed(self.model, self.parameters, values)

    def point_of(self, model: Model) -> Floats:
        """Where a model with the same classes and discipline lies."""
        values = np.array([named.value_in(model) for named in self.parameters])
        unit = max(values[self.rates], default=0.0) or 1.0 if self._relative_rates else self._unit
        origin = min([*values[self._dues], 1e100]) if self._relative_dues else self._origin
        with np.errstate(divide="ignore"):
            point = np.where(self.rates, np.log(values / unit), (values - origin * self._dues) / self._steps)
        return np.asarray(np.clip(point, self.low, self.high))

    def starts(self) -> Floats:
        """Points to start from: FCFS, then ever stronger preference for the tighter targets. None is on a plateau."""
        known = [u for i in range(len(self.model.classes)) if 0 < (u := urgency(self.model, i)) < math.inf] or [1.0]
        tightness = np.clip(self._urgency, min(known) / 3, max(known) * 3)
        top = tightness[~self.moving].max() if not self.moving.all() else max(known)
        behind = np.clip(np.log(top / tightness), -3, 3)
        lean = np.where(self.rates, -behind, np.where(self._dues, behind, 0.3 * abs(behind))) * self.moving
        # Nothing says which way a constant leans, so it starts on both sides of its given value.
        constants = np.outer([0.1, 0.4, 1.0, 2.5], self._given) + np.outer([0.0, 0.2, 0.5, 1.0], self._given == 0)
        points = np.where(self._constants, constants, np.outer([0.0, 0.5, 1.0, 1.7], lean))
        return np.asarray(np.clip(points, self.low, self.sloped))

    def swapped(self, point: Floats) -> Floats:
        """The point with two neighbouring rates exchanged, for each such pair."""
        order = [i for i in np.argsort(point) if self.rates[i]]
        points = np.tile(point, (max(len(order) - 1, 0), 1))
        for row, (lower, higher) in zip(points, pairwise(order), strict=True):
            row[[lower, higher]] = point[[higher, lower]]
        return points

    def with_zero_rates(self, point: Floats) -> Floats:
        """The point with its lowest free rate at 0, then with its lowest two, and so on."""
        order = [i for i in np.lexsort((self._urgency, point)) if self.rates[i]]
        points = np.tile(point, (max(len(order) - self._relative_rates, 0), 1))
        for count, row in enumerate(points, 1):
            row[order[:count]] = self.low[order[:count]]
        return points


def typical_wait(model: Model) -> float:
    if not ((arrivals := sum(mean_rates(model))) and model.load):
        return 1.0
    plain, lasting = (model.load / arrivals / max(1 - load, 1e-9) for load in (model.load, lasting_load(model)))
    patiences = [customer.patience.mean for customer in model.classes if customer.patience]
    return min(plain, lasting + max(patiences, default=math.inf))
