"""Correcting a staffing table by simulation, until it meets every period's targets and has no server to spare.

All runs share their customers, so a change shows only near its own period. One run can therefore try changes in many
periods, if they lie far enough apart.
"""

from collections.abc import Callable, Sequence

import numpy as np

from accumq._arrays import Floats, Integers

#: Each period's least slack under a table of servers, or None if the queue is unstable.
Judge = Callable[[Integers], Floats | None]


def with_enough(table: Integers, judge: Judge, demand: Floats) -> Integers | None:
    """Add servers where targets are missed. It is None if no number of them helps."""
    while (slacks := judge(table)) is None or (slacks < 0).any():
        short = np.where(demand > 0, 0.1, 0.0) if slacks is None else np.maximum(-slacks, 0)
        # A server is worth about 1/√demand in service level, and a step that is too long has to be taken back.
        table = table + np.ceil(short * np.sqrt(demand + 1)).astype(int)
        if (table > 3 * demand.max() + 50).any():
            return None
    return table


def without_spares(table: Integers, judge: Judge, spacing: int) -> Integers:
    """Remove servers from a table that meets the targets. One's removal is felt for fewer than `spacing` periods."""
    #: The periods that may have one to spare, each with how far it must be from the others that a run tries.
    waiting = dict.fromkeys(np.flatnonzero(table).tolist(), spacing)
    while waiting:
        tried = _far_apart(waiting, len(table))
        slacks = judge(_without(table, tried))
        blamed = _blamed(tried, slacks, len(table))
        spare = [period for period in tried if period not in blamed]
        if spare and blamed and not meets(judge(_without(table, spare))):  # the changes were not apart after all
            waiting |= dict.fromkeys(tried, 3 * max(waiting[period] for period in tried))
            continue
        table = _without(table, spare)
        for period in tried:
            # A neighbour's miss may be another change's fault, so it counts only with the others much further off.
            is_sure = len(tried) == 1 or (slacks is not None and (slacks[period] < 0 or waiting[period] > spacing))
            if not table[period] or (period in blamed and is_sure):
                del waiting[period]
            elif period in blamed:
                waiting[period] *= 3
    return table


def meets(slacks: Floats | None) -> bool:
    return slacks is not None and bool((slacks >= 0).all())


def _without(table: Integers, periods: Sequence[int]) -> Integers:
    return np.asarray(table - np.isin(np.arange(len(table)), periods))


def _far_apart(waiting: dict[int, int], count: int) -> list[int]:
    chosen: list[int] = []
    for period in sorted(waiting):
        gaps = ((min(period - other, other + count - period), other) for other in {*chosen[:1], *chosen[-1:]})
        if all(gap >= max(waiting[period], waiting[other]) for gap, other in gaps):
            chosen.append(period)
    return chosen


def _blamed(tried: list[int], slacks: Floats | None, count: int) -> set[int]:
    """For each miss, the nearest change. A line reaches further on than a late start reaches back."""
    if slacks is None:
        return set(tried)

    def distance(change: int, missed: int) -> float:
        return min((missed - change) % count, 2.5 * ((change - missed) % count))

    return {min(tried, key=lambda change: distance(change, missed)) for missed in np.flatnonzero(slacks < 0).tolist()}
