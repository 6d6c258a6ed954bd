"""The changes of a log's clock to and from summer time."""

import math
import zoneinfo
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from accumq._arrays import Flags, Floats
from accumq.errors import ModelError
from accumq.fitting.times import DAY, HOUR, Times, weekday
from accumq.model.fields import shown

_SUNDAY = 6
#: Summer time ends in these months, in one hemisphere or the other.
_AUTUMN_MONTHS = (3, 4, 9, 10, 11)
#: A row may be this many seconds earlier than the one before it, without the clock having gone back.
_SLACK = 120.0


@dataclass(frozen=True)
class ClockRun:
    """A time during which the clock was not changed: from one reading to another, `offset` seconds ahead of UTC."""

    start: float = -math.inf
    end: float = math.inf
    offset: float = 0.0


UNCHANGED = (ClockRun(),)


def _runs(instants: Sequence[float], offsets: Sequence[float]) -> Sequence[ClockRun]:
    if not len(instants):
        return UNCHANGED
    spans = pairwise([-math.inf, *instants, math.inf])
    return [ClockRun(start + offset, end + offset, offset) for (start, end), offset in zip(spans, offsets, strict=True)]


def _zone_offsets(universal: Floats, name: str) -> Floats:
    import pandas as pd

    try:
        zone = zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ModelError(f"unknown --time-zone {shown(name)}; give a name such as Europe/Paris") from None
    whole = np.floor(universal).astype("datetime64[s]")
    local = pd.DatetimeIndex(whole, tz="UTC").tz_convert(zone).tz_localize(None).to_numpy()
    return np.asarray((local - whole) / np.timedelta64(1, "s"))


def local_clock(times: Times, zone: str | None) -> tuple[Times, Sequence[ClockRun], bool]:
    """The arrival times on the local clock, and that clock's runs: by the zone, the offsets or the rows' order.

    The flag says that the log leaves open in which pass of a repeated hour each arrival was.
    """
    known = np.isfinite(times.values)
    runs: Sequence[ClockRun] = UNCHANGED
    if times.kind == "calendar" and known.any():
        if zone:
            times = _in_zone(times, zone)
            runs = _runs_of_zone(times.values[known], zone)
        else:
            runs = _runs_by_order(times.values[known]) if times.offsets is None else _runs_by_offsets(times)
    if zone and (times.kind != "calendar" or (times.offsets is None and runs is UNCHANGED)):
        raise ModelError(
            "--time-zone needs arrival times that say their offset from UTC, or that span a clock change, "
            "and these do neither; remove it"
        )
    if runs is UNCHANGED:
        return times, runs, False
    not_before = _latest_so_far(times.values, runs)
    left_open = times.offsets is None and not_before is None
    times = with_offsets(times, runs, not_before)
    return times, _within_log(runs, times.universal[known]), left_open


def _in_zone(times: Times, zone: str) -> Times:
    if times.offsets is None:
        return times
    zoned = np.isfinite(times.values + times.offsets)
    offsets = times.offsets.copy()
    offsets[zoned] = _zone_offsets(times.universal[zoned], zone)
    return replace(times, values=times.universal + np.nan_to_num(offsets), offsets=offsets)


def _within_log(runs: Sequence[ClockRun], universal: Floats) -> Sequence[ClockRun]:
    """A log that starts or ends near the repeated hour saw only a part of one pass through it, or none."""
    first, *middle, last = runs
    began, ended = universal.min() // 60 * 60 + first.offset, universal.max() // 60 * 60 + 60 + last.offset
    if began > runs[1].start:
        first = replace(first, start=min(began, first.end))
    if ended < runs[-2].end:
        last = replace(last, end=max(ended, last.start))
    return [first, *middle, last]


