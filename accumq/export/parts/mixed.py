"""Urgent classes, which may interrupt a service as far as its thresholds allow."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

from accumq.export.parts.arithmetic import Complexes, Function, checked, from_one, one_for_each
from accumq.export.parts.formulas import (
    independent_sum,
    nonpreemptive,
    proportion_residence,
    timed_residence,
    urgent_wait,
)
from accumq.export.parts.inversion import Time
from accumq.export.parts.laws import Family, Law, nothing, scaled
from accumq.export.parts.queues import Queue

Limits = list[list[float]]


def thresholds_by_row(queue: Queue, thresholds: Sequence[Sequence[float]], most: float, *, rising: bool) -> Limits:
    """For each row, its threshold against each urgent class above."""
    given = one_for_each(thresholds, "thresholds", len(queue.laws))
    urgent = sum(tier < len(queue.laws) for tier in queue.tiers)
    rows = []
    for above, i in enumerate(queue.positions):
        values = one_for_each(given[i], f"thresholds[{i}], with one for each urgent class above,", min(above, urgent))
        rows.append([checked(value, "a threshold", most=most) for value in values])
        if rows[-1] != sorted(rows[-1], reverse=not rising):
            raise ValueError(f"thresholds[{i}] is out of order: a higher class must interrupt whenever a lower one may")
    return rows


def mixed_time(
    queue: Queue,
    of: str,
    limits: Limits,
    protected: Callable[[Law, float], Law],
    residence: Callable[[], tuple[Function, list[Law]]],
) -> Time:
    """`protected` gives the part of a service that cannot be interrupted, from the threshold."""
    row, urgent = queue.row, queue.tiers[queue.row - 1] < len(limits)
    if urgent:
        lower = zip(queue.laws[row:], limits[row:], strict=True)
        parts = [nothing()] * row + [protected(law, limit[row - 1]) for law, limit in lower]
        inputs = queue.unranked() | {"own": row, "Z": Family(parts)}
        wait = queue.time(lambda s: urgent_wait(s, **inputs), levels=False, more=parts)
    else:
        wait = queue.result(nonpreemptive, "wait", servers=1, delayed=1.0)
    if of == "wait":
        return wait
    stay, pieces = residence()

    def flow(s: Complexes) -> Any:
        return independent_sum(s, own=1, A=lambda _, x: wait.transform(x), B=lambda _, x: stay(x))

    return Time(flow, Law(flow, queue.scale()).like([wait.texture, *pieces]), wait.condition, 1.0, wait.least_ratio)


def stretches(limits: list[float], end: float, *, from_end: bool) -> tuple[list[tuple[float, float]], dict[str, Any]]:
    """A service is cut at its thresholds. Between two cuts, the classes whose threshold lies beyond may interrupt."""
    cuts = list(pairwise(sorted({0.0, *limits, end})))
    levels = [sum(limit <= a if from_end else limit >= b for limit in limits) for a, b in cuts]
    sizes = [b - a if b < math.inf else 0.0 for a, b in cuts]
    return cuts, {"M": len(cuts), "level": from_one(levels), "size": from_one(sizes)}


def proportion_time(k: int, of: str, *classes: Sequence[Any], thresholds: Sequence[Sequence[float]]) -> Time:
    queue = Queue(k, *classes).with_own_service(of == "flow")
    limits = thresholds_by_row(queue, thresholds, 1.0, rising=False)

    def residence() -> tuple[Function, list[Law]]:
        inputs = queue.unranked() | stretches(limits[queue.row - 1], 1.0, from_end=False)[1]
        return lambda s: proportion_residence(s, own=queue.row, **inputs), [queue.own]

    return mixed_time(queue, of, limits, lambda law, limit: scaled(law, 1 - limit), residence)


def timed_time(k: int, of: str, *classes: Sequence[Any], thresholds: Sequence[Sequence[float]], tail_end: bool) -> Time:
    """Only the lengths of the stretches matter, so the tail-end rule can count its ages from the end."""
    queue = Queue(k, *classes).with_own_service(of == "flow")
    limits = thresholds_by_row(queue, thresholds, math.inf, rising=tail_end)

    def protected(law: Law, limit: float) -> Law:
        return law.piece(0.0, limit) if tail_end else law.piece(limit, math.inf)

    def residence() -> tuple[Function, list[Law]]:
        cuts, inputs = stretches(limits[queue.row - 1], math.inf, from_end=tail_end)
        pieces = [queue.own.piece(*cut) for cut in cuts]
        return lambda s: timed_residence(s, P=Family(pieces), **queue.unranked(), **inputs), pieces

    return mixed_time(queue, of, limits, protected, residence)
