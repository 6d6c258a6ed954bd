"""The time over which arrivals were observed.

A log does not say when the doors were shut or the recorder off. Such a stretch shows as a silence too long to be
chance, looked for at three scales: in the day (nights), in the week (weekends), and once (holidays, outages).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from accumq._arrays import Flags, Floats
from accumq.errors import ModelError
from accumq.fitting.arrivals import Stretches
from accumq.fitting.clocks import ClockRun
from accumq.fitting.filters import Window, clock
from accumq.fitting.times import DAY

#: An hour of the day with less than this share of a usual hour's arrivals is closed, and its arrivals are strays.
TRICKLE = 0.05
#: A silence counts as closed if a steady stream has about e^-7 chance of holding any so long.
_SURPRISE = 7.0
_SHORTEST_CLOSURE = 1800.0


@dataclass(frozen=True)
class Exposure:
    """When arrivals were observed: the time line in equal slots from `origin`."""

    origin: float
    slot: float
    #: The observed length of each slot, 0 for those closed or not chosen. A clock that goes back doubles it.
    observed: Floats
    #: Whether each slot is in the chosen hours and weekdays.
    chosen: Flags
    #: The same time as intervals, which run evenly through a clock change.
    stretches: Stretches
    #: The step to which the log rounds its times, or 0.
    resolution: float = 0.0
    #: The hours of the day in which the log is always silent, as text.
    closed_hours: str = ""
    #: The length of the other silences within the log, which are left out.
    silent: float = 0.0

    @property
    def total(self) -> float:
        return float(self.observed.sum())

    def slots(self, times: Floats) -> NDArray[np.int64]:
        return np.clip((np.nan_to_num(times) - self.origin) // self.slot, 0, len(self.observed) - 1).astype(np.int64)

    def running_time(self, times: Floats) -> Floats:
        """The observed time before each of `times`."""
        slots = self.slots(times)
        before = np.cumsum(self.observed) - self.observed
        into = times - self.origin - slots * self.slot
        # The log may have begun in the middle of its first slot.
        first = int(np.argmax(self.observed > 0))
        into = np.where(slots == first, into - into[slots == first].min(initial=self.slot - self.observed[first]), into)
        into *= np.maximum(self.observed[slots] / self.slot, 1)  # the two passes of a repeated hour share its slots
        return np.asarray(before[slots] + np.minimum(into, self.observed[slots]))


def _require_spread(times: Floats) -> None:
    if len(times) < 2 or times.min() == times.max():
        raise ModelError("a rate needs arrivals at two different times at least; check --arrival and the filters")


def elapsed_exposure(times: Floats) -> Exposure:
    """The exposure of arrival times that are plain numbers, with no clock or calendar to go by."""
    _require_spread(times)
    distinct = np.unique(times)
    gaps = np.diff(distinct)
    closed = np.zeros(len(gaps), bool)
    for _ in range(5):
        closed = gaps > gaps[~closed].mean() * (math.log(len(times)) + _SURPRISE)
    for i in np.flatnonzero(closed):  # a gap among other long gaps is a lull
        pace = max(np.median(side) for side in (gaps[max(0, i - 10) : i], gaps[i + 1 : i + 11], [0]) if len(side))
        closed[i] = gaps[i] > pace / math.log(2) * (math.log(len(times)) + _SURPRISE)
    # Each stretch of the log reaches half a usual gap beyond its first and last arrivals.
    usual = gaps[~closed].mean()
    knots = np.concatenate([[distinct[0] - usual / 2], distinct, [distinct[-1] + usual / 2]])
    running = np.cumsum(np.concatenate([[0, usual / 2], np.where(closed, usual, gaps), [usual / 2]]))
    edges = np.linspace(knots[0], knots[-1], min(20 * len(times), 2_000_000) + 1)
    observed = np.diff(np.interp(edges, knots, running))
    step = float(gaps.min()) if len(distinct) < 0.99 * len(times) else 0.0
    silent = float((gaps[closed] - usual).sum())
    starts, ends = distinct[np.append(True, closed)] - usual / 2, distinct[np.append(closed, True)] + usual / 2
    stretches = Stretches(starts, ends, np.full(len(starts), np.nan))
    slot = (edges[-1] - edges[0]) / len(observed)
    return Exposure(edges[0], slot, observed, observed >= 0, stretches, step, silent=silent)


def calendar_exposure(times: Floats, window: Window, runs: Sequence[ClockRun]) -> Exposure:
    """The exposure of arrival times in seconds since a midnight. Weekdays are those of seconds since 1970."""
    _require_spread(times)
    resolution = next((step for step in (DAY, 3600, 1800, 900, 600, 300, 60, 1) if not np.any(times % step)), 0)
    first_day = math.floor(times.min() / DAY)
    first_day -= (first_day + 3) % 7  # back to a Monday
    weeks = math.floor((times.max() / DAY - first_day) / 7) + 1
    slot = max(resolution, 60 if weeks <= 200 else 300 if weeks <= 1000 else 1800)
    if any(60 * minute % slot for hours in window.hours for minute in hours):
        raise ModelError(f"this log is counted in steps of {slot / 60:g} minutes, so --hours must keep to such steps")
    per_day, origin = round(DAY / slot), first_day * DAY
    counts = np.bincount(((times - origin) // slot).astype(np.int64), minlength=7 * weeks * per_day).astype(float)
    daily = _opening_hours(counts.reshape(-1, per_day).sum(axis=0), slot, strays=not window.hours)
    counts *= np.tile(daily, 7 * weeks)
    busy = np.flatnonzero(counts)
    inside = np.zeros(len(counts), bool)
    inside[busy[0] : busy[-1] + 1] = True
    passes = _passes(origin + slot * np.arange(len(counts) + 1.0), runs)
    is_open = inside
    for _ in range(3):  # each silence found sharpens the estimate of the usual rate
        expected = np.tile(_usual_day(counts, is_open, daily), 7 * weeks) * passes
        week_counts, week_expected = (x.reshape(weeks, -1).sum(axis=0) for x in (counts, expected * inside))
        weekly = np.tile(~_silences(week_counts, week_expected, slot), weeks)
        is_open = weekly & ~_silences(counts, expected * weekly, slot, ends=True)
    chosen = np.tile(window.minutes()[:: round(slot / 60)], weeks)
    opening = np.tile(daily, 7 * weeks)
    wanted = chosen & opening
    observed = slot * (is_open & wanted) * passes
    limits = [-math.inf, math.inf]
    if slot > resolution:  # a busy log can start or stop in the middle of a slot
        ends = (np.array([times.min(), times.max()]) - origin) // slot
        first, last = times.min(), times.max() + max(resolution, 1e-6)
        cuts = (busy[0], first, first % slot), (busy[-1], last, slot - times.max() % slot - resolution)
        for side, (end, limit, unseen) in enumerate(cuts):
            if unseen * counts.sum() > 4 * slot * (is_open & opening).sum() and end in ends:
                observed[end] = max(observed[end] - unseen, min(observed[end], 1e-3))
                limits[side] = limit
    silent = slot * float(passes[inside & wanted & ~is_open].sum())
    whole_days = busy[-1] - busy[0] >= per_day
    closed_hours = _hours_text(~daily & chosen.reshape(-1, per_day).any(axis=0), slot) if whole_days else ""
    edges = np.clip(origin + slot * _edges(observed > 0), limits[0], limits[1])
    return Exposure(origin, slot, observed, chosen, _stretches(edges, runs), resolution, closed_hours, silent)


def _passes(edges: Floats, runs: Sequence[ClockRun]) -> Floats:
    """How often the clock went through each slot: twice in the hour that it repeats, and never in the one it skips."""
    lengths = sum(np.diff(np.clip(edges, run.start, run.end)) for run in runs)
    return np.asarray(lengths / np.diff(edges))


def _edges(flags: Flags) -> NDArray[np.int64]:
    """Where the runs of set flags start and stop, in turn."""
    return np.flatnonzero(np.diff(np.concatenate([[False], flags, [False]])))


def _stretches(edges: Floats, runs: Sequence[ClockRun]) -> Stretches:
    """The intervals between pairs of readings of the local clock, cut where that clock is changed."""
    readings = np.concatenate([np.clip(edges, run.start, run.end) for run in runs]).reshape(-1, 2)
    offsets = np.repeat([run.offset for run in runs], len(edges) // 2)
    real = readings[:, 0] < readings[:, 1]
    starts, ends = readings[real].T
    return Stretches(starts - offsets[real], ends - offsets[real], starts)


def _usual_day(counts: Floats, is_open: Flags, daily: Flags) -> Floats:
    """The mean arrivals in each slot of the day, smoothed over its hour."""
    per_day = len(daily)
    hours = np.arange(per_day) * 24 // per_day
    arrivals = np.bincount(hours, counts.reshape(-1, per_day).sum(axis=0))
    slots = np.bincount(hours, is_open.reshape(-1, per_day).sum(axis=0) * daily)
    # One more arrival at the overall rate keeps an hour that is empty by chance from looking impossible.
    return np.asarray(((arrivals + 1) / (slots + slots.sum() / arrivals.sum()))[hours] * daily)


def _opening_hours(counts: Floats, slot: float, strays: bool) -> Flags:
    """Which slots of the day are open, from their arrivals over all days."""
    is_open = np.ones(len(counts), bool)
    if slot > 3600:
        return is_open
    hourly = counts.reshape(24, -1).sum(axis=1)
    usual = (hourly**2).sum() / hourly.sum()  # the count of the hour in which the average customer arrives
    quiet = hourly < TRICKLE * usual
    # A short burst can make all other hours look quiet, but then they hold more than strays.
    if strays and TRICKLE * usual > 1 and hourly[quiet].sum() < TRICKLE * hourly.sum():
        is_open = np.repeat(~quiet, len(counts) // 24)
    # Starting the day at its busiest slot keeps the night in one piece.
    shift = int(counts.argmax())
    seen, allowed = (np.append(np.roll(x, -shift), x[shift]) for x in (counts * is_open, is_open))
    closed = np.zeros(len(seen), bool)
    for _ in range(3):
        closed = _silences(seen, allowed * seen.sum() / (allowed & ~closed).sum(), slot, shift=shift, daily=True)
    return is_open & ~np.roll(closed[:-1], shift)


def _silences(
    counts: Floats, expected: Floats, slot: float, *, ends: bool = False, shift: int = 0, daily: bool = False
) -> Flags:
    """The slots in runs that are empty beyond chance; with `ends`, also those before and after the log."""
    edges = _edges(counts == 0)
    starts, stops = edges[::2], edges[1::2]
    due = np.concatenate([[0], np.cumsum(expected)])
    limit = math.log(counts.sum()) + _SURPRISE
    outer = ends & ((starts == 0) | (stops == len(counts)))
    suspect = outer | ((due[stops] - due[starts] > limit) & ((stops - starts) * slot >= _SHORTEST_CLOSURE))
    runs = list(zip(starts[suspect].tolist(), stops[suspect].tolist(), outer[suspect].tolist(), strict=True))
    nearby = expected.copy()
    for start, stop, _ in runs:
        nearby[start:stop] = 0
    due_nearby, seen = (np.concatenate([[0], np.cumsum(x)]) for x in (nearby, counts))
    closed = np.zeros(len(counts), bool)
    rounds = [1800.0] if daily else [DAY, 1800.0]
    for start, stop, is_outer in runs:
        # A quiet Sunday is not closed: the run must be a surprise at the pace of the arrivals on either side too.
        left = max(0, int(np.searchsorted(seen, seen[start] - 20, "right")) - 1)
        right = min(len(counts), int(np.searchsorted(seen, seen[stop] + 20)))
        sides = [(seen[b] - seen[a], due_nearby[b] - due_nearby[a]) for a, b in ((left, start), (stop, right))]
        pace = min([1.0, *(1.5 * arrived / usual for arrived, usual in sides if usual > 0)])
        if is_outer or pace * (due[stop] - due[start]) > limit:
            points = np.arange(start, stop + 1)
            first = _edge(points, pace * (due[points] - due[start]), slot, shift, rounds) if start else 0
            last = stop
            if stop < len(counts):
                last = _edge(points[::-1], pace * (due[stop] - due[points[::-1]]), slot, shift, rounds)
            closed[first:last] = True
    return closed


def _edge(points: NDArray[np.int64], missed: Floats, slot: float, shift: int, rounds: list[float]) -> int:
    """Where a closure begins: about one expected arrival into the silence, and at a round time if one is near."""
    near = missed <= 4
    points, missed = points[near], missed[near]
    for step in (*rounds, slot):
        fitting = np.flatnonzero((points + shift) * slot % step == 0)
        if fitting.size:
            return int(points[fitting[np.abs(missed[fitting] - 1).argmin()]])
    return int(points[0])


def _hours_text(closed: Flags, slot: float) -> str:
    starts = np.flatnonzero(closed & ~np.roll(closed, 1)).tolist()
    stops = (np.flatnonzero(closed & ~np.roll(closed, -1)) + 1).tolist()
    if stops and stops[0] <= starts[0]:
        stops = [*stops[1:], stops[0]]
    minutes = round(slot / 60)
    return ", ".join(f"{clock(a * minutes)}-{clock(b * minutes)}" for a, b in zip(starts, stops, strict=True))