def _runs_of_zone(readings: Floats, zone: str) -> Sequence[ClockRun]:
    first, last = readings.min(), readings.max()
    days = np.arange(first // DAY - 1, last // DAY + 3) * DAY
    daily = _zone_offsets(days, zone)
    instants: list[float] = []
    offsets: list[float] = []
    for i in np.flatnonzero(np.diff(daily)):
        quarters = days[i] + np.arange(0, DAY + 1, HOUR / 4)
        instant = quarters[np.argmax(_zone_offsets(quarters, zone) != daily[i])]
        if first < instant + daily[i] and instant + daily[i + 1] <= last:
            instants.append(instant)
            offsets = [*(offsets or [daily[i]]), daily[i + 1]]
    return _runs(instants, offsets)


def _runs_by_offsets(times: Times) -> Sequence[ClockRun]:
    assert times.offsets is not None
    known = np.isfinite(times.values + times.offsets)
    if len(np.unique(times.offsets[known])) < 2:
        return UNCHANGED
    order = np.argsort(times.universal[known], kind="stable")
    universal, offsets = times.universal[known][order], times.offsets[known][order]
    changes = np.flatnonzero(np.diff(offsets))
    if np.any(np.diff(universal[changes]) < 7 * DAY) or np.abs(np.diff(offsets)).max() > HOUR:
        return UNCHANGED  # several places, each with its own clock
    instants = []
    for i in changes:
        # The change lies between two arrivals. Clocks are changed early on a Sunday, so the nearest such time is taken.
        halves = np.arange(universal[i] // 1800 + 1, universal[i + 1] // 1800 + 1) * 1800
        readings = halves + offsets[i]
        misfit = np.abs(readings % DAY - 2 * HOUR) + DAY * (weekday(readings) != _SUNDAY) + 2 * (readings % HOUR)
        instants.append(float(halves[misfit.argmin()] if len(halves) else universal[i + 1]))
    return _runs(instants, [offsets[0], *offsets[changes + 1]])


def _may_repeat(readings: Floats) -> Flags:
    """Whether each reading is in an hour that some country's clock goes through twice."""
    months = readings.astype("datetime64[s]").astype("datetime64[M]").astype(int) % 12 + 1
    return np.asarray(np.isin(months, _AUTUMN_MONTHS) & (weekday(readings) == _SUNDAY) & (readings % DAY < 4 * HOUR))


def _runs_by_order(values: Floats) -> Sequence[ClockRun]:
    """A log in order of arrival shows the autumn change as its only step back."""
    values = values if values[0] <= values[-1] else values[::-1]
    steps = np.flatnonzero(np.diff(values) < -_SLACK)
    before, after = values[steps], values[steps + 1]
    if not np.all(_may_repeat(before) & (before // HOUR == after // HOUR)) or np.any(np.diff(before) < 300 * DAY):
        return UNCHANGED
    offsets = -HOUR * np.arange(len(steps) + 1)
    return _runs(((before // HOUR + 1) * HOUR - offsets[:-1]).tolist(), offsets.tolist())


def _latest_so_far(values: Floats, runs: Sequence[ClockRun]) -> Floats | None:
    """For a log in order of arrival, the time in UTC that each row cannot be before."""
    known = values[np.isfinite(values)]
    order = slice(None, None, 1 if known[0] <= known[-1] else -1)
    if np.mean(np.diff(known[order]) < -_SLACK) > 0.1:
        return None
    latest = None
    for _ in range(2):  # the step back puts its rows in the second pass, and they put the later ones there
        latest = np.fmax.accumulate((values - _offsets(values, runs, latest))[order])[order]
    return latest


def shortest_visits(moments: Sequence[Times], runs: Sequence[ClockRun]) -> Floats:
    """The time in UTC that each row's moments are not before, if it takes the pass that makes its visit shortest."""
    last = np.fmax.reduce([times.values - _offsets(times.values, runs, None) for times in moments])
    return np.asarray(last - HOUR + _SLACK)


def _offsets(values: Floats, runs: Sequence[ClockRun], not_before: Floats | None) -> Floats:
    """Each reading's offset. One in a repeated hour is of the first pass, unless that comes before `not_before`."""
    offsets = np.full(len(values), runs[0].offset)
    for earlier, run in pairwise(runs):
        second_pass = False if not_before is None else values - earlier.offset < not_before - _SLACK
        offsets[(values >= run.start) & ((values >= earlier.end) | second_pass)] = run.offset
    return offsets


def with_offsets(times: Times, runs: Sequence[ClockRun], not_before: Floats | None) -> Times:
    """The times, with the clock's offset for those that do not say their own."""
    offsets = _offsets(times.values, runs, not_before)
    if times.offsets is not None:
        offsets = np.where(np.isnan(times.offsets), offsets, times.offsets)
    return replace(times, offsets=offsets)


def doubled_hours(values: Floats) -> Iterator[float]:
    """The starts of the hours that may have been repeated, and have about twice the arrivals of their neighbours."""
    hours, counts = np.unique(values // HOUR, return_counts=True)
    for i in np.flatnonzero(_may_repeat(hours[1:-1] * HOUR) & (hours[2:] - hours[:-2] == 2)) + 1:
        usual = max(counts[i - 1], counts[i + 1])
        if counts[i] > usual + max(usual / 2, 4 * math.sqrt(usual)):
            yield float(hours[i] * HOUR)
