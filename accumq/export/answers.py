"""From the keywords of an exported module to the arrays that its caller gets."""

import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from accumq.disciplines.common.discipline import Discipline
from accumq.distributions.distribution import complex_array, take_durations
from accumq.model.processes import Input
from accumq.model.queue import Model, require_stable
from accumq.model.services import Service

#: The keyword that lists each key of a class.
KEYWORDS = {
    "arrival_rate": "arrival_rates", "service": "services", "input": "inputs", "priority_rate": "priority_rates",
    "delay": "delays", "due": "dues", "restart_probability": "restart_probabilities", "thresholds": "thresholds",
    "patience": "patiences",
}  # fmt: skip


def _class_tables(lists: Mapping[str, Sequence[Any]], count: int) -> list[dict[str, Any]]:
    """Each class's keys, named by its position. The model checks their values again, but in a model file's words."""
    tables: list[dict[str, Any]] = [{"name": str(position)} for position in range(count)]
    for key, given in lists.items():
        if len(values := list(given)) != count:
            raise ValueError(f"{KEYWORDS[key]} needs {count} value(s), not {len(values)}")
        for table, value in zip(tables, values, strict=True):
            if key in ("service", "input") and not isinstance(value, Service | Input):
                raise TypeError(f"{KEYWORDS[key]} takes this module's own types, as in its default")
            if key.endswith("_rate") and isinstance(value, int | float) and not value >= 0:
                raise ValueError(f"each {key.replace('_', ' ')} must be 0 or more, not {value:g}")
            table[key] = value
    return tables


def chosen_distributions(
    discipline: Discipline,
    queue_of: Callable[[Model], Any],
    lists: Mapping[str, Sequence[Any]],
    keys: dict[str, Any],
    order: Sequence[int],
    k: int | None,
    of: str,
) -> Any:
    """The "wait" or "flow" of class k, or a list of all. An `order` has the positions as the model must list them."""
    if of not in ("wait", "flow", *["served_wait", "offered_wait"] * ("patience" in lists)):
        raise ValueError(f'of must be "wait" or "flow", or with patience "served_wait" or "offered_wait"; not {of!r}')
    count = len(order) or len(next(iter(lists.values())))
    if k is not None and not -count <= operator.index(k) < count:
        raise IndexError(f"there is no class at position {k}; there are {count}")
    tables = _class_tables(lists, count)
    model = discipline.model_from([tables[position] for position in order or range(count)], keys)
    require_stable(model)
    queue = queue_of(model)
    rows = {int(customer.name): row for row, customer in enumerate(queue.setup.customers, 1)}
    time_of = queue.wait if of == "wait" else queue.flow
    if of.endswith("_wait"):
        time_of = queue.served_wait if of == "served_wait" else queue.offered_wait
    times = [time_of(rows[position]) for position in (range(count) if k is None else [k % count])]
    for time in times:
        take_durations(time.distribution, model.time_unit)
    return [time.distribution for time in times] if k is None else times[0].distribution


def transform_values(distributions: Any, s: Any) -> Any:
    points = complex_array(s, "s")
    if not (np.isfinite(points) & (points.real >= 0)).all():
        raise ValueError("s must be finite, with a real part of 0 or more")
    return _in_rows(distributions, lambda distribution: distribution.lst(s))


def estimates(distributions: Any, estimate: Callable[[Any], tuple[Any, Any]], return_error: bool) -> Any:
    """The values that `estimate` finds in each distribution, and on request their errors."""
    found = _in_rows(distributions, estimate)
    values, errors = np.moveaxis(found, 1, 0) if isinstance(distributions, list) else found
    return (values, errors) if return_error else values


def _in_rows(distributions: Any, read: Callable[[Any], Any]) -> Any:
    return np.array(list(map(read, distributions))) if isinstance(distributions, list) else read(distributions)
