"""`backtest`: a model's predictions beside what a log shows."""

import math
import os
import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from accumq._arithmetic import own_arithmetic
from accumq._arrays import Floats, Integers
from accumq._warnings import collected_warnings
from accumq.distributions.result import ClassResult, share_who_leave
from accumq.errors import ModelError
from accumq.fitting import names
from accumq.fitting.arrivals import Arrivals
from accumq.fitting.backtest_result import Backtest
from accumq.fitting.cycles import Cycle
from accumq.fitting.observed import pooled_prediction, rounding_step, shares_by_group
from accumq.fitting.options import reading_options
from accumq.fitting.reading import Log
from accumq.model.fields import shown, times_at, within
from accumq.model.periods import rates_in
from accumq.model.queue import Model, mean_rates
from accumq.model.units import SECONDS, unit_named

#: Far below what any log can show, and quick to reach.
_TOLERANCE = 1e-4
_MOST_SOLVED_CLASSES = 20
#: A log's rounding can sway the verdict if more than this share of the customers waited exactly one step of it.
_COARSE = 0.05
#: Round times on a clock, in seconds.
_ON_THE_CLOCK = (1, 2, 5, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 14400, 28800, 43200, 86400)


@own_arithmetic
def backtest(
    model: Model,
    log: Any,
    *,
    at: Iterable[float] | None = None,
    method: str = "auto",
    customers: int | None = None,
    seed: int = 0,
    **reading: Any,
) -> Backtest:
    """The shares who waited longer than the times `at` and who left, in the log and by the model.

    It takes the keywords of `fit` that choose columns and rows. docs/backtest.md has the details.
    """
    if not isinstance(model, Model) or not all(customer.service for customer in model.classes) or not model.classes:
        raise ModelError("a back-test needs a Model with classes of customers, and then a log")
    if "time_unit" in reading:
        raise ModelError("the unit of time is the model's own; leave out time_unit, or give the log's as log_unit")
    unit = unit_named(model.time_unit)
    options = reading_options(time_unit=unit if unit in names.SECONDS else None, **reading)
    source = os.fspath(log) if isinstance(log, str | os.PathLike) else "the log"
    if cycle := Cycle.of(model):
        options = replace(options, by_hour=cycle.divides_days, by_weekday=cycle.is_weekly)
    else:
        options = replace(options, by_hour=bool(model.periods))
    with within(source):
        seen = Log(log, options).observe(keeps_leavers=True)
        result = compared(model, seen.arrivals, os.path.basename(source), at, method, customers=customers, seed=seed)
    for message in seen.warnings:
        warnings.warn(message, stacklevel=3)
    return result


def compared(
    model: Model, arrivals: Arrivals, source: str, at: Any = None, method: str = "auto", **simulation: Any
) -> Backtest:
    arrivals.require_waits("a back-test")
    notes: list[str] = []
    if arrivals.time_unit and unit_named(model.time_unit) != unit_named(arrivals.time_unit):
        if unit_named(model.time_unit):
            raise ModelError(
                f"a log cannot be read in {model.time_unit}; give the model a time_unit from seconds to days"
            )
        notes.append(f"The model names no unit of time, so it is taken to be in {arrivals.time_unit}.")
        model = model.replace(time_unit=arrivals.time_unit)
    positions, (slots, cycle) = _classes(model, arrivals, notes), _periods(model, arrivals, notes)
    rates = np.array([rates_in(period, model.classes) for period in model.periods] if cycle else [mean_rates(model)])
    lengths = cycle.observed(arrivals) if cycle else (arrivals.stretches.ends - arrivals.stretches.starts).sum()
    expected, used = rates * np.reshape(lengths, (-1, 1)), arrivals.queued & (positions >= 0)
    is_open = rates.sum(axis=1)[slots] > 0
    if closed := int((used & ~is_open).sum()):
        notes.append(f"Left out {closed:,} customers who came when the model has no arrivals.")
    if not (used := used & is_open).any():
        raise ModelError("no customer of the log came while the model has arrivals; check its periods, and --hours")
    waits = arrivals.waits[used]
    times = _usual_times(model, waits) if at is None else sorted(set(times_at(at, model.time_unit)))

    true_times = _before_rounding(times, waits, notes)
    # Many samples or classes are slow to solve exactly, and a simulation is far sharper than any log.
    is_slow = len(model.classes) > _MOST_SOLVED_CLASSES or any(
        c.service and c.service.outline.atoms for c in model.classes
    )
    with collected_warnings() as doubts:
        solution = model.solve("simulation" if method == "auto" and is_slow else method, at=true_times, **simulation)
        predicted = np.array(
            [[_predicted(r, true_times) for r in own] for own in (solution.periods.values() if cycle else [solution])]
        )
    notes += [f"The prediction is in doubt: {doubt}." for doubt in doubts if solution.method == "simulation"]

    left = np.where(arrivals.served | arrivals.left, arrivals.left, np.nan)[used]
    values = [*(np.where(np.isnan(waits), np.nan, waits > t) for t in times), left, waits]
    cells, batches = (slots * len(model.classes) + positions)[used], arrivals.batches[used]

    def rows(groups: Integers) -> list[dict[str, Any]]:
        """A row of figures for each group. `groups` has the number of the group of each period and class."""
        flat, count = groups.ravel(), int(groups.max()) + 1
        observed = np.array([shares_by_group(column, flat[cells], count, batches)[:2] for column in values])
        sizes, members = (
            np.bincount(flat[cells], minlength=count),
            np.split(np.argsort(flat), np.cumsum(np.bincount(flat))),
        )
        return [
            _row(
                times,
                int(sizes[i]),
                observed[..., i].T,
                expected.ravel()[own],
                predicted.reshape(len(flat), 2, -1)[own],
            )
            for i, own in enumerate(members[:count])
        ]

    period_of, class_of = np.indices(expected.shape)
    (whole,), by_class = rows(0 * class_of), _named(model.classes, rows(class_of))
    by_period, by_both = (
        _named(model.periods, rows(period_of)) if cycle else [],
        iter(rows(period_of * len(by_class) + class_of)),
    )
    for row in by_period:
        row["classes"] = _named(model.classes, [next(by_both) for _ in model.classes])
    by_period = [row for row in by_period if row["expected_arrivals"]]
    return Backtest(model, solution.method, tuple(times), tuple(notes), source, whole, by_class, by_period)


def _named(records: Any, rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
    return [{"name": record.name} | row for record, row in zip(records, rows, strict=True)]


def _row(times: list[float], size: int, observed: Floats, weights: Floats, predictions: Floats) -> dict[str, Any]:
    """`observed` and each of the `predictions` has a row of figures and a row of their errors."""

    def figures(row: Floats) -> dict[str, Any]:
        *tails, leaving, mean = row.tolist()
        waited = {f"{t:.15g}": tail for t, tail in zip(times, tails, strict=True)}
        return {"sf": waited, "abandonment_probability": leaving, "mean": mean}

    sides = {"observed": observed, "predicted": pooled_prediction(predictions, weights)}
    counts: dict[str, Any] = {"arrivals": size, "expected_arrivals": float(weights.sum())}
    return counts | {side: figures(values) | {"errors": figures(errors)} for side, (values, errors) in sides.items()}


def _predicted(result: ClassResult, times: list[float]) -> Floats:
    tails = result.wait.sf(times, tol=_TOLERANCE, return_error=True)
    return np.column_stack([tails, share_who_leave(result, _TOLERANCE), result.wait.mean(return_error=True)])


def _classes(model: Model, arrivals: Arrivals, notes: list[str]) -> Integers:
    """The position in the model of each arrival's class, or −1. A model with one class of another name takes all."""
    known = {names.folded(customer.name): position for position, customer in enumerate(model.classes)}
    found = np.array([*(known.get(names.folded(name), -1) for name in arrivals.class_names), -1])
    if (found < 0).all():
        if len(model.classes) > 1:
            listed = ", ".join(map(shown, arrivals.class_names[:5]))
            raise ModelError(f"the log's classes ({listed}) are not the model's; name their column with --class")
        found[:-1] = 0
    positions = found[arrivals.classes]
    if (strangers := arrivals.queued & (positions < 0)).any():
        listed = ", ".join(shown(arrivals.class_names[code]) for code in np.unique(arrivals.classes[strangers])[:5])
        notes.append(f"Left out {strangers.sum():,} customers of classes that the model lacks: {listed}.")
    return np.asarray(positions)


def _periods(model: Model, arrivals: Arrivals, notes: list[str]) -> tuple[Integers, Cycle | None]:
    if cycle := Cycle.of(model):
        cycle.require_clock(arrivals, "a model with periods")
        return cycle.periods_at(arrivals.clock), cycle
    if model.periods:
        notes.append("The periods do not fill a day or a week, so only the whole cycle is compared.")
    return np.zeros(len(arrivals.times), dtype=int), None


def _before_rounding(times: list[float], waits: Floats, notes: list[str]) -> list[float]:
    """For each time, the true wait from which the log shows a longer one. In whole minutes, that is 0.5 for 0."""
    step = rounding_step(waits)
    if not step or np.mean(np.round(waits / step) == 1) <= _COARSE:
        return times
    notes.append(f"The log's waits are in steps of {step:.4g}, so the predicted shares are of waits rounded like that.")
    return [step * (float(np.floor(t / step + 1e-6)) + 0.5) for t in times]


def _usual_times(model: Model, waits: Floats) -> list[float]:
    """0, and three round times that the waits reach."""
    if not (waits > 0).any():
        return [0.0]
    middle, unit = float(np.median(waits[waits > 0])), unit_named(model.time_unit)
    ladder = np.outer(10.0 ** (math.floor(math.log10(middle)) + np.arange(-1, 2)), [1, 2, 5]).ravel()
    if unit and _ON_THE_CLOCK[1] < middle * SECONDS[unit] < _ON_THE_CLOCK[-2]:
        ladder = np.array(_ON_THE_CLOCK) / SECONDS[unit]
    place = int(np.clip(np.argmin(abs(np.log(ladder / middle))), 1, len(ladder) - 2))
    return [0.0, *(float(f"{t:.3g}") for t in ladder[place - 1 : place + 2])]
